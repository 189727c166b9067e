"""`response`: fit a small model of D(x) to the draws, and minimise the known loss under it. Read method.py first."""

from zobench.optimizers.response.method import Response

__all__ = ["Response"]

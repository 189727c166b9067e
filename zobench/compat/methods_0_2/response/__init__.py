"""`response`: fit a small model of D(x) to the draws, and minimise the known loss under it. Read method.py first."""

from zobench.compat.methods_0_2.response.method import Response

__all__ = ["Response"]

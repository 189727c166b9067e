"""`auto`: a method that needs only x₀ and a budget. Read method.py first; docs/auto.md lists the rules."""

from zobench.compat.methods_0_2.auto.method import Auto

__all__ = ["Auto"]

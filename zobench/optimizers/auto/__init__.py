"""`auto`: a method that needs only x₀ and a budget. Read choice.py, then method.py."""

from zobench.optimizers.auto.choice import Auto

__all__ = ["Auto"]

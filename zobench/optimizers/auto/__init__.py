"""`auto`: a method that needs only x₀ and a budget. Read choice.py, then method.py; docs/auto.md has the rules."""

from zobench.optimizers.auto.choice import Auto

__all__ = ["Auto"]

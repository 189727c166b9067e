"""A user's simulator: a function, a class or a program."""

from zobench.simulators.problem import Custom

__all__ = ["Custom"]

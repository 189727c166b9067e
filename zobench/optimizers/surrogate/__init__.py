"""`surrogate`: a Gaussian process that is fitted to the record, for few losses. Read method.py first."""

from zobench.optimizers.surrogate.method import Surrogate

__all__ = ["Surrogate"]

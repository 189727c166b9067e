"""The paper's bounds, and the parameters that its theorems choose (arXiv:2510.24929, section 4)."""

from zobench.theory.bounds import ErrorBound, descent_bound, error_bound, location_H, location_M
from zobench.theory.plans import Plan, plan

__all__ = ["ErrorBound", "Plan", "descent_bound", "error_bound", "location_H", "location_M", "plan"]

"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=1 + internal_depth())


def internal_depth() -> int:
    """How many calls in CVXPY and this package lead from the user's line to the caller, itself included."""
    depth, frame = -1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("cvxpy", "cvxpy_symmetry"):
        depth, frame = depth + 1, frame.f_back
    return depth

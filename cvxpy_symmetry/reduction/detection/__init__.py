"""Finding the signed permutation symmetries of a conic program. docs/auto.md describes the method."""

from cvxpy_symmetry.reduction.detection.detect import DEFAULT_BUDGET, Detected, detect, require_search
from cvxpy_symmetry.reduction.detection.qubits import detect_cliffords

__all__ = ["DEFAULT_BUDGET", "Detected", "detect", "detect_cliffords", "require_search"]

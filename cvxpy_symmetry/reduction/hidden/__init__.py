"""Symmetry that the typing hides from the search: equalities in another basis, and matrix cones that were scaled."""

from cvxpy_symmetry.reduction.hidden.equalities import in_echelon_form
from cvxpy_symmetry.reduction.hidden.scales import unscaled_moments
from cvxpy_symmetry.reduction.hidden.searches import detect_at_any_scale, detect_in_any_basis

__all__ = ["detect_at_any_scale", "detect_in_any_basis", "in_echelon_form", "unscaled_moments"]

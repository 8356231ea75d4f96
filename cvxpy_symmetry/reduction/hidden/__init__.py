"""Symmetry that the way a program was typed hides from the search.

Equalities may be in another basis (`equalities.py`, `projection.py`), and matrix cones may be scaled (`scales.py`).
`searches.py` repeats the search on the forms that undo these. `noise.py` finds the numbers that nearly agree.
"""

from cvxpy_symmetry.reduction.hidden.equalities import in_echelon_form
from cvxpy_symmetry.reduction.hidden.scales import unscaled_moments
from cvxpy_symmetry.reduction.hidden.searches import detect_at_any_scale, detect_in_any_basis

__all__ = ["detect_at_any_scale", "detect_in_any_basis", "in_echelon_form", "unscaled_moments"]

"""`relax`, with the checks of its arguments."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cvxpy as cp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.nc.dimensions.relaxation import BoundedRelaxation
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.relaxation import OperatorRelaxation
from cvxpy_symmetry.nc.states import Mean, OperatorConstraint
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.plugin.symmetry import AUTO


def relax(
    objective: cp.Minimize | cp.Maximize,
    constraints: Any = (),
    *,
    level: Any,
    symmetry: Any = "auto",
    dimension: Mapping[str, int] | None = None,
    closure: bool | None = None,
) -> OperatorRelaxation:
    """The NPA relaxation of a problem in operators. Its value is a bound: from below for a minimum.

    Args:
        objective: A CVXPY objective, in means `psi(p)` and your own variables and parameters.
        constraints: CVXPY constraints in the same, and those of `positive`, `zero` and `psi.annihilates`.
        level: An integer, a string such as "2+ABZ", a polynomial for each of its words, or a list of these.
        symmetry: "auto", None, or a list of dictionaries from operators to their images.
        dimension: That of some parties, as {"A": 2}. Measurements are projective, the ranks that they do not state are
            all tried, and the span of the moment matrices is found numerically.
        closure: Whether to go on to the closure of the data, as for `cs.reduce`. By default "auto" tries it, unless
            the problem has parameters.

    Raises:
        ValueError: If the level lacks a moment that is needed. The message names one that has it.
        MemoryError: If the level is too large. Nothing has then been built.
    """
    if closure not in (None, True, False):
        raise TypeError(f"closure is True, False or None, not {closure!r}.")
    is_auto = isinstance(symmetry, str) and symmetry.lower() == AUTO
    given = None if is_auto else Given.all_of([] if symmetry is None else symmetry)
    named = [terms for each in given or () for terms in (*each.keys, *each.images)]
    model = model_of(objective, constraints, level, named, may_rewrite=dimension is None)
    if dimension is None:
        return OperatorRelaxation(model, given, closure)
    if closure:
        raise ValueError("closure=True cannot be combined with a dimension. Leave out one of the two.")
    return BoundedRelaxation(model, given, dimension)


def model_of(
    objective: Any, constraints: Any, level: Any, further: Iterable[Terms] = (), *, may_rewrite: bool = True
) -> Model:
    """From the arguments of `relax`, once they have been checked."""
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise TypeError(
            f"The objective is cp.Minimize(psi(p)) or cp.Maximize(psi(p)), not a {type(objective).__name__}. To test "
            "whether the constraints can be met, pass cp.Minimize(0)."
        )
    listed = _listed(constraints)
    stated = cp.Problem(objective, [each for each in listed if isinstance(each, cp.Constraint)])
    if not stated.is_dcp():  # said now, while the means still have their names
        internals.raise_dcp_error(stated)
    relations = [each for each in listed if isinstance(each, OperatorConstraint)]
    return Model(stated, relations, StatedLevel(level), further, may_rewrite=may_rewrite)


def _listed(constraints: Any) -> list[cp.Constraint | OperatorConstraint]:
    """With nested lists flattened, once each has been checked."""
    listed = list(_flattened(constraints))
    for number, each in enumerate(listed):
        if not isinstance(each, cp.Constraint | OperatorConstraint):
            raise TypeError(
                f"Constraint {number} is a {type(each).__name__}. For operators, write nc.zero(p - q) in place of "
                "p == q, or nc.positive(p). For means, write psi(p) == 0 or psi(p) >= 0."
            )
        if isinstance(each, internals.Equality) and _sets_a_mean_to_a_complex_value(*each.args):
            raise ValueError(
                f"Constraint {number} equates psi(p), which is only the real part of the mean, with something complex. "
                "For the whole mean, write psi(p) + 1j * psi(-1j * p)."
            )
    return listed


def _flattened(constraints: Any) -> Iterator[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, str | cp.Expression):
        for each in constraints:
            yield from _flattened(each)
    else:
        yield constraints


def _sets_a_mean_to_a_complex_value(*sides: cp.Expression) -> bool:
    """That would make the imaginary part of the value zero, and so the problem infeasible or too tight."""
    has_real_means = any(side.is_real() and any(isinstance(v, Mean) for v in side.variables()) for side in sides)
    others = [side for side in sides if side.is_complex()]
    return has_real_means and any(
        side.variables() or side.parameters() or abs(side.value.imag).max() for side in others
    )

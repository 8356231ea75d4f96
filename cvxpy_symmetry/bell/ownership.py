"""Which relaxation a variable of moments belongs to, so that the moments of another do not pass for free variables."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp

# The mark is on the variable itself, so it outlives the relaxation and survives pickling.
_MARK = "cvxpy_symmetry_owner"


class _Owner(NamedTuple):
    description: str
    side: int  # of the moment matrix
    first_id: int  # of its first variable


def moment_variable(count: int, description: str, side: int, earlier: Sequence[cp.Variable]) -> cp.Variable:
    """A plain CVXPY variable that remembers its relaxation, which may have `earlier` ones."""
    variable = cp.Variable(count, name="moments")
    setattr(variable, _MARK, getattr(earlier[0], _MARK) if earlier else _Owner(description, side, variable.id))
    return variable


def refuse_foreign_moments(own: Sequence[cp.Variable], problem: cp.Problem, added: Sequence[cp.Constraint]) -> None:
    """Another relaxation's moments may occur only if the problem also keeps its moment matrix positive."""
    places, owners = {"The objective": problem.objective}, {each.id: getattr(each, _MARK) for each in own}
    places |= {f"Constraint {number} of those passed": constraint for number, constraint in enumerate(added)}
    for place, part in places.items():
        for variable in part.variables():
            owner = getattr(variable, _MARK, None)
            if owner is None or owner == owners.get(variable.id) or _is_kept_positive(variable, owner, problem):
                continue
            raise ValueError(
                f"{place} uses the moments of another relaxation ({owner.description}), which would be free variables "
                "here. Every call of relaxation() makes new moments, so take moment(), bell_value(), behaviour, "
                "correlators and moment_matrix from the relaxation that you extend. To combine two relaxations, also "
                "pass the other's problem.constraints."
            )


def _is_kept_positive(variable: cp.Variable, owner: _Owner, problem: cp.Problem) -> bool:
    """By its relaxation's own constraint, or by the same one written again."""
    matrices = (each for each in problem.constraints if isinstance(each, cp.PSD) and each.shape == (owner.side,) * 2)
    owners = ({each.id: getattr(each, _MARK, None) for each in matrix.variables()} for matrix in matrices)
    return any(variable.id in each and set(each.values()) == {owner} for each in owners)

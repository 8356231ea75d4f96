"""A reduced program as the linear matrix inequality that both file formats hold."""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.steps import Chain, Step, linear_step
from cvxpy_symmetry.formats.loaded import Origin
from cvxpy_symmetry.numerics.sparse import selection

_WRITABLE = (Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.ROTATED, Kind.PSD, Kind.FREE)


def check_writable(program: ConicProgram) -> None:
    for cone in program.cones:
        if cone.kind not in _WRITABLE:
            raise ValueError(
                f"SDPA and SeDuMi files have no {cone.kind.name} cones, which this problem needs. "
                "Solve it with problem.solve(symmetry=...)."
            )


def inequality_form(program: ConicProgram, *, maximise: bool, is_primal: bool) -> tuple[Chain, Origin]:
    """The steps to a real program with no equalities and no constant, whose minimum is plus or minus the value.

    It is the program or its dual, whichever keeps the sign, unless the other has under half as many variables: the
    cost of an interior-point solver is the cube of that number. `is_primal` says which side of the file it becomes.
    """
    chain = forms.bridged(program, _WRITABLE).apply(forms.second_order)
    check_writable(chain.program)
    flip = (-1 if maximise else 1) * (1 if is_primal else -1)
    own, dual = forms.freedom(chain.program)
    dualise = 2 * dual < own if flip > 0 else dual <= 2 * own
    chain = (chain.apply(forms.dualised) if dualise else chain).apply(forms.eliminated).apply(forms.real)
    return chain.apply(_without_equalities).apply(_without_constant), Origin(
        -flip if dualise else flip, dualise == is_primal
    )


def _without_equalities(program: ConicProgram) -> Step:
    """Those that could not be eliminated contradict each other, and become two inequalities each."""
    zero = program.rows_of(Kind.ZERO)
    cones = tuple(Cone(Kind.NONNEGATIVE, count=c.count) if c.kind is Kind.ZERO else c for c in program.cones)
    same = sp.eye_array(program.rows.shape[0], format="csr")
    both, cones = sp.vstack([same, -same[zero]], format="csr"), (*cones, Cone(Kind.NONNEGATIVE, count=len(zero)))
    return linear_step(ConicProgram(program.objective, both @ program.rows, cones), rows=both)


def _without_constant(program: ConicProgram) -> Step:
    """A new variable, bounded below by the constant, takes its place. Variables that occur nowhere go."""
    used = (np.bincount(program.rows.indices, minlength=len(program.objective)) > 0) | (program.objective != 0)
    used[0] = True
    constant, costs, rows = program.objective[0], program.objective[used][1:], program.rows[:, used]
    (height, width), places = rows.shape, np.where(used, np.cumsum(used) - 1, -1)
    if not constant and rows.nnz and len(costs):
        return linear_step(ConicProgram(np.append(0.0, costs), rows, program.cones), selection(places, width))
    width += 1
    bound = selection(np.array([width - 1]), width) - constant * selection(np.array([0]), width)
    rows = sp.vstack([sp.hstack([rows, sp.csr_array((rows.shape[0], 1))]), bound], format="csr")
    result = ConicProgram(np.concatenate([[0.0], costs, [1.0]]), rows, (*program.cones, Cone(Kind.NONNEGATIVE)))
    return linear_step(result, selection(places, width), sp.eye_array(height + 1, height, format="csr"))

"""Multipliers of the constraints on means that lie exactly in their cones, and cancel the user's variables exactly."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cvxpy_symmetry.conic.program import Cone, Kind
from cvxpy_symmetry.nc import verifier
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.tolerances import CERTIFICATE_MARGINS

_Equation = dict[int, Fraction]


def exact_multipliers(problem: ExactProblem, estimates: np.ndarray) -> dict[str, Any]:
    """The fields "weight" and "multipliers", from estimates of the weight and then of each row's multiplier.

    The estimates move a little way into their cones, so that the correction for the variables has room.
    """
    functions = _signed_functions(problem)
    for margin in CERTIFICATE_MARGINS:
        inside = [_inside(cone, estimates[1:][span], margin) for cone, span in problem.parts]
        start, room = (np.concatenate([estimates[:1], *(each[part] for each in inside)]) for part in range(2))
        values = list(map(Fraction, start.tolist()))
        for place, equation in reversed(list(_echelon(functions[:, problem.first_variable :], room))):
            values[place] -= sum(coefficient * values[row] for row, coefficient in equation.items())
        parts = [values[1:][span] for _, span in problem.parts]
        cones = [constraint["cone"] for constraint in problem.document["constraints"]]
        if values[0] > 0 and all(map(verifier.is_in_dual, cones, parts)):
            return {"weight": str(values[0]), "multipliers": [list(map(str, part)) for part in parts]}
    raise ValueError(
        "No certificate follows: no multipliers near the solver's cancel your variables exactly. Give the variables "
        "bounds, or solve more accurately."
    )


def bounding_the_states(problem: ExactProblem, algebra: verifier.ExactAlgebra) -> np.ndarray:
    """A weight and multipliers of linear rows, which leave a remainder of at least 1 in each state without a norm.

    With r_u = p_u - n_u for nonnegative p and n, that is the linear program r_1 - sum_u (p_u + n_u) |u| >= 1.
    """
    functions, states = _signed_functions(problem), problem.document["states"]
    places, entries = dict[Any, int](), []
    for column, (state, polynomial) in enumerate(problem.document["means"], 1):
        terms = {} if states[state]["normalised"] else algebra.real_part(algebra.read(polynomial))
        entries += [(float(c), places.setdefault((state, word), len(places)), column) for word, c in terms.items()]
    for state in (number for number, each in enumerate(states) if not each["normalised"]):
        places.setdefault((state, ()), len(places))
    values, rows, columns = np.reshape(entries, (-1, 3)).T
    on_words = sp.csr_array((values, (rows.astype(int), columns.astype(int))), (len(places), functions.shape[1]))
    remainders, is_one = sp.csr_array(on_words @ functions.T), np.array([not word for _, word in places])
    norms = np.array(
        [[float(algebra.norm(w)) * (s == state) for s, w in places if w] for state, one in places if not one]
    )

    count, identity = norms.shape[1], sp.eye_array(norms.shape[1])
    variables = functions[:, problem.first_variable :].T
    equalities = sp.block_array([[remainders[~is_one], -identity, identity], [variables, None, None]], format="csr")
    limits = {Kind.ZERO: (-np.inf, np.inf), Kind.NONNEGATIVE: (0, np.inf)}
    of_rows = [limits.get(cone.kind, (0, 0)) for cone, span in problem.parts for _ in range(span.stop - span.start)]
    bounds = np.array([(0, np.inf), *of_rows, *[(0, np.inf)] * (2 * count)])
    result = linprog(
        1.0 * (bounds[:, 0] == 0),
        A_ub=np.hstack([-remainders[is_one].toarray(), norms, norms]),
        b_ub=-np.ones(len(norms)),
        A_eq=equalities,
        b_eq=np.zeros(equalities.shape[0]),
        bounds=bounds,
    )
    if not result.success:
        raise ValueError(
            "No certificate follows: the linear constraints do not bound psi(1) for a state that is not normalised. "
            "Add a bound that some optimum keeps, such as psi(1) <= 10."
        )
    return result.x[: functions.shape[0]]


def _signed_functions(problem: ExactProblem) -> sp.csr_array:
    """What the weight and then the multipliers multiply."""
    return sp.csr_array(sp.vstack([sp.csr_array(problem.objective[None]), -problem.rows], format="csr"))


def _inside(cone: Cone, duals: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Duals that are inside the cone by a relative margin, and roughly how far each may then move."""
    if cone.kind is Kind.ZERO:
        return duals, np.full(len(duals), 1 + np.abs(duals).max())
    if cone.kind is Kind.NONNEGATIVE:
        inside = duals.clip(min=margin * np.abs(duals).max())
        return inside, inside
    if cone.kind is Kind.PSD:
        spectrum, vectors = np.linalg.eigh(cone.packing.unpack(duals / cone.packing.weights))
        spectrum = (1 - margin) * spectrum.clip(min=0) + margin * np.abs(spectrum).mean()
        inside = cone.packing.pack(vectors * spectrum @ vectors.T) * cone.packing.weights
        return inside, np.full(len(duals), spectrum[0])
    inside = cone.kind.inside_dual(Cone(cone.kind, cone.size), duals)
    inside[cone.head :] *= 1 - margin
    return inside, np.full(len(duals), margin * np.abs(inside).max())


def _echelon(functions: sp.csr_array, room: np.ndarray) -> Iterator[tuple[int, _Equation]]:
    """Exact elimination in "each column's sum is zero": a pivot row, and an equation that has 1 there.

    No equation has an earlier one's pivot. The pivots are the multipliers that have most room to move.
    """
    columns = sp.lil_array(functions.T)
    done: dict[int, _Equation] = {}
    for rows, values in zip(columns.rows, columns.data, strict=True):
        equation = defaultdict(Fraction, zip(rows, map(Fraction, values), strict=True))
        for pivot, earlier in done.items():
            if factor := equation.get(pivot):
                for row, coefficient in earlier.items():
                    equation[row] -= factor * coefficient
        if sizes := {row: abs(coefficient) * room[row] for row, coefficient in equation.items() if coefficient}:
            pivot = max(sizes, key=sizes.__getitem__)
            done[pivot] = {row: equation[row] / equation[pivot] for row in sizes}
            yield pivot, done[pivot]

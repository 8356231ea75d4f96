"""Lower bounds on the entropy of a measurement's outcome for an eavesdropper who holds the purification.

The method is that of Brown, Fawzi and Fawzi (arXiv:2106.13692). For the projectors F_a and Eve's operators Z_a, let

    T(t) = (1 + the least mean of sum_a F_a (Z_a + Z_a^dagger + (1 - t) Z_a^dagger Z_a) + t Z_a Z_a^dagger) / t.

Then H(A|E) >= sum_i w_i T(t_i) / ln 2 for the Gauss-Radau rule, and Z_a needs no norm above 3 / (2 min(t, 1 - t)). As T
is nonnegative and decreasing, nodes may be rounded up and weights down, and the node t = 1 may be left out.
"""

import decimal
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import cvxpy as cp

from cvxpy_symmetry import extras
from cvxpy_symmetry.arguments import at_least, is_list
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.polynomials.families import operators
from cvxpy_symmetry.nc.polynomials.letters import OperatorFamily
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial, terms_of
from cvxpy_symmetry.nc.relaxation import OperatorRelaxation
from cvxpy_symmetry.nc.relaxing import model_of, relax
from cvxpy_symmetry.nc.states import State
from cvxpy_symmetry.numerics.quadrature import radau_rule
from cvxpy_symmetry.plugin.reduced import accept_error
from cvxpy_symmetry.tolerances import ENTROPY_TARGET, FIRST_ORDER_TARGET

DEFAULT_NODES = 12
_LN_2_ABOVE = Fraction(decimal.Context(30).ln(2)) + Fraction(1, 10**30)  # `decimal` rounds it correctly


def entropy(
    state: State,
    measurement: Sequence[Polynomial],
    constraints: Any,
    *,
    level: Any,
    nodes: int = DEFAULT_NODES,
    **options: Any,
) -> float:
    """A lower bound in bits on the entropy H(A|E) of a measurement's outcome, up to the solver's error on either side.

    Args:
        state: The state, of which the eavesdropper E holds the purification.
        measurement: The projector of each outcome, such as `A[0]`.
        constraints: What is known, as for `relax`.
        level: As for `relax`, with the name Z for the eavesdropper's operators, as in "2+ABZ".
        nodes: Those of the quadrature. More give a tighter bound, and each needs a solve.
        **options: Passed to each `solve`.

    Raises:
        ValueError: If no quantum strategy meets the constraints.
    """

    def least(relaxation: OperatorRelaxation) -> Fraction:
        if relaxation.status == cp.USER_LIMIT:
            raise cp.SolverError(
                "The solver ended with status user_limit, which gives no bound. Use certified_entropy."
            )
        residuals = relaxation.reduced.residuals
        return Fraction((relaxation.value or 0) - (residuals.largest if residuals else 0))

    return float(_in_bits(least, state, measurement, constraints, level, nodes, options))


def certified_entropy(
    state: State,
    measurement: Sequence[Polynomial],
    constraints: Any,
    *,
    level: Any,
    nodes: int = DEFAULT_NODES,
    **options: Any,
) -> Fraction:
    """The bound of `entropy`, proved in exact arithmetic, the quadrature included. The arguments are the same."""
    bound = _in_bits(OperatorRelaxation.certified_bound, state, measurement, constraints, level, nodes, options)
    return Fraction(math.floor(bound * 10**15), 10**15)


def _in_bits(
    least: Callable[[OperatorRelaxation], Fraction],
    state: State,
    measurement: Sequence[Polynomial],
    constraints: Any,
    level: Any,
    nodes: int,
    options: dict[str, Any],
) -> Fraction:
    _require_measurement(state, measurement)
    rule, eve, t = (
        radau_rule(at_least(2, nodes, "nodes")),
        operators("Z", len(measurement), party="Eve"),
        cp.Parameter(),
    )
    pairs = list(zip(measurement, eve, strict=True))
    linear, first, second = zip(*((f * (z + z.H), f * z.H * z, z * z.H) for f, z in pairs), strict=True)
    objective = cp.Minimize(state(sum(linear)) + (1 - t) * state(sum(first)) + t * state(sum(second)))
    family = next(iter(terms_of(eve[0], "")))[0].family
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    if (symmetry := options.pop("symmetry", "auto")) not in ("auto", None):
        raise ValueError(f"For an entropy, symmetry is 'auto' or None, not {symmetry!r}.")
    rows = _rows(model_of(objective, constraints, level), family)
    relaxation = relax(objective, constraints, level=rows, symmetry=symmetry)
    # The norms magnify the solver's error by up to 1e4, so it is asked for more digits than it can always give.
    is_ours = options.keys() <= {"verbose", "progress", "time_limit"} and extras.is_installed("qics")
    if is_ours:
        options |= {"solver": "QICS", "tol_gap": ENTROPY_TARGET, "tol_feas": ENTROPY_TARGET}
    total = Fraction(0)
    for node, weight in rule:
        t.value, family.norm = float(node), math.ceil(Fraction(3, 2) / min(node, 1 - node))
        accept_error(relaxation.reduced, FIRST_ORDER_TARGET * is_ours)
        if not math.isfinite(relaxation.solve(**options)):
            raise ValueError(_NO_VALUE[relaxation.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)])
        total += weight * max(Fraction(0), 1 + least(relaxation)) / node
    return total / _LN_2_ABOVE


_NO_VALUE = {
    True: "No quantum strategy meets the constraints, so there is no entropy to bound.",
    False: 'The level is too low to bound the entropy. It needs the products of the measurement with Z, as "1+AZ" has.',
}


def _rows(model: Model, eve: OperatorFamily) -> list[Polynomial]:
    """The words of the level that have at most one Z.

    The objective has degree 2 in Z, so no other word can occur in a sum of squares. Such rows only let the moments run
    away, and solvers then return values above the true entropy.
    """
    presentation = model.presentation
    is_eves = [False, *(letter.family is eve for letter in presentation.letters)]
    return [presentation.polynomial(row) for row in presentation.rows if sum(is_eves[each] for each in row) <= 1]


def _require_measurement(state: State, measurement: Sequence[Polynomial]) -> None:
    if not isinstance(state, State) or state.tracial or not state.normalised:
        raise ValueError(f"The first argument is the state, a plain nc.State(), not {state!r}.")
    are_polynomials = is_list(measurement) and all(isinstance(each, Polynomial) for each in measurement)
    if not (are_polynomials and sum(measurement) == 1 and all(each == each.H == each * each for each in measurement)):
        raise ValueError(
            "The measurement is a list of projectors that sum to 1, such as A[0] for A = nc.measurements(...), or "
            f"[(1 + X) / 2, (1 - X) / 2] for an observable. It is not {measurement!r}."
        )

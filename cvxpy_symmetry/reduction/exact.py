"""The reduced program again, with integer data, for a multiprecision solver.

The floating-point reduction proposes the variables and the rows to keep, and the basis T of each matrix. The data is
rebuilt from the original in exact arithmetic, and the blocks come from an exactly verified basis. So the result is the
original program restricted to the proposed variables, whatever steps led to them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import OrbitAlgebra
from cvxpy_symmetry.conic.forms import second_order
from cvxpy_symmetry.conic.program import Cone, ConeKind, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.simplifying.conjugation import restrict_to_real
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.decomposition.exact import none_found
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.points import Classes, row_classes
from cvxpy_symmetry.numerics.rationals import Rationals, are_simple, flint
from cvxpy_symmetry.numerics.rounding import noise_level
from cvxpy_symmetry.numerics.sparse import product, reciprocal, scaled
from cvxpy_symmetry.reduction.declarations import Action
from cvxpy_symmetry.reduction.preparation import on_real_forms
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.reduction.retyping import basis_of
from cvxpy_symmetry.tolerances import CANCELLATION, EPSILON, HALF_DIGITS, INVARIANCE, SIMPLE_DENOMINATOR

_LARGEST_EXACT_FLOAT = 2.0**53
_REMEDY = (
    "With real and exactly symmetric data, cs.reduce(problem, subgroup) has an exact file if the subgroup consists of "
    "commuting signed permutations of order 2, such as the exchange of two parties. For two outcomes, their flips "
    "may be among them. cs.write(path, problem, exact=True) writes the problem unreduced."
)


@dataclass(frozen=True, eq=False)
class IntegralProgram:
    """Minimise `costs @ y` such that `rows @ (1, y)` lies in real cones, none of them an equality.

    `invert` takes a solution, in floating point, to one of the reduction's first program.
    """

    costs: np.ndarray
    rows: Rationals
    cones: list[Cone]
    invert: Callable[[Solution], Solution]

    def rounded(self) -> ConicProgram:
        """Raises an `OverflowError` if its integers are beyond floating point."""
        return ConicProgram(np.append(0.0, self.costs.astype(float)), self.rows.rounded(), tuple(self.cones))


class _Part(NamedTuple):
    """Some rows in the proposed variables, and the map from their duals to those of their `sources`."""

    rows: Rationals
    cones: list[Cone]
    sources: np.ndarray | slice
    lift: Callable[[np.ndarray], np.ndarray]


def exact_program(reduction: Reduction) -> IntegralProgram:
    """A reduction by a group in exact arithmetic. Raises a `DecompositionError` if that is impossible."""
    try:
        return _exact_program(reduction)
    except DecompositionError as error:
        if not reduction.declarations:
            raise
        raise DecompositionError(f"{error} {_REMEDY}") from None


def _exact_program(reduction: Reduction) -> IntegralProgram:
    real, approximate = _real_program(reduction)
    program = real.program
    actions = [Action(declaration, program) for declaration in reduction.declarations]
    bases = [_rational_basis(reduction, action) for action in actions]
    algebras = [action.algebra for action in actions if isinstance(action.algebra, OrbitAlgebra)]
    if len(algebras) < len(actions):
        raise none_found("the representation is not by signed permutations")

    def distinct(kind: ConeKind) -> tuple[Rationals, Classes]:
        rows = program.rows[program.rows_of(kind)]
        classes = row_classes(product(rows, approximate), signed=kind is Kind.ZERO)
        return _data(rows[classes.leaders]), classes

    # The matrices that the group acts on, and the equalities that say that they are invariant.
    variables = Rationals.near(approximate, CANCELLATION)
    matrices = [_in_basis(_data(each.matrix) @ variables, basis) for each, basis in zip(actions, bases, strict=True)]
    ties = [
        _data(algebra.ties(sp.eye_array(matrix.shape[0], format="csr"))) @ matrix
        for algebra, matrix in zip(algebras, matrices, strict=True)
    ]
    imposed = [_beyond_noise(ties[k], matrices[k]) for k, each in enumerate(actions) if each.declaration.is_imposed]
    free = _solutions(Rationals.stacked([distinct(Kind.ZERO)[0] @ variables, *imposed]))
    variables = variables @ free
    remainders = [_data(program.rows[program.rows_of(Kind.ZERO)]) @ variables, *(own @ free for own in ties)]
    if any(len(each.values) for each in remainders):
        raise none_found(
            "the equalities or the symmetry could not be confirmed in exact arithmetic. Either they hold only to "
            f"rounding error, or they relate variables by fractions with denominators above {SIMPLE_DENOMINATOR:,}"
        )

    rows, classes = distinct(Kind.NONNEGATIVE)
    shares = classes.matrix(reciprocal(classes.ratios * classes.totals(np.ones(len(classes.labels))), 0.0))
    linear = [Cone(Kind.NONNEGATIVE, count=len(classes))]
    parts = [_Part(rows @ variables, linear, program.rows_of(Kind.NONNEGATIVE), shares.dot)]
    declared = {index for action in actions for index in action.declaration.cones}
    for index, (cone, span) in enumerate(program.spans()):
        if cone.kind in (Kind.PSD, Kind.SECOND_ORDER) and index not in declared:
            parts.append(_Part(_data(program.rows[span]) @ variables, [cone], span, np.asarray))
    for action, algebra, matrix, basis in zip(actions, algebras, matrices, bases, strict=True):
        if action.cone.kind is Kind.PSD:
            of_orbits, sides = _blocks(algebra)
            leaders = algebra.classes.leaders
            blocks = _data(scaled(of_orbits, columns=algebra.classes.ratios[leaders])) @ matrix[leaders] @ free
            cones = [Cone(Kind.PSD, side) if side > 1 else Cone(Kind.NONNEGATIVE) for side in sides]
            parts.append(_Part(blocks, cones, action.span, partial(_lifted, algebra.classes, of_orbits, basis)))
    objective = _data(sp.csr_array(program.objective[None])) @ variables
    return _integral(objective, parts, partial(_inverted, real, variables, parts))


def _lifted(orbits: Classes, blocks: sp.csr_array, basis: Sequence[Rationals], duals: np.ndarray) -> np.ndarray:
    """The invariant dual of a matrix, from those of its blocks in this basis."""
    duals = orbits.spread(duals @ blocks / orbits.sizes)
    for factor in reversed(basis):
        duals = duals @ factor.rounded()
    return duals


def _inverted(real: Chain, variables: Rationals, parts: Sequence[_Part], solution: Solution) -> Solution:
    """From a solution on the parts. The equalities get the multipliers that fit best."""
    program, point, duals = real.program, None, None
    if solution.point is not None:
        point = variables.rounded() @ solution.point
    if solution.duals is not None:
        duals, zero = np.zeros(program.rows.shape[0]), program.rows_of(Kind.ZERO)
        ends = np.cumsum([part.rows.shape[0] for part in parts])
        for part, own in zip(parts, np.split(solution.duals, ends[:-1]), strict=True):
            duals[part.sources] = part.lift(own)
        gradient = program.objective * (point is not None) - duals @ program.rows
        duals[zero] = LeastSquares(program.rows[zero][:, 1:]).combine(gradient[1:, None])[:, 0]
    return real.invert(Solution(solution.status, point, duals))


def _real_program(reduction: Reduction) -> tuple[Chain, sp.csr_array]:
    """The steps to the original program in real cones, and its variables in terms of the reduced program's."""
    real, variables = Chain(reduction.chain.original), _proposed_variables(reduction.chain)
    if reduction.is_made_real:
        real = real.apply(restrict_to_real)
        variables = sp.csr_array(real.columns().T @ variables)
    real = real.followed_by(on_real_forms(real.program, reduction.declarations)).apply(second_order)
    if any(cone.hermitian for cone in real.program.cones):
        raise none_found("the problem has complex data")
    return real, variables


def _proposed_variables(chain: Chain) -> sp.csr_array:
    """The first program's variables in terms of the last one's, checked against the way that solutions go back.

    No later check would notice a wrong map: it gives a restriction of the problem, with another value.
    """
    variables = chain.columns()
    point = np.append(1.0, np.random.default_rng(0).uniform(1, 2, chain.program.variable_count))
    expected, sizes = chain.invert(Solution("optimal", point, None)).point, abs(variables) @ point
    if (np.abs(variables @ point - expected) > HALF_DIGITS * (sizes + np.median(sizes) + 1)).any():
        raise none_found("the reduced variables could not be traced back to the problem's")
    return variables


def _rational_basis(reduction: Reduction, action: Action) -> list[Rationals]:
    """The factors of S -> T S T^T on the action's packed matrix, first to last. There are none if T is the identity.

    Each cone's T is a number c times a triangular matrix, and only c^2 and that matrix need be rational. Whatever
    fractions are taken for them, the map keeps the cone.
    """
    (chain, _), cones, packing = reduction.chain.cut(reduction.posed), action.declaration.cones, action.algebra.packing
    is_doubled = action.declaration.is_on_real_form(chain.original)
    if (basis := basis_of(chain, cones, on_real_forms=is_doubled)) is None:
        return []
    sides = [chain.original.cones[cone].size * (1 + is_doubled) for cone in cones]
    # Dividing by the least entries gives large numerators, which cost nothing, and small denominators.
    scales = np.repeat(np.minimum.reduceat(np.abs(basis.diagonal()), np.cumsum(sides) - sides), sides)
    basis, scales, identity = scaled(basis, 1 / scales), scales / scales.min(), sp.eye_array(len(scales))
    if not (are_simple(basis.data, CANCELLATION) and are_simple(scales**2, CANCELLATION)):
        raise none_found(
            "the group acts in a basis with irrational entries, as it does for projectors with more than two outcomes "
            "and for rows that were scaled by square roots"
        )
    rows, cols = packing.positions
    left = sp.kron(basis, identity, format="csr") @ packing.unpacker
    right = sp.kron(identity, basis, format="csr")[rows.astype(np.int64) * len(scales) + cols]
    return [Rationals.near(each, CANCELLATION) for each in (left, right, sp.diags_array(scales[rows] ** 2))]


def _in_basis(matrix: Rationals, factors: list[Rationals]) -> Rationals:
    for factor in factors:
        matrix = factor @ matrix
    return matrix


def _beyond_noise(ties: Rationals, matrix: Rationals) -> Rationals:
    """The ties between entries of the matrix that differ by more than noise. Imposing the others would restrict it."""
    largest = maxima(matrix.cols, np.abs(matrix.values.astype(float)), matrix.shape[1])
    return ties[np.unique(ties.rows[np.abs(ties.values.astype(float)) > noise_level(largest)[ties.cols]])]


def _data(matrix: sp.csr_array) -> Rationals:
    return Rationals.near(matrix, 2 * EPSILON)


def _solutions(equalities: Rationals) -> Rationals:
    """The map from (1, free variables) to all solutions, by the echelon form with the constant last."""
    used = np.append(np.setdiff1d(equalities.cols, [0]), 0)
    width, place = equalities.shape[1], np.zeros(equalities.shape[1], dtype=int)
    place[used] = np.arange(len(used))
    filled, lines = np.unique(equalities.rows, return_inverse=True)
    dense = np.zeros((max(1, len(filled)), len(used)), dtype=object)
    dense[lines, place[equalities.cols]] = equalities.values
    echelon, rank = flint().fmpq_mat(dense.tolist()).rref()
    solved = np.array(echelon.tolist(), dtype=object)[:rank]
    pivots = used[np.argmax(solved != 0, axis=1)]
    if 0 in pivots:
        raise none_found("the equalities contradict each other, or hold only to rounding error")
    if rank > _numerical_rank(dense[:, :-1].astype(float)):
        raise none_found("some equalities follow from the others only to rounding error, so leave those out")
    free = np.setdiff1d(np.arange(width), pivots)
    rows, cols = np.nonzero((solved != 0) & np.isin(used, free))
    values = np.concatenate([np.full(len(free), flint().fmpq(1), dtype=object), -solved[rows, cols]])
    columns = np.searchsorted(free, np.concatenate([free, used[cols]]))
    return Rationals.summed(np.concatenate([free, pivots[rows]]), columns, values, (width, len(free)))


def _numerical_rank(matrix: np.ndarray) -> int:
    """The rank that a solver sees, whatever the units. An exact rank above it would give another problem."""
    for axis in 1, 0:
        matrix = matrix * reciprocal(np.linalg.norm(matrix, axis=axis, keepdims=True))
    return int(np.linalg.matrix_rank(matrix, INVARIANCE)) if matrix.size else 0


def _blocks(algebra: OrbitAlgebra) -> tuple[sp.csr_array, list[int]]:
    """Every Q^T S Q, packed, as a function of the values of S on the orbits of entries; and the sides."""
    n, vectors = algebra.size, algebra.decomposition.exact_basis().vectors
    orbits = sp.csr_array(algebra.packing.unpacker @ algebra.classes.matrix())
    parts = []
    for basis in map(sp.csr_array, vectors):
        if abs(basis).sum(axis=0, dtype=float).max() ** 2 >= _LARGEST_EXACT_FLOAT:
            raise none_found("its entries are too large")
        rows, cols = np.triu_indices(basis.shape[1])
        halves = sp.kron(basis.T, sp.eye_array(n), format="csr") @ orbits
        whole = sp.kron(sp.eye_array(basis.shape[1]), basis.T, format="csr") @ halves
        parts.append(whole[rows * basis.shape[1] + cols])
    return sp.vstack(parts, format="csr"), [basis.shape[1] for basis in vectors]


def _integral(objective: Rationals, parts: Sequence[_Part], invert: Callable[[Solution], Solution]) -> IntegralProgram:
    """Rescale the variables and the cones to integers. A new variable, bounded by the constant, takes its place."""
    rows, cones = Rationals.stacked([part.rows for part in parts]), [cone for part in parts for cone in part.cones]
    fraction, (height, width) = flint().fmpq, rows.shape
    costs = np.full(width + 1, fraction(0), dtype=object)
    costs[objective.cols], costs[-1] = objective.values, fraction(1)
    bound = Rationals.summed(
        np.zeros(2, dtype=int), np.array([0, width]), np.array([-costs[0], costs[-1]]), (1, width + 1)
    )
    rows, cones = Rationals.stacked([rows, bound]), [*cones, Cone(Kind.NONNEGATIVE)]
    scales = np.array([1, *(int(cost.q) for cost in costs[1:])], dtype=object)
    values = rows.values * scales[rows.cols]

    lengths = np.repeat([cone.length // max(1, cone.count) for cone in cones], [cone.count for cone in cones])
    members = np.repeat(np.arange(len(lengths)), lengths)
    of_members = np.split(values, np.searchsorted(members[rows.rows], np.arange(1, len(lengths))))
    factors = np.array([math.lcm(*{int(value.q) for value in own}) for own in of_members], dtype=object)[members]
    integers = np.array([int(value.p) for value in values * factors[rows.rows]], dtype=object)
    whole_costs = np.array([int(cost.p) for cost in costs[1:]], dtype=object)

    def unscaled(solution: Solution) -> Solution:
        point = None if solution.point is None else (solution.point * scales.astype(float))[:-1]
        duals = None if solution.duals is None else (solution.duals * factors.astype(float))[:-1]
        return invert(Solution(solution.status, point, duals))

    data = Rationals(rows.rows, rows.cols, integers, (height + 1, width + 1))
    return IntegralProgram(whole_costs, data, cones, unscaled)

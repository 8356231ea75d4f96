"""The conic program that stands in for a problem in the search. Its columns are words, which symmetries permute.

A functional is a state, or the formal one under which an operator constraint is a row. Each has a column for the real
part of its value on a word, and one for the imaginary part. A word and its adjoint have columns of their own.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.clustering import snapped
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import entry_rows, from_dense, product, spread, touching, with_data
from cvxpy_symmetry.reduction.detection.normalise import UsedRows
from cvxpy_symmetry.reduction.hidden.projection import with_canonical_equalities
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT

_MOST_NONZEROS = 2_000_000  # that the equalities may cause


@dataclass(frozen=True, eq=False)
class StandIn:
    """The `columns` of the program are these `words`, in the points of a frame.

    Attributes:
        functionals: That of each of these columns. With s states, the first s are their means, the next s have their
            annihilators, and the last has the constraints on operators.
        is_imaginary: Which of these columns are imaginary parts.
    """

    program: ConicProgram
    columns: np.ndarray
    words: np.ndarray
    functionals: np.ndarray
    is_imaginary: np.ndarray

    @classmethod
    def of(cls, statement: Statement, frame: Frame) -> "StandIn":
        own, states = statement.program, statement.states
        rows = sp.vstack([own.costs(), own.rows], format="csr")  # the objective goes first for now
        zeros = Sums.stacked([statement.zeros, frame.algebra.adjoints(statement.zeros)])
        relations = [_with_multiples_of_i(each) for each in (*(state.annihilators for state in states), zeros)]
        means = [state.meanings.combined(rows[:, state.columns]) for state in states]
        constraints = [*relations[:-1], Sums.stacked([relations[-1], statement.positives])]
        # The means of all states share the user's rows. Each constraint on operators gets new rows below these.
        starts = rows.shape[0] + np.cumsum([0, *map(len, constraints)])
        first_rows, height = [0] * len(states) + starts[:-1].tolist(), int(starts[-1])

        others = np.setdiff1d(np.arange(rows.shape[1]), np.concatenate([state.columns for state in states]))
        blocks, terms, labels = [spread(rows[:, others], np.arange(rows.shape[0]), height)], [], []
        for functional, (sums, first) in enumerate(zip([*means, *constraints], first_rows, strict=True)):
            for part, real in enumerate(_on_real_and_imaginary_parts(frame.in_points(sums), statement.is_real)):
                blocks.append(spread(real.coefficients, first + np.arange(len(real)), height))
                terms.append(real.words)
                labels.append(np.full(len(real.words), 2 * functional + part))
        matrix = _less_what_is_fixed(sp.csr_array(sp.hstack(blocks, format="csr")), own)

        positives = len(statement.positives)
        added = Cone(Kind.ZERO, count=height - rows.shape[0] - positives), Cone(Kind.NONNEGATIVE, count=positives)
        program = ConicProgram(matrix[[0]].toarray()[0], matrix[1:], (*own.cones, *added))
        program = _without_rounding_error(program, len(others))
        is_used = program.has_column[len(others) :]
        canonical = with_canonical_equalities(program, _MOST_NONZEROS)
        functionals, parts = np.divmod(np.concatenate(labels)[is_used], 2)
        columns, used_words = len(others) + np.flatnonzero(is_used), words.stacked(terms)[is_used]
        return cls(canonical.program if canonical else program, columns, used_words, functionals, parts == 1)


def _on_real_and_imaginary_parts(sums: Sums, is_real: bool) -> list[Sums]:
    """The coefficients of Re <w> and, unless `is_real`, of Im <w>, from Re (c <w>) = Re c Re <w> - Im c Im <w>."""
    values = sums.coefficients.data
    parts = [values.real] if is_real else [values.real, -values.imag]
    return [Sums(with_data(sums.coefficients, np.array(part)), sums.words).pruned() for part in parts]


def _with_multiples_of_i(relations: Sums) -> Sums:
    """Each p and then each i p. A value is zero if the real parts of both are."""
    return Sums.stacked([relations, relations.scaled(np.full(len(relations), 1j))])


def _less_what_is_fixed(matrix: sp.csr_array, own: ConicProgram) -> sp.csr_array:
    """The matrix with the objective and the user's other rows made orthogonal to the user's equalities.

    Adding an equality to a row changes nothing, but can hide a symmetry. Where that would fill in too much, the matrix
    is returned as it is.
    """
    equalities = 1 + own.rows_of(Kind.ZERO)
    fixed = matrix[equalities]
    columns = np.setdiff1d(fixed.indices, 0)
    is_touched = touching(matrix, np.isin(np.arange(matrix.shape[1]), columns)) > 0
    rows = np.setdiff1d(np.flatnonzero(is_touched[: 1 + own.rows.shape[0]]), equalities)
    if not 0 < len(rows) * max(len(columns), len(equalities)) <= _MOST_NONZEROS:
        return matrix
    multipliers = LeastSquares(fixed[:, columns]).combine(matrix[rows][:, columns].toarray().T).T
    multipliers = drop_below(multipliers, SAME_COEFFICIENT * np.abs(multipliers).max(axis=1, keepdims=True))
    weights = sp.hstack([sp.eye_array(matrix.shape[0]), spread(from_dense(-multipliers), rows, matrix.shape[0])])
    return product(sp.csr_array(weights), sp.vstack([matrix, fixed], format="csr"), SAME_COEFFICIENT)


def _without_rounding_error(program: ConicProgram, first_word: int) -> ConicProgram:
    """The program with tiny coefficients of words dropped, and nearly equal ones made equal.

    A change of letters leaves each of them with the rounding error of the largest in its cone.
    """
    matrix = sp.vstack([program.rows, program.costs()], format="csr")
    cones = UsedRows.of(program, np.arange(matrix.shape[0])).cone[entry_rows(matrix)]
    is_word = matrix.indices >= first_word
    errors = SAME_COEFFICIENT * maxima(cones, np.abs(matrix.data) * is_word, matrix.shape[0])[cones]
    values = matrix.data * (~is_word | (np.abs(matrix.data) > errors))
    if (chosen := is_word & (values != 0)).any():
        values[chosen] = snapped(values[chosen], errors[chosen])
    matrix = with_data(matrix, values)
    return ConicProgram(matrix[[-1]].toarray()[0], matrix[:-1], program.cones)

"""Reducing a program by its closure: grow, decompose, verify, apply."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.conic.simplifying.redundancy import without_redundancy
from cvxpy_symmetry.conic.steps import Step, with_scaled_rows
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.reduction.apply import apply, equality_errors
from cvxpy_symmetry.reduction.closure.growth import Growth
from cvxpy_symmetry.reduction.closure.metric import RowMetric
from cvxpy_symmetry.reduction.closure.outline import Outline
from cvxpy_symmetry.reduction.closure.propose import proposals
from cvxpy_symmetry.reduction.closure.slacks import Slacks
from cvxpy_symmetry.reduction.closure.subalgebra import Subalgebra
from cvxpy_symmetry.reduction.deadline import Deadline, OutOfTimeError
from cvxpy_symmetry.reduction.proposal import Proposal
from cvxpy_symmetry.reduction.result import Closed, Reduction, Verdict
from cvxpy_symmetry.reduction.verify import verify

_MOST_DECOMPOSITIONS = 4  # each after more growth, if the last algebra proved too small
_LARGE_SIDE, _SPARSE = 600, 0.02  # a side, and a fraction of the entries
_SECONDS_PER_CUBE, _SECONDS_PER_ROW = 2e-10, 3e-7  # of one round, for the side of each matrix and for all rows
# Where many variables share each entry, as in the momenta of a ring, the time is that of a dense least-squares problem.
_SHARED_ENTRIES, _SECONDS_PER_PRODUCT = 8, 1e-8  # variables in an entry; for a further nonzero and a variable
_LEAST_SECONDS = 0.04  # in which a small algebra is found and proved
_ROUNDS_TO_AFFORD = 20  # about as much as all the work, if there is something to find


@dataclass(frozen=True, eq=False)
class Grown:
    """The closure's elements and their outline, on the program after one `scaling` of the cones."""

    scaling: Step
    growth: Growth
    outline: Outline


def by_closure(start: Reduction, deadline: Deadline, least_gain: float = 0.0) -> Reduction:
    """The reduction `start`, taken further by the closure if it can be. Either way its `closure` says what happened.

    It stops early if the algebra cannot save the fraction `least_gain` of the variables.
    """
    try:
        return _closed(start, deadline, least_gain)
    except OutOfTimeError:
        return start.with_closure(Verdict.TOO_COSTLY)
    except DecompositionError:
        return start.with_closure(Verdict.NOT_PROVED)


def grown(start: Reduction, deadline: Deadline) -> Iterator[Grown]:
    """The closure's elements for each scaling of the cones that is worth a try. A program without slacks has none."""
    program = start.program
    if not program.variable_count or all(cone.kind is Kind.ZERO for cone in program.cones):
        return
    deadline.check(_expected_seconds(start))
    metric = RowMetric.of(start.chain)
    for factors in metric.scalings():
        scaling = with_scaled_rows(program, factors)
        growth = Growth(Slacks(scaling.program, metric, deadline), deadline)
        yield Grown(scaling, growth, growth.grow())


def _closed(start: Reduction, deadline: Deadline, least_gain: float) -> Reduction:
    candidates = [each for each in grown(start, deadline) if not each.outline.is_everything]
    if not candidates:
        return start.with_closure(Verdict.NOTHING)
    smallest = min(candidates, key=lambda each: each.outline.distinct)
    growth, outline = smallest.growth, smallest.outline
    for _ in range(_MOST_DECOMPOSITIONS):
        algebra = Subalgebra(growth, outline, deadline)
        if not algebra.codimension:
            return start.with_closure(Verdict.NOTHING)
        if algebra.codimension < least_gain * start.program.variable_count:
            return start.with_closure(Verdict.NOT_QUICKER)
        if (element := algebra.escaping()) is None:
            return _first_verified(start, smallest.scaling, algebra, deadline)
        growth.add(element)
        outline = growth.grow()
    return start.with_closure(Verdict.NOT_PROVED)


def _first_verified(start: Reduction, scaling: Step, algebra: Subalgebra, deadline: Deadline) -> Reduction:
    """The reduction by the first of the algebra's proposals that passes the verifier, or else `start`."""
    program = algebra.step.program
    for proposal in proposals(algebra, deadline):
        failures, margin = verify(program, proposal)
        if not failures:
            result = start.followed_by(scaling).followed_by(algebra.step).followed_by(apply(program, proposal))
            errors = equality_errors(proposal, result.program)
            result = result.followed_by(without_redundancy(result.program, proposal.subspace.independent, errors))
            blocks = _block_sizes(proposal, algebra.growth.slacks.metric.is_block[algebra.step.sources])
            return replace(result, closure=Closed(Verdict.USED, start, blocks), margin=max(start.margin, margin))
    return start.with_closure(Verdict.NOT_PROVED)


def _block_sizes(proposal: Proposal, is_block: np.ndarray) -> list[int]:
    """The sides of the new blocks, for the report. An inequality counts only if it stems from a matrix."""
    sizes: list[int] = []
    for cones in proposal.cones:
        if cones.algebras:
            sizes += map(int, cones.algebras[0].decomposition.multiplicities)
        elif cones.cone.kind is Kind.NONNEGATIVE:
            sizes += [1] * np.count_nonzero(cones.classes.sums(1.0 * is_block[cones.rows]))
    return sizes


def _is_large_and_sparse(program: ConicProgram, index: int) -> bool:
    cone, starts = program.cones[index], program.rows.indptr
    nonzeros = starts[program.starts[index + 1]] - starts[program.starts[index]]
    return cone.is_matrix and cone.size >= _LARGE_SIDE and nonzeros <= _SPARSE * cone.length


def _expected_seconds(start: Reduction) -> float:
    """The time that the closure is likely to take, if there is something to find."""
    cones, rows = start.program.cones, start.program.rows.shape[0]
    if any(_is_large_and_sparse(start.program, index) for index in range(len(cones))):
        return sys.float_info.max  # only on request: the reduction of such a matrix is to cost its nonzeros alone
    cubes = sum((1 + 3 * cone.hermitian) * float(cone.size) ** 3 for cone in cones if cone.is_matrix)
    rounds = _ROUNDS_TO_AFFORD * (_SECONDS_PER_CUBE * cubes + _SECONDS_PER_ROW * rows)
    shared = (np.diff(start.program.rows.indptr)[start.program.rows_of(Kind.PSD)] - _SHARED_ENTRIES).clip(0).sum()
    dense = _SECONDS_PER_PRODUCT * float(shared) * start.program.variable_count
    return _LEAST_SECONDS + rounds + dense + _SECONDS_PER_ROW * start.chain.original.rows.shape[0]

"""A verified proposal, applied: the program on its subspace, with one cone for each class, and the way back.

The duals of the reduced program are lifted by the adjoint of the projection Pi of `verify.py`. That shares them over
each class, and keeps them in their cones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.model import ConicForm, joined
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.simplifying.rounding import without_vanishing_rows
from cvxpy_symmetry.conic.steps import Step
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.rounding import noise_level
from cvxpy_symmetry.numerics.sparse import combined, entry_rows, from_dense, reciprocal, row_norms, selection, take_rows
from cvxpy_symmetry.reduction.probes import ProbedRows
from cvxpy_symmetry.reduction.proposal import ConeClasses, Proposal
from cvxpy_symmetry.reduction.tails import Tails
from cvxpy_symmetry.tolerances import CANCELLATION, IMPLIED_EQUALITY, INVARIANCE, ROUNDING


@dataclass(frozen=True, eq=False)
class _Piece:
    """A part of the reduced program, and the map from its duals to those of the rows that it stands for.

    Each of its rows comes from the class `labels` of `cones`, and occurs `repeats` times in each member.
    """

    form: ConicForm
    cones: ConeClasses
    lift: Callable[[np.ndarray], np.ndarray]
    labels: np.ndarray
    repeats: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Applied(Step):
    """A reduction, which can tell a further one what its rows stand for."""

    pieces: Sequence[_Piece] = ()

    def origins(self, height: int) -> tuple[np.ndarray, sp.csr_array]:
        """For each new row, its leader; and how often it occurs in each old cone. Cones go by their first rows."""
        leaders, members = [np.zeros(0, dtype=int)], [sp.csr_array((0, height))]
        for piece in (piece for piece in self.pieces if len(piece.labels)):
            classes, rows = piece.cones.classes, np.r_[piece.cones.rows].reshape(piece.cones.count, -1)[:, 0]
            leaders.append(rows[classes.leaders[piece.labels]])
            of_classes = classes.matrix(np.ones(len(rows))).T @ selection(rows, height)
            members.append(selection(piece.labels, len(classes), piece.repeats) @ of_classes)
        return np.concatenate(leaders), sp.vstack(members, format="csr")


def apply(program: ConicProgram, proposal: Proposal) -> Applied:
    """The reduced program. Its first variables are the subspace's, and its first rows the equalities of the space."""
    space, subspace = proposal.space, proposal.subspace
    kept = _restricted(program, proposal, space.equalities, IMPLIED_EQUALITY)
    equalities = ConeClasses.singletons(space.equality_rows, Kind.ZERO)
    form = _form(kept, [Cone(Kind.ZERO, count=kept.shape[0])])
    pieces = [_Piece(form, equalities, lambda duals: duals, equalities.classes.labels)]
    pieces += [(_matrices if cones.algebras else _vectors)(program, proposal, cones) for cones in proposal.cones]
    objective = subspace.restrict(program.costs(), _tolerance(proposal)).toarray()[0]
    objective[0] += program.objective[0]
    reduced = joined(objective, [piece.form for piece in pieces])

    def invert(solution: Solution) -> Solution:
        point = None if solution.point is None else subspace.expand(solution.point[: subspace.dimension, None])[:, 0]
        if solution.duals is None:
            return Solution(solution.status, point, None)
        duals, ends = np.zeros(program.rows.shape[0]), np.cumsum([piece.form.rows.shape[0] for piece in pieces])
        for piece, own in zip(pieces, np.split(solution.duals, ends[:-1]), strict=True):
            duals[piece.cones.rows] = piece.lift(own)
        if len(space.equality_rows):
            # The least multipliers are the invariant ones. A certificate keeps those that show a contradiction.
            if point is not None:
                duals[space.equality_rows] = 0
            gradient = (0.0 if point is None else program.objective) - duals @ program.rows
            duals[space.equality_rows] += space.multipliers(gradient)
        return Solution(solution.status, point, duals)

    def columns() -> sp.csr_array:
        basis = from_dense(subspace.expand(np.eye(subspace.dimension))) if subspace.matrices else subspace.basis
        return sp.csr_array((basis.data, basis.indices, basis.indptr), (basis.shape[0], len(reduced.objective)))

    return Applied(reduced, invert, columns, pieces=pieces)


def equality_errors(proposal: Proposal, reduced: ConicProgram) -> np.ndarray:
    """The relative error of the reduced program's first equalities: what is left of a row may be small."""
    space, subspace = proposal.space, proposal.subspace
    left = _lengths(reduced.rows[: len(space.equality_rows), : subspace.dimension], subspace.units)
    return space.tolerance * _lengths(space.equalities, space.units) * reciprocal(left)


def _matrices(program: ConicProgram, proposal: Proposal, cones: ConeClasses) -> _Piece:
    """The leader's cone on the blocks of its matrices."""
    cone, algebra, subspace = cones.cone, cones.algebras[0], proposal.subspace
    rows, length = take_rows(program.rows, cones.rows), algebra.packing.length
    own = [columns for matrix, columns in subspace.matrices if matrix.action is cones.action]
    if own:
        blocks = [sp.csr_array(algebra.to_blocks @ selection(own[0], subspace.dimension))]
    else:
        starts = cone.head + length * np.arange(cone.matrix_count)
        entries = (take_rows(take_rows(rows, slice(at, at + length)), algebra.telling_entries) for at in starts)
        blocks = [algebra.compress(_restricted(program, proposal, each)) for each in entries]
    form = cone.on_blocks(algebra.blocks, _restricted(program, proposal, rows[: cone.head]), blocks)

    def lift(duals: np.ndarray) -> np.ndarray:
        of_head, of_matrices = np.split(combined(duals, form.inputs), [cone.head])
        parts = []
        for weight, member in zip(cones.share(np.ones(1)), cones.algebras, strict=True):
            parts += [weight * of_head, *map(member.lift, np.split(weight * of_matrices, cone.matrix_count))]
        return parts[1] if len(parts) == 2 and not cone.head else np.concatenate(parts)

    repeats = np.repeat([repeats for _, _, repeats in algebra.blocks], np.diff(algebra.block_starts))
    repeats = np.concatenate([np.ones(cone.head), *[repeats] * cone.matrix_count])[form.inputs.indices]
    height = form.rows.shape[0]
    return _Piece(form, cones, lift, np.zeros(height, dtype=int), maxima(entry_rows(form.inputs), repeats, height, 1.0))


def _vectors(program: ConicProgram, proposal: Proposal, cones: ConeClasses) -> _Piece:
    """The leader of each class, with a short vector in place of its tail."""
    cone, classes, rows = cones.cone, cones.classes, take_rows(program.rows, cones.rows)
    if cone.size == cone.head:
        leaders = (classes.leaders[:, None] * cone.size + np.arange(cone.size)).ravel()
        digits = {Kind.ZERO: IMPLIED_EQUALITY, Kind.NONNEGATIVE: INVARIANCE}.get(cone.kind, 0.0)
        reduced = _restricted(program, proposal, rows[leaders], digits)
        kind = Cone(Kind.NONNEGATIVE) if cone.kind is Kind.SECOND_ORDER else cone
        labels = np.arange(len(classes)).repeat(cone.size)
        return _Piece(_form(reduced, [replace(kind, count=len(classes))]), cones, partial(_shared, cones), labels)

    head_rows, tail_rows = np.hsplit(np.arange(rows.shape[0]).reshape(-1, cone.size), [cone.head])
    heads = _restricted(program, proposal, rows[head_rows[classes.leaders].ravel()])
    tails = Tails(_restricted(program, proposal, rows[tail_rows.ravel()]), classes, shorten=cone.kind.has_norm_tail)
    # Cones of one length stand together, each with its head first.
    owners = np.concatenate([np.repeat(np.arange(len(classes)), cone.head), tails.owners])
    sizes = np.bincount(owners, minlength=len(classes))
    order = np.lexsort((owners, sizes[owners]))
    shapes = [
        Cone(Kind.NONNEGATIVE, count=count) if size == 1 else replace(cone, size=size, count=count)
        for size, count in enumerate(np.bincount(sizes).tolist())
    ]

    def lift(duals: np.ndarray) -> np.ndarray:
        of_heads, of_tails = np.split(duals[np.argsort(order)], [heads.shape[0]])
        weights = cones.share(np.ones(len(classes))) * reciprocal(classes.ratios, 0.0)
        members = tails.of_all_members(of_tails)
        if len(labels := _needing_equalities(proposal, cones, rows[tail_rows.ravel()], members)):
            equalities = _restricted(program, proposal, proposal.space.equalities, IMPLIED_EQUALITY)
            for label in labels:
                members[classes.labels == label] = tails.of_class(label, of_tails, equalities)
        return np.hstack([_shared(cones, of_heads).reshape(cones.count, -1), weights[:, None] * members]).ravel()

    return _Piece(_form(sp.vstack([heads, tails.rows], format="csr")[order], shapes), cones, lift, owners[order])


def _needing_equalities(proposal: Proposal, cones: ConeClasses, rows: sp.csr_array, members: np.ndarray) -> np.ndarray:
    """The classes whose duals must be taken at a point that meets the equalities.

    The members' duals are their tails at one point of the subspace. But the verifier has shown that tails have equal
    norms, and are orthogonal to the changes, only where the equalities hold. This tests both at the point in hand.
    """
    if not proposal.space.equalities.nnz:
        return np.zeros(0, dtype=int)
    classes, probes, lengths = cones.classes, proposal.probes(), np.linalg.norm(members, axis=1)
    changes = (rows @ probes.changes).reshape(*members.shape, -1)
    margins = np.linalg.norm(
        ProbedRows(rows, probes, proposal.space.tolerance).margins().reshape(changes.shape), axis=1
    )
    inverse = reciprocal(classes.ratios, 0.0)[:, None]
    pairings = np.apply_along_axis(cones.mean, 0, inverse * np.einsum("mi,mik->mk", members, changes))
    allowed = np.apply_along_axis(cones.mean, 0, inverse * lengths[:, None] * margins)
    is_uneven = np.abs(lengths - classes.spread(lengths[classes.leaders])) > INVARIANCE * lengths
    return np.union1d(np.flatnonzero((np.abs(pairings) > allowed).any(axis=1)), classes.labels[is_uneven])


def _shared(cones: ConeClasses, duals: np.ndarray) -> np.ndarray:
    """The duals of all members' heads, from those of the leaders'."""
    columns = [cones.share(column) for column in duals.reshape(-1, cones.cone.head).T]
    return columns[0] if len(columns) == 1 else np.column_stack(columns).ravel()


def _restricted(program: ConicProgram, proposal: Proposal, rows: sp.csr_array, digits: float = 0.0) -> sp.csr_array:
    """rows @ B. A row that vanishes there must vanish exactly, or a solver would enforce its rounding error.

    It vanishes too if each coefficient cancels to the fraction `digits` of its terms, as the last digits of data do.
    """
    space, subspace = proposal.space, proposal.subspace
    if not rows.nnz:
        return sp.csr_array((rows.shape[0], subspace.dimension))
    result, before = subspace.restrict(rows, _tolerance(proposal)), _lengths(rows, space.units)
    noise = ROUNDING * before if space.is_exact else np.maximum(noise_level(before), space.inexactness * before)
    vanishes = _lengths(result, subspace.units) <= noise
    if digits:
        vanishes |= _lengths(subspace.restrict(rows, digits), subspace.units) == 0
    return without_vanishing_rows(result, vanishes, before, program.constant_size) if vanishes.any() else result


def _tolerance(proposal: Proposal) -> float:
    """A coefficient that cancels to this fraction of its terms is zero, as far as the basis is known."""
    return max(CANCELLATION, proposal.space.tolerance / 10, proposal.space.inexactness / 10)


def _lengths(rows: sp.csr_array, units: np.ndarray) -> np.ndarray:
    """How much the rows vary when the variables do so by their units."""
    return row_norms(rows, first=1, units=units)


def _form(rows: sp.csr_array, cones: Sequence[Cone]) -> ConicForm:
    return ConicForm(rows, [cone for cone in cones if cone.length], sp.eye_array(rows.shape[0], format="csr"))

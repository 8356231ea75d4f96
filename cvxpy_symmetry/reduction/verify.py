"""The proof that a reduction keeps the value. It trusts only the algebras, which the decomposition has checked.

A program is: minimise c.x over an affine space, with the slack s(x) in a product of cones. A proposal has a linear map
P of that space into a subspace, and classes of cones. Let Pi replace each cone's slack by the mean over its class, and
each matrix by its average in its algebra. Pi maps the cones into themselves. Suppose that for every x of the space

    1. c.(P x) = c.x, and P x meets the equalities,
    2. s(P x) = Pi s(x), and
    3. s(P x) = s(x) if x is in the subspace.

Then P takes each feasible point to a feasible one of the same cost in the subspace. There the members of a class are
multiples of each other and the matrices lie in their algebras, so the blocks of one member say all (Permenter and
Parrilo, arXiv:1608.02090). For a group, P is the average over it. For a vector under a norm, `_norms` has the condition
that takes the place of the second.

The conditions are linear in x, so they are tested at the origin and along random directions: the probes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import OrbitAlgebra
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.numerics.points import DIRECTIONS
from cvxpy_symmetry.numerics.sparse import reciprocal, take_rows
from cvxpy_symmetry.reduction.magnitudes import entrywise_margins, split_by_magnitude
from cvxpy_symmetry.reduction.probes import ProbedRows, Probes, rounding_error
from cvxpy_symmetry.reduction.proposal import ConeClasses, Proposal
from cvxpy_symmetry.reduction.violations import NONE, Violations
from cvxpy_symmetry.tolerances import ERROR_MARGIN

# An error e escapes one direction with a probability of about margin / e, which is small at the level of rounding.
_ONE_DIRECTION_FROM = 100_000  # variables

Failures = list[tuple[ConeClasses, Violations]]


def verify(program: ConicProgram, proposal: Proposal) -> tuple[Failures, float]:
    """What fails, which is nothing if the proposal is proved; and the largest relative margin that was allowed."""
    _require_well_formed(program, proposal)
    space = proposal.space
    longest_row = int(np.diff(program.rows.indptr).max(initial=np.count_nonzero(program.objective)))
    errors = [ERROR_MARGIN * algebra.error for cones in proposal.cones for algebra in cones.algebras]
    margin = max(space.tolerance, float(rounding_error(longest_row)), *errors)
    directions = 1 if space.is_exact and program.variable_count >= _ONE_DIRECTION_FROM else DIRECTIONS
    found = failures(program, proposal.cones, proposal.probes(directions))
    return found or _moved_within_subspace(program, proposal, margin), margin


def failures(program: ConicProgram, cones: Sequence[ConeClasses], probes: Probes) -> Failures:
    """Conditions 1 and 2. The first is the second for rows that are each a class of their own."""
    objective = ConeClasses.singletons(np.array([program.rows.shape[0]]), Kind.NONNEGATIVE)
    equalities = ConeClasses.singletons(probes.space.equality_rows, Kind.ZERO)
    found = ((each, violations(rows_of(program, each), each, probes)) for each in (objective, equalities, *cones))
    return [(each, violated) for each, violated in found if violated]


def rows_of(program: ConicProgram, cones: ConeClasses) -> sp.csr_array:
    """The objective counts as one more row, after the last. Its constant plays no part."""
    is_objective = isinstance(cones.rows, np.ndarray) and program.rows.shape[0] in cones.rows[:1]
    return program.costs() if is_objective else take_rows(program.rows, cones.rows)


def violations(rows: sp.csr_array, cones: ConeClasses, probes: Probes) -> Violations:
    """Where s(P x) = Pi s(x) fails on the rows of some cones, numbered from 0.

    A sum hides the errors of its small terms behind the margin of its large ones. So wherever the large terms pass by
    themselves, the small terms must pass by themselves too.
    """
    if not rows.nnz:
        return NONE
    algebra, tolerance = next(iter(cones.algebras), None), probes.space.tolerance
    if isinstance(algebra, OrbitAlgebra) and probes.space.is_exact:
        # Compared along its orbit, each entry is held to its own size, and costs no more than a linear row.
        # The entries count as equalities only in that their ratios may be negative.
        cones = ConeClasses(Cone(Kind.ZERO), cones.rows, algebra.classes, weights=algebra.classes.ratios)
    tolerances: np.ndarray | float = tolerance
    if probes.space.equalities.nnz and cones.cone.kind is not Kind.ZERO:
        tolerances = probes.space.tolerances(rows, (probes.invariant + probes.changes)[:, 1:])
    found = _tested(ProbedRows(rows, probes, tolerances), cones)
    length = rows.shape[0] // cones.count
    splits = [(some, split_by_magnitude(rows, length, some)) for some in (probes.at_origin, probes.along_directions)]
    if cones.cone.kind.has_norm_tail:  # its condition pairs the origin with the directions
        splits += [(probes, split_by_magnitude(rows, length, some, whole_rows=True)) for some, _ in splits]
    for some, parts in splits:
        for large, small, floors in parts:
            if of_small := _tested(ProbedRows(small, some, tolerance, floors), cones):
                found += of_small.outside(_tested(ProbedRows(large, some, tolerance), cones).rows)
    return found


def _tested(rows: ProbedRows, cones: ConeClasses) -> Violations:
    """A cone has a head of single numbers, and then matrices, or a vector under a norm, or nothing."""
    if len(rows) == cones.count:
        return _numbers(rows, cones)
    heads, bodies = np.hsplit(np.arange(len(rows)).reshape(cones.count, -1), [cones.cone.head])
    found = NONE
    for head in heads.T:
        found += _numbers(rows[head], cones).renumbered(head)
    for body in np.hsplit(bodies, cones.cone.matrix_count or 1) if bodies.size else ():
        test = _matrices if cones.algebras else _norms
        found += test(rows[body.ravel()], cones).renumbered(body.ravel())
    return found


def _numbers(rows: ProbedRows, cones: ConeClasses) -> Violations:
    """One row of each member. At P x each is its ratio times its leader, and x - P x changes no class's mean."""
    classes, probes, found = cones.classes, rows.probes, NONE
    of_leaders = np.vstack([rows[classes.leaders].margins(), np.zeros(probes.count)])  # the last is for the label -1
    for probe in range(probes.count):
        errors = rows.matrix @ probes.invariant[:, probe]
        if (of_classes := errors[classes.leaders] * classes.ratios[classes.leaders]).any():
            errors -= classes.spread(of_classes)
        if len(inexact := np.flatnonzero(errors != 0)):
            inherited = np.abs(classes.ratios[inexact]) * of_leaders[classes.labels[inexact], probe]
            found += Violations.of(inexact, errors[inexact], rows[inexact].margins()[:, probe] + inherited)
        del errors  # there may be tens of millions
        if (change := probes.changes[:, probe]).any():
            found += Violations.of(classes.leaders, cones.mean(rows.matrix @ change), of_leaders[:-1, probe])
    return found


def _matrices(rows: ProbedRows, cones: ConeClasses) -> Violations:
    """A matrix S_m of each member m: S_m(P x) = r_m E_m(the mean over the members l of C_l(S_l(x))).

    C gives the coordinates of a matrix's average in the member's algebra, E the matrix with these coordinates, and r is
    the ratio. Averaging is a mean of congruences, so it keeps a matrix positive. With a unitary basis it is a unital
    quantum channel, which raises no convex function of the spectrum, and no relative entropy.
    """
    values, changes, margins = rows.by_member(cones.count)
    means = np.zeros((rows.probes.count, cones.algebras[0].dimension))
    for weight, algebra, matrices in zip(cones.share(np.ones(1)), cones.algebras, values + changes, strict=True):
        means += weight * np.array([algebra.coordinates(matrix) for matrix in matrices.T])
    for member, (ratio, algebra) in enumerate(zip(cones.classes.ratios, cones.algebras, strict=True)):
        values[member] -= ratio * np.column_stack([algebra.element(mean) for mean in means])
        inexactness = max(1.0, ERROR_MARGIN * algebra.error / rows.probes.space.tolerance)
        margins[member] = inexactness * entrywise_margins(algebra.packing, margins[member])
    return Violations.of(np.arange(len(rows)), values.reshape(len(rows), -1), margins.reshape(len(rows), -1))


def _norms(rows: ProbedRows, cones: ConeClasses) -> Violations:
    """A vector v_m of each member m, of which only the norm counts. Here u and w are invariant points.

    First, <v_m(u), v_m(w)> is r_m^2 times the leader's. Second, the changes are orthogonal to these vectors: the mean
    over a class of <v_m(u) / |v_m(u)|, v_m(x - P x)> is zero. By the Cauchy-Schwarz inequality, the leader's |v(P x)|
    is then at most the mean of the |v_m(x)|.
    """
    classes, (values, changes, margins) = cones.classes, rows.by_member(cones.count)
    first_rows = np.arange(cones.count) * values.shape[1]
    lengths, length_margins = np.linalg.norm(values, axis=1), np.linalg.norm(margins, axis=1)

    gram = _inner_products(values, values)
    gram_margins = length_margins[:, :, None] * (lengths + length_margins)[:, None, :]
    gram_margins = gram_margins + gram_margins.swapaxes(1, 2)
    leaders, squares = np.append(classes.leaders, 0)[classes.labels], classes.ratios[:, None, None] ** 2
    errors, allowed = gram - squares * gram[leaders], gram_margins + squares * gram_margins[leaders]
    unit = reciprocal(lengths.max(axis=1))[:, None, None]  # so that an error is reported in the units of the rows
    found = Violations.of(first_rows, unit * errors, unit * allowed)

    inverse_lengths = reciprocal(lengths * (lengths > length_margins), 0.0)[:, None]
    directions = values * inverse_lengths
    # Their own error is only that of the arithmetic. The tolerance of a large entry would hide all the small ones.
    direction_errors = replace(rows, tolerances=0.0).by_member(cones.count)[2] * inverse_lengths
    variances = _inner_products(directions**2, margins**2) + _inner_products(direction_errors**2, changes**2)
    means = np.apply_along_axis(cones.mean, 0, _inner_products(directions, changes))
    allowed = np.apply_along_axis(cones.mean, 0, np.sqrt(variances))
    return found + Violations.of(first_rows[classes.leaders], means, allowed)


def _moved_within_subspace(program: ConicProgram, proposal: Proposal, margin: float) -> Failures:
    """Condition 3. Where the subspace exceeds the image of P, the error is of order 1, so a loose margin will do."""
    subspace, space, loose = proposal.subspace, proposal.space, margin**0.5
    point = subspace.expand(subspace.units[:, None] * np.random.default_rng(1).standard_normal((subspace.dimension, 1)))
    probes = Probes.of(space, point, subspace.project(point))
    if np.abs(probes.changes[:, 0] / space.units).max() <= loose:
        return []
    everything = np.arange(program.rows.shape[0])
    found = Violations.of(everything, program.rows @ probes.changes, ProbedRows(program.rows, probes, loose).margins())
    return [(ConeClasses.singletons(everything, Kind.NONNEGATIVE), found)] if found else []


def _require_well_formed(program: ConicProgram, proposal: Proposal) -> None:
    """What makes Pi map the cones into themselves. No data can break this, but a faulty proposer or cone could."""
    is_covered = np.zeros(program.rows.shape[0], dtype=bool)
    is_covered[proposal.space.equality_rows] = True
    for cones in proposal.cones:
        cone, is_covered[cones.rows] = cones.cone, True
        if cone.kind is not Kind.ZERO and min(cones.weights.min(initial=0), cones.classes.ratios.min(initial=0)) < 0:
            raise ValueError("A proposal averages cones with a negative ratio or weight.")
        if len({algebra.blocks for algebra in cones.algebras}) != cone.is_matrix:
            raise ValueError("A proposal needs algebras with equal blocks for the members of a class of matrices.")
        if not cone.is_matrix and cone.size > cone.head + 1 and not cone.kind.has_norm_tail:
            raise ValueError(f"Only the Euclidean norm may matter in the tail of a cone, unlike in {cone.kind.name}.")
    if not is_covered.all():
        raise ValueError("A proposal leaves out some rows.")


def _inner_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(members, entries, probes) twice -> (members, probes, probes)."""
    return np.einsum("mik,mil->mkl", first, second)

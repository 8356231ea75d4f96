"""A program in which the search can see relabellings of more than two outcomes.

These permute no basis of the operators of mean zero. They do permute the words in all the centred projectors. So the
search gets a larger program, in which each centred matrix S is F S F^T, for the `RowWords.frame` F of these words. A
signed permutation P of the larger matrix is the orthogonal F^T P F on S.

The variables of that program are the distinct entries y = R z of the larger matrices. Any other row c.z becomes
(R^+T c).y, with the pseudoinverse R^+: of all the ways to write it in y, the shortest keeps every symmetry.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.numerics.clustering import snapped
from cvxpy_symmetry.numerics.labels import maxima, members, ranks
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.points import Points, proportional_classes
from cvxpy_symmetry.numerics.rounding import drop_below, drop_rounding_error
from cvxpy_symmetry.numerics.sparse import (
    entry_rows,
    filled_rows,
    from_dense,
    product,
    reciprocal,
    scaled,
    selection,
    spread,
    take_rows,
    with_data,
)
from cvxpy_symmetry.reduction.detection.normalise import centred_data
from cvxpy_symmetry.reduction.moments.centring import Centring
from cvxpy_symmetry.reduction.moments.congruence import Congruence, probes_for
from cvxpy_symmetry.reduction.moments.rows import RowWords
from cvxpy_symmetry.tolerances import GRAM_RANK, INVARIANCE, SAME_COEFFICIENT

_LARGEST_SIDE = 2000  # of a frame, and of a dense pseudo-inverse: a few seconds


def on_all_outcomes(centring: Centring) -> ConicProgram | None:
    """The program to search, with the same cones but for their sizes. None if it would be too large."""
    program, spans, words = centring.program, list(centring.program.spans()), dict(sorted(centring.words.items()))
    if max(each.frame_size for each in words.values()) > _LARGEST_SIDE:
        return None
    maps = {index: Congruence(each.frame[0], spans[index][0].packing, spans[index][1]) for index, each in words.items()}
    chosen = {index: _single_moments(words[index], each.target) for index, each in maps.items()}
    entries, moments, degrees = _distinct_entries(program, maps, chosen)

    # All other rows, and last the objective, in terms of y.
    typed = sp.vstack([program.rows, program.costs()], format="csr")
    is_other = np.ones(typed.shape[0], dtype=bool)
    for each in maps.values():
        is_other[each.span] = False
    others = scaled(typed, is_other)
    has_every_outcome = any(each.has_every_outcome.any() for each in words.values())
    if (found := _pseudo_inverse(moments, degrees, np.unique(others.indices), all_ties=has_every_outcome)) is None:
        return None
    inverse, ties = found
    others = product(others, inverse, INVARIANCE)

    parts, structures, cones = [], [], []
    for index, (cone, span) in enumerate(spans):
        if index in maps:
            target, (places, _) = maps[index].target, chosen[index]
            parts.append(spread(entries[index], places, target.length))
            structures.append(target.pack(_structure(words[index])))
            cones.append(replace(cone, size=target.size))
        else:
            parts.append(others[span])
            structures.append(np.zeros(cone.length))
            cones.append(cone)
    cones.append(Cone(Kind.ZERO, count=ties.shape[0]))
    larger = ConicProgram(others[[-1]].toarray()[0], sp.vstack([*parts, ties], format="csr"), tuple(cones))
    return _with_structure(larger, np.concatenate([*structures, np.zeros(ties.shape[0])]))


def _with_structure(program: ConicProgram, structure: np.ndarray) -> ConicProgram:
    """One more variable has these coefficients, so that the search keeps them too.

    The search takes a variable's origin from the entries that hold it alone, and there may then be none. So the
    variables are shifted to their origins first.
    """
    width = len(program.objective)
    shift = sp.eye_array(width, format="csr") + selection(
        np.zeros(width, dtype=int), width, centred_data(program).centre
    )
    rows = sp.hstack([product(program.rows, shift, SAME_COEFFICIENT), from_dense(structure[:, None])], format="csr")
    return ConicProgram(np.append(program.objective, 0), rows, program.cones)


def frame_of(centring: Centring, cones: Sequence[int], size: int) -> sp.csr_array:
    """The F of the direct sum of some cones, or of their real forms if that has `size` rows."""
    frames = [
        centring.words[cone].frame[0] if cone in centring.words else sp.eye_array(centring.program.cones[cone].size)
        for cone in cones
    ]
    copies = size // sum(frame.shape[0] for frame in frames)
    return sp.csr_array(sp.block_diag([frame for frame in frames for _ in range(copies)], format="csr"))


def _single_moments(words: RowWords, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
    """The packed entries whose two words start with no common measurement, and their degrees. They give all others."""
    alike, (rows, cols) = words.frame[1], packing.positions
    starts = selection(words.measurements, words.measurements.max() + 1).T @ words.starts
    entries = np.flatnonzero((starts.T @ starts)[alike[rows], alike[cols]] == 0)
    return entries, words.degrees[alike[rows[entries]]] + words.degrees[alike[cols[entries]]]


def _structure(words: RowWords) -> np.ndarray:
    """A symmetric matrix on the frame's words that relabellings keep, and that tells what the entries do not.

    Its part F F^T joins the outcomes of a measurement. And a 1 joins a word P u to u, which forbids negating P. If the
    last outcome of P's measurement was left out, not every P u has a row in `words`, so only the roots are taken for u.
    """
    frame, alike = words.frame
    letters, parents = np.nonzero((words.products >= 0) & words.has_every_outcome[:, None])
    children = words.products[letters, parents]
    is_longer = words.degrees[children] > words.degrees[parents]
    to_parents = np.zeros((len(words.roots),) * 2)
    to_parents[children[is_longer], parents[is_longer]] = 1
    is_letter = (words.degrees == 1) & ~words.is_observable[words.letters[:, 0] - 1]
    to_roots = is_letter[alike] * (alike[:, None] == words.roots[alike])
    links = frame @ (frame @ to_parents).T + to_roots
    return drop_below(links + links.T + frame @ frame.T, INVARIANCE)


def _distinct_entries(
    program: ConicProgram, maps: Mapping[int, Congruence], chosen: Mapping[int, tuple[np.ndarray, np.ndarray]]
) -> tuple[dict[int, sp.csr_array], sp.csr_array, np.ndarray]:
    """The chosen entries in terms of y; R; and for each y a label of its degree and the size of its matrix.

    The first y is the constant, and the last ones are the variables that none of the entries has.
    """
    width, probes = len(program.objective), probes_for(program.rows, maps.values())
    parts = [each.sampled(program.rows, probes)[chosen[index][0]] for index, each in maps.items()]
    points = Points(np.vstack([part.values for part in parts]), np.vstack([part.noise for part in parts]))
    classes = proportional_classes(points, signed=True, first=1)
    starts = np.cumsum([0, *(len(part.values) for part in parts)])

    # One entry of each class of multiples is multiplied out, and gives a row of R.
    leaders, linear, degrees = np.sort(classes.leaders), [], [np.zeros(1, dtype=int)]
    for each, (own, own_degrees), (start, stop) in zip(maps.values(), chosen.values(), pairwise(starts), strict=True):
        places = leaders[(leaders >= start) & (leaders < stop)] - start
        linear.append(product(each.terms(own[places]), take_rows(program.rows, each.span)))
        degrees.append(own_degrees[places] + _LARGEST_SIDE * each.target.size)
    labels = np.append(1 + ranks(classes.leaders), -1)[classes.labels]
    scales = maxima(labels.clip(0), np.abs(classes.ratios), 1 + len(leaders))
    moments = scaled(sp.vstack(linear, format="csr"), scales[1:], np.arange(width) > 0)
    absent = np.setdiff1d(np.arange(1, width), moments.indices)
    moments = sp.vstack([selection(np.zeros(1, dtype=int), width), moments, selection(absent, width)], format="csr")

    # Each entry is a multiple of one y, plus a constant.
    constants, count = points.cleaned()[:, 0], moments.shape[0]
    entries = selection(labels, count, classes.ratios * reciprocal(scales)[labels])
    entries += selection(np.where(constants, 0, -1), count, constants)
    of_cones = {index: entries[start:stop] for index, (start, stop) in zip(maps, pairwise(starts), strict=True)}
    return of_cones, moments, np.concatenate([*degrees, np.zeros_like(absent)])


def _pseudo_inverse(
    moments: sp.csr_array, degrees: np.ndarray, needed: np.ndarray, *, all_ties: bool
) -> tuple[sp.csr_array, sp.csr_array] | None:
    """The rows of R^+ that are needed, and equalities (1 - R R^+) y = 0. None if a block of R is too large.

    R has a block for each product of measurements, and the frame implies its equalities. They are needed only where
    the user has tied moments of different degrees, by fixing a probability or in a localising matrix. Rows
    for every outcome imply none, and take `all_ties`: else the basis of the variables would decide which are there.
    """
    height, width = moments.shape
    parts = components(height + width, entry_rows(moments), height + moments.indices)
    of_rows, of_columns = parts[:height], parts[height:]
    highest = maxima(of_rows, degrees, parts.max() + 1)
    lowest = -maxima(of_rows, -degrees, parts.max() + 1, -np.inf)
    is_mixed = (highest > lowest) | all_ties
    chosen = np.union1d(np.flatnonzero(is_mixed), np.append(0, of_columns[needed]))
    if np.bincount(of_rows)[chosen].max() > _LARGEST_SIDE:
        return None
    all_rows, all_columns = members(of_rows), members(of_columns)
    rows, columns = [all_rows[part] for part in chosen], [all_columns[part] for part in chosen]
    blocks = [moments[own][:, variables].toarray() for own, variables in zip(rows, columns, strict=True)]
    inverses = [np.linalg.pinv(block, GRAM_RANK) for block in blocks]
    ties = [
        drop_below(np.eye(len(block)) - block @ own, INVARIANCE) if mixed else np.zeros((0, len(block)))
        for block, own, mixed in zip(blocks, inverses, is_mixed[chosen], strict=True)
    ]
    to_rows, to_columns = selection(np.concatenate(rows), height), selection(np.concatenate(columns), width)
    inverse = drop_rounding_error(sp.csr_array(to_columns.T @ sp.block_diag(inverses, format="csr") @ to_rows))
    equalities = filled_rows(sp.csr_array(sp.block_diag(ties, format="csr") @ to_rows))
    return inverse, with_data(equalities, snapped(equalities.data, np.full(equalities.nnz, INVARIANCE)))

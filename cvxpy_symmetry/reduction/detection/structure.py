"""A program as coloured nodes and signed terms, whose automorphisms are its symmetries.

The nodes are the columns, the indices of the matrix cones, the other rows, and the cones, in this order. A term is
one coefficient, and has three members: (index, index, column) in a matrix, and (row, nothing, column) elsewhere.
An automorphism sends each node to plus or minus a node, and multiplies a term's sign by those of its members.

Member 2 k is node k. Member 2 k + 1 is node k with its sign ignored, as an index is on the diagonal. Node 0 is the
column of constants, which never moves, and so member 0 also stands for nothing.
"""

from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from cvxpy_symmetry.conic.cones.base import ConeKind
from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix, times, unsigned
from cvxpy_symmetry.numerics.labels import is_alone, ranges, run_starts, sums
from cvxpy_symmetry.reduction.detection.normalise import NormalisedData, UsedRows


@dataclass(frozen=True)
class Terms:
    """`members` has shape (3, terms); `colours` and `signs` have shape (terms,)."""

    members: np.ndarray
    colours: np.ndarray
    signs: np.ndarray

    def __len__(self) -> int:
        return len(self.signs)

    def __getitem__(self, which: np.ndarray) -> "Terms":
        chosen = np.flatnonzero(which)
        if len(chosen) == len(self):
            return self
        return Terms(self.members.take(chosen, axis=1), self.colours[chosen], self.signs[chosen])

    @staticmethod
    def join(*parts: "Terms") -> "Terms":
        fields = zip(*((part.members, part.colours, part.signs) for part in parts), strict=True)
        return Terms(*(np.concatenate(field, axis=-1) for field in fields))

    @property
    def arities(self) -> np.ndarray:
        return (self.members != 0).sum(axis=0, dtype=np.int8)


@dataclass(frozen=True)
class Structure:
    """Nodes and terms. Automorphisms keep colours, and orientations (1 or -1; 0 if the sign is free to move)."""

    names: np.ndarray  # each node's number in the structure of the whole program, ascending
    colours: np.ndarray
    orientations: np.ndarray
    terms: Terms
    indices: range  # the names of the matrix indices; those before them are columns
    partners: np.ndarray  # for each index, the number among the indices of i times it; in a real matrix, its own

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_index(self) -> np.ndarray:
        return (self.names >= self.indices.start) & (self.names < self.indices.stop)

    @property
    def member_orientations(self) -> np.ndarray:
        orientations = np.ones(2 * len(self), np.int8)
        orientations[::2] = self.orientations
        return orientations

    def restricted(self, kept: np.ndarray) -> "Structure":
        """Without the other nodes, which are in no term."""
        if kept.all():
            return self
        renumbered = np.cumsum(np.repeat(kept, 2)) - 1
        terms = replace(self.terms, members=renumbered[self.terms.members])
        names, colours, orientations = self.names[kept], self.colours[kept], self.orientations[kept]
        return Structure(names, colours, orientations, terms, self.indices, self.partners)


def build_structure(program: ConicProgram, data: NormalisedData, real_forms: frozenset[int]) -> Structure:
    """The structure of a normalised program, without its empty and repeated constraints.

    The cones `real_forms` stand for Hermitian ones.
    """
    used = data.used
    width, height = len(program.objective), len(used.entry)
    cone_colours, roles, is_signed = _describe_rows(program, used)
    variable_counts = np.bincount(data.rows[data.columns > 0], minlength=height)
    is_kept = _distinct_rows(data, roles, is_signed, variable_counts)
    is_entry = used.is_rigid & ~used.is_head
    is_entry[-1] = False

    # The objective and the bounds on single variables need no nodes: their terms tell the variables apart.
    is_bound = _is_of_kind(program, used, Kind.NONNEGATIVE) & (variable_counts == 1)
    is_node = is_kept & ~is_entry & ~is_bound
    is_node[-1] = False
    is_constant = data.columns == 0
    constants = sums(data.rows[is_constant], times(data.colours[is_constant], data.signs[is_constant]), height)
    row_colours = np.where(is_bound, roles + constants, roles)

    # The nodes follow the columns in this order: matrix indices, rows, cones.
    sides = np.array([cone.size * cone.is_matrix for cone in program.cones], np.intp)
    index_entries = np.repeat(np.arange(len(sides)), sides)
    indices = range(width, width + len(index_entries))
    rows = np.flatnonzero(is_node)
    row_members = _index_members(program, used, width + np.cumsum(sides) - sides)
    row_members[0, rows] = 2 * (indices.stop + np.arange(len(rows)))
    terms = Terms(
        np.vstack([row_members.take(data.rows, axis=1), 2 * data.columns]),
        mix(data.colours + row_colours[data.rows]),
        data.signs,
    )[is_kept[data.rows] & ~(is_bound[data.rows] & is_constant)]

    # A cone with several indices or rows is a node too, which holds them together.
    owners = np.append(program.starts[index_entries], used.cone_start[rows])
    owned = np.flatnonzero(~is_alone(owners))
    _, first_owned, owner = np.unique(owners[owned], return_index=True, return_inverse=True)
    cone_entries = np.append(index_entries, used.entry[rows])[owned[first_owned]]
    ownership = _links(2 * (width + owned) + 1, 2 * (width + len(owners) + owner))

    # The two halves of a Hermitian index stay together, so that a symmetry is unitary or antiunitary on each block.
    halves = np.repeat(sides // 2 * np.isin(np.arange(len(sides)), list(real_forms)), sides)
    lower = np.flatnonzero(ranges(0, sides) < halves)
    upper, partners = lower + halves[lower], np.arange(len(indices))
    partners[lower], partners[upper] = upper, lower
    pairing = _links(2 * (width + lower) + 1, 2 * (width + upper) + 1)

    # A variable that occurs nowhere is left where it is.
    is_idle = np.bincount(terms.members[2] // 2, minlength=width) == 0
    is_idle[0] = True
    colours = [
        mix(np.where(is_idle, np.arange(width), -1), 1),
        mix(cone_colours[index_entries], 2),
        mix(roles[rows], 3),
        mix(cone_colours[cone_entries], 4),
    ]
    orientations = np.concatenate([is_idle, np.zeros(len(indices)), ~is_signed[rows], np.ones(len(cone_entries))])
    return Structure(
        np.arange(len(orientations)),
        np.concatenate(colours),
        orientations.astype(np.int8),
        Terms.join(terms, ownership, pairing),
        indices,
        partners,
    )


def _links(first: np.ndarray, second: np.ndarray) -> Terms:
    """Terms that only join these members."""
    members = np.array([first, second, np.zeros_like(first)])
    return Terms(members, np.ones(len(first), np.uint64), np.ones(len(first), np.int8))


def _index_members(program: ConicProgram, used: UsedRows, first_indices: np.ndarray) -> np.ndarray:
    """(2, rows): the members that stand for the row and column of each matrix entry, and 0 for other rows."""
    members = np.zeros((2, len(used.entry)), np.intp)
    bounds = np.searchsorted(used.entry, np.arange(len(program.cones) + 1))
    for cone, first, (start, stop) in zip(program.cones, first_indices, pairwise(bounds), strict=True):
        if cone.is_matrix and cone.size:
            span = slice(start + np.count_nonzero(used.is_head[start:stop]), stop)
            packed = used.position[span] - cone.head
            packed[packed >= cone.packing.length] -= cone.packing.length  # in the second matrix of a pair
            i, j = (2 * (first + side) for side in cone.packing.locate(packed))
            members[:, span] = i + (i == j), np.where(i == j, 0, j)
    return members


def _is_of_kind(program: ConicProgram, used: UsedRows, kind: ConeKind) -> np.ndarray:
    return np.array([*(cone.kind is kind for cone in program.cones), False])[used.entry]


def _describe_rows(program: ConicProgram, used: UsedRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A colour for each entry of `cones`; for each row, its role in its cone, and whether it may change sign."""
    cones, entry, position = program.cones, used.entry, used.position
    codes = {kind: code for code, kind in enumerate(Kind)}
    kinds = np.array([*(codes[cone.kind] for cone in cones), -1])
    counts = np.array([*(len(cone.parameters) for cone in cones), 0])
    parameters = cluster(np.fromiter(chain.from_iterable(cone.parameters for cone in cones), float))
    parameters = mix(parameters.view(np.uint64) + mix(ranges(0, counts), 5))
    colours = mix(mix(kinds, 6) + sums(np.repeat(np.arange(len(kinds)), counts), parameters, len(kinds)))

    is_signed = _is_of_kind(program, used, Kind.ZERO) | ~(used.is_head | used.is_rigid)
    # A head is known by its place. Of the other rows it matters only which matrix they are in.
    last_matrix = np.array([*(cone.length - cone.packing.length * (cone.matrix_count > 1) for cone in cones), 1])
    places = np.where(used.is_head, position, -1 - (position >= last_matrix[entry]))
    return colours, mix(colours[entry] + places.view(np.uint64)), is_signed


def _distinct_rows(
    data: NormalisedData, roles: np.ndarray, is_signed: np.ndarray, variable_counts: np.ndarray
) -> np.ndarray:
    """Which rows count: the nonzero ones that are rigid, or in one of each set of equal cones with variables."""
    used, height = data.used, len(roles)
    loose = np.flatnonzero(~used.is_rigid[data.rows])
    rows = data.rows[loose]
    contents = sums(rows, times(mix(data.colours[loose] + mix(data.columns[loose], 8)), data.signs[loose]), height)
    rows = np.flatnonzero(np.bincount(rows, minlength=height))
    contents = np.where(is_signed[rows], unsigned(contents[rows]), contents[rows])
    hashes = sums(used.cone[rows], mix(roles[rows] + contents), height)
    cones = np.flatnonzero(np.bincount(used.cone[rows], variable_counts[rows], height))
    cones = cones[np.argsort(hashes[cones])]
    is_chosen = np.zeros(height, bool)
    is_chosen[cones] = run_starts(hashes[cones])
    is_kept = np.zeros(height, bool)
    is_kept[data.rows] = True
    is_kept[rows] = is_chosen[used.cone[rows]]
    return is_kept

"""Shrinking a structure to the part that needs a search, by colour refinement.

Refinement also orients: a node whose surroundings differ from those of its negative keeps its sign.
"""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.hashing import mix, times, unsigned
from cvxpy_symmetry.numerics.labels import classes, is_alone, ranks, sums
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.reduction.detection.structure import Structure, Terms

# Refinement is only a saving, since the search completes it. A long chain would take one round for each link.
_ROUNDS = 10
_EXTRA_WORK = 400_000
_WORK_OF_A_ROUND = 4000
# Closed walks are counted where a search would need a process of its own, and an index has few walks of length two.
_WALKS_FROM_INDICES = 100
_WALKS_PER_INDEX = 100


def find_core(structure: Structure, deadline: float) -> tuple[Structure, np.ndarray]:
    """Absorb what is fixed or merely follows, pin the signs of the diagonal blocks, and absorb what that fixes.

    Returns:
        The core, with all matrix indices and the other nodes that need a search, and the block of each index.
        Negating a block is a symmetry, which the core has lost if it orients an index of that block.
    """
    structure = _simplify(structure, deadline, until_oriented=False)
    if (finer := _split_by_closed_walks(structure)) is not None:
        structure = _simplify(finer, deadline, until_oriented=False)
    structure, blocks = _pin_blocks(structure)
    return _simplify(structure, deadline, until_oriented=True), blocks


def _simplify(structure: Structure, deadline: float, *, until_oriented: bool) -> Structure:
    """Refine and absorb until nothing changes, or all nodes are told apart and, if asked, oriented."""
    rounds = work = 0
    state = None
    while True:
        structure = refine(structure)
        labels, sizes = classes(structure.colours)
        is_discrete = len(sizes) == len(structure)
        if is_discrete and until_oriented and structure.orientations.all():
            return structure
        structure = _absorb(structure, (sizes == 1)[labels])
        if is_discrete and not until_oriented:
            return structure
        arities, oriented = structure.terms.arities, np.count_nonzero(structure.orientations)
        before, state = state, (len(sizes), len(structure), int(arities.sum()), oriented)
        rounds, work = rounds + 1, work + len(structure) + len(arities) + _WORK_OF_A_ROUND
        is_spent = work > _EXTRA_WORK and (rounds >= _ROUNDS or time.monotonic() >= deadline)
        if state == before or is_spent:
            # What is left on single nodes goes into their colours.
            return structure if (arities > 1).all() else refine(structure)


def _member_colours(structure: Structure) -> np.ndarray:
    return np.column_stack([structure.colours, mix(structure.colours)]).ravel()


def _term_colours(structure: Structure) -> np.ndarray:
    """Colours that take in those of the members, but no sign."""
    return mix(structure.terms.colours + _member_colours(structure)[structure.terms.members].sum(axis=0))


def refine(structure: Structure) -> Structure:
    """One round of refinement. Terms on one node have then said all they can, and are dropped."""
    terms, count = structure.terms, len(structure)
    orientations = structure.member_orientations[terms.members]
    is_free = orientations == 0
    free_counts = is_free.sum(axis=0, dtype=np.int8)
    signs = terms.signs * (orientations + is_free).prod(axis=0, dtype=np.int8)
    hashes = _term_colours(structure)
    signed = times(mix(hashes), signs * (free_counts <= 1))
    hashes += signed * (free_counts == 0)
    signed *= free_counts == 1
    even, odd = np.zeros((2, 2 * count), np.uint64)
    for members in terms.members:
        np.add.at(even, members, hashes)
        np.add.at(odd, members, signed)
    odd = odd[::2] * (structure.orientations == 0)
    colours = mix(mix(mix(structure.colours + even[::2]) + even[1::2]) + unsigned(odd))
    found = np.sign(odd.view(np.int64)).astype(np.int8)
    return replace(
        structure, colours=colours, orientations=structure.orientations + found, terms=terms[terms.arities > 1]
    )


def _absorb(structure: Structure, is_unique: np.ndarray) -> Structure:
    """Move the members that cannot move, and the leaves, into the colours and signs of their terms."""
    terms, orientations = structure.terms, structure.member_orientations
    is_fixed = np.repeat(is_unique, 2) & (orientations != 0)
    is_fixed[0] = False
    absorbed = is_fixed[terms.members]
    if absorbed.any():
        terms = Terms(
            terms.members * ~absorbed,
            mix(terms.colours + (_member_colours(structure) * is_fixed)[terms.members].sum(axis=0)),
            terms.signs * np.where(is_fixed, orientations, 1)[terms.members].prod(axis=0, dtype=np.int8),
        )
        terms = terms[terms.arities > 0]
    terms, is_leaf = _absorb_leaves(replace(structure, terms=terms))
    return replace(structure, terms=terms).restricted(structure.is_index | ~(is_fixed[::2] | is_leaf))


def _absorb_leaves(structure: Structure) -> tuple[Terms, np.ndarray]:
    """A leaf is a variable with one term and no twin. It goes wherever the other members of that term go."""
    terms, is_leaf = structure.terms, np.zeros(len(structure), bool)
    variables = terms.members[2] // 2
    has_one_term = np.bincount(variables, minlength=len(structure)) == 1
    has_one_term[0] = False
    chosen = np.flatnonzero(has_one_term[variables] & terms.members[:2].any(axis=0))
    if not len(chosen):
        return terms, is_leaf
    colours = mix(terms.colours[chosen] + structure.colours[variables[chosen]])
    others = terms.members[:2].take(chosen, axis=1)
    is_single = is_alone(colours + others.max(axis=0).view(np.uint64) + mix(others.sum(axis=0)))
    chosen, colours, others = chosen[is_single], colours[is_single], others.compress(is_single, axis=1)
    orientations = structure.orientations[variables[chosen]]
    terms = Terms(terms.members.copy(), terms.colours.copy(), terms.signs.copy())
    # A leaf that may change sign makes up for any signs of the other members.
    for members, other in zip(terms.members[:2], others, strict=True):
        members[chosen] = other | ((orientations == 0) & (other > 0))
    terms.members[2][chosen], terms.colours[chosen] = 0, colours
    terms.signs[chosen] = np.where(orientations == 0, 1, orientations * terms.signs[chosen])
    is_leaf[variables[chosen]] = True
    return terms, is_leaf


def _split_by_closed_walks(structure: Structure) -> Structure | None:
    """Colour the indices of sparse matrices by the diagonals of A^3 and A^4, or return None if that tells nothing.

    A holds a hash of each entry with a known sign. Refinement cannot see the product of the signs round a cycle,
    which is all that tells apart the sites of a lattice with couplings of 1 and -1. Signs of indices cancel in it.
    """
    count, is_index = len(structure), structure.is_index
    if len(structure.indices) < _WALKS_FROM_INDICES or is_alone(structure.colours[is_index]).all():
        return None
    entries = _entries(structure)[0]
    entries = entries[structure.member_orientations[entries.members[2]] != 0]
    first, second, variables = entries.members // 2
    degrees = np.bincount(np.append(first, second))
    if not 0 < degrees @ degrees <= _WALKS_PER_INDEX * len(structure.indices):
        return None
    hashes = _term_colours(replace(structure, terms=entries)) | np.uint64(1)  # odd: products lose no bits
    upper = sp.csr_array(
        (times(hashes, entries.signs * structure.orientations[variables]), (first, second)), (count, count)
    )
    matrix = upper + upper.T
    square, ones = matrix @ matrix, np.ones(count, np.uint64)
    colours = mix(structure.colours + mix((square * matrix) @ ones) + (square * square) @ ones)
    return replace(structure, colours=colours) if ranks(colours).max() > ranks(structure.colours).max() else None


def count_blocks(structure: Structure) -> int:
    """The number of diagonal blocks in all matrices."""
    return int(components(len(structure.indices), *_entries(structure)[1]).max(initial=-1)) + 1


def _entries(structure: Structure) -> tuple[Terms, np.ndarray]:
    """The off-diagonal entries that change sign with their indices, and the numbers (2, entries) of these."""
    is_signed_index = np.repeat(structure.is_index, 2)
    is_signed_index[1::2] = False
    entries = structure.terms[is_signed_index[structure.terms.members[0]]]
    return entries, entries.members[:2] // 2 - np.searchsorted(structure.names, structure.indices.start)


def _pin_blocks(structure: Structure) -> tuple[Structure, np.ndarray]:
    """Orient some indices in each diagonal block, where that loses only the negation of the block.

    If all entries of one colour have one sign, a symmetry gives both ends of such an entry the same sign. These
    entries join the indices into parts. A part that is unlike the others in its block can be made positive.
    """
    is_index, count = structure.is_index, len(structure.indices)
    entries, ends = _entries(structure)
    blocks = components(count, *ends)

    parts = np.arange(count)
    if not is_alone(structure.colours[is_index]).all():
        signs = entries.signs * structure.orientations[entries.members[2] // 2]
        labels, sizes = classes(_term_colours(replace(structure, terms=entries)))
        is_coherent = np.abs(np.bincount(labels, signs, len(sizes))) == sizes
        parts = blocks if is_coherent.all() else components(count, *ends[:, is_coherent[labels]])

    part_colours = sums(parts, structure.colours[is_index], count)
    leaders = np.unique(parts, return_index=True)[1]
    leaders = leaders[is_alone(part_colours[parts[leaders]] + mix(blocks[leaders]))]
    leaders = leaders[np.argsort(part_colours[parts[leaders]])]
    best = np.unique(blocks[leaders], return_index=True)[1]
    is_oriented = np.zeros(len(structure), bool)
    is_oriented[is_index] = np.isin(parts, parts[leaders[best]])
    colours, orientations = mix(structure.colours + is_oriented), structure.orientations + is_oriented
    return replace(structure, colours=colours, orientations=orientations), blocks

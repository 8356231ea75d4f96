"""Few generators, since each costs the reduction a pass over the data.

All moves are of signed nodes: 2 k is node k, and 2 k + 1 its negative.
"""

import numpy as np

from cvxpy_symmetry.groups.chain import random_chain
from cvxpy_symmetry.numerics.labels import places_in_class, ranges
from cvxpy_symmetry.numerics.orbits import join_signed
from cvxpy_symmetry.reduction.detection.search import Move, orbits

_MANY = 12
_SIZES_TRIED = (2, 2, 3, 3, 4, 5, 6)


def acts(move: Move, blocks: np.ndarray) -> bool:
    """Whether a move does more than negate whole blocks. `blocks` labels the nodes: -1 if not an index."""
    touched = np.unique(blocks[move[0] // 2])
    if touched[0] < 0 or (move[0] ^ move[1] != 1).any():
        return True
    return len(move[0]) < 2 * int(np.isin(blocks, touched).sum())


def times_i(indices: np.ndarray, partners: np.ndarray) -> list[Move]:
    """Multiplication by i on the real forms, if there are any. Only complex matrices commute with it."""
    own, other = indices[indices != partners], partners[indices != partners]
    images = 2 * other + (own > other)
    return [(np.append(2 * own, 2 * own + 1), np.append(images, images ^ 1))] if len(own) else []


def displaced(moves: list[Move]) -> np.ndarray:
    """The nodes that some move sends to another node, and not merely to their negatives."""
    sources, targets = np.hstack([np.empty((2, 0), np.intp), *moves]) // 2
    return np.unique(sources[sources != targets])


def negations(blocks: np.ndarray, cones: np.ndarray, moves: list[Move]) -> list[Move]:
    """Negations of blocks that generate, with `moves` and the signs of whole cones, those of all blocks.

    `blocks` and `cones` label the nodes: -1 if not an index. If that takes many, each negates the blocks with one
    binary digit in their number instead, which forces the same entries of an invariant matrix to zero.
    """
    indices = np.flatnonzero(blocks >= 0)
    firsts = indices[np.unique(blocks[indices], return_index=True)[1]]
    numbers = places_in_class(cones[firsts])
    wanted = np.flatnonzero(numbers > 0)
    if not len(wanted):
        return []
    block_orbits = np.full(len(firsts), 2 * len(blocks))
    np.minimum.at(block_orbits, blocks[indices], orbits(2 * len(blocks), moves).reshape(-1, 2)[indices].min(axis=1))
    wanted = wanted[np.unique(block_orbits[wanted], return_index=True)[1]]
    digits = int(numbers.max()).bit_length()
    if len(wanted) <= max(digits, _MANY - len(moves)):
        chosen = [indices[blocks[indices] == block] for block in wanted]
    else:
        chosen = [indices[(numbers[blocks[indices]] >> digit) % 2 == 1] for digit in range(digits)]
    return [(np.append(2 * nodes, 2 * nodes + 1), np.append(2 * nodes + 1, 2 * nodes)) for nodes in chosen]


def thin_out(moves: list[Move], cones: np.ndarray) -> list[Move]:
    """Instead of many generators, random products with the same orbits on the nodes and on the matrix entries.

    `cones` labels the nodes: -1 if not an index. A product of a random half of the generators leaves a proper
    subgroup every other time, so a few are enough.
    """
    if len(moves) <= _MANY:
        return moves
    # An entry with one index that no move touches goes where its other index does. So only the support counts.
    support = np.unique(np.concatenate([moved for moved, _ in moves]))
    local = [(np.searchsorted(support, moved), np.searchsorted(support, images)) for moved, images in moves]
    products = _random_products(local, cones[support[::2] // 2])
    return moves if products is None else [(support[moved], support[images]) for moved, images in products]


def _random_products(moves: list[Move], cones: np.ndarray) -> list[Move] | None:
    """Products whose signed orbits hold those of every move, or None if that takes more than half as many."""
    indices = np.flatnonzero(cones >= 0)
    sides = np.bincount(cones[indices])[cones[indices]]
    firsts, lengths = np.zeros((2, len(cones)), np.intp)
    firsts[indices], lengths[indices] = indices - places_in_class(cones[indices]), sides
    offsets = len(cones) + np.cumsum(lengths) - lengths - firsts  # entry (i, j) with i <= j is item offsets[i] + j

    def entry(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return 2 * (offsets[np.minimum(i, j) // 2] + np.maximum(i, j) // 2) + (i ^ j) % 2

    def on_items(move: Move) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and entries that a move may change, and their signed images."""
        images = np.arange(2 * len(cones))
        images[move[0]] = move[1]
        nodes = move[0][move[0] % 2 == 0] // 2
        i, j = np.repeat(2 * nodes, lengths[nodes]), 2 * ranges(firsts[nodes], lengths[nodes])
        return np.append(2 * nodes, entry(i, j)), np.append(images[2 * nodes], entry(images[i], images[j]))

    roots, rng = np.arange(2 * (len(cones) + sides.sum())), np.random.default_rng(0)
    products: list[Move] = []
    for items, targets in map(on_items, moves):
        while (roots[items] != roots[targets]).any():
            if 2 * len(products) > len(moves):
                return None
            product = np.arange(2 * len(cones))
            for k in rng.permutation(len(moves))[: len(moves) // 2 if products else None]:
                product[moves[k][0]] = product[moves[k][1]]
            moved = np.flatnonzero(product != np.arange(len(product)))
            products.append((moved, product[moved]))
            roots = join_signed(roots, *on_items(products[-1]))
    return [product for product in products if len(product[0])]


def shorten(moves: list[Move]) -> list[Move]:
    """Fewer generators of the same group, if a few random elements prove to be such."""
    if len(moves) <= 3:
        return moves
    support = np.unique(np.concatenate([moved for moved, _ in moves]))
    permutations = np.tile(np.arange(len(support)), (len(moves), 1))
    for permutation, (moved, images) in zip(permutations, moves, strict=True):
        permutation[np.searchsorted(support, moved)] = np.searchsorted(support, images)
    group, rng = random_chain(list(permutations), len(support)), np.random.default_rng(0)
    for size in (size for size in _SIZES_TRIED if size < len(moves) - 1):
        elements = [group.sample(rng) for _ in range(size)]
        generated = random_chain(elements, len(support))
        if all(generated.sift(permutation)[0] is None for permutation in permutations):
            moved_by = [support[element] != support for element in elements]
            return [(support[at], support[g[at]]) for g, at in zip(elements, moved_by, strict=True) if at.any()]
    return moves

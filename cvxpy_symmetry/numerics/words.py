"""Words as the rows of an integer array. Symbols count from 1, and 0 is the identity, which pads them on the right."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.labels import ranges, ranks


def branches(matrix: sp.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every entry in these rows of the matrix: its row's place in `rows`, its column and its value."""
    counts = np.diff(matrix.indptr)
    if (counts == 1).all():
        return np.arange(len(rows)), matrix.indices[rows], matrix.data[rows]
    entries = ranges(matrix.indptr[rows], counts[rows])
    return np.repeat(np.arange(len(rows)), counts[rows]), matrix.indices[entries], matrix.data[entries]


def expand(words: np.ndarray, matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace each symbol by the sum that its row of the matrix gives, and multiply out.

    Returns, for each term, the word that it came from, its own word and its coefficient.
    """
    if (np.diff(matrix.indptr) == 1).all():
        weights = np.ones(len(words)) if (matrix.data == 1).all() else matrix.data[words].prod(axis=1)
        return np.arange(len(words)), matrix.indices[words], weights
    source, terms, weights = np.arange(len(words)), words, np.ones(len(words))
    for position in range(words.shape[1]):
        parent, symbols, values = branches(matrix, terms[:, position])
        source, terms, weights = source[parent], terms[parent], weights[parent] * values
        terms[:, position] = symbols
    return source, terms, weights


def substitute(words: np.ndarray, matrix: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
    """The terms of `expand`, collected: the coefficients (words, new words), and the distinct new words."""
    source, terms, weights = expand(words, matrix)
    new, numbers = distinct(terms)
    return sp.csr_array((weights, (source, numbers)), (len(words), len(new))), new


def distinct(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct words in lexicographic order, and the place of each word among them."""
    numbers = ranks(_keys(words))
    chosen = np.empty(numbers.max(initial=-1) + 1, np.intp)
    chosen[numbers] = np.arange(len(words))
    return words[chosen], numbers


def find(words: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The place of each word among some others, or -1."""
    if not len(among):
        return np.full(len(words), -1)
    keys, known = np.split(_keys(stacked([words, among])), [len(words)])
    order = np.argsort(known, kind="stable")
    places = order[np.searchsorted(known[order], keys).clip(max=len(known) - 1)]
    return np.where(known[places] == keys, places, -1)


def padded(words: np.ndarray, width: int) -> np.ndarray:
    """The words, with identities added on the right up to this width."""
    if words.shape[1] >= width:
        return words
    return np.hstack([words, np.zeros((len(words), width - words.shape[1]), words.dtype)])


def trimmed(words: np.ndarray) -> np.ndarray:
    """The words, without the places on the right at which all have the identity."""
    return words[:, : 1 + np.flatnonzero(words.any(axis=0)).max(initial=0)]


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The words of several arrays in one, padded to the widest."""
    width = max(1, *(array.shape[1] for array in arrays))
    return np.vstack([padded(array, width) for array in arrays])


def compact(words: np.ndarray) -> np.ndarray:
    """The words with their identities moved to the right, and no wider than is needed."""
    is_symbol = words != 0
    lengths = is_symbol.sum(axis=1)
    is_filled = np.arange(lengths.max(initial=1)) < lengths[:, None]
    result = np.zeros(is_filled.shape, words.dtype)
    result[is_filled] = words[is_symbol]
    return result


def shortest_first(words: np.ndarray) -> np.ndarray:
    return words[np.argsort(np.count_nonzero(words, axis=1), kind="stable")]


def part_of(words: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """The words with only the symbols of a mask, such as those of one party."""
    return compact(np.where(is_kept[words], words, 0))


def commuted(words: np.ndarray, party: np.ndarray) -> np.ndarray:
    """The words with their symbols sorted stably by `party`, in which the identity must have the largest label."""
    parties = party.astype(np.int32)[words]
    if (parties[:, 1:] >= parties[:, :-1]).all():
        return words.copy()
    return np.take_along_axis(words, np.argsort(parties, axis=1, kind="stable"), axis=1)


def of_table(shape: Sequence[int], places: np.ndarray) -> np.ndarray:
    """The words at some row-major places of a table that has an axis for each party: the identity, then its symbols."""
    indices = np.column_stack(np.unravel_index(places, shape))
    return compact(np.where(indices > 0, indices + np.cumsum([0, *np.subtract(shape, 1)[:-1]]), 0))


def _keys(words: np.ndarray) -> np.ndarray:
    """Integers in the order of the words. Whenever no further symbol fits in them, they give way to their ranks."""
    keys, base, bound = np.zeros(len(words), np.int64), int(words.max(initial=0)) + 1, 1
    for symbols in words.T:
        if bound * base >= 2**63:
            keys, bound = ranks(keys), len(words)
        keys *= base
        keys += symbols
        bound *= base
    return keys

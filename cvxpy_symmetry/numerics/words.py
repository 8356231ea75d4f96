"""Words as the rows of an integer array. Symbols count from 1, and 0 is the identity, which pads them on the right."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.sparse import entry_rows


def branches(matrix: sp.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every entry in these rows of the matrix: its row's place in `rows`, its column and its value."""
    chosen = matrix[rows]
    return entry_rows(chosen), chosen.indices, chosen.data


def expand(words: np.ndarray, matrix: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace each symbol by the sum that its row of the matrix gives, and multiply out.

    Returns, for each term, the word that it came from, its own word and its coefficient.
    """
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
    _, first, numbers = np.unique(_keys(words), return_index=True, return_inverse=True)
    return words[first], numbers


def find(words: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The place of each word among some others, or -1."""
    keys, known = _keys(words), _keys(among)
    order = np.argsort(known, kind="stable")
    places = order[np.searchsorted(known[order], keys).clip(max=len(known) - 1)]
    return np.where(known[places] == keys, places, -1)


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    width = max(1, *(array.shape[1] for array in arrays))
    return np.vstack([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])


def compact(words: np.ndarray) -> np.ndarray:
    """With the identities moved to the right, and no wider than is needed."""
    width = np.count_nonzero(words, axis=1).max(initial=1)
    return np.take_along_axis(words, np.argsort(words == 0, axis=1, kind="stable")[:, :width], axis=1)


def shortest_first(words: np.ndarray) -> np.ndarray:
    return words[np.argsort(np.count_nonzero(words, axis=1), kind="stable")]


def part_of(words: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """With only the symbols of a mask, such as those of one party."""
    return compact(np.where(is_kept[words], words, 0))


def commuted(words: np.ndarray, party: np.ndarray) -> np.ndarray:
    """With the parties in order, given the party of each symbol. That of the identity is the largest."""
    return np.take_along_axis(words, np.argsort(party[words], axis=1, kind="stable"), axis=1)


def adjoints(words: np.ndarray, party: np.ndarray) -> np.ndarray:
    return commuted(words[:, ::-1], party)


def of_table(shape: Sequence[int], places: np.ndarray) -> np.ndarray:
    """The words at some row-major places of a table that has an axis for each party: the identity, then its symbols."""
    indices = np.column_stack(np.unravel_index(places, shape))
    return compact(np.where(indices > 0, indices + np.cumsum([0, *np.subtract(shape, 1)[:-1]]), 0))


def _keys(words: np.ndarray) -> np.ndarray:
    """Byte strings, which NumPy compares without their trailing zeros, so the padding does not count."""
    return np.ascontiguousarray(words, dtype=">u4").view(f"S{4 * words.shape[1]}")[:, 0]

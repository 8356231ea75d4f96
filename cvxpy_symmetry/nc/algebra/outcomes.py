"""The letters of mean zero: d - 1 for a measurement with d outcomes.

A letter is sum_a f(a) E_a, for the projectors E_a and a real function f. The functions have mean zero and are
orthonormal, so relabellings act by orthogonal matrices that keep the length of a word, and white noise has the
identity for its moment matrix. With two outcomes the letter is the observable E_0 - E_1.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.rewriting import Rules
from cvxpy_symmetry.tolerances import CANCELLATION


@cache
def functions(d: int) -> np.ndarray:
    """(d, d): the constant, then the letters, on the outcomes. Sines and cosines keep products to two terms."""
    if d == 4:  # in this basis every relabelling is a signed permutation
        return np.kron(functions(2), functions(2))
    angles = 2 * np.pi * (np.outer(np.arange(1, d + 1) // 2, np.arange(d)) % d) / d
    is_sine = (np.arange(d) % 2 == 0) & (np.arange(d) > 0)  # the rows are 1, cos, sin, cos, sin, ...
    waves = np.where(is_sine[:, None], np.sin(angles), np.cos(angles))
    return rounded(waves / np.sqrt(np.mean(waves**2, axis=1, keepdims=True)))


def rounded(values: np.ndarray) -> np.ndarray:
    """Sums of sines of size about 1, rounded where only rounding error parts them from an integer."""
    return np.where(np.abs(values - np.rint(values)) < CANCELLATION, np.rint(values), values)


def rules_of(letters: Sequence[int]) -> Rules:
    """The products of the letters of one measurement."""
    d = len(letters) + 1
    basis, terms = functions(d), [(), *((letter,) for letter in letters)]
    # The product of the letters f and g has the coefficient sum_a f(a) g(a) h(a) / d on the letter h.
    table = rounded((basis[1:, None] * basis[1:]) @ basis.T / d).tolist()
    return {
        (left, right): {word: weight for word, weight in zip(terms, weights, strict=True) if weight}
        for left, row in zip(letters, table, strict=True)
        for right, weights in zip(letters, row, strict=True)
    }


def projectors_in_letters(measurements: Sequence[np.ndarray], width: int) -> sp.csr_array:
    """(outcomes of all measurements, `width`): E_a is the sum over f of f(a) / d times the letter f."""
    blocks = [functions(len(own) + 1).T / (len(own) + 1) for own in measurements]
    columns = np.concatenate([np.zeros(0, dtype=int), *(np.append(0, own) for own in measurements)])
    entries = sp.coo_array(sp.block_diag([sp.eye_array(0), *blocks]))
    matrix = sp.csr_array((entries.data, (entries.row, columns[entries.col])), (entries.shape[0], width))
    matrix.eliminate_zeros()
    return matrix

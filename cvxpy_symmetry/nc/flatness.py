"""Operators and a state from a flat moment matrix, by the construction of Gelfand, Naimark and Segal.

Write the matrix as the inner products of vectors, one for each row u. A letter x is to take the vector of u to that of
x u, wherever that is a sum of rows. The matrix is flat if this determines each letter, and the letters obey the rules.
"""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.numerics.sampling import complex_gaussians
from cvxpy_symmetry.tolerances import FLAT_MATRIX, RANK_GAP

NOT_FLAT = (
    "The moment matrix is not flat, so no operators follow from it. The bound may be attained all the same. A higher "
    "level may be flat, unless the optimal strategies are infinitely many."
)


def attained(rank: int, method: str) -> str:
    """The line of a report."""
    return f"The moment matrix is flat, of rank {rank}, so the bound is attained: see {method}."


@dataclass(frozen=True, eq=False)
class FlatModel:
    """The state, the matrix of the identity and of each letter, and the largest error in their rules and moments."""

    vector: np.ndarray
    letters: np.ndarray
    error: float

    @classmethod
    def of(cls, algebra: OperatorAlgebra, rows: np.ndarray, matrix: np.ndarray, count: int) -> "FlatModel | None":
        """None unless the matrix is flat. Only the first `count` letters are wanted, and the first row is 1."""
        spectrum, basis = (each[..., ::-1] for each in np.linalg.eigh(matrix))
        if spectrum[(rank := _rank(spectrum)) - 1] <= 0:
            return None
        vectors = (basis[:, :rank] * np.sqrt(spectrum[:rank])).conj().T
        letters = [np.eye(rank)]
        for letter in range(1, count):
            products = algebra.table(algebra.letters[np.array([letter])], Sums.of_words(rows))
            known = products.lie_in(rows)
            # The least-squares solution of X sources = images, unless the sources do not span.
            sources, images = vectors[:, known], products[known].on(rows) @ vectors.T
            solution, _, _, sizes = np.linalg.lstsq(sources.T, images)
            if len(sizes) < rank or sizes[-1] ** 2 < RANK_GAP * spectrum[rank - 1]:
                return None
            letters.append(solution.T)
        model = cls(vectors[:, 0], np.array(letters), 0.0)
        missed = np.abs(model.on_vector(rows, model.vector).T - vectors).max() / np.abs(vectors).max()
        error = float(max(missed, model._broken_rules(algebra)))
        return cls(model.vector, model.letters, error) if error <= FLAT_MATRIX else None

    def matrices(self, sums: Sums) -> np.ndarray:
        """(polynomials, side, side)."""
        products = self.letters[sums.words[:, 0]]
        for column in sums.words.T[1:]:
            products = products @ self.letters[column]
        side = len(self.vector)
        return (sums.coefficients @ products.reshape(len(products), side**2)).reshape(len(sums), side, side)

    def on_vector(self, terms: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """(words, side): each word applied to a vector."""
        images = np.tile(vector.astype(complex), (len(terms), 1))
        for column in terms.T[::-1]:
            for letter in np.unique(column[column > 0]):
                images[column == letter] = images[column == letter] @ self.letters[letter].T
        return images

    def _broken_rules(self, algebra: OperatorAlgebra) -> float:
        """On a random unit vector: by how much a product of two letters misses its normal form, or an adjoint its."""
        count, probe = len(self.letters), complex_gaussians(np.random.default_rng(0), self.vector.shape)
        probe /= np.linalg.norm(probe)
        pairs = np.indices((count, count)).reshape(2, -1)
        normal = algebra.multiply(algebra.letters, algebra.letters, *pairs)
        products = self.on_vector(pairs.T, probe) - normal.coefficients @ self.on_vector(normal.words, probe)
        adjoints = self.letters[algebra.adjoint[:count]] - self.letters.conj().swapaxes(1, 2)
        return (
            max(np.linalg.norm(products, axis=1).max(), np.abs(adjoints).max())
            / max(1, np.abs(self.letters).max()) ** 2
        )


def _rank(spectrum: np.ndarray) -> int:
    """The number of descending eigenvalues above the widest gap, if that is wide. Otherwise all of them."""
    floored = spectrum.clip(min=max(RANK_GAP**2 * spectrum[0], -spectrum[-1]))
    ratios = floored[1:] / floored[:-1]
    return int(1 + ratios.argmin()) if ratios.min(initial=1) < 10 * RANK_GAP else len(spectrum)

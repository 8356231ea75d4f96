"""A list of polynomials, as a sparse matrix of coefficients on an array of words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import entry_rows, on_pattern, scaled, selection, touching
from cvxpy_symmetry.tolerances import CANCELLATION, INVARIANCE, SIGNATURE_DIGITS

_BYTES_PER_TERM = 200

Sum = Mapping[tuple[int, ...], complex]  # the coefficient of each word


@dataclass(frozen=True, eq=False)
class Sums:
    """Polynomial k is the sum over w of `coefficients[k, w]` times `words[w]`. The words are distinct."""

    coefficients: sp.csr_array
    words: np.ndarray

    @classmethod
    def of(cls, polynomials: Sequence[Sum]) -> "Sums":
        terms = [word for each in polynomials for word in each]
        width = max([1, *map(len, terms)])
        padded = np.array([word + (0,) * (width - len(word)) for word in terms], dtype=int).reshape(-1, width)
        weights = np.array([weight for each in polynomials for weight in each.values()], dtype=complex)
        owners = np.repeat(np.arange(len(polynomials)), np.array(list(map(len, polynomials)), dtype=int))
        return cls.collected(owners, padded, real_if_exact(weights), len(polynomials))

    @classmethod
    def none(cls) -> "Sums":
        return cls.of([])

    @classmethod
    def of_words(cls, terms: np.ndarray, weights: np.ndarray | None = None) -> "Sums":
        """One polynomial for each word."""
        distinct, numbers = words.distinct(terms)
        return cls(selection(numbers, len(distinct), weights), distinct)

    @classmethod
    def collected(cls, owners: np.ndarray, terms: np.ndarray, weights: np.ndarray, count: int) -> "Sums":
        """`count` polynomials, from the number of its polynomial, the word and the coefficient of each term."""
        distinct, numbers = words.distinct(terms)
        return cls(summed(owners, numbers, weights, (count, len(distinct))), distinct).pruned()

    @classmethod
    def stacked(cls, parts: Sequence["Sums"]) -> "Sums":
        if not parts:
            return cls.of([])
        distinct = words.distinct(words.stacked([part.words for part in parts]))[0]
        return cls(sp.csr_array(sp.vstack([part.on(distinct) for part in parts], format="csr")), distinct)

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    def __getitem__(self, which: np.ndarray) -> "Sums":
        return Sums(self.coefficients[np.flatnonzero(which) if which.dtype == bool else which], self.words).pruned()

    def __sub__(self, other: "Sums") -> "Sums":
        identity = sp.eye_array(len(self))
        return Sums.stacked([self, other]).combined(sp.hstack([identity, -identity], format="csr"))

    @property
    def term_counts(self) -> np.ndarray:
        return np.diff(self.coefficients.indptr)

    @property
    def sizes(self) -> np.ndarray:
        """The largest modulus of a coefficient in each."""
        return maxima(entry_rows(self.coefficients), np.abs(self.coefficients.data), len(self))

    @property
    def lengths(self) -> np.ndarray:
        """The length of the longest word in each."""
        of_words = np.count_nonzero(self.words, axis=1)
        return maxima(entry_rows(self.coefficients), of_words[self.coefficients.indices], len(self))

    @property
    def is_real(self) -> bool:
        return not self.coefficients.data.imag.any()

    @property
    def signatures(self) -> np.ndarray:
        """For each nonzero p, a number that c p shares: the ratio of its values under two random functionals."""
        places = np.arange(self.words.shape[1]) << 32
        hashes = (mix(self.words + places) * (self.words > 0)).sum(axis=1)
        first, second = (self.coefficients @ np.exp(2j * np.pi * (mix(hashes, salt) / 2.0**64)) for salt in (1, 2))
        return np.round(first / second, SIGNATURE_DIGITS)

    def terms(self, number: int) -> dict[tuple[int, ...], complex]:
        """One polynomial, as a dictionary from its words to their coefficients."""
        span = slice(*self.coefficients.indptr[number : number + 2])
        own, weights = self.words[self.coefficients.indices[span]].tolist(), self.coefficients.data[span].tolist()
        return {tuple(filter(None, word)): weight for word, weight in zip(own, weights, strict=True)}

    def nonzero(self) -> "Sums":
        """The polynomials that are not zero."""
        return self[self.term_counts > 0]

    def pruned(self) -> "Sums":
        """The same polynomials, on only the words that occur in them."""
        matrix = self.coefficients
        occurs = np.bincount(matrix.indices, minlength=len(self.words)) > 0
        if occurs.all():
            return self
        entries = matrix.data, (np.cumsum(occurs) - 1)[matrix.indices], matrix.indptr
        return Sums(sp.csr_array(entries, (len(self), np.count_nonzero(occurs))), words.trimmed(self.words[occurs]))

    def scaled(self, factors: np.ndarray) -> "Sums":
        return Sums(scaled(self.coefficients, factors), self.words)

    def conjugated(self) -> "Sums":
        """With conjugate coefficients on the same words."""
        return Sums(on_pattern(self.coefficients, self.coefficients.data.conj()), self.words)

    def combined(self, weights: sp.csr_array) -> "Sums":
        """The linear combinations that the rows of `weights` give."""
        return Sums(complex_product(sp.csr_array(weights), self.coefficients), self.words).pruned()

    def expanded(self, images: sp.csr_array) -> "Sums":
        """With each symbol replaced by the sum that its row of `images` gives, multiplied out but in no normal form.

        Terms are collected after each place, since a table of d^2 words would otherwise pass through d^4.
        """
        if (np.diff(images.indptr) == 1).all():
            return Sums(*words.substitute(self.words, images)).combined(self.coefficients)
        result = self
        for place in range(self.words.shape[1]):
            if place < result.words.shape[1]:
                count = np.diff(images.indptr)[result.words[result.coefficients.indices, place]].sum(dtype=float)
                require_memory(_BYTES_PER_TERM * count, f"Multiplying out {count:,.0f} terms", "Use fewer outcomes.")
                owners, symbols, weights = words.branches(images, result.words[:, place])
                terms = result.words[owners]
                terms[:, place] = symbols
                result = Sums.collected(owners, terms, weights, len(result.words)).combined(result.coefficients)
        return result

    def first_equal(self, others: "Sums") -> np.ndarray:
        """For each polynomial, the first of some others that it equals up to `INVARIANCE`, or -1.

        They are compared by their values when each word is replaced by a random phase.
        """
        both = Sums.stacked([others, self])
        values = both.coefficients @ np.exp(2j * np.pi * np.random.default_rng(0).random(len(both.words)))
        is_equal = np.abs(values[len(others) :, None] - values[: len(others)]) <= INVARIANCE * self.sizes[:, None]
        no_match = np.full(len(self), 0.5)  # wins the argmax only against a row of False
        return np.column_stack([no_match, is_equal]).argmax(axis=1) - 1

    def lie_in(self, among: np.ndarray) -> np.ndarray:
        """For each polynomial, whether all its words are among these."""
        return touching(self.coefficients, words.find(self.words, among) < 0) == 0

    def within(self, among: np.ndarray) -> sp.csr_array:
        """The coefficients, on some distinct words, of those polynomials that have no others."""
        return self[self.lie_in(among)].on(among)

    def on(self, among: np.ndarray) -> sp.csr_array:
        """The coefficients on some distinct words. Other terms are left out."""
        matrix, places = self.coefficients, words.find(self.words, among)
        if (places < 0).any():
            return matrix @ selection(places, len(among))
        return sp.csr_array((matrix.data.copy(), places[matrix.indices], matrix.indptr.copy()), (len(self), len(among)))


def summed(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    """The matrix with these terms. Real and imaginary parts that cancel to rounding error are exact zeros."""
    if (rows[1:] > rows[:-1]).all() and values.all():  # no sum has two terms
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=shape[0])))
        return sp.csr_array(
            (real_if_exact(drop_below(values.copy(), CANCELLATION * np.abs(values))), columns, starts), shape
        )
    matrix = sp.csr_array((values, (rows, columns)), shape)
    moduli = matrix if matrix.nnz == len(values) else sp.csr_array((np.abs(values), (rows, columns)), shape)
    drop_below(matrix, CANCELLATION * np.abs(moduli.data))
    return on_pattern(matrix, real_if_exact(matrix.data))


def complex_product(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """left @ right, with the exact zeros of `summed`."""
    entry, columns, values = words.branches(right, left.indices)
    return summed(entry_rows(left)[entry], columns, left.data[entry] * values, (left.shape[0], right.shape[1]))


def real_if_exact(values: np.ndarray) -> np.ndarray:
    """The values as a real array if every imaginary part is exactly zero, and otherwise as they are."""
    return np.ascontiguousarray(values.real) if np.iscomplexobj(values) and not values.imag.any() else values

"""The multiples of a relation that the moments can express. The mean of each is zero."""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.tolerances import SIGNATURE_DIGITS


def multiples(moments: Moments, relations: Sums, *, two_sided: bool) -> Sums:
    """The products a p, or a p b, of relations p and words a and b, as far as they have a mean.

    The words grow letter by letter, and stop where the product has no mean. Of products that differ only by a factor,
    one is returned.
    """
    if not len(relations):
        return relations
    longest = moments.entry_words.shape[1]
    layer, found, seen = relations, [], np.zeros(0, complex)
    empty = np.zeros((len(layer), 1), dtype=int)
    cofactors = [empty, empty] if two_sided else [empty]  # the words a, and the words b
    for _ in range(2 * longest + 1):
        usable = np.flatnonzero((layer.term_counts > 0) & moments.has(layer))
        signatures, first = np.unique(_signatures(layer[usable]), return_index=True)
        kept = usable[first[~np.isin(signatures, seen)]]
        if not len(kept):
            break
        layer, cofactors, seen = layer[kept], [own[kept] for own in cofactors], np.append(seen, signatures)
        found.append(layer)
        grown = [_grown(moments, layer, cofactors, side) for side in range(len(cofactors))]
        layer = Sums.stacked([sums for sums, _ in grown])
        cofactors = [words.stacked(own) for own in zip(*(each for _, each in grown), strict=True)]
    return Sums.stacked(found)


def _grown(moments: Moments, layer: Sums, cofactors: list[np.ndarray], side: int) -> tuple[Sums, list[np.ndarray]]:
    """The products with one more letter on the left (side 0) or the right, and their words a and b."""
    algebra = moments.algebra

    def times(sums: Sums, member: np.ndarray, letter: np.ndarray) -> Sums:
        if side:
            return algebra.multiply(sums, algebra.letters, member, letter)
        return algebra.multiply(algebra.letters, sums, letter, member)

    member, letter = _letters_to_try(moments, layer)
    longer = times(Sums.of_words(cofactors[side]), member, letter)
    grows = (longer.term_counts == 1) & (longer.lengths > np.count_nonzero(cofactors[side], axis=1)[member])
    member, letter, longer = member[grows], letter[grows], longer[grows]
    new = [own[member] for own in cofactors]
    new[side] = longer.words[longer.coefficients.indices]
    return times(layer, member, letter), new


def _letters_to_try(moments: Moments, layer: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a polynomial and a letter. One that is as long as any moment takes only letters that may shorten it."""
    count, (left, right) = len(moments.algebra.adjoint), moments.algebra.rewriter.pairs.T
    has_rule = sp.csr_array((np.ones(2 * len(left)), (np.append(left, right), np.append(right, left))), (count, count))
    word, place = np.nonzero(layer.words)
    has_letter = sp.csr_array((np.ones(len(word)), (word, layer.words[word, place])), (len(layer.words), count))
    may_shorten = (abs(layer.coefficients) @ has_letter @ has_rule).astype(bool).toarray()
    is_short = layer.lengths < moments.entry_words.shape[1]
    member, letter = np.nonzero((may_shorten | is_short[:, None])[:, 1:])
    return member, letter + 1


def _signatures(sums: Sums) -> np.ndarray:
    """For each polynomial p, a number that c p shares: the ratio of its values under two random functionals."""
    places = np.arange(sums.words.shape[1]) << 32
    hashes = (mix(sums.words + places) * (sums.words > 0)).sum(axis=1)
    first, second = (sums.coefficients @ np.exp(2j * np.pi * (mix(hashes, salt) / 2.0**64)) for salt in (1, 2))
    return np.round(first / second, SIGNATURE_DIGITS)

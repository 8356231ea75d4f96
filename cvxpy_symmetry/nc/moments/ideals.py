"""The multiples of a relation that the moments can express. The mean of each is zero."""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.moments.builder import StateMoments
from cvxpy_symmetry.numerics import words


def multiples(moments: StateMoments, relations: Sums, *, two_sided: bool) -> Sums:
    """The products a p, or a p b, of relations p and words a and b, as far as they have a mean.

    The words grow letter by letter, and stop where the product has no mean. Of products that differ only by a factor,
    one is returned.
    """
    return multiples_with_cofactors(moments, relations, two_sided=two_sided)[0] if len(relations) else relations


def multiples_with_cofactors(
    moments: StateMoments, relations: Sums, *, two_sided: bool
) -> tuple[Sums, np.ndarray, np.ndarray, np.ndarray]:
    """The same, and for each the number of its p and its words a and b. These give it up to a phase."""
    layer, numbers, seen = relations, np.arange(len(relations)), np.zeros(0, complex)
    empty = np.zeros((len(layer), 1), dtype=int)
    cofactors = [empty, empty] if two_sided else [empty]  # the words a, and the words b
    found = [(layer[numbers[:0]], numbers[:0], empty[:0], empty[:0])]
    for _ in range(2 * moments.longest + 1):
        usable = np.flatnonzero((layer.term_counts > 0) & moments.has(layer))
        signatures, first = np.unique(layer[usable].signatures, return_index=True)
        kept = usable[first[~np.isin(signatures, seen)]]
        if not len(kept):
            break
        layer, numbers, seen = layer[kept], numbers[kept], np.append(seen, signatures)
        cofactors = [own[kept] for own in cofactors]
        found.append((layer, numbers, cofactors[0], cofactors[1] if two_sided else empty[numbers]))
        products, parents, longer = zip(
            *(_grown(moments, layer, cofactors, k) for k in range(len(cofactors))), strict=True
        )
        layer, numbers = Sums.stacked(products), numbers[np.concatenate(parents)]
        cofactors = list(map(words.stacked, zip(*longer, strict=True)))
    layers, origins, left, right = zip(*found, strict=True)
    return Sums.stacked(layers), np.concatenate(origins), words.stacked(left), words.stacked(right)


def _grown(
    moments: StateMoments, layer: Sums, cofactors: list[np.ndarray], side: int
) -> tuple[Sums, np.ndarray, list[np.ndarray]]:
    """The products with one more letter on the left (side 0) or the right, their parents, and their words a and b."""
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
    return times(layer, member, letter), member, new


def _letters_to_try(moments: StateMoments, layer: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a polynomial and a letter. One that is as long as any moment takes only letters that may shorten it."""
    count, (left, right) = len(moments.algebra.adjoint), moments.algebra.rewriter.pairs.T
    has_rule = sp.csr_array((np.ones(2 * len(left)), (np.append(left, right), np.append(right, left))), (count, count))
    word, place = np.nonzero(layer.words)
    has_letter = sp.csr_array((np.ones(len(word)), (word, layer.words[word, place])), (len(layer.words), count))
    may_shorten = (abs(layer.coefficients) @ has_letter @ has_rule).astype(bool).toarray()
    is_short = layer.lengths < moments.longest
    member, letter = np.nonzero((may_shorten | is_short[:, None])[:, 1:])
    return member, letter + 1

"""The relations p = 0 that can rewrite a pair of letters join the algebra's rules. The others become equalities."""

from dataclasses import replace

import numpy as np

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sum, Sums, real_if_exact
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.tolerances import ROUNDING

_Rules = dict[tuple[int, int], Sum]


def with_relations(algebra: OperatorAlgebra, relations: Sums) -> OperatorAlgebra:
    """The algebra with those of the relations, and of their adjoints, that can rewrite a pair of letters.

    These say a b = q b a for a phase q, or a b = 0, or they shorten a pair in one free operator.
    """
    both = Sums.stacked([relations, algebra.adjoints(relations)])
    swaps, rules = _swaps_and_rules(algebra, both)
    _spread(swaps, rules)
    # With a swap, a rule a b = b a + ... would never end. It stays an equality.
    rules = {(a, b): terms for (a, b), terms in rules.items() if not (swaps[a, b] and (b, a) in terms)}
    for (a, b), replacement in list(rules.items()):
        if swaps[a, b]:  # a pair is rewritten in either order, and swapped no more
            rules.setdefault((b, a), {word: weight * swaps[b, a] for word, weight in replacement.items()})
            swaps[a, b] = swaps[b, a] = 0
    return replace(algebra, commutation=Commutation(real_if_exact(drop_below(swaps))), rules=rules)


def overlaps(algebra: OperatorAlgebra) -> Sums:
    """The nonzero (a b) c - a (b c) in which a rule applies. By Bergman's diamond lemma, these are what rules miss."""
    letters, (left, right) = algebra.letters, algebra.rewriter.pairs.T
    party = algebra.commutation.party
    rule, other = np.nonzero(party[left, None] == party)
    a, b, c = np.hstack([[left[rule], right[rule], other], [other, left[rule], right[rule]]])
    each = np.arange(len(a))
    first = algebra.multiply(algebra.multiply(letters, letters, a, b), letters, each, c)
    difference = first - algebra.multiply(letters, algebra.multiply(letters, letters, b, c), a, each)
    return difference.nonzero()


def adjoint_defects(algebra: OperatorAlgebra) -> Sums:
    """The nonzero (a b)† - b† a†. A rule such as x x = i has one, since its adjoint is another rule for that pair."""
    letters = algebra.letters
    a, b = np.hstack([algebra.rewriter.pairs.T, np.nonzero(algebra.commutation.inner_swaps)])
    adjoints = algebra.normal(algebra.adjoints(algebra.multiply(letters, letters, a, b)))
    difference = adjoints - algebra.multiply(letters, letters, algebra.adjoint[b], algebra.adjoint[a])
    return difference.nonzero()


def _swaps_and_rules(algebra: OperatorAlgebra, relations: Sums) -> tuple[np.ndarray, _Rules]:
    """The algebra's swaps and rules, with those that come from solving each relation for its last pair of letters."""
    swaps, rules = algebra.commutation.swaps.astype(complex), dict(algebra.rules)
    has_rules = {letter for pair in rules for letter in pair}
    for terms in map(relations.terms, range(len(relations))):
        # Rewriting a matrix unit would take it out of the rows |0><i| u, whose products must span all units.
        has_matrices = any(not algebra.degree[letter] for word in terms for letter in word)
        if max(map(len, terms), default=0) != 2 or has_matrices:
            continue
        a, b = max(word for word in terms if len(word) == 2)
        right_side = {word: -weight / terms[a, b] for word, weight in terms.items() if word != (a, b)}
        is_swap = list(right_side) == [(b, a)] and abs(abs(right_side[b, a]) - 1) <= ROUNDING
        if is_swap:
            if not swaps[a, b]:
                swaps[a, b], swaps[b, a] = right_side[b, a], np.conj(right_side[b, a])
        elif not right_side or (a not in has_rules and _is_in_one_operator(algebra, (a, b), right_side)):
            rules.setdefault((a, b), right_side)
    return swaps, rules


def _is_in_one_operator(algebra: OperatorAlgebra, pair: tuple[int, int], replacement: Sum) -> bool:
    """Whether a rule has only one operator and its adjoint, as x x = x, x† x = 1 and x x† = 1 - x† x do."""
    own = {pair[0], int(algebra.adjoint[pair[0]])}
    has_no_others = all(own.issuperset(word) for word in (pair, *replacement))
    shortens_or_reverses = all(len(word) < 2 or word == pair[::-1] for word in replacement)
    return has_no_others and shortens_or_reverses


def _spread(swaps: np.ndarray, rules: _Rules) -> None:
    """Add implied swaps in place: what swaps with a and b swaps with a letter a b, and with the inverse of a."""
    single = {pair: next(iter(terms)) for pair, terms in rules.items() if len(terms) == 1}
    is_growing = True
    while is_growing:
        is_growing = False
        for (a, b), word in single.items():
            if len(word) == 1:
                letter, phases = word[0], swaps[a] * swaps[b]
            elif not word and (b, a) in single and rules[a, b] == rules[b, a]:
                letter, phases = b, swaps[a].conj()
            else:
                continue
            new = np.flatnonzero((swaps[letter] == 0) & (phases != 0) & (np.arange(len(swaps)) != letter))
            swaps[letter, new], swaps[new, letter] = phases[new], phases[new].conj()
            is_growing |= bool(len(new))

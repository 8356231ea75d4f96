"""NPA relaxations in projectors, in the many ways that people write them. Nothing here uses the package."""

import itertools
import math

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scripts import _adjoint, _normal


class Npa:
    """A moment matrix. A letter is (party, setting, outcome), and a polynomial a dictionary from words to numbers.

    Args:
        outcomes: For each party, the number of outcomes of each setting.
        level: The greatest length of a word, or the parties of each kind of word, as in "A B AB".
        style: "lmi", or "equalities" for a matrix variable with ties.
        last: What becomes of each measurement's last projector. It is "omitted"; or has rows, and is "substituted" in
            their entries, or "tied" by equalities.
        seed: Shuffles the rows.
        free: The number of free operators, which commute with the projectors.
    """

    def __init__(self, outcomes, level, style="lmi", last="omitted", seed=None, hermitian=False, free=0, mass=1):
        self.outcomes, self.last, self.hermitian = dict(zip("ABC", outcomes, strict=False)), last, hermitian
        letters = {
            party: [(party, x, a) for x, d in enumerate(own) for a in range(d - (last == "omitted"))]
            for party, own in self.outcomes.items()
        } | {"Z": [("Z", k, dagger) for k in range(free) for dagger in range(2)]}
        if isinstance(level, int):
            level = [kind for n in range(level) for kind in itertools.combinations_with_replacement(letters, n + 1)]
        kinds = level.split() if isinstance(level, str) else level
        products = (_normal(word) for kind in ["", *kinds] for word in itertools.product(*map(letters.get, kind)))
        self.words = [word for word in dict.fromkeys(products) if word is not None]
        if seed is not None:
            self.words = [self.words[k] for k in np.random.default_rng(seed).permutation(len(self.words))]
        self.numbers = {}
        entries = [{_adjoint(u) + v: 1} for u in self.words for v in self.words]
        for entry in entries:
            for word in self._expanded(entry):
                self.numbers.setdefault(min(word, _normal(_adjoint(word))), len(self.numbers))
        self.y, n = cp.Variable((1 + hermitian) * len(self.numbers)), len(self.words)
        matrix = cp.reshape(self.means(entries), (n, n), order="C")
        self.constraints = [] if mass is None else [self.mean({(): 1}) == mass]
        if style == "equalities":
            variable = cp.Variable((n, n), **{"hermitian" if hermitian else "symmetric": True})
            self.constraints.append(variable == matrix)
            matrix = variable
        self.positivity = matrix >> 0
        self.constraints.append(self.positivity)
        if last == "tied":
            self.constraints.append(self.means(list(self._completeness())) == 0)

    def means(self, polynomials):
        terms = []
        for row, polynomial in enumerate(polynomials):
            for word, weight in self._expanded(polynomial).items():
                adjoint = _normal(_adjoint(word))
                terms.append((weight, row, column := self.numbers[min(word, adjoint)]))
                if self.hermitian and word != adjoint:
                    terms.append((weight * (1j if word < adjoint else -1j), row, len(self.numbers) + column))
        values, *places = zip(*terms, strict=True)
        return sp.csr_array((np.array(values) * 1.0, places), (len(polynomials), self.y.size)) @ self.y

    def mean(self, polynomial):
        mean = self.means([polynomial])[0]
        return cp.real(mean) if self.hermitian else mean

    def localising(self, polynomial, words):
        entries = [times({_adjoint(u): 1}, polynomial, {v: 1}) for u in words for v in words]
        return cp.reshape(self.means(entries), (len(words),) * 2, order="C") >> 0

    def bell_value(self, table):
        """Of a table of the coefficients of the probabilities, by outcomes and then by settings."""
        count = len(self.outcomes)
        terms = {event(at[:count], at[count:]): table[at] for at in zip(*np.nonzero(table), strict=True)}
        return self.mean(terms)

    def events(self, *, with_last):
        """The words with at most one letter of each party; or, `with_last`, exactly one, of any outcome."""
        own = [
            [((party, x, a),) for x, d in enumerate(sizes) for a in range(d - 1 + with_last)] + [()] * (not with_last)
            for party, sizes in self.outcomes.items()
        ]
        return [sum(parts, ()) for parts in itertools.product(*own)]

    def _expanded(self, polynomial):
        result = {}
        for word, weight in polynomial.items():
            for factors in itertools.product(*map(self._letter, word)):
                if (normal := _normal(sum((part for part, _ in factors), ()))) is not None:
                    result[normal] = result.get(normal, 0) + weight * math.prod(sign for _, sign in factors)
        return {word: weight for word, weight in result.items() if weight}

    def _letter(self, letter):
        party, x, a = letter
        if party == "Z" or self.last == "tied" or a < self.outcomes[party][x] - 1:
            return [((letter,), 1)]
        return [((), 1), *((((party, x, other),), -1) for other in range(a))]

    def _completeness(self):
        for word in self.numbers:
            for place, (party, x, a) in enumerate(word):
                if party != "Z" and a == 0:
                    before, after = word[:place], word[place + 1 :]
                    outcomes = range(self.outcomes[party][x])
                    yield {(*before, (party, x, other), *after): 1 for other in outcomes} | {before + after: -1}


def event(outcomes, settings):
    return tuple(zip("ABC", map(int, settings), map(int, outcomes), strict=False))


def times(*polynomials):
    result = {}
    for terms in itertools.product(*(polynomial.items() for polynomial in polynomials)):
        word = sum((word for word, _ in terms), ())
        result[word] = result.get(word, 0) + math.prod(weight for _, weight in terms)
    return result

"""A slow and obvious builder of NPA relaxations, which shares no code with the package.

A letter is a tuple (party, name, label), a word is a tuple of letters, and a polynomial is a dictionary from words to
numbers. Every rule is a linear equality between complex moments, and is eliminated by solving it for its largest word.
"""

import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg

ONE = {(): 1}


def add(*polynomials):
    total = {}
    for polynomial in polynomials:
        for word, c in polynomial.items():
            total[word] = total.get(word, 0) + c
    return {word: c for word, c in total.items() if abs(c) > 1e-12}


def scale(c, polynomial):
    return {word: c * value for word, value in polynomial.items()}


def times(*polynomials):
    product = ONE
    for polynomial in polynomials:
        product = add(*({u + v: a * b} for u, a in product.items() for v, b in polynomial.items()))
    return product


@dataclass(frozen=True)
class Family:
    """`size` is the list of outcomes, the count, or the dimension of a matrix party."""

    kind: str
    name: str
    size: object
    party: str
    order: int | None = None

    def labels(self):
        if self.kind == "measurements":
            return [(x, a) for x, count in enumerate(self.size) for a in range(count)]
        if self.kind == "matrix":  # the matrix units
            return list(itertools.product(range(self.size), repeat=2))
        # The second number is the axis of a Pauli operator, or 1 for an adjoint.
        each = {"paulis": 3, "unitaries": 2, "free": 2, "fermions": 2, "bosons": 2}.get(self.kind, 1)
        return list(itertools.product(range(self.size), range(each)))

    def letter(self, *label):
        return (self.party, self.name, label)

    def letters(self):
        return [self.letter(*label) for label in self.labels()]

    def adjoint(self, i, j):
        if self.kind == "matrix":
            return self.letter(j, i)
        return self.letter(i, 1 - j if self.kind in ("unitaries", "free", "fermions", "bosons") else j)

    def rules(self):
        """Polynomials that are zero."""
        for a, b in itertools.product(self.letters(), repeat=2):
            (i, j), (k, m) = a[2], b[2]
            product = None
            if self.kind == "measurements" and i == k:
                product = {(a,): 1} if j == m else {}
            elif self.kind == "matrix":
                product = {(self.letter(i, m),): 1} if j == k else {}
            elif self.kind == "projectors" and a == b:
                product = {(a,): 1}
            elif (self.kind in ("observables", "paulis") and a == b) or (
                self.kind == "unitaries" and i == k and j != m
            ):
                product = ONE
            elif self.kind == "paulis" and i == k:
                product = {(self.letter(i, 3 - j - m),): 1j if (m - j) % 3 == 1 else -1j}
            elif self.kind == "fermions":
                product = add({(b, a): -1}, ONE if i == k and j != m else {})
            elif self.kind == "bosons" and i == k:
                product = add({(b, a): 1}, scale(m - j, ONE))
            elif self.kind in ("variables", "paulis", "bosons"):
                product = {(b, a): 1}
            if product is not None:
                yield add({(a, b): 1}, scale(-1, product))
        if self.kind == "measurements":
            for x, count in enumerate(self.size):
                yield add({(): -1}, *({(self.letter(x, a),): 1} for a in range(count)))
        if self.kind == "matrix":
            yield add({(): -1}, *({(self.letter(i, i),): 1} for i in range(self.size)))
        if self.order:
            for i, k in itertools.product(range(self.size), range(self.order + 1)):
                yield add({(self.letter(i, 0),) * k: 1}, {(self.letter(i, 1),) * (self.order - k): -1})


class Words:
    """The words of some families, modulo the rules of these families."""

    def __init__(self, families):
        self.families = {family.name: family for family in families}
        self.letters = [letter for family in families for letter in family.letters()]
        self.unknown = [letter for letter in self.letters if self.kind(letter) != "matrix"]
        self.dimensions = [family for family in families if family.kind == "matrix"]
        rules = [rule for family in families for rule in family.rules()]
        for a, b in itertools.combinations(self.letters, 2):
            if a[1] != b[1] and self.kind(a) == self.kind(b) == "fermions":
                rules.append({(a, b): 1, (b, a): 1})
            elif a[0] != b[0]:
                rules.append({(a, b): 1, (b, a): -1})
        self.solved, self.known = {}, {}
        for rule in filter(None, rules):
            largest = max(rule, key=self.rank)
            self.solved[largest] = {word: -c / rule[largest] for word, c in rule.items() if word != largest}

    def kind(self, letter):
        return self.families[letter[1]].kind

    def length(self, word):
        return sum(self.kind(letter) != "matrix" for letter in word)

    def degree(self, polynomial):
        return max(map(self.length, polynomial), default=0)

    def rank(self, word):
        return self.length(word), len(word), word

    def adjoint(self, polynomial):
        return {
            tuple(self.families[name].adjoint(*label) for _, name, label in reversed(word)): np.conj(c)
            for word, c in polynomial.items()
        }

    def reduce(self, polynomial):
        return add(*(scale(c, self.reduce_word(word)) for word, c in polynomial.items()))

    def reduce_word(self, word):
        if word not in self.known:
            self.known[word] = {word: 1}
            for start, stop in itertools.combinations(range(len(word) + 1), 2):
                if word[start:stop] in self.solved:
                    replaced = times({word[:start]: 1}, self.solved[word[start:stop]], {word[stop:]: 1})
                    self.known[word] = self.reduce(replaced)
                    break
        return self.known[word]

    def up_to(self, length):
        """A basis of the words without matrices."""
        found = last = [()] if length >= 0 else []
        for _ in range(length):
            longer = [(*word, letter) for word in last for letter in self.unknown]
            last = [word for word in longer if self.reduce_word(word) == {word: 1}]
            found = found + last
        return found

    def units(self):
        return list(itertools.product(*(family.letters() for family in self.dimensions)))

    def rows(self, words, weight=ONE):
        """Each word stands for a row for each |0><j|, or for each |i><j| of a party on which the weight acts."""
        acted_on = {name for word in self.reduce(weight) for _, name, _ in word}
        units = [own.letters() if own.name in acted_on else own.letters()[: own.size] for own in self.dimensions]
        return [unit + word for word in words for unit in itertools.product(*units)]


class Equalities:
    """Gaussian elimination on dictionaries."""

    def __init__(self, words):
        self.words, self.solved = words, {}

    def reduce(self, polynomial):
        polynomial = self.words.reduce(polynomial)
        while pivots := [word for word in polynomial if word in self.solved]:
            word = max(pivots, key=self.words.rank)
            polynomial = add(polynomial, scale(-polynomial[word], self.solved[word]))
        return {word: c for word, c in polynomial.items() if abs(c) > 1e-9}

    def impose(self, polynomial):
        for equality in (polynomial, self.words.adjoint(polynomial)):
            if equality := self.reduce(equality):
                largest = max(equality, key=self.words.rank)
                self.solved[largest] = scale(1 / equality[largest], equality)


class NaiveState:
    """The moments of one state, with equalities up to the degree of its matrix.

    With `further`, the equalities go so many degrees higher, and each positive operator is localised on every word of
    the level, with new moments. No relaxation of that level can be tighter.
    """

    def __init__(self, words, level, normalised=True, tracial=False, zeros=(), kills=(), positives=(), further=0):
        self.words, self.equalities = words, Equalities(words)
        degree, units = 2 * max(map(len, level)) + further, words.units()
        for p in zeros:
            room = words.up_to(degree - words.degree(words.reduce(p)))
            for u, v in itertools.product(room, repeat=2):
                if len(u + v) <= len(room[-1]):
                    for left, right in itertools.product(units, repeat=2):
                        self.equalities.impose(times({left + u: 1}, p, {right + v: 1}))
        for p in kills:
            for u, unit in itertools.product(words.up_to(degree - words.degree(words.reduce(p))), units):
                self.equalities.impose(times({unit + u: 1}, p))
        if tracial:
            for letter in words.letters:
                for u, unit in itertools.product(words.up_to(degree - words.length((letter,))), units):
                    self.equalities.impose(add({(letter, *unit, *u): 1}, {(*unit, *u, letter): -1}))

        entries = self.entries(ONE, level)
        whole = [entries, *(self.entries(p, level) for p in positives if further)]
        occurring = dict.fromkeys(word for each in whole for row in each for entry in row for word in entry)
        self.moments = {word: k for k, word in enumerate({(): None} | occurring)}
        tables = list(map(self.table, whole))
        self.span = scipy.linalg.orth(np.vstack([each.reshape(len(each) ** 2, -1) for each in tables]).T, 1e-9)
        # The moments are complex unknowns, and the real combinations that keep the matrix Hermitian are the variables.
        both = np.hstack([self.span.conj(), 1j * self.span.conj()])
        matrices = [each @ both for each in tables]
        defect = np.vstack([(each - each.transpose(1, 0, 2).conj()).reshape(len(each) ** 2, -1) for each in matrices])
        weights, vectors = np.linalg.eigh((defect.conj().T @ defect).real)
        self.basis = both @ vectors[:, weights < 1e-10]
        self.basis = np.hstack([self.basis, np.zeros((len(both), 1))])  # CVXPY has no empty variable
        self.variable = cp.Variable(self.basis.shape[1])
        self.constraints = [*self.semidefinite(tables[0]), *([self(ONE) == 1] if normalised else [])]
        for p in positives:
            for length in range(max(map(len, level)), -1, -1):
                entries = self.entries(p, [word for word in level if len(word) <= length])
                if all(self.has(entry) for row in entries for entry in row):
                    self.constraints += self.semidefinite(self.table(entries))
                    break
            else:
                raise LookupError("The level lacks a moment.")

    def entries(self, p, level):
        rows = self.words.rows(level, p)
        return [[self.equalities.reduce(times(self.words.adjoint({u: 1}), p, {v: 1})) for v in rows] for u in rows]

    def vector(self, reduced):
        vector = np.zeros(len(self.moments), complex)
        for word, c in reduced.items():
            vector[self.moments[word]] = c
        return vector

    def has(self, reduced):
        if not reduced.keys() <= self.moments.keys():
            return False
        vector = self.vector(reduced)
        return np.allclose(self.span @ (self.span.conj().T @ vector), vector, atol=1e-9)

    def table(self, entries):
        return np.array([[self.vector(entry) for entry in row] for row in entries])

    def semidefinite(self, table):
        """Without the kernel that all the matrices share, so that a solver is accurate."""
        matrices = table @ self.basis
        columns, sizes, _ = np.linalg.svd(matrices.reshape(len(table), -1), full_matrices=False)
        kept = columns[:, sizes > 1e-9]
        if kept.shape[1] == 0:
            return []
        if kept.shape[1] < len(table):
            matrices = np.einsum("ia,ijk,jb->abk", kept.conj(), matrices, kept, optimize=True)
        top, bottom = np.hstack([matrices.real, -matrices.imag]), np.hstack([matrices.imag, matrices.real])
        real = np.vstack([top, bottom])
        real[np.abs(real) < 1e-13] = 0
        return [cp.reshape(real.reshape(len(real) ** 2, -1) @ self.variable, real.shape[:2], order="C") >> 0]

    def __call__(self, polynomial):
        reduced = self.equalities.reduce(polynomial)
        if not self.has(reduced):
            raise LookupError("The level lacks a moment.")
        return (self.vector(reduced) @ self.basis).real @ self.variable


def solved(problem):
    """By plain CVXPY."""
    try:
        return problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return problem.solve(solver="SCS", eps=1e-8)

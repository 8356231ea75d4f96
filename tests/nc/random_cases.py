"""Seeded random problems in operators, each with an explicit strategy that obeys its constraints."""

import itertools
import math
import os
from dataclasses import replace

import cvxpy as cp
import numpy as np
from nc.explicit import Matrices, Operators
from nc.naive import ONE, Family, NaiveState, Words, add, scale, times

from cvxpy_symmetry import nc

LONG = os.environ.get("CVXPY_SYMMETRY_LONG") == "1"
KINDS = [
    *["measurements"] * 4,
    *["observables", "unitaries"] * 2,
    *["projectors", "free", "hermitian", "variables", "paulis", "fermions", "bosons"],
]
UNBOUNDED = ("free", "hermitian", "variables", "bosons")
MOST_ROWS = 15


def choice(rng, options):
    return options[rng.integers(len(options))]


def random_families(rng):
    families = []
    for name in "ABC"[: choice(rng, [1, 2, 2, 2, 3])]:
        kind = choice(rng, KINDS)
        size = int(rng.integers(1, 4 if kind in ("observables", "projectors", "variables") else 3))
        if kind == "measurements":
            size = tuple(choice(rng, [1, 2, 2, 2, 3, 3, 4, 5]) for _ in range(size))
            size = choice(rng, [size, size[:1] * len(size)])
        family = Family(kind, name, size, name, choice(rng, [None, None, 2, 3, 4, 5]) if kind == "unitaries" else None)
        if families and rng.random() < 0.4:
            family = replace(families[-1], name=name, party=name)
        own_space = ("variables", "paulis", "fermions", "bosons")
        if family.kind == "fermions":
            family = replace(family, party="fermions")
        elif families and family.kind not in own_space and families[-1].kind not in own_space and rng.random() < 0.2:
            family = replace(family, party=families[-1].party)
        families.append(family)
    for name in "RS"[: choice(rng, [0, 0, 0, 0, 0, 0, 1, 1, 2])]:
        families.append(Family("matrix", name, choice(rng, [2, 2, 2, 3]), name))
    return families


def random_substitution(families, rng):
    """An image for each letter, which keeps the rules of the families, and whether numbers are conjugated."""
    conjugates, images = rng.random() < 0.3, {}
    targets = {family.name: family for family in families}
    for f, g in itertools.pairwise(families):
        alike = (f.kind, f.size, f.order) == (g.kind, g.size, g.order)
        alone = all(h.party not in (f.party, g.party) for h in families if h not in (f, g))
        if alike and alone and targets[f.name] is f and rng.random() < 0.6:
            targets[f.name], targets[g.name] = g, f
    for family in families:
        kind, target = family.kind, targets[family.name]
        count = len(family.size) if kind == "measurements" else family.size
        order = rng.permutation(count).tolist()
        if kind == "measurements" and len(set(family.size)) > 1:
            order = range(count)
        for i, k in enumerate(order):
            sign = choice(rng, [1, -1])
            if kind == "measurements":
                row = [{(target.letter(k, b),): 1} for b in rng.permutation(family.size[i]).tolist()]
            elif kind == "matrix":
                row = [{(target.letter(k, b),): 1} for b in order]
            elif kind == "projectors":
                row = [add({(target.letter(k, 0),): sign}, {(): (1 - sign) / 2})]
            elif kind == "paulis":
                axes, signs = rng.permutation(3).tolist(), rng.choice([1, -1], 3)
                signs[0] *= round(np.linalg.det(np.eye(3)[axes] * signs)) * (-1 if conjugates else 1)
                row = [{(target.letter(k, axis),): s} for axis, s in zip(axes, signs, strict=True)]
            elif kind in ("unitaries", "free", "fermions", "bosons"):
                period = family.order or choice(rng, [1, 2, 2, 3, 4])
                phase = np.exp(2j * np.pi * rng.integers(period) / period)
                phase = complex(round(phase.real, 15), round(phase.imag, 15))
                j = int(kind != "bosons" and rng.random() < 0.25)
                row = [{(target.letter(k, j),): phase}, {(target.letter(k, 1 - j),): np.conj(phase)}]
            else:
                row = [{(target.letter(k, 0),): sign}]
            images |= {family.letter(i, j): image for j, image in enumerate(row)}
    return images, conjugates


class RandomCase:
    """A form is a list with one polynomial for each state, and stands for the sum of their means."""

    def __init__(self, seed, most_rows=MOST_ROWS):
        self.rng = rng = np.random.default_rng(seed)
        while not self._draw_level(most_rows):
            pass
        self.matrices = Matrices(self.families, rng, 2 if len(self.families) > 2 else 3)
        self.operators = Operators(self.families)
        self.bosons = any(family.kind == "bosons" for family in self.families)
        self.complex = rng.random() < 0.4
        self.count = choice(rng, [1, 1, 1, 2, 2, 3] if len(self.words.rows(self.level)) < 9 else [1])
        self.normalised = rng.random() < (0.85 if self.count == 1 else 0.4)
        self.tracial = not self.bosons and rng.random() < 0.15
        self.symmetric = rng.random() < 0.6
        self.images, self.conjugates = random_substitution(self.families, rng)
        self.shift = int(rng.integers(self.count))
        self.error = choice(rng, [0, 0, 0, 0, 1e-3, 1e-7]) if self.symmetric else 0

        self.zeros = self._zeros() if rng.random() < 0.3 else []
        self.kills, self.never = [[] for _ in range(self.count)], []
        self.densities = [self._density(k) / (1 if self.normalised else self.count) for k in range(self.count)]
        self.positives = self._positives() if not self.bosons and rng.random() < 0.3 else []
        self.objective = self._form()
        self.objective[0] = add(self.objective[0], scale(self.error, self._polynomial()))
        self.extra = choice(rng, [None, None, "bound", "equal", "orbit", "norm", "variable", "parameter", "matrix"])
        self.forms = self._orbit([self._polynomial() for _ in range(self.count)])[:6]
        if self.extra in ("bound", "equal", "parameter"):
            self.forms = [self._form()]
        self.trace = [add(*(self._square(word) for word in self.level))] * self.count

    def _draw_level(self, most_rows):
        rng = self.rng
        self.families = random_families(rng)
        self.words = words = Words(self.families)
        self.base = choice(rng, [1, 1, 2, 2, 2, 3])
        self.level, self.strings, self.monomials = words.up_to(self.base), [], []
        names = sorted({name for word in words.up_to(1) for _, name, _ in word})
        style = choice(rng, ["integer", "integer", "string", "polynomial"])
        if style == "string" and names:
            self.strings = ["".join(choice(rng, names) for _ in range(min(self.base + 1, 3)))]
            self.level += itertools.product(*(words.families[name].letters() for name in self.strings[0]))
        if style == "polynomial":
            longer = [word for word in words.up_to(min(self.base + 1, 3)) if len(word) > self.base]
            self.monomials = [choice(rng, longer) for _ in range(2)] if longer else []
            self.level += self.monomials
        self.level = list(dict.fromkeys(word for typed in self.level for word in words.reduce_word(typed)))
        bosons = sum(family.size for family in self.families if family.kind == "bosons")
        return len(self.level) > 2 and len(words.rows(self.level)) <= most_rows and bosons <= 2

    def _square(self, word):
        return times(self.words.adjoint({word: 1}), {word: 1})

    def _hermitian(self, p):
        return add(p, self.words.adjoint(p))

    def _polynomial(self, degree=None, terms=4):
        rng, words = self.rng, self.words
        degree = degree or 2 * self.base
        letters = [[choice(rng, words.unknown) for _ in range(rng.integers(1, degree + 1))] for _ in range(terms)]
        numbers = [1, -1, 2, 0.5, -0.7, *([1j, -1j, 0.5 + 1j] if self.complex else [])]
        return add(*({(*choice(rng, words.units()), *word): choice(rng, numbers)} for word in letters))

    def _image(self, p):
        terms = (scale(np.conj(c) if self.conjugates else c, times(*map(self.images.get, w))) for w, c in p.items())
        return add(*terms)

    def _orbit(self, form):
        orbit = [form]
        while self.symmetric:
            image = [self._image(p) for p in orbit[-1][self.shift :] + orbit[-1][: self.shift]]
            if not any(add(p, scale(-1, q)) for p, q in zip(image, form, strict=True)):
                break
            orbit.append(image)
        return orbit

    def _form(self):
        orbit = self._orbit([self._polynomial() for _ in range(self.count)])
        return [scale(1 / len(orbit), add(*parts)) for parts in zip(*orbit, strict=True)]

    def _zeros(self):
        """Changes the strategy so that a further rule holds."""
        rng, of = self.rng, self.matrices.of
        open_kinds = ("observables", "projectors", "hermitian", "free", "unitaries", "variables")
        family = choice(rng, self.families)
        if family.kind not in open_kinds:
            return []
        a, b, dagger = family.letter(0, 0), family.letter(family.size - 1, 0), family.adjoint(0, 0)
        if family.kind in ("hermitian", "variables") and (a == b or rng.random() < 0.5):
            values, vectors = np.linalg.eigh(of[a])
            power, rounded = choice(rng, [(2, values > 0), (3, np.round(values))][: self.base])
            of[a] = vectors * rounded @ vectors.conj().T
            return [{(a,) * power: 1, (a,): -1}]
        if family.kind == "free" and (a == b or rng.random() < 0.5):
            of[a] = of[dagger] = of[a] + of[dagger]
            return [{(a, dagger): 1, (dagger, a): -1}]
        if family.kind == "projectors" and a != b and rng.random() < 0.5:
            of[b] = self.matrices.identity - of[a]
            return [choice(rng, [{(a, b): 1}, {(a,): 1, (b,): 1, (): -1}])]
        of[b], of[family.adjoint(*b[2])] = of[a], of[dagger]
        return [] if a == b else [choice(rng, [{(a, b): 1, (b, a): -1}] * 3 + [{(a,): 1, (b,): -1}])]

    def _density(self, state):
        """Also draws what annihilates the state."""
        rng, matrices = self.rng, self.matrices
        size = len(matrices.identity)
        if self.tracial:
            return matrices.identity / size
        vectors = (rng.normal(size=(size, size, 2)) @ [1, 1j]) * matrices.low[:, None]
        sharp = [letter for letter in self.words.unknown if self.words.kind(letter) in ("measurements", "projectors")]
        style = rng.random()
        if style < 0.15 and not self.bosons:
            p = self._hermitian(self._polynomial(degree=1, terms=2))
            values, basis = np.linalg.eigh(matrices(p))
            vectors = basis[:, np.abs(values - values[size // 2]) < 1e-9]
            self.kills[state].append(add(p, {(): -values[size // 2]}))
        elif style < 0.3 and sharp:
            p = {tuple({letter[0]: letter for letter in (choice(rng, sharp), choice(rng, sharp))}.values()): 1}
            if np.abs(allowed := vectors - matrices(p) @ vectors).max() > 1e-6:
                vectors = allowed
                self.never.append((state, p))
        return vectors @ vectors.conj().T / np.linalg.norm(vectors) ** 2

    def _positives(self):
        p = self._hermitian(self._polynomial(degree=choice(self.rng, [1, 2]), terms=2))
        orbit = [form[0] for form in self._orbit([p] * self.count)][:4]
        largest = max(np.linalg.eigvalsh(self.matrices(q))[-1] for q in orbit)
        return [add({(): math.ceil(largest * 8 + 0.5) / 8}, scale(-1, q)) for q in orbit]

    def add_relations(self):
        """The orbit of a random relation. The strategy does not obey it, and perhaps none does."""
        rng, words = self.rng, self.words
        a, b, c = ({(choice(rng, words.unknown),): 1} for _ in range(3))
        if words.dimensions and rng.random() < 0.3:
            a = {choice(rng, words.units())[:1]: 1}
        sides = [times(b, a)] * 4 + [{}, {}, ONE, a, c, words.adjoint(a), add(ONE, scale(-1, times(b, a)))]
        factor = choice(rng, [1, 1, 1, 1, -1, -1, 1j, 0.5])
        p = add(choice(rng, [times(a, b)] * 5 + [add(a, b)]), scale(-factor, choice(rng, sides)))
        orbit = [form[0] for form in self._orbit([p] * self.count)] if p else []
        self.extra = None if self.extra in ("equal", "norm") else self.extra
        if rng.random() < 0.6:
            self.zeros = self.zeros + orbit
        else:
            self.kills = [own + orbit for own in self.kills]

    def mean(self, state, p):
        """In the strategy."""
        return np.sum(self.densities[state].T * self.matrices(p)).real

    def _statement(self, mean):
        """The objective and the constraints of CVXPY, and the objective of the strategy."""

        def total(form):
            return sum(mean(k, p) for k, p in enumerate(form))

        def known(form):
            return sum(self.mean(k, p) for k, p in enumerate(form))

        objective, reached, constraints = total(self.objective), known(self.objective), []
        if not self.normalised:
            constraints.append(total([ONE] * self.count) == 1)
        if any(family.kind in UNBOUNDED for family in self.families):
            orbit = self._orbit(self.trace) if not self.strings and not self.monomials else [self.trace]
            bound = [scale(1 / len(orbit), add(*parts)) for parts in zip(*orbit, strict=True)]
            constraints.append(total(bound) <= math.ceil(known(bound) + 1))
        means, values = [total(form) for form in self.forms], np.array([known(form) for form in self.forms])
        if self.extra == "bound":
            constraints.append(means[0] >= values[0] - 0.05)
        elif self.extra == "equal":
            constraints.append(means[0] == round(values[0], 13))
        elif self.extra == "orbit":
            constraints += [each <= values.max() + 0.05 for each in means]
        elif self.extra == "norm":
            constraints.append(cp.norm(cp.hstack(means)) <= np.linalg.norm(values) + 0.05)
        elif self.extra == "variable":
            each = cp.Variable(len(means))
            constraints.append(each >= cp.hstack(means))
            objective, reached = objective + cp.max(each), reached + values.max()
        elif self.extra == "parameter":
            weight, least = cp.Parameter(value=0.3), cp.Parameter(value=values[0] - 0.05)
            constraints.append(means[0] >= least)
            objective, reached = objective + weight * means[0], reached + 0.3 * values[0]
        elif self.extra == "matrix":
            square = cp.Variable((2, 2), PSD=True)
            constraints += [square[0, 1] == sum(means), square[0, 0] == 1]
            objective, reached = objective + square[1, 1], reached + values.sum() ** 2
        return cp.Minimize(objective), constraints, reached

    def reached(self):
        return self._statement(lambda k, p: cp.Constant(self.mean(k, p)))[2]

    def naive(self, further=0):
        states = []
        for k, kills in enumerate(self.kills):
            kills = kills + [p for state, p in self.never if state == k]
            options = self.normalised, self.tracial, self.zeros, kills, self.positives, further
            states.append(NaiveState(self.words, self.level, *options))
        objective, constraints, _ = self._statement(lambda k, p: states[k](p))
        return cp.Problem(objective, constraints + [each for state in states for each in state.constraints])

    def relax(self, symmetry="auto"):
        operators = self.operators
        self.states = states = [nc.State(self.normalised, self.tracial) for _ in range(self.count)]

        def mean(state, p):
            return states[state](operators(p))

        objective, constraints, _ = self._statement(mean)
        constraints += [nc.zero(operators(p)) for p in self.zeros] + [nc.positive(operators(p)) for p in self.positives]
        constraints += [
            psi.annihilates(operators(p)) for psi, kills in zip(states, self.kills, strict=True) for p in kills
        ]
        constraints += [mean(state, p) == 0 for state, p in self.never]
        # The level names every letter, also those that the problem happens to lack.
        letters = [operators.of[letter] for letter in self.words.unknown]
        level = ["+".join([str(self.base), *self.strings]), *letters, *(operators({w: 1}) for w in self.monomials)]
        return nc.relax(objective, constraints, level=level, symmetry=symmetry)

"""The groups that are found, those that are given, and their descriptions."""

import itertools
import math
import re

import cvxpy as cp
import numpy as np
import pytest
from nc.explicit import X, Z
from nc.naive import ONE, add, scale, times
from nc.problems import chsh, heisenberg, two_parties
from nc.random_cases import LONG, RandomCase

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell, nc
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of
from cvxpy_symmetry.nc.symmetry.description import Describer


def order(relaxation):
    found = re.search(r"a group of order ([\d,]+)", repr(relaxation))
    return int(found[1].replace(",", "")) if found else 1


def bell_operator(inequality, parties):
    table, count = inequality.to_probabilities(), len(parties)
    events = ((index, zip(parties, index[count:], index[:count], strict=True)) for index in np.argwhere(table).tolist())
    return sum(table[tuple(index)] * math.prod(party[x][a] for party, x, a in event) for index, event in events)


def by_hand(name, outcomes):
    """Measurements from Hermitian operators and their rules."""
    letters = iter(nc.operators(name, sum(outcomes) - len(outcomes), hermitian=True))
    own = [[next(letters) for _ in range(count - 1)] for count in outcomes]
    rules = [nc.zero(p * q - (p if p is q else 0)) for each in own for p in each for q in each]
    return [[*each, 1 - sum(each)] for each in own], rules


@pytest.mark.parametrize(
    ("inequality", "level"),
    [
        (bell.chsh(), 2),
        (bell.i3322(), 2),
        (bell.cglmp(3), "1+AB"),
        (bell.cglmp(4), 1),
        (bell.cglmp(5), 1),
        (bell.mermin(3), 2),
    ],
)
def test_bell_inequalities_have_the_group_and_the_blocks_of_bell(inequality, level):
    outcomes = dict(zip("ABC", inequality.scenario.outcomes, strict=False))
    typed = [by_hand(name, own) for name, own in outcomes.items()]
    built_in = [(nc.measurements(name, own), []) for name, own in outcomes.items()]
    sizes, expected = [], inequality.quantum_bound(level)
    for parties, rules in (zip(*each, strict=True) for each in (built_in, typed)):
        objective = cp.Maximize(nc.State()(bell_operator(inequality, parties)))
        words = [level] + [1] * isinstance(level, str)
        relaxation = nc.relax(objective, itertools.chain(*rules), level=words, closure=False)
        assert order(relaxation) == inequality.symmetries().order
        assert relaxation.solve() == pytest.approx(expected, abs=1e-6)
        sizes.append(relaxation.block_sizes)
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    ("hamiltonian", "expected"),
    [
        (lambda s: heisenberg(s), 10 * 48),  # the dihedral group, the rotations of a cube and time reversal
        (lambda s: heisenberg(s) + sum(z for _, _, z in s), 10 * 8),
        (lambda s: heisenberg(s) + 1e-9 * s[0][2], 2 * 8),
        (lambda s: sum(s[i][2] * s[i - 1][2] + s[i][0] for i in range(5)), 10 * 4),
    ],
)
def test_orders_for_rings_of_spins(hamiltonian, expected):
    assert order(nc.relax(cp.Minimize(nc.State()(hamiltonian(nc.paulis(5)))), level=1)) == expected


def test_orders_with_rules_states_and_variables():
    x, psi = nc.observables("X", 5), nc.State()
    objective = cp.Minimize(psi(sum(x[i] * x[i - 1] for i in range(5))))
    rules = [nc.zero(x[i] * x[i - 1] - x[i - 1] * x[i]) for i in range(5)]
    assert [order(nc.relax(objective, rules[:count], level=2)) for count in (5, 1)] == [20, 4]
    y = nc.variables("y", 4)
    objective = cp.Minimize(psi(sum(each**4 for each in y)))
    assert order(nc.relax(objective, level=2)) == 384
    assert order(nc.relax(objective, [nc.positive(each) for each in y], level=2)) == 24
    assert order(nc.relax(objective, [psi.annihilates(y[0] - y[1])], level=2)) == 4 * 8
    for states, expected in ([psi, nc.State()], 2), ([psi, nc.State(tracial=True)], 1):
        assert order(nc.relax(cp.Minimize(sum(each(y[0] ** 2 + y[0]) for each in states)), level=1)) == 48 * expected


def test_phases_split_the_matrix_by_charge():
    c, (u,), psi = nc.fermions(2), nc.unitaries("U", 1), nc.State()
    relaxation = nc.relax(cp.Minimize(psi(c[0].H * c[1] + 0.3 * c[0].H * c[0])), level=1, closure=False)
    assert "multiply c0, c1 by z, for any phase z" in repr(relaxation) and max(relaxation.block_sizes) == 2
    assert relaxation.solve() == pytest.approx(0.15 - math.hypot(0.15, 0.5), abs=1e-6)
    relaxation = nc.relax(cp.Minimize(psi((1 + 2j) * u**3)), level=2, closure=False)
    assert "for z^3 = 1" in repr(relaxation) and max(relaxation.block_sizes) <= 2
    assert relaxation.solve() == pytest.approx(-math.sqrt(5), abs=1e-6)


@pytest.mark.parametrize("outcomes", [2, 3])
@pytest.mark.parametrize("kind", ["one word", "one party", "a projector alone", "a long word"])
def test_levels_that_break_the_symmetry(kind, outcomes):
    (A, B), inequality = two_parties([outcomes] * 2), bell.cglmp(outcomes)
    further = {"one word": A[0][0] * B[1][0], "one party": "AA", "a projector alone": A[0][0] * A[1][0]}
    level = [1, further.get(kind, A[0][0] * A[1][0] * B[0][0])]
    relaxation = nc.relax(cp.Maximize(nc.State()(bell_operator(inequality, [A, B]))), level=level)
    assert order(relaxation) < inequality.symmetries().order
    assert relaxation.solve() == pytest.approx(relaxation.problem.solve(solver="CLARABEL"), abs=1e-6)


def test_the_closure_takes_what_a_referee_has():
    (A, B), psi = two_parties(), nc.State()
    win = sum(
        nc.matrix(np.eye(2) + (-1) ** a * basis, "R") * A[x][a] * B[x][a]
        for x, basis in enumerate([X, Z])
        for a in (0, 1)
    )
    with_closure, without = (nc.relax(cp.Maximize(psi(win) / 4), level=1, closure=each) for each in (True, False))
    assert max(with_closure.block_sizes) < max(without.block_sizes)
    assert [with_closure.solve(), without.solve()] == pytest.approx([math.cos(math.pi / 8) ** 2] * 2, abs=1e-6)


def given_symmetries():
    (A, B), psi, sites, c = two_parties(), nc.State(), nc.paulis(3), nc.fermions(2)
    swap = {p: q for x in (0, 1) for p, q in [(A[x][0], B[x][0]), (B[x][0], A[x][0])]}
    yield "parties", psi(-chsh(A, B)), [swap]
    yield "one dictionary", psi(-chsh(A, B)), swap
    yield "outcomes", psi(-chsh(A, B)), [{each[0]: each[1] for each in A + B}, swap]
    (T,) = nc.measurements("T", [3])
    yield "three outcomes", cp.sum_squares(psi(T)), [{T[a]: T[a - 1] for a in range(3)}]
    for name, angle in ("a fifth of a turn", 0.4 * math.pi), ("any angle", 1):
        cos, sin = math.cos(angle), math.sin(angle)
        turn = {p: q for x, y, _ in sites for p, q in [(x, cos * x + sin * y), (y, cos * y - sin * x)]}
        yield name, psi(heisenberg(sites)), [turn]
    yield "time reversal", psi(heisenberg(sites)), [{p: -p for site in sites for p in site}]
    yield "phase", psi(c[0].H * c[1]), [{mode: 1j * mode for mode in c}]
    yield "phase, complex", psi(1j * c[0].H * c[1]), [{mode: np.exp(2j * np.pi / 3) * mode for mode in c}]
    yield "modes", psi(c[0].H * c[0] + c[1].H * c[1]), [{c[0]: (c[0] + c[1]) / 2**0.5, c[1]: (c[0] - c[1]) / 2**0.5}]
    (u,) = nc.unitaries("U", 1, order=6)
    yield "order", psi(u**3), [{u: np.exp(2j * np.pi / 3) * u}, {u: u.H}]
    x, y = nc.variables("x", 2)
    yield "not orthogonal", psi((x * x + x * y + y * y - 1) ** 2), [{x: y, y: -x - y}]
    yield "with a shift", psi((x - 1) ** 4 - (x - 1) ** 2), [{x: 2 - x}]
    phi = nc.State()
    yield "states", psi(A[0][0] * B[0][0]) + phi(A[0][1] * B[0][0]), [{psi: phi, phi: psi, A[0][0]: A[0][1]}]
    r, s, a = nc.matrix(X, "R"), nc.matrix(Z, "R"), nc.observables("a", 2)
    yield "signs of matrices", psi(r * a[0] + s * a[1]), [{r: -r, r * s: s * r, a[0]: -a[0]}]


GIVEN = {name: rest for name, *rest in given_symmetries()}


@pytest.mark.parametrize("name", GIVEN)
def test_a_given_symmetry(name):
    objective, symmetry = GIVEN[name]
    relaxation, plain = (nc.relax(cp.Minimize(objective), level=2, symmetry=each) for each in (symmetry, None))
    assert relaxation.solve() == pytest.approx(plain.solve(), abs=1e-6)
    assert relaxation.reduced.problem.variables()[0].size < plain.reduced.problem.variables()[0].size
    assert "as given" in repr(relaxation) and "none used" in repr(plain)


def test_wrong_symmetries_are_refused():
    (A, B), psi, phi, ((x, y, z),) = two_parties(), nc.State(), nc.State(), nc.paulis(1)
    objective = cp.Maximize(psi(chsh(A, B) + x))
    for symmetry, message in [
        ({A[0][0]: A[0][1]}, "objective"),
        ({A[0][0]: A[1][0]}, "cannot be undone"),
        ({A[0][0]: B[0][0], B[0][0]: A[0][0]}, "does not keep the rules"),
        ({x: 2 * x}, "does not keep the rules"),
        ({x: 1j * x}, "Hermitian"),
        ({A[0][0]: A[0][1], A[0][1]: A[0][1]}, "sum to 1"),
        ({A[0][0]: A[0][0] * B[0][0]}, "no products"),
        ({y: z, z: -y, x: 0}, "cannot be undone"),
        ({psi: phi, phi: psi}, "states"),
        ({psi: x}, "states"),
    ]:
        with pytest.raises(cs.SymmetryError, match=message):
            nc.relax(objective, level=1, symmetry=[symmetry]).solve()
    flip = {each[0]: each[1] for each in A + B}
    with pytest.raises(cs.SymmetryError, match="level"):
        nc.relax(objective, level=[1, A[0][0] * A[1][0] * B[0][0]], symmetry=[flip]).solve()
    for constraint in psi(A[0][0]) <= 0.3, nc.positive(A[0][0] - A[1][0] / 2), psi.annihilates(A[0][0]):
        with pytest.raises(cs.SymmetryError):
            nc.relax(objective, [constraint], level=1, symmetry=[flip]).solve()


def test_a_rotation_of_known_matrices_is_left_to_the_closure():
    r, s, (a, b) = nc.matrix(X, "R"), nc.matrix(Z, "R"), nc.observables("a", 2)
    symmetry = {r: s, s: r, r * s: s * r, a: b, b: a}
    with pytest.raises(cs.SymmetryError, match="closure=True"):
        nc.relax(cp.Minimize(nc.State()(r * a + s * b)), level=1, symmetry=symmetry).solve()


class Reader:
    """Does to the letters of a random problem what a description says."""

    def __init__(self, case):
        self.units = {}
        for family in sorted(case.families, key=lambda each: each.name):
            count = len(family.size) if family.kind == "measurements" else family.size
            for i in range(count if family.kind != "matrix" else 0):
                if family.kind != "measurements" or family.size[i] > 1:
                    is_numbered = count > 1 or family.kind in ("measurements", "paulis")
                    self.units[family.name + str(i) * is_numbered] = family, i

    def letters(self, name):
        family, i = self.units[name]
        return [letter for letter in family.letters() if letter[2][0] == i]

    def substitution(self, step):
        step = step.replace("reverse time", "send X, Y, Z to -X, -Y, -Z on every site")
        step = step.replace(
            "every site", ", ".join(name for name in self.units if self.units[name][0].kind == "paulis")
        )
        if " with " in step:
            pairs = (pair.split(" with ") for pair in step.removeprefix("swap ").split(", ") if pair != "...")
            return {a: image for one, two in pairs for a, image in self.substitution(f"swap {one} and {two}").items()}
        if found := re.fullmatch(r"(?:swap|cycle) (parties )?(.*)", step):
            names = re.split(" and | -> ", found[2])
            groups = [
                [unit for unit in self.units if self.units[unit][0].party == name] if found[1] else [name]
                for name in names
            ]
            moves = zip(itertools.chain(*groups), itertools.chain(*groups[1:], groups[0]), strict=True)
            return {
                a: {(b,): 1} for old, new in moves for a, b in zip(self.letters(old), self.letters(new), strict=False)
            } | {
                self.letters(old)[1]: {(self.letters(new)[0],): 1}
                for old, new in zip(itertools.chain(*groups), itertools.chain(*groups[1:], groups[0]), strict=True)
                if len(self.letters(old)) > len(self.letters(new))
            }
        names = [name for name in re.findall(r"\b[ABC]\d*\b", step) if name in self.units]
        return {
            a: image for name in names for a, image in zip(self.letters(name), self.images(step, name), strict=True)
        }

    def images(self, step, name):
        own = [{(letter,): 1} for letter in self.letters(name)]
        if step.startswith("flip the outcomes"):
            return [add(ONE, scale(-1, each)) for each in own]
        if step.startswith("negate"):
            return [scale(-1, each) for each in own]
        if step.startswith("replace"):
            return [scale(-1 if "minus" in step else 1, each) for each in own[::-1]]
        if found := re.match(r"send X, Y, Z to (\S+), (\S+), (\S+) on", step):
            return [scale(-1 if "-" in axis else 1, own["XYZ".index(axis[-1])]) for axis in found.groups()]
        if found := re.search(r"to (?:a \+ (\d+)|(\d+) - a) mod (\d+)", step):
            return [own[(a + int(found[1]) if found[1] else int(found[2]) - a) % len(own)] for a in range(len(own))]
        places = list(map(int, re.search(r"\[(.*)\]", step)[1].split(",")))
        return [own[a] for a in places] + own[len(places) :]


@pytest.mark.parametrize("seed", range(4000, 4200 if LONG else 4026))
def test_the_description_is_true_of_the_generator(seed):
    case = RandomCase(seed)
    case.zeros = []  # these may turn several operators into one measurement
    relaxation = case.relax()
    presentation, group, reader = relaxation._model.presentation, relaxation._new_group(), Reader(case)
    lines = Describer(relaxation._frame, presentation.letters).lines(group.found)

    def sums(polynomials):
        return presentation.sums([terms_of(case.operators(p), "") for p in polynomials])

    for line, generator in zip(lines, group.generators, strict=True):
        images, states = [{(letter,): 1} for letter in case.words.unknown], np.arange(case.count)
        before = sums(images)
        for step in line.removesuffix(", ...").split(", then "):
            if "states" in step:
                cycle = list(map(int, re.findall(r"\d+", step)))
                states[cycle] = np.roll(cycle, -1)
            elif step != "conjugate the coefficients":
                new = reader.substitution(step)
                images = [
                    add(*(scale(c, times(*(new.get(a, {(a,): 1}) for a in word))) for word, c in p.items()))
                    for p in images
                ]
        assert generator.is_antilinear == line.startswith(("conjugate", "reverse time"))
        if "..." not in line:
            assert (generator(presentation.algebra, before) - sums(images)).sizes.max() < 1e-9, line
            assert list(states) == list(generator.states), line


def test_contradictory_relations_are_infeasible_without_a_warning():
    (a, b), psi = nc.bosons(2), nc.State()
    both = [psi.annihilates(sign * a.H * b.H - 1j) for sign in (1, -1)]
    assert nc.relax(cp.Minimize(psi(a.H * a + b.H * b)), both, level=2).solve() == math.inf


def test_a_false_symmetry_is_not_used_and_gets_a_warning(monkeypatch):
    (A, B), psi = two_parties(), nc.State()
    group = nc.relax(cp.Maximize(psi(chsh(A, B))), level="1+AB")._new_group()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B) + A[0][0] - A[0][1])), level="1+AB")
    monkeypatch.setattr(relaxation, "_new_group", lambda: group)
    with pytest.warns(UserWarning, match="did not pass the proof"):
        assert relaxation.solve() == pytest.approx(math.sqrt(10), abs=1e-6)


@pytest.mark.parametrize(("flux", "order"), [(1 / 4, 8), (1 / 3, 8)])
def test_letters_with_a_complex_swap(flux, order):
    """Harper's Hamiltonian has the symmetries of the square, whose reflections conjugate."""
    (U, V), psi = nc.unitaries("U", 2), nc.State()
    problem = cp.Maximize(psi(U + U.H + V + V.H)), [nc.zero(U * V - np.exp(2j * np.pi * flux) * V * U)]
    relaxation = nc.relax(*problem, level=2)
    assert f"a group of order {order}" in str(relaxation)
    assert relaxation.solve() == pytest.approx(nc.relax(*problem, level=2, symmetry=None).solve(), abs=1e-6)

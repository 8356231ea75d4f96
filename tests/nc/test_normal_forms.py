"""Products, adjoints and rules, against explicit matrices and known counts of words."""

import functools
import itertools
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from nc.explicit import Matrices, Operators, X, Y, Z, evaluator, kron, largest_violation, on_site, with_spectrum
from nc.naive import Family, NaiveState, Words, add, scale, solved, times
from nc.random_cases import LONG, choice, random_families

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of
from cvxpy_symmetry.nc.presentation import Presentation

RNG, I2 = np.random.default_rng(0), np.eye(2)
OMEGA = np.exp(2j * np.pi / 3)
SHIFT, CLOCK, LOWER = np.roll(np.eye(3), 1, axis=0), np.diag(OMEGA ** np.arange(3)), (X + 1j * Y) / 2
P, Q, R = (with_spectrum(np.array([1, 0, 0]), RNG) for _ in range(3))
U = with_spectrum(np.exp(1j * RNG.random(3)), RNG)
PENTAGON = [np.array([math.cos(a), math.sin(a), math.cos(math.pi / 5) ** 0.5]) for a in np.arange(5) * 0.8 * math.pi]

# The kind of the operators a, b, c, ..., their matrices, and their rules. A capital letter is an adjoint.
RULES = {
    "partial commutation": ("observables", [kron([X, I2]), kron([I2, X]), kron([(X + Z) / 2**0.5, I2])], "ab-ba bc-cb"),
    "anticommutation": ("observables", [kron([X, I2]), kron([Z, X]), kron([Z, Z])], "ab+ba bc+cb ac+ca"),
    "both": ("observables", [kron([X, I2]), kron([Z, X]), kron([I2, X])], "ab+ba bc-cb"),
    "Weyl": ("unitaries", [CLOCK, SHIFT], "ab-wba"),
    "Weyl of order 3": ("order 3", [CLOCK, SHIFT], "ab-wba"),
    "commuting unitaries": ("unitaries", [U, U @ U], "ab-ba"),
    "Weyl by hand": ("free", [CLOCK, SHIFT], "aA-1 Aa-1 bB-1 Bb-1 ab-wba"),
    "orthogonality graph": ("projectors", [np.outer(v, v) / (v @ v) for v in PENTAGON], "ab bc cd de ea"),
    "orthogonal and commuting": (
        "projectors",
        [kron([P, I2]), kron([np.eye(3) - P, I2]), kron([np.eye(3), I2 + X]) / 2],
        "ab ac-ca",
    ),
    "idempotence": ("hermitian", [P, Q], "aa-a bb-b"),
    "idempotent and not Hermitian": ("free", [np.array([[1, 0.5], [0, 0]])], "aa-a"),
    "isometry": ("free", [U, P], "Aa-1"),
    "partial isometry": ("free", [U @ P], "aAa-a"),
    "nilpotent": ("free", [LOWER], "aa"),
    "CAR": ("free", [kron([LOWER, I2]), kron([Z, LOWER])], "aa bb aA+Aa-1 bB+Bb-1 ab+ba aB+Ba"),
    "normal": ("free", [U / 2, P], "aA-Aa"),
    "normal and CAR": ("free", [U / 2**0.5], "aA-Aa aA+Aa-1"),
    "cube": ("hermitian", [with_spectrum(np.array([1, 0, -1]), RNG), Q], "aaa-a"),
    "product": ("hermitian", [kron([Z, I2]) / 2, kron([I2, Z]), kron([Z, Z]) / 2], "ab-c"),
    "product of unitaries": ("unitaries", [U, SHIFT, U @ SHIFT], "ab-c"),
    "Pauli by hand": ("observables", [X, Y, Z], "ab-ic"),
    "linear": ("projectors", [P, np.eye(3) - P, R], "a+b-1"),
    "equal": ("observables", [X, X, Z], "a-b"),
    "absorbing": ("projectors", [P, P + (np.eye(3) - P), Q], "ab-a"),
    "anticommuting projectors": ("projectors", [P, np.eye(3) - P], "ab+ba"),
    "square of another": ("hermitian", [P / 2, P / 4], "aa-b"),
}


def parse(rule, family):
    """Also i for the imaginary unit, and w for a third root of unity."""
    numbers, terms = {"i": 1j, "w": OMEGA, "1": 1, "-": -1}, []
    for term in filter(None, rule.replace("-", "+-").split("+")):
        letters = [("abcde".index(each.lower()), int(each.isupper())) for each in term if each not in numbers]
        terms.append(
            {tuple(family.letter(*each) for each in letters): math.prod(numbers.get(each, 1) for each in term)}
        )
    return add(*terms)


def with_rules(name):
    kind, matrices, rules = RULES[name]
    family = Family("unitaries", "A", 2, "A", 3) if kind == "order 3" else Family(kind, "A", len(matrices), "A")
    operators = Operators([family])
    pairs = [(operators.of[family.letter(i, 0)], matrix) for i, matrix in enumerate(matrices)]
    return family, operators, pairs, [parse(rule, family) for rule in rules.split()]


def random_polynomial(pairs, rng, length=3):
    """With its matrix."""
    pairs = pairs + [(p.H, matrix.conj().T) for p, matrix in pairs]
    polynomial, total = 0, 0
    for _ in range(3):
        factors, c = [choice(rng, pairs) for _ in range(rng.integers(1, length + 1))], complex(*rng.normal(size=2))
        polynomial = polynomial + c * math.prod(p for p, _ in factors)
        total = total + c * functools.reduce(np.matmul, [matrix for _, matrix in factors])
    return polynomial, total


def check_arithmetic(pairs, zeros, rng):
    typed, zeros = ([terms_of(p, "") for p in own] for own in ([p for p, _ in pairs], zeros))
    presentation = Presentation(typed, zeros, StatedLevel(1))
    algebra, evaluate = presentation.algebra, evaluator(presentation, pairs)
    for _ in range(3):
        (p, first), (q, second) = random_polynomial(pairs, rng), random_polynomial(pairs, rng)
        left, right, *by_user = (presentation.sums([terms_of(each, "")]) for each in (p, q, p * q, p.H))
        for product in (by_user[0], algebra.table(left, right)):
            np.testing.assert_allclose(evaluate(product)[0], first @ second, atol=1e-9)
        for adjoint in (by_user[1], algebra.adjoints(left)):
            np.testing.assert_allclose(evaluate(adjoint)[0], first.conj().T, atol=1e-9)
        if not zeros:  # the normal form is then unique
            assert (by_user[0] - algebra.table(left, right)).sizes[0] < 1e-9


@pytest.mark.parametrize("seed", range(100 if LONG else 12))
def test_arithmetic_of_the_families(seed):
    rng = np.random.default_rng(seed)
    families = [*(each for each in random_families(rng)[:3] if each.kind != "bosons"), Family("free", "F", 1, "F")]
    operators, matrices = Operators(families), Matrices(families, rng, 2)
    check_arithmetic([(operators.of[letter], matrices.of[letter]) for letter in operators.of], [], rng)


@pytest.mark.parametrize("name", RULES)
def test_arithmetic_under_rules(name):
    _, operators, pairs, rules = with_rules(name)
    check_arithmetic(pairs, list(map(operators, rules)), np.random.default_rng(0))


@pytest.mark.parametrize("tracial", [False, True])
@pytest.mark.parametrize("name", RULES)
def test_rules_cut_off_no_strategy(name, tracial):
    _, operators, pairs, rules = with_rules(name)
    psi, side = nc.State(tracial=tracial), len(pairs[0][1])
    objective = cp.Minimize(psi(random_polynomial(pairs, np.random.default_rng(0), 2)[0]))
    relaxation = nc.relax(objective, [nc.zero(operators(rule)) for rule in rules], level=2)
    density = np.eye(side) / side if tracial else with_spectrum(np.eye(side)[0], np.random.default_rng(0))
    assert largest_violation(relaxation, pairs, [density]) < 1e-9


@pytest.mark.parametrize("seed", range(4 if LONG else 1))
@pytest.mark.parametrize("name", RULES)
def test_rules_give_at_least_the_naive_equalities(name, seed):
    family, operators, _, rules = with_rules(name)
    words, rng, psi = Words([family]), np.random.default_rng(seed), nc.State(tracial=seed == 3)
    level = 1 if len(words.up_to(2)) > (30 if LONG else 13) else 2
    rows = words.up_to(level)
    terms = [times(words.adjoint({choice(rng, rows): 1}), {choice(rng, rows): 1}) for _ in range(6)]
    objective = add(*(scale(choice(rng, [1, -1, 1j][: 2 + seed % 2]), term) for term in terms))
    trace = add(*(times(words.adjoint({word: 1}), {word: 1}) for word in rows))
    zeros = [nc.zero(operators(rule)) for rule in rules]
    value = nc.relax(cp.Minimize(psi(operators(objective))), [psi(operators(trace)) <= 40, *zeros], level=level).solve()

    def naive(further):
        state = NaiveState(words, rows, tracial=psi.tracial, zeros=rules, further=further)
        return solved(cp.Problem(cp.Minimize(state(objective)), [state(trace) <= 40, *state.constraints]))

    least = naive(0)
    assert least - 1e-4 <= value <= (least if value < least + 1e-4 else naive(2)) + 1e-4


def test_bosons_and_their_rule_by_hand():
    (a, b), lowering = nc.bosons(2), np.diag(np.sqrt(np.arange(1, 8)), 1)
    assert a * a.H - a.H * a == 1 and a * b.H == b.H * a
    assert a**3 * a.H**3 == a.H**3 * a**3 + 9 * a.H**2 * a**2 + 18 * a.H * a + 6
    (x,), (a,), psi = nc.operators("x", 1), nc.bosons(1), nc.State()
    for z, rules in (a, []), (x, [nc.zero(x * x.H - x.H * x - 1)]):
        relaxation = nc.relax(cp.Minimize(psi(z * z.H + 0.3 * (z * z + z.H * z.H))), rules, level=2)
        assert len(relaxation.words) == 6
        assert relaxation.solve() == pytest.approx(0.5 + math.sqrt(0.25 - 0.09), abs=1e-6)
    relaxation = nc.relax(cp.Minimize(psi(1j * x)), rules, level=2)
    assert largest_violation(relaxation, [(x, lowering)], [np.pad(with_spectrum(np.eye(3)[0], RNG), (0, 5))]) < 1e-9


def test_position_and_momentum():
    (x, p), psi = nc.operators("X", 2, hermitian=True), nc.State()
    relaxation = nc.relax(cp.Minimize(psi(x * x + p * p)), [nc.zero(x * p - p * x - 1j)], level=2)
    assert len(relaxation.words) == 6
    assert relaxation.solve() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "rules"),
    [
        ("observables", "ab-ba ab+ba"),
        ("observables", "ab"),
        ("observables", "a"),
        ("hermitian", "1"),
        ("hermitian", "aa-1 aa-a aa"),
        ("hermitian", "aa+1"),
        ("hermitian", "aa-i"),
        ("free", "aA-Aa aA-Aa-1"),
        ("free", "aA-Aa-1 aA-Aa"),
        ("free", "Aa-1 Aa"),
        ("free", "aa AA-1"),
        ("unitaries", "ab-wba ab-ba"),
        ("unitaries", "aa"),
        ("projectors", "a-1 b-1 ab"),
    ],
)
@pytest.mark.parametrize("symmetry", ["auto", None])
def test_contradictory_rules_are_infeasible(kind, rules, symmetry):
    family, psi = Family(kind, "A", 1 + ("b" in rules), "A"), nc.State()
    operators = Operators([family])
    zeros = [nc.zero(operators(parse(rule, family))) for rule in rules.split()]
    relaxation = nc.relax(cp.Minimize(psi(operators(parse("a", family)))), zeros, level=2, symmetry=symmetry)
    assert relaxation.solve() == math.inf and relaxation.status == "infeasible"


@pytest.mark.parametrize(
    ("make", "level", "count"),
    [
        (lambda: nc.measurements("A", [2] * 3) + nc.measurements("B", [2] * 3), 3, 88),
        (lambda: nc.measurements("A", [2] * 3) + nc.measurements("B", [2] * 3), "1+AB", 16),
        (lambda: nc.measurements("A", [3] * 2) + nc.measurements("B", [3] * 2), "AB", 25),
        (lambda: nc.observables("A", 2) + nc.observables("B", 2), "B + A*B", 7),
        (lambda: nc.measurements("A", [1, 5]), 3, 5),
        (lambda: nc.observables("A", 3), 3, 1 + 3 + 6 + 12),
        (lambda: nc.observables("A", 1) + nc.observables("B", 1, party="A"), 3, 7),
        (lambda: nc.unitaries("U", 2), 2, 1 + 4 + 12),
        (lambda: nc.unitaries("U", 1, order=7), 2, 5),
        (lambda: nc.unitaries("U", 1, order=4), 10**9, 4),
        (lambda: nc.operators("Z", 2), 2, 21),
        (lambda: nc.variables("x", 3), 4, math.comb(7, 3)),
        (lambda: nc.paulis(4), 2, 1 + 12 + 6 * 9),
        (lambda: nc.paulis(3), "1+XX", 13),
        (lambda: nc.fermions(1) + nc.fermions(1, "d"), 4, 16),
        (lambda: nc.bosons(2), 3, math.comb(7, 3)),
        (lambda: [*nc.observables("A", 2), nc.matrix(SHIFT, "R"), nc.matrix(Y, "S")], 1, 18),
    ],
)
def test_counts_of_words(make, level, count):
    operators = [p for each in make() for p in (each if isinstance(each, list | tuple) else [each])]
    objective = cp.Minimize(cp.sum(nc.State()([p * q for p in operators for q in operators[-1:]])))
    assert len(nc.relax(objective, level=level).words) == count


def test_long_pauli_strings():
    sites, psi = nc.paulis(20), nc.State()
    xs, ys, zs = (math.prod(site[axis] for site in sites) for axis in range(3))
    assert xs * ys == zs and xs * xs == 1
    tilted = math.prod(site[2] for site in sites[1:])
    relaxation = nc.relax(cp.Maximize(psi(xs + tilted)), level=[xs, tilted])
    assert relaxation.solve() == pytest.approx(math.sqrt(2), abs=1e-6)
    assert nc.relax(cp.Minimize(psi(xs + ys + zs)), level=[1, xs, ys, zs]).solve() == pytest.approx(-1, abs=1e-6)


def test_high_powers():
    (u,), (v,), (x,), psi = nc.unitaries("U", 1), nc.unitaries("V", 1, order=7), nc.variables("x", 1), nc.State()
    assert u**300 * u.H**299 == u and v**100 == v * v
    assert nc.relax(cp.Minimize(psi(u**40 - u**80 / 8)), level=[u**40, u**80]).solve() == pytest.approx(
        -9 / 8, abs=1e-6
    )
    assert nc.relax(cp.Minimize(psi(v)), level=3).solve() == pytest.approx(math.cos(6 * math.pi / 7), abs=1e-6)
    assert nc.relax(cp.Minimize(psi(x**12 - 6 * x**2)), level=6).solve() == pytest.approx(-5, abs=1e-5)


def test_fermions_of_two_families_against_jordan_and_wigner():
    modes, psi, rng = [*nc.fermions(1, "d"), *nc.fermions(1)], nc.State(), np.random.default_rng(1)
    p, matrix = random_polynomial([(c, on_site(LOWER, k, 2, Z)) for k, c in enumerate(modes)], rng, 4)
    lowest = np.linalg.eigvalsh(matrix + matrix.conj().T)[0]
    assert nc.relax(cp.Minimize(psi(p + p.H)), level=4).solve() == pytest.approx(lowest, abs=1e-6)


def test_numbers_and_arrays():
    a, b = nc.observables("A", 2)
    assert (a / 3 + Fraction(2, 3) * a) == a and 1 - a == -(a - 1) and (a + b) ** 0 == 1 and +a != b
    assert np.float32(2) * a == a * np.int64(2) == 2 * a and 0.1 * a + 0.2 * a - 0.3 * a == 0
    assert list(np.array([[1, 1], [1, -1]]) @ [a, b]) == [a + b, a - b]
    assert list(np.array([1, 2]) * a) == list(a * np.array([1, 2])) == [a, 2 * a]
    assert len({a * a, 1, a * b, (b * a).H}) == 2
    assert (1 + 1e-12 * a) - 1 != 0


def test_known_matrices_multiply_as_matrices():
    rng = np.random.default_rng(0)
    for side, _ in itertools.product([1, 2, 3], range(2)):
        first, second = rng.integers(-3, 4, (2, side, side, 2)) @ [1, 1j]
        assert nc.matrix(first, "R") * nc.matrix(second, "R").H == nc.matrix(first @ second.conj().T, "R")


@pytest.mark.parametrize(("kind", "value"), [("orthogonal", 1 / 2), ("free", 1)])
def test_a_relation_with_a_known_matrix(kind, value):
    """If P |0><0| is zero then so is P, since P commutes with every matrix."""
    (p,), psi, first = nc.projectors("P", 1), nc.State(), nc.matrix(np.diag([1, 0]), "R")
    rules = [nc.zero(p * first)] * (kind == "orthogonal")
    objective = cp.Maximize(psi((p + 1) * nc.matrix(X, "R")) / 2)
    assert nc.relax(objective, rules, level=1).solve() == pytest.approx(value, abs=1e-6)


def test_a_matrix_of_booleans_has_the_eigenvalues_of_its_zeros_and_ones():
    adjacency = np.array([[False, True], [True, True]])
    relaxation = nc.relax(cp.Maximize(nc.State()(nc.matrix(adjacency, "graph"))), level=0)
    assert relaxation.solve() == pytest.approx((1 + math.sqrt(5)) / 2, abs=1e-6)

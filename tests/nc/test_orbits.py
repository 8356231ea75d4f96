"""Moments by orbits, against the whole matrices, closed forms and the optimality conditions."""

import contextlib
import itertools
import math
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from nc.naive import solved
from nc.problems import HARDY, chsh, hardy_zeros, heisenberg, two_parties
from nc.random_cases import LONG, RandomCase
from optimality import assert_solved

import cvxpy_symmetry as cs
from cvxpy_symmetry import memory, nc
from cvxpy_symmetry.nc.orbits import reduced
from cvxpy_symmetry.nc.orbits.leaders import Candidates, Leaders
from cvxpy_symmetry.nc.orbits.letters import SignedLetters

BY_ORBITS = "built from one row for each orbit"


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(reduced, "BY_ORBITS_FROM", 0)


def ring(n, length, **options):
    sites = nc.paulis(n)
    runs = [[sites[(i + k) % n] for k in range(size)] for size in range(1, length + 1) for i in range(n)]
    level = [math.prod(factors) for run in runs for factors in itertools.product(*run)]
    psi = nc.State()
    return nc.relax(cp.Minimize(psi(heisenberg(sites)) / (4 * n)), level=level, **options), psi, sites


def spins():
    return cp.Minimize(nc.State()(heisenberg(nc.paulis(4)))), [], 1


def chiral_spins():
    """No conjugation keeps it without a reflection."""
    s, psi = nc.paulis(3), nc.State()
    return cp.Minimize(psi(heisenberg(s) + sum(s[i][0] * s[i - 1][1] - s[i][1] * s[i - 1][0] for i in range(3)))), [], 2


def hardy():
    (A, B), psi = two_parties(), nc.State()
    return cp.Maximize(psi(A[0][0] * B[0][0])), [psi(p) == 0 for p in hardy_zeros(A, B)], 2


def guessing():
    (A, B), states = two_parties(), [nc.State(normalised=False) for _ in range(2)]
    observed = [sum(psi(chsh(A, B)) for psi in states) >= 2.5, sum(psi(1) for psi in states) == 1]
    return cp.Maximize(sum(psi(A[0][a]) for a, psi in enumerate(states))), observed, 2


def contractions():
    x, psi = nc.operators("x", 3, hermitian=True), nc.State()
    return cp.Minimize(psi(sum(x[i] * x[i - 1] for i in range(3)))), [nc.positive(1 - a * a) for a in x], 2


def ordered_projectors():
    P, psi = nc.projectors("P", 3), nc.State()
    return cp.Maximize(psi(sum(P))), [nc.positive(1 - P[i] - P[i - 1]) for i in range(3)], 2


def tracial():
    A, psi = nc.observables("A", 3), nc.State(tracial=True)
    return cp.Minimize(psi(sum(A[i] * A[i - 1] + A[i] * A[i - 1] * A[i] * A[i - 1] / 3 for i in range(3)))), [], 2


def hopping():
    c, psi = nc.fermions(4), nc.State()
    energy = sum(c[i].H * c[i - 1] + c[i - 1].H * c[i] + c[i].H * c[i] * c[i - 1].H * c[i - 1] for i in range(4))
    return cp.Minimize(psi(energy)), [psi.annihilates(sum(a.H * a for a in c) - 2)], 2


def flux():
    c, psi = nc.fermions(3), nc.State()
    return cp.Minimize(psi(sum(np.exp(0.4j) * c[i].H * c[i - 1] for i in range(3)))), [], 1


def cubes():
    x, psi = nc.operators("x", 2, hermitian=True), nc.State()
    return cp.Minimize(psi(x[0] * x[1] + x[0] * x[0] + x[1] * x[1])), [nc.zero(a**3 - a) for a in x], 2


def distance(norm):
    """The group permutes the variables that the norm adds."""
    A, B, psi = nc.observables("A", 2), nc.observables("B", 2), nc.State()
    return cp.Minimize(cp.norm(cp.vec(psi(np.outer(A, B)) - np.array([[1, 1], [1, -1]]), order="C"), norm)), [], 1


def collins_gisin_equalities():
    """Flips of outcomes keep their solutions, but do not permute them."""
    (A, B), psi, v = two_parties(), nc.State(), cp.Variable()
    joint = [psi(A[x][0] * B[y][0]) == (1 + v * (-1) ** (x * y)) / 4 for x in range(2) for y in range(2)]
    return cp.Maximize(v), [*joint, *(psi(each[0]) == 0.5 for each in (*A, *B))], "1+AB"


def trusted_qubit():
    A, psi = nc.observables("A", 2), nc.State()
    return cp.Maximize(psi((A[0] + A[1]) * nc.matrix(np.diag([1, -1]), "R") + A[0] * A[1])), [], 2


WITH_EVERY_DUAL = [spins, chiral_spins, guessing, contractions, flux, tracial, collins_gisin_equalities, trusted_qubit]
WITH_EVERY_DUAL += [lambda: distance(1), lambda: distance(2), lambda: distance("inf")]


@pytest.mark.parametrize("build", [*WITH_EVERY_DUAL, hardy, ordered_projectors, hopping, cubes])
def test_the_value_is_that_of_the_whole_matrices(build, always):
    objective, constraints, level = build()
    expected = nc.relax(objective, constraints, level=level, symmetry=None).solve()
    relaxation = nc.relax(objective, constraints, level=level, closure=False)
    assert relaxation.solve() == pytest.approx(expected, abs=2e-6)
    assert BY_ORBITS in str(relaxation) and not relaxation._routes.has_whole
    assert objective.value == pytest.approx(expected, abs=2e-6)
    assert relaxation.reduced.residuals.largest < 1e-5
    assert max(np.max(each.violation()) for each in relaxation.problem.constraints) < 1e-5
    assert (relaxation.problem.status, relaxation.problem.value) == (relaxation.status, relaxation.value)


@pytest.mark.parametrize("is_asked_first", [False, True])
@pytest.mark.parametrize("build", WITH_EVERY_DUAL)
def test_the_plain_problem_gets_optimal_duals(build, is_asked_first, always):
    objective, constraints, level = build()
    relaxation = nc.relax(objective, constraints, level=level)
    problem = relaxation.problem if is_asked_first else None
    relaxation.solve()
    assert_solved(problem or relaxation.problem)


@pytest.mark.parametrize("build", [spins, chiral_spins, guessing, tracial, hardy, collins_gisin_equalities])
def test_the_certified_bound_is_checked_on_the_whole_matrices(build, always):
    objective, constraints, level = build()
    relaxation = nc.relax(objective, constraints, level=level)
    value, sense = relaxation.solve(), 1 if isinstance(objective, cp.Maximize) else -1
    bound = relaxation.reduced.certified_bound(trace_bound=100, variable_bound=2)
    assert -1e-7 <= sense * (bound - value) <= 1e-4


def test_null_vectors_leave_the_same_words(always):
    objective, constraints, level = hardy()
    relaxation = nc.relax(objective, constraints, level=level)
    assert relaxation.solve() == pytest.approx(HARDY, abs=1e-7) and relaxation.status == "optimal"
    assert len(relaxation.words) == 10 and not relaxation._routes.has_whole


@pytest.mark.parametrize("seed", range(7000, 7300 if LONG else 7012))
def test_random_problems(seed, always):
    case = RandomCase(seed)
    value, whole = case.relax().solve(), case.relax(symmetry=None)
    assert value == pytest.approx(whole.solve(), abs=(5e-6 if whole.status == "optimal" else 5e-4) * (1 + abs(value)))
    assert value <= case.reached() + 1e-5 * (1 + abs(value))


def test_a_ring_whose_matrix_does_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 3e8)
    relaxation, psi, sites = ring(30, 3, closure=False)
    assert len(relaxation.words) == 1171
    # Bethe's ansatz gives -0.4440654, and pairs of neighbours alone give -0.75.
    assert -0.453 < relaxation.solve() < -0.4440654
    for axis, site in (0, 0), (1, 17), (2, 29):
        assert psi(sites[site][axis] * sites[site - 1][axis]).value == pytest.approx(relaxation.value * 4 / 3)
    assert psi(sites[3][0] * sites[9][1]).value == 0
    for lacking in math.prod(sites[5 * k][0] for k in range(4)), math.prod(sites[5 * k][0] for k in range(3)):
        with pytest.raises(ValueError, match="needs the moment of"):  # the second would vanish by symmetry
            psi(lacking).value  # noqa: B018
    with pytest.raises(MemoryError, match="side 1,171"):
        relaxation.problem  # noqa: B018


def test_a_large_level_that_lacks_a_moment_is_refused_at_once():
    s = nc.paulis(60)
    pairs = [a * b for i in range(60) for a, b in zip(s[i], s[i - 1], strict=True)]
    for level, distance in (1, 1), ([1, *pairs], 3):
        triples = sum(s[i][k] * s[i - distance][k] * s[i - 2 * distance][k] for i in range(60) for k in range(3))
        with pytest.raises(ValueError, match="needs the moment of"):
            nc.relax(cp.Minimize(nc.State()(sum(pairs) + triples)), level=level)


def test_the_group_follows_the_parameters(always):
    (A, B), psi, tilt = two_parties(), nc.State(), cp.Parameter()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B)) + tilt * psi(A[0][0] - A[0][1])), level="1+AB")
    for tilt.value, order in (0.0, 16), (0.5, 2), (1.0, 2):
        assert relaxation.solve() == pytest.approx(math.sqrt(8 + 2 * tilt.value**2), abs=1e-6)
        assert f"order {order}\n" in str(relaxation) and BY_ORBITS in str(relaxation)


@pytest.mark.parametrize("broken", ["objective", "constraint", "annihilator", "positive", "relation", "one mean"])
def test_a_false_symmetry_is_refused(broken, always):
    A, B, psi = nc.observables("A", 2), nc.observables("B", 2), nc.State()
    value = psi(A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]))
    constraints = {
        "constraint": [psi(A[0]) >= 0.3, psi(B[0]) >= 0.1],
        "one mean": [psi(A[0]) >= 0.3],
        "annihilator": [psi.annihilates(A[0] - 1)],
        "positive": [nc.positive(A[0] + A[1] + 1)],
        "relation": [nc.zero(A[0] * A[1] * A[0] - A[1] * A[0] * A[1])],
    }
    objective = cp.Maximize(value + (broken == "objective") * psi(A[0] + 1.000001 * B[0]))
    swap = {A[0]: B[0], A[1]: B[1], B[0]: A[0], B[1]: A[1]}
    with pytest.raises(cs.SymmetryError):
        nc.relax(objective, constraints.get(broken, []), level=2, symmetry=[swap]).solve()


def test_the_report_says_why_a_matrix_was_built_whole(always, monkeypatch):
    (A, B), psi = two_parties((3, 3)), nc.State()
    objective = cp.Maximize(
        psi(sum(A[x][a] * B[y][(a + x * y) % 3] for x in range(2) for y in range(2) for a in range(3)))
    )
    assert "whole matrices were built, as the group does not permute the letters" in str(nc.relax(objective, level=1))
    monkeypatch.setattr(memory, "memory_limit", lambda: 7e7)
    with pytest.raises(MemoryError, match="does not permute the letters"):
        nc.relax(objective, level=5)


def test_the_symmetry_and_a_copy_serve_on_their_own(always):
    relaxation, psi, sites = ring(4, 1)
    value = relaxation.solve()
    other, other_psi, other_sites = pickle.loads(pickle.dumps((relaxation, psi, sites)))
    assert other_psi(heisenberg(other_sites)).value == pytest.approx(16 * value)
    assert other.solve() == pytest.approx(value, abs=1e-7)
    assert relaxation.problem.solve(symmetry=relaxation.reduced.symmetry) == pytest.approx(value, abs=1e-6)
    assert solved(relaxation.problem) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "family", [lambda: nc.fermions(4), lambda: nc.observables("A", 4), lambda: nc.variables("x", 4)]
)
@pytest.mark.parametrize("seed", range(4))
def test_leaders_against_the_whole_group(family, seed):
    rng, model = np.random.default_rng(seed), nc.relax(cp.Minimize(nc.State()(sum(family()))), level=1)._model
    commutation, adjoint = model.presentation.algebra.commutation, model.presentation.algebra.adjoint
    count, modes = len(adjoint), np.flatnonzero(adjoint >= np.arange(len(adjoint)))[1:]
    images, signs = np.zeros((2, count), dtype=int), np.ones((2, count), dtype=int)
    for k in range(2):
        images[k, modes] = rng.permutation(modes)
        images[k, adjoint[modes]] = adjoint[images[k, modes]]
        signs[k, modes] = signs[k, adjoint[modes]] = rng.choice([1, -1], 4, p=[0.8, 0.2])
    reverses = np.array([False, seed % 2 == 1])
    terms = commutation.ordered(np.array([rng.permutation(count)[:3] for _ in range(30)]))[0]
    leaders, factors = Leaders(commutation, SignedLetters(images, signs, reverses)).of(Candidates.of_words(terms))

    def orbit(word):
        """Its members with their signs, by a search."""
        found = [(tuple(word), 1)]
        for member, sign in found:
            for k in range(2):
                image = images[k, list(member)][:: -1 if reverses[k] else 1]
                (ordered,), (phase,) = commutation.ordered(image[None])
                if (new := (tuple(ordered), sign * phase * signs[k, list(member)].prod())) not in found:
                    found.append(new)
        return found

    leader_of = {}
    for word, leader, factor in zip(terms, np.pad(leaders, ((0, 0), (0, 3 - leaders.shape[1]))), factors, strict=True):
        members = orbit(word)
        own_signs = [sign for member, sign in members if member == tuple(leader)]
        assert own_signs and factor == sum(own_signs)
        assert leader_of.setdefault(min(members)[0], tuple(leader)) == tuple(leader)


@pytest.mark.parametrize("error", [3e-13, 1e-12, 1e-11])
def test_relations_that_are_only_nearly_permuted(error, always):
    """Their images together would force x0 psi = x1 psi = 0."""
    x, psi = nc.operators("x", 2, hermitian=True), nc.State()
    constraints = [psi.annihilates(x[0] - (1 + error) * x[1]), *(nc.positive(1 - a * a) for a in x)]
    relaxation = nc.relax(cp.Maximize(psi(sum(x))), constraints, level=1, symmetry=[{x[0]: x[1], x[1]: x[0]}])
    with contextlib.suppress(cs.SymmetryError):
        assert relaxation.solve() == pytest.approx(2, abs=1e-6)
    assert not relaxation._routes.blocks


@pytest.mark.parametrize("seed", [6, 12, 18])
def test_zero_probabilities_that_only_a_parameter_makes_symmetric(seed, always):
    rng, psi, zero = np.random.default_rng(seed), nc.State(), cp.Parameter(value=0.0)
    P, X = letters = nc.projectors("P", 3), nc.observables("X", 3)

    def orbit(length):
        word = [(rng.integers(2), rng.integers(3)) for _ in range(length)]
        return [math.prod(letters[kind][(site + shift) % 3] for kind, site in word) for shift in range(3)]

    orbits = [list(P), list(X), orbit(3), orbit(int(rng.integers(2, 5)))]
    pairs = itertools.product(itertools.combinations_with_replacement(orbits, 2), range(3))
    energy = sum(int(rng.integers(-2, 3)) * sum(u[s].H * v[(s + d) % 3] for s in range(3)) for (u, v), d in pairs)
    stated = cp.Maximize(psi(energy)), [psi(P[0]) == 0, psi(P[1]) == zero, psi(P[2]) == zero]
    relaxation, plain = (nc.relax(*stated, level=orbits, symmetry=each) for each in ("auto", None))
    with warnings.catch_warnings(action="ignore"):  # it has no interior
        assert relaxation.solve() == pytest.approx(plain.solve(), abs=2e-2)
    assert "does not permute the zero probabilities" in str(relaxation)


def test_the_duals_of_a_matrix_with_null_vectors(always):
    objective, constraints, level = hardy()
    relaxation = nc.relax(objective, constraints, level=level)
    solved(relaxation.problem)
    relaxation.solve()
    positivity, equalities = relaxation.problem.constraints[len(constraints) :]
    assert np.linalg.eigvalsh(positivity.dual_value)[0] > -1e-8 and np.trace(positivity.dual_value) > HARDY
    assert np.abs(positivity.dual_value @ positivity.expr.value).max() < 1e-4
    assert equalities.dual_value is None  # and not that of the plain solve


def test_asking_for_the_problem_leaves_the_means_of_a_later_solve(always):
    A, psi = nc.observables("A", 2), nc.State()
    first, second = (nc.relax(sense(psi(sum(A))), level=1) for sense in (cp.Minimize, cp.Maximize))
    assert (first.solve(), second.solve()) == pytest.approx((-2, 2))
    assert first.problem.objective.value == pytest.approx(-2) and psi(sum(A)).value == pytest.approx(2)


def test_a_symmetry_that_moves_a_null_vector_is_refused_for_that():
    A, psi = nc.observables("A", 2), nc.State()
    with pytest.raises(cs.SymmetryError, match="does not keep what annihilates"):
        nc.relax(cp.Minimize(psi(sum(A))), [psi(A[0]) == 1], level=2, symmetry=[{A[0]: A[1], A[1]: A[0]}]).solve()

"""Certified bounds against closed forms and explicit strategies, and the verifier against matrices and forgeries."""

import json
import math
import subprocess
import sys
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from nc.problems import HARDY, chsh, hardy_zeros, heisenberg, two_parties
from nc.random_cases import LONG, RandomCase

from cvxpy_symmetry import bell, cli, nc
from cvxpy_symmetry.nc import verifier
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.nc.orbits import reduced
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of


def spins():
    return cp.Minimize(nc.State()(heisenberg(nc.paulis(4)))), [], 2, -8


def guessing():
    (A, B), states = two_parties(), [nc.State(normalised=False) for _ in range(2)]
    observed = [sum(psi(chsh(A, B)) for psi in states) >= 2.5, sum(psi(1) for psi in states) == 1]
    guess = cp.Maximize(sum(psi(A[0][a]) for a, psi in enumerate(states)))
    return guess, observed, 2, (1 + math.sqrt(2 - 2.5**2 / 4)) / 2


def least_weight():
    """Only the objective bounds the state."""
    (A, B), psi = two_parties(), nc.State(normalised=False)
    return cp.Minimize(psi(1)), [psi(chsh(A, B)) >= 4], 1, math.sqrt(2)


def hardy():
    (A, B), psi = two_parties(), nc.State()
    return cp.Maximize(psi(A[0][0] * B[0][0])), [psi(p) == 0 for p in hardy_zeros(A, B)], 2, HARDY


def visibility():
    A, B, psi, v = nc.observables("A", 2), nc.observables("B", 2), nc.State(), cp.Variable()
    return cp.Maximize(v), [psi(np.outer(A, B)) == v * np.array([[1, 1], [1, -1]])], 1, 0.5**0.5


def distance(norm, value):
    A, B, psi = nc.observables("A", 2), nc.observables("B", 2), nc.State()
    return cp.Minimize(norm(cp.vec(psi(np.outer(A, B)) - np.array([[1, 1], [1, -1]]), order="C"))), [], 1, value


def hermitian_variable():
    ((_, Y, _),), psi, matrix = nc.paulis(1), nc.State(), cp.Variable((2, 2), hermitian=True)
    return cp.Minimize(cp.real(cp.trace(matrix)) + 3 * psi(Y)), [matrix >> 0, matrix[0, 1] == 1j * psi(Y)], 1, -1


def ball():
    """The norms follow from the constraint."""
    (x, y), psi = nc.variables("x", 2), nc.State()
    return cp.Maximize(psi(x * y)), [nc.positive(3 - 3 * x * x - 3 * y * y)], 2, 0.5


def interval():
    (x,), psi = nc.operators("x", 1, hermitian=True), nc.State()
    return cp.Minimize(psi(x * x - 6 * x)), [nc.positive(x + 1), nc.positive(2 - x)], 2, -8


def promised_norm():
    (z,), psi = nc.operators("Z", 1, norm=2), nc.State()
    return cp.Minimize(psi(z.H * z + z + z.H)), [], 1, -1


def anticommuting():
    A, psi = nc.observables("A", 5), nc.State()
    return cp.Maximize(psi(sum(A))), [nc.zero(A[i] * A[j] + A[j] * A[i]) for i in range(5) for j in range(i)], 2, 5**0.5


def pentagon():
    P, psi = nc.projectors("P", 5), nc.State()
    return cp.Maximize(psi(sum(P))), [nc.zero(P[i] * P[i - 1]) for i in range(5)], 2, math.sqrt(5)


def unitaries():
    (U, V), psi = nc.unitaries("U", 2, order=4), nc.State()
    return cp.Maximize(psi(U + V)), [nc.zero(U * V + V * U)], 2, math.sqrt(2)


def cubes():
    (x,), psi = nc.operators("x", 1, hermitian=True, norm=1), nc.State()
    return cp.Minimize(psi(x * x + x / 2)), [nc.zero(x**3 - x)], 2, 0


def tracial():
    (P, Q), psi = nc.projectors("P", 2), nc.State(tracial=True)
    return cp.Minimize(psi(P * Q)), [], 2, 0


def hopping():
    c, psi = nc.fermions(3), nc.State()
    energy = sum(1j * c[i].H * c[i - 1] for i in range(3))
    return cp.Minimize(psi(energy)), [psi.annihilates(sum(a.H * a for a in c) - 1)], 2, -math.sqrt(3) / 2


def steering():
    A, psi = nc.observables("A", 2), nc.State()
    z, y = nc.matrix(np.diag([1, -1]), "Bob"), nc.matrix([[0, -1j], [1j, 0]], "Bob")
    return cp.Maximize(psi(A[0] * z + A[1] * y)), [nc.zero(A[0] * A[1] - A[1] * A[0])], 1, math.sqrt(2)


def three_outcomes():
    (A, B), psi, table = two_parties((3, 3)), nc.State(), bell.cglmp(3).to_probabilities()
    value = sum(weight * A[x][a] * B[y][b] for (a, b, x, y), weight in np.ndenumerate(table))
    return cp.Maximize(psi(value)), [], "1+AB", 1 + math.sqrt(11 / 3)


PROBLEMS = [spins, guessing, least_weight, hardy, visibility, hermitian_variable, ball, interval, promised_norm]
PROBLEMS += [anticommuting, pentagon, unitaries, cubes, tracial, hopping, steering, three_outcomes]
PROBLEMS += [lambda: distance(cp.norm, 2 - 2**0.5), lambda: distance(cp.sum_squares, (2 - 2**0.5) ** 2)]


def relaxation_of(build):
    objective, constraints, level, _ = build()
    return nc.relax(objective, constraints, level=level)


@pytest.mark.parametrize("by_orbits", [False, True])
@pytest.mark.parametrize("build", PROBLEMS)
def test_the_bound_is_just_beyond_the_optimum(build, by_orbits, monkeypatch):
    monkeypatch.setattr(reduced, "BY_ORBITS_FROM", 0 if by_orbits else 1000)
    objective, constraints, level, optimum = build()
    bound = nc.relax(objective, constraints, level=level).certified_bound()
    excess = (bound - Fraction(optimum)) * (1 if isinstance(objective, cp.Maximize) else -1)
    assert isinstance(bound, Fraction) and -1e-15 <= excess <= (1e-5 if build is hardy else 1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("build", [guessing, hardy, visibility, hopping])
def test_a_poor_answer_gives_a_weaker_bound(build):
    objective, constraints, level, optimum = build()
    relaxation = nc.relax(objective, constraints, level=level, symmetry=None)
    relaxation.solve("SCS", max_iters=15)
    assert 1e-5 < (relaxation.certified_bound() - optimum) * (1 if isinstance(objective, cp.Maximize) else -1) < 50


@pytest.mark.parametrize("seed", range(330 if LONG else 14))
def test_random_problems(seed):
    if (case := RandomCase(seed)).bosons:
        pytest.skip("bosons have no norm")
    relaxation = case.relax()
    value, bound = relaxation.solve(), relaxation.certified_bound()
    assert value - 5e-4 <= bound <= min(value + 3e-6, case.reached() + 1e-12)


@pytest.mark.parametrize("in_differences", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_the_verifier_multiplies_as_matrices_do(seed, in_differences):
    if (case := RandomCase(seed)).bosons:
        pytest.skip("bosons have no norm")
    problem, rng = ExactProblem(case.relax(symmetry=None)._model), np.random.default_rng(seed)
    entries, zeros = problem.document["operators"], range(len(case.zeros))
    differences = [number for number, entry in enumerate(entries) if in_differences and entry["kind"] == "projectors"]
    algebra = verifier.ExactAlgebra.of(problem.document, {"differences": differences, "rules": zeros})
    # The matrices of the verifier's letters follow from those of the case's.
    typed = [algebra.read(problem.polynomial(terms_of(case.operators.of[each], ""))) for each in case.words.letters]
    matrices = [case.matrices.of[each] for each in case.words.letters]
    known = {"1": case.matrices.identity}
    for letter, matrix in zip(case.words.letters, matrices, strict=True):
        terms = terms_of(case.operators.of[letter], "")
        if list(terms.values()) == [1] and len(word := next(iter(terms))) == 1:
            known[problem.names[word[0]]] = matrix
    letters = [1j * known["1"]]
    for number, entry in enumerate(entries):
        first = known.get(entry["names"][0])
        own = [known.get(name) for name in entry["names"]]
        if entry["kind"] == "root of unity":
            own = [np.linalg.matrix_power(first, power + 1) for power in range(len(own))]
        letters += [each - (known["1"] - sum(own)) for each in own] if number in differences else own

    def matrix_of(terms):
        return sum(float(c) * np.linalg.multi_dot([known["1"]] * 2 + [letters[k] for k in w]) for w, c in terms.items())

    for _ in range(5):
        product, expected = {(): 1}, known["1"]
        for factor in rng.integers(len(typed), size=4):
            product, expected = algebra.product(product, typed[factor]), expected @ matrices[factor]
        assert np.allclose(matrix_of(product), expected)
        assert np.allclose(matrix_of(algebra.adjoint(product)), expected.conj().T)
        assert algebra.least_value(product) <= np.linalg.eigvalsh(expected + expected.conj().T)[0] / 2 + 1e-12


def test_a_saved_certificate_is_checked_by_the_standard_library_alone(tmp_path, capsys):
    relaxation = relaxation_of(guessing)
    (certificate := relaxation.certificate()).save(path := tmp_path / "guess.json")
    loaded = nc.OperatorCertificate.load(path)
    assert loaded.bound == certificate.bound == relaxation_of(guessing).verify(loaded)
    printed = subprocess.check_output([sys.executable, "-I", "-S", verifier.__file__, path], text=True)
    assert f"maximum is at most {loaded.bound}," in printed
    assert cli.main(["verify", str(path)]) == 0 and "maximum is at most 0.8307" in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"another problem.*states"):
        relaxation_of(hardy).verify(loaded)
    with pytest.raises(ValueError, match=r"nc/verifier\.py"):
        bell.Certificate.load(path)


def test_a_file_of_version_1_loads(request):
    certificate = nc.OperatorCertificate.load(request.path.with_name("certificate_version_1.json"))
    assert 0 < certificate.bound - (1 + math.sqrt(2 - 2.5**2 / 4)) / 2 < 1e-6


@pytest.mark.parametrize(
    ("build", "place", "value", "message"),
    [
        (guessing, ("bound",), "4/5", "has been changed"),
        (guessing, ("version",), 2, "has version 2"),
        (guessing, ("problem", "constraints", 1, "rows", 0, "0"), "-2", "has been changed"),
        (guessing, ("proof", "multipliers", 1, 0), "-1", "outside their cone"),
        (guessing, ("proof", "multipliers", 0, 0), "0", "not normalised may be negative"),
        (guessing, ("proof", "weight"), "-1", "not positive"),
        (guessing, ("proof", "squares", 0, "factor", 0, 0), 0.5, "row of integers"),
        (visibility, ("proof", "weight"), "2", "does not cancel"),
        (hermitian_variable, ("proof", "multipliers", -1, 1), "100", "outside their cone"),
        (PROBLEMS[-2], ("proof", "multipliers", 0, 1), "2", "outside their cone"),
        (tracial, ("problem", "states", 0, "tracial"), False, "does not hold in its state"),
        (promised_norm, ("problem", "operators", 0, "norm"), None, "without a norm"),
        (promised_norm, ("problem", "operators", 0, "norm"), "-1", "without a norm"),
        (spins, ("problem", "operators", 0, "party"), "paulis#1", "has been changed"),
        (spins, ("problem", "operators", 0, "names", 0), "X1", "used twice"),
        (pentagon, ("problem", "zero", 0), {}, "has been changed"),
        (pentagon, ("proof",), {}, "lacks 'differences'"),
    ],
)
def test_a_changed_certificate_is_refused(build, place, value, message):
    document = inner = json.loads(json.dumps(relaxation_of(build).certificate()._document))
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    with pytest.raises(ValueError, match=message):
        verifier.verify(document)


def test_the_certificate_follows_the_parameters():
    (A, B), psi, tilt = two_parties(), nc.State(), cp.Parameter()
    relaxation = nc.relax(cp.Maximize(psi(chsh(A, B)) + tilt * psi(A[0][0] - A[0][1])), level="1+AB")
    for tilt.value in 0, 1:
        assert 0 <= relaxation.certified_bound() ** 2 - (8 + 2 * int(tilt.value) ** 2) <= 1e-5


def test_what_cannot_be_certified():
    psi, free = nc.State(), nc.State(normalised=False)
    (z,), (a,), (U, V), (X,) = nc.operators("Z", 1), nc.bosons(1), nc.unitaries("U", 2), nc.observables("X", 1)
    for objective, constraints, message in (
        (psi(z.H * z + z), [], r"Z has no known norm.*norm=c.*nc\.positive"),
        (psi(z.H * z + z), [nc.positive(1 + z.H * z)], "no known norm"),
        (psi(a.H * a), [], "bosons a are unbounded"),
        (psi(U), [nc.zero(U * V - np.exp(2j * np.pi / 3) * V * U)], "phase in .* is rounded"),
        (cp.exp(psi(X)), [], "no exponential cone"),
        (psi(X), [psi(X) >= 2], "status infeasible"),
        (free(1 + X), [], r"do not bound psi\(1\)"),
    ):
        with pytest.raises(ValueError, match=message):
            nc.relax(cp.Minimize(objective), constraints, level=1).certified_bound()


def test_a_weak_bound_draws_a_warning():
    (z,), psi = nc.operators("Z", 1, norm=1e4), nc.State()
    with pytest.warns(UserWarning, match="holds, but is far from the value"):
        assert nc.relax(cp.Minimize(psi(z.H * z + z + z.H)), level=2).certified_bound() < -1

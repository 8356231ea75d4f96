"""Answers of the real csdp and sdpa, read back and judged by the optimality conditions of the user's problem."""

import gzip
import math
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pytest
from optimality import assert_solved

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell, nc
from cvxpy_symmetry.nc.orbits import reduced as by_orbits

pytestmark = pytest.mark.skipif(not all(map(shutil.which, ("csdp", "sdpa"))), reason="csdp or sdpa is not installed")
SDPA_SETTINGS = (100, 1e-8, 100, 2, -1e5, 1e5, 0.1, 0.2, 0.9, 1e-8)


def answer_of(solver, problem, folder, formats=("%+.16e",) * 3, **options):
    cs.write(folder / "problem.dat-s", problem, **options)
    (folder / "settings").write_text("".join(f"{each} setting\n" for each in (*SDPA_SETTINGS, *formats, "%+.16e")))
    arguments = (
        ["problem.dat-s", "answer"] if solver == "csdp" else ["-ds", "problem.dat-s", "-o", "answer", "-p", "settings"]
    )
    subprocess.run([solver, *arguments], cwd=folder, capture_output=True, check=False)
    return folder / "answer"


def theta(total=1.0):
    X = cp.Variable((5, 5), symmetric=True)
    constraints = [X >> 0, cp.trace(X) == total, X[range(5), [1, 2, 3, 4, 0]] == 0]
    return cp.Problem(cp.Maximize(cp.sum(X)), constraints), cs.DihedralGroup(5)


def doubly_nonnegative():
    X = cp.Variable((4, 4), symmetric=True)
    constraints = [X >> 0, X >= 0.1, cp.diag(X) == 1 / 3, cp.sum(X) <= 4]
    return cp.Problem(cp.Minimize(cp.sum(X) / 7 + 2), constraints), cs.SymmetricGroup(4)


def hermitian():
    X, shift = cp.Variable((3, 3), hermitian=True), np.exp(0.3j) * np.roll(np.eye(3), 1, 0)
    return cp.Problem(cp.Minimize(cp.real(cp.trace(shift @ X))), [X >> 0, cp.real(cp.trace(X)) == 1]), cs.CyclicGroup(3)


def with_a_norm():
    X, costs = cp.Variable((3, 3), symmetric=True), np.arange(9.0).reshape(3, 3) - 4
    return cp.Problem(cp.Maximize(cp.trace(costs @ X)), [X >> 0, cp.norm(cp.diag(X)) <= 2]), None


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
@pytest.mark.parametrize(
    ("build", "exact"),
    [
        *((each, False) for each in (theta, doubly_nonnegative, hermitian, with_a_norm)),
        (doubly_nonnegative, True),
        (with_a_norm, True),
    ],
)
def test_the_answer_fills_a_problem_that_is_made_anew(build, exact, solver, tmp_path):
    path = answer_of(solver, cs.reduce(*build()), tmp_path, exact=exact)
    problem, symmetry = build()
    reduced = cs.reduce(problem, symmetry)
    value = cs.read_solution(path, reduced, exact=exact)
    assert value == problem.value and problem.solver_stats.solver_name == solver.upper()
    assert reduced.residuals.largest < 1e-6 and "read from its solution file" in str(reduced)
    sense = 1 if isinstance(problem.objective, cp.Maximize) else -1
    assert -1e-6 < sense * (reduced.certified_bound() - value) < 1e-5
    assert problem.solver_stats.solver_name == solver.upper()
    assert_solved(problem)


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("orbits_from", [0, 1000])
def test_a_bell_certificate_from_an_outside_answer(solver, exact, orbits_from, tmp_path, monkeypatch):
    monkeypatch.setattr(by_orbits, "BY_ORBITS_FROM", orbits_from)
    path, relaxation = answer_of(solver, bell.i3322().relaxation(2), tmp_path, exact=exact), bell.i3322().relaxation(2)
    assert cs.read_solution(path, relaxation, exact=exact) == pytest.approx(0.25093972, abs=1e-6)
    assert 0.25093971 < relaxation.certificate().verify() < 0.250941
    assert relaxation.problem.solver_stats.solver_name == solver.upper()
    assert_solved(relaxation.problem)


@pytest.mark.parametrize("orbits_from", [0, 1000])
def test_means_of_operators(orbits_from, tmp_path, monkeypatch):
    monkeypatch.setattr(by_orbits, "BY_ORBITS_FROM", orbits_from)
    sites, psi = nc.paulis(4), nc.State()
    energy = sum(a * b for i in range(4) for a, b in zip(sites[i], sites[i - 1], strict=True))
    relaxation = nc.relax(cp.Minimize(psi(energy)), level=2)
    cs.read_solution(answer_of("csdp", relaxation, tmp_path), relaxation)
    assert (relaxation.status, relaxation.value) == ("optimal", pytest.approx(-8, abs=1e-6))
    assert psi(sites[0][2] * sites[1][2]).value == pytest.approx(-2 / 3, abs=1e-6)
    assert -8.00001 < relaxation.reduced.certified_bound() <= -8


def test_the_four_digits_that_sdpa_prints_by_default(tmp_path):
    relaxation = bell.i3322().relaxation(2)
    path = answer_of("sdpa", relaxation, tmp_path, ("%+8.3e", "NOPRINT", "%+8.3e"))
    with pytest.warns(UserWarning, match=r"optimal_inaccurate.*xPrint"):
        assert cs.read_solution(path, relaxation) == pytest.approx(0.2509, abs=2e-3)
    assert 0.25093972 < relaxation.certified_bound() < 0.3
    with pytest.raises(ValueError, match=r"no yMat.*NOPRINT"):
        cs.read_solution(answer_of("sdpa", relaxation, tmp_path, ("%+.16e", "%+.16e", "NOPRINT")), relaxation)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_csdp_shows_that_there_is_no_optimum(status, tmp_path):
    x = cp.Variable(2)
    matrix = cp.bmat([[x[0], 1], [1, x[1]]]) >> 0
    problem = cp.Problem(cp.Minimize(x[0] - x[1]), [matrix, cp.sum(x) <= 1] if status == "infeasible" else [matrix])
    value = cs.read_solution(answer_of("csdp", problem, tmp_path), problem)
    assert (problem.status, value) == (status, math.inf if status == "infeasible" else -math.inf)


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
@pytest.mark.parametrize(
    "save", [gzip.compress, lambda b: b.replace(b"\n", b"\r\n"), lambda b: b.decode().encode("utf-16")]
)
def test_as_it_may_be_saved(solver, save, tmp_path):
    reduced = cs.reduce(*theta())
    path = answer_of(solver, reduced, tmp_path)
    path.write_bytes(save(path.read_bytes()))
    assert cs.read_solution(path, reduced) == pytest.approx(5**0.5, abs=1e-6)


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
def test_what_is_no_answer_to_this_problem_changes_nothing(solver, tmp_path):
    path = answer_of(solver, cs.reduce(*theta()), tmp_path)
    content, (problem, group) = path.read_bytes(), theta()
    for other, symmetry in (theta(2.0), (problem, None)):
        with pytest.raises(ValueError, match="Pass the problem that was written"):
            cs.read_solution(path, cs.reduce(other, symmetry))
        assert other.status is None
    end = content.rindex(b"e", 0, content.index(b"main loop") if solver == "sdpa" else None)
    for damaged in b"", content[: end - 60], b"Success: SDP solved\n", (tmp_path / "problem.dat-s").read_bytes():
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="Cannot read"):
            cs.read_solution(path, cs.reduce(problem, group))
    assert problem.status is None and problem.variables()[0].value is None

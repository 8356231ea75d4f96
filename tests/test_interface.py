"""The ways to call a reduction, and what they leave on the user's objects."""

import copy
import gc
import json
import math
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import models
import numpy as np
import pytest
import sympy.combinatorics
from optimality import assert_solved

import cvxpy_symmetry as cs
from cvxpy_symmetry import memory
from cvxpy_symmetry.plugin import automatic
from cvxpy_symmetry.reduction import pipeline, result
from cvxpy_symmetry.reduction.propose import classes

ROOT_FIVE = math.sqrt(5)


def group(model):
    if model.signs is None:
        return cs.PermutationGroup(model.generators)
    return cs.SignedPermutationGroup(model.generators, model.signs)


@pytest.mark.parametrize(
    "call",
    [
        lambda problem, G: problem.solve(symmetry=G),
        lambda problem, G: problem.solve("SCS", symmetry=G, eps=1e-9),
        lambda problem, G: problem.solve(method="symmetry", symmetry=G),
        lambda problem, G: problem.solve(symmetry=G, solver_path=["CLARABEL", "SCS"], verbose=True),
        lambda problem, G: cs.solve(problem, symmetry=G, solver="clarabel"),
        lambda problem, G: cs.reduce(problem, G.natural).solve(),
        lambda problem, G: problem.solve(symmetry=sympy.combinatorics.named_groups.DihedralGroup(5)),
    ],
)
def test_every_way_to_call(call):
    problem = models.odd_cycle(5).problem
    assert call(problem, cs.CyclicGroup(5)) == problem.value == problem.solution.opt_val
    assert problem.solver_stats.residuals.largest < 1e-7 and problem.solver_stats.num_iters > 0
    assert_solved(problem, ROOT_FIVE)


@pytest.mark.parametrize(
    ("model", "blocks", "variables"),
    [
        (models.kneser(7, 3), [1] * 4, 2),
        (models.binary_code(6, 3, 8), [1] * 7, 4),
        (models.i3322(2), [7, 5, 4, 3, 2], 23),
        (models.i3322(2, "equalities"), [7, 5, 4, 3, 2], 23),
        (models.i3322(2, "scalars"), [7, 5, 4, 3, 2], 23),
    ],
)
def test_known_optima_and_sizes(model, blocks, variables):
    reduced = cs.reduce(model.problem, group(model))
    assert (reduced.block_sizes, reduced.summary()["after"]["variables"]) == (blocks, variables)
    assert reduced.solve() == pytest.approx(model.optimum, rel=1e-7)
    assert reduced.problem.solve(solver="CLARABEL") == pytest.approx(model.optimum, rel=1e-6)
    assert reduced.residuals.largest < 1e-7


def test_the_reduced_data_of_i3322_is_sparse():
    model = models.i3322(4)
    after = cs.reduce(model.problem, group(model)).summary()["after"]
    assert (after["matrix sizes"], after["variables"]) == ([61, 35, 31, 30, 26], 593)
    assert after["nonzeros"] <= 60_000


def test_projector_basis_cloning_and_permuted_effects():
    u = cs.UnitaryGroup(2).natural
    projectors, effects = models.projector_npa(models.CHSH, 2, 2 * math.sqrt(2)), models.discrimination(4)
    for model, symmetry in [
        (projectors, cs.MatrixGroup(projectors.generators)),
        (models.cloning(2, 2), cs.tensor(u.conj(), u, u)),
        (effects, {effects.target: group(effects)}),
    ]:
        model.problem.solve(symmetry=symmetry)
        assert_solved(model.problem, model.optimum)


def test_a_plain_solve_is_as_it_was():
    reference, problem = models.odd_cycle(5).problem, models.odd_cycle(5).problem
    constraints = problem.constraints
    problem.solve(symmetry=cs.CyclicGroup(5))
    assert problem.constraints == constraints
    assert problem.solve(solver="SCS", symmetry=None) == reference.solve(solver="SCS")
    assert problem.solver_stats.num_iters == reference.solver_stats.num_iters
    assert not hasattr(problem.solver_stats, "residuals")


@pytest.mark.parametrize("symmetry", [None, cs.CyclicGroup(7)])
def test_warnings_point_at_the_callers_line(symmetry):
    with pytest.warns(UserWarning, match="inaccurate") as caught:
        models.odd_cycle(7).problem.solve(solver="SCS", max_iters=15, eps=1e-14, symmetry=symmetry)
    assert caught[0].filename == __file__


def test_a_solved_problem_pickles_copies_and_is_collected():
    problem = models.odd_cycle(5).problem
    problem.solve(symmetry="auto")
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert twin.solve(symmetry=cs.CyclicGroup(5)) == pytest.approx(ROOT_FIVE)
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


def test_a_group_pickles_after_use():
    model = models.i3322(1)
    G = group(model)
    model.problem.solve(symmetry=G)
    assert model.problem.solve(symmetry=pickle.loads(pickle.dumps(G))) == pytest.approx(5.5)


def test_unbounded():
    X = cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)))
    assert problem.solve(symmetry=cs.SymmetricGroup(4)) == np.inf
    assert problem.status == cp.UNBOUNDED and X.value is None


def parametrised():
    X, cost, ceiling = cp.Variable((4, 4), PSD=True), cp.Parameter((4, 4), value=np.ones((4, 4))), cp.Parameter(value=1)
    marginal = cp.partial_trace(X, (2, 2), axis=0) << ceiling * np.eye(2)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(cost, X))), [cp.trace(X) == 1, marginal]), cost, ceiling


@pytest.mark.parametrize("symmetry", ["auto", cs.PermutationGroup([[1, 0, 3, 2], [2, 3, 0, 1]])])
def test_new_parameter_values_repeat_neither_detection_nor_decomposition(symmetry, monkeypatch):
    problem, _, ceiling = parametrised()
    problem.solve(symmetry=symmetry)
    for module, name in ((automatic, "detect_at_any_scale"), (classes, "decompose_algebra")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("repeated"))
    for ceiling.value in (0.6, 0.9):
        assert problem.solve(symmetry=symmetry) == pytest.approx(4 * ceiling.value, abs=1e-6)


def test_a_reduction_follows_its_parameters():
    problem, cost, _ = parametrised()
    declared, found = cs.reduce(problem, cs.PermutationGroup([[1, 0, 3, 2]])), cs.reduce(problem, "auto")
    cost.value = 2 * cost.value
    assert declared.solve() == pytest.approx(8) == found.solve()
    cost.value[0, 0] = 7  # in place
    with pytest.raises(cs.SymmetryError, match="objective"):
        declared.solve()
    assert found.solve() == pytest.approx(np.linalg.eigvalsh(cost.value)[-1])


@pytest.mark.parametrize("model", [models.kneser(6, 2), models.discrimination(4), models.i3322(2)])
def test_a_found_symmetry_can_be_passed_again(model):
    found = cs.reduce(model.problem, "auto")
    again = cs.reduce(model.problem, found.symmetry)
    assert again.block_sizes == found.block_sizes and max(found.block_sizes) <= 7
    assert again.solve() == pytest.approx(model.optimum)
    assert "generator 0" in str(found)


@pytest.mark.parametrize(("corner", "sizes"), [(6, [2, 1, 1]), (5, [1, 1, 1, 1])])
def test_a_found_symmetry_of_a_batch_can_be_passed_again(corner, sizes):
    """With the corner 5, the first cost is 3 - 2 Z + 2 X, which a Hadamard matrix keeps."""
    X = cp.Variable((3, 2, 2))
    costs = np.array([[[1, 2], [2, corner]], [[1, 3], [3, 1]], [[corner, 2], [2, 1]]])
    constraints = [X >> 0, *(X[k] == X[k].T for k in range(3)), *(cp.trace(X[k]) == 1 for k in range(3))]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, X))), constraints)
    again = cs.reduce(problem, cs.reduce(problem, "auto", closure=False).symmetry)
    assert again.block_sizes == sizes
    assert again.solve() == pytest.approx(np.linalg.eigvalsh(costs)[:, 0].sum())


def test_no_symmetry_is_a_normal_outcome():
    cost, other = np.random.default_rng(0).standard_normal((2, 5, 5))
    X = cp.Variable((5, 5), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(cost @ X)), [cp.trace(X) == 1, cp.trace(other @ X) == 0])
    reduced = cs.reduce(problem, "auto")
    assert reduced.symmetry is None and reduced.block_sizes == [5] and "none found" in str(reduced)
    assert reduced.solve() == pytest.approx(problem.solve(solver="CLARABEL"), abs=1e-6)


def test_the_report(capsys):
    X = cp.Variable((5, 5), PSD=True, name="<b>X</b>")
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1])
    problem.solve(symmetry=cs.CyclicGroup(5), verbose=True)
    printed = capsys.readouterr().out
    for part in ("prove ...", "before", "1 (x3)", "complex", "Seconds: compile", "Solver: CLARABEL", "Residuals"):
        assert part in printed
    reduced = cs.reduce(problem, cs.CyclicGroup(5))
    reduced.solve()
    assert capsys.readouterr().out == ""
    assert "<table>" in reduced._repr_html_() and "<b>" not in reduced._repr_html_()
    summary = json.loads(json.dumps(reduced.summary()))
    assert (summary["before"]["variables"], summary["after"]["variables"], summary["status"]) == (15, 2, "optimal")


@pytest.mark.parametrize("options", [{}, {"solver": "SCS", "eps": 1e-3}])
def test_a_certified_bound_is_on_the_safe_side_however_loose_the_solve(options):
    reduced = cs.reduce(models.odd_cycle(5).problem, cs.CyclicGroup(5))
    reduced.solve(**options)
    assert 5 <= reduced.certified_bound() ** 2 <= 5 + (0.1 if options else 1e-6)


def test_residuals_show_a_loose_solve():
    model = models.i3322(2)
    reduced = cs.reduce(model.problem, group(model))
    reduced.solve(solver="SCS", eps=1e-2)
    lowest = np.linalg.eigvalsh(model.target.expr.value)[0]
    assert lowest < -1e-6 and -lowest / 4 < reduced.residuals.primal < -lowest


@pytest.mark.parametrize("stage", ["presolve", "verify", "apply", "measure"])
def test_an_interrupt_leaves_the_problem_usable(stage, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, G = models.odd_cycle(5).problem, cs.CyclicGroup(5)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(result if stage == "measure" else pipeline, stage, interrupt)
        problem.solve(symmetry=G)
    assert problem.status is None and problem.variables()[0].value is None
    assert problem.solve(symmetry=G) == pytest.approx(ROOT_FIVE)


def test_what_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    for n, words in ((1500, "Reducing this problem"), (30_000, "GB")):
        X = cp.Variable((n, n), PSD=True)
        with pytest.raises(MemoryError, match=words):
            cp.Problem(cp.Minimize(X[0, 0])).solve(symmetry=cs.CyclicGroup(n))


def test_threads_that_share_a_group_do_not_interfere():
    G = cs.CyclicGroup(9)
    cases = [models.lowest_eigenvalue([models.signed_matrix([*range(1, 9), 0])], seed) for seed in range(12)]
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda case: case.problem.solve(symmetry=G), cases))
    assert values == pytest.approx([case.optimum for case in cases], abs=1e-7)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_importing_loads_no_extra():
    script = (
        "import sys, cvxpy; before = set(sys.modules); from cvxpy_symmetry import *; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert loaded - set(sys.stdlib_module_names) - {"scipy", "numpy"} == {"cvxpy_symmetry"}


def test_a_reduced_problem_says_what_to_pickle():
    X = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1])
    reduced = cs.reduce(problem, "auto")
    with pytest.raises(TypeError, match=r"Pickle \(problem, reduced.symmetry\)"):
        pickle.dumps(reduced)
    for each in copy.deepcopy(reduced), cs.reduce(*pickle.loads(pickle.dumps((problem, reduced.symmetry)))):
        assert each.solve() == pytest.approx(3)

"""The verifier passes a true proposal, and none that was spoiled. Large programs take the same steps on orbits."""

from dataclasses import replace

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_symmetry as cs
from cvxpy_symmetry.numerics.points import Classes
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.reduction import pipeline
from cvxpy_symmetry.reduction.declarations import Action, Declaration
from cvxpy_symmetry.reduction.propose.inference import Inference
from cvxpy_symmetry.reduction.propose.orbits import propose_orbits
from cvxpy_symmetry.reduction.propose.sampling import Sampling
from cvxpy_symmetry.reduction.verify import verify


@pytest.fixture(params=["orbits", "inference"])
def proposed(request):
    X, step = cp.Variable((5, 5), PSD=True), np.arange(5)
    constraints = [cp.trace(X) == 1, X[step, (step + 1) % 5] <= 0.1, X[step, (step + 2) % 5] <= 0.15]
    program = compile_problem(cp.Problem(cp.Maximize(cp.sum(X)), constraints)).program
    actions = [Action(Declaration((2,), cs.CyclicGroup(5).natural, "X"), program)]
    if request.param == "orbits":
        return program, propose_orbits(program, actions, None)
    return program, next(Inference(Sampling(program, actions), {}).proposals())


def with_inequalities(proposal, **changes):
    cones = [replace(each, **changes) if each.count == 10 else each for each in proposal.cones]
    return replace(proposal, cones=cones)


def larger_subspace(proposal):
    old = proposal.subspace
    basis = sp.hstack([old.basis, sp.eye_array(16, 1, k=-2)], format="csr")
    padded = replace(old, basis=basis, units=np.append(old.units, 1))
    return replace(
        proposal, subspace=replace(padded, coordinates=lambda x: np.pad(old.coordinates(x), ((0, 1), (0, 0))))
    )


def no_average(proposal):
    def first_entries(points):
        return points[proposal.subspace.basis.argmax(axis=0).ravel()]

    return replace(proposal, subspace=replace(proposal.subspace, coordinates=first_entries))


SPOILED = {
    "two classes as one": lambda p: with_inequalities(
        p, classes=Classes(np.zeros(10, int), np.ones(10), np.zeros(1, int))
    ),
    "each cone alone": lambda p: with_inequalities(p, classes=Classes.singletons(10)),
    "cones taken for zero": lambda p: with_inequalities(
        p, classes=Classes(np.full(10, -1), np.zeros(10), np.zeros(0, int))
    ),
    "uneven weights": lambda p: with_inequalities(p, weights=1 + 1e-6 * np.arange(10)),
    "a larger subspace": larger_subspace,
    "a projection that is no average": no_average,
}


def test_a_true_proposal_passes(proposed):
    assert verify(*proposed)[0] == [] and proposed[1].subspace.dimension <= 4


@pytest.mark.parametrize("name", SPOILED)
def test_a_spoiled_one_fails(proposed, name):
    program, proposal = proposed
    assert verify(program, SPOILED[name](proposal))[0]


def test_a_malformed_one_is_an_error(proposed):
    program, proposal = proposed
    for malformed in (replace(proposal, cones=proposal.cones[1:]), with_inequalities(proposal, weights=-np.ones(10))):
        with pytest.raises(ValueError, match="A proposal"):
            verify(program, malformed)


@pytest.mark.parametrize("symmetry", ["declared", "auto"])
def test_a_large_program_is_reduced_and_measured_on_orbits(symmetry, monkeypatch):
    monkeypatch.setattr(pipeline, "Sampling", lambda *_: pytest.fail("sampled"))
    model = models.binary_code(8, 4, 16)
    reduced = cs.reduce(model.problem, "auto" if symmetry == "auto" else cs.PermutationGroup(model.generators))
    assert reduced.solve() == pytest.approx(16) and reduced.residuals.largest < 1e-6
    cone, trace, edges, nonnegative = model.problem.constraints
    assert max(np.max(each.violation()) for each in model.problem.constraints) < 1e-7
    assert trace.dual_value == pytest.approx(16) and np.linalg.eigvalsh(cone.dual_value)[0] > -1e-6
    X = model.target
    X.value = (lambda noise: noise + noise.T)(np.random.default_rng(0).standard_normal(X.shape))
    pairings = [np.vdot(each.dual_value, each.expr.value) for each in (trace, edges, nonnegative)]
    assert X.value.sum() - sum(pairings) + np.vdot(cone.dual_value, X.value) == pytest.approx(16, abs=1e-4)


def test_a_sparse_lmi_falls_into_its_diagonal_blocks():
    rng, size = np.random.default_rng(0), 320
    order, blocks = rng.permutation(size), [(lambda a: a + a.T)(rng.standard_normal((k, k))) for k in (7, 5)]
    cost = sp.csr_array(sp.block_diag([*blocks, sp.diags_array(rng.standard_normal(size - 12))]))[order][:, order]
    t = cp.Variable()
    lmi = t * sp.eye_array(size) >> cost
    reduced = cs.reduce(cp.Problem(cp.Minimize(t), [lmi]), "auto", closure=False)
    assert reduced.block_sizes == [7, 5] + [1] * (size - 12)
    assert reduced.solve() == pytest.approx(np.linalg.eigvalsh(cost.toarray())[-1])
    assert np.trace(lmi.dual_value) == pytest.approx(1) and np.vdot(lmi.dual_value, cost.toarray()) == pytest.approx(
        t.value
    )


def test_signs_that_the_data_does_not_have_are_refused():
    t, cost = cp.Variable(), sp.coo_array(([1.0, 1.0], ([0, 319], [319, 0])), (320, 320))
    problem = cp.Problem(cp.Minimize(t), [t * sp.eye_array(320) >> cost])
    with pytest.raises(cs.SymmetryError):
        cs.reduce(problem, cs.SignedPermutationGroup([range(320)], [np.where(np.arange(320) < 8, -1, 1)]))

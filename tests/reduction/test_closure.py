"""The closure of the data, against closed forms, the plain solve and the optimality conditions."""

import json
import math
from collections import Counter

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import scripts
from optimality import assert_solved, plain_value

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def rotation(n, seed=0, *, unitary=False):
    return (scipy.stats.unitary_group if unitary else scipy.stats.ortho_group).rvs(n, random_state=seed)


def hermitian(rng, n):
    matrix = rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))
    return matrix + matrix.conj().T


def pencil(matrices):
    """The largest t.y with 1 + the sum of y_k A_k positive, for traceless A_k."""
    n, y = len(matrices[0]), cp.Variable(len(matrices))
    total = sum(weight * (a - np.trace(a).real / n * np.eye(n)) for weight, a in zip(y, matrices, strict=True))
    return cp.Problem(cp.Maximize(np.arange(1, y.size + 1) @ y), [np.eye(n) + total >> 0])


@pytest.mark.parametrize(
    ("model", "largest", "variables"),
    [
        (lambda: scripts.rotated_cycle(21), 1, 11),
        (lambda: scripts.latin_square_graph(7), 1, 3),
        (lambda: models.cloning(3, 3), 1, 4),
        (lambda: scripts.phase_discrimination(7), 6, 36),
        (lambda: scripts.steering_robustness(3, 3, 0.403733), 3, 14),
        (lambda: scripts.joint_measurability(3, 4, (1 + 3 * math.sqrt(5)) / 16), 3, 8),
    ],
)
@pytest.mark.parametrize("symmetry", ["auto", None])
def test_it_does_as_well_as_the_group_that_an_expert_would_state(model, largest, variables, symmetry):
    model = model()
    reduced = cs.reduce(model.problem, symmetry, closure=None if symmetry else True)
    assert max(reduced.block_sizes) <= largest and reduced.summary()["after"]["variables"] <= variables
    assert reduced.solve() == pytest.approx(model.optimum, abs=1e-6)
    assert reduced.residuals.largest < 1e-7


def test_duals_are_optimal_after_a_group_and_its_closure():
    model = scripts.steering_robustness(3, 2, None)
    reduced = cs.reduce(model.problem, "auto", closure=True)
    reduced.solve()
    assert reduced.summary()["closure"]["used"]
    assert_solved(model.problem)


@pytest.mark.parametrize(
    ("embed", "blocks", "is_complex"),
    [
        (lambda a: np.kron(a, np.eye(2)), [4], True),
        (lambda a: scipy.linalg.block_diag(a, a.T), [4], True),
        (lambda a: scipy.linalg.block_diag(a.real, a.real[:3, :3]), [4, 3], False),
    ],
    ids=["copies", "a transposed copy", "real in another basis"],
)
def test_hermitian_algebras_in_any_basis(embed, blocks, is_complex):
    rng = np.random.default_rng(0)
    matrices = [embed(hermitian(rng, 4)) for _ in range(4)]
    basis = rotation(len(matrices[0]), unitary=True)
    problem = pencil([basis @ a @ basis.conj().T for a in matrices])
    reduced = cs.reduce(problem, None, closure=True)
    assert reduced.block_sizes == blocks
    assert any(constraint.args[0].is_complex() for constraint in reduced.problem.constraints) <= is_complex
    reduced.solve()
    assert_solved(problem)


def test_a_spin_factor_is_split_only_as_far_as_its_clifford_algebra():
    """Anticommuting A_k have the optimum |t|, and would fit in one second-order cone."""
    gammas = [np.kron(pauli, PAULIS[2]) for pauli in PAULIS] + [np.kron(np.eye(2), pauli) for pauli in PAULIS[:2]]
    basis = rotation(8, unitary=True)
    reduced = cs.reduce(pencil([basis @ np.kron(g, np.eye(2)) @ basis.conj().T for g in gammas]), None, closure=True)
    assert reduced.solve() == pytest.approx(np.linalg.norm(np.arange(1, 6)), abs=1e-6)
    assert max(reduced.block_sizes) <= 2


@pytest.mark.parametrize("scale", [1, 1e-3, 50])
def test_cones_that_are_scaled_or_typed_twice(scale):
    model = scripts.phase_discrimination(5)
    *cones, total = model.problem.constraints
    cones = [scale ** (k % 3) * cone.expr >> 0 for k, cone in enumerate(cones)]
    reduced = cs.reduce(cp.Problem(model.problem.objective, [*cones, total, 3 * cones[1].expr >> 0]), "auto")
    assert reduced.block_sizes == [4]
    assert reduced.solve() == pytest.approx(model.optimum, abs=1e-6)


@pytest.mark.parametrize(
    "distance", [lambda d: cp.norm(d, "fro"), cp.sum_squares, cp.lambda_max, cp.normNuc, lambda d: cp.exp(cp.trace(d))]
)
def test_other_cones_beside_a_rotated_matrix(distance):
    model = scripts.rotated_cycle(9)
    objective = cp.Maximize(model.problem.objective.expr - distance(model.target - np.eye(9) / 5))
    problem = cp.Problem(objective, model.problem.constraints)
    reduced = cs.reduce(problem, "auto")
    assert max(reduced.block_sizes) <= 2 and reduced.summary()["after"]["variables"] <= 20
    reduced.solve()
    assert_solved(problem)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_relative_entropy_under_a_continuous_group(is_complex):
    """Among the states of two qubits with this singlet fraction, Werner's is the nearest to the mixed state."""
    singlet = rotation(4, unitary=is_complex) @ np.array([0, 1, -1, 0]) / 2**0.5
    state = cp.Variable((4, 4), symmetric=not is_complex, hermitian=is_complex)
    constraints = [state >> 0, cp.trace(state) == 1, singlet.conj() @ state @ singlet == 0.7]
    reduced = cs.reduce(cp.Problem(cp.Minimize(cp.quantum_rel_entr(state, np.eye(4) / 4)), constraints), "auto")
    assert max(reduced.block_sizes) == 1
    assert reduced.solve() == pytest.approx(0.7 * math.log(2.8) + 0.3 * math.log(0.4), abs=1e-6)


@pytest.mark.parametrize("error", [1e-2, 1e-5, 1e-8, 1e-10, 1e-12])
def test_structure_that_is_broken_is_not_used(error):
    model, noise = scripts.rotated_cycle(9), np.random.default_rng(0).standard_normal((9, 9))
    objective = cp.Maximize(model.problem.objective.expr + error * cp.trace(noise @ model.target))
    problem = cp.Problem(objective, model.problem.constraints)
    reduced = cs.reduce(problem, "auto")
    assert reduced.solve() == pytest.approx(plain_value(problem), abs=1e-7)
    assert error < 1e-9 or reduced.block_sizes == [9]


@pytest.mark.parametrize("digits", [5, 6, 8, 16])
def test_constants_that_were_typed_to_a_few_digits_are_reported(digits):
    v, X = np.round(rotation(15), digits), cp.Variable((15, 15), PSD=True)
    edges = [v[k] @ X @ v[k - 1] == 0 for k in range(15)]
    reduced = cs.reduce(cp.Problem(cp.Maximize(v.sum(0) @ X @ v.sum(0)), [cp.trace(X) == 1, *edges]), "auto")
    near = reduced.summary()["near closure"]
    if digits == 16:
        assert near is None and max(reduced.block_sizes) == 1
    else:
        assert (near["eigenvalues"], near["clusters"]) == (15, 8) and 0.01 < near["distance"] * 10**digits < 100
        assert reduced.block_sizes == [15] and "full precision" in str(reduced)


@pytest.mark.parametrize(("bound", "status"), [(5.0, cp.INFEASIBLE), (None, cp.UNBOUNDED)])
def test_problems_without_an_optimum(bound, status):
    model = scripts.rotated_cycle(9)
    cone, trace, *zeros = model.problem.constraints
    others = [trace, model.problem.objective.expr >= bound] if bound else []
    problem = cp.Problem(model.problem.objective, [cone, *zeros, *others])
    reduced = cs.reduce(problem, "auto")
    reduced.solve()
    assert reduced.summary()["closure"]["used"] and problem.status == status


def test_it_follows_parameters():
    model, weight = scripts.rotated_cycle(9), cp.Parameter(value=0.0)
    problem = cp.Problem(
        cp.Maximize(model.problem.objective.expr + weight * model.target[0, 1]), model.problem.constraints
    )
    reduced = cs.reduce(problem, "auto")
    for weight.value, largest in ((0.0, 1), (1.0, 9)):
        assert reduced.solve() == pytest.approx(plain_value(problem), abs=1e-6)
        assert max(reduced.block_sizes) == largest


@pytest.mark.parametrize("model", [lambda: scripts.rotated_cycle(9), lambda: models.cloning(3, 2)])
def test_what_was_found_can_be_passed_back_or_left_out(model):
    problem = model().problem
    found = cs.reduce(problem, "auto")
    assert cs.reduce(problem, found.symmetry).block_sizes == found.block_sizes
    assert max(cs.reduce(problem, "auto", closure=False).block_sizes) > max(found.block_sizes)


def test_the_report_says_what_the_group_gave_and_what_the_closure_added():
    reduced = cs.reduce(models.cloning(3, 3).problem, "auto")
    closure = json.loads(json.dumps(reduced.summary()))["closure"]
    assert closure["used"] and closure["before"]["variables"] == 44
    assert "from 44 variables" in str(reduced) and "to 4 variables" in str(reduced)
    assert cs.reduce(models.kneser(5, 2).problem, "auto", detection_seconds=0).summary()["closure"]["used"] is False


def test_a_declared_group_and_a_bell_relaxation_take_it_on_request():
    model = models.i3322(3)
    group = cs.SignedPermutationGroup(model.generators, model.signs)
    assert cs.reduce(model.problem, group).summary()["closure"] is None
    assert cs.reduce(model.problem, group, closure=True).summary()["after"]["variables"] == 80
    assert bell.i3322().relaxation(3, closure=True).reduced.summary()["after"]["variables"] == 80
    assert 0.2508755 < bell.i3322().certified_bound(3, closure=True) < 0.250877


def test_the_blocks_of_i3322_are_those_of_its_grading():
    """The degrees of docs/closure.md. Exchanging the parties pairs the classes of odd length, and splits the others."""

    def degrees(length, starts_with_third):
        """Of the words in a basis of sums and differences, which alternate between the third letter and the others."""
        if not length:
            return [""]
        if starts_with_third:
            return ["t" + rest for rest in degrees(length - 1, False)]
        return [first + rest for k in range(length) for rest in degrees(k, True) for first in ("", "s")]

    def cancelled(word):
        return cancelled(shorter) if (shorter := word.replace("ss", "").replace("tt", "")) != word else word

    own = [[""]] + [degrees(length, True) + degrees(length, False) for length in (1, 2, 3)]
    pairs = ((g, h) for i in range(4) for j in range(4 - i) for g in own[i] for h in own[j])
    counts = Counter(cancelled(h.translate(str.maketrans("st", "ts")) + g[::-1]) for g, h in pairs)
    assert counts == {"": 11 + 9, "s": 18, "t": 18, "st": 7 + 6, "ts": 6 + 5, "sts": 4, "tst": 4}
    assert bell.i3322().relaxation(3, closure=True).block_sizes == [18, 11, 9, 7, 6, 6, 5, 4]


def test_an_exact_file_uses_the_group_alone(tmp_path):
    reduced = cs.reduce(scripts.latin_square_graph(5).problem, "auto")
    assert reduced.summary()["closure"]["used"]
    cs.write(tmp_path / "exact.dat-s", reduced, exact=True)
    assert cs.read(tmp_path / "exact.dat-s").problem.solve(symmetry=None) == pytest.approx(5, abs=1e-4)


def test_a_wrong_option_is_named():
    with pytest.raises(TypeError, match="closure is True, False or None"):
        cs.reduce(models.odd_cycle(5).problem, "auto", closure="yes")

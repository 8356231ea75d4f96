"""Relaxations, against a plain one in projectors, closed forms, and the moments of explicit quantum strategies."""

import functools
import math
import pickle
import re

import cvxpy as cp
import numpy as np
import pytest

from cvxpy_symmetry import bell
from cvxpy_symmetry.bell import Inequality, Scenario
from cvxpy_symmetry.nc.algebra.outcomes import functions


@pytest.mark.parametrize(
    ("inequality", "level", "value"),
    [
        (bell.i3322(), 1, 0.375),
        (bell.i3322(), "1 + ab", 0.2514709),
        (bell.i3322(), np.int64(2), 0.2509397),
        (bell.chained(5), 1, 10 * math.cos(math.pi / 10)),
        (bell.cglmp(3), 2, 1 + math.sqrt(11 / 3)),
        (bell.chsh_modulo(3), "1+AB", 1 / 3 + 2 / 27**0.5),
        (bell.mermin(5), 3, 16),
        (bell.chsh(), ["A0", "a1", "B0", "B1"], 8**0.5),
    ],
    ids=lambda value: str(getattr(value, "scenario", value)),
)
def test_known_values(inequality, level, value):
    assert inequality.quantum_bound(level) == pytest.approx(value, abs=5e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("outcomes", "level", "plain"),
    [
        ([[2, 2], [2, 2]], "2+AAB+ABB", (2, [(0, 0, 1), (0, 1, 1)])),
        ([[3, 2], [3, 2]], 2, (2,)),
        ([[4, 2], [4, 2]], "1+AB", (1, [(0, 1)])),
        ([[5, 5], [5, 5]], 1, (1,)),
        ([[2, 2], [2, 2], [3]], 2, (2,)),
    ],
    ids=str,
)
def test_random_inequalities_match_the_plain_relaxation(outcomes, level, plain, reference):
    table = np.random.default_rng(1).normal(size=[1 + sum(own) - len(own) for own in outcomes])
    inequality = Inequality.from_collins_gisin(table + table.swapaxes(0, 1), outcomes)
    assert inequality.symmetries().order == 2
    assert inequality.quantum_bound(level, nonnegative=False) == pytest.approx(reference(inequality, *plain), abs=2e-6)


def test_the_moments_of_a_quantum_strategy_fit_every_entry_and_name():
    rng, scenario, projectors = np.random.default_rng(0), Scenario([2, 2], [[3, 2], [4, 5]]), {}
    for party, x in np.ndindex(2, 2):
        basis = np.linalg.qr(rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5)))[0]
        parts = [part @ part.conj().T for part in np.array_split(basis, scenario.outcomes[party][x], axis=1)]
        projectors[f"{'AB'[party]}{x}"] = np.array([np.kron(*(p, np.eye(5))[:: 1 - 2 * party]) for p in parts])
    state = rng.normal(size=25) + 1j * rng.normal(size=25)
    state /= np.linalg.norm(state)

    def vector(name):
        def factor(own, letter, outcome):
            weights = functions(len(projectors[own]))[int(letter or 1)]
            return projectors[own][int(outcome)] if outcome else np.tensordot(weights, projectors[own], 1)

        factors = [factor(*each) for each in re.findall(r"([AB]\d)(?:\[(\d)\]|=(\d))?", name)]
        return functools.reduce(np.matmul, factors, np.eye(25)) @ state

    relaxation = scenario.relaxation("1+AA+AB")
    name_of = relaxation._model.level.alphabet.name
    relaxation._model.variables.take(
        lambda sums: sums.coefficients @ [np.vdot(state, vector(name_of(word))).real for word in sums.words]
    )
    vectors = np.array(list(map(vector, relaxation.words)))
    assert np.allclose(relaxation.moment_matrix.value, (vectors.conj() @ vectors.T).real, atol=1e-12)
    for text in "1", "A1", "A1 A1", "B1=4 A0=2", "A0=1 A0=2", "A0=0 A1 A0=2 B0=3", "A0=1 A1 B0=0 A1 A0=1 B1=2":
        assert relaxation.moment(text).value == pytest.approx(np.vdot(state, vector(text)).real, abs=1e-12)
    behaviour = relaxation.behaviour.value
    for a, b, x, y in np.ndindex(behaviour.shape):
        exists = a < scenario.outcomes[0][x] and b < scenario.outcomes[1][y]
        expected = np.vdot(state, vector(f"A{x}={a} B{y}={b}")).real if exists else 0
        assert behaviour[a, b, x, y] == pytest.approx(expected, abs=1e-12)


def test_sizes_of_i3322():
    relaxation = bell.i3322().relaxation(4)
    assert relaxation.block_sizes == [61, 35, 31, 30, 26]
    assert "level 4: 244 words, 593 orbits of moments" in str(relaxation)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("level", "order"), [("2+AAB", 8), (["A0", "A1", "B0", "B1", "A0 B0"], 4)], ids=str)
def test_words_that_the_group_does_not_preserve_cut_it_down(level, order, given):
    chsh = bell.chsh()
    relaxation = chsh.relaxation(level, chsh.symmetries() if given else "auto")
    with pytest.warns(UserWarning, match=f"order 16, so the subgroup of order {order} "):
        assert relaxation.solve() == pytest.approx(8**0.5, abs=1e-7)
    assert f"subgroup of order {order}" in str(relaxation)


def test_the_order_within_a_word_counts():
    words = ["A0", "A1", "A2", "A0 A1", "A1 A2", "A2 A0"]
    with pytest.warns(UserWarning, match="subgroup of order 24 "):
        assert Scenario([3]).relaxation(words).relabellings.order == 3 * 8


def test_probabilities_are_constrained_by_default_for_three_parties_only():
    assert bell.i3322().quantum_bound(1, nonnegative=True) == pytest.approx((3**0.5 - 1) / 2, abs=1e-7)
    negative = Inequality.from_collins_gisin(-np.pad(np.ones((1, 1, 1)), 1), 2)
    assert negative.quantum_bound(2) == pytest.approx(0, abs=1e-7)
    assert negative.quantum_bound(2, nonnegative=False) == pytest.approx(1 / 48, abs=1e-7)
    assert "nonnegative" in str(negative.relaxation(2))
    assert len(negative.relaxation("2+ABC").problem.constraints) == 1


@pytest.mark.parametrize("scale", [1e-12, 0, 1e12])
def test_the_bound_scales_with_the_table(scale):
    inequality = Inequality.from_correlators(scale * bell.chsh().to_correlators())
    assert inequality.quantum_bound(2) == pytest.approx(scale * 8**0.5, rel=1e-8, abs=0)
    assert inequality.local_bound() == 2 * scale


def test_the_problem_is_plain_cvxpy_and_the_relaxation_pickles():
    relaxation = bell.chsh().relaxation("1+AB")
    assert relaxation.problem.solve(symmetry=relaxation.symmetry) == pytest.approx(8**0.5, abs=1e-7)
    copy = pickle.loads(pickle.dumps(relaxation))
    copy.solve()
    assert np.allclose(copy.correlators.value, bell.chsh().to_correlators() / 2**0.5 + np.diag([1, 0, 0]), atol=1e-6)
    assert relaxation.problem.solve(solver=cp.CLARABEL) == pytest.approx(8**0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("level", "message"),
    [
        (0, "no word but"),
        (-1, "positive integer"),
        (1.5, "positive integer"),
        (True, "positive integer"),
        ("1+", "positive integer"),
        ("1 2", "positive integer"),
        ("1 ABC", "positive integer"),
        ("1+AD", "party D"),
        (1, r"A. B. C., which is not in the moment matrix of level 1. Level 2 has"),
        (["A0 A0"], "twice in a row"),
        (["A2"], "no measurement A2"),
        (["A0=1"], "all outcomes"),
        (["AB"], "no product"),
    ],
    ids=str,
)
def test_bad_levels_are_explained(level, message):
    with pytest.raises(ValueError, match=message):
        bell.mermin(3).relaxation(level)


@pytest.mark.parametrize(
    "level",
    [
        "1 + A B",
        " 1+ a\tb ",
        "1\N{NO-BREAK SPACE}+ A * B",
        ["A 0", "A1", "B0", "B1", "A0B0", "A 0  B 1", "A1 B0", "A1*B1"],
    ],
    ids=str,
)
def test_levels_however_they_are_spaced(level):
    assert bell.chsh().relaxation(level).words == bell.chsh().relaxation("1+AB").words


def test_bad_names_and_absurd_levels_are_explained():
    relaxation = bell.cglmp(3).relaxation(1)
    for name, message in ("A0", "no observable"), ("A0=3", "0 to 2"), ("A0=0 A1=0 B0=0", "Level 2"):
        with pytest.raises(ValueError, match=message):
            relaxation.moment(name)
    with pytest.raises(ValueError, match="Expected an inequality of"):
        relaxation.bell_value(bell.chsh())
    with pytest.raises(MemoryError, match="lower level"):
        bell.i3322().relaxation(1000)

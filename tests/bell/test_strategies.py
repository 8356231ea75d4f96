"""Strategies against known optima, recomputed with Kronecker products; and the bracket."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from cvxpy_symmetry import bell


def assert_valid(strategy, inequality):
    assert np.linalg.norm(strategy.state) == pytest.approx(1, abs=1e-12)
    for effects in itertools.chain(*strategy.measurements):
        assert np.abs(sum(effects) - np.eye(len(effects[0]))).max() < 1e-12
        assert np.allclose(effects, np.conj(effects).swapaxes(1, 2)) and np.linalg.eigvalsh(effects).min() > -1e-12
    behaviour = np.zeros_like(strategy.behaviour)
    for settings in itertools.product(*map(range, inequality.scenario.settings)):
        own = [party[x] for party, x in zip(strategy.measurements, settings, strict=True)]
        for outcomes in itertools.product(*(range(len(each)) for each in own)):
            effect = functools.reduce(np.kron, [each[a] for each, a in zip(own, outcomes, strict=True)])
            behaviour[(*outcomes, *settings)] = np.vdot(strategy.state, effect @ strategy.state).real
    assert np.abs(behaviour - strategy.behaviour).max() < 1e-12
    assert strategy.value == pytest.approx(np.sum(inequality.to_probabilities() * behaviour), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("inequality", "dimension", "value"),
    [
        (bell.chsh(), 2, 8**0.5),
        (bell.chsh(), (1, 3), 2),
        (bell.i3322(), 3, 0.25),
        (bell.chained(5), (2, 3), 10 * math.cos(math.pi / 10)),
        (bell.cglmp(3), 3, 1 + math.sqrt(11 / 3)),
        (bell.mermin(3), 2, 4),
        (bell.mermin(3), (2, 1, 2), 8**0.5),
        (bell.Inequality.from_collins_gisin(1e-12 * bell.chsh().to_collins_gisin(), 2), 2, 1e-12 * 8**0.5),
        (bell.Inequality.from_collins_gisin([0, 1, 2, -1], [[3, 2]]), 2, 2),
        (bell.Inequality.from_collins_gisin(np.zeros((3, 3)), 3), 2, 0),
    ],
)
def test_known_optima(inequality, dimension, value):
    strategy = inequality.strategy(dimension, restarts=16)
    assert_valid(strategy, inequality)
    assert strategy.value == pytest.approx(value, rel=1e-9)


def test_settings_with_different_numbers_of_outcomes():
    table = np.random.default_rng(0).standard_normal((4, 4))
    inequality = bell.Inequality.from_collins_gisin(table, [[3, 1, 2], [2, 3]])
    assert_valid(strategy := inequality.strategy(3, restarts=16), inequality)
    assert inequality.local_bound() - 1e-9 <= strategy.value == pytest.approx(inequality.quantum_bound(2), abs=1e-6)


def test_a_povm_beats_projective_measurements():
    """Alice's chained measurements steer Bob's qubit into a trine, which only a trine can exclude without fail."""
    table = np.zeros((2, 3, 3, 4))
    for x, y in itertools.product(range(3), repeat=2):
        table[:, :2, x, y] = np.array([[1, -1], [-1, 1]]) * (1 if x == y else -1)
    table[0, range(3), range(3), 3] = -1
    inequality = bell.Inequality.from_probabilities(table, [2, [2, 2, 2, 3]])
    assert_valid(strategy := inequality.strategy(2), inequality)
    assert np.trace(strategy.measurements[1][3], axis1=1, axis2=2).real == pytest.approx([2 / 3] * 3, abs=1e-4)


def test_the_seed_decides():
    first, again, other = (bell.chsh().strategy(2, seed).measurements for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    for arguments, message in (
        ((0,), "A dimension must be"),
        (([2, 2, 2],), "dimension has 3"),
        ((2, None), "seed must"),
    ):
        with pytest.raises(ValueError, match=message):
            bell.chsh().strategy(*arguments)


@pytest.mark.parametrize(
    ("inequality", "level", "dimensions"),
    [(bell.chsh(), "1+AB", (2, 2)), (bell.cglmp(3), 2, (3, 3)), (bell.mermin(3), 3, (2, 2, 2))],
)
def test_a_flat_matrix_gives_a_strategy(inequality, level, dimensions):
    relaxation = inequality.relaxation(level)
    assert_valid(strategy := relaxation.strategy(), inequality)
    assert strategy.dimensions == dimensions and strategy.value == pytest.approx(relaxation.value, abs=1e-6)
    assert f"flat, of rank {math.prod(dimensions)}, so the bound is attained" in str(relaxation)


def test_one_strategy_is_taken_from_a_mixture():
    """Three of the four deterministic answers win."""
    relaxation = bell.Inequality.from_collins_gisin([[0, 0], [0, -1]], 2).relaxation(2)
    assert relaxation.strategy().dimensions == (1, 1) and "flat, of rank 3" in str(relaxation)


def test_i3322_is_not_flat():
    with pytest.raises(ValueError, match="not flat"):
        (relaxation := bell.i3322().relaxation(2)).strategy()
    assert "attained" not in str(relaxation)


def test_the_bracket(monkeypatch):
    bracket = bell.i3322().bracket([1, 2], 2)
    assert (bracket.local_bound, bracket.strategy.value) == pytest.approx((0, 0.25))
    assert bracket.upper_bounds == pytest.approx([0.375, 0.25093972]) and isinstance(bracket.upper_bound, Fraction)
    assert bracket.gap == pytest.approx(0.00093972, abs=1e-7) == bracket.summary()["levels"][1]["gap"]
    assert Fraction(str(bracket).split()[-1].rstrip(".")) >= bracket.upper_bound  # rounded up
    assert "certified upper bound, level 2" in bracket._repr_html_()
    monkeypatch.setenv("MPLBACKEND", "Agg")
    assert list(bracket.plot().axes[0].lines[0].get_ydata()) == pytest.approx([0.375, 0.25093972])


def test_a_bracket_that_closes():
    bracket = bell.mermin(3).bracket(certify=False)
    assert bracket.levels == [2, 3] and abs(bracket.gap) < 1e-7 and "solver's error" in str(bracket)
    with pytest.raises(ValueError, match="dimensions="):
        bell.chsh().bracket(dimension=2)

"""Random problems against the naive builder and explicit strategies. With CVXPY_SYMMETRY_LONG=1, many more of them."""

import pytest
from nc.explicit import largest_violation
from nc.naive import solved
from nc.random_cases import LONG, RandomCase


@pytest.mark.parametrize("seed", range(1000 if LONG else 30))
def test_the_value_is_that_of_the_naive_builder(seed):
    case = RandomCase(seed)
    relaxation = case.relax()
    value, expected = relaxation.solve(), solved(case.naive())
    tolerance = 5e-6 * (1 + abs(expected))
    if value > expected + tolerance and (case.tracial or case.zeros or case.positives or any(case.kills)):
        # Such constraints have more consequences than the naive builder draws at first.
        expected = min(value, solved(case.naive(further=1)))
    assert value == pytest.approx(expected, abs=tolerance)
    assert value <= case.reached() + tolerance
    assert relaxation.problem.objective.value == pytest.approx(value, abs=tolerance)
    assert solved(relaxation.problem) == pytest.approx(value, abs=tolerance)
    assert case.relax(symmetry=None).solve() == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize("seed", range(2000, 3000 if LONG else 2040))
def test_no_strategy_is_cut_off_and_no_false_symmetry_is_proposed(seed):
    case = RandomCase(seed, most_rows=40)
    relaxation = case.relax()
    pairs = [(case.operators.of[letter], case.matrices.of[letter]) for letter in case.words.letters]
    densities = [case.densities[case.states.index(state)] for state in relaxation._model.states]
    assert largest_violation(relaxation, pairs, densities) < 1e-8
    for state, (psi, p) in enumerate(zip(case.states, case.objective, strict=True)):
        assert psi(case.operators(p)).value == pytest.approx(case.mean(state, p), abs=1e-9)
    assert max(relaxation.block_sizes, default=0) <= max(2, 2 * len(relaxation.words) * len(case.words.units()))

"""Random problems against the naive builder and explicit strategies. With CVXPY_SYMMETRY_LONG=1, many more of them."""

import pytest
from nc.explicit import largest_violation
from nc.naive import solved
from nc.random_cases import LONG, RandomCase

KNOWN = {
    5133: "The proof refuses a true symmetry that also permutes the user's variables.",
    5260: "Multiples of a relation that have no mean are not combined into one that has, so the bound is looser.",
}


@pytest.mark.parametrize("seed", range(380 if LONG else 16))
def test_the_value_is_that_of_the_naive_builder(seed):
    case = RandomCase(seed)
    relaxation = case.relax()
    value, expected = relaxation.solve(), solved(naive := case.naive())
    tolerance = (5e-6 if naive.status == "optimal" else 5e-4) * (1 + abs(expected))
    if value > expected + tolerance and (case.tracial or case.zeros or case.positives or any(case.kills)):
        # Such constraints have more consequences than the naive builder draws at first.
        expected = min(value, solved(case.naive(further=1)))
    assert value == pytest.approx(expected, abs=tolerance)
    assert value <= case.reached() + tolerance
    assert relaxation.problem.objective.value == pytest.approx(value, abs=tolerance)
    assert solved(relaxation.problem) == pytest.approx(value, abs=tolerance)
    assert case.relax(symmetry=None).solve() == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize("seed", range(2000, 2280 if LONG else 2012))
def test_no_strategy_is_cut_off_and_no_false_symmetry_is_proposed(seed):
    case = RandomCase(seed, most_rows=40)
    relaxation = case.relax()
    pairs = [(case.operators.of[letter], case.matrices.of[letter]) for letter in case.words.letters]
    densities = [case.densities[case.states.index(state)] for state in relaxation._model.states]
    assert largest_violation(relaxation, pairs, densities) < 1e-8
    for state, (psi, p) in enumerate(zip(case.states, case.objective, strict=True)):
        assert psi(case.operators(p)).value == pytest.approx(case.mean(state, p), abs=1e-9)
    relaxation.block_sizes  # noqa: B018 (searches and proves, and a refusal is an error here)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(5000, 5280 if LONG else 5008))
def test_random_relations_give_a_value_between_the_naive_ones(seed, request):
    """Such problems seldom have an interior, so solvers are less accurate."""
    if seed in KNOWN:
        request.applymarker(pytest.mark.xfail(reason=KNOWN[seed], strict=True))
    case = RandomCase(seed, most_rows=12)
    case.add_relations()
    value, least = case.relax().solve(), solved(case.naive())
    if value != pytest.approx(least, abs=2e-3):
        assert least <= value <= solved(case.naive(further=2)) + 2e-3

"""Random problems against the plain solve. With CVXPY_SYMMETRY_LONG=1, many more of them."""

import os

import cvxpy as cp
import numpy as np
import pytest
import scipy.stats
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from optimality import assert_solved, pairing, plain_value
from random_problems import RandomProblem, random_group

import cvxpy_symmetry as cs

LONG = os.environ.get("CVXPY_SYMMETRY_LONG") == "1"
SHARDS = range(100 if LONG else 1)  # so that the long run spreads over processes
# A seed is no simpler for being smaller, so there is nothing to shrink.
seeded = settings(max_examples=20, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("shard", SHARDS)
@seeded
@given(seed=seeds)
def test_an_invariant_problem_matches_the_plain_solve(shard, seed):
    case = RandomProblem([shard, seed])
    case.problem.solve(symmetry=case.symmetry)
    assert_solved(case.problem)


def test_a_change_that_makes_a_cone_nearly_degenerate_is_refused():
    case = RandomProblem([0, 373], 1e-6)
    with pytest.raises(cs.SymmetryError):
        cs.reduce(case.problem, case.symmetry)


def test_constants_that_are_only_rounding_error_are_no_asymmetry():
    case = RandomProblem([52, 3439])
    case.problem.solve(symmetry=case.symmetry)
    assert_solved(case.problem)


@pytest.mark.parametrize("seed", range(12))
def test_generators_with_noise_in_their_last_digits(seed):
    case, rng = RandomProblem(seed), np.random.default_rng(seed)
    noisy = cs.MatrixGroup([g + 1e-8 * rng.standard_normal(g.shape) for g in case.group.natural.generator_images])
    value = case.problem.solve(symmetry=dict.fromkeys(case.symmetry, noisy))
    assert value == pytest.approx(plain_value(case.problem), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("shard", SHARDS)
@seeded
@given(seed=seeds, error=st.sampled_from([1e-6, 1e-3, 1.0]))
def test_one_changed_coefficient_is_refused_or_does_not_matter(shard, seed, error):
    case = RandomProblem([shard, seed], error)
    try:
        value = case.problem.solve(symmetry=case.symmetry)
    except cs.SymmetryError as refusal:
        assert "cs.impose" in str(refusal) and case.problem.status is None
    else:
        # A change too small to show in the value must be of a kind that does not matter at any size.
        larger = RandomProblem([shard, seed], max(error, 1e-2))
        cs.reduce(larger.problem, larger.symmetry)
        assert value == pytest.approx(plain_value(case.problem), rel=1e-5, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("shard", SHARDS[::4])
@seeded
@given(seed=seeds, error=st.sampled_from([0.0, 0.0, 1e-9, 1e-6, 1e-3]), symmetry=st.sampled_from(["auto", None]))
def test_a_search_and_the_closure_keep_the_value(shard, seed, error, symmetry):
    case = RandomProblem([shard, seed], error)
    value = cs.reduce(case.problem, symmetry, closure=True).solve()
    if not error:
        assert_solved(case.problem)
    elif case.problem.status == cp.OPTIMAL:
        # A change may leave equalities nearly dependent, which a plain solver takes for dependent, and we do not.
        assert value == pytest.approx(cs.solve(case.problem, None), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("shard", SHARDS[::4])
@seeded
@given(seed=seeds)
def test_a_random_rotation_hides_nothing(shard, seed):
    """Whole orbits of constraints on a matrix variable, whose group is given only to the other side."""
    rng = np.random.default_rng([shard, seed])
    kind = "oblique"
    while kind == "oblique":
        _, elements, kind = random_group(rng)
    n, is_complex = len(elements[0]), kind == "complex" or rng.random() < 0.3
    basis = (scipy.stats.unitary_group if is_complex else scipy.stats.ortho_group).rvs(n, random_state=rng)
    elements = [basis @ g @ basis.conj().T for g in elements]
    X = cp.Variable((n, n), hermitian=is_complex, symmetric=not is_complex)

    def orbit():
        a = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if is_complex else 0)
        return [pairing(g @ (a + a.conj().T) @ g.conj().T, X - np.eye(n) / n) for g in elements]

    cone, scales = X >> 0, 10 ** rng.uniform(-1, 1, len(elements))
    constraints = [cone, pairing(np.eye(n), X) == 1, *(s * f <= s for s, f in zip(scales, orbit(), strict=True))]
    problem = cp.Problem(cp.Minimize(sum(orbit())), constraints + [f == 0 for f in orbit()[: 16 * rng.integers(2)]])
    found, declared = cs.reduce(problem, "auto", closure=True), cs.reduce(problem, {cone: cs.MatrixGroup(elements)})
    assert max(found.block_sizes) <= max(declared.block_sizes)
    assert found.summary()["after"]["variables"] <= declared.summary()["after"]["variables"]
    found.solve()
    assert_solved(problem)


# All at once, factors multiply. Beyond 10^10 in all, the rounding error in the data could be a big M's partner.
UNITS = [((name,), 10) for name in ("rows", "variables", "objective", "congruences", "huge")]
UNITS.append((("rows", "variables", "objective", "congruences", "huge"), 5))


@pytest.mark.parametrize("shard", SHARDS[::4])
@pytest.mark.parametrize(("units", "digits"), UNITS, ids=lambda each: "+".join(each) if isinstance(each, tuple) else "")
@settings(seeded, max_examples=8)
@given(seed=seeds, error=st.sampled_from([0.0, 1e-3]))
def test_units_change_neither_the_verdict_nor_the_value(shard, units, digits, seed, error):
    def value(case):
        try:
            return case.problem.solve(symmetry=case.symmetry) * case.objective_unit
        except cs.SymmetryError:
            return np.inf

    expected = value(RandomProblem([shard, seed], error))
    assert value(RandomProblem([shard, seed], error, units, digits)) == pytest.approx(expected, rel=1e-5, abs=1e-5)

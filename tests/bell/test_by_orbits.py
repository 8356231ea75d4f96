"""Large relaxations, whose matrix is built only when it is asked for."""

import math

import cvxpy as cp
import numpy as np
import pytest
from optimality import assert_solved

from cvxpy_symmetry import bell
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.orbits import reduced


@pytest.fixture(autouse=True)
def always(monkeypatch):
    monkeypatch.setattr(reduced, "BY_ORBITS_FROM", 0)


def has_matrix(relaxation):
    return "matrix" in vars(relaxation._model)


@pytest.mark.parametrize(("inequality", "level"), [(bell.i3322(), 2), (bell.mermin(3), 2), (bell.chained(3), "1+AB")])
def test_all_that_is_asked_for_later_has_its_value(inequality, level):
    relaxation = inequality.relaxation(level)
    value = relaxation.solve()
    assert "orbits of moments" in str(relaxation) and relaxation.status == "optimal"
    assert np.sum(inequality.to_probabilities() * relaxation.behaviour.value) == pytest.approx(value)
    moment = relaxation.moment("A0 A1 B0").value
    assert not has_matrix(relaxation)
    row, column = map(relaxation.words.index, ("A0", "A1 B0"))
    assert relaxation.moment_matrix.value[row, column] == moment
    assert_solved(relaxation.problem)
    assert -1e-7 < relaxation.certified_bound() - value < 1e-6
    assert -1e-7 < relaxation.reduced.certified_bound() - value < 1e-6


def test_expressions_from_before_the_matrix_belong_to_it():
    npa = bell.chsh().relaxation(2)
    guess, observed = npa.moment("A0=0"), npa.bell_value(bell.chsh()) >= 2.5
    expected = (1 + math.sqrt(2 - 2.5**2 / 4)) / 2
    extension = npa.extend(cp.Maximize(guess), [observed])
    assert extension.solve() == pytest.approx(expected, abs=1e-6) and not has_matrix(npa)
    assert npa.status is None
    assert cp.Problem(cp.Maximize(guess), [*npa.problem.constraints, observed]).solve() == pytest.approx(
        expected, abs=1e-4
    )
    extension.solve()
    assert_solved(extension.problem, expected)
    with pytest.raises(ValueError, match=r"reduced.certified_bound"):
        extension.certificate()
    assert 8 <= npa.certified_bound() ** 2 < 8 + 1e-6


def test_a_behaviour_with_a_variable():
    npa, v = bell.Scenario([2, 2]).relaxation("1+AB"), cp.Variable()
    box = np.array([(a ^ b) == x * y for a, b, x, y in np.ndindex(2, 2, 2, 2)]).reshape(2, 2, 2, 2) / 2
    extension = npa.extend(cp.Maximize(v), [cp.vec(npa.behaviour, order="C") == v * box.ravel() + (1 - v) / 4])
    assert extension.solve() == pytest.approx(0.5**0.5, abs=1e-7) and not has_matrix(npa)
    assert_solved(extension.problem)


def test_three_outcomes_need_the_whole_matrix():
    relaxation = bell.cglmp(3).relaxation(2)
    assert relaxation.solve() == pytest.approx(1 + math.sqrt(11 / 3), abs=1e-6)
    assert "The whole matrix was built, as the group does not permute the letters" in str(relaxation)


@pytest.mark.parametrize("outcomes", [2, 3, [[2, 4], [1, 3]]])
@pytest.mark.parametrize("level", [1, "1+AAB", ["A0 A1", "A0 B1", "A1 A0 A1"], ["A0 A1 B1", "A0 A1 A0"]])
def test_a_level_knows_its_moments_without_the_matrix(outcomes, level):
    scenario = bell.Scenario([2, 2], outcomes)
    own, terms = scenario.relaxation(level)._model.level, scenario.relaxation(4)._model.level.rows
    occurring = Moments(own.algebra, own.rows, is_real=True)._unknowns.words
    known = {tuple(word[word > 0]) for word in occurring}
    assert [list(word) for word in own.missing(terms)] == [list(w) for w in terms if tuple(w[w > 0]) not in known]

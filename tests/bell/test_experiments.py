"""Objectives and constraints of the user's own: the group that survives, and the value without it."""

import re
import runpy
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell
from cvxpy_symmetry.bell import search

EXAMPLES = Path(__file__).parents[2] / "examples"
SIGNS = np.array([[1, 1], [1, -1]])
BOX = (1 + np.multiply.outer([[1, -1], [-1, 1]], SIGNS)) / 4


def questions(npa):
    v, copies, chsh = cp.Variable(), cp.Variable((2, 2)), npa.bell_value(bell.chsh())
    joint, most = npa.correlators[1:, 1:], cp.Maximize(v)
    in_collins_gisin = [
        (1 + x) * npa.moment(f"A{x}=0 B{y}=0") == (1 + x) * (1 + v * SIGNS[x, y]) / 4 for x, y in np.ndindex(2, 2)
    ]
    return {
        "probabilities": (most, [npa.behaviour == v * BOX + (1 - v) / 4], 16),
        "collins-gisin": (most, in_collins_gisin + [npa.moment(f"{m}=0") == 0.5 for m in ("A0", "A1", "B0", "B1")], 16),
        "membership": (None, [npa.behaviour == BOX], 16),
        "2-norm": (cp.Minimize(cp.norm(joint - SIGNS, "fro")), [], 16),
        "rounding error": (cp.Minimize(cp.norm(joint - SIGNS + 1e-16 * np.eye(2) * npa.moment("A0"), "fro")), [], 16),
        "1-norm": (cp.Minimize(cp.sum(cp.abs(joint - SIGNS))), [], 16),
        "likelihood": (cp.Maximize(cp.sum(cp.log(npa.behaviour[BOX > 0]))), [], 16),
        "helpers that change sign": (cp.Maximize(cp.sum(cp.multiply(SIGNS, copies))), [copies == joint], 16),
        "one outcome": (cp.Maximize(npa.moment("A0=0")), [chsh >= 2.5], 2),
        "an anticommutator": (cp.Maximize(chsh), [npa.moment("A0 A1") == 0.3], 4),
        "a slight bias": (cp.Maximize(chsh + 1e-7 * npa.moment("A0")), [], 2),
        "rescaled bounds": (
            cp.Maximize(chsh),
            [(k + 1) * SIGNS.flat[k] * joint[k // 2, k % 2] <= (k + 1) / 2 for k in range(4)],
            16,
        ),
        "a matrix inequality": (cp.Maximize(chsh), [cp.bmat([[1, joint[0, 0]], [joint[0, 0], 0.25]]) >> 0], 4),
    }


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", questions(bell.Scenario([2, 2]).relaxation(1)))
def test_the_surviving_group_keeps_the_value(name):
    npa = bell.Scenario([2, 2]).relaxation("1+AB")
    objective, constraints, order = questions(npa)[name]
    question = npa.extend(objective, constraints)
    assert question.solve() == pytest.approx(question.problem.solve(cp.CLARABEL, canon_backend="SCIPY"), abs=1e-6)
    assert question.relabellings.order == order
    assert len(npa.problem.constraints) == 1


def test_three_outcomes_keep_the_group_of_their_target():
    cglmp, v = bell.cglmp(3), cp.Variable()
    npa, box = cglmp.relaxation("1+AB"), (cglmp.to_probabilities() > 0.5) / 3
    question = npa.extend(cp.Maximize(v), [npa.behaviour == v * box + (1 - v) / 9])
    assert question.solve() == pytest.approx(question.problem.solve(cp.CLARABEL, canon_backend="SCIPY"), abs=1e-6)
    assert question.relabellings.order == 24


def test_a_sweep_searches_again_only_when_the_group_breaks(monkeypatch):
    searches, of_problem = [], search.of_problem
    monkeypatch.setattr(search, "of_problem", lambda *arguments: searches.append(0) or of_problem(*arguments))
    npa, weight, tilt = bell.chsh().relaxation("1+AB"), cp.Parameter(), cp.Parameter()
    tilted = npa.extend(cp.Maximize(weight * npa.bell_value(bell.chsh()) + tilt * npa.moment("A0")))
    groups = []
    for weight.value, tilt.value, order, count in (1, 0, 16, 1), (2, 0, 16, 1), (1, 0.5, 2, 2), (1, 1, 2, 2):
        assert tilted.solve() == pytest.approx((8 * weight.value**2 + 2 * tilt.value**2) ** 0.5, abs=1e-6)
        assert (tilted.relabellings.order, len(searches)) == (order, count)
        groups += tilted.symmetry.values()
    assert groups[0] is groups[1] and groups[2] is groups[3]


def test_a_given_group_is_checked():
    npa = bell.chsh().relaxation(1, bell.chsh().symmetries())
    with pytest.raises(cs.SymmetryError, match="constraint 1"):
        npa.extend(constraints=npa.moment("A0") == 0.5).solve()


def test_the_visibility_example(capsys):
    names = runpy.run_path(str(EXAMPLES / "visibility.py"))
    assert "In the set: False\nVisibility: 0.707107" in capsys.readouterr().out
    joint = names["separating"].to_correlators()[1:, 1:]
    assert joint[0, 0] > 0.1 and np.allclose(joint, joint[0, 0] * SIGNS)


def test_the_guessing_example(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["guessing_probability.py", str(tmp_path / "plot.png")])
    runpy.run_path(str(EXAMPLES / "guessing_probability.py"))
    values, bounds = np.array(re.findall(r"CHSH (\S+): .* (\S+)", capsys.readouterr().out), dtype=float).T
    assert np.allclose(bounds, (1 + np.sqrt(2 - values**2 / 4)) / 2, atol=1e-5)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")

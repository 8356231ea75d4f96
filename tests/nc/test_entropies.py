"""Bounds on entropies against closed forms, and the quadrature against the logarithm."""

import math
from fractions import Fraction

import numpy as np
import pytest
from nc.problems import chsh, two_parties
from scipy.special import roots_sh_jacobi

from cvxpy_symmetry import bell, nc
from cvxpy_symmetry.numerics.quadrature import radau_rule


def chsh_entropy(value):
    """Acin and others, arXiv:quant-ph/0702152."""
    p = (1 + math.sqrt(value**2 / 4 - 1)) / 2
    return 1 + p * math.log2(p) + (1 - p) * math.log2(1 - p)


@pytest.mark.parametrize("count", [2, 3, 12, 40])
def test_the_rule_encloses_that_of_gauss_and_radau(count):
    nodes, weights = np.array(radau_rule(count), dtype=float).T
    points, jacobi_weights = roots_sh_jacobi(count - 1, 2, 1)
    assert (nodes > points).all() and nodes == pytest.approx(points, abs=1e-11)
    assert (weights < jacobi_weights / (1 - points)).all() and weights.sum() == pytest.approx(1 - count**-2, abs=1e-7)
    for x in 1.001, 2, 50:
        assert weights @ ((x - 1) / (nodes * (x - 1) + 1)) + (1 - 1 / x) / count**2 <= math.log(x)


def test_chsh():
    bound, truth = bell.chsh().certified_entropy(2.4, nodes=8), chsh_entropy(2.4)
    assert isinstance(bound, Fraction) and truth - 1e-4 <= bound <= truth
    assert truth - 1e-6 <= bell.chsh().entropy(Fraction(12, 5), party="B", setting=1, nodes=8) <= truth + 1e-8


def test_no_violation_and_the_largest():
    assert bell.chsh().certified_entropy(2, nodes=3) == 0 == pytest.approx(bell.chsh().entropy(1, nodes=3), abs=1e-8)
    # The term of the last node, 1 / (2 m^2 ln 2), is left out.
    assert bell.chsh().entropy(2.828427, nodes=4) == pytest.approx(1 - 1 / (32 * math.log(2)), abs=1e-3)
    with pytest.raises(ValueError, match="No quantum strategy"):
        bell.chsh().entropy(2.83)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:The certified bound")
def test_another_solver_and_other_units():
    scaled = bell.Inequality.from_collins_gisin(1000 * bell.chsh().to_collins_gisin(), 2)
    assert 0.3 < scaled.certified_entropy(2400, nodes=4, solver="CLARABEL", symmetry=None) < chsh_entropy(2.4)


def test_a_whole_behaviour_gives_more_than_its_chsh_value():
    (A, B), psi = two_parties(), nc.State()
    angles = np.array([0, np.pi / 2])[:, None] - [0.3, -0.3]
    observed = [
        psi(A[x][a] * B[y][b]) == (1 + 0.98 * (-1) ** (a + b) * np.cos(angles[x, y])) / 4
        for x, y, a, b in np.ndindex(2, 2, 2, 2)
    ]
    value = 0.98 * 2 * (np.cos(0.3) + np.sin(0.3))
    bound = nc.certified_entropy(psi, A[0], observed, level="2+ABZ", nodes=5)
    assert nc.entropy(psi, A[0], [psi(chsh(A, B)) >= value], level="2+ABZ", nodes=5) < chsh_entropy(value) < bound < 1


def test_mistakes():
    (A, B), psi = two_parties(), nc.State()
    for options, message in (
        ({"party": "C"}, "party is one of A, B"),
        ({"setting": 2}, "from 0 to 1"),
        ({"nodes": 1}, "nodes must be"),
        ({"level": 1}, "needs the moment of"),
    ):
        with pytest.raises(ValueError, match=message):
            bell.chsh().entropy(2.4, **options)
    with pytest.raises(ValueError, match="one finite number"):
        bell.chsh().entropy([2.4, 2.5])
    with pytest.raises(ValueError, match="projectors that sum to 1"):
        nc.entropy(psi, [A[0][0], B[0][1]], [], level=2)

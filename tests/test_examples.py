"""The examples run, and reach their closed forms or published values."""

import math
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import entropy

from cvxpy_symmetry import nc

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_chsh():
    assert example("chsh")["bound"] == pytest.approx(2 * math.sqrt(2), abs=1e-7)


def test_lovasz_theta():
    result = example("lovasz_theta")
    assert result["theta"] == pytest.approx(math.comb(9, 3), abs=1e-6)
    assert result["reduced"].block_sizes == [1] * 5


@pytest.mark.parametrize(("d", "copies"), [(2, 2), (2, 4), (3, 3)])
def test_cloning(d, copies):
    fidelity = example("cloning")["best_fidelity"](d, copies)
    assert fidelity == pytest.approx((2 * copies + d - 1) / (copies * (d + 1)), abs=1e-7)


@pytest.mark.parametrize(("d", "copies"), [(2, 3), (3, 2), (3, 3)])
def test_symmetric_extension(d, copies):
    least_swap = example("symmetric_extension")["least_swap"]
    assert least_swap(d, copies, ppt=False) == pytest.approx(-min(1, (d - 1) / copies), abs=1e-6)
    assert least_swap(d, copies, ppt=True) == pytest.approx(0, abs=1e-6)


def example_in_operators(name):
    pytest.importorskip("igraph")
    return example(name)


def test_entropy_bound():
    pytest.importorskip("qics")
    names = example_in_operators("entropy_bound")
    bound = names["from_behaviour"](names["noisy_behaviour"](0.9, math.pi / 4), nodes=5)
    # The noisy pair itself has H(A|E) = 1 + H(A|B) - H(AB).
    of_the_pair = 1 + entropy([0.95, 0.05], base=2) - entropy([0.925, 0.025, 0.025, 0.025], base=2)
    assert names["closed_form"](0.9 * math.sqrt(8)) < bound < of_the_pair


def test_heisenberg_ring_of_six_against_exact_diagonalisation():
    """A bond is half the swap of its spins, less 1/4."""
    basis = np.eye(2**6).reshape((2,) * 6 + (-1,))
    swaps = sum(basis.swapaxes(i, (i + 1) % 6) for i in range(6)).reshape(2**6, -1)
    exact = np.linalg.eigvalsh(swaps)[0] / 2 / 6 - 1 / 4
    assert example_in_operators("heisenberg_ring")["ring"](6, 3).solve() == pytest.approx(exact, abs=1e-6)


def test_heisenberg_ring_of_ten_against_the_published_energy():
    relaxation, published = example_in_operators("heisenberg_ring")["ring"](10, 3), -0.4515446  # arXiv:2604.01555
    assert published - 4e-4 <= relaxation.solve() <= published
    assert max(relaxation.block_sizes) <= 10


@pytest.mark.parametrize("n", [1, 2])
def test_monogamy_game(n):
    relaxation = example_in_operators("monogamy_game")["game"](n)
    assert relaxation.solve() == pytest.approx(math.cos(math.pi / 8) ** (2 * n), abs=1e-6)


def test_triangle_inflation():
    """The tests of the package `inflation` (github.com/ecboghiu/inflation) have this threshold for these 18 words."""
    result = example_in_operators("triangle_inflation")
    assert len(result["relaxation"].words) == 18
    assert result["visibility"].value == pytest.approx(1 / 2, abs=1e-6)
    perfect = [*result["constraints"], result["visibility"] == 1]
    assert nc.relax(cp.Maximize(0), perfect, level=result["level"]).solve() == -math.inf


def test_sum_of_squares():
    """The bound is attained, and the squares add up."""
    result = example_in_operators("sum_of_squares")
    least = minimize(lambda x: np.sum(x**4 + x) - 4 * np.prod(x), [1, -1, -1])
    assert result["bound"] == pytest.approx(least.fun, abs=1e-6)

    error, psi = sum(root**2 for root in result["roots"]) + result["bound"] - result["f"], nc.State()
    point = [psi.annihilates(result[name] - value) for name, value in zip("xyz", (0.3, -0.7, 1.2), strict=True)]
    assert nc.relax(cp.Minimize(psi(error)), point, level=2).solve() == pytest.approx(0, abs=1e-5)

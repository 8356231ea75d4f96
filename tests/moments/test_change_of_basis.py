"""The congruence is a step that nothing verifies, so it must be exact on any data."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind, Solution
from cvxpy_symmetry.reduction.moments.variables import in_bases


def random_program(rng, hermitian):
    """Entries repeat, and have from no to three terms. The last variable is in no matrix."""
    cones = (
        Cone(Kind.NONNEGATIVE, count=3),
        Cone(Kind.PSD, 3, hermitian=hermitian),
        Cone(Kind.PSD, 5, hermitian=hermitian),
    )
    pool = rng.integers(-2, 3, (20, 12)) * (rng.random((20, 12)) < 0.15) * rng.choice([1, 0.3], 12)
    rows = np.pad(pool[rng.integers(20, size=sum(cone.length for cone in cones))], ((0, 0), (0, 1)))
    rows[:3] = rng.standard_normal((3, 13))
    return ConicProgram(rng.standard_normal(13), sp.csr_array(rows), cones)


def random_triangle(rng, size):
    order = rng.permutation(size)
    matrix = np.tril(rng.integers(-1, 2, (size, size)), -1) + np.diag(rng.choice([1, 2, 3**0.5], size))
    return sp.csr_array(matrix[order][:, order])


@pytest.mark.parametrize("seed", range(20))
def test_points_map_back_to_the_same_rows(seed):
    rng = np.random.default_rng(seed)
    old, bases = random_program(rng, seed % 2 == 1), {1: random_triangle(rng, 3), 2: random_triangle(rng, 5)}
    step = in_bases(old, bases)
    z = np.append(seed % 3 > 0, rng.standard_normal(12))
    x = step.invert(Solution("optimal", z, None)).point
    assert old.objective @ x == pytest.approx(step.program.objective @ z, abs=1e-10)
    for index, (cone, span) in enumerate(old.spans()):
        expected, found = (old.rows @ x)[span], (step.program.rows @ z)[span]
        if index in bases:
            expected = cone.packing.pack(bases[index] @ cone.packing.unpack(expected) @ bases[index].T)
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_basis_that_is_not_triangular_is_declined():
    program = random_program(np.random.default_rng(0), hermitian=False)
    assert in_bases(program, {1: sp.csr_array(np.ones((3, 3)) + np.eye(3))}) is None
    assert in_bases(program, {1: sp.csr_array(np.diag([1.0, 0.0, 1.0]))}) is None

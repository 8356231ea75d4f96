"""The smallest *-algebra that holds some Hermitian matrices."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cvxpy_symmetry.decomposition.commutant import BasisCommutant
from cvxpy_symmetry.decomposition.normal_form import SampledAlgebra, normal_form, normalised, require_room
from cvxpy_symmetry.decomposition.result import Decomposition
from cvxpy_symmetry.groups.matrices import adjoint, dense
from cvxpy_symmetry.numerics.labels import ranks
from cvxpy_symmetry.tolerances import CANCELLATION


def decompose_algebra(
    sample: Callable[[int], np.ndarray],
    field: str,
    fibres: np.ndarray | None = None,
    seed: int = 0,
    *,
    noise: float = 0.0,
    covariant: bool = False,
    sectors: np.ndarray | None = None,
) -> Decomposition:
    """Decompose the *-algebra that the identity, some Hermitian matrices and some diagonal projectors generate.

    The blocks depend on the samples alone, not on the basis that they are written in: conjugating every sample by
    one unitary, which takes each fibre to the fibre of the same label, leaves all coordinates as they are. The
    exception is a component that holds all matrices on some points, which gets their unit vectors.

    Args:
        sample: For k = 0, 1, 2, ..., a random (n, n) element of the span of the Hermitian matrices.
        field: "real" or "complex".
        fibres: (n,) integer labels. The projector on each class joins the algebra, and each basis vector lives on one.
        seed: Of the random products of samples.
        noise: The samples' relative error, where it is more than rounding.
        covariant: Make no exception.
        sectors: (n,) labels 0, 1, ... of diagonal blocks that all samples have. Each basis vector lives on one.
    """
    first, rng = dense(sample(0)), np.random.default_rng(seed)
    require_room(len(first), field)
    given = itertools.chain([first], map(sample, itertools.count(1)))
    generators = (normalised(_over(field, dense(matrix))) for matrix in given)
    labels = np.zeros(len(first), dtype=int) if fibres is None else ranks(np.asarray(fibres))
    # The samples are made from an earlier decomposition, and so are never better than a long sum.
    algebra = SampledAlgebra(partial(_products, generators, rng), labels, sectors, max(noise, 2 * CANCELLATION))
    form = normal_form(algebra, rng).sorted()
    form = form if covariant else form.with_unit_vectors()
    return Decomposition(BasisCommutant(form.layout, form.basis), form.error, form.gap)


def _over(field: str, matrix: np.ndarray) -> np.ndarray:
    if not np.isfinite(matrix).all():
        raise ValueError("A matrix to be decomposed contains NaN or infinity.")
    if field == "real" and np.iscomplexobj(matrix) and matrix.imag.any():
        raise ValueError("Complex matrices generate no real algebra. Use field='complex'.")
    return matrix.real.astype(float) if field == "real" else matrix.astype(complex)


def _products(generators: Iterator[np.ndarray], rng: np.random.Generator, failures: int) -> Iterator[np.ndarray]:
    """Polynomials in the generators: quadratic at first, and of high degree after a failure."""
    previous = next(generators)
    identity = walk = np.eye(len(previous))
    for current in generators:
        linear, quadratic = rng.uniform(0.5, 1.0, 2)
        element = linear * current + quadratic * normalised(current @ previous)
        previous = current
        if failures:
            # A long product of unitaries reaches every part of the algebra, where one of samples loses its small parts.
            skew = element - adjoint(element) + (1j * current if np.iscomplexobj(current) else 0)
            step = np.linalg.solve(identity + failures * skew, identity - failures * skew)
            walk = np.linalg.matrix_power(step, failures**2) @ walk
            element = element + walk @ element + walk
        yield element

"""Positive semidefinite blocks of one side, as a single cone of QICS's that works on all of them at once.

The methods are those that QICS asks of a symmetric cone, and compute what its own cone does. X and Z are the primal and
the dual matrices, and W is the scaling point of Nesterov and Todd: W Z W = X.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.groups.matrices import adjoint
from cvxpy_symmetry.tolerances import HALF_DIGITS

_STEP_ACCURACY = 0.005  # QICS takes 0.99 of the step to a boundary, so that is needed only to half the difference
_CAUTION = 0.2  # measured to save one or two iterations in twenty
_LARGE_SIDE = 200  # from here on, a few products with vectors cost less than the eigenvalues


class _Scaling(NamedTuple):
    """W = R R^dagger, where R^-1 X R^-dagger and R^dagger Z R are both the diagonal matrix of the `spectrum`."""

    root: np.ndarray
    inverse_root: np.ndarray
    spectrum: np.ndarray
    point: np.ndarray
    inverse_point: np.ndarray


class PsdStack:
    """QICS sees a vector: the packed blocks one after the other, scaled so that inner products are kept."""

    large_side, caution = _LARGE_SIDE, _CAUTION

    def __init__(self, packing: Packing, count: int) -> None:
        self.packing, self.count, side = packing, count, packing.size
        self.nu, self.dim, self.type = count * side, count * packing.length, "r"
        # Where each real number of a matrix is in its packed block, and the other way round.
        self._roots, self._dtype = np.sqrt(packing.weights), complex if packing.hermitian else float
        self._sources = np.abs(packing.unpack(np.arange(packing.length) * 1.0).view(float).ravel()).astype(np.intp)
        self._factors = packing.unpack(1 / self._roots).view(float).ravel()
        rows, cols = packing.positions
        self._targets = (rows * side + cols) * (1 + packing.hermitian) + (
            np.arange(packing.length) >= packing.real_length
        )
        self._matrices = self._factored = np.empty((2, count, side, side), self._dtype)
        self._scaling: _Scaling | None = None

    @property
    def scaling(self) -> _Scaling:
        if self._scaling is None:
            self._scaling = _scaling_of(*self._factored)
        return self._scaling

    def get_issymmetric(self) -> bool:
        return True

    def get_iscomplex(self) -> bool:
        return self.packing.hermitian

    def get_init_point(self, out: np.ndarray) -> None:
        self._pack(out, np.broadcast_to(np.eye(self.packing.size, dtype=self._dtype), self._matrices.shape[1:]).copy())
        self.set_point(out, out)

    def set_point(self, primal: np.ndarray, dual: np.ndarray | None = None) -> None:
        self._matrices, self._scaling = self._unpack(np.stack([primal, primal if dual is None else dual])), None

    def set_dual(self, dual: np.ndarray) -> None:
        self._matrices[1], self._scaling = self._unpack(dual), None

    def get_feas(self) -> bool:
        """Whether both matrices are positive definite."""
        try:
            self._factored = np.linalg.cholesky(self._matrices)
        except np.linalg.LinAlgError:
            return False
        return True

    get_dual_feas = get_feas

    def grad_ip(self, out: np.ndarray) -> None:
        """The barrier's gradient, -X^-1."""
        self._pack(out, -np.linalg.inv(self._matrices[0]))

    def nt_prod_ip(self, out: np.ndarray, direction: np.ndarray) -> None:
        self._pack(out, self.scaling.inverse_point @ self._unpack(direction) @ self.scaling.inverse_point)

    def invnt_prod_ip(self, out: np.ndarray, direction: np.ndarray) -> None:
        self._pack(out, self.scaling.point @ self._unpack(direction) @ self.scaling.point)

    def comb_dir(self, out: np.ndarray, primal: np.ndarray, dual: np.ndarray, target: float) -> None:
        """Mehrotra's corrector: R^-dagger S R^-1, where L o S = target - L^2 - dX o dZ for the scaled matrices."""
        root, inverse_root, spectrum, _, _ = self.scaling
        product = inverse_root @ self._unpack(primal) @ (self._unpack(dual) @ root)
        right_side, steps = (product + adjoint(product)) / -2, np.arange(self.packing.size)
        right_side[:, steps, steps] += target - spectrum**2
        solution = 2 * right_side / (spectrum[:, :, None] + spectrum[:, None, :])
        self._pack(out, adjoint(inverse_root) @ solution @ inverse_root)

    def step_to_boundary(self, primal: np.ndarray, dual: np.ndarray) -> float:
        """A little less where the step is short: going nearly all the way there would shorten the next too."""
        step = self._to_boundary(primal, dual)
        return step * (1 - self.caution * (1 - step))

    def _to_boundary(self, primal: np.ndarray, dual: np.ndarray) -> float:
        """The longest step, up to 1, that keeps all matrices positive."""
        directions = self._unpack(np.stack([primal, dual]))
        if self.packing.size >= self.large_side:
            parts = (np.concatenate(each) for each in (self._matrices, self._factored, directions))
            if (step := _longest_step(list(zip(*parts, strict=True)))) is not None:
                return step
        root, inverse_root, spectrum, _, _ = self.scaling
        whitening = np.stack([inverse_root, adjoint(root)]) / np.sqrt(spectrum)[:, :, None]
        return 1 / max(1.0, -np.linalg.eigvalsh(whitening @ directions @ adjoint(whitening)).min())

    def _unpack(self, vectors: np.ndarray) -> np.ndarray:
        """(..., dim, 1) -> (..., count, side, side)."""
        numbers = vectors.reshape(*vectors.shape[:-2], self.count, -1).take(self._sources, axis=-1) * self._factors
        return numbers.view(self._dtype).reshape(*numbers.shape[:-1], self.packing.size, self.packing.size)

    def _pack(self, out: np.ndarray, matrices: np.ndarray) -> None:
        """Their Hermitian parts, since rounding is far from symmetric where the scaling is extreme."""
        numbers = (matrices + adjoint(matrices)).reshape(self.count, -1).view(float)
        out[:, 0] = (numbers.take(self._targets, axis=1) * (self._roots / 2)).ravel()


def _scaling_of(primal: np.ndarray, dual: np.ndarray) -> _Scaling:
    """From the Cholesky factors of X and Z, and the singular values L and vectors U, V of chol(Z)^dagger chol(X).

    Then R = chol(X) V L^(-1/2) and R^-1 = L^(-1/2) U^dagger chol(Z)^dagger. Near the central path the values are alike,
    so the eigenvalues of the Gram matrix give them to all digits, in half the time.
    """
    product = adjoint(dual) @ primal
    squares, right = np.linalg.eigh(adjoint(product) @ product)
    if (squares[:, 0] > HALF_DIGITS**0.5 * squares[:, -1]).all():
        spectrum = np.sqrt(squares)
        left = product @ right / spectrum[:, None, :]
    else:
        left, spectrum, right = np.linalg.svd(product)
        right = adjoint(right)
    roots = np.sqrt(spectrum)[:, None, :]
    root, inverse_root = primal @ (right / roots), adjoint(dual @ (left / roots))
    return _Scaling(root, inverse_root, spectrum, root @ adjoint(root), adjoint(inverse_root) @ inverse_root)


def _longest_step(sides: Sequence[tuple[np.ndarray, ...]]) -> float | None:
    """For matrices L L^dagger and directions D, by Lanczos's method on L^-1 D L^-dagger. None if not confirmed."""
    try:
        step = 1 / max(1.0, *(-_least_relative_eigenvalue(factor, direction) for _, factor, direction in sides))
        for matrix, _, direction in sides:
            np.linalg.cholesky(matrix + (1 - _STEP_ACCURACY) * step * direction)
    except (ArpackError, np.linalg.LinAlgError):
        return None
    return step


def _least_relative_eigenvalue(factor: np.ndarray, direction: np.ndarray) -> float:
    solve, factor = scipy.linalg.get_blas_funcs("trsv", (factor,)), np.asfortranarray(factor)

    def apply(vector: np.ndarray) -> np.ndarray:
        # Shifted by 1, as the accuracy is relative and only eigenvalues below -1 matter.
        return solve(factor, direction @ solve(factor, vector, lower=True, trans=2), lower=True) - vector

    operator = LinearOperator(factor.shape, apply, dtype=factor.dtype)
    start = np.random.default_rng(0).standard_normal(len(factor))
    return 1 + float(eigsh(operator, 1, which="SA", v0=start, tol=_STEP_ACCURACY / 4, return_eigenvectors=False)[0])

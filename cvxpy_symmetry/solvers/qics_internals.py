"""Every use of a name that QICS does not promise to keep, and a check that each still means what we take it for.

Our PSD cone computes the same quantities as QICS's, more quickly. So the check compares the two.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from cvxpy_symmetry import extras
from cvxpy_symmetry.errors import VersionError
from cvxpy_symmetry.solvers.schur import SchurBlock
from cvxpy_symmetry.tolerances import HALF_DIGITS, ROUNDING, TOLERANCE_MARGIN

TESTED_VERSIONS = "1.1.3"
_DENSE_FROM = 0.1  # blocks with fuller data are left to QICS's dense products
_SHIFTED_FROM = 800  # the side of a Schur complement from which failed factorisations cost more than a shift does
_FEW_INEQUALITIES = 32
_STEP_ACCURACY = 0.005  # QICS takes 0.99 of the step to a boundary, so that is needed only to half the difference
_LARGE_SIDE = 200  # from here on, a few products with vectors cost less than a factorisation


@cache
def known_qics() -> Any:
    """The module, once our additions to it have passed on a small case. A failure is not cached.

    Raises:
        VersionError: If a name that they use is missing or does something else.
    """
    qics = extras.require("qics", 'solver="QICS"')
    for name, probe in (("its PSD cone", _cones_agree), ("Model.use_G", _takes_general_form), ("its Solver", _solves)):
        try:
            is_known, cause = probe(qics), None
        except Exception as error:
            is_known, cause = False, error
        if not is_known:
            raise VersionError("QICS", getattr(qics, "__version__", "unknown"), TESTED_VERSIONS, name) from cause
    return qics


def general_model(qics: Any, *arguments: Any, **data: Any) -> Any:
    """A `qics.Model` that keeps its G: QICS would take one that differs from a signed identity by 1e-10 for that."""
    model = qics.Model(*arguments, **data)
    model.use_G = True
    return model


@cache
def solver_class(qics: Any) -> type:
    base: Any = qics.Solver

    class Solver(base):
        """It stops once the gap is closed and an error below `stall_below` has not halved in two iterations."""

        def __init__(self, model: Any, stall_below: float = 0.0, **options: Any) -> None:
            super().__init__(model, **options)
            self._stall_below, self._errors = stall_below, list[float]()

        def step_and_check(self) -> bool:
            if super().step_and_check():
                return True
            self._errors.append(max(self.gap, self.x_feas, self.y_feas, self.z_feas))
            before, since = min(self._errors[:-2], default=np.inf), min(self._errors[-2:])
            is_closed = abs(self.p_obj - self.d_obj) <= self.tol_gap * max(1.0, abs(self.p_obj))
            if is_closed and before <= self._stall_below and not since <= before / 2:
                self.exit_status = "slow_progress"
                return True
            return False

        def retrieve_best_data(self) -> None:
            """QICS 1.1.3 returns its last point, with its best one's residuals. The last has the better value, unless
            the last steps have ruined it."""
            best = max(self.gap_best, self.x_feas_best, self.y_feas_best, self.z_feas_best)
            if not np.max([self.gap, self.x_feas, self.y_feas, self.z_feas]) <= TOLERANCE_MARGIN * best:
                self.point.vec[:] = self.point_best.vec
            super().retrieve_best_data()

    return Solver


@cache
def nonnegative_cone(qics: Any) -> type:
    base: Any = qics.cones.NonNegOrthant

    class NonnegativeCone(base):
        _dense: np.ndarray | None = None

        def base_congr(self, data: Any, scaling: np.ndarray) -> Any:
            """The Schur complement. For a few inequalities, setting up a sparse product takes longer than all else."""
            if self._dense is None and sp.issparse(data) and data.shape[1] <= _FEW_INEQUALITIES:
                self._dense = data.toarray()
            return super().base_congr(data if self._dense is None else self._dense, scaling)

    return NonnegativeCone


@cache
def psd_cone(qics: Any) -> type:
    base: Any = qics.cones.PosSemidefinite

    class PSDCone(base):
        """X and Z are the primal and the dual matrix, and W is the scaling point of Nesterov and Todd: W Z W = X."""

        large_side = _LARGE_SIDE
        _schur: Any = None

        def base_congr(self, data: Any, scaling: np.ndarray, root: np.ndarray) -> np.ndarray:
            """The Schur complement. QICS's own is quadratic in the nonzeros, and waits for numba."""
            if self._schur is None:
                matrices = sp.csr_array(data)
                if matrices.nnz > _DENSE_FROM * np.prod(matrices.shape) and not sp.issparse(data):
                    self._schur = False
                else:
                    entries = matrices[:, ::2] + 1j * matrices[:, 1::2] if self.iscomplex else matrices
                    self._schur = SchurBlock(entries, self.n)
            term = self._schur(scaling) if self._schur else super().base_congr(data, scaling, root)
            if len(term) >= _SHIFTED_FROM:
                term.flat[:: len(term) + 1] *= 1 + ROUNDING
            return term

        def nt_aux(self) -> None:
            """W = R R*, from the singular vectors V and values D of the product of the two Cholesky factors.

            Near the central path these values are alike, so the eigenvalues of the Gram matrix give them to all
            digits, in half the time. Then R = chol(X) V D^(-1/2).
            """
            if self.n < self.large_side:
                return super().nt_aux()
            product = self.Z_chol.conj().T @ self.X_chol
            squares, vectors = np.linalg.eigh(product.conj().T @ product)
            if not squares[0] > HALF_DIGITS**0.5 * squares[-1]:
                return super().nt_aux()
            self.Lambda = np.sqrt(squares)
            self.R = self.X_chol @ (vectors / np.sqrt(self.Lambda))
            stretched = vectors * np.sqrt(self.Lambda)
            self.R_inv = scipy.linalg.solve_triangular(self.X_chol, stretched, "C", True, check_finite=False).conj().T
            self.W, self.W_inv = self.R @ self.R.conj().T, self.R_inv.conj().T @ self.R_inv
            self.nt_aux_updated = True
            return None

        def step_to_boundary(self, primal: Any, dual: Any) -> float:
            """The longest step that keeps both matrices positive, by Lanczos's method if Cholesky's confirms it."""
            if self.n >= self.large_side:
                sides = (self.X, self.X_chol, primal[0]), (self.Z, self.Z_chol, dual[0])
                if (step := _longest_step(sides)) is not None:
                    return step
            return super().step_to_boundary(primal, dual)

    return PSDCone


def _longest_step(sides: tuple[tuple[np.ndarray, np.ndarray, np.ndarray], ...]) -> float | None:
    """Up to 1, for each matrix L L* along its direction D: 1 over the least eigenvalue of -L^-1 D L^-*."""
    try:
        step = 1 / max(1.0, *(-_least_relative_eigenvalue(factor, direction) for _, factor, direction in sides))
        for matrix, _, direction in sides:
            np.linalg.cholesky(matrix + (1 - _STEP_ACCURACY) * step * direction)
    except (ArpackError, np.linalg.LinAlgError):
        return None
    return step


def _least_relative_eigenvalue(factor: np.ndarray, direction: np.ndarray) -> float:
    solve = scipy.linalg.get_blas_funcs("trsv", (factor,))

    def apply(vector: np.ndarray) -> np.ndarray:
        # Shifted by 1, as the accuracy is relative and only eigenvalues below -1 matter.
        return solve(factor, direction @ solve(factor, vector, lower=True, trans=2), lower=True) - vector

    operator = LinearOperator(factor.shape, apply, dtype=factor.dtype)
    start = np.random.default_rng(0).standard_normal(len(factor))
    return 1 + float(eigsh(operator, 1, which="SA", v0=start, tol=_STEP_ACCURACY / 4, return_eigenvectors=False)[0])


def _cones_agree(qics: Any) -> bool:
    """On the operations that a solver asks of a cone. The Schur complement is checked against its definition."""
    side, rng = 5, np.random.default_rng(0)
    x, z, primal, dual = (matrix + matrix.T for matrix in rng.standard_normal((4, side, side)))
    ours, theirs = psd_cone(qics)(side), qics.cones.PosSemidefinite(side)
    ours.large_side, results = 0, []
    for cone in (ours, theirs):
        cone.set_point([x @ x + np.eye(side)], [z @ z + np.eye(side)])
        cone.get_feas()
        products = [[np.zeros((side, side))] for _ in range(3)]
        cone.nt_prod_ip(products[0], [primal])
        cone.invnt_prod_ip(products[1], [dual])
        cone.comb_dir(products[2], [primal], [dual], 1.0)
        results.append(np.append(products, min(1.0, cone.step_to_boundary([primal], [dual]))))
    term = ours.nt_congr(sp.coo_matrix(primal.reshape(1, -1)))
    is_ours = bool(ours._schur) and not hasattr(ours, "X_chol_inv")
    return is_ours and np.allclose(results[0], results[1]) and np.allclose(term, results[1][: side**2] @ primal.ravel())


def _solves(qics: Any) -> bool:
    """Minimise x with x >= 2, in too few iterations."""
    one = np.ones((1, 1))
    model = general_model(qics, one, G=-one, h=-2 * one, cones=[nonnegative_cone(qics)(1)])
    solver = solver_class(qics)(model, verbose=0, max_iter=3)
    result = solver.solve()
    return len(solver._errors) == 2 and abs(result["x_opt"].item() - 2) < 0.01


def _takes_general_form(qics: Any) -> bool:
    cones, column = [qics.cones.NonNegOrthant(1)], np.ones((1, 1))
    return [qics.Model(column, G=-scale * column, h=column, cones=cones).use_G for scale in (1, 2)] == [False, True]

"""Every use of a name that QICS does not promise to keep, and a check that each still means what we take it for.

The method is QICS's throughout. Where all cones are symmetric, we replace how its linear algebra is done: the data
stays sparse, blocks of one side are one cone, and the Schur complement is formed and factored in one array. The check
solves a small problem both ways, and compares the iterates.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.errors import VersionError
from cvxpy_symmetry.numerics.sparse import scaled
from cvxpy_symmetry.solvers.psd_stack import PsdStack
from cvxpy_symmetry.solvers.schur import Inequalities, SchurComplement, Term, psd_terms
from cvxpy_symmetry.solvers.threads import ONE_BLAS_THREAD
from cvxpy_symmetry.solvers.watch import Watch
from cvxpy_symmetry.tolerances import EPSILON, HALF_DIGITS, ROUNDING, TOLERANCE_MARGIN

TESTED_VERSIONS = "1.1.3"
_DENSE_FROM, _DENSE_UP_TO = 0.2, 10_000  # data this full, or with so few entries, is multiplied as a dense array
_SHIFTED_FROM = 800  # the side of a Schur complement from which failed factorisations cost more than a shift does
_THREADED_FROM = 1500  # and from which its factorisation gains by threads


@cache
def known_qics() -> Any:
    """The module, once our additions to it have passed on a small case. A failure is not cached.

    Raises:
        VersionError: If a name that they use is missing or does something else.
    """
    qics = extras.require("qics", 'solver="QICS"')
    for name, probe in (("Model.use_G", _takes_general_form), ("its Solver", _iterates_agree)):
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


def stacked_model(qics: Any, c: np.ndarray, **data: Any) -> Any:
    """The same for symmetric cones, among them stacks, and no equalities."""
    model = _stacked_model_class(qics)(c, **data)
    model.use_G = True
    return model


@cache
def _stacked_model_class(qics: Any) -> type:
    base: Any = qics.Model

    class StackedModel(base):
        cones: list[Any]
        G: Any

        def _preprocess(self, *arguments: Any) -> None:
            """QICS's scaling, block by block. It would also make dense copies of data that is 1% full."""
            stacks = self.cones
            self.cones = [cone for cone in stacks for _ in range(getattr(cone, "count", 1))]
            self.cone_idxs = _spans([np.sum(cone.dim) // getattr(cone, "count", 1) for cone in self.cones])
            self._rescale()
            self.cones, self.cone_idxs = stacks, _spans([np.sum(cone.dim) for cone in stacks])
            self.by_variable, size = sp.csr_array(self.G.T), self.n * self.q
            self.issparse = size > _DENSE_UP_TO and self.G.nnz < _DENSE_FROM * size
            self.G_T = self.by_variable if self.issparse else self.by_variable.toarray()
            self.G, self.A_T = self.G_T.T, self.A.T

    return StackedModel


@cache
def solver_class(qics: Any) -> type:
    base: Any = qics.Solver

    class Solver(base):
        """It stops when the watch says so, or once the gap is closed and an error below `stall_below` has not halved
        in two iterations."""

        def __init__(
            self, model: Any, watch: Watch, threads: int = 1, stall_below: float = 0.0, **options: Any
        ) -> None:
            super().__init__(model, **options)
            self._watch, self._stall_below, self._errors = watch, stall_below, list[float]()
            if isinstance(model, _stacked_model_class(qics)):
                self.stepper.kktsolver = _linear_solver_class(qics)(model, self.stepper.kktsolver.ir, threads)

        def step_and_check(self) -> bool:
            try:
                return super().step_and_check() or self._stops()
            except KeyboardInterrupt:
                if not self.iter:
                    raise
                self._watch.is_interrupted, self.exit_status = True, "max_time"
            except np.linalg.LinAlgError:
                if not self.iter:
                    raise
                self.exit_status = "step_failure"
            self.get_gap_feas()  # of the point as it was left
            return True

        def retrieve_best_data(self) -> None:
            """QICS 1.1.3 returns its last point, with its best one's residuals. The last has the better value, unless
            the last steps have ruined it."""
            best = max(self.gap_best, self.x_feas_best, self.y_feas_best, self.z_feas_best)
            if not np.max([self.gap, self.x_feas, self.y_feas, self.z_feas]) <= TOLERANCE_MARGIN * best:
                self.point.vec[:] = self.point_best.vec
            super().retrieve_best_data()

        def _stops(self) -> bool:
            self._errors.append(max(self.gap, self.x_feas, self.y_feas, self.z_feas))
            self._watch.step(self.iter, self._errors[-1], self.max_iter)
            before, since = min(self._errors[:-2], default=np.inf), min(self._errors[-2:])
            is_closed = abs(self.p_obj - self.d_obj) <= self.tol_gap * max(1.0, abs(self.p_obj))
            has_stalled = is_closed and before <= self._stall_below and not since <= before / 2
            if stops := has_stalled or self._watch.must_stop:
                self.exit_status = "slow_progress" if has_stalled else "max_time"
            return stops

    return Solver


@cache
def _linear_solver_class(qics: Any) -> type:
    base: Any = qics._stepper.KKTSolver
    hessian_product = qics._stepper.kktsolver.blk_hess_prod_ip

    class LinearSolver(base):
        """QICS holds each cone's term, their sum, the last factor and the new one. This holds one array."""

        def __init__(self, model: Any, refines: bool, threads: int) -> None:
            super().__init__(model, ir=refines)
            self._terms, self._others = list[tuple[Any, list[Term]]](), list[tuple[Any, sp.coo_matrix]]()
            for cone, span in zip(model.cones, model.cone_idxs, strict=True):
                if own := _terms_of(qics, cone, data := model.by_variable[:, span]):
                    self._terms.append((cone, own))
                else:
                    self._others.append((cone, sp.coo_matrix(data)))
            terms = [term for _, own in self._terms for term in own] or [Inequalities(model.by_variable[:, :0])]
            self._schur, self._threads = SchurComplement(terms, threads), threads
            self._factor, self._shift = np.zeros((model.n, model.n), order="F"), ROUNDING * (model.n >= _SHIFTED_FROM)

        def update_lhs(self, model: Any, point: Any, mu: float) -> None:
            self.mu, self.pnt = mu, point
            for cone, terms in self._terms:
                for term, scaling in zip(terms, _scalings(cone, terms), strict=True):
                    term.scale(scaling)
            while not self._factorise():
                if self._shift > HALF_DIGITS**0.5:
                    raise np.linalg.LinAlgError("the Schur complement is not positive")
                self._shift = max(10 * self._shift, 4 * EPSILON)
            self.solve_sys_3(self.c_xyz, self.cbh)
            if self.ir:
                self.solve_sys_3_ir(self.c_xyz, self.cbh)

        def solve_sys_3(self, d: Any, r: Any, rs: Any = None) -> Any:
            """G^T dz = rx and dz = H (rz + G dx) + rs, as in QICS, but with triangular solves for one vector."""
            model, work = self.model, self.work1
            hessian_product(work, r.z, model)
            right_side = r.x - model.G_T @ (work.vec if rs is None else work.vec + rs.vec)
            d.x[:, 0] = dtrsv(self._factor, dtrsv(self._factor, right_side[:, 0], lower=True), lower=True, trans=1)
            work.vec[:] = model.G @ d.x + r.z.vec
            hessian_product(d.z, work, model)
            if rs is not None:
                d.z += rs
            return d

        def _factorise(self) -> bool:
            """A failure destroys the matrix, so it is formed anew for a larger shift. That then stays."""
            matrix, steps = self._factor, np.arange(len(self._factor))
            self._schur.fill(matrix)
            for cone, data in self._others:
                matrix += cone.nt_congr(data)
            diagonal = matrix[steps, steps]
            matrix[steps, steps] = np.where(diagonal == 0, EPSILON, diagonal * (1 + self._shift))
            with ONE_BLAS_THREAD.released() if self._threads > 1 and len(matrix) >= _THREADED_FROM else nullcontext():
                return dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[1] == 0

    return LinearSolver


def _terms_of(qics: Any, cone: Any, data: sp.csr_array) -> list[Term]:
    """None for a cone that forms its own."""
    if isinstance(cone, PsdStack):
        return psd_terms(data, cone.packing)
    return [Inequalities(data)] if isinstance(cone, qics.cones.NonNegOrthant) else []


def _scalings(cone: Any, terms: Sequence[Term]) -> Iterator[np.ndarray]:
    """For each of a cone's terms, the inverse of its scaling point."""
    if isinstance(cone, PsdStack):
        yield from np.split(cone.scaling.inverse_point, len(terms))
    else:
        yield np.sqrt(cone.z / cone.x)


def _spans(lengths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return list(map(slice, [0, *ends], ends))


@cache
def psd_cone(qics: Any) -> type:
    """For the models that are not stacked."""
    base: Any = qics.cones.PosSemidefinite

    class PSDCone(base):
        _schur: SchurComplement | None = None

        def base_congr(self, data: Any, scaling: np.ndarray, root: np.ndarray) -> np.ndarray:
            """The cone's term of the Schur complement. QICS's own is quadratic in the nonzeros, and waits for numba."""
            if self._schur is None:
                numbers, packing = sp.csr_array(data), Packing(self.n, self.iscomplex)
                entries = numbers[:, ::2] + 1j * numbers[:, 1::2] if self.iscomplex else numbers
                packed = scaled(packing.pack_map(sp.csr_array(entries.T)), np.sqrt(packing.weights))
                self._schur = SchurComplement(psd_terms(sp.csr_array(packed.T), packing))
            term = np.zeros((data.shape[0],) * 2)
            self._schur.terms[0].scale(scaling[None])
            self._schur.fill(term)
            return np.tril(term) + np.tril(term, -1).T

    return PSDCone


def _iterates_agree(qics: Any) -> bool:
    """After three iterations on two matrix inequalities and two linear ones: QICS as it comes, and both of our ways."""
    side, rng, packing = 3, np.random.default_rng(0), Packing(3)
    matrices = rng.uniform(-0.3, 0.3, (2, 4, side, side))
    matrices += matrices.swapaxes(2, 3)
    matrices[:, 0], linear = 2 * np.eye(side), np.array([[1.0, 1, -1, 1], [1, -1, 1, 1]])
    full = matrices.reshape(2, 4, -1).swapaxes(1, 2).reshape(-1, 4)
    packed = (packing.pack(matrices) * np.sqrt(packing.weights)).swapaxes(1, 2).reshape(-1, 4)

    def data(rows: np.ndarray, *cones: Any) -> dict[str, Any]:
        rows = np.vstack([linear, rows])
        return {"G": -rows[:, 1:], "h": rows[:, :1], "cones": [qics.cones.NonNegOrthant(2), *cones]}

    stack = PsdStack(packing, 2)
    stack.caution = 0.0
    costs, options = np.ones((3, 1)), {"verbose": 0, "max_iter": 3}
    theirs = qics.Solver(qics.Model(costs, **data(full, *(qics.cones.PosSemidefinite(side) for _ in "AB"))), **options)
    models = (
        general_model(qics, costs, **data(full, *(psd_cone(qics)(side) for _ in "AB"))),
        stacked_model(qics, costs, **(own := data(packed, stack)) | {"G": sp.csr_matrix(own["G"])}),
    )
    ours = [solver_class(qics)(model, Watch(), **options) for model in models]
    expected, *found = (solver.solve()["x_opt"] for solver in (theirs, *ours))
    are_ours = all(len(solver._errors) == 2 for solver in ours) and models[0].cones[1]._schur is not None
    return are_ours and np.allclose(found, expected)


def _takes_general_form(qics: Any) -> bool:
    cones, column = [qics.cones.NonNegOrthant(1)], np.ones((1, 1))
    return [qics.Model(column, G=-scale * column, h=column, cones=cones).use_G for scale in (1, 2)] == [False, True]

"""Every use of a name that CVXPY does not promise to keep, and a check that each still means what we take it for.

Importing this module never fails, so plain solves work with any CVXPY. `require_known_cvxpy` comes before any use.
"""

import importlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.errors import VersionError

TESTED_VERSIONS = "1.9.0 to 1.9.4"
CHAIN_METHOD = "_construct_chain"  # of `Problem`: gives the reductions of a plain solve

_missing: list[str] = []


def _find(module: str, name: str) -> Any:
    """An object of one of CVXPY's inner modules, or an empty class in its place."""
    try:
        return getattr(importlib.import_module(f"cvxpy.{module}"), name)
    except (ImportError, AttributeError):
        _missing.append(f"cvxpy.{module}.{name}")
        return type(name, (), {})


AffAtom: Any = _find("atoms.affine.affine_atom", "AffAtom")
Concatenate = _find("atoms.affine.concatenate", "Concatenate")
DiagonalMatrix = _find("atoms.affine.diag", "diag_vec")
DiagonalOf = _find("atoms.affine.diag", "diag_mat")
DivExpression = _find("atoms.affine.binary_operators", "DivExpression")
FancyIndex = _find("atoms.affine.index", "special_index")
Hstack = _find("atoms.affine.hstack", "Hstack")
Index = _find("atoms.affine.index", "index")
NegExpression = _find("atoms.affine.unary_operators", "NegExpression")
Promote = _find("atoms.affine.promote", "Promote")
Vstack = _find("atoms.affine.vstack", "Vstack")
WRAPS = tuple(_find("atoms.affine.wraps", "Wrap").__subclasses__())
nonneg_wrap, nonpos_wrap, nsd_wrap = (
    _find("atoms.affine.wraps", f"{kind}_wrap") for kind in ("nonneg", "nonpos", "nsd")
)

Indicator = _find("transforms.indicator", "indicator")
PartialProblem = _find("transforms.partial_optimize", "PartialProblem")
SupportFunction = _find("atoms.suppfunc", "SuppFuncAtom")
Equality, Inequality = _find("constraints", "Equality"), _find("constraints", "Inequality")

CANONICALISERS = _find("reductions.dcp2cone.canonicalizers", "CANON_METHODS")
scalar_quadrature = _find("reductions.cone2cone.approx", "RelEntrConeQuad_canon")
operator_quadrature = _find("reductions.cone2cone.approx", "OpRelEntrConeQuad_canon")
_make_problem_form = _find("problems.problem_form", "make_problem_form")

_ID_COUNTER = _find("lin_ops.lin_utils", "ID_COUNTER")
Reduction: Any = _find("reductions.reduction", "Reduction")
Solution = _find("reductions.solution", "Solution")
failure_solution = _find("reductions.solution", "failure_solution")
INFEASIBLE_OR_UNBOUNDED_MESSAGE = _find("reductions.solution", "INF_OR_UNB_MESSAGE")
SolverStats: Any = _find("problems.problem", "SolverStats")

Solver = _find("reductions.solvers.solver", "Solver")
INSTALLED_SOLVERS = _find("reductions.solvers.defines", "INSTALLED_SOLVERS")
CITATIONS = _find("utilities.citations", "CITATION_DICT")
ClarabelInterface = _find("reductions.solvers.conic_solvers.clarabel_conif", "CLARABEL")
ScsInterface = _find("reductions.solvers.conic_solvers.scs_conif", "SCS")


def changed(name: str) -> VersionError:
    return VersionError("CVXPY", cp.__version__, TESTED_VERSIONS, name)


def _private(owner: Any, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        raise changed(f"{getattr(owner, '__name__', type(owner).__name__)}.{name}") from None


def index_key(node: cp.Expression) -> Any:
    """The NumPy index of an `Index` or a `FancyIndex`."""
    if type(node) is Index:
        return _private(node, "_orig_key")
    return np.unravel_index(_private(node, "_select_mat"), node.args[0].shape or 1, order="F")


def settings_of(node: cp.Expression) -> dict[str, Any]:
    """An atom's attributes, such as its axis or exponent, without its identity and its caches."""
    return {
        name: value
        for name, value in vars(node).items()
        if name not in ("id", "args", "_label") and not name.endswith("__cache__") and not name.startswith("_lazy")
    }


def with_arguments(node: cp.Expression, args: Sequence[Any]) -> cp.Expression:
    """An atom of other arguments of the same shapes. CVXPY's own `copy` forgets some settings, such as `keepdims`."""
    copy = object.__new__(type(node))
    vars(copy).update(settings_of(node), id=getattr(node, "id", None), _label=None, args=list(args))
    return copy


def canonicalised(node: cp.Expression, args: Sequence[cp.Expression]) -> tuple[cp.Expression, list[cp.Constraint]]:
    """CVXPY's conic form of an atom, with other arguments."""
    return CANONICALISERS[type(node)](with_arguments(node, args), list(args))


def factors_of_mean(node: cp.Expression, argument: cp.Expression) -> cp.Expression:
    """The argument of a geo_mean as (weights, means). Versions without an axis have it so already."""
    is_plain = not hasattr(node, "axis") and argument.size == len(node.w)
    return argument if is_plain else _private(node, "_aligned_arg")(argument)


def constraints_of_support(node: cp.Expression) -> list[cp.Constraint]:
    """The set whose support function a `SupportFunction` is."""
    return _private(node, "_parent").constraints


def raise_dcp_error(problem: cp.Problem) -> None:
    """With CVXPY's own diagnosis, if the problem breaks the rules."""
    _make_problem_form(problem, gp=False, ignore_dpp=True)


def solve_arguments(problem: cp.Problem, positional: Sequence[Any]) -> dict[str, Any]:
    """The positional arguments of `Problem.solve`, by name."""
    named = inspect.signature(_private(cp.Problem, "_solve")).bind_partial(problem, *positional).arguments
    return {name: value for name, value in named.items() if value is not problem}


def record_solution(problem: cp.Problem, solution: Any) -> None:
    problem._solution, problem._status, problem._value = solution, solution.status, solution.opt_val


def record_statistics(problem: cp.Problem, stats: Any, solve_time: float, compilation_time: float) -> None:
    problem._solver_stats, problem._solve_time, problem._compilation_time = stats, solve_time, compilation_time


class IdReservation:
    """Pickled beside CVXPY objects, it keeps the process that loads them from giving their ids to new ones."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _reserved_ids, (cp.Variable().id,)


def _reserved_ids(count: int) -> IdReservation:
    _ID_COUNTER.count = max(_ID_COUNTER.count, count)
    return IdReservation()


def copy_outcome(source: cp.Problem, target: cp.Problem) -> None:
    """The status, the value and the statistics of a solve, for another form of the same problem."""
    record_solution(target, source.solution)
    record_statistics(target, source.solver_stats, source._solve_time, source.compilation_time)


def unpack_with_objective(unpack: Callable[..., None], problem: cp.Problem, objective: Any, solution: Any) -> None:
    """`Problem.unpack`, which evaluates the objective, with an equal one in its place."""
    twin = object.__new__(cp.Problem)
    vars(twin).update(vars(problem), _objective=objective)
    unpack(twin, solution)
    problem._solution, problem._status, problem._value = twin._solution, twin._status, twin._value


@cache
def require_known_cvxpy() -> None:
    """Try each name above on a small case whose outcome is known. A failure is not cached.

    Raises:
        VersionError: If one is missing or does something else.
    """
    if _missing:
        raise changed(_missing[0])
    for name, probe in _PROBES.items():
        try:
            is_known = probe()
        except VersionError:
            raise
        except Exception as error:
            raise changed(name) from error
        if not is_known:
            raise changed(name)


def _indexes() -> bool:
    entries = np.arange(6.0).reshape(2, 3)
    keys = (np.s_[1:, ::-1], np.s_[[1, 0], [0, 2]])
    return all(np.array_equal(entries[index_key(cp.Constant(entries)[key])], entries[key]) for key in keys)


def _canonicalises() -> bool:
    first, second = cp.Variable(), cp.Variable()
    bound, (cone,) = canonicalised(cp.exp(first), [second])
    is_distinct = settings_of(cp.power(first, 2)).keys() > settings_of(cp.exp(first)).keys()
    return is_distinct and isinstance(cone, cp.ExpCone) and cone.x is second and cone.z is bound


def _aligns_means() -> bool:
    entries = cp.Constant(np.arange(1.0, 4.0))
    mean = cp.geo_mean(entries, [1, 0, 3], approx=False)
    return np.array_equal(np.ravel(factors_of_mean(mean, mean.args[0]).value), [1, 3])


def _records() -> bool:
    problem, stats = cp.Problem(cp.Minimize(0)), SolverStats("name", 1.0, 2.0, 3, {})
    record_solution(problem, solution := Solution(cp.OPTIMAL, 2.0, {}, {}, {}))
    record_statistics(problem, stats, 3.0, 4.0)
    read = problem.status, problem.value, problem.solution, problem.solver_stats, problem.compilation_time
    return read == (cp.OPTIMAL, 2.0, solution, stats, 4.0) and stats.num_iters == 3


def _unpacks() -> bool:
    problem = cp.Problem(cp.Minimize(0))
    unpack_with_objective(cp.Problem.unpack, problem, cp.Minimize(5), Solution(cp.OPTIMAL, 0.0, {}, {}, {}))
    return (problem.status, problem.value) == (cp.OPTIMAL, 5)


def _stores_values() -> bool:
    variable = cp.Variable(nonneg=True)
    variable.save_value(-1.0)
    return variable.value == -1 and variable.sparse_idx is None


def _counts_ids() -> bool:
    _reserved_ids(least := cp.Variable().id + 2)
    return cp.Variable().id >= least


def _reads_solvers() -> bool:
    statuses = ScsInterface.STATUS_MAP[1], ScsInterface.STATUS_MAP[-2], ClarabelInterface.STATUS_MAP["PrimalInfeasible"]
    has_options = ScsInterface.parse_solver_options({"eps": 0.5})["eps_abs"] == 0.5
    has_options &= ClarabelInterface.parse_solver_opts(False, {"max_iter": 7}).max_iter == 7
    return has_options and statuses == (cp.OPTIMAL, cp.INFEASIBLE, cp.INFEASIBLE)


_PROBES: dict[str, Callable[[], bool]] = {
    "the key of an index": _indexes,
    "the canonicalisation of an atom": _canonicalises,
    "the argument of geo_mean": _aligns_means,
    "the status, value and statistics of a Problem": _records,
    "Problem.unpack": _unpacks,
    "the counter of ids": _counts_ids,
    "Leaf.save_value": _stores_values,
    "the options and statuses of SCS and Clarabel": _reads_solvers,
}

"""Every change that importing the package makes to CVXPY. The rest of the package is loaded only when it is needed."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import cvxpy as cp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.warning import internal_depth

_METHOD = "symmetry"
_KEYWORDS = ("symmetry", "detection_seconds", "closure", "progress")
# Takes a problem and the arguments of `solve` by name. Returns the value, or NotImplemented to leave it to CVXPY.
_Solve = Callable[[cp.Problem, dict[str, Any]], Any]
_DEFAULT: ContextVar[_Solve | None] = ContextVar("default_solve", default=None)


def install() -> None:
    """Register the solve method, and teach `Problem.solve` the keyword, as CVXPY dispatches on `method` alone."""
    cp.Problem.register_solve(_METHOD, _solve_method)
    plain = getattr(cp.Problem.solve, "without_symmetry", cp.Problem.solve)

    @functools.wraps(plain)
    def solve_or_reduce(problem: cp.Problem, *args: Any, **options: Any) -> Any:
        method = options.get("method")
        if default := _DEFAULT.get():
            # CVXPY's own solves, as for the value of an atom, are not the problems that the default is meant for.
            takes_default = method is None and "symmetry" not in options and internal_depth() == 1
            with default_solve(None):  # nor is any solve inside this one
                value = default(problem, _by_name(problem, args, options)) if takes_default else NotImplemented
                if value is not NotImplemented:
                    return value
                return solve_or_reduce(problem, *args, **(_for_cvxpy(options) if takes_default else options))
        if method == _METHOD or (method is None and options.get("symmetry") is not None):
            return _solve_method(problem, *args, **options)
        if method is None and options.get("closure"):  # which needs no group
            return _solve_method(problem, *args, **options | {"symmetry": None})
        return plain(problem, *args, **(_for_cvxpy(options) if method is None else options))

    _replace("solve", solve_or_reduce, plain)
    _for_invariant_variables(internals.CHAIN_METHOD, _construct_chain)
    _for_invariant_variables("unpack", _unpack)


def _for_cvxpy(options: dict[str, Any]) -> dict[str, Any]:
    """Without our keywords, which CVXPY would pass on to the solver."""
    return {name: value for name, value in options.items() if name not in _KEYWORDS}


@contextmanager
def default_solve(solve: _Solve | None) -> Iterator[None]:
    """Offer it the solves of this block that name neither a symmetry nor a method."""
    token = _DEFAULT.set(solve)
    try:
        yield
    finally:
        _DEFAULT.reset(token)


def _for_invariant_variables(name: str, replacement: Callable[..., Any]) -> None:
    """Replace a method of `Problem`, for those problems alone that hold an invariant variable."""
    if not hasattr(cp.Problem, name):  # they then get a message, and all other problems are not concerned
        return
    plain = getattr(getattr(cp.Problem, name), "without_symmetry", getattr(cp.Problem, name))

    @functools.wraps(plain)
    def method(problem: cp.Problem, *args: Any, **options: Any) -> Any:
        # There can be none before their module is loaded.
        finder = getattr(sys.modules.get("cvxpy_symmetry.plugin.invariant_variable"), "invariant_variables", None)
        if finder and finder(problem):
            return replacement(plain, problem, *args, **options)
        return plain(problem, *args, **options)

    _replace(name, method, plain)


def _replace(name: str, method: Any, plain: Callable[..., Any]) -> None:
    method.without_symmetry = plain
    # CVXPY's warnings point at the first frame outside its folder, which should still be the user's.
    inside_cvxpy = Path(inspect.getfile(cp.Problem)).with_name(f"<{__name__}>")
    method.__code__ = method.__code__.replace(co_filename=str(inside_cvxpy))
    setattr(cp.Problem, name, method)


def _construct_chain(plain: Callable[..., Any], problem: cp.Problem, *args: Any, **options: Any) -> Any:
    """CVXPY's reductions, after one that rewrites the problem in ordinary variables."""
    from cvxpy_symmetry.plugin.compiler.invariant_problem import InvariantProblem

    first = InvariantProblem(problem, plain=True)
    chain = plain(first.as_problem(), *args, **options)
    chain.reductions.insert(0, first)
    return chain


def _unpack(plain: Callable[..., Any], problem: cp.Problem, solution: Any) -> None:
    """With the rewritten objective, whose value needs no n^2 entries."""
    from cvxpy_symmetry.plugin.compiler.lowering import Lowering

    internals.unpack_with_objective(plain, problem, Lowering()(problem.objective), solution)


def _solve_method(problem: cp.Problem, *args: Any, **options: Any) -> Any:
    from cvxpy_symmetry.plugin.reduced import solve

    if "symmetry" not in options:
        raise TypeError("method='symmetry' needs the argument symmetry: a group, or 'auto'.")
    return solve(problem, **_by_name(problem, args, options))


def _by_name(problem: cp.Problem, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Problem.solve`, but for the method."""
    named = dict(**(internals.solve_arguments(problem, args) if args else {}), **options)
    named.pop("method", None)
    return named

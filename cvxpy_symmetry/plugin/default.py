"""A symmetry for the solves that name none, such as those inside other libraries."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import cvxpy as cp

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry.errors import MismatchError, SymmetryError, UnsupportedError
from cvxpy_symmetry.plugin import hook
from cvxpy_symmetry.plugin.reduced import REDUCED_PROBLEMS, solve
from cvxpy_symmetry.plugin.symmetry import AUTO, Declared, WithClosure
from cvxpy_symmetry.reduction.detection import require_search
from cvxpy_symmetry.solvers.backend import require_conic_mode
from cvxpy_symmetry.solvers.through_cvxpy import UnsuitableSolverError
from cvxpy_symmetry.warning import warn


def default_symmetry(symmetry: Any) -> AbstractContextManager[None]:
    """Use a symmetry for every `problem.solve()` in a `with` block, also inside other libraries.

    It holds for this thread or asyncio task. Blocks nest, and a solve that passes `symmetry` or `method` keeps its
    own. A problem that cannot be reduced, such as one with integer variables, is left to CVXPY, with a note under
    `verbose`. So is one that a group does not fit, with a warning. If the group fits and the problem is not invariant,
    the solve raises a `SymmetryError`.

    Args:
        symmetry: "auto"; a group, a representation or a dictionary of them, as for `reduce`; or None, which switches
            an outer block off.
    """
    if symmetry is None:
        return hook.default_solve(None)
    internals.require_known_cvxpy()
    if isinstance(symmetry, str) and symmetry.lower() == AUTO:
        require_search()
        return hook.default_solve(partial(_solve, AUTO))
    declared = Declared(symmetry)
    if declared.is_imposed:
        raise ValueError(
            "impose(...) cannot be a default: it would change the values of problems that you do not see. Pass the "
            "group itself, or call solve(symmetry=cs.impose(...)) on the one problem that is meant."
        )
    return hook.default_solve(partial(_solve, symmetry if isinstance(symmetry, WithClosure) else declared.symmetry))


def _solve(symmetry: Any, problem: cp.Problem, options: dict[str, Any]) -> Any:
    """The value, or NotImplemented to leave the problem to CVXPY, which solves it or raises its own error."""
    if problem in REDUCED_PROBLEMS:
        return _declined("It is reduced already.", options)
    try:
        require_conic_mode(options)  # before any work is spent
        return solve(problem, symmetry, **options)
    except cp.error.DCPError:
        return _declined("It does not follow DCP rules.", options)
    except (UnsupportedError, UnsuitableSolverError, cp.error.ParameterError, cp.error.DPPError) as error:
        return _declined(str(error), options)
    except MismatchError as error:
        warn(f"This problem is solved without the default symmetry. {error}")
        return NotImplemented
    except SymmetryError as error:
        error.add_note("This symmetry was set by cs.default_symmetry, for every solve in its block.")
        raise


def _declined(reason: str, options: dict[str, Any]) -> Any:
    if options.get("verbose"):
        print(f"cvxpy-symmetry: this problem is solved plainly, without the default symmetry. {reason}", flush=True)
    return NotImplemented

"""Bounds for many inequalities at once, on any executor."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from cvxpy_symmetry.bell.interface import Inequality
from cvxpy_symmetry.bell.levels import Level
from cvxpy_symmetry.plugin.jobs import run_jobs


@dataclass(frozen=True)
class Bounds:
    """The result of `quantum_bounds`.

    Attributes:
        values: The bound of each inequality in order: a float, a Fraction if certified, or None after a failure.
        failures: The exception of each inequality that failed, by its index.
    """

    values: list[Any]
    failures: dict[int, BaseException]


def quantum_bounds(
    inequalities: Iterable[Inequality],
    level: Level,
    *,
    executor: Executor | None = None,
    certified: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Bounds:
    """Bound each of some inequalities. One that fails does not stop the others, and a warning counts the failures.

    Args:
        inequalities: The inequalities.
        level: As for `Inequality.quantum_bound`.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is left running.
            By default the work is done here.
        certified: Whether to use `certified_bound`.
        progress: Whether to show a bar, which needs the extra `progress`. By default there is one on a terminal and
            in a notebook, if that extra is installed.
        **options: Passed to each call.
    """
    jobs = [partial(_bound, inequality, level, certified, {"progress": False} | options) for inequality in inequalities]
    return Bounds(*run_jobs(jobs, executor, progress, "bound"))


def _bound(inequality: Inequality, level: Level, certified: bool, options: dict[str, Any]) -> Any:
    if not isinstance(inequality, Inequality):
        raise TypeError(f"Expected an Inequality, not {type(inequality).__name__}. See Inequality.from_correlators.")
    return (inequality.certified_bound if certified else inequality.quantum_bound)(level, **options)

"""Running many solves, here or on any executor."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing
from typing import Any, TypeVar

from cvxpy_symmetry import extras
from cvxpy_symmetry.solvers.watch import has_audience
from cvxpy_symmetry.warning import warn

Job = Callable[[], Any]
Item = TypeVar("Item")


def run_jobs(
    jobs: Sequence[Job], executor: Executor | None, progress: bool | None, unit: str
) -> tuple[list[Any], dict[int, BaseException]]:
    """The result of each job, or None; and the exception of each that failed. A warning counts these, as `unit`s."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
    results: list[Any] = [None] * len(jobs)
    failures: dict[int, BaseException] = {}
    with closing(_finished(jobs, executor)) as finished:
        for index, result in with_progress(finished, len(jobs), progress, unit):
            try:
                results[index] = result()
            except Exception as error:
                failures[index] = error
    if failures:
        first = min(failures)
        warn(f"{len(failures)} of {len(jobs)} {unit}s failed; see .failures. Number {first}: {failures[first]!r}")
    return results, dict(sorted(failures.items()))


def with_progress(items: Iterable[Item], count: int, progress: bool | None, unit: str) -> Iterable[Item]:
    """The items, with a bar. By default there is one if someone watches, and the extra `progress` is installed."""
    if progress is None:
        progress = extras.is_installed("tqdm") and has_audience()
    return extras.require("tqdm.auto", "A progress bar").tqdm(items, total=count, unit=unit) if progress else items


def _finished(jobs: Sequence[Job], executor: Executor | None) -> Generator[tuple[int, Job], None, None]:
    """Each job's index, with a function that returns its result or raises its error."""
    if executor is None:
        yield from enumerate(jobs)
        return
    indices: dict[Future[Any], int] = {}
    try:
        for index, job in enumerate(jobs):
            try:
                future = executor.submit(job)
            except Exception as error:  # a pool that has broken refuses the rest
                (future := Future()).set_exception(error)
            indices[future] = index
        yield from ((indices[future], future.result) for future in as_completed(indices))
    finally:
        for future in indices:
            future.cancel()  # after Ctrl-C, those that have not started

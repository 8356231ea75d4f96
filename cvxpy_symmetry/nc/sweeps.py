"""Solving one relaxation at many values of its parameters, here or on any executor."""

import copy
import hashlib
import pickle
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.states import Mean
from cvxpy_symmetry.plugin.jobs import run_jobs
from cvxpy_symmetry.warning import warn

Solve = Callable[..., tuple[Any, str | None, str]]  # gives the value, the status, and a warning if there is one

_OF_THIS_THREAD = threading.local()  # on a worker: its copy of the last sweep, which holds the reduction


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep`. Each list has an entry for each solve in order, which is None after a failure.

    Attributes:
        values: The optimal values.
        statuses: As in CVXPY.
        observed: For each solve, a list with the value or the dual of each thing that was to be observed.
        failures: The exception of each solve that failed, by its index.
    """

    values: list[Any]
    statuses: list[Any]
    observed: list[Any]
    failures: dict[int, BaseException]


class _Result(NamedTuple):
    value: Any = None
    status: str | None = None
    warning: str = ""
    observed: list[Any] | None = None


@dataclass(frozen=True, eq=False)
class _Task:
    """All that is the same in every solve. It is copied as a whole, so that its parts keep referring to each other."""

    solve: Solve
    parameters: Sequence[cp.Parameter]
    observe: Sequence[cp.Expression | cp.Constraint]
    options: Mapping[str, Any]

    def at(self, point: Sequence[Any]) -> _Result:
        for parameter, value in zip(self.parameters, point, strict=True):
            parameter.value = value
        outcome = self.solve(**{"progress": False, **self.options})
        observed = [each.dual_value if isinstance(each, cp.Constraint) else each.value for each in self.observe]
        return _Result(*outcome, copy.deepcopy(observed))


def points_of(values: Any, known: Sequence[cp.Parameter]) -> tuple[list[cp.Parameter], list[list[Any]]]:
    """The parameters that a sweep sets, and their values in each solve."""
    if isinstance(values, Mapping):
        if not all(map(is_list, values.values())) or len({len(each) for each in values.values()}) != 1:
            raise ValueError("Give each parameter a list of its values, all equally long. For a grid, list its points.")
        values = [dict(zip(values, point, strict=True)) for point in zip(*values.values(), strict=True)]
    points = list(values)
    if not all(isinstance(point, Mapping) for point in points):
        raise TypeError("Pass {parameter: values}, or a list with a dictionary {parameter: value} for each solve.")
    named = {id(key): key for point in points for key in point}
    if unknown := [key for key in named.values() if not any(key is parameter for parameter in known)]:
        raise ValueError(f"{unknown[0]!r} is no parameter of this relaxation. The keys are the cp.Parameter objects.")
    table = [[point.get(parameter, parameter.value) for parameter in known] for point in points]
    for parameter, column in zip(known, zip(*table, strict=True), strict=False):
        if any(value is None for value in column):
            raise ValueError(f"The parameter {parameter.name()} has no value. Set one, or list it for every solve.")
    return list(known), table


def observable(observe: Iterable[Any], model: Model) -> list[cp.Expression | cp.Constraint]:
    """Checked to be things that a solve fills in. Anything else would show one stale value throughout."""
    listed, constraints = list(observe), {each.id for each in model.stated.constraints}
    variables = {each.id for each in model.stated.variables()}
    for each in listed:
        if not isinstance(each, cp.Expression | cp.Constraint):
            raise TypeError("observe lists CVXPY expressions, such as psi(p), and constraints of the relaxation.")
        if isinstance(each, cp.Constraint):
            is_own = each.id in constraints
        else:
            is_own = all(
                v.state in model.states if isinstance(v, Mean) else v.id in variables for v in each.variables()
            )
        if not is_own:
            raise ValueError(f"{each} is no part of this relaxation. Observe the very objects that nc.relax was given.")
    return listed


def run_sweep(
    solve: Solve,
    parameters: Sequence[cp.Parameter],
    points: Sequence[Sequence[Any]],
    observe: Sequence[Any],
    executor: Executor | None,
    progress: bool | None,
    options: Mapping[str, Any],
) -> Sweep:
    """`solve` is a method of the relaxation, and so brings that along."""
    pickled = pickle.dumps(_Task(solve, parameters, observe, options))
    job = (
        pickle.loads(pickled).at
        if executor is None
        else partial(_on_a_worker, hashlib.sha256(pickled).digest(), pickled)
    )
    found, failures = run_jobs([partial(job, point) for point in points], executor, progress, "solve")
    results = [each or _Result() for each in found]
    # A worker's own warnings do not reach the user.
    if doubtful := [index for index, each in enumerate(results) if each.status in cp.settings.INACCURATE]:
        warn(f"{len(doubtful)} of {len(results)} solves may be inaccurate; see .statuses, from number {doubtful[0]}.")
    if warned := [index for index, each in enumerate(results) if each.warning]:
        warn(f"In {len(warned)} of {len(results)} solves, first in number {warned[0]}: {results[warned[0]].warning}")
    values, statuses = [each.value for each in results], [each.status for each in results]
    return Sweep(values, statuses, [each.observed for each in results], failures)


def _on_a_worker(key: bytes, pickled: bytes, point: Sequence[Any]) -> _Result:
    if getattr(_OF_THIS_THREAD, "key", None) != key:
        _OF_THIS_THREAD.task, _OF_THIS_THREAD.key = pickle.loads(pickled), key
    return _OF_THIS_THREAD.task.at(point)

"""The largest relaxations, from the first line after the imports. Those that take minutes run only with --long."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

from benchmarks.sdplib import peak_memory
from benchmarks.tasks import I3322_MAXIMUM, check, sizes, timed
from cvxpy_symmetry import bell
from cvxpy_symmetry.solvers import qics_internals, schur
from examples.heisenberg_ring import ring

RING_BOUNDS = {32: -0.4447063, 100: -0.4442398}  # per spin, as NCTSSoS.jl reports them
LONG_SECONDS = 1800  # the time cap of a long row


def reduction(build: Callable[[], Any]) -> dict[str, Any]:
    seconds, reduced = timed(lambda: build().reduced)
    return {"seconds": seconds, "note": sizes(reduced)}


def growth_of_the_ring() -> dict[str, Any]:
    """Without the closure, which only the smaller ring can afford."""
    ring(4, 2).reduced  # noqa: B018 (loads all that is loaded at first use)
    small, large = (reduction(partial(ring, spins, 4, closure=False))["seconds"] for spins in (25, 100))
    return {"seconds": large, "note": f"{large / small:.1f} times the {small:.2f} s of 25 spins"}


def solve(build: Callable[[], Any], expected: float, tolerance: float, solver: str | None = None) -> dict[str, Any]:
    spent = dict.fromkeys(("forming", "factoring"), 0.0)
    with (
        _timing(schur.SchurComplement, "fill", spent, "forming"),
        _timing(qics_internals, "dpotrf", spent, "factoring"),
    ):
        seconds, (relaxation, value) = timed(lambda: ((built := build()), built.solve(solver)))
    check(value, expected, tolerance)
    if relaxation.status != "optimal":
        raise ArithmeticError(f"The status is {relaxation.status}.")
    summary, stats = relaxation.reduced.summary(), relaxation.reduced._state.answer.stats
    note = f"{value:.9f}, error {stats.residuals.largest:.0e}; {summary['after']['variables']:,} variables; "
    note += f"{stats.num_iters} iterations of {stats.solver_name}"
    if stats.solver_name == "QICS":
        note += (
            f"; the Schur complement takes {spent['forming']:.3g} s to form and {spent['factoring']:.3g} s to factor"
        )
    return {"seconds": seconds, "note": note, "side": summary["after"]["variables"], "peak": peak_memory()}


def in_factorisations() -> dict[str, Any]:
    """I3322 at level 5, in units of one Cholesky factorisation of the size of its Schur complement."""
    result = solve(partial(bell.i3322().relaxation, 5), I3322_MAXIMUM, 1e-8)
    matrix, counts = np.ones((result["side"],) * 2) + np.eye(result["side"]), []
    for threads in 1, None:
        with threadpool_limits(threads):
            copies = (np.array(matrix, order="F") for _ in range(7))
            times = [timed(partial(dpotrf, copy, lower=True, clean=False, overwrite_a=True))[0] for copy in copies]
        counts.append(result["seconds"] / np.median(times))
    return result | {"note": "{:.0f} factorisations on one core, or {:.0f} on all; ".format(*counts) + result["note"]}


def avis_47(path: str) -> dict[str, Any]:
    row = next(row for row in json.loads(Path(path).read_text()) if row["name"] == "A47")
    return solve(
        lambda: bell.Inequality.from_collins_gisin(row["collins_gisin"], 2).relaxation(3), row["npa_value"], 1e-6
    )


@contextmanager
def _timing(owner: Any, name: str, spent: dict[str, float], key: str) -> Iterator[None]:
    """Add up the time that calls of one function take."""
    plain = getattr(owner, name)

    def timed_call(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = plain(*arguments, **options)
        spent[key] += time.perf_counter() - start
        return result

    setattr(owner, name, timed_call)
    yield
    setattr(owner, name, plain)


@dataclass(frozen=True)
class Row:
    run: Callable[..., dict[str, Any]]
    target: str
    is_long: bool = False


AVIS_ROW = "A47 of Avis, Imai and Ito at level 3, to 1e-6"
LARGE = {
    "Heisenberg ring of 100 spins, reduced": Row(partial(reduction, partial(ring, 100, 4)), "20 s, 2 GB"),
    "The same without the closure, against 25 spins": Row(growth_of_the_ring, "20 times"),
    "Heisenberg ring of 32 spins, solved": Row(partial(solve, partial(ring, 32, 4), RING_BOUNDS[32], 1e-6), "15 s"),
    "Heisenberg ring of 100 spins, solved": Row(
        partial(solve, partial(ring, 100, 4), RING_BOUNDS[100], 1e-6), "237 s", True
    ),
    'The same with `solver="QICS"`': Row(
        partial(solve, partial(ring, 100, 4), RING_BOUNDS[100], 1e-6, "QICS"), "237 s", True
    ),
    "I3322 level 5 to 1e-8": Row(in_factorisations, "35 factorisations"),
    "I3322 level 6, table to reduced problem": Row(
        partial(reduction, lambda: bell.i3322().relaxation(6)), "2 s, 400 MB"
    ),
    "I3322 level 6 to 1e-8": Row(
        partial(solve, lambda: bell.i3322().relaxation(6), I3322_MAXIMUM, 1e-8), "900 s, 4 GB", True
    ),
    AVIS_ROW: Row(avis_47, "900 s", True),
}


def run_large(name: str, *arguments: str) -> dict[str, Any]:
    return LARGE[name].run(*arguments)

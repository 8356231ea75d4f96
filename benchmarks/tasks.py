"""Single jobs with a target of their own. Each checks its result, and returns its time and a note."""

import math
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import cvxpy_symmetry as cs
from benchmarks.solves import covariant, declared
from cvxpy_symmetry import bell
from tests import models

Result = tuple[float, str]
I3322_MAXIMUM = 0.25087538  # to eight digits, in Collins-Gisin form


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def check(found: Any, expected: Any, tolerance: float = 0.0) -> None:
    if np.shape(found) != np.shape(expected) or not np.abs(np.subtract(found, expected)).max() <= tolerance:
        raise ArithmeticError(f"Found {found}, expected {expected}.")


def sizes(reduced: cs.Reduced) -> str:
    before, after = (reduced.summary()[side] for side in ("before", "after"))
    blocks = ", ".join(map(str, reduced.block_sizes[:5])) + ", ..." * (len(reduced.block_sizes) > 5)
    return f"{before['matrix sizes'][0]} to {blocks}; {after['variables']:,} variables, {after['nonzeros']:,} nonzeros"


def decomposition(representation: Callable[[], Any], components: int) -> Result:
    built = representation()
    seconds, result = timed(lambda: cs.decompose(built))
    check(len(result.dimensions), components)
    return seconds, f"error {result.error:.0e}"


def subsets_against_eigh(whole: bool) -> Result:
    generators = models.subsets(15, 5)[1]

    def job() -> Any:
        result = cs.decompose(cs.PermutationGroup(generators))
        return result, result.U if whole else [component.vectors for component in result.components]

    seconds, (result, _) = timed(job)
    check(sorted(result.dimensions), [math.comb(15, k) - (math.comb(15, k - 1) if k else 0) for k in range(6)])
    matrix = np.random.default_rng(0).standard_normal((3003, 3003))
    reference, _ = timed(lambda: np.linalg.eigh(matrix + matrix.T))
    return seconds, f"{seconds / reference:.3f} of one `eigh` ({reference:.1f} s)"


def reduction_of_i3322() -> Result:
    model = models.i3322(4)
    seconds, reduced = timed(lambda: cs.reduce(model.problem, declared(model)))
    check(reduced.block_sizes, [61, 35, 31, 30, 26])
    return seconds, sizes(reduced)


def relaxation_of_i3322(level: int) -> Result:
    seconds, reduced = timed(lambda: bell.i3322().relaxation(level).reduced)
    check(len(reduced.block_sizes), 5)
    return seconds, sizes(reduced)


def quantum_bound(inequality: Callable[[], bell.Inequality], level: Any, expected: float, tolerance: float) -> Result:
    seconds, value = timed(lambda: inequality().quantum_bound(level))
    check(value, expected, tolerance)
    return seconds, f"value {value:.10f}"


def certified_i3322() -> Result:
    bell.i3322().quantum_bound(3, solver="QICS")  # loads the solver, which neither side should pay for
    solve, _ = timed(lambda: bell.i3322().quantum_bound(4))
    seconds, bound = timed(lambda: bell.i3322().certified_bound(4))
    check(float(bound), (I3322_MAXIMUM + 0.2508755) / 2, (0.2508755 - I3322_MAXIMUM) / 2)
    return seconds, f"bound {float(bound):.10f}, {seconds / solve:.2f} times the solve"


def bell_groups() -> Result:
    inequalities = [bell.chsh(), bell.i3322(), bell.cglmp(8), bell.chained(10), bell.mermin(5), bell.chsh_modulo(5)]
    seconds, orders = zip(*(timed(lambda each=each: each.symmetries().order) for each in inequalities), strict=True)
    check(orders[:2], (16, 8))
    return max(seconds), f"the slowest of six; orders {', '.join(map(str, orders))}"


def delsarte_bound() -> Result:
    def job() -> float:
        X = cs.InvariantVariable(cs.PermutationGroup(generators), PSD=True)
        constraints = [cp.trace(X) == 1, X >= 0, X[0, [2**k - 1 for k in range(1, 6)]] == 0]
        return cp.Problem(cp.Maximize(cp.sum(X)), constraints).solve()

    generators = models.hypercube(16)
    seconds, value = timed(job)
    check(value, 256, 1e-3)
    return seconds, f"value {value:.6f}"


def whole_solve(model: models.Model) -> float:
    seconds, value = timed(lambda: model.problem.solve(symmetry=declared(model)))
    check(value, model.optimum, 1e-6 * model.optimum)
    return seconds


def against_the_compile(build: Callable[[], models.Model]) -> Result:
    seconds = statistics.median(whole_solve(build()) for _ in range(3))
    reference = statistics.median(timed(partial(build().problem.get_problem_data, "SCS"))[0] for _ in range(3))
    return seconds, f"{reference / seconds:.1f} times as fast as the compile ({reference:.2f} s), medians of 3"


def allocation_of_kneser() -> Result:
    whole_solve(models.kneser(5, 2))  # loads the package and the solver
    model = models.kneser(14, 4)
    tracemalloc.start()
    seconds = whole_solve(model)
    return (
        seconds,
        f"{tracemalloc.get_traced_memory()[1] / (8 * model.target.size):.1f} n x n arrays of doubles, traced",
    )


def crossing_number() -> Result:
    model = models.crossing_number(8, 5.859985)
    return whole_solve(model), f"value {model.problem.value:.6f}"


def auto_without_symmetry(n: int) -> Result:
    def problem() -> cp.Problem:
        X, cost = cp.Variable((n, n), PSD=True), np.random.default_rng(0).standard_normal((n, n))
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), [cp.diag(X) == 1])

    reference, _ = timed(partial(problem().get_problem_data, "SCS"))
    seconds, reduced = timed(partial(cs.reduce, problem(), "auto"))
    check(reduced.block_sizes, [n])
    return seconds, f"in place of CVXPY's compile ({reference:.2f} s)"


def added_to_a_resolve() -> Result:
    def median(**symmetry: Any) -> float:
        X, total = cp.Variable((5, 5), PSD=True), cp.Parameter()
        ring = X[range(5), [1, 2, 3, 4, 0]] == 0
        problem, times = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == total, ring]), []
        for total.value in np.linspace(1, 2, 21):
            seconds, value = timed(partial(problem.solve, solver="SCS", eps=1e-6, **symmetry))
            check(value, total.value * math.sqrt(5), 1e-4)
            times.append(seconds)
        return statistics.median(times)

    plain, reduced = median(), median(symmetry=cs.CyclicGroup(5))
    return reduced - plain, f"{1e3 * reduced:.0f} ms against {1e3 * plain:.0f} ms, medians of 21"


def importing() -> Result:
    script = "import cvxpy, time; t = time.perf_counter(); import cvxpy_symmetry; print(time.perf_counter() - t)"
    return statistics.median(
        float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5)
    ), "median of 5"


@dataclass(frozen=True)
class Task:
    run: Callable[..., Result]
    target: str
    is_quick: bool = True


TASKS = {
    "Decompose S_10 on 4-subsets": Task(
        partial(decomposition, lambda: cs.PermutationGroup(models.subsets(10, 4)[1]), 5), "0.087 s"
    ),
    "Decompose the I3322 group, level 4": Task(partial(decomposition, lambda: declared(models.i3322(4)), 5), "0.31 s"),
    "Decompose conj(u) ⊗ u^⊗3, U(3)": Task(partial(decomposition, partial(covariant, 3, 3), 4), "0.1 s"),
    "Decompose conj(u) ⊗ u^⊗5, U(3)": Task(partial(decomposition, partial(covariant, 3, 5), 7), "3 s"),
    "S_15 on 5-subsets: D, M and vectors": Task(partial(subsets_against_eigh, False), "0.1 `eigh`", False),
    "S_15 on 5-subsets: the whole U": Task(partial(subsets_against_eigh, True), "2 `eigh`", False),
    "kneser(14, 4) against CVXPY's compile": Task(
        partial(against_the_compile, partial(models.kneser, 14, 4)), "4x", False
    ),
    "binary_code(10, 4) against CVXPY's compile": Task(
        partial(against_the_compile, partial(models.binary_code, 10, 4, 128 / 3)), "4x", False
    ),
    "kneser(14, 4), peak allocation": Task(allocation_of_kneser, "10 arrays", False),
    "crossing_number(8), n = 5040": Task(crossing_number, "15 s, 3 GB", False),
    "Reduce i3322(4)": Task(reduction_of_i3322, "0.5 s, 400 MB"),
    "I3322 level 5, table to reduced problem": Task(partial(relaxation_of_i3322, 5), "3 s, 1 GB", False),
    "I3322 level 4 to 1e-8": Task(partial(quantum_bound, bell.i3322, 4, I3322_MAXIMUM, 1e-8), "4 s", False),
    "I3322 level 4, certified": Task(certified_i3322, "0.2508755, 2 solves", False),
    "CGLMP, d = 8, level 2": Task(partial(quantum_bound, partial(bell.cglmp, 8), 2, 3.1013, 1e-4), "3.1013", False),
    "Mermin, 5 parties, level 3": Task(partial(quantum_bound, partial(bell.mermin, 5), 3, 16, 1e-6), "16", False),
    "Groups of the ready-made inequalities": Task(bell_groups, "1 s"),
    "A(16, 6) by an InvariantVariable on 2^16 points": Task(delsarte_bound, "10 s, 1 GB", False),
    '"auto" without symmetry, n = 50': Task(partial(auto_without_symmetry, 50), "adds 0.2 s"),
    '"auto" without symmetry, n = 500': Task(partial(auto_without_symmetry, 500), "adds 2 compiles"),
    "Added to a 5 x 5 re-solve": Task(added_to_a_resolve, "0.02 s"),
    "Added to importing CVXPY": Task(importing, "0.1 s"),
}


def run_task(name: str) -> dict[str, Any]:
    seconds, note = TASKS[name].run()
    return {"seconds": seconds, "note": note}

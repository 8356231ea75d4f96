"""Measure the solvers on programs of many shapes, and fit the prices of the cost model to their times.

It prints the table `PRICES` of cvxpy_symmetry/solvers/costs.py, and how well the prices in use choose.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares, nnls

import cvxpy_symmetry as cs
from benchmarks.families import FAMILIES
from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.plugin.reduced import prepared_of
from cvxpy_symmetry.solvers.adapter import Attempt, Choice
from cvxpy_symmetry.solvers.choice import Chooser
from cvxpy_symmetry.solvers.costs import CHORDAL, DUAL, PRICES, PRIMAL, QICS, Costs
from cvxpy_symmetry.solvers.runs import run

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "build" / "costs.json"
# Two short runs give the time of the setup and of an iteration, and so of the solve that the prices are for.
ITERATIONS = {cp.SCS: ("max_iters", 10, 110), QICS: ("max_iter", 1, 4)}
CLARABEL_ITERATIONS = ("max_iter", 1, 3)
SOLVE_ITERATIONS = 20
HOPELESS_SECONDS = 300  # runs that the present prices put above this are left out


def program_of(name: str) -> ConicProgram:
    problem = FAMILIES[name]() if name in FAMILIES else cs.read(name).problem
    return prepared_of(problem if isinstance(problem, cs.Reduced) else cs.reduce(problem, None)).reduction.program


def routes(program: ConicProgram) -> list[tuple[str, str]]:
    """The methods, each in the form in which it would be used."""
    costs = Costs(program)
    chordal_form = min((PRIMAL, DUAL), key=lambda form: costs.seconds(CHORDAL, form))
    found = [
        (QICS, Chooser(program).named(QICS).form),
        (cp.CLARABEL, PRIMAL),
        (CHORDAL, chordal_form),
        (cp.SCS, PRIMAL),
    ]
    return [route for route in found if costs.seconds(*route) < HOPELESS_SECONDS]


def seconds_of(name: str, method: str, form: str) -> float:
    program, solver = program_of(name), cp.CLARABEL if method == CHORDAL else method
    option, few, more = ITERATIONS.get(method, CLARABEL_ITERATIONS)
    choice, times = Choice(solver, form, is_chordal=method == CHORDAL), []
    for count in (few, few, more):  # the first run loads the solver
        start = time.perf_counter()
        run(Attempt(choice, {option: count} | ({"eps": 1e-12} if solver == cp.SCS else {})), program)
        times.append(time.perf_counter() - start)
    iteration = max(times[2] - times[1], times[2] / 20) / (more - few)
    return iteration if solver == cp.SCS else times[1] + (SOLVE_ITERATIONS - few) * iteration


def measure(names: list[str], cap: float, methods: list[str]) -> dict[str, dict[str, Any]]:
    """The form and the seconds of each method on each program, in a process of its own with one thread.

    A run that fails or reaches the cap takes infinitely long, and has no part in the fit.
    """
    results: dict[str, dict[str, Any]] = {name: {} for name in names}
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    for name in names:
        for route in (route for route in routes(program_of(name)) if route[0] in methods):
            command = [sys.executable, "-m", "benchmarks.costs", "--one", name, *route]
            try:
                done = subprocess.run(command, cwd=ROOT, env=environment, timeout=cap, capture_output=True, check=True)
                seconds = float(done.stdout)
            except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
                seconds = np.inf
            results[name][route[0]] = route[1], seconds
            print(name, *route, f"{seconds:.3g} s", file=sys.stderr, flush=True)
    return results


def fitted(terms: list[dict[str, float]], seconds: np.ndarray) -> dict[str, float]:
    """The nonnegative prices that fit the logarithms of the times best."""
    names = [name for name in terms[0] if name != "seconds" and any(each[name] for each in terms)]
    shares = np.array([[each[name] for name in names] for each in terms]) / seconds[:, None]
    units = np.linalg.norm(shares, axis=0)
    start = nnls(shares / units, np.ones(len(seconds)))[0] + 1e-3
    prices = least_squares(lambda x: np.log(shares / units @ x), start, bounds=(0, np.inf)).x
    return {
        name: float(f"{price / unit:.2g}")
        for name, price, unit in zip(names, prices, units, strict=True)
        if price > 1e-3
    }


def report(results: dict[str, dict[str, Any]], methods: list[str]) -> None:
    programs = {name: program_of(name) for name in results}
    for method in methods:
        runs = [(Costs(programs[name]), *times[method]) for name, times in results.items() if method in times]
        runs = [run for run in runs if np.isfinite(run[2])]
        seconds = np.array([run[2] for run in runs])
        misses = np.exp(np.abs(np.log([costs.seconds(method, form) for costs, form, _ in runs] / seconds)))
        print(f"{method}: {fitted([costs.terms(method, form) for costs, form, _ in runs], seconds)}")
        print(f"    Those in use miss {len(runs)} times by {np.median(misses):.2f}x, and at most {misses.max():.1f}x.")
    if len(methods) < len(PRICES):
        return
    losses = {}
    for name, times in results.items():
        choice = next(Chooser(programs[name]).candidates({}))
        if (method := CHORDAL if choice.is_chordal else choice.solver) != cp.SCS:
            quickest = min(seconds for other, (_, seconds) in times.items() if other != cp.SCS)
            losses[name] = (times[method][1] + 1) / (quickest + 1)
    worst = max(losses, key=losses.__getitem__)
    print(f"With a second added to each, the choice takes at most {losses[worst]:.2f} times the quickest, on {worst}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.costs", description=__doc__)
    parser.add_argument("files", nargs="*", help="SDPA files to measure as well")
    parser.add_argument("--seconds", type=float, default=20, help="time cap of each process (default: 20)")
    parser.add_argument("--refit", action="store_true", help="measure only the programs that the last run lacks")
    parser.add_argument("--methods", nargs="+", choices=PRICES, default=list(PRICES), help="measure only these")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(seconds_of(*arguments.one))
        return
    results = json.loads(RESULTS.read_text()) if arguments.refit else {}
    names = [*FAMILIES, *(str(Path(file).resolve()) for file in arguments.files)]
    results |= measure([name for name in names if name not in results], arguments.seconds, arguments.methods)
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(results))
    report(results, arguments.methods)


if __name__ == "__main__":
    main()

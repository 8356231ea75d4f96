"""The workloads of `operators.py` in ncpol2sdpa, which is GPL and runs under a Python of its own.

The arguments are the workload, its input as JSON, and the solver. The result is printed as JSON.
"""

import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cvxpy  # noqa: F401 (as on our side, imports are not timed)
import ncpol2sdpa as ncp
from sympy.physics.quantum import Dagger


def minimum(relaxation: Any, solver: str) -> float:
    """ncpol2sdpa does not call csdp itself, but writes its files."""
    if solver != "csdp":
        relaxation.solve(solver=solver)
        return float(relaxation.primal)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.dat-s")
        relaxation.write_to_file(str(path))
        path.write_text(re.sub(r"np\.\w+\(([^)]*)\)", r"\1", path.read_text()))  # it writes NumPy's scalars by repr
        printed = subprocess.run(["csdp", path], cwd=folder, capture_output=True, text=True).stdout
    return float(re.findall(r"Dual objective value: (\S+)", printed)[0]) + float(relaxation.constant_term)


def bell_operator(table: list[list[float]], alice: Any, bob: Any) -> Any:
    left, right = ([1, *(measurement[0] for measurement in party)] for party in (alice, bob))
    return sum(c * a * b for row, a in zip(table, left, strict=True) for c, b in zip(row, right, strict=True))


def i3322(solver: str, table: list[list[float]]) -> list[float]:
    alice, bob = (ncp.generate_measurements([2] * 3, name) for name in "AB")
    relaxation = ncp.SdpRelaxation(ncp.flatten([alice, bob]))
    rules = ncp.projective_measurement_constraints(alice, bob)
    relaxation.get_relaxation(3, objective=-bell_operator(table, alice, bob), substitutions=rules)
    return [-minimum(relaxation, solver)]


def entropy(solver: str, table: list[list[float]], scores: list[float], nodes: list[float]) -> list[float]:
    alice, bob = (ncp.generate_measurements([2] * 2, name) for name in "AB")
    projectors, eve = ncp.flatten([alice, bob]), ncp.generate_operators("Z", 2)
    letters = [*eve, *map(Dagger, eve)]
    rules = ncp.projective_measurement_constraints(alice, bob) | {z * p: p * z for z in letters for p in projectors}
    further = [a * b * z for a, b, z in itertools.product(ncp.flatten(alice), ncp.flatten(bob), letters)]
    further += [alice[0][0] * Dagger(z) * z for z in eve]
    chsh, outcomes = 4 * bell_operator(table, alice, bob) + 2, [alice[0][0], 1 - alice[0][0]]

    def objective(t: float) -> Any:
        pairs = zip(outcomes, eve, strict=True)
        return sum(p * (z + Dagger(z) + (1 - t) * Dagger(z) * z) + t * z * Dagger(z) for p, z in pairs).expand()

    relaxation, values = ncp.SdpRelaxation([*projectors, *eve]), []
    relaxation.get_relaxation(
        2, objective(nodes[0]), substitutions=rules, momentinequalities=[chsh - scores[0]], extramonomials=further
    )
    if relaxation.block_struct[0] != 67:
        raise ArithmeticError(f"The moment matrix has side {relaxation.block_struct[0]}, and not 67.")
    for score in scores:
        relaxation.process_constraints(momentinequalities=[chsh - score])
        for t in nodes:
            relaxation.set_objective(objective(t))
            values.append(minimum(relaxation, solver))
    return values


if __name__ == "__main__":
    start = time.perf_counter()
    found = {"i3322": i3322, "entropy": entropy}[sys.argv[1]](sys.argv[3], **json.loads(sys.argv[2]))
    print(json.dumps({"seconds": time.perf_counter() - start, "values": found, "version": version("ncpol2sdpa")}))

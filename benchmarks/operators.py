"""Problems in operators, from the first line after the imports to the value, with `nc` and with ncpol2sdpa."""

import json
import statistics
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import roots_jacobi

from cvxpy_symmetry import nc

THEIR_SOLVERS = ("sdpa", "csdp")  # SCS is slower and less accurate, and its interface to CVXOPT fails
TARGETS = {"i3322": 30, "entropy": 10}
TITLES = {"i3322": "I3322 at level 3", "entropy": "entropy bound: 67 words, 7 nodes, 20 scores"}
_RUNS = {"i3322": 5, "entropy": 1}  # each in a fresh process
_INPUTS: dict[str, dict[str, Any]] = {
    "i3322": {"table": [[0, -2, -1, 0], [-1, 1, 1, 1], [0, 1, 1, -1], [0, 1, -1, 0]]},
    "entropy": {
        "table": [[0, -1, 0], [-1, 1, 1], [0, 1, -1]],
        "scores": np.linspace(2.05, 2.8, 20).tolist(),
        "nodes": ((1 + roots_jacobi(7, 1, 0)[0]) / 2).tolist(),  # of Gauss and Radau's rule, without its endpoint 1
    },
}


def bell_operator(table: list[list[float]], alice: Any, bob: Any) -> Any:
    left, right = ([1, *(measurement[0] for measurement in party)] for party in (alice, bob))
    return sum(c * a * b for row, a in zip(table, left, strict=True) for c, b in zip(row, right, strict=True))


def i3322(table: list[list[float]]) -> list[float]:
    alice, bob = (nc.measurements(name, [2] * 3) for name in "AB")
    return [nc.relax(cp.Maximize(nc.State()(bell_operator(table, alice, bob))), level=3).solve()]


def entropy(table: list[list[float]], scores: list[float], nodes: list[float]) -> list[float]:
    alice, bob = (nc.measurements(name, [2] * 2) for name in "AB")
    eve, psi, t, score = nc.operators("Z", 2), nc.State(), cp.Parameter(), cp.Parameter()
    pairs = zip(alice[0], eve, strict=True)
    objective = sum(psi(p * (z + z.H)) + (1 - t) * psi(p * z.H * z) + t * psi(z * z.H) for p, z in pairs)
    observed = psi(4 * bell_operator(table, alice, bob) + 2) >= score
    level = ["2+ABZ", *(alice[0][0] * z.H * z for z in eve)]
    relaxation = nc.relax(cp.Minimize(objective), [observed], level=level)
    return [relaxation.solve() for score.value in scores for t.value in nodes]


def run_operators(workload: str, python: str = "", solver: str = "") -> dict[str, Any]:
    """Ours, or with a solver that of a Python that has ncpol2sdpa."""
    script = ["-P", str(Path(__file__).with_name("with_ncpol2sdpa.py"))] if solver else ["-m", __name__]
    command = [python or sys.executable, *script, workload, json.dumps(_INPUTS[workload]), solver]
    outputs = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(_RUNS[workload]))
    runs = [json.loads(output.stdout.splitlines()[-1]) for output in outputs]
    return runs[0] | {"seconds": statistics.median(run["seconds"] for run in runs)}


if __name__ == "__main__":
    start = time.perf_counter()
    found = {"i3322": i3322, "entropy": entropy}[sys.argv[1]](**json.loads(sys.argv[2]))
    print(json.dumps({"seconds": time.perf_counter() - start, "values": found, "version": version("cvxpy-symmetry")}))

"""Strategies, certificates and bounds on the dimension, each with its check."""

import itertools
import json
from pathlib import Path
from typing import Any

import cvxpy as cp

from benchmarks.large import Row
from benchmarks.tasks import check, timed
from cvxpy_symmetry import bell, nc
from examples.entropy_bound import closed_form
from examples.heisenberg_ring import ring


def random_access_code(d: int = 7) -> dict[str, Any]:
    def solved() -> nc.OperatorRelaxation:
        states, bases = nc.projectors("r", d * d, "S", rank=1), nc.measurements("M", [d, d], "S", rank=1)
        pairs = zip(states, itertools.product(*bases), strict=True)
        success = nc.State(tracial=True)(sum(state * (first + second) for state, (first, second) in pairs) / (2 * d))
        relaxation = nc.relax(cp.Maximize(success), level="1+rM", dimension={"S": d})
        relaxation.solve()
        return relaxation

    seconds, relaxation = timed(solved)
    check(relaxation.value, (1 + d**-0.5) / 2, 1e-7)
    note = (
        f"{relaxation.value:.9f}; {len(relaxation.words)} rows to blocks of side {max(relaxation.block_sizes)} at most"
    )
    return {"seconds": seconds, "note": note}


def i3322_with_qubits() -> dict[str, Any]:
    seconds, value = timed(lambda: bell.i3322().quantum_bound("2+AAA+BBB", dimension=2))
    check(value, 0.25, 1e-6)
    return {"seconds": seconds, "note": f"{value:.9f}, over all 729 choices of ranks"}


def certified_entropy() -> dict[str, Any]:
    seconds, bound = timed(lambda: bell.chsh().certified_entropy(2.4))
    check(loss := closed_form(2.4) - bound, 5e-5, 5e-5)
    return {"seconds": seconds, "note": f"{float(bound):.7f}, which is {loss:.0e} below the closed form"}


def certified_ring() -> dict[str, Any]:
    value = (relaxation := ring(10, 3)).solve()
    seconds, bound = timed(relaxation.certified_bound)
    check(value - bound, 0, 1e-6)
    return {"seconds": seconds, "note": f"{value - bound:.0e} below the value, from {len(relaxation.words)} rows"}


def brackets(path: str) -> dict[str, Any]:
    rows = [row for row in json.loads(Path(path).read_text()) if row["level"] in (1, 2)]
    inequalities = [bell.Inequality.from_collins_gisin(row["collins_gisin"], 2) for row in rows]
    seconds, found = timed(lambda: [each.bracket(row["level"]) for each, row in zip(inequalities, rows, strict=True)])
    check([each.strategy.value for each in found], [row["best_known"] for row in rows], 1e-6)
    still_open = [row["name"] for row, each in zip(rows, found, strict=True) if not 0 <= each.gap <= 1e-6]
    note = f"the widest of {len(rows)} gaps is {max(each.gap for each in found):.0e}"
    return {"seconds": seconds, "note": note + f"; above 1e-6: {', '.join(still_open)}" * bool(still_open)}


BRACKETS_ROW = "Strategy and certified bound for the inequalities of Avis, Imai and Ito at levels 1 and 2"
BOTH_SIDES = {
    "The 2 → 1 random access code in dimension 7": Row(random_access_code, "30 s"),
    "I3322 with qubits, level 2+AAA+BBB": Row(i3322_with_qubits, ""),
    "Certified entropy at the CHSH value 2.4": Row(certified_entropy, "10 s"),
    "Certificate of the solved Heisenberg ring of 10 spins": Row(certified_ring, ""),
    BRACKETS_ROW: Row(brackets, "gaps of 1e-6"),
}


def run_both_sides(name: str, *arguments: str) -> dict[str, Any]:
    return BOTH_SIDES[name].run(*arguments)

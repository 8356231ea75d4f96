"""Run the benchmarks, each in its own process under time and memory caps, and print their tables."""

import argparse
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks import pages
from benchmarks.automatic import AGAINST_NONE, LEVELS, SLOW
from benchmarks.both_sides import BOTH_SIDES, BRACKETS_ROW
from benchmarks.growth import GROWTH
from benchmarks.large import AVIS_ROW, LARGE, LONG_SECONDS
from benchmarks.operators import TARGETS, THEIR_SOLVERS
from benchmarks.sdplib import REDUCTION_TARGETS
from benchmarks.solves import SOLVES
from benchmarks.tasks import TASKS

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "build" / "benchmarks.json"
AGREEMENT = 1e-4  # SCS at eps 1e-6 misses the larger optima by about a tenth of this


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only what takes seconds")
    parser.add_argument("--long", action="store_true", help="only the solves that take minutes each")
    parser.add_argument("--avis", metavar="FILE", help="a JSON list of the inequalities of Avis, Imai and Ito")
    parser.add_argument("--only", metavar="TEXT", help="only the rows whose name holds this, such as 'task/'")
    parser.add_argument("--sdplib", metavar="FOLDER", help="a folder with files of SDPLIB, to solve with csdp too")
    parser.add_argument("--ncpol2sdpa", metavar="PYTHON", help="a Python that has ncpol2sdpa, to compare with")
    parser.add_argument("--seconds", type=float, default=400, help="time cap of each process (default: 400)")
    parser.add_argument("--gigabytes", type=float, default=16, help="memory cap of each process (default: 16)")
    parser.add_argument("--docs", action="store_true", help="write each row's latest run to docs/benchmarks.md")
    arguments = parser.parse_args()
    if arguments.sdplib and not shutil.which("csdp"):
        parser.error("--sdplib needs the program csdp.")
    return arguments


def jobs(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """The worker's arguments for each row."""
    found = {}
    for name, row in () if arguments.quick else LARGE.items():
        if row.is_long == arguments.long and (name != AVIS_ROW or arguments.avis):
            found[f"large/{name}"] = ["large", name, *[str(Path(arguments.avis or "").resolve())] * (name == AVIS_ROW)]
    if not arguments.long:
        found |= _usual_jobs(arguments)
    return {key: job for key, job in found.items() if (arguments.only or "") in key}


def _usual_jobs(arguments: argparse.Namespace) -> dict[str, list[str]]:
    found = {}
    for name, solve in SOLVES.items():
        if solve.is_quick or not arguments.quick:
            found |= {f"{side}/{name}": ["solve", name, side] for side in ("plain", "reduced")}
    for name, task in TASKS.items():
        if task.is_quick or not arguments.quick:
            found[f"task/{name}"] = ["task", name]
    for names, other in (AGAINST_NONE, "none"), (LEVELS, "declared"):
        chosen = [name for name in names if name not in SLOW or not arguments.quick]
        found |= {f"automatic/{name}/{side}": ["automatic", name, side] for name in chosen for side in (other, "auto")}
    for name in () if arguments.quick else BOTH_SIDES:
        if name != BRACKETS_ROW or arguments.avis:
            path = [str(Path(arguments.avis).resolve())] if name == BRACKETS_ROW else []
            found[f"both/{name}"] = ["both", name, *path]
    for name in () if arguments.quick else TARGETS:
        found[f"operators/{name}"] = ["operators", name]
        for solver in THEIR_SOLVERS if arguments.ncpol2sdpa else ():
            found[f"operators/{name}/{solver}"] = ["operators", name, arguments.ncpol2sdpa, solver]
    for path in sorted(Path(arguments.sdplib).resolve().glob("*.dat-s")) if arguments.sdplib else ():
        found[f"sdplib/{path.stem}"] = ["sdplib", str(path)]
        if path.stem in REDUCTION_TARGETS:
            found[f"reduction/{path.stem}"] = ["reduction", str(path)]
    found |= {f"growth/{name}": ["growth", name] for name in GROWTH if not arguments.quick}
    return found


def measure(job: list[str], arguments: argparse.Namespace) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.worker", str(int(arguments.gigabytes * 1e9)), *job]
    seconds = max(arguments.seconds, LONG_SECONDS * arguments.long)
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        return {"over": seconds}
    if done.returncode:
        return {"error": done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"}
    return json.loads(done.stdout.splitlines()[-1])


def faults(results: dict[str, Any]) -> list[str]:
    """Errors, and values that differ from the known optimum or, where there is none, from the other side."""
    found = [f"{key}: {result['error']}" for key, result in results.items() if "error" in result]
    for key, result in results.items():
        if "value" in result:
            expected = result["optimum"] or results.get(key.replace("reduced/", "plain/"), {}).get("value")
            if expected is not None and not math.isclose(result["value"], expected, rel_tol=AGREEMENT):
                found.append(f"{key}: the value is {result['value']}, not {expected}")
        if key.endswith("/csdp") and (ours := results.get(key.removesuffix("/csdp"), {}).get("values")):
            differences = (abs(a - b) for a, b in zip(ours, result.get("values", ours), strict=True))
            found += [f"{key}: a value differs from ours"] * (max(differences) > AGREEMENT)
    return found


def main() -> int:
    arguments, results = parse_arguments(), {}
    latest = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    RESULTS.parent.mkdir(exist_ok=True)
    for key, job in jobs(arguments).items():
        print(key, file=sys.stderr, flush=True)
        results[key] = latest[key] = measure(job, arguments)
        RESULTS.write_text(json.dumps(latest))
    print(pages.tables(results))
    if problems := faults(latest if arguments.docs else results):
        print(*problems, sep="\n", file=sys.stderr)
        return 1
    if arguments.docs:
        pages.write_docs(latest, ROOT / "docs")
    return 0


if __name__ == "__main__":
    sys.exit(main())

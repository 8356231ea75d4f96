"""One measurement, in a process of its own and under a memory cap. Prints its result as JSON."""

import json
import resource
import sys

from benchmarks.automatic import run_automatic
from benchmarks.both_sides import run_both_sides
from benchmarks.growth import run_growth
from benchmarks.large import run_large
from benchmarks.operators import run_operators
from benchmarks.sdplib import peak_memory, run_file, run_reduction
from benchmarks.solves import run_solve
from benchmarks.tasks import run_task

if __name__ == "__main__":
    cap, kind, *arguments = sys.argv[1:]
    resource.setrlimit(resource.RLIMIT_AS, (int(cap), int(cap)))
    runs = {"solve": run_solve, "task": run_task, "growth": run_growth, "sdplib": run_file, "reduction": run_reduction}
    runs |= {"automatic": run_automatic, "operators": run_operators, "large": run_large, "both": run_both_sides}
    result = runs[kind](*arguments)
    print(json.dumps({"peak": peak_memory()} | result))

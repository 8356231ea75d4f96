"""Running BLISS against a deadline."""

import importlib.util
import io
import marshal
import subprocess
import sys
import time
from contextlib import suppress

from cvxpy_symmetry import extras
from cvxpy_symmetry.reduction.detection import bliss

_LARGEST_SAFE_GRAPH = 100  # vertices; the known hard graphs of this size take milliseconds
_LONGEST_WAIT = 10**6  # seconds; the system's timers overflow on much more


def run_bliss(jobs: list[bliss.Job], deadline: float) -> list[bliss.Answer]:
    """An answer to each job, or None for those not finished when `time.monotonic()` reaches the deadline."""
    answers: list[bliss.Answer] = []
    if jobs and time.monotonic() < deadline:
        # Starting a process is quicker than importing igraph here, where it brings in matplotlib.
        is_safe = "igraph" in sys.modules and all(len(job[0]) <= 4 * _LARGEST_SAFE_GRAPH for job in jobs)
        can_spawn = sys.executable and not getattr(sys, "frozen", False) and sys.platform != "emscripten"
        answers = _run_apart(jobs, deadline) if can_spawn and not is_safe else _run_here(jobs, deadline)
    return answers + [None] * (len(jobs) - len(answers))


def _run_here(jobs: list[bliss.Job], deadline: float) -> list[bliss.Answer]:
    answers = []
    for answer in bliss.answers(extras.require("igraph", "symmetry='auto'"), jobs):
        answers.append(answer)
        if time.monotonic() >= deadline:
            break
    return answers


def _run_apart(jobs: list[bliss.Job], deadline: float) -> list[bliss.Answer]:
    seconds = min(deadline - time.monotonic(), _LONGEST_WAIT)
    folders = list(getattr(importlib.util.find_spec("igraph"), "submodule_search_locations", []))
    request, pipe = marshal.dumps((list(map(str, sys.path)), folders, float(seconds), jobs)), subprocess.PIPE
    with subprocess.Popen([sys.executable, "-PS", bliss.__file__], stdin=pipe, stdout=pipe, stderr=pipe) as process:
        try:
            output, errors = process.communicate(request, timeout=seconds)
        except subprocess.TimeoutExpired:
            process.kill()
            output, errors = process.communicate()
        finally:
            process.kill()  # also on Ctrl-C
            process.wait()
    if process.returncode and time.monotonic() < deadline:
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2] or "it may have run out of memory"
        raise RuntimeError(
            f"The search for symmetries ended with exit code {process.returncode}: {cause}. "
            "Give the group instead of 'auto'."
        )
    answers, stream = [], io.BytesIO(output)
    with suppress(EOFError, ValueError):  # the last answer may be cut short
        while True:
            answers.append(marshal.load(stream))
    return answers

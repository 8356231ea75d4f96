"""The results as Markdown tables and a chart."""

import itertools
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.automatic import AGAINST_NONE, LEVELS
from benchmarks.both_sides import BOTH_SIDES
from benchmarks.growth import GROWTH
from benchmarks.large import LARGE
from benchmarks.operators import TARGETS, THEIR_SOLVERS, TITLES
from benchmarks.sdplib import REDUCTION_TARGETS
from benchmarks.solves import SOLVES
from benchmarks.tasks import TASKS

Results = dict[str, dict[str, Any]]
MARKER = "<!-- The rest of this page is written by python -m benchmarks --docs. -->"
STAGES = ("compile", "decompose", "presolve", "prove", "fold", "solve", "map back")


def tables(results: Results) -> str:
    sections = {
        "Plain against reduced": (
            ["Workload", "Plain", "Reduced", "Ratio", "Target", "Plain peak", "Reduced peak"],
            _solves(results),
        ),
        "Stages of the reduced solves, in seconds": (["Workload", *STAGES, "Value", "Plain value"], _stages(results)),
        "Single jobs": (["Job", "Time", "Peak", "Target", "Result"], _tasks(results, "task", TASKS)),
        "The largest relaxations": (["Job", "Time", "Peak", "Target", "Result"], _tasks(results, "large", LARGE)),
        "Strategies, certificates and dimensions": (
            ["Job", "Time", "Peak", "Target", "Result"],
            _tasks(results, "both", BOTH_SIDES),
        ),
        '"auto" against no symmetry': (
            ["Model", "`symmetry=None`", '"auto"', "1.5 x None + 50 ms"],
            _automatic(results, AGAINST_NONE, "none", lambda seconds: 1.5 * seconds + 0.05),
        ),
        '"auto" on projectors against the declared group on observables': (
            ["Model", "Declared", '"auto"', "2 x declared"],
            _automatic(results, LEVELS, "declared", lambda seconds: 2 * seconds),
        ),
        "Problems in operators against ncpol2sdpa": (
            ["Workload", "`nc`", "Their solver", "ncpol2sdpa", "Ratio", "Target", "Largest difference in value"],
            list(_operators(results)),
        ),
        "SDPLIB against csdp": (
            ["File", "csdp", "Ours", "3 x csdp + 2 s", "Solver", "Status", "Value", "csdp's value"],
            _files(results),
        ),
        "Large sparse files, read and reduced": (
            ["File", "Side", "Largest block", "Time", "Peak", "One `eigh`", "Target"],
            _reductions(results),
        ),
        "Growth of the reduction": (
            ["Model", "Nonzeros", "Time", "Allocated", "µs per nonzero", "Bytes per nonzero"],
            _growth(results),
        ),
    }
    return "\n\n".join(
        f"## {title}\n\n" + "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))
        for title, (header, rows) in sections.items()
        if rows
    )


def write_docs(results: Results, folder: Path) -> None:
    page = folder / "benchmarks.md"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("cvxpy", "scs", "clarabel", "qics", "numpy", "scipy"))
    machine = (
        f"Measured on {os.cpu_count()} {platform.machine()} cores with Python {platform.python_version()}, {libraries}."
    )
    page.write_text(f"{page.read_text().partition(MARKER)[0]}{MARKER}\n\n{machine}\n\n{tables(results)}\n")
    _chart(results, folder / "benchmarks.png")


def _time(result: dict[str, Any]) -> str:
    if "seconds" in result:
        return f"{result['seconds']:.3g} s"
    return f"over {result['over']:.0f} s" if "over" in result else "failed" if result else ""


def _megabytes(size: float | None) -> str:
    return "" if size is None else f"{size / 1e6:,.0f} MB"


def _pairs(results: Results) -> list[tuple[str, dict[str, Any], dict[str, Any]]]:
    pairs = [(name, results.get(f"plain/{name}", {}), results.get(f"reduced/{name}", {})) for name in SOLVES]
    return [pair for pair in pairs if pair[1] or pair[2]]


def _ratio(plain: dict[str, Any], reduced: dict[str, Any]) -> str:
    if "seconds" not in reduced or not plain.keys() & {"seconds", "over"}:
        return ""
    ratio = plain.get("seconds", plain.get("over")) / reduced["seconds"]
    return f"{'over ' * ('over' in plain)}{ratio:.{int(ratio < 10)}f}x"


def _solves(results: Results) -> list[list[str]]:
    return [
        [
            name,
            *map(_time, sides),
            _ratio(*sides),
            SOLVES[name].target,
            *(_megabytes(side.get("peak")) for side in sides),
        ]
        for name, *sides in _pairs(results)
    ]


def _stages(results: Results) -> list[list[str]]:
    return [
        [name, *(f"{reduced['summary']['seconds'][stage]:.3f}" for stage in STAGES)]
        + [f"{side['value']:.8g}" if "value" in side else "" for side in (reduced, plain)]
        for name, plain, reduced in _pairs(results)
        if "summary" in reduced
    ]


def _tasks(results: Results, kind: str, tasks: Mapping[str, Any]) -> list[list[str]]:
    return [
        [name, _time(result), _megabytes(result.get("peak")), task.target, result.get("note", "")]
        for name, task in tasks.items()
        if (result := results.get(f"{kind}/{name}"))
    ]


def _automatic(results: Results, names: Iterable[str], other: str, limit: Callable[[float], float]) -> list[list[str]]:
    pairs = ((name, *(results.get(f"automatic/{name}/{side}", {}) for side in (other, "auto"))) for name in names)
    return [
        [name, _time(first), _time(auto), f"{limit(first['seconds']):.3g} s" if "seconds" in first else ""]
        for name, first, auto in pairs
        if auto
    ]


def _operators(results: Results) -> Iterator[list[str]]:
    for name, solver in itertools.product(TARGETS, THEIR_SOLVERS):
        ours, theirs = (results.get(key, {}) for key in (f"operators/{name}", f"operators/{name}/{solver}"))
        if "values" in ours and "values" in theirs:
            ratio = f"{theirs['seconds'] / ours['seconds']:.1f}x"
            difference = max(abs(a - b) for a, b in zip(ours["values"], theirs["values"], strict=True))
            yield [TITLES[name], _time(ours), solver, _time(theirs), ratio, f"{TARGETS[name]}x", f"{difference:.0e}"]
        elif ours and solver == THEIR_SOLVERS[0]:
            yield [TITLES[name], _time(ours), "", "", "", f"{TARGETS[name]}x", ""]


def _files(results: Results) -> list[list[str]]:
    return [
        [
            key.removeprefix("sdplib/"),
            *(f"{seconds:.2f} s" for seconds in (result["csdp"], result["seconds"], 3 * result["csdp"] + 2)),
            result["solver"],
            result["status"],
            *("" if value is None else f"{value:.8g}" for value in (result["value"], result["optimum"])),
        ]
        for key, result in sorted(results.items())
        if "csdp" in result
    ]


def _reductions(results: Results) -> list[list[str]]:
    return [
        [name, str(r["side"]), str(r["block"]), _time(r), _megabytes(r["peak"]), f"{r['eigh']:.3g} s", target]
        for name, target in REDUCTION_TARGETS.items()
        if "eigh" in (r := results.get(f"reduction/{name}", {}))
    ]


def _growth(results: Results) -> list[list[str]]:
    rows = []
    for name in GROWTH:
        if "summary" in (result := results.get(f"growth/{name}", {})):
            data = result["summary"]["before"]["nonzeros"]
            each = f"{1e6 * result['seconds'] / data:.1f}", f"{result['allocated'] / data:.0f}"
            rows.append([name, f"{data:,}", _time(result), _megabytes(result["allocated"]), *each])
    return rows


def _chart(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    pairs = [pair for pair in _pairs(results) if _ratio(*pair[1:])][::-1]
    figure = Figure(figsize=(8, 1 + 0.42 * len(pairs)), layout="constrained")
    axes = figure.subplots()
    plain = [side.get("seconds", side.get("over")) for _, side, _ in pairs]
    reduced = [side["seconds"] for _, _, side in pairs]
    places = range(len(pairs))
    axes.hlines(places, reduced, plain, color="0.8", zorder=1)
    axes.scatter(plain, places, color="0.45", label="plain")
    axes.scatter(reduced, places, color="#0b6fb8", marker="D", label="reduced")
    for place, (_, *sides) in enumerate(pairs):
        right = max(plain[place], reduced[place])
        axes.annotate(_ratio(*sides), (right, place), (8, 0), textcoords="offset points", va="center")
    axes.set(xscale="log", xlabel="seconds, from the call of solve", xlim=(None, 8 * max(plain)))
    axes.set_yticks(places, [name for name, *_ in pairs])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=110)

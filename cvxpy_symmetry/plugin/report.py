"""What a reduction did, as text, as HTML and as plain data."""

from collections import Counter
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Kind, Solution
from cvxpy_symmetry.conic.residuals import Residuals
from cvxpy_symmetry.groups import Representation
from cvxpy_symmetry.plugin.preparation import Prepared
from cvxpy_symmetry.plugin.symmetry import name_of
from cvxpy_symmetry.reduction.closure.near import NearClosure
from cvxpy_symmetry.reduction.result import Reduction
from cvxpy_symmetry.tables import Table

_MOST_TABLES, _MOST_GENERATORS, _MOST_SIZES, _MOST_CYCLE_TEXT = 6, 8, 12, 72


@dataclass(frozen=True, eq=False)
class Answer:
    """The outcome of a solve, for the original problem."""

    solution: Solution
    value: float | None
    residuals: Residuals | None
    solver: str
    seconds: dict[str, float]
    stats: Any


@dataclass(frozen=True, eq=False)
class Report:
    prepared: Prepared
    solver: str
    answer: Answer | None
    averaged: Prepared | None = None  # over a symmetry that the data nearly has
    near_closure: NearClosure | None = None

    def data(self) -> dict[str, Any]:
        found, reduction, answer = self.prepared.found, self.prepared.reduction, self.answer
        data: dict[str, Any] = {
            "symmetry": self._symmetry(),
            "detection": found and {"order": found.order_text, "complete": found.is_complete},
            "closure": self._closure(),
            "before": self._before(),
            "after": _sizes(reduction.program) | {"matrix sizes": block_sizes(reduction)},
            "decompositions": [
                {
                    "matrix": split.name or name_of(self.prepared.compiled, split.cones),
                    "dimensions": [int(dimension) for dimension in decomposition.dimensions],
                    "multiplicities": [int(multiplicity) for multiplicity in decomposition.multiplicities],
                    "types": list(decomposition.types),
                    "error": float(decomposition.error),
                }
                for split in reduction.splits
                if (decomposition := split.decomposition)
            ],
            "seconds": self.prepared.seconds | (answer.seconds if answer else {}),
            "solver": self.solver,
            "near symmetry": _near(self.averaged or self.prepared),
            "near closure": self.near_closure and asdict(self.near_closure),
        }
        if answer:
            residuals = answer.residuals and asdict(answer.residuals)
            data |= {"status": answer.solution.status, "value": answer.value, "residuals": residuals}
        return data

    def text(self) -> str:
        return "\n".join(part if isinstance(part, str) else part.text() for part in self._parts())

    def html(self) -> str:
        return "".join(f"<p>{escape(part)}</p>" if isinstance(part, str) else part.html() for part in self._parts())

    def outcome(self) -> list[str]:
        if not (answer := self.answer):
            return []
        problem = "averaged problem" if self.prepared.deviation else "original problem"
        where = f"orbits of the {problem}" if self.prepared.reduction.is_measured_on_orbits else problem
        residuals = [f"Residuals on the {where}: {answer.residuals}"] if answer.residuals else []
        return [f"Result: {answer.solution.status}, value {answer.value}", *residuals]

    def _parts(self) -> list[str | Table]:
        data = self.data()
        before, after, decompositions = data["before"], data["after"], data["decompositions"]
        sizes = [[name, _cell(before[name]), _cell(after[name])] for name in before if before[name] or after[name]]
        parts: list[str | Table] = [f"Symmetry: {data['symmetry']}", *self._generators()]
        if closure := data["closure"]:
            parts.append(f"Closure: {closure['verdict']}{_gain(closure['before'], after) if closure['used'] else ''}")
        parts += [Table("Size", ["", "before", "after"], sizes), *map(_components, decompositions[:_MOST_TABLES])]
        if decompositions[_MOST_TABLES:]:
            parts.append(f"... and {len(decompositions) - _MOST_TABLES} more matrices")
        parts.append("Seconds: " + ", ".join(f"{stage} {seconds:.3f}" for stage, seconds in data["seconds"].items()))
        return [*parts, f"Solver: {self.solver}", *self.outcome(), *self._near_lines(data["near symmetry"])]

    def _before(self) -> dict[str, Any]:
        """Matrices that were built by orbits count with their whole sides, but with the orbits as their variables."""
        sizes, own = _sizes(self.prepared.reduction.chain.original), _sizes(self.prepared.compiled.program)
        if not (sides := self._unformed_sides()):
            return sizes
        return sizes | {
            "matrix sizes": sorted([*own["matrix sizes"], *sides], reverse=True),
            "inequalities": own["inequalities"],
        }

    def _unformed_sides(self) -> list[int]:
        return [side for split in self.prepared.reduction.splits for side in split.sides]

    def _near_lines(self, near: dict[str, Any] | None) -> list[str]:
        if not near:
            return [_near_closure(self.near_closure)] if self.near_closure else []
        size = f"a relative {near['distance']:.0e}, most in {near['where']}"
        if self.prepared.deviation:
            return [f"Averaging changed the data by {size}. So this is another problem, whose value is no bound."]
        blocks = f" and blocks of {_cell(near['matrix sizes'])}" if near["matrix sizes"] else ""
        lines = [
            f"Near symmetry, not used: the data misses a group of order {near['order']} by {size}.",
            f"  reduced.symmetrised().solve() averages the data over it, which leaves {near['variables']:,} variables"
            f"{blocks}. That changes the problem, and its value may move either way.",
            "  cs.impose(reduced.symmetrised().symmetry) keeps the data and restricts the matrices instead. The value "
            "can then only get worse, and measured equalities may become infeasible.",
        ]
        return lines if blocks else lines[:-1]

    def _symmetry(self) -> str:
        found, declarations, reduction = self.prepared.found, self.prepared.declarations, self.prepared.reduction
        proved = f"invariance proved to {reduction.margin:.0e}" if reduction.margin else "invariance proved exactly"
        if self.prepared.is_too_small:
            notes = ["not searched for, as the solve takes less time; cs.reduce searches anyway"]
        elif declarations is None and reduction.is_closed:
            notes = [f"no group, but the closure of the data, {proved}"]
        elif self.prepared.is_found:
            notes = [f"as found above, {proved}" if declarations is not None else "none that splits a matrix"]
        elif declarations is None:
            verdict = "none found" if found and found.order == 1 else "found but not proved" if found else "none given"
            notes = [f"{verdict}, so the problem is solved as it is"]
        elif any(declaration.is_imposed for declaration in declarations):
            notes = ["imposed, so the problem is restricted"]
        elif found and found.order_text == "1":
            notes = [f"only diagonal blocks{' or redundant parts' * (found.order > 1)} found, {proved}"]
        else:
            notes = [f"found, of order {found.order_text}, {proved}" if found else f"declared, {proved}"]
        if found and found.is_too_large:
            notes.append(
                "the search is incomplete: relabellings of outcomes were left out, as the moment matrix has too many "
                "words in all its outcomes, so declare them or use cs.bell"
            )
        elif found and not found.is_complete:
            notes.append("the search ran out of time, so it may be incomplete")
        if self._unformed_sides():
            notes.append("built from one row for each orbit of words")
        if self.prepared.deviation:
            notes.append("the data was averaged over it")
        if reduction.is_made_real:
            notes.append("the data is real, so the matrices are too")
        return "; ".join(notes)

    def _closure(self) -> dict[str, Any] | None:
        """Its verdict, and the sizes that the group left it."""
        reduction = self.prepared.reduction
        if not (closure := reduction.closure):
            return None
        before = _sizes(closure.before.program) | {"matrix sizes": block_sizes(closure.before)}
        return {"used": reduction.is_closed, "verdict": closure.verdict.value, "before": before}

    def _generators(self) -> list[str]:
        declarations = (self.prepared.found and self.prepared.declarations) or []
        lines = [
            f"  generator {number} on {declaration.name}: {cycles}"
            for declaration in declarations[:_MOST_TABLES]
            for number, cycles in enumerate(_cycles(declaration.representation))
            if cycles
        ]
        return lines[:_MOST_GENERATORS] + (["  ... all of them are in .symmetry"] if lines[_MOST_GENERATORS:] else [])


def _near(averaged: Prepared) -> dict[str, Any] | None:
    if not averaged.deviation or not averaged.found:
        return None
    sizes = {"matrix sizes": block_sizes(averaged.reduction), "variables": averaged.reduction.program.variable_count}
    return {"order": averaged.found.order_text} | asdict(averaged.deviation) | sizes


def _near_closure(near: NearClosure) -> str:
    return (
        f"Near symmetry, not used: the data misses an orthogonal or unitary symmetry by about {near.distance:.0e}. It "
        f"would make {near.eigenvalues:,} eigenvalues into {near.clusters:,}. To gain that, compute the constants to "
        "full precision, or average the data over the group that you expect."
    )


def _components(decomposition: dict[str, Any]) -> Table:
    kinds = Counter(zip(*(decomposition[key] for key in ("types", "dimensions", "multiplicities")), strict=True))
    rows = [[*kind, count] for kind, count in sorted(kinds.items(), key=lambda item: -item[0][2])]
    title = f"Irreducibles in {decomposition['matrix']}, error {decomposition['error']:.0e}"
    return Table(title, ["type", "D", "M", "how many"], rows)


def _gain(before: dict[str, Any], after: dict[str, Any]) -> str:
    first, second = (
        f"{sizes['variables']:,} variables and blocks of {_cell(sizes['matrix sizes'])}" for sizes in (before, after)
    )
    return f". It goes from {first} to {second}"


def block_sizes(reduction: Reduction) -> list[int]:
    if reduction.closure and reduction.is_closed:
        return sorted(reduction.closure.block_sizes, reverse=True)
    cones = reduction.chain.original.cones
    sizes = (s.decomposition.multiplicities if s.decomposition else [cones[s.cones[0]].size] for s in reduction.splits)
    return sorted((int(size) for part in sizes for size in part), reverse=True)


def _sizes(program: ConicProgram) -> dict[str, Any]:
    matrices = [cone.size for cone in program.cones if cone.is_matrix and cone.kind is not Kind.FREE]
    names = (kind.plural for kind in Kind if kind.plural)
    counts = {name: sum(cone.count for cone in program.cones if cone.kind.plural == name) for name in names}
    return (
        {"matrix sizes": sorted(matrices, reverse=True), "variables": program.variable_count}
        | counts
        | {"nonzeros": int(program.rows.nnz)}
    )


def _cell(size: int | list[int]) -> str:
    if isinstance(size, int):
        return f"{size:,}"
    runs = [
        f"{side} (x{count})" if count > 2 else ", ".join([str(side)] * count) for side, count in Counter(size).items()
    ]
    return ", ".join(runs[:_MOST_SIZES] + ["..."] * (len(runs) > _MOST_SIZES)) or "none"


def _cycles(representation: Representation) -> list[str]:
    """Each generator's first cycles. An index that picks up a sign on its way to the next is marked with a minus."""
    texts = []
    for images, signs in zip(*representation.signed_permutations or (), strict=True):
        text, seen = "", set()
        for start in np.flatnonzero((images != np.arange(len(images))) | (signs < 0))[:_MOST_CYCLE_TEXT].tolist():
            point, cycle = start, list[str]()
            while point not in seen and len(cycle) < _MOST_CYCLE_TEXT:
                seen.add(point)
                cycle.append(f"{'-' * int(signs[point] < 0)}{point}")
                point = int(images[point])
            text += f"({' '.join(cycle)})" if cycle else ""
        texts.append(text if len(text) <= _MOST_CYCLE_TEXT else text[:_MOST_CYCLE_TEXT].rpartition(" ")[0] + " ...")
    return texts

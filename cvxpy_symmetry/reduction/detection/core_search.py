"""The automorphisms of a core, searched on a part of it where that is enough."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxpy_symmetry.numerics.labels import classes, is_alone
from cvxpy_symmetry.reduction.detection.backtracking import backtrack
from cvxpy_symmetry.reduction.detection.graph import encode
from cvxpy_symmetry.reduction.detection.lifting import Lifter
from cvxpy_symmetry.reduction.detection.search import Automorphisms, Move, search
from cvxpy_symmetry.reduction.detection.structure import Structure

_FEW_TERMS = 5000
_TERMS_PER_NODE = 16
_GROWTH = 4
# BLISS gives nothing until it ends, so it leaves some of the time that is left to the searches after it.
_TIME_FOR_A_PART, _TIME_FOR_THE_CORE = 0.25, 0.75
# Typical seconds: for a round of refinement, for each term in it, for BLISS's process, and in BLISS by a term's arity.
_ROUND, _TERM, _PROCESS, _IN_BLISS = 1e-4, 4e-8, 0.025, np.array([0, 0, 6e-7, 2e-5])
_SMALL_GRAPH = 0.05  # seconds in BLISS. Its twins and repeated components are found even past the deadline.


def search_core(core: Structure, blocks: np.ndarray, deadline: float) -> tuple[np.ndarray, Automorphisms]:
    """The names of some nodes, which determine the others, and the group on these signed nodes.

    The order is that modulo the phases of the blocks, which the generators need not include.

    A moment matrix is pinned down by its commonest moments. Leaving out whole colour classes of variables can only
    add automorphisms, so if all those of the part extend to the core, they are the whole group. A part with too few
    has a great many more, and is given up at the first that does not extend.
    """
    if core.orientations.all() and is_alone(core.colours).all():
        return core.names, Automorphisms([], 1, True)
    best = core.names, Automorphisms([], 1, False)
    if np.count_nonzero(core.terms.members[2]) > _FEW_TERMS and time.monotonic() < deadline:
        lifter = Lifter(core)
        for part in _parts(core, lifter.is_determined):
            seconds = min(_TIME_FOR_A_PART * (deadline - time.monotonic()), _bliss_seconds(core))
            lifted: list[Move] = []
            for found in _search(part, blocks, deadline, seconds):
                new = [move for move in found.generators if not any(move is known for known in lifted)]
                if lifter.lift(part.names, new) is None:
                    break
                lifted += new
                if found.complete:
                    return part.names, found
                if found.order > best[1].order:
                    best = part.names, found
            if time.monotonic() >= deadline:
                break
    *_, found = _search(core, blocks, deadline, _TIME_FOR_THE_CORE * (deadline - time.monotonic()))
    if not found.complete and time.monotonic() < deadline:
        *_, resumed = backtrack(core, blocks, deadline)
        found = _joined(found, resumed)
    return (core.names, found) if found.complete or found.order >= best[1].order else best


def _parts(core: Structure, is_determined: np.ndarray) -> Iterator[Structure]:
    """Ever larger parts, which keep the variables with the most terms."""
    variables = core.terms.members[2] // 2
    labels, sizes = classes(core.colours)
    is_optional = np.bincount(labels, is_determined) == sizes
    is_optional[labels[0]] = False
    loads = np.bincount(labels[variables], minlength=len(sizes)) * is_optional
    order = np.argsort(-loads / sizes, kind="stable")
    before = np.empty_like(loads)
    before[order] = np.cumsum(loads[order]) - loads[order]
    allowed = _TERMS_PER_NODE * np.count_nonzero(~is_optional[labels])
    while True:
        is_kept = (~is_optional | (before < allowed))[labels]
        if 2 * np.count_nonzero(is_kept[variables]) > len(variables):
            return
        yield replace(core, terms=core.terms[is_kept[variables]]).restricted(is_kept)
        allowed = _GROWTH * max(allowed, loads[before < allowed].sum())


def _search(structure: Structure, blocks: np.ndarray, deadline: float, for_bliss: float) -> Iterator[Automorphisms]:
    """Ever larger groups. Backtrack for as long as BLISS would take, and then give BLISS its seconds, if they suffice.

    Backtracking starts at once and needs no vertex for a term. BLISS is quicker on deep searches and long chains.
    """
    needed = _bliss_seconds(structure)
    rounds = needed / (_ROUND + _TERM * len(structure.terms)) if needed < for_bliss else math.inf
    for found in backtrack(structure, blocks, deadline, rounds):
        yield found
    if not found.complete and needed < max(for_bliss, _SMALL_GRAPH):
        by_graph = _search_graph(structure, min(deadline, time.monotonic() + for_bliss))
        yield _joined(found, replace(by_graph, order=by_graph.order >> _count_phases(structure, blocks)))


def _bliss_seconds(structure: Structure) -> float:
    return _PROCESS + float(_IN_BLISS[structure.terms.arities].sum())


def _count_phases(structure: Structure, blocks: np.ndarray) -> int:
    """The binary logarithm of the number of automorphisms that only multiply blocks by -1 or i."""
    is_signed = np.bincount(blocks, structure.orientations[structure.is_index] != 0) > 0
    is_complex = structure.partners != np.arange(len(blocks))
    complex_blocks = np.minimum(blocks, blocks[structure.partners])[is_complex]
    return int(np.count_nonzero(~is_signed)) + len(np.unique(complex_blocks))


def _joined(first: Automorphisms, second: Automorphisms) -> Automorphisms:
    """The group that both generate. Unless the second is complete, the order is a lower bound."""
    if second.complete:
        return second
    return Automorphisms(first.generators + second.generators, max(first.order, second.order), False)


def _search_graph(structure: Structure, deadline: float) -> Automorphisms:
    graph, signed_nodes = encode(structure)
    found = search(graph, deadline)
    generators = []
    for moved, images in found.generators:
        is_node = moved < len(signed_nodes)
        sources, targets = signed_nodes[moved[is_node]], signed_nodes[images[is_node]]
        is_oriented = structure.orientations[sources // 2] != 0  # the negatives of these have no vertex
        generators.append((np.append(sources, sources[is_oriented] ^ 1), np.append(targets, targets[is_oriented] ^ 1)))
    return replace(found, generators=generators)

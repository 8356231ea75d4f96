"""The automorphisms of a graph. Twins and repeated components, on which BLISS is slow, are dealt with first."""

import math
from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import classes, is_alone, ranges, run_starts, sums
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.reduction.detection import bliss
from cvxpy_symmetry.reduction.detection.budget import run_bliss
from cvxpy_symmetry.reduction.detection.graph import SimpleGraph

# A permutation: the points that it moves, and their images.
Move = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Automorphisms:
    """A group of automorphisms, and whether it holds them all."""

    generators: list[Move]
    order: int
    complete: bool


def search(graph: SimpleGraph, deadline: float) -> Automorphisms:
    """All automorphisms, or those that can be found before `time.monotonic()` reaches the deadline."""
    count, (first, second) = len(graph.colours), graph.edges
    marks = mix(np.arange(count))
    twins, sizes = classes(mix(graph.colours) + sums(first, marks[second], count) + sums(second, marks[first], count))
    if len(sizes) == count:
        return _search_components(graph, deadline)

    # Twins have one colour and the same neighbours. The first stands for them all, and the others follow in order.
    members, starts = np.argsort(twins, kind="stable"), np.cumsum(sizes) - sizes
    leaders = members[starts]
    is_leader = leaders[twins] == np.arange(count)
    quotient = SimpleGraph(
        mix(graph.colours[leaders] + mix(sizes)), twins[graph.edges[:, is_leader[first] & is_leader[second]]]
    )
    found = search(quotient, deadline)

    def members_of(sets: np.ndarray) -> np.ndarray:
        return members[ranges(starts[sets], sizes[sets])]

    generators = [(members_of(moved), members_of(images)) for moved, images in found.generators]
    one_of_each_orbit = np.unique(orbits(len(sizes), found.generators), return_index=True)[1]
    for chosen in one_of_each_orbit[sizes[one_of_each_orbit] > 1]:
        generators += _shuffles(members[starts[chosen] : starts[chosen] + sizes[chosen], None])
    lengths, repeats = (values.tolist() for values in np.unique(sizes, return_counts=True))
    order = math.prod(math.factorial(length) ** times for length, times in zip(lengths, repeats, strict=True))
    return Automorphisms(generators, found.order * order, found.complete)


def orbits(count: int, generators: list[Move]) -> np.ndarray:
    """Label `count` points by their orbit."""
    return components(count, *np.hstack([np.empty((2, 0), np.intp), *generators]))


def _shuffles(copies: np.ndarray) -> list[Move]:
    """Generators of all permutations of the rows: a swap and a cycle."""
    lengths = sorted({2, len(copies)}) if len(copies) > 1 else []
    return [(copies[:length].ravel(), np.roll(copies[:length], 1, axis=0).ravel()) for length in lengths]


def _search_components(graph: SimpleGraph, deadline: float) -> Automorphisms:
    """Search one component of each isomorphism class. The group is a product of wreath products."""
    jobs, copies = _distinct_components(graph)
    answers = run_bliss(jobs, deadline)
    generators, order = [], 1
    aligned: dict[int, list[np.ndarray]] = {}
    for vertices, answer in zip(copies, answers, strict=True):
        if answer is not None:
            aligned.setdefault(answer[0], []).append(vertices[:, answer[1]])
            generators += [(vertices[0, moved], vertices[0, images]) for moved, images in answer[3]]
    for number, parts in aligned.items():
        vertices, answer = np.vstack(parts), answers[number]
        generators += _shuffles(vertices)
        order *= (answer[2] if answer else 1) ** len(vertices) * math.factorial(len(vertices))
    return Automorphisms(generators, order, None not in answers)


def _distinct_components(graph: SimpleGraph) -> tuple[list[bliss.Job], list[np.ndarray]]:
    """The components that may move, smallest first, each with the vertices (copies, size) of its exact copies."""
    count = len(graph.colours)
    labels = components(count, *graph.edges)
    sizes, edge_labels = np.bincount(labels), labels[graph.edges[0]]
    families = sums(labels, mix(graph.colours), len(sizes))
    is_rigid = np.bincount(labels, is_alone(graph.colours + mix(labels))) == sizes
    may_move = ~(is_rigid & is_alone(families))

    vertices, starts = np.lexsort((graph.colours, labels)), np.cumsum(sizes) - sizes
    places = np.empty(count, np.intc)
    places[vertices] = np.arange(count) - starts[labels[vertices]]
    ranks = np.cumsum(run_starts(graph.colours[vertices]))
    ranks = (ranks - ranks[starts][labels[vertices]]).astype(np.intc)
    ends = places[graph.edges]
    contents = families + sums(edge_labels, mix(mix(ends).sum(axis=0)), len(sizes))
    ends = ends.T[np.argsort(edge_labels, kind="stable")]
    edge_starts = np.append(0, np.cumsum(np.bincount(edge_labels, minlength=len(sizes))))

    chosen = np.flatnonzero(may_move)
    chosen = chosen[np.lexsort((contents[chosen], sizes[chosen]))]
    sets = np.split(chosen, np.flatnonzero(run_starts(contents[chosen])))[1:]
    is_only_one = is_alone(families[[same[0] for same in sets]])
    jobs: list[bliss.Job] = []
    for (label, *_), is_only in zip(sets, is_only_one, strict=True):
        colours, edges = ranks[starts[label] :][: sizes[label]], ends[edge_starts[label] : edge_starts[label + 1]]
        jobs.append((colours.tobytes(), edges.tobytes(), None if is_only else int(families[label])))
    return jobs, [vertices[starts[same, None] + np.arange(sizes[same[0]])] for same in sets]

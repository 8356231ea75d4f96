"""Calls to igraph's BLISS. A running search cannot be stopped, so this file also serves as a process to kill.

It imports nothing from the package and little else, which keeps that process quick to start.
"""

import marshal
import math
import signal
import sys
from array import array
from collections.abc import Iterable, Iterator
from types import ModuleType

# Colours 0, 1, ... and the ends of the edges, as C ints; and a label shared by graphs that may be isomorphic, or None.
Job = tuple[bytes, bytes, int | None]
# The first job with an isomorphic graph; the vertices in an order that matches across those; the order of the
# group; and for the first job, each generator's moved vertices with their images. None if the group is too large.
Answer = tuple[int, list[int], int, list[tuple[list[int], list[int]]]] | None

_HEURISTIC = "fl"  # the steadiest on the real forms of Hermitian problems
_MOST_GENERATOR_ENTRIES = 10**8  # igraph lists every generator in full


def answers(igraph: ModuleType, jobs: Iterable[Job]) -> Iterator[Answer]:
    """Answer the jobs one by one."""
    first_with: dict[object, int] = {}
    for number, (packed_colours, packed_edges, family) in enumerate(jobs):
        colours, ends = array("i", packed_colours).tolist(), iter(array("i", packed_edges))
        graph = igraph.GraphBase(len(colours), zip(ends, ends, strict=True))
        vertices, form = list(range(len(colours))), None
        if family is not None:
            # Whether igraph returns a labelling or its inverse depends on the version; permute_vertices agrees with it.
            labelling = graph.canonical_permutation(sh=_HEURISTIC, color=colours)
            loops = igraph.GraphBase(len(colours), zip(vertices, vertices, strict=True)).permute_vertices(labelling)
            vertices.sort(key=loops.get_edgelist().__getitem__)
            canonical = graph.permute_vertices(labelling)
            form = (family, tuple(colours[vertex] for vertex in vertices), frozenset(canonical.get_edgelist()))
            if form in first_with:
                yield first_with[form], vertices, 1, []
                continue
        order = graph.count_automorphisms(sh=_HEURISTIC, color=colours)
        if min(order.bit_length(), len(colours)) * len(colours) > _MOST_GENERATOR_ENTRIES:
            yield None
            continue
        first_with[form] = number
        generators = []
        for images in graph.automorphism_group(sh=_HEURISTIC, color=colours) if order > 1 else []:
            moved = [vertex for vertex, image in enumerate(images) if vertex != image]
            generators.append((moved, [images[vertex] for vertex in moved]))
        yield number, vertices, order, generators


def _load_igraph(folders: list[str]) -> ModuleType:
    """Only its compiled core, if that loads alone. The package takes ten times as long, and with matplotlib more."""
    package = sys.modules["igraph"] = ModuleType("igraph")
    package.__path__ = folders
    try:
        return __import__("igraph._igraph", fromlist=["GraphBase"])
    except ImportError:
        del sys.modules["igraph"]
        return __import__("igraph")


def _serve() -> None:
    """Read jobs from the standard input and write each answer as soon as it is known."""
    sys.path[:], folders, seconds, jobs = marshal.loads(sys.stdin.buffer.read())
    if sys.platform != "win32" and seconds < 2**30:
        signal.alarm(math.ceil(seconds) + 1)  # ends this process even if its parent was killed
    sys.set_int_max_str_digits(0)  # igraph reads the order from a string
    for answer in answers(_load_igraph(folders), jobs):
        marshal.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()

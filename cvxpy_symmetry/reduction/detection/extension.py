"""A program's structure with further nodes and terms, for searches in which its columns stand for something."""

import time
from dataclasses import dataclass, replace

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.reduction.detection.core_search import search_core
from cvxpy_symmetry.reduction.detection.detect import structure_of
from cvxpy_symmetry.reduction.detection.lifting import Lifter
from cvxpy_symmetry.reduction.detection.refinement import find_core
from cvxpy_symmetry.reduction.detection.structure import Terms

Members = np.ndarray | int


@dataclass(frozen=True, eq=False)
class SignedMoves:
    """Generator k sends item i to `signs[k, i]` times item `images[k, i]`. The search may have been cut short."""

    images: np.ndarray
    signs: np.ndarray
    complete: bool


class ExtendedStructure:
    """A program's `Structure`, to which a caller adds nodes and terms before the search.

    A term links three members. Member 2 k is node k, member 2 k + 1 is node k with its sign ignored, and member 0
    stands for nothing. The nodes or terms of each call differ in colour from all others.

    A node that is the third member of some term must never be the first or second of any.
    """

    def __init__(self, program: ConicProgram) -> None:
        self._base, self._data = structure_of(program)
        self._colours, self._orientations = [self._base.colours], [self._base.orientations]
        self._terms = [self._base.terms]

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """The members of some of the program's columns, which a symmetry may then neither rescale nor shift."""
        scales, centre = self._data.scales[chosen], self._data.centre[chosen]
        members, is_shifted = 2 * chosen, centre != 0
        self.link(members + 1, 0, 0, cluster(scales))
        self.link(0, 0, members[is_shifted], cluster(np.abs(centre[is_shifted])), np.sign(centre[is_shifted]))
        return members

    def nodes(self, labels: np.ndarray, is_signed: np.ndarray | bool = True) -> np.ndarray:
        """New nodes, whose colours differ where their labels do. Returns their members."""
        first = sum(map(len, self._colours))
        self._colours.append(mix(labels, 100 + len(self._colours)))
        self._orientations.append(np.broadcast_to(np.logical_not(is_signed), labels.shape).astype(np.int8))
        return 2 * (first + np.arange(len(labels)))

    def link(self, first: Members, second: Members, third: Members, labels: Members = 0, signs: Members = 1) -> None:
        """New terms. The first two members of each may change places."""
        *members, colours, own_signs = np.broadcast_arrays(np.atleast_1d(first), second, third, labels, signs)
        self._terms.append(Terms(np.array(members), mix(colours, 100 + len(self._terms)), own_signs.astype(np.int8)))

    def automorphisms(self, members: np.ndarray, seconds: float) -> SignedMoves:
        """Generators of the group, on some nodes that it maps to each other. None is trivial or repeated."""
        colours, deadline = np.concatenate(self._colours), time.monotonic() + seconds
        whole = replace(
            self._base,
            names=np.arange(len(colours)),
            colours=colours,
            orientations=np.concatenate(self._orientations),
            terms=Terms.join(*self._terms),
        )
        names, found = search_core(*find_core(whole, deadline), deadline)
        lifted = Lifter(whole).lift(names, found.generators) if found.generators else []
        if lifted is None:
            raise RuntimeError("A symmetry that was found fails on the problem's data. Please report this.")
        places, nodes = np.zeros(len(whole), dtype=int), members // 2
        places[nodes] = np.arange(len(nodes))
        identity = tuple(range(0, 2 * len(nodes), 2))
        moves = dict.fromkeys(
            tuple((2 * places[images[nodes]] + (signs[nodes] < 0)).tolist()) for images, signs in lifted
        )
        items = np.array([move for move in moves if move != identity], dtype=int).reshape(-1, len(nodes))
        return SignedMoves(items // 2, 1 - 2 * (items % 2), found.complete)

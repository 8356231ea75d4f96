"""Individualisation and refinement, the method of McKay's nauty, on the signed nodes themselves.

Fixing one node or sign after another, until refinement tells all apart, gives a chain of stabilisers. These are
found from the smallest up, so a search that is stopped still has a subgroup, and its order.

Multiplying a diagonal block by -1, or a Hermitian one by i, is always a symmetry. Each block's phase is therefore
fixed without a search, and the group is found modulo these phases.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cvxpy_symmetry.numerics.labels import classes
from cvxpy_symmetry.numerics.orbits import join
from cvxpy_symmetry.reduction.detection.refinement import refine
from cvxpy_symmetry.reduction.detection.search import Automorphisms, Move
from cvxpy_symmetry.reduction.detection.structure import Structure

_PATHS = 3  # a search takes at least about this many times the rounds of its first path


def backtrack(
    structure: Structure, blocks: np.ndarray, deadline: float, rounds: float = math.inf
) -> Iterator[Automorphisms]:
    """The group so far, after each new generator and at the end. It ends early if the time or the rounds run out."""
    search, is_complete = _Search(structure, blocks, deadline), False
    with suppress(_SpentError):
        for _ in search.run(rounds):
            yield search.found(is_complete=False)
        is_complete = True
    yield search.found(is_complete)


class _SpentError(Exception):
    """No time or no round of refinement is left."""


@dataclass
class _Level:
    """A step of the first path: from `start`, fix `choices[0]` and refine, which passes through the hashes `trace`."""

    start: Structure
    choices: np.ndarray  # signed nodes
    trace: list[int]
    orbit: int = 1  # how many choices are known to be equivalent to the first

    @property
    def is_of_signs(self) -> bool:
        return bool(self.choices[1] % 2)


class _Search:
    def __init__(self, structure: Structure, blocks: np.ndarray, deadline: float) -> None:
        self._root, self._deadline, self._rounds_left = structure, deadline, 0.0
        self._indices = np.flatnonzero(structure.is_index)
        self._partners = self._indices[structure.partners]
        self._blocks, self._complex_blocks = blocks, np.minimum(blocks, blocks[structure.partners])
        self._levels: list[_Level] = []
        self._generators: list[Move] = []

    def found(self, is_complete: bool) -> Automorphisms:
        return Automorphisms([*self._generators], math.prod(level.orbit for level in self._levels), is_complete)

    def run(self, rounds: float) -> Iterator[None]:
        """Pauses after each new generator."""
        self._rounds_left = rounds / _PATHS
        leaf = self._refined(self._root)[0]
        while len(choices := self._choices(leaf)):
            start, (leaf, trace) = leaf, self._refined(_fixed(leaf, choices[0], is_sign=choices[1] % 2))
            self._levels.append(_Level(start, choices, trace))
        self._rounds_left += rounds * (1 - 1 / _PATHS)
        for depth in reversed(range(len(self._levels))):
            yield from self._find_orbit(depth, leaf)

    def _find_orbit(self, depth: int, first_leaf: Structure) -> Iterator[None]:
        """Try one choice from each orbit of the generators so far, which fix all earlier choices."""
        level, tried = self._levels[depth], [0]
        orbits = self._orbits(level)
        while len(untried := np.flatnonzero(~np.isin(orbits, orbits[tried]))):
            tried.append(untried[0])
            if (leaf := self._matching_leaf(depth, level.choices[untried[0]])) is not None:
                self._generators.append(_move_between(first_leaf, leaf))
                orbits = self._orbits(level)
                level.orbit = int(np.count_nonzero(orbits == orbits[0]))
                yield

    def _orbits(self, level: _Level) -> np.ndarray:
        """A label for each choice."""
        points = np.arange(2 * len(self._root))
        pairs = np.hstack([np.empty((2, 0), np.intp), *self._generators])
        if level.is_of_signs:
            return join(points, *pairs)[level.choices]
        is_free = self._may_turn(level.start)
        pairs = np.hstack([pairs // 2, [self._indices[is_free], self._partners[is_free]]])
        return join(points, *pairs)[level.choices // 2]

    def _matching_leaf(self, depth: int, choice: int) -> Structure | None:
        """A leaf below this choice that is equivalent to the first."""
        pending = [(depth, self._levels[depth].start, choice)]
        while pending:
            depth, start, choice = pending.pop()
            level = self._levels[depth]
            reached, trace = self._refined(_fixed(start, choice, level.is_of_signs), level.trace)
            if trace != level.trace:
                continue
            if level is self._levels[-1]:
                return reached
            # If this step is equivalent to that of the first path, `orbit` of the next choices lead to such a leaf.
            choices = self._choices(reached)
            enough = len(choices) - self._levels[depth + 1].orbit + 1
            pending += [(depth + 1, reached, each) for each in reversed(choices[:enough])]
        return None

    def _choices(self, structure: Structure) -> np.ndarray:
        """Both signs of a node that cannot move, or else the largest class. At a leaf there are none."""
        labels, sizes = classes(structure.colours)
        if len(unoriented := np.flatnonzero((sizes[labels] == 1) & (structure.orientations == 0))):
            return 2 * unoriented[np.argmin(labels[unoriented])] + np.arange(2)
        is_chosen = (labels == sizes.argmax()) & (sizes.max() > 1)
        is_chosen[self._indices[self._may_turn(structure) & (self._indices > self._partners)]] = False
        return 2 * np.flatnonzero(is_chosen)

    def _refined(self, structure: Structure, expected: list[int] | None = None) -> tuple[Structure, list[int]]:
        """Refine until nothing changes, or the hashes of the rounds differ from those expected."""
        trace: list[int] = []
        state = None
        while True:
            self._rounds_left -= 1
            if self._rounds_left < 0 or time.monotonic() >= self._deadline:
                raise _SpentError
            structure = refine(structure)
            trace.append(int(structure.colours.sum()))
            labels, sizes = classes(structure.colours)
            before, state = state, (len(sizes), np.count_nonzero(structure.orientations))
            pinned = self._with_phases_fixed(structure, labels[self._indices], sizes)
            if (state == before and pinned is structure) or (expected and trace != expected[: len(trace)]):
                return structure, trace
            structure = pinned

    def _with_phases_fixed(self, structure: Structure, labels: np.ndarray, sizes: np.ndarray) -> Structure:
        """In each block that still has its phase, make one index positive, if there is one that cannot move."""

        def one_in_each(blocks: np.ndarray, is_eligible: np.ndarray) -> np.ndarray:
            eligible = np.flatnonzero(is_eligible)
            eligible = eligible[np.argsort(labels[eligible])]
            return 2 * self._indices[eligible[np.unique(blocks[eligible], return_index=True)[1]]]

        has_sign = np.bincount(self._blocks, structure.orientations[self._indices] != 0)[self._blocks] > 0
        if (is_fixed := ~has_sign & (sizes[labels] == 1)).any():
            structure = _fixed(structure, one_in_each(self._blocks, is_fixed), is_sign=True)
        is_first_of_pair = (sizes[labels] == 2) & (self._indices < self._partners)
        if is_first_of_pair.any() and (is_fixed := is_first_of_pair & self._may_turn(structure)).any():
            structure = _fixed(structure, one_in_each(self._complex_blocks, is_fixed), is_sign=False)
        return structure

    def _may_turn(self, structure: Structure) -> np.ndarray:
        """For each index, whether multiplying its block by i keeps the colours."""
        differs = structure.colours[self._indices] != structure.colours[self._partners]
        return np.bincount(self._complex_blocks, differs)[self._complex_blocks] == 0


def _fixed(structure: Structure, chosen: np.ndarray | int, is_sign: bool) -> Structure:
    """With these signed nodes made positive, or else with new colours for them."""
    colours, orientations = structure.colours.copy(), structure.orientations.copy()
    if is_sign:
        orientations[chosen // 2] = 1 - 2 * (chosen % 2)
    else:
        colours[chosen // 2] ^= np.uint64(1)
    return replace(structure, colours=colours, orientations=orientations)


def _move_between(first: Structure, second: Structure) -> Move:
    """The signed permutation that matches the colours and orientations of two leaves."""
    targets = np.empty(len(first), np.intp)
    targets[np.argsort(first.colours)] = np.argsort(second.colours)
    positives = 2 * targets + (first.orientations != second.orientations[targets])
    images = np.column_stack([positives, positives ^ 1]).ravel()
    moved = np.flatnonzero(images != np.arange(len(images)))
    return moved, images[moved]

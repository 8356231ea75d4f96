"""Coloured graphs whose automorphisms are the relabellings that keep what has been drawn in them."""

import math

import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.reduction.detection.budget import run_bliss
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT

_BYTES_PER_EDGE = 300  # in igraph and on the way there


class ScenarioGraph:
    """It starts as a tree for each party, over its measurements and their events. Events are the first vertices."""

    def __init__(self, events: Events) -> None:
        if not extras.is_installed("igraph"):
            extras.require("igraph", "Finding relabellings, unless you pass symmetry=None or a group,")
        self._events, self._size, self._colour_count = events, 0, 0
        self._colours: list[np.ndarray] = []
        self._edges: list[np.ndarray] = []
        self._event_vertices = self.add(np.zeros(len(events.measurement)))
        self._measurement_vertices = self.add(np.zeros(len(events.party)))
        self.join(self._event_vertices, self._measurement_vertices[events.measurement])
        self.join(self._measurement_vertices, self.add(np.zeros(len(events.settings)))[events.party])

    def add(self, labels: np.ndarray) -> np.ndarray:
        """New vertices. They differ in colour from all earlier ones, and from each other where their labels do."""
        kinds, colours = np.unique(labels, return_inverse=True)
        self._colours.append(self._colour_count + colours)
        self._size, self._colour_count = self._size + len(labels), self._colour_count + len(kinds)
        return np.arange(self._size - len(labels), self._size)

    def join(self, first: np.ndarray, second: np.ndarray) -> None:
        self._edges.append(np.column_stack([first, second]))

    def add_patterns(self, patterns: np.ndarray) -> None:
        self._add_words(patterns, np.zeros(len(patterns)), self._measurement_vertices, self._events.party)

    def add_events(self, terms: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """A vertex for each of some distinct words in events."""
        return self._add_words(terms, labels, self._event_vertices, self._events.party[self._events.measurement])

    def add_inequality(self, coefficients: Coefficients) -> None:
        table = coefficients.centred
        values = table.ravel()[1:]
        labels = value_labels(values / (np.abs(values).max() or 1))
        terms = words.of_table(table.shape, np.arange(1, table.size))
        # Relabellings keep the number of parties in a term, so for each the commonest value can go undrawn.
        lengths, drawn = np.count_nonzero(terms, axis=1), np.zeros(len(terms), dtype=bool)
        for length in range(1, table.ndim + 1):
            drawn |= (lengths == length) & (labels != np.bincount(labels[lengths == length]).argmax())
        self.add_events(terms[drawn], labels[drawn])

    def generators(self) -> list[np.ndarray]:
        """Of the automorphism group, as permutations of the events."""
        edges = np.vstack(self._edges)
        require_room(_BYTES_PER_EDGE * len(edges))
        job = np.concatenate(self._colours).astype(np.intc).tobytes(), edges.astype(np.intc).tobytes(), None
        if (answer := run_bliss([job], math.inf)[0]) is None:
            raise MemoryError("The graph has too many automorphisms to list. Pass a group, or symmetry=None.")
        generators = {}
        for moved, images in answer[3]:
            generator = np.arange(self._size)
            generator[moved] = images
            if min(moved) < len(self._event_vertices):
                generators[generator[self._event_vertices].tobytes()] = generator[self._event_vertices]
        return list(generators.values())

    def _add_words(self, terms: np.ndarray, labels: np.ndarray, symbols: np.ndarray, party: np.ndarray) -> np.ndarray:
        """A word is joined to each party's part of it. A part is one symbol, or a vertex joined to its last symbol and
        to the part before that. The first part of such a chain has a vertex too, which fixes the order.
        """
        vertices = self.add(labels)
        holders, parts = [], []
        for each in range(len(self._events.settings)):
            own = words.part_of(terms, np.r_[False, party == each])
            holders.append(np.flatnonzero(own[:, 0]))
            parts.append(own[holders[-1]])
        holder, part = vertices[np.concatenate(holders)], words.stacked(parts)
        lengths, ends = np.count_nonzero(part, axis=1), symbols[part[:, 0] - 1]
        for length in range(1, part.shape[1] + 1):
            chained = np.flatnonzero(lengths >= max(length, 2))
            prefixes, numbers = words.distinct(part[chained, :length])
            new = self.add(np.zeros(len(prefixes)))
            self.join(new, symbols[prefixes[:, -1] - 1])
            if length > 1:
                self.join(*np.unique([new[numbers], ends[chained]], axis=1))
            ends[chained] = new[numbers]
        self.join(holder, ends)
        return vertices


def require_room(size: float) -> None:
    require_memory(size, "The search for relabellings", "Pass a group, or symmetry=None.")


def value_labels(values: np.ndarray) -> np.ndarray:
    """Equal where numbers of size about 1 differ by rounding error alone, also near zero."""
    return cluster(values, SAME_COEFFICIENT * np.maximum(1, np.abs(values)))

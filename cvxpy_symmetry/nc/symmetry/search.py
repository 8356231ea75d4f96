"""Finding the signed permutations of letters and states that keep a problem.

The graph has the problem's stand-in, and a node for each point and each word. One more signed node is the number i. A
symmetry that negates it is antilinear, as conjugation and time reversal are.
"""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.drawing import MOST_WORDS, DrawnRules, Factorisations, draw_points, draw_words, pieces
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.stand_in import StandIn
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.reduction.detection.extension import ExtendedStructure


@dataclass(frozen=True, eq=False)
class Relabelled:
    """Generators of a group: (generators, points) `images` and `signs`, and (generators, states) `states`."""

    images: np.ndarray
    signs: np.ndarray
    states: np.ndarray
    is_antilinear: np.ndarray
    complete: bool


def search(
    frame: Frame, statement: Statement, rows: np.ndarray | None, seconds: float, most_words: float = MOST_WORDS
) -> Relabelled:
    """The group of the rules and the statement, or its subgroup that keeps the span of some rows."""
    if not extras.is_installed("igraph"):
        extras.require("igraph", "Finding the symmetry, unless you pass symmetry=None or a group,")
    stand_in, rules = StandIn.of(statement, frame), DrawnRules(frame)
    kept = frame.in_points(Sums.of_words(stand_in.words[:0] if rows is None else rows)).words
    of_columns, columns = pieces(frame, stand_in.words)
    of_rows, row_numbers = pieces(frame, kept)
    needed = words.stacked([of_columns, of_rows, rules.pairs[:, :1], rules.replacements.words])
    factors = Factorisations.of(frame.commutation, needed, most_words)

    graph = ExtendedStructure(stand_in.program)
    imaginary_unit, i_column = graph.nodes(np.arange(2), not statement.is_real)
    graph.link(imaginary_unit, 0, i_column)
    points = draw_points(graph, frame, factors, imaginary_unit)
    nodes = draw_words(graph, factors, points, frame.commutation.party)

    def node_of(terms: np.ndarray) -> np.ndarray:
        return nodes[words.find(terms, factors.words)]

    # The rows get nodes of one colour, so that a symmetry maps them to each other.
    graph.link(node_of(of_rows), 0, graph.nodes(np.zeros(len(kept)))[row_numbers])
    rules.draw(graph, node_of(rules.pairs[:, :1]), points, node_of(rules.replacements.words), imaginary_unit)

    states, parts = _draw_functionals(graph, statement, stand_in, i_column)
    graph.link(node_of(of_columns), parts[columns], graph.columns(stand_in.columns)[columns])

    found = graph.automorphisms(np.concatenate([points, states, [imaginary_unit]]), seconds)
    return Relabelled(
        found.images[:, : len(points)],
        found.signs[:, : len(points)],
        found.images[:, len(points) : -1] - len(points),
        found.signs[:, -1] < 0,
        found.complete and not len(factors.long_words),
    )


def _draw_functionals(
    graph: ExtendedStructure, statement: Statement, stand_in: StandIn, i_column: int
) -> tuple[np.ndarray, np.ndarray]:
    """The members of the states, and for each column of words that of its functional's real or imaginary part.

    The imaginary part is linked to the number i, so the two change sign together. The functionals are those of
    `StandIn`, in its order.
    """
    kinds, count = np.array([state.kind for state in statement.states]), len(statement.states)
    real = np.concatenate([graph.nodes(labels, False) for labels in (kinds, kinds, np.zeros(1))])
    imaginary = graph.nodes(np.zeros(len(real)))
    states, annihilators = real[:count], real[count:-1]
    graph.link(states, annihilators, 0)
    graph.link(real, imaginary, i_column)
    return states, np.where(stand_in.is_imaginary, imaginary[stand_in.functionals], real[stand_in.functionals])

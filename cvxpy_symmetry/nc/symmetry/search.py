"""Finding the signed permutations of letters and states that keep a problem.

The graph has the problem's stand-in, and a node for each point and each word. A word is linked to every way of writing
it as a shorter word times a letter, so its image and its sign follow from those of its letters. One more signed node is
the number i. A symmetry that negates it is antilinear, as conjugation and time reversal are.
"""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.stand_in import StandIn
from cvxpy_symmetry.nc.symmetry.statement import Statement
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import places_in_class
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.reduction.detection.extension import ExtendedStructure

# A word of k commuting letters has 2^k shorter ones. Past so many words in all, long words are not taken apart.
MOST_WORDS, _LONG = 200_000, 4
_SHARE_OF_ONE_WORD = 0.1  # of these. A word with more shows at once that they would not suffice.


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
    stand_in, rules = StandIn.of(statement, frame), _Rules(frame)
    kept = frame.in_points(Sums.of_words(stand_in.words[:0] if rows is None else rows)).words
    needed = words.stacked([stand_in.words, kept, rules.pairs[:, :1], rules.replacements.words])
    factors = _Factors.of(frame.commutation, needed, most_words)

    graph = ExtendedStructure(stand_in.program)
    points = _draw_points(graph, frame, factors.long_words)
    # Letters with a b = q b a for a complex q stay in place, so conjugation would break that rule.
    may_conjugate = not statement.is_real and not frame.commutation.swaps.imag.any()
    imaginary_unit, i_column = graph.nodes(np.arange(2), may_conjugate)
    graph.link(imaginary_unit, 0, i_column)
    nodes = _draw_words(graph, factors, points, frame.commutation.party)

    def node_of(terms: np.ndarray) -> np.ndarray:
        return nodes[words.find(terms, factors.words)]

    graph.link(node_of(kept[kept.any(axis=1)]) + 1, 0, 0)
    rules.draw(graph, node_of(rules.pairs[:, :1]), points, node_of(rules.replacements.words), imaginary_unit)

    # Each functional has a node for its real parts, and one for its imaginary parts.
    kinds, count = np.array([state.kind for state in statement.states]), len(statement.states)
    real = np.concatenate([graph.nodes(labels, False) for labels in (kinds, kinds, np.zeros(1))])
    imaginary = graph.nodes(np.zeros(len(real)))
    graph.link(real[:count], real[count:-1], 0)
    graph.link(real, imaginary, i_column)
    parts = np.where(stand_in.is_imaginary, imaginary[stand_in.functionals], real[stand_in.functionals])
    graph.link(node_of(stand_in.words), parts, graph.columns(stand_in.columns))

    found = graph.automorphisms(np.concatenate([points, real[:count], [imaginary_unit]]), seconds)
    return Relabelled(
        found.images[:, : len(points)],
        found.signs[:, : len(points)],
        found.images[:, len(points) : -1] - len(points),
        found.signs[:, -1] < 0,
        found.complete and not len(factors.long_words),
    )


@dataclass(frozen=True, eq=False)
class _Factors:
    """Some words with all their shorter words. Word `owners[k]` is `signs[k]` times word `stems[k]` times `letters[k]`.

    The first word is empty. Those that `is_long` marks are not taken apart.
    """

    words: np.ndarray
    is_long: np.ndarray
    owners: np.ndarray
    stems: np.ndarray
    letters: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, commutation: Commutation, terms: np.ndarray, most_words: float, long: float = np.inf) -> "_Factors":
        lengths, found, parts = np.count_nonzero(terms, axis=1), [np.zeros((1, 1), dtype=int)], []
        layer = terms[:0]
        for length in range(lengths.max(initial=0), 0, -1):
            found.append(layer := words.distinct(words.stacked([layer, terms[lengths == length]]))[0])
            if sum(map(len, found)) > most_words + len(terms):
                return cls.of(commutation, terms, np.inf, _LONG)
            owners, stems, letters, phases = commutation.endings(layer)
            if 2.0 ** np.bincount(owners).max(initial=0) > _SHARE_OF_ONE_WORD * most_words:
                return cls.of(commutation, terms, np.inf, _LONG)
            is_short = np.bincount(owners)[owners] <= long
            parts.append((layer[owners[is_short]], stems[is_short], letters[is_short], phases[is_short]))
            layer = stems[is_short & (length > 1)]
        known = words.stacked(found)
        parts.append((known[:0], known[:0], np.zeros(0, dtype=int), np.zeros(0)))
        longer, shorter, all_letters, all_phases = zip(*parts, strict=True)
        owners, stems = (words.find(words.stacked(each), known) for each in (longer, shorter))
        is_long = (np.bincount(owners, minlength=len(known)) == 0) & known.any(axis=1)
        signs = np.where(np.concatenate(all_phases).real < 0, -1, 1)
        return cls(known, is_long, owners, stems, np.concatenate(all_letters), signs)

    @property
    def long_words(self) -> np.ndarray:
        return self.words[self.is_long]


def _draw_points(graph: ExtendedStructure, frame: Frame, long_words: np.ndarray) -> np.ndarray:
    """With their adjoints, their measurements, and what commutes. Returns their members."""
    algebra, count = frame.algebra, len(frame.algebra.adjoint)
    swaps, letters = algebra.commutation.inner_swaps, np.arange(count)
    is_pinned = (algebra.degree == 0) | frame.is_replaced | swaps.imag.any(axis=1)
    labels = np.where(is_pinned, -1 - letters, algebra.degree)
    own = graph.nodes(labels, ~is_pinned & ~np.isin(letters, long_words))
    outcomes = graph.nodes(np.zeros(len(frame.letter) - count), False)
    has_adjoint = algebra.adjoint > letters
    graph.link(own[has_adjoint], own[algebra.adjoint[has_adjoint]], 0)

    # A measurement commutes as a whole, so its node speaks for its first letter, and nothing for the others.
    speakers = np.where(frame.is_replaced | (letters == 0), 0, own + 1)
    speakers[[each[0] for each in frame.measurements]] = graph.nodes(np.zeros(len(frame.measurements)), False)
    graph.link(outcomes, speakers[frame.letter[count:]], 0)
    party, speaking = algebra.commutation.party, np.flatnonzero(speakers)
    graph.link(speakers[speaking], graph.nodes(np.zeros(party[0]), False)[party[speaking]], 0)
    first, second = speaking[np.array(np.nonzero(np.triu(swaps[np.ix_(speaking, speaking)])))]
    graph.link(speakers[first], speakers[second], 0, swaps[first, second].real < 0)
    return np.append(own, outcomes)


def _draw_words(graph: ExtendedStructure, factors: _Factors, points: np.ndarray, party: np.ndarray) -> np.ndarray:
    """Returns their members. The empty word has member 0, which stands for nothing."""
    lengths, is_signed = np.count_nonzero(factors.words[1:], axis=1), ~factors.is_long[1:]
    nodes, columns = (np.append(0, graph.nodes(lengths, is_signed)) for _ in range(2))
    graph.link(nodes[1:], 0, columns[1:])
    graph.link(nodes[factors.stems], points[factors.letters], columns[factors.owners], 0, factors.signs)
    # The letters of a long word keep their signs, and their order within each party.
    word, place = np.nonzero(factors.long_words)
    letters = factors.long_words[word, place]
    ranks = places_in_class(words.distinct(np.column_stack([word, party[letters]]))[1])
    graph.link(points[letters], 0, columns[factors.is_long][word], ranks)
    return nodes


class _Rules:
    """The rules of the letters that may move. A relabelling of outcomes keeps those of its measurement anyway."""

    def __init__(self, frame: Frame) -> None:
        rewriter = frame.algebra.rewriter
        is_drawn = (~frame.is_replaced & (frame.algebra.degree > 0))[rewriter.pairs].any(axis=1)
        self.pairs, self.replacements = rewriter.pairs[is_drawn], rewriter.replacements[is_drawn]

    def draw(self, graph: ExtendedStructure, left: np.ndarray, points: np.ndarray, right: np.ndarray, i: int) -> None:
        """Given the members of the first letter of each pair as a word, and of the words of the replacements."""
        columns, matrix = graph.nodes(np.zeros(len(self.pairs))), self.replacements.coefficients
        graph.link(left, points[self.pairs[:, 1]], columns)
        for unit, values in (0, matrix.data.real), (i, matrix.data.imag):
            own = np.flatnonzero(values)
            members = right[matrix.indices[own]], unit, columns[entry_rows(matrix)[own]]
            graph.link(*members, cluster(np.abs(values[own])), np.sign(values[own]))

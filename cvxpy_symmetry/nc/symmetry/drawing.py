"""The nodes of the letters, the words and the rules, in the graph of the search.

A word is linked to every way of writing it as a shorter word times a letter, so its image and its sign follow from
those of its letters. Nodes are referred to by their members, in the sense of `ExtendedStructure`.
"""

from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.clustering import cluster
from cvxpy_symmetry.numerics.labels import places_in_class
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.reduction.detection.extension import ExtendedStructure

# A word of k commuting letters has 2^k shorter ones. Past so many words in all, long words are not taken apart.
MOST_WORDS = 200_000
_MOST_ENDINGS = 4  # a word is long if more letters than this can be its last
_FRACTION_FOR_ONE_WORD = 0.1  # of MOST_WORDS. A word that needs more shows at once that they would not suffice.


@dataclass(frozen=True, eq=False)
class Factorisations:
    """Some words with all their shorter words. Word `owners[k]` is `signs[k]` times word `stems[k]` times `letters[k]`.

    The first word is empty. Those that `is_long` marks are not taken apart. Swaps can give phases other than signs.
    """

    words: np.ndarray
    is_long: np.ndarray
    owners: np.ndarray
    stems: np.ndarray
    letters: np.ndarray
    signs: np.ndarray
    has_complex_phases: bool

    @classmethod
    def of(
        cls, commutation: Commutation, terms: np.ndarray, most_words: float, most_endings: float = np.inf
    ) -> "Factorisations":
        """The factorisations of some words. Past `most_words` in all, it starts again and leaves long words whole."""
        lengths, found, parts = np.count_nonzero(terms, axis=1), [np.zeros((1, 1), dtype=int)], []
        layer = terms[:0]
        for length in range(lengths.max(initial=0), 0, -1):
            layer = words.distinct(words.stacked([layer, terms[lengths == length]]))[0]
            found.append(layer)
            if sum(map(len, found)) > most_words + len(terms):
                return cls.of(commutation, terms, np.inf, _MOST_ENDINGS)
            owners, stems, letters, phases = commutation.endings(layer)
            if 2.0 ** np.bincount(owners).max(initial=0) > _FRACTION_FOR_ONE_WORD * most_words:
                return cls.of(commutation, terms, np.inf, _MOST_ENDINGS)
            is_short = np.bincount(owners)[owners] <= most_endings
            parts.append((layer[owners[is_short]], stems[is_short], letters[is_short], phases[is_short]))
            layer = stems[is_short & (length > 1)]
        known = words.stacked(found)
        parts.append((known[:0], known[:0], np.zeros(0, dtype=int), np.zeros(0)))
        longer, shorter, all_letters, all_phases = zip(*parts, strict=True)
        owners, stems = (words.find(words.stacked(each), known) for each in (longer, shorter))
        is_long = (np.bincount(owners, minlength=len(known)) == 0) & known.any(axis=1)
        phases = np.concatenate(all_phases)
        signs = np.where(phases.real < 0, -1, 1)
        return cls(known, is_long, owners, stems, np.concatenate(all_letters), signs, bool(phases.imag.any()))

    @property
    def long_words(self) -> np.ndarray:
        return self.words[self.is_long]


def draw_points(graph: ExtendedStructure, frame: Frame, factors: Factorisations, i: int) -> np.ndarray:
    """Draw the frame's points with their adjoints, measurements, parties and swaps, and return their members.

    A node follows a word only up to a sign. So if swaps give some word another phase, their letters stay in place.
    """
    algebra, count = frame.algebra, len(frame.algebra.adjoint)
    swaps, letters = algebra.commutation.inner_swaps, np.arange(count)
    is_pinned = (algebra.degree == 0) | frame.is_replaced | (swaps.imag.any(axis=1) & factors.has_complex_phases)
    colours = np.broadcast_to(frame.colours, count)
    labels = np.where(is_pinned, -1 - letters, algebra.degree + count * colours)
    own = graph.nodes(labels, ~(is_pinned | np.isin(letters, factors.long_words) | frame.keeps_its_sign))
    outcomes = graph.nodes(np.zeros(len(frame.letter) - count), False)
    has_adjoint = algebra.adjoint > letters
    graph.link(own[has_adjoint], own[algebra.adjoint[has_adjoint]], 0)

    # A measurement commutes as a whole, so one node for it takes the place of its first letter, and the others get 0.
    unsigned = np.where(frame.is_replaced | (letters == 0), 0, own + 1)
    firsts = [each[0] for each in frame.measurements]
    unsigned[firsts] = graph.nodes(colours[firsts], False)
    graph.link(outcomes, unsigned[frame.letter[count:]], 0)
    party, drawn = algebra.commutation.party, np.flatnonzero(unsigned)
    graph.link(unsigned[drawn], graph.nodes(np.zeros(party[0]), False)[party[drawn]], 0)
    first, second = drawn[np.array(np.nonzero(np.triu(swaps[np.ix_(drawn, drawn)])))]
    graph.link(unsigned[first], unsigned[second], 0, cluster(swaps[first, second].real))

    # A complex phase depends on the order of the pair, and conjugation reverses it.
    first, second = np.nonzero(swaps.imag)
    pairs = graph.nodes(np.zeros(len(first)), False)
    graph.link(pairs, unsigned[first], 0)
    graph.link(pairs, unsigned[second], 0)
    graph.link(pairs, i, 0, 0, np.sign(swaps[first, second].imag))
    return np.append(own, outcomes)


def draw_words(graph: ExtendedStructure, factors: Factorisations, points: np.ndarray, party: np.ndarray) -> np.ndarray:
    """Draw the words and their factorisations, and return their members. The empty word has member 0."""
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


class DrawnRules:
    """The rules of the letters that may move. A relabelling of outcomes keeps those of its measurement anyway."""

    def __init__(self, frame: Frame) -> None:
        rewriter = frame.algebra.rewriter
        is_drawn = (~frame.is_replaced & (frame.algebra.degree > 0))[rewriter.pairs].any(axis=1)
        self.pairs, self.replacements = rewriter.pairs[is_drawn], rewriter.replacements[is_drawn]

    def draw(self, graph: ExtendedStructure, left: np.ndarray, points: np.ndarray, right: np.ndarray, i: int) -> None:
        """Draw a node for each rule, linked to its pair and to the terms of its replacement.

        The arguments are members: `left` of each pair's first letter as a word, `right` of the words of the
        replacements, and `i` of the imaginary unit.
        """
        columns, matrix = graph.nodes(np.zeros(len(self.pairs))), self.replacements.coefficients
        graph.link(left, points[self.pairs[:, 1]], columns)
        for unit, values in (0, matrix.data.real), (i, matrix.data.imag):
            own = np.flatnonzero(values)
            members = right[matrix.indices[own]], unit, columns[entry_rows(matrix)[own]]
            graph.link(*members, cluster(np.abs(values[own])), np.sign(values[own]))


def pieces(frame: Frame, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The words whose nodes together stand for each of some words, and the number of the word that each belongs to.

    A word in outcomes has no sign, so its syllables will do, and it needs none of its shorter words.
    """
    in_outcomes = ((terms == 0) | (terms >= len(frame.is_replaced))).all(axis=1) & terms.any(axis=1)
    syllables, spelled = frame.commutation.syllables(terms[in_outcomes])
    owners = np.append(np.flatnonzero(~in_outcomes), np.flatnonzero(in_outcomes)[np.nonzero(spelled)[0]])
    return words.stacked([terms[~in_outcomes], syllables[spelled[spelled > 0]]]), owners

"""Bounds on the norms of free operators: those that were promised, and those that a constraint states."""

import math
from collections import defaultdict
from collections.abc import Iterator

from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.polynomials.letters import Letter, Terms
from cvxpy_symmetry.tolerances import HALF_DIGITS


def known_norms(model: Model) -> dict[Letter, float]:
    """For the letters that have one. An operator and its adjoint have the same."""
    zeros = model.typed("zero")
    positives = [*model.typed("positive"), *zeros, *({word: -c for word, c in terms.items()} for terms in zeros)]
    derived = [*(bound for terms in positives for bound in _in_an_ellipsoid(terms)), *_in_intervals(positives)]
    bounds = [(letter, norm * (1 + HALF_DIGITS)) for letter, norm in derived]  # above their rounding errors
    bounds += [(letter, letter.family.norm) for letter in model.presentation.letters if letter.family.norm]
    norms: dict[Letter, float] = {}
    for letter, norm in bounds:
        norms[letter] = norms[letter.adjoint] = min(norm, norms.get(letter, math.inf))
    return norms


def _in_an_ellipsoid(terms: Terms) -> Iterator[tuple[Letter, float]]:
    """From c + sum_z (b_z z + adjoint - a_z z^dagger z) >= 0 with all a_z > 0, by completing the squares."""
    squares, slopes = dict[Letter, float](), defaultdict[Letter, float](float)
    for word, weight in terms.items():
        if len(word) == 1:
            slopes[_first_of_pair(word[0])] += abs(complex(weight)) / 2
        elif len(word) == 2 and word[0] is word[1].adjoint and weight.real < 0:
            squares[_first_of_pair(word[0])] = -float(weight.real)
        elif word:
            return
    if slopes.keys() <= squares.keys():
        room = abs(complex(terms.get((), 0))) + sum(slopes[letter] ** 2 / a for letter, a in squares.items())
        yield from ((letter, slopes[letter] / a + math.sqrt(room / a)) for letter, a in squares.items())


def _in_intervals(positives: list[Terms]) -> Iterator[tuple[Letter, float]]:
    """From a lower and an upper bound on a Hermitian letter, each as c + b x >= 0."""
    ends = defaultdict[Letter, dict[bool, float]](dict)
    for terms in positives:
        word, *others = [word for word in terms if word] or [()]
        if len(word) == 1 and not others and word[0] is word[0].adjoint and (slope := terms[word].real):
            ends[word[0]][slope > 0] = abs(complex(terms.get((), 0) / slope))
    return ((letter, max(both.values())) for letter, both in ends.items() if len(both) == 2)


def _first_of_pair(letter: Letter) -> Letter:
    return letter if letter.symbol.power > 0 else letter.adjoint

"""Levels of the NPA hierarchy, as sets of patterns: words whose symbols are measurements, counted from 1.

A measurement with one outcome has no letters, so it is in no pattern.
"""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.bell.events import PARTIES, Events
from cvxpy_symmetry.nc.levels import require_room_for_orbits
from cvxpy_symmetry.numerics import words

Level: TypeAlias = int | str | Sequence[str]

_FORMS = 'A level is a positive integer, a string such as "1+AB" or "2+AAB", or a list of words such as ["A0", "A0 B1"]'


def patterns_of(events: Events, level: Level) -> np.ndarray:
    """The distinct patterns of a level, shortest first. The identity is always the first."""
    parts = [np.zeros((1, 0), dtype=int)]
    if isinstance(level, int | np.integer | str) and not isinstance(level, bool):
        for term in str(level).upper().split("+"):
            parts += _of_term(events, term.strip(), level)
    elif is_list(level):
        parts += [_of_word(events, name) for name in level]  # type: ignore[union-attr]
    else:
        raise ValueError(f"{_FORMS}, not {level!r}.")
    patterns = words.distinct(words.stacked(parts))[0]
    if len(patterns) == 1 and events.sizes.max() > 1:
        raise ValueError(f"The level {level!r} has no word but the identity. {_FORMS}.")
    _require_room(events, patterns)
    return words.shortest_first(patterns)


def default_levels(settings: Sequence[int]) -> list[Level]:
    """The first two that have the moments of all parties together."""
    first = (len(settings) + 1) // 2
    return [first, first + 1]


def commuted(events: Events, patterns: np.ndarray) -> np.ndarray:
    """With the parties in order."""
    return words.commuted(patterns, np.r_[len(events.settings), events.party])


def _of_term(events: Events, term: str, level: Level) -> list[np.ndarray]:
    layers = [np.zeros((1, 0), dtype=int)]
    has_letters = events.sizes > 1
    if re.fullmatch("[0-9]+", term):
        while len(layers) <= int(term) and len(layers[-1]):
            layers.append(_longer(events, layers[-1], np.flatnonzero(has_letters)))
            _require_room(events, words.stacked(layers))
        return layers
    if not re.fullmatch(r"[A-Z]([\s*]*[A-Z])*", term):
        raise ValueError(f"{_FORMS}, not {level!r}.")
    for party in sorted(map(PARTIES.index, re.findall("[A-Z]", term))):
        if party >= len(events.settings):
            raise ValueError(f"The level {level!r} names party {PARTIES[party]}, which {events} does not have.")
        layers = [_longer(events, layers[0], np.flatnonzero(has_letters & (events.party == party)))]
        _require_room(events, layers[0])
    return layers


def _longer(events: Events, patterns: np.ndarray, measurements: np.ndarray) -> np.ndarray:
    """With one more measurement at the end: no repeat of the last, and of no earlier party."""
    last = patterns[:, -1:] if patterns.shape[1] else np.zeros((1, 1), dtype=int)
    allowed = (last != 1 + measurements) & (np.r_[0, events.party][last] <= events.party[measurements])
    stems, added = np.nonzero(allowed)
    return np.column_stack([patterns[stems], 1 + measurements[added]])


def _of_word(events: Events, name: str) -> np.ndarray:
    factors = events.factors(name)
    if any(outcome is not None for _, outcome in factors):
        raise ValueError(f'A word of a level stands for all outcomes: write "A0 B1", not {name!r}.')
    pattern = commuted(events, np.array([[1 + each for each, _ in factors]], dtype=int))
    if (np.diff(pattern) == 0).any():
        raise ValueError(f"The word {name!r} has a measurement twice in a row. Write the shorter word that it equals.")
    has_letters = all(events.sizes[each] > 1 for each, _ in factors)
    return pattern if has_letters else pattern[:0]


def _require_room(events: Events, patterns: np.ndarray) -> None:
    size = np.r_[1.0, events.sizes - 1][patterns].prod(axis=1).sum()
    require_room_for_orbits(size)

"""Tables of coefficients in their three layouts, held and converted in exact arithmetic."""

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.bell.events import Events, one_each
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.tolerances import RELATION_DEFECT

_CORRELATORS = (
    "A correlator table has an axis of length 1 + settings for each party: table[x, y, ...], with index 0 for "
    "'not measured'. CHSH is [[0, 0, 0], [0, 1, 1], [0, 1, -1]]."
)
_COLLINS_GISIN = (
    "A Collins-Gisin table has an axis of length 1 + settings * (outcomes - 1) for each party, with index 0 for "
    "'not measured' and outcome a of setting x at 1 + x * (outcomes - 1) + a."
)
_PROBABILITIES = (
    "A table of probabilities has an axis for each party's outcomes, and then one for each party's settings: "
    "table[a, b, ..., x, y, ...]. With 3 outcomes and 2 settings for two parties, its shape is (3, 3, 2, 2)."
)
_QUESTIONS = "The distribution of the questions has an axis for each party: distribution[x, y, ...]."


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A Collins-Gisin table, as Python integers over one denominator."""

    events: Events
    numerators: np.ndarray
    denominator: int

    def fractions(self) -> list[Fraction]:
        """The entries in row-major order."""
        return [Fraction(numerator, self.denominator) for numerator in self.numerators.flat]

    def collins_gisin(self) -> np.ndarray:
        return (self.numerators / self.denominator).astype(float)

    @cached_property
    def centred(self) -> np.ndarray:
        """The table over the identity and all projectors that sums to zero over the outcomes of each measurement.

        It is unique, so relabellings permute its entries. Each entry is rounded once: equal ones stay equal.
        """
        outcomes = self.events.outcomes
        size = math.prod(1 + sum(sizes) for sizes in outcomes)
        require_memory(200 * size, "The table of this inequality", "Use fewer parties.")
        scale = math.prod(math.lcm(*sizes) for sizes in outcomes)
        return (along(self.numerators, map(_centring, outcomes)) / (self.denominator * scale)).astype(float)

    def correlators(self) -> np.ndarray:
        self.events.require_observables()
        first_events = (np.cumsum([0, 1, *sizes[:-1]]) for sizes in self.events.outcomes)
        return self.centred[np.ix_(*first_events)]

    def probabilities(self) -> np.ndarray:
        """A marginal is shared evenly among the settings of the other parties."""
        spreading = (
            sp.hstack([np.full((sum(sizes), 1), 1 / len(sizes)), sp.eye_array(sum(sizes))])
            for sizes in self.events.outcomes
        )
        table = np.zeros(self.events.probability_shape)
        table[self.events.places()] = along(self.centred, spreading)
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "scenario" in state:  # written by version 0.1
            scenario = state.pop("scenario")
            state["events"] = Events(scenario.settings, scenario.outcomes)
        vars(self).update(state)


def read_correlators(table: Any, outcomes: Any) -> Coefficients:
    numerators, denominator = _exact(table, _CORRELATORS)
    if min(numerators.shape) < 2:
        raise _wrong_shape(numerators.shape, _CORRELATORS)
    events = Events([length - 1 for length in numerators.shape], outcomes)
    events.require_observables()
    to_projectors = (_observables_in_projectors(sizes).T for sizes in events.outcomes)
    return Coefficients(events, along(numerators, to_projectors), denominator)


def read_collins_gisin(table: Any, outcomes: Any) -> Coefficients:
    numerators, denominator = _exact(table, _COLLINS_GISIN)
    each = one_each(outcomes, numerators.ndim, "parties, one for each axis of the table")
    smallest = Events([len(own) if is_list(own) else 1 for own in each], each)
    settings = [
        len(sizes) if is_list(own) else max(1, (length - 1) // max(1, sizes[0] - 1))
        for own, sizes, length in zip(each, smallest.outcomes, numerators.shape, strict=True)
    ]
    events = Events(settings, each)
    if numerators.shape != (expected := events.collins_gisin_shape):
        raise _wrong_shape(numerators.shape, f"{_COLLINS_GISIN} That of {events} has shape {expected}.")
    return Coefficients(events, numerators, denominator)


def read_probabilities(table: Any, outcomes: Any) -> Coefficients:
    return _of_probabilities(*_exact(table, _PROBABILITIES), outcomes)


def read_game(distribution: Any, predicate: Any, outcomes: Any) -> Coefficients:
    questions, scale = _exact(distribution, _QUESTIONS)
    if questions.min() < 0 or abs(questions.sum() / scale - 1) > RELATION_DEFECT:
        total = questions.sum() / scale
        raise ValueError(f"The questions' probabilities must be nonnegative and sum to 1. They sum to {total:g}.")
    if callable(predicate):
        if outcomes is None:
            raise ValueError("A predicate that is a function needs the number of answers, as outcomes=2.")
        predicate = _tabulated(predicate, Events(questions.shape, outcomes))
    wins, denominator = _exact(predicate, _PROBABILITIES)
    if wins.shape[questions.ndim :] != questions.shape:
        layout = f"{_PROBABILITIES} The predicate's shape must end in the distribution's, {questions.shape}."
        raise _wrong_shape(wins.shape, layout)
    return _of_probabilities(wins * questions, denominator * scale, outcomes)


def along(table: np.ndarray, matrices: Iterable[Any]) -> np.ndarray:
    """Apply one matrix to each axis. Python integers stay exact."""
    for matrix in map(sp.csr_array, matrices):
        terms = np.moveaxis(table, 0, -1)[..., matrix.indices] * matrix.data.astype(table.dtype)
        filled = np.flatnonzero(np.diff(matrix.indptr))  # reduceat does not give 0 for an empty row
        table = np.zeros((*terms.shape[:-1], matrix.shape[0]), dtype=terms.dtype)
        table[..., filled] = np.add.reduceat(terms, matrix.indptr[filled], axis=-1)
    return table


def projectors(sizes: Sequence[int]) -> sp.csr_array:
    """(events, Collins-Gisin indices) of one party: the last projector is the identity less the others."""
    return with_identity(sizes, lambda d: np.vstack([np.eye(d, dtype=int)[1:], [1] + [-1] * (d - 1)]))


def with_identity(sizes: Sequence[int], block: Callable[[int], np.ndarray]) -> sp.csr_array:
    """The blocks of some measurements down the diagonal, with their first columns shared."""
    blocks = [block(d) for d in sizes]
    first = sp.csr_array(np.vstack([own[:, :1] for own in blocks]))
    return sp.csr_array(sp.hstack([first, sp.block_diag([sp.csr_array(own[:, 1:]) for own in blocks])]))


def _tabulated(predicate: Callable[..., Any], events: Events) -> np.ndarray:
    table = np.zeros(events.probability_shape, dtype=object)
    for questions in itertools.product(*map(range, events.settings)):
        sizes = (own[x] for own, x in zip(events.outcomes, questions, strict=True))
        for answers in itertools.product(*map(range, sizes)):
            table[(*answers, *questions)] = predicate(*answers, *questions)
    return table


def _of_probabilities(numerators: np.ndarray, denominator: int, outcomes: Any) -> Coefficients:
    shape, parties = numerators.shape, numerators.ndim // 2
    if numerators.ndim % 2:
        raise _wrong_shape(shape, _PROBABILITIES)
    events = Events(shape[parties:], shape[:parties] if outcomes is None else outcomes)
    if any(np.greater(events.probability_shape, shape)):
        raise _wrong_shape(shape, f"{_PROBABILITIES} That of {events} has shape {events.probability_shape}.")
    by_event = numerators[events.places()]
    if np.count_nonzero(by_event) < np.count_nonzero(numerators):
        raise ValueError(f"The table has coefficients for outcomes that {events} does not have. Set them to 0.")
    return Coefficients(events, along(by_event, (projectors(sizes).T for sizes in events.outcomes)), denominator)


def _exact(table: Any, layout: str) -> tuple[np.ndarray, int]:
    """Python integers and their denominator. A float counts as the binary fraction that it is."""
    entries = np.array(table.toarray() if sp.issparse(table) else table, dtype=object)
    if not entries.ndim or not entries.size:
        raise _wrong_shape(entries.shape, layout)
    if any(map(is_list, entries.flat)):
        raise ValueError(f"The rows of the table differ in length. {layout}")
    fractions = list(map(_fraction, entries.flat))
    denominator = math.lcm(*{fraction.denominator for fraction in fractions})
    numerators = [fraction.numerator * (denominator // fraction.denominator) for fraction in fractions]
    return np.array(numerators, dtype=object).reshape(entries.shape), denominator


def _wrong_shape(shape: tuple[int, ...], layout: str) -> ValueError:
    return ValueError(f"The table has shape {shape}. {layout}")


def _observables_in_projectors(sizes: Sequence[int]) -> sp.csr_array:
    """(1 + settings, Collins-Gisin indices). An observable is 2 E_0 - 1, or the identity if it has one outcome."""
    observables = with_identity(sizes, lambda d: np.array([[-1, 2]] if d == 2 else [[1]]))
    return sp.csr_array(sp.vstack([sp.eye_array(1, observables.shape[1], dtype=int), observables]))


def _centring(sizes: Sequence[int]) -> sp.csr_array:
    """(1 + events, Collins-Gisin indices), times the least common multiple of the sizes."""
    scale = math.lcm(*sizes)
    columns = with_identity(sizes, lambda d: scale // d * np.c_[[1] * d, d * np.eye(d, dtype=int) - 1][:-1])
    return sp.csr_array(sp.vstack([scale * sp.eye_array(1, 1 + sum(sizes), dtype=int), columns]).T)


def _fraction(value: Any) -> Fraction:
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, np.bool_):
        return Fraction(int(value))
    if isinstance(value, numbers.Complex) and not value.imag and math.isfinite(value.real):
        return Fraction(float(value.real))
    raise ValueError(f"The coefficients must be finite real numbers or Fractions, not {value!r}.")

"""The public classes. Their signatures name each other, so they are in one file, above the modules that do the work."""

import copy
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import Any, NamedTuple, cast

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import cvxpy_internals as internals
from cvxpy_symmetry import nc
from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.atomic import write_atomically
from cvxpy_symmetry.bell import coefficients, polytopes, search, symmetries, verifier
from cvxpy_symmetry.bell.bracket import Bracket
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.events import Events
from cvxpy_symmetry.bell.levels import Level, default_levels
from cvxpy_symmetry.bell.model import BellModel
from cvxpy_symmetry.bell.operators import BellOperators
from cvxpy_symmetry.bell.ownership import refuse_foreign_moments
from cvxpy_symmetry.bell.posed import PosedProblem
from cvxpy_symmetry.bell.rows import BellLevel
from cvxpy_symmetry.bell.strategies import (
    DEFAULT_RESTARTS,
    Strategy,
    by_see_saw,
    default_dimensions,
    dimensions_of,
    from_moments,
    smallest_of_the_best,
)
from cvxpy_symmetry.bell.sum_of_squares import certify
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.groups import Group, PermutationGroup
from cvxpy_symmetry.nc.certificates.certificate import read_document
from cvxpy_symmetry.nc.entropies import DEFAULT_NODES
from cvxpy_symmetry.nc.flatness import NOT_FLAT, attained
from cvxpy_symmetry.nc.orbits.reduced import is_large
from cvxpy_symmetry.plugin.reduced import Reduced, prepared_of, present_answer, restore_answer
from cvxpy_symmetry.tolerances import ATTAINED
from cvxpy_symmetry.warning import warn


class Scenario:
    """Parties A, B, ..., each with settings 0, 1, ..., each with outcomes 0, 1, ...

    "B0" names a measurement and "B0=1" an event. Relabellings permute the events, which are numbered by party, then
    setting, then outcome.

    Args:
        settings: The number of settings of each party.
        outcomes: The number of outcomes: one for all, or for each party either one number or one for each setting.

    Attributes:
        settings: The number of settings of each party.
        outcomes: `outcomes[party][setting]` is the number of outcomes.
    """

    def __init__(self, settings: Sequence[int], outcomes: Any = 2) -> None:
        events = Events(settings, outcomes)
        self.settings, self.outcomes = events.settings, events.outcomes

    def relaxation(
        self, level: Level, symmetry: Any = "auto", *, nonnegative: bool | None = None, closure: bool = False
    ) -> "Relaxation":
        """The NPA relaxation with no objective yet. The arguments are those of `Inequality.relaxation`."""
        return Relaxation(self, level, symmetry, nonnegative, closure)

    def relabelling(
        self,
        parties: Sequence[int] | None = None,
        settings: Mapping[str, Sequence[int]] | None = None,
        outcomes: Mapping[str, Sequence[int]] | None = None,
    ) -> np.ndarray:
        """One relabelling, as the image of each event. Every key is a name from before the relabelling.

        Args:
            parties: The image of each party, as [1, 0].
            settings: The images of some parties' settings, as {"A": [1, 0]}.
            outcomes: The images of some measurements' outcomes, as {"B1": [1, 0]}.
        """
        return symmetries.from_parts(self._events, parties, settings or {}, outcomes or {})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.outcomes == other.outcomes

    def __hash__(self) -> int:
        return hash(self.outcomes)

    def __repr__(self) -> str:
        return str(self._events)

    @cached_property
    def _events(self) -> Events:
        return Events(self.settings, self.outcomes)


class Relabellings(PermutationGroup):
    """A group of relabellings, as permutations of a scenario's events. Print it to read its generators.

    Args:
        scenario: The scenario.
        generators: Results of `scenario.relabelling`, or generators of another such group.
    """

    def __init__(self, scenario: Scenario, generators: Any) -> None:
        count = len(scenario._events.measurement)
        if any(np.shape(generator) != (count,) for generator in generators):
            raise SymmetryError(
                f"A relabelling of {scenario} lists the images of its {count} events. Make one with "
                "scenario.relabelling(...), or take it from inequality.symmetries().generators."
            )
        super().__init__(generators, count)
        self.scenario = scenario
        for number, generator in enumerate(self.generators):
            if not symmetries.is_relabelling(scenario._events, generator):
                raise SymmetryError(f"Generator {number} is no relabelling: it splits a party or a measurement.")

    def __repr__(self) -> str:
        steps = (symmetries.describe(self.scenario._events, generator) for generator in self.generators)
        lines = (f"  {number}: {each}" for number, each in enumerate(steps))
        return "\n".join([f"Relabellings of {self.scenario}: a group of order {self.order:,}", *lines])


class Inequality:
    """A linear function on no-signalling behaviours. All its bounds are maxima.

    Make one with a `from_...` method. Coefficients are integers, Fractions or floats, and are kept exactly.
    Two inequalities are equal if they are the same function, whichever tables they came from.

    Attributes:
        scenario: The parties, settings and outcomes.
    """

    def __init__(self, table: Coefficients) -> None:
        if not isinstance(table, Coefficients):
            raise TypeError("Use Inequality.from_correlators, .from_collins_gisin, .from_probabilities or .from_game.")
        self.scenario, self._coefficients = Scenario(table.events.settings, table.events.outcomes), table
        self._symmetries: Relabellings | None = None

    @classmethod
    def from_correlators(cls, table: Any, outcomes: Any = 2) -> "Inequality":
        """From `table[x, y, ...]`, where index 0 is "not measured" and index 1 + x the +-1 observable of setting x.

        Args:
            table: The coefficients.
            outcomes: Needed only if some settings have one outcome. Their observable is always +1.
        """
        return cls(coefficients.read_correlators(table, outcomes))

    @classmethod
    def from_collins_gisin(cls, table: Any, outcomes: Any) -> "Inequality":
        """From a table with an axis for each party: "not measured", then all outcomes but the last of each setting.

        Args:
            table: The coefficients. Outcome a of setting x is at 1 + x (outcomes - 1) + a.
            outcomes: One number for all, or for each party either one number or one for each setting.
        """
        return cls(coefficients.read_collins_gisin(table, outcomes))

    @classmethod
    def from_probabilities(cls, table: Any, outcomes: Any = None) -> "Inequality":
        """From the coefficients `table[a, b, ..., x, y, ...]` of p(a, b, ... | x, y, ...).

        Args:
            table: The coefficients.
            outcomes: Needed only if a party's settings differ in their outcomes. The table is then padded with zeros.
        """
        return cls(coefficients.read_probabilities(table, outcomes))

    @classmethod
    def from_game(cls, distribution: Any, predicate: Any, outcomes: Any = None) -> "Inequality":
        """The probability of winning a nonlocal game.

        Args:
            distribution: The probabilities `[x, y, ...]` of the questions.
            predicate: Whether the answers win, or their score: a table `[a, b, ..., x, y, ...]`, or a function of
                these arguments.
            outcomes: The numbers of answers, as for `Scenario`. A function needs them.
        """
        return cls(coefficients.read_game(distribution, predicate, outcomes))

    def to_correlators(self) -> np.ndarray:
        """The table for `from_correlators`, if no setting has more than two outcomes."""
        return self._coefficients.correlators()

    def to_collins_gisin(self) -> np.ndarray:
        """The table for `from_collins_gisin`."""
        return self._coefficients.collins_gisin()

    def to_probabilities(self) -> np.ndarray:
        """A table for `from_probabilities`: of all equivalent ones, that which has the inequality's symmetries."""
        return self._coefficients.probabilities()

    def symmetries(self) -> Relabellings:
        """All relabellings of parties, settings and outcomes that fix the inequality. It needs the extra `auto`.

        Coefficients that differ by less than 2e-12 of the largest count as equal.
        """
        if self._symmetries is None:
            self._symmetries = Relabellings(self.scenario, search.of_inequality(self._coefficients))
        return self._symmetries

    def local_bound(self) -> float:
        """The maximum on local behaviours."""
        return polytopes.local_maximum(self._coefficients)

    def no_signalling_bound(self) -> float:
        """The maximum on no-signalling behaviours."""
        return polytopes.no_signalling_maximum(self._coefficients)

    def relaxation(
        self, level: Level, symmetry: Any = "auto", *, nonnegative: bool | None = None, closure: bool = False
    ) -> "Relaxation":
        """The NPA relaxation that maximises the inequality.

        Args:
            level: An integer, a mixed level such as "1+AB" or "2+AAB", or a list of words such as ["A0", "A0 B1"].
            symmetry: "auto" for all relabellings that hold; a group or list of relabellings; or None.
            nonnegative: Whether to constrain the probabilities to be nonnegative, which low levels do not imply. By
                default that is done for three or more parties, if the moment matrix holds the probabilities.
            closure: Whether to reduce further, by the closure of the data. That gives fewer variables but denser data.
        """
        return Relaxation(self.scenario, level, symmetry, nonnegative, closure, self)

    def quantum_bound(self, level: Level, symmetry: Any = "auto", *, dimension: Any = None, **options: Any) -> float:
        """The value of the relaxation: an upper bound on the quantum value, up to the solver's error on either side.

        The arguments are those of `relaxation`, and then those of CVXPY's `solve`. With a `dimension`, one for all
        parties or one for each, it bounds only projective measurements in that dimension, by a span that is found
        numerically.
        """
        relaxation: Relaxation | nc.OperatorRelaxation
        if dimension is None:
            relaxation, unit = self._solved(level, symmetry, **options)
        else:
            relaxation, unit = self._within(dimension, level, symmetry, options.pop("nonnegative", None)), self._unit
            relaxation.solve(**options)
        return _value_of(relaxation, unit)

    def certificate(self, level: Level, symmetry: Any = "auto", **options: Any) -> "Certificate":
        """An exact proof of an upper bound on the quantum value. The arguments are those of `quantum_bound`."""
        if options.pop("dimension", None) is not None:
            raise ValueError("A bound with a dimension has no certificate, since its span is found numerically.")
        return self._solved(level, symmetry, **options)[0].certificate()

    def certified_bound(self, level: Level, symmetry: Any = "auto", **options: Any) -> Fraction:
        """The bound that `certificate` proves. It holds whatever the error of the solver or of the reduction."""
        return self.certificate(level, symmetry, **options).bound

    def strategy(self, dimension: Any, seed: int = 0, *, restarts: int = DEFAULT_RESTARTS) -> Strategy:
        """The best strategy that a see-saw finds. Its value is a lower bound on the quantum value.

        Args:
            dimension: One for all parties, or one for each. Measurements with more than two outcomes may be any POVMs.
            seed: That of the random starts.
            restarts: Their number.
        """
        return by_see_saw(self._coefficients, dimension, seed, restarts)

    def bracket(
        self,
        levels: Any = None,
        dimensions: Any = None,
        *,
        certify: bool = True,
        seed: int = 0,
        **options: Any,
    ) -> Bracket:
        """The local bound, the best strategy and an upper bound at each level, as a table and a plot.

        Args:
            levels: A list of levels, or one integer or string. By default 1 and 2; for more parties, higher ones.
            dimensions: Those in which strategies are sought, until one attains the upper bound. By default they are
                2, 3 and 4, the largest number of outcomes, and whichever a flat moment matrix shows.
            certify: Whether the upper bounds are proved.
            seed: As for `strategy`.
            **options: As for `quantum_bound`, without `dimension`.
        """
        levels = default_levels(self.scenario.settings) if levels is None else levels
        listed = list(levels) if is_list(levels) else [levels]
        tried = (
            default_dimensions(self.scenario._events)
            if dimensions is None
            else list(dimensions)
            if is_list(dimensions)
            else [dimensions]
        )
        if not listed or not tried or "dimension" in options:
            raise ValueError("Pass at least one level, and the strategies' dimensions as a list: dimensions=[2, 3].")
        symmetry, bounds, found = options.pop("symmetry", "auto"), list[Fraction | float](), list[Strategy]()
        for level in listed:
            relaxation, unit = self._solved(level, symmetry, **options)
            bounds.append(relaxation.certified_bound() if certify else _value_of(relaxation, unit))
            if dimensions is None and (flat := relaxation._attaining()):
                found.append(flat[0])
        margin = ATTAINED * self._unit / 10
        for dimension in tried:
            found.append(self.strategy(dimension, seed))
            if max(each.value for each in found) >= min(bounds) - margin:
                break
        return Bracket(self.local_bound(), smallest_of_the_best(found, margin), listed, bounds)

    def entropy(
        self,
        value: Any,
        *,
        party: int | str = 0,
        setting: int = 0,
        nodes: int = DEFAULT_NODES,
        level: Any = None,
        **options: Any,
    ) -> float:
        """A lower bound in bits on the entropy H(A|X=0,E), up to the solver's error on either side.

        Args:
            value: The inequality is known to have at least this value.
            party: Whose outcome it is: a letter, or a number from 0.
            setting: And of which setting.
            nodes: Those of the quadrature. More give a tighter bound, and each needs a solve.
            level: An integer or a string, with Z for the eavesdropper's operators. By default "2+ABZ", for two parties.
            **options: Passed to each `solve`.

        Raises:
            ValueError: If no quantum strategy has that value.
        """
        arguments, level = BellOperators(self._coefficients, self._unit).entropy_problem(value, party, setting, level)
        return nc.entropy(*arguments, level=level, nodes=nodes, **options)

    def certified_entropy(
        self,
        value: Any,
        *,
        party: int | str = 0,
        setting: int = 0,
        nodes: int = DEFAULT_NODES,
        level: Any = None,
        **options: Any,
    ) -> Fraction:
        """The bound of `entropy`, proved in exact arithmetic, the quadrature included. The arguments are the same."""
        arguments, level = BellOperators(self._coefficients, self._unit).entropy_problem(value, party, setting, level)
        return nc.certified_entropy(*arguments, level=level, nodes=nodes, **options)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inequality) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Inequality in {self.scenario}, with the Collins-Gisin table\n{self.to_collins_gisin()}"

    def _key(self) -> tuple[Any, ...]:
        return self.scenario, *self._coefficients.fractions()

    @property
    def _unit(self) -> float:
        """A power of two, in which the coefficients are about 1. That suits the tolerances of solvers."""
        largest = np.abs(self._coefficients.centred.flat[1:]).max()
        return 1.0 if 1 / 16 <= largest <= 16 else math.ldexp(1, math.frexp(largest)[1])

    def _within(self, dimension: Any, level: Level, symmetry: Any, nonnegative: bool | None) -> nc.OperatorRelaxation:
        events, given = self.scenario._events, _given_group(self.scenario, symmetry)
        rows, operators = BellLevel(events, level), BellOperators(self._coefficients, self._unit)
        relabellings = "auto" if given is None else given.generators
        return operators.within(
            dimensions_of(events, dimension), rows, relabellings, rows.needs_nonnegativity(nonnegative)
        )

    def _solved(
        self, level: Level, symmetry: Any, nonnegative: bool | None = None, closure: bool = False, **options: Any
    ) -> tuple["Relaxation", float]:
        """A solved relaxation, and the unit of its value."""
        unit = self._unit
        relaxation = Relaxation(self.scenario, level, symmetry, nonnegative, closure, self, unit)
        try:
            value, status = relaxation.solve(**options), relaxation.status
        except KeyboardInterrupt as interrupt:
            if relaxation.value is not None:
                interrupt.args = (f"stopped at {relaxation.value * unit}. A relaxation() would have kept that answer.",)
            raise
        if status not in cp.settings.SOLUTION_PRESENT or not math.isfinite(value):
            raise cp.error.SolverError(f"The solver ended with status {status}, which gives no bound. Try another.")
        return relaxation, unit


class _SymmetryInUse(NamedTuple):
    reduced: Reduced
    group: Relabellings
    note: str
    obstacle: str  # why a large relaxation was built from its whole matrix


class Relaxation:
    """An NPA relaxation, as `Inequality.relaxation` and `Scenario.relaxation` return it. Print it for a report.

    Attributes:
        scenario: The scenario.
    """

    def __init__(
        self,
        scenario: Scenario,
        level: Level,
        symmetry: Any,
        nonnegative: bool | None,
        closure: bool,
        inequality: Inequality | None = None,
        unit: float = 1,
    ) -> None:
        self.scenario, self._inequality, self._closure, self._unit = scenario, inequality, closure, unit
        self._model, self._given = BellModel(scenario._events, level, nonnegative), _given_group(scenario, symmetry)
        value = self._model.bell_value(inequality._coefficients, unit) if inequality else 0
        self._posed = PosedProblem(self._model, cp.Maximize(value), [])
        self._state: _SymmetryInUse | None = None

    @property
    def problem(self) -> cp.Problem:
        """The relaxation in plain CVXPY, before any reduction. Its first constraint is `moment_matrix >> 0`."""
        return self._posed.whole

    @property
    def moment_matrix(self) -> cp.Expression:
        """The expression whose entry (u, v) is the real part of <u^dagger v>, for u and v in `words`."""
        return self._model.matrix

    @property
    def status(self) -> str | None:
        """That of the last solve, as in CVXPY. None before it."""
        return self._posed.last_solved.status

    @property
    def value(self) -> float | None:
        """That of the last solve. None before it."""
        return self._posed.last_solved.value

    @cached_property
    def words(self) -> list[str]:
        """The names of the rows of the moment matrix."""
        return list(map(self._model.level.alphabet.name, self._model.level.rows))

    @cached_property
    def behaviour(self) -> cp.Expression:
        """The probabilities [a, b, ..., x, y, ...]. They are zero for outcomes that a setting does not have."""
        return self._model.behaviour()

    @cached_property
    def correlators(self) -> cp.Expression:
        """The correlators [x, y, ...] of measurements with up to two outcomes, with index 0 for "not measured"."""
        return self._model.correlators()

    def moment(self, name: str) -> cp.Expression:
        """The real part of the expectation of a product, such as "A0 B1", "A0 A1 A0" or "A0=1 B1=2".

        "A0=1" is the projector on outcome 1 of Alice's setting 0. With two outcomes, "A0" is the observable that is
        +1 on outcome 0 and -1 on outcome 1.
        """
        return self._model.moment(name)

    def bell_value(self, inequality: Inequality) -> cp.Expression:
        """The value of any inequality of this scenario."""
        if getattr(inequality, "scenario", None) != self.scenario:
            raise ValueError(f"Expected an inequality of {self.scenario}, not {inequality!r}.")
        return self._model.bell_value(inequality._coefficients)

    def extend(
        self, objective: cp.Maximize | cp.Minimize | None = None, constraints: Iterable[cp.Constraint] = ()
    ) -> "Relaxation":
        """A relaxation in the same moments, with another objective or more constraints. This one is left as it is.

        With symmetry="auto", it is reduced by the relabellings that survive. A group that was given is checked.

        Raises:
            ValueError: If the moments of another relaxation occur without that relaxation's own constraints.
        """
        added = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
        objective = self._posed.stated.objective if objective is None else objective
        posed = PosedProblem(self._model, objective, [*self._posed.stated.constraints, *added])
        refuse_foreign_moments(self._model.variables.all, posed.stated, added)
        extension = copy.copy(self)
        extension._posed, extension._inequality, extension._state = posed, None, None
        return extension

    @property
    def reduced(self) -> Reduced:
        """The result of `cs.reduce`, for the present values of the parameters."""
        return self._current().reduced

    @property
    def relabellings(self) -> Relabellings:
        """The group that the relaxation is reduced by."""
        return self._current().group

    @property
    def symmetry(self) -> dict[cp.Constraint, Group] | None:
        """That group's action on the moment matrix, for `solve(symmetry=...)` of a problem of your own."""
        return self._model.symmetry(self.relabellings)

    @property
    def block_sizes(self) -> list[int]:
        """The size of every block that is left, largest first."""
        return self.reduced.block_sizes

    def solve(self, solver: Any = None, **options: Any) -> Any:
        """Solve the reduced problem, fill in `problem` and return its value. The arguments are as for `Reduced`."""
        state = self._current(verbose := bool(options.get("verbose")))
        if verbose:
            print(self._heading(), flush=True)
        return state.reduced.solve(solver, **options)

    def certificate(self) -> "Certificate":
        """An exact proof of a bound on the inequality, from the last answer, or from a new solve if there is none.

        That answer may be unfinished, or come from `cs.read_solution`. The worse it is, the weaker is the bound.
        """
        if self._inequality is None:
            raise ValueError(
                "Only the relaxation of an inequality, as it is, has a certificate. For one with another objective or "
                "more constraints, use reduced.certified_bound()."
            )
        restore_answer(self.reduced)
        if self._model.positivity.dual_value is None or self.status not in cp.settings.SOLUTION_PRESENT:
            raise ValueError(f"The last answer, with status {self.status}, has no duals to certify. Solve again.")
        return Certificate(certify(self._inequality._coefficients, self._model, self._unit))

    def certified_bound(self) -> Fraction:
        """The bound that `certificate` proves."""
        return self.certificate().bound

    def strategy(self) -> Strategy:
        """A strategy that attains the bound, from the last answer or from a new solve.

        The symmetry averages all optimal strategies, so the moments are those of their mixture. This is one of them.

        Raises:
            ValueError: Unless the moment matrix is flat.
        """
        if self._inequality is None:
            raise ValueError("Only the relaxation of an inequality, as it is, gives a strategy. For others, use nc.")
        restore_answer(self.reduced)
        if not (found := self._attaining()):
            raise ValueError(f"{NOT_FLAT} The inequality's own `strategy` searches in a given dimension.")
        return found[0]

    def _attaining(self) -> tuple[Strategy, int] | None:
        """The strategy and the rank, if the moments are flat and it has the value of the last answer."""
        answer = present_answer(self.reduced)
        if not (self._inequality and answer and answer.solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)):
            return None
        found = from_moments(self._inequality._coefficients, self._model.level, self._model.matrix.value)
        value = cast(float, answer.value)
        return found if found and abs(found[0].value / self._unit - value) <= ATTAINED * max(1, abs(value)) else None

    def _flatness(self) -> str:
        """The report's last line. A large matrix is not built for it."""
        found = None if is_large(self._model.level.rows) else self._attaining()
        return f"\n{attained(found[1], 'strategy()')}" if found else ""

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.reduced}{self._flatness()}"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self._heading())}</pre>{self.reduced._repr_html_()}{escape(self._flatness())}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_state": None, "_ids": internals.IdReservation()}

    def _current(self, verbose: bool = False) -> _SymmetryInUse:
        """The group is kept until new parameter values break it."""
        if self._state is not None:
            with suppress(SymmetryError):
                prepared_of(self._state.reduced)  # proves it again if the parameters have changed
                return self._state
        group, note = self._find_group()
        try:
            reduced, obstacle = self._posed.reduced(group, self._closure, verbose)
        except SymmetryError as error:
            advice = "Pass symmetry=None or a subgroup" if self._given is None else "symmetry='auto' finds what holds"
            error.add_note(f"{group}\n{advice}, in the call that makes the relaxation.")
            raise
        self._state = _SymmetryInUse(reduced, group, note, obstacle)
        return self._state

    def _heading(self) -> str:
        level, state = self._model.level, self._current()
        at_level = f" at level {level.level}" if np.ndim(level.level) == 0 else ""
        size = f"NPA relaxation{at_level}: {len(level.rows):,} words, {self._posed.moment_count()}"
        obstacle = state.obstacle and f"The whole matrix was built, as {state.obstacle}."
        size += "" if self._model.nonnegativity is None else ", and probabilities constrained to be nonnegative"
        return "\n".join(filter(None, [size, state.note, repr(state.group), obstacle]))

    def _find_group(self) -> tuple[Relabellings, str]:
        """The group, and what the report says about it."""
        events, patterns, note = self.scenario._events, self._model.level.patterns, ""
        if self._given:
            whole = self._given
        elif self._inequality:
            whole = self._inequality.symmetries()
        else:
            whole = self._search(None)
            note = "These relabellings survive the objective and the constraints."
        if symmetries.preserve(events, whole.generators, patterns):
            return whole, note
        if self._given:
            group = Relabellings(self.scenario, symmetries.stabiliser(events, whole.generators, patterns))
        else:
            group = self._search(self._model.level.rows)
        note = (
            f"The words of this level are not preserved by the group of order {whole.order:,}, so the subgroup of "
            f"order {group.order:,} that preserves them is used."
        )
        warn(note)
        return group, note

    def _search(self, rows: np.ndarray | None) -> Relabellings:
        """The relabellings that keep the problem, and these rows."""
        if self._inequality:
            return Relabellings(self.scenario, search.of_inequality(self._inequality._coefficients, rows))
        return Relabellings(self.scenario, search.of_problem(self._model, self._posed.stated, rows))


class Certificate:
    """An exact proof that an inequality's quantum value is at most `bound`, from `Inequality.certificate` or `load`."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document

    @property
    def bound(self) -> Fraction:
        """The proven upper bound."""
        return Fraction(self._document["bound"])

    @property
    def inequality(self) -> Inequality:
        """The inequality that is bounded. Compare it with your own by `==`."""
        outcomes, table = self._document["outcomes"], np.array(list(map(Fraction, self._document["collins_gisin"])))
        return Inequality.from_collins_gisin(table.reshape([1 + sum(own) - len(own) for own in outcomes]), outcomes)

    def verify(self) -> Fraction:
        """Check the proof again, and return the bound."""
        return verifier.verify(self._document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON. The file is replaced whole or not at all."""
        fields = (f'"{name}": {json.dumps(value, separators=(",", ":"))}' for name, value in self._document.items())
        write_atomically(path, ("{\n" + ",\n".join(fields) + "\n}\n").encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Certificate":
        """Read a certificate and verify it.

        Raises:
            ValueError: If the file is no certificate, or does not prove the bound that it states.
        """
        verifier.verify(document := read_document(path))
        return cls(document)

    def __repr__(self) -> str:
        return f"Certificate of the bound {float(self.bound)!r} (rounded) on the {self.inequality}"


def _value_of(relaxation: Relaxation | nc.OperatorRelaxation, unit: float) -> float:
    """That of a solved relaxation, if it is a bound."""
    if relaxation.status == cp.USER_LIMIT:
        raise cp.error.SolverError(
            "The solver ended with status user_limit, which gives no bound. Allow it more, or use certified_bound, "
            "which proves a bound from an unfinished solve too."
        )
    if relaxation.status not in cp.settings.SOLUTION_PRESENT:
        raise cp.error.SolverError(
            f"The solver ended with status {relaxation.status}, which gives no bound. Try another."
        )
    return float(cast(float, relaxation.value) * unit)


def _given_group(scenario: Scenario, symmetry: Any) -> Relabellings | None:
    """The group that a user passed, or None for "auto"."""
    if isinstance(symmetry, str) and symmetry.lower() == "auto":
        return None
    if isinstance(symmetry, Relabellings) and symmetry.scenario != scenario:
        raise SymmetryError(f"The group relabels {symmetry.scenario}, not {scenario}.")
    if isinstance(symmetry, PermutationGroup):
        return Relabellings(scenario, symmetry.generators)
    if symmetry is not None and not is_list(symmetry):
        raise TypeError(f"symmetry is 'auto', None, a group of relabellings or a list of them, not {symmetry!r}.")
    return Relabellings(scenario, [] if symmetry is None else symmetry)

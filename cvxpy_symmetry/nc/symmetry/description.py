"""Symmetries in words. Outcomes and signs change first, and then places, so every name is one from before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cvxpy_symmetry.nc.polynomials.letters import Letter
from cvxpy_symmetry.nc.polynomials.printing import symbol_text
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.nc.symmetry.search import Relabelled
from cvxpy_symmetry.numerics.labels import members, places_in_class

_MOST_NAMES, _MOST_STEPS = 8, 6


def outcome_step(images: tuple[int, ...], names: str) -> str:
    """What a permutation of the outcomes does to some measurements, or "" for the identity."""
    d, first = len(images), images[0]
    if images == tuple(range(d)):
        return ""
    if d == 2:
        return f"flip the outcomes of {names}"
    for sign, rule in ((1, f"a + {first}"), (-1, f"{first} - a")):
        if images == tuple((first + sign * a) % d for a in range(d)):
            return f"send outcome a of {names} to {rule} mod {d}"
    return f"send the outcomes of {names} to {list(images)}"


def cycle_steps(images: Sequence[int], names: Sequence[str], kind: str = "") -> list[str]:
    """A phrase for each cycle of a permutation, such as "swap A and B" or "cycle A -> B -> C"."""
    steps, seen = [], set()
    for start in range(len(images)):
        cycle, point = [], start
        while point not in seen:
            seen.add(point)
            cycle.append(names[point])
            point = images[point]
        if len(cycle) > 1:
            verb, joint = ("swap", " and ") if len(cycle) == 2 else ("cycle", " -> ")
            steps.append(" ".join(filter(None, [verb, kind, _listed(cycle, joint)])))
    return steps


def phase_lines(phases: Phases, letters: Sequence[Letter]) -> Iterator[str]:
    """A line for each factor of the phases that is more than a sign."""
    for charges, order in zip(phases.charges[1:].T, phases.orders.tolist(), strict=True):
        by_charge: dict[int, list[str]] = {}
        for letter, charge in zip(letters, charges.tolist(), strict=True):
            if charge and letter.symbol.power == 1 and letter.degree:
                by_charge.setdefault(charge, []).append(symbol_text(letter.symbol))
        sign = -1 if max(by_charge, default=0) < 0 else 1
        factors = (f"{_listed(names)} by {_power_of_z(sign * k)}" for k, names in by_charge.items())
        if order != 2:
            yield f"multiply {' and '.join(factors)}, for {f'z^{order} = 1' if order else 'any phase z'}"


def abridged(items: list[str], most: int) -> list[str]:
    """The first `most` items, and "..." if there are more."""
    return items if len(items) <= most else [*items[:most], "..."]


def _power_of_z(exponent: int) -> str:
    return "z" if exponent == 1 else f"z^{exponent}"


@dataclass(frozen=True, eq=False)
class _Unit:
    """A measurement, a site, or an operator with its powers: what a symmetry moves as a whole."""

    name: str
    party: str  # "" if it is a party of its own
    points: np.ndarray
    letters: Sequence[Letter]
    is_measurement: bool


class Describer:
    """Says in words what the generators of a search do to the letters of one problem."""

    def __init__(self, frame: Frame, letters: Sequence[Letter]) -> None:
        owners: dict[object, int] = {}
        labels = np.array([-1, *(owners.setdefault((each.family, each.owner), len(owners)) for each in letters)])
        for own in frame.measurements:
            labels[own] = labels[own[0]]
        measured = {own[0] for own in frame.algebra.measurements}
        self._units = []
        for own in filter(len, members(labels[1:])):
            named, is_large = [letters[number] for number in own], frame.is_replaced[own[0] + 1]
            points = np.flatnonzero(frame.letter == own[0] + 1)[1:] if is_large else own + 1
            names, (party, site) = list(dict.fromkeys(each.owner for each in named)), named[0].party
            is_projector = named[0].products.get(named[0]) != {(): 1} and own[0] + 1 in measured
            name = names[0] if len(names) == 1 else f"({', '.join(names)})"
            self._units.append(_Unit(name, party if site < 0 else "", points, named, is_projector))
        self._unit, self._place = np.zeros((2, len(frame.letter)), dtype=int)
        for number, unit in enumerate(self._units):
            self._unit[unit.points], self._place[unit.points] = number, np.arange(len(unit.points))

    def lines(self, found: Relabelled) -> Iterator[str]:
        """A line for each generator."""
        for images, signs, states, is_antilinear in zip(
            found.images, found.signs, found.states, found.is_antilinear, strict=True
        ):
            steps = ["conjugate the coefficients"] if is_antilinear else []
            steps += self._own_steps(images, signs)
            if steps[:2] == ["conjugate the coefficients", "send X, Y, Z to -X, -Y, -Z on every site"]:
                steps[:2] = ["reverse time"]
            steps += self._moves(self._unit[[images[unit.points[0]] for unit in self._units]])
            steps += cycle_steps(states.tolist(), list(map(str, range(len(states)))), "states")
            yield ", then ".join(steps[:_MOST_STEPS]) + (", ..." if len(steps) > _MOST_STEPS else "")

    def _own_steps(self, images: np.ndarray, signs: np.ndarray) -> list[str]:
        """What happens within the units. Those that change alike share a step."""
        alike: dict[str, list[_Unit]] = {}
        for unit in self._units:
            places, own = tuple(self._place[images[unit.points]].tolist()), signs[unit.points]
            if places != tuple(range(len(places))) or (own < 0).any():
                alike.setdefault(_template(unit, places, own), []).append(unit)
        sites = [unit for unit in self._units if _is_site(unit)]
        return [
            template.replace("{}", "every site" if units == sites else _listed([unit.name for unit in units]))
            for template, units in alike.items()
        ]

    def _moves(self, images: np.ndarray) -> list[str]:
        """Where the units go: within their parties and then with them, if parties go to parties."""
        names, parties = [unit.name for unit in self._units], list(dict.fromkeys(unit.party for unit in self._units))
        party = np.array([parties.index(unit.party) for unit in self._units], dtype=int)
        of_parties = np.zeros(len(parties), dtype=int)
        of_parties[party] = party[images]
        are_kept = np.array_equal(of_parties[party], party[images])
        if not are_kept or ("" in parties and of_parties[parties.index("")] != parties.index("")):
            return _together(cycle_steps(images.tolist(), names))
        own, places = members(party), places_in_class(party)
        within = [int(own[label][places[image]]) for label, image in zip(party, images, strict=True)]
        return _together(cycle_steps(within, names)) + cycle_steps(of_parties.tolist(), parties, "parties")


def _together(steps: list[str]) -> list[str]:
    """Swaps as one step, and the longer cycles after it."""
    pairs = [step.removeprefix("swap ").replace(" and ", " with ") for step in steps if step.startswith("swap ")]
    cycles = [step for step in steps if not step.startswith("swap ")]
    return [f"swap {_listed(pairs)}", *cycles] if pairs else cycles


def _is_site(unit: _Unit) -> bool:
    return len({letter.symbol.name for letter in unit.letters}) == 3 and not unit.is_measurement


def _template(unit: _Unit, places: tuple[int, ...], signs: np.ndarray) -> str:
    """What happens within a unit, with {} for its name."""
    if unit.is_measurement:
        return outcome_step(places if len(places) > 1 else (1, 0), "{}")
    if _is_site(unit):
        axes = (("-" if sign < 0 else "") + "XYZ"[place] for place, sign in zip(places, signs, strict=True))
        return f"send X, Y, Z to {', '.join(axes)} on {{}}"
    if unit.letters[0].adjoint is unit.letters[0] and len(places) > 1:
        return f"send the projectors of {{}} to {list(places)}"
    first = next(place for place, letter in enumerate(unit.letters) if letter.symbol.power == 1)
    if places[first] == first:
        return "negate {}"
    return "replace {} by minus the adjoint" if signs[first] < 0 else "replace {} by the adjoint"


def _listed(names: Sequence[str], joint: str = ", ") -> str:
    return joint.join(names if len(names) <= _MOST_NAMES else [*names[: _MOST_NAMES - 2], "...", names[-1]])

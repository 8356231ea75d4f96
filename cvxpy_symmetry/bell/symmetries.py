"""Relabellings of parties, settings and outcomes, as permutations of the events."""

from collections.abc import Mapping, Sequence

import numpy as np

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.bell import levels
from cvxpy_symmetry.bell.events import PARTIES, Events
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.groups.chain import invert_permutation, random_chain
from cvxpy_symmetry.nc.symmetry.description import cycle_steps, outcome_step
from cvxpy_symmetry.numerics import words

_LONGEST_ORBIT = 20_000  # of a set of words; it takes a few seconds


def from_parts(
    events: Events,
    parties: Sequence[int] | None,
    settings: Mapping[str, Sequence[int]],
    outcomes: Mapping[str, Sequence[int]],
) -> np.ndarray:
    """The relabelling with these images, as for `Scenario.relabelling`."""
    unknown = (set(settings) - set(PARTIES[: len(events.settings)])) | (set(outcomes) - set(events.names))
    if unknown:
        raise ValueError(f"Keys of settings are parties and keys of outcomes are measurements, unlike {unknown}.")
    images = []
    for party, target in enumerate(_permutation(parties, len(events.settings), "the parties")):
        name = PARTIES[party]
        for x, y in enumerate(_permutation(settings.get(name), events.settings[party], f"the settings of {name}")):
            size = events.outcomes[party][x]
            if events.settings[target] != events.settings[party] or events.outcomes[target][y] != size:
                raise ValueError(f"{name}{x} cannot become {PARTIES[target]}{y}: settings or outcomes differ.")
            first = events.first_event[events.first_measurement[target] + y]
            images.append(first + _permutation(outcomes.get(f"{name}{x}"), size, f"the outcomes of {name}{x}"))
    return np.concatenate(images)


def is_relabelling(events: Events, permutation: np.ndarray) -> bool:
    """Whether it keeps the events of each measurement together, and those of each party."""
    owners = events.measurement, events.party[events.measurement]
    return not any(np.diff(owner[permutation])[np.diff(owner) == 0].any() for owner in owners)


def describe(events: Events, relabelling: np.ndarray) -> str:
    """Outcomes first, then settings, then parties, so that every name is one from before the relabelling."""
    outcomes = (relabelling - events.first_event[events.measurement[relabelling]]).tolist()
    measurements = _measurement_images(events, relabelling)
    settings = (measurements - events.first_measurement[events.party[measurements]]).tolist()
    alike: dict[tuple[int, ...], list[str]] = {}
    for name, start, size in zip(events.names, events.first_event, events.sizes, strict=False):
        alike.setdefault(tuple(outcomes[start : start + size]), []).append(name)
    steps = [outcome_step(images, ", ".join(names)) for images, names in alike.items()]
    for start, count in zip(events.first_measurement, events.settings, strict=False):
        steps += cycle_steps(settings[start : start + count], events.names[start : start + count], "settings")
    steps += cycle_steps(events.party[measurements[events.first_measurement[:-1]]].tolist(), PARTIES, "parties")
    return ", then ".join(filter(None, steps)) or "change nothing"


def preserve(events: Events, relabellings: Sequence[np.ndarray], patterns: np.ndarray) -> bool:
    """Whether each relabelling takes a set of patterns to itself."""
    own = words.distinct(patterns)[0]
    return all(np.array_equal(_pattern_images(events, each, patterns), own) for each in relabellings)


def stabiliser(events: Events, generators: Sequence[np.ndarray], patterns: np.ndarray) -> list[np.ndarray]:
    """Generators of the subgroup that preserves a set of patterns. Only the orbit of the set is walked.

    Schreier's lemma: if t_S takes the set to S, the elements t_gS^-1 g t_S generate the subgroup.
    """
    identity = np.arange(len(events.measurement))
    found: list[np.ndarray] = []
    subgroup, orbit = random_chain(found, len(identity)), [identity]
    transversal = {_pattern_images(events, identity, patterns).tobytes(): identity}
    for element in orbit:
        for product in (generator[element] for generator in generators):
            first = transversal.setdefault(_pattern_images(events, product, patterns).tobytes(), product)
            if first is product:
                orbit.append(product)
            elif subgroup.sift(fixing := invert_permutation(first)[product])[0] is not None:
                found.append(fixing)
                subgroup = random_chain(found, len(identity))
        if len(orbit) > _LONGEST_ORBIT:
            raise SymmetryError(
                f"The group takes the words to over {_LONGEST_ORBIT:,} other sets. Pass symmetry='auto' to find the "
                "relabellings that preserve them."
            )
    return found


def _measurement_images(events: Events, relabelling: np.ndarray) -> np.ndarray:
    return events.measurement[relabelling[events.first_event[:-1]]]


def _pattern_images(events: Events, relabelling: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Sorted, so that equal sets are equal arrays."""
    images = np.r_[0, 1 + _measurement_images(events, relabelling)]
    return words.distinct(levels.commuted(events, images[patterns]))[0]


def _permutation(images: Sequence[int] | None, count: int, name: str) -> np.ndarray:
    if images is not None and (not is_list(images) or sorted(images) != list(range(count))):
        raise ValueError(f"The images of {name} must list 0 to {count - 1} once each, not {images!r}.")
    return np.arange(count) if images is None else np.array(images, dtype=int)

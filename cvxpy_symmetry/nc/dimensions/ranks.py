"""The orbits of the choices of ranks under a group, and the subgroups that keep one choice."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.nc.algebra.sums import complex_product
from cvxpy_symmetry.nc.dimensions.parties import Parties
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.numerics.sparse import entry_rows
from cvxpy_symmetry.tolerances import HALF_DIGITS, SIGNATURE_DIGITS

_ELEMENTS_TRIED, _MOST_GENERATORS = 256, 6


def cases(
    parties: Parties, generators: Sequence[Automorphism], *, each_is_a_symmetry: bool
) -> Iterator[tuple[np.ndarray, Sequence[Automorphism]]]:
    """One choice of each orbit, with generators of a group that keeps it. Any such group gives the same value.

    If only the average over the group is known to keep the problem, then neither its elements nor its subgroups serve.
    """
    choices = parties.choices
    images = np.array([_on_choices(parties, each) for each in generators], dtype=int).reshape(-1, len(choices))
    is_fixed = (images == np.arange(len(choices))).all(axis=0)
    if is_fixed.all() or not each_is_a_symmetry:
        yield from ((choice, generators if fixed else ()) for choice, fixed in zip(choices, is_fixed, strict=True))
        return
    elements = _some_elements(generators)
    on_outcomes = np.array([_on_outcomes(parties, each) for each in elements])
    for first in np.unique(orbit_labels(images), return_index=True)[1]:
        keeping = np.flatnonzero((choices[first, on_outcomes] == choices[first]).all(axis=1))[:_MOST_GENERATORS]
        yield choices[first], generators if is_fixed[first] else [elements[each] for each in keeping]


def key_of(element: Automorphism) -> tuple[bytes, bytes, bool]:
    letters = np.round(element.letters.toarray(), SIGNATURE_DIGITS) + 0j  # the sum has no negative zeros
    return letters.tobytes(), element.states.tobytes(), bool(element.is_antilinear)


def _on_choices(parties: Parties, generator: Automorphism) -> np.ndarray:
    letters, colours = generator.letters, parties.colours
    keeps_colours = ((colours[entry_rows(letters)] == colours[letters.indices]) | (letters.indices == 0)).all()
    outcomes, choices = _on_outcomes(parties, generator), parties.choices
    images = words.find(choices[:, outcomes], choices)
    if not keeps_colours or (outcomes < 0).any() or (images < 0).any():
        raise SymmetryError("The symmetry does not keep the dimensions and the ranks. symmetry='auto' finds what does.")
    return images


def _on_outcomes(parties: Parties, element: Automorphism) -> np.ndarray:
    """For each projector, the one that it is sent to, or -1."""
    projectors = parties.projectors
    probe = np.random.default_rng(0).standard_normal(projectors.shape[1])
    images = (projectors.conj() if element.is_antilinear else projectors) @ (element.letters @ probe)
    is_equal = np.abs(images[:, None] - projectors @ probe) <= HALF_DIGITS
    return np.column_stack([np.full(len(images), 0.5), is_equal]).argmax(axis=1) - 1


def _some_elements(generators: Sequence[Automorphism]) -> list[Automorphism]:
    """The shortest products of the generators, without the identity."""
    first = generators[0]
    elements = [Automorphism(sp.eye_array(first.letters.shape[0], format="csr"), np.arange(len(first.states)))]
    seen = {key_of(elements[0])}
    for element in elements:
        for generator in generators if len(elements) < _ELEMENTS_TRIED else ():
            letters = complex_product(
                element.letters.conj() if generator.is_antilinear else element.letters, generator.letters
            )
            product = Automorphism(
                letters, generator.states[element.states], element.is_antilinear != generator.is_antilinear
            )
            if (key := key_of(product)) not in seen:
                seen.add(key)
                elements.append(product)
    return elements[1:]

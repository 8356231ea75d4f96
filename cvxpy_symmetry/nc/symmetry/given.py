"""Automorphisms from the dictionaries that users pass as `symmetry`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, real_if_exact
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial, terms_of
from cvxpy_symmetry.nc.presentation import Presentation
from cvxpy_symmetry.nc.states import State
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.tolerances import CANCELLATION, INVARIANCE


class Given:
    """One dictionary from operators to their images, and from states to theirs. All that it leaves out stays.

    Attributes:
        keys: The operators, and those powers of a unitary that are letters.
        images: Theirs.
    """

    def __init__(self, number: int, mapping: Mapping[Any, Any]) -> None:
        self._name, self._mapping = f"Symmetry {number}", mapping
        self.keys: list[Terms] = []
        self.images: list[Terms] = []
        for key, image in mapping.items():
            if not isinstance(key, State):
                own, other = (Polynomial(terms_of(each, "A symmetry's dictionary")) for each in (key, image))
                self._add(own, other)

    @classmethod
    def all_of(cls, symmetry: Any) -> list["Given"]:
        mappings = [symmetry] if isinstance(symmetry, Mapping) else symmetry
        if not is_list(mappings) or not all(isinstance(each, Mapping) for each in mappings):
            raise TypeError(
                f"symmetry is 'auto', None, or a list of dictionaries from operators to their images, not {symmetry!r}."
            )
        return [cls(number, each) for number, each in enumerate(mappings)]

    def __str__(self) -> str:
        return ", ".join(f"{key} -> {image}" for key, image in self._mapping.items())

    def automorphism(self, presentation: Presentation, states: Sequence[State]) -> Automorphism:
        """The map on all letters and states that the dictionary gives.

        It is antilinear if only then it keeps the rules, as negating all Pauli operators does.
        """
        algebra, moved = presentation.algebra, self._states(states)
        keys, images = (presentation.sums(each) for each in (self.keys, self.images))
        for is_antilinear in (False, True):
            letters = self._on_letters(algebra, keys.conjugated() if is_antilinear else keys, images)
            result = Automorphism(letters, moved, is_antilinear)
            if (pair := _broken_pair(algebra, result)) is None:
                return result
            if not is_antilinear:
                first, second = (presentation.polynomial(letter) for letter in pair)
        raise SymmetryError(
            f"{self._name} does not keep the rules: the images of {first} and {second} multiply in another way than "
            "these do. Give the images of all the operators that move, or pass symmetry='auto'."
        )

    def _add(self, key: Polynomial, image: Polynomial) -> None:
        """Record the image of an operator, and of its powers as long as these are letters of their own."""
        power, other = key, image
        while True:
            self.keys.append(terms_of(power, ""))
            self.images.append(terms_of(other, ""))
            power, other = power * key, other * image
            (word, *rest) = terms_of(power, "") or [()]
            if rest or len(word) != 1 or abs(word[0].symbol.power) == 1:
                return

    def _states(self, states: Sequence[State]) -> np.ndarray:
        images = [self._mapping.get(state, state) for state in states]
        kinds = [[(each.normalised, each.tracial) for each in own if each in states] for own in (states, images)]
        if kinds[0] != kinds[1] or set(images) != set(states):
            raise SymmetryError(f"{self._name} must permute the states of the problem, and only states of one kind.")
        return np.array(list(map(states.index, images)))

    def _on_letters(self, algebra: OperatorAlgebra, keys: Sums, images: Sums) -> sp.csr_array:
        """The S with K S = images for the keys K, which moves nothing that is orthogonal to these."""
        letters = algebra.letters.words
        if not (keys.lie_in(letters).all() and images.lie_in(letters).all()):
            raise SymmetryError(f"{self._name} must take operators to sums of operators and numbers, with no products.")
        both = (Sums.stacked([algebra.letters[np.array([0])], own, algebra.adjoints(own)]) for own in (keys, images))
        left, right = (each.on(letters).toarray() for each in both)
        matrix = np.eye(len(letters)) + np.linalg.pinv(left, INVARIANCE) @ (right - left)
        if np.abs(left @ matrix - right).max() > INVARIANCE * np.abs(right).max():
            raise SymmetryError(
                f"The images in {self._name.lower()} contradict each other: a Hermitian operator needs a Hermitian "
                "image, and the images of a measurement must sum to 1."
            )
        if np.linalg.matrix_rank(matrix) < len(matrix):
            raise SymmetryError(f"{self._name} cannot be undone. To exchange A and B, list both: {{A: B, B: A}}.")
        is_whole = np.abs(matrix - np.round(matrix)) <= CANCELLATION
        matrix = drop_below(np.where(is_whole, np.round(matrix), matrix), CANCELLATION)
        return sp.csr_array(real_if_exact(matrix))


def _broken_pair(algebra: OperatorAlgebra, automorphism: Automorphism) -> np.ndarray | None:
    """Two letters, as words, whose product has another image than the product of their images."""
    letters, images = algebra.letters, automorphism(algebra, algebra.letters)
    defects = automorphism(algebra, algebra.table(letters, letters)) - algebra.table(images, images)
    broken = np.flatnonzero(defects.sizes > INVARIANCE * images.sizes.max() ** 2)
    return np.array(divmod(broken[0], len(letters)))[:, None] if len(broken) else None

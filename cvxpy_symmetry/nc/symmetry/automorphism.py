"""A symmetry of the letters and the states, and groups of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.groups import SignedPermutationGroup
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.nc.symmetry.search import Relabelled, search
from cvxpy_symmetry.nc.symmetry.statement import Statement


@dataclass(frozen=True, eq=False)
class Automorphism:
    """Row a of `letters` is the image of letter a, and `states` has that of each state.

    If it is antilinear, it also conjugates the coefficients and the means.
    """

    letters: sp.csr_array
    states: np.ndarray
    is_antilinear: bool = False

    def __call__(self, algebra: OperatorAlgebra, sums: Sums) -> Sums:
        return algebra.substituted(sums.conjugated() if self.is_antilinear else sums, self.letters)

    def keeps(self, algebra: OperatorAlgebra, rows: np.ndarray) -> bool:
        """Whether it maps the span of some words to itself."""
        return bool(self(algebra, Sums.of_words(rows)).lie_in(rows).all())


@dataclass(frozen=True, eq=False)
class LetterGroup:
    """The group that some automorphisms and some phases generate.

    Attributes:
        found: If a search gave the generators: their action on the points of the frame.
        whole: The larger group that the search gave first, if that does not keep the rows.
    """

    generators: Sequence[Automorphism]
    phases: Phases
    found: Relabelled | None = None
    whole: "LetterGroup | None" = None

    @cached_property
    def order(self) -> int:
        """The order of the group that the search found, without the phases."""
        if not self.found or not self.generators:
            return 1
        found, count = self.found, self.found.images.shape[1]
        # It acts faithfully on the points, the states, and a last point whose sign tells whether it conjugates.
        last = np.full((len(found.states), 1), count + found.states.shape[1])
        signs = np.hstack([found.signs, np.ones_like(found.states), 1 - 2 * found.is_antilinear[:, None]])
        return SignedPermutationGroup(np.hstack([found.images, count + found.states, last]), signs).order


def find_group(frame: Frame, statement: Statement, rows: np.ndarray, seconds: float) -> LetterGroup:
    """The symmetries of the letters that keep the statement and the span of the rows.

    The rows are many, and seldom break a symmetry. So they join the graph only in a second search, if they have.
    """
    algebra = frame.algebra

    def group_of(found: Relabelled, whole: LetterGroup | None) -> LetterGroup:
        parts = zip(found.images, found.signs, found.states, found.is_antilinear, strict=True)
        generators = [Automorphism(frame.on_letters(images, signs), *rest) for images, signs, *rest in parts]
        # The search has the signs, which are all the phases that Hermitian letters allow.
        has_signs_alone = found.complete and (algebra.adjoint == np.arange(len(algebra.adjoint))).all()
        phases = Phases.none(len(algebra.adjoint)) if has_signs_alone else Phases.of(frame, statement)
        return LetterGroup(generators, phases, found, whole)

    group = group_of(search(frame, statement, None, seconds), None)
    if all(each.keeps(algebra, rows) for each in group.generators):
        return group
    return group_of(search(frame, statement, rows, seconds), group)

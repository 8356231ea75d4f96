"""Whether a group permutes the words of a hierarchy and keeps its rules, and how it then acts on the letters.

On the whole matrix, the verifier would see a false symmetry. Here there is no such matrix, so these checks are the part
of the proof that concerns the operators. They trust neither the search nor the user.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxpy_symmetry.nc.algebra.commutation import Commutation
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.matrices import Hierarchy
from cvxpy_symmetry.nc.moments.traces import depend_on_order
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism, LetterGroup
from cvxpy_symmetry.nc.symmetry.phases import Phases
from cvxpy_symmetry.numerics.sparse import entry_rows, scaled
from cvxpy_symmetry.tolerances import CANCELLATION, ROUNDING


@dataclass(frozen=True, eq=False)
class SignedLetters:
    """Generators that keep the mean of every word. They act on the letters, and on one more letter for each state.

    Generator k sends letter a to `signs[k, a]` times letter `images[k, a]`. An antilinear g conjugates the means, so
    it is the map w -> g(w)^dagger that keeps them. That one `reverses` each word.
    """

    images: np.ndarray
    signs: np.ndarray
    reverses: np.ndarray

    @classmethod
    def of(cls, hierarchy: Hierarchy, group: LetterGroup) -> "SignedLetters":
        """Raises a `NeedsWholeMatrixError` unless the group is a symmetry of the hierarchy that has this form."""
        algebra, count = hierarchy.algebra, len(hierarchy.algebra.adjoint)
        _require_simple_traces(hierarchy)
        _require_conserved_charges(hierarchy, group.phases)
        images = np.empty((len(group.generators), count + len(hierarchy.states)), dtype=int)
        signs = np.ones_like(images)
        for number, generator in enumerate(group.generators):
            letters = generator.letters
            if letters.nnz != count or not np.isin(letters.data, (1, -1)).all():
                raise NeedsWholeMatrixError("the group does not permute the letters up to signs")
            _require_automorphism(algebra, generator)
            _require_kept_constraints(hierarchy, generator)
            own = algebra.adjoint[letters.indices] if generator.is_antilinear else letters.indices
            images[number], signs[number, :count] = np.append(own, count + generator.states), letters.data.real
        return cls(images, signs, np.array([each.is_antilinear for each in group.generators], dtype=bool))


def linear_if_real(hierarchy: Hierarchy, group: LetterGroup) -> LetterGroup:
    """On real moments, conjugation changes nothing."""
    generators = [replace(each, is_antilinear=False) for each in group.generators]
    return replace(group, generators=generators) if hierarchy.is_real else group


def with_state_letters(algebra: OperatorAlgebra, count: int) -> OperatorAlgebra:
    """With a last party that has a letter for each state. A word that ends in it stands for its mean in that state."""
    size = len(algebra.adjoint)
    swaps = np.pad(algebra.commutation.swaps, (0, count), constant_values=1)
    swaps[size:, size:] = 0
    adjoint = np.append(algebra.adjoint, size + np.arange(count))
    return OperatorAlgebra(adjoint, np.pad(algebra.degree, (0, count)), Commutation(swaps), algebra.rules)


def are_among(polynomials: Sums, others: Sums) -> bool:
    """Whether each of some nonzero polynomials is a multiple of one of the others."""
    signatures, order = polynomials.signatures, np.argsort(others.signatures)
    if not np.isin(signatures, others.signatures).all():
        return False
    matches = others[order[np.searchsorted(others.signatures, signatures, sorter=order)]]
    return bool(_ratios(polynomials, matches).all())


def _ratios(polynomials: Sums, others: Sums) -> np.ndarray:
    """For each pair the c with p = c q, or 0. Only rounding error is excused.

    With a = (1 + 1e-12) b and its image b = (1 + 1e-12) a, an invariant solution would have a = b = 0.
    """
    both = Sums.stacked([polynomials, others]).coefficients.sorted_indices()
    own, other = both[: len(polynomials)], both[len(polynomials) :]
    ratios = own.data[own.indptr[:-1]] / other.data[other.indptr[:-1]]
    excess = abs(own - scaled(other, ratios)) > ROUNDING * abs(own)
    return ratios * (np.diff(excess.indptr) == 0)


def _require_automorphism(algebra: OperatorAlgebra, generator: Automorphism) -> None:
    """It must keep the adjoints, the swaps and the rules. It then takes a normal word to one, but for the order."""
    images, signs = generator.letters.indices, generator.letters.data
    swaps, rules = algebra.commutation.swaps, algebra.rewriter
    is_permutation = images[0] == 0 and signs[0] == 1 and len(np.unique(images)) == len(images)
    keeps_adjoints = (images[algebra.adjoint] == algebra.adjoint[images]).all() and (
        signs[algebra.adjoint] == signs
    ).all()
    moved_swaps = swaps[np.ix_(images, images)]
    keeps_swaps = np.abs(moved_swaps - (swaps.conj() if generator.is_antilinear else swaps)).max() <= CANCELLATION
    keeps_pairs = algebra.rules.keys() == set(map(tuple, images[rules.pairs].tolist()))
    if not (is_permutation and keeps_adjoints and keeps_swaps and keeps_pairs):
        raise NeedsWholeMatrixError("the group does not permute the rules")
    if (generator(algebra, Sums.of_words(rules.pairs)) - generator(algebra, rules.replacements)).term_counts.any():
        raise NeedsWholeMatrixError("the group does not permute the rules")


def _require_kept_constraints(hierarchy: Hierarchy, generator: Automorphism) -> None:
    algebra, positives = hierarchy.algebra, Sums.stacked(hierarchy.positives)
    pairs = list(zip(hierarchy.states, (hierarchy.states[image] for image in generator.states), strict=True))
    relations = [(hierarchy.zeros, hierarchy.zeros), *((own.annihilators, image.annihilators) for own, image in pairs)]
    matches = (moved := generator(algebra, positives)).first_equal(positives)
    keeps_states = all(own.is_normalised == image.is_normalised for own, image in pairs)
    keeps_relations = all(are_among(generator(algebra, own), images) for own, images in relations)
    keeps_positives = (matches >= 0).all() and _ratios(moved, positives[matches]).all()
    if not (keeps_states and keeps_relations and keeps_positives):
        raise NeedsWholeMatrixError("the group does not permute the constraints on operators")
    if not all(are_among(generator(algebra, own.implied), image.implied) for own, image in pairs):
        raise NeedsWholeMatrixError("the group does not permute the zero probabilities")


def _require_conserved_charges(hierarchy: Hierarchy, phases: Phases) -> None:
    """A letter times its adjoint has no charge, nor has a positive operator. The words of a relation share theirs."""
    algebra, rules = hierarchy.algebra, hierarchy.algebra.rewriter
    neutral = (
        np.column_stack([np.arange(len(algebra.adjoint)), algebra.adjoint]),
        Sums.stacked(hierarchy.positives).words,
    )
    annihilators = [each for state in hierarchy.states for each in (state.annihilators, state.implied)]
    relations = Sums.stacked([Sums.of_words(rules.pairs) - rules.replacements, hierarchy.zeros, *annihilators])
    matrix = relations.coefficients
    charges = phases.of_words(relations.words)[matrix.indices]
    if (
        any(phases.of_words(each).any() for each in neutral)
        or (charges != charges[matrix.indptr[entry_rows(matrix)]]).any()
    ):
        raise NeedsWholeMatrixError("the constraints on operators do not conserve the charges")


def _require_simple_traces(hierarchy: Hierarchy) -> None:
    kinds = {state.is_tracial for state in hierarchy.states}
    if len(kinds) > 1:
        raise NeedsWholeMatrixError("only some of the states are tracial")
    if kinds == {True} and depend_on_order(hierarchy.algebra).any():
        raise NeedsWholeMatrixError("the traces of these operators need equalities for all words")

"""The representation of a group of automorphisms on the rows of the moment matrices and the localising matrices.

If g sends the rows u of one matrix to sum_v R[u, v] v in another, the first matrix of an invariant solution is
conj(R) M R^T, for the second matrix M. For an antilinear g it is the conjugate of that, which is linear on real forms.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.groups import Group
from cvxpy_symmetry.nc.algebra.operator_algebra import OperatorAlgebra
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product
from cvxpy_symmetry.nc.matrices import Place
from cvxpy_symmetry.nc.moments.null_vectors import Quotient
from cvxpy_symmetry.nc.symmetry.automorphism import Automorphism, LetterGroup
from cvxpy_symmetry.numerics.labels import members
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.reduction.retyping import generated_by
from cvxpy_symmetry.tolerances import GRAM_RANK


def actions(
    algebra: OperatorAlgebra,
    group: LetterGroup,
    rows: Mapping[Place, Quotient],
    positives: Sums,
    *,
    on_real_forms: bool = False,
) -> dict[tuple[Place, ...], Group]:
    """For each orbit of matrices on which the group acts, its action on their direct sum.

    Localising matrices are left out if their operators are not simply permuted. The reduction then infers the action.
    The action is on real forms if that is asked for, or if some generator is antilinear.
    """
    of_weights = [np.append(0, 1 + each(algebra, positives).first_equal(positives)) for each in group.generators]
    are_permuted = all(images[1:].all() for images in of_weights)
    places = [place for place in rows if are_permuted or not place[1]]
    numbers = {place: number for number, place in enumerate(places)}
    targets = np.array(
        [
            [numbers.get((each.states[state], images[weight]), -1) for state, weight in places]
            for each, images in zip(group.generators, of_weights, strict=True)
        ],
        dtype=int,
    ).reshape(len(of_weights), len(places))
    if (targets < 0).any():
        raise SymmetryError("The symmetry exchanges states or constraints whose matrices differ in size.")

    found = {}
    for orbit in members(orbit_labels(targets)):
        quotients = [rows[places[number]] for number in orbit]
        own = np.searchsorted(orbit, targets[:, orbit])
        if generators := list(_generators(algebra, group, quotients, own, on_real_forms)):
            found[tuple(places[number] for number in orbit)] = generated_by(generators)
    return found


def _generators(
    algebra: OperatorAlgebra,
    group: LetterGroup,
    quotients: Sequence[Quotient],
    targets: np.ndarray,
    on_real_forms: bool,
) -> Iterator[sp.csr_array]:
    """The group's generators on the direct sum of some matrices.

    Phases and diagonal generators only separate the rows into sectors. They give way to a few matrices of signs with
    the same invariant matrices.
    """
    sides = [len(each.kept) for each in quotients]
    characters = [np.vstack([group.phases.of_words(each.rows) for each in quotients])]
    images = []
    for generator, own in zip(group.generators, targets, strict=True):
        image = _image(algebra, generator, quotients, own)
        is_diagonal_of_signs = image.nnz <= np.count_nonzero(np.abs(image.diagonal().real) == 1)
        if generator.is_antilinear or not is_diagonal_of_signs:
            images.append((image, generator.is_antilinear))
        else:
            characters.append(image.diagonal().real[:, None])
    # Rows with equal characters form a sector. One matrix of signs for each bit of its number separates them all.
    sectors = np.unique(np.hstack([np.zeros((sum(sides), 1)), *characters]), axis=0, return_inverse=True)[1].ravel()
    for digit in range(int(sectors.max()).bit_length()):
        images.append((sp.diags_array(1.0 - 2 * (sectors >> digit & 1), format="csr"), False))
    if not on_real_forms and not any(is_antilinear for _, is_antilinear in images):
        yield from (image for image, _ in images)
        return
    # Multiplication by i joins the group, since the real forms are the matrices that commute with it.
    for image, is_antilinear in [*images, (1j * sp.eye_array(sum(sides), format="csr"), False)]:
        yield _on_real_forms(image, is_antilinear, sides)


def _image(
    algebra: OperatorAlgebra, generator: Automorphism, quotients: Sequence[Quotient], targets: np.ndarray
) -> sp.csr_array:
    """conj(R), with a block for each matrix."""
    blocks: list[list[sp.csr_array | None]] = [[None] * len(quotients) for _ in quotients]
    for number, (source, target) in enumerate(zip(quotients, targets, strict=True)):
        moved, other = generator(algebra, Sums.of_words(source.rows)), quotients[target]
        if len(source.words) != len(other.words) or not moved.lie_in(other.words).all():
            hint = " For a symmetry of known matrices, pass closure=True instead." if algebra.has_matrix_units else ""
            raise SymmetryError(f"The symmetry takes a word of the level to one that the level does not have.{hint}")
        if len(source.kept) != len(other.kept) or not _keeps_null_vectors(algebra, generator, source, other):
            raise SymmetryError(
                "The symmetry does not keep what annihilates the states: the constraints of `zero` and `annihilates`, "
                "and the probabilities that are zero or one."
            )
        blocks[number][target] = complex_product(moved.on(other.words), other.expansion).conj()
    return sp.csr_array(sp.block_array(blocks, format="csr"))


def _keeps_null_vectors(algebra: OperatorAlgebra, generator: Automorphism, source: Quotient, target: Quotient) -> bool:
    if len(source.kept) == len(source.words):
        return True
    vectors = Sums.of_words(source.words) - Sums(source.expansion, source.rows)
    images = generator(algebra, vectors).within(target.words)
    return bool(np.abs((images @ target.expansion).data).max(initial=0) <= GRAM_RANK * vectors.sizes.max())


def _on_real_forms(image: sp.csr_array, is_antilinear: bool, sides: Sequence[int]) -> sp.csr_array:
    """The generator as it acts on the real forms of the matrices, one after the other.

    A matrix A + i B has the real form [[A, -B], [B, A]], and negating its second half conjugates it.
    """
    sign = -1 if is_antilinear else 1
    whole = sp.block_array([[image.real, -image.imag], [sign * image.imag, sign * image.real]], format="csr")
    whole.eliminate_zeros()
    order = np.argsort(np.tile(np.repeat(np.arange(len(sides)), sides), 2), kind="stable")
    return sp.csr_array(whole[order][:, order])

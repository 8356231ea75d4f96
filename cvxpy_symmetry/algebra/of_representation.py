"""The algebra of the matrices that a representation leaves invariant."""

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra.block_diagonal import BlockDiagonal
from cvxpy_symmetry.algebra.invariant import InvariantAlgebra
from cvxpy_symmetry.algebra.orbits import OrbitAlgebra
from cvxpy_symmetry.decomposition import Orbitals, decompose, orbitals_of, real_commutant
from cvxpy_symmetry.errors import SymmetryError
from cvxpy_symmetry.groups import MatrixGroup, Representation, SignedPermutationGroup
from cvxpy_symmetry.numerics.orbits import orbit_labels
from cvxpy_symmetry.tolerances import ERROR_MARGIN, INVARIANCE


def algebra_of(rep: Representation, packing: BlockDiagonal, name: str) -> InvariantAlgebra | None:
    """The invariant matrices of this layout, kept with the representation. Messages call them `name`.

    None if the layout is real, and averaging over the representation takes real matrices to complex ones.
    """
    if (key := ("invariant algebra", packing.sides, packing.hermitian)) not in rep.cache:
        acting = _acting(rep, packing, name)
        decomposition = decompose(acting, "complex") if packing.hermitian else real_commutant(acting)
        if decomposition is None:
            return None
        orbitals = orbitals_of(acting)
        rep.cache.setdefault(
            key,
            OrbitAlgebra(decomposition, packing, orbitals)
            if orbitals
            else InvariantAlgebra(decomposition, packing, rep.noise),
        )
    return rep.cache[key]


def orbitals_of_parts(rep: Representation, packing: BlockDiagonal, name: str) -> Orbitals | None:
    """The orbits of entries of that algebra, which need no decomposition. None but for signed permutations."""
    return orbitals_of(_acting(rep, packing, name))


def _acting(rep: Representation, packing: BlockDiagonal, name: str) -> Representation:
    if len(packing.sides) == 1:
        return rep
    if (key := ("with signs of parts", packing.sides)) not in rep.cache:
        rep.cache.setdefault(key, _with_signs_of_parts(rep, packing, name))
    return rep.cache[key]


def _with_signs_of_parts(rep: Representation, packing: BlockDiagonal, name: str) -> Representation:
    """The group enlarged by negating each part, so that its invariant matrices are the block diagonal ones."""
    one_of_each_orbit = np.unique(orbit_labels(_images_of_parts(rep, packing, name)), return_index=True)[1]
    flips = np.where(packing.part_of == one_of_each_orbit[:, None], -1, 1)
    if (generators := rep.signed_permutations) is None:
        diagonals = [sp.diags_array(flip.astype(float), format="csr") for flip in flips]
        return MatrixGroup([*rep.generator_images, *diagonals]).natural
    images = np.vstack([generators[0], np.broadcast_to(np.arange(packing.size), flips.shape)])
    return SignedPermutationGroup(images, np.vstack([generators[1], flips])).natural


def _images_of_parts(rep: Representation, packing: BlockDiagonal, name: str) -> np.ndarray:
    """(generators, parts): where each generator sends each part."""
    images = np.zeros((len(rep.generator_images), len(packing.sides)), dtype=int)
    negligible = INVARIANCE + ERROR_MARGIN * rep.noise
    for number, image in enumerate(map(sp.coo_array, rep.generator_images)):
        large = np.abs(image.data) > negligible * np.abs(image.data).max()
        targets, sources = packing.part_of[image.row[large]], packing.part_of[image.col[large]]
        images[number, sources] = targets
        if (images[number, sources] != targets).any() or len(set(images[number])) < len(packing.sides):
            raise SymmetryError(
                f"Generator {number} mixes the members of {name}, whose sizes are {list(packing.sides)}. "
                "It must send all indices of one member to those of one member."
            )
    return images

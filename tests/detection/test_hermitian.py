"""Hermitian problems: the group of phases and permutations, without what only their real forms have."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import scripts
from scipy.sparse.csgraph import connected_components

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.reduction.detection import detect

PHASES = np.array([1, 1j, -1, -1j])


def monomial_matrices(side):
    phases = np.array(list(itertools.product(PHASES, repeat=side)))
    return np.vstack([np.eye(side)[list(order)] * phases[:, None] for order in itertools.permutations(range(side))])


def random_pencil(rng):
    """(3, side, side): a constant and the coefficients of two variables, which often have a symmetry."""
    while True:
        side = rng.integers(2, 5)
        data = rng.choice(PHASES, (3, side, side)) * (rng.random((3, side, side)) < rng.uniform(0.1, 0.6))
        data = data + data.conj().mT
        data[1:] *= 1 - np.eye(side)
        g, signs, is_antiunitary = rng.choice(monomial_matrices(side)), rng.choice([1, -1], 2), rng.random() < 0.5
        order, images = [0, *rng.permutation([1, 2])], [data]
        for _ in range(47):
            image = g @ (images[-1].conj() if is_antiunitary else images[-1]) @ g.conj().T
            images.append(image[order] * np.append(1, signs)[:, None, None])
        data = np.sign(sum(images).real) + 1j * np.sign(sum(images).imag)
        is_linear = not (data[0] * data[1:].any(axis=0)).any()  # so that the origin stays
        if is_linear and data[1:].any(axis=(1, 2)).all() and connected_components(data.any(axis=0))[0] == 1:
            return data


def enumerated_order(data):
    """Modulo a common phase, and modulo conjugation if powers of i on the indices make the data real."""
    g = monomial_matrices(data.shape[1])[:, None]
    images = np.vstack([g @ matrices @ g.conj().mT for matrices in (data, data.conj())])
    changes = itertools.product(itertools.permutations([1, 2]), itertools.product((1, -1), repeat=2))
    targets = [data[[0, *order]] * np.append(1, signs)[:, None, None] for order, signs in changes]
    matches = np.array([(images == target).all(axis=(1, 2, 3)) for target in targets])
    return matches.sum() // (4 if images.imag.any(axis=(1, 2, 3)).all() else 8)


def as_program(*pencils):
    cones = tuple(Cone(Kind.PSD, data.shape[1], hermitian=True) for data in pencils)
    rows = np.vstack([cone.packing.pack(data).T for cone, data in zip(cones, pencils, strict=True)])
    return ConicProgram(np.zeros(3), sp.csr_array(rows), cones)


@pytest.mark.usefixtures("each_search")
@pytest.mark.parametrize("seed", range(20))
def test_order_matches_enumeration(seed):
    data = random_pencil(np.random.default_rng(seed))
    found = detect(as_program(data))
    assert (found.order, found.complete) == (enumerated_order(data), True)


@pytest.mark.usefixtures("each_search")
def test_phases_of_cones_and_of_blocks_count_alike():
    hop = (1 + 2j) * np.roll(np.eye(3), 1, axis=0)
    data = np.array([hop + hop.conj().T, np.eye(3), np.zeros((3, 3))])
    joined = np.array([np.kron(np.eye(3), matrix) for matrix in data])
    assert detect(as_program(data, data, data)).order == detect(as_program(joined)).order == 6**3 * 6


def test_a_phase_alone_is_no_symmetry():
    data = np.random.default_rng(0).standard_normal((3, 4, 4, 2)) @ [1, 1j]
    assert detect(as_program(data + data.conj().mT)).trivial


def test_blocks_stay_complex():
    """Each momentum has a block of side 2, which would be 4 in a real form."""
    hop = np.kron(np.roll(np.eye(3), 1, axis=0), np.random.default_rng(0).standard_normal((2, 2, 2)) @ [1, 1j])
    t = cp.Variable()
    reduced = cs.reduce(cp.Problem(cp.Maximize(t), [hop + hop.conj().T >> t * np.eye(6)]), "auto")
    assert max(reduced.block_sizes) <= 2
    assert reduced.solve() == pytest.approx(np.linalg.eigvalsh(hop + hop.conj().T)[0], abs=1e-6)


@pytest.mark.parametrize("sites", [5, 8])
def test_heisenberg_ring(sites):
    """The 48 signed permutations of the Pauli axes, half of them antiunitary, times the ring's dihedral group."""
    detection = cs.reduce(scripts.heisenberg_ring(sites, 0).problem, "auto").summary()["detection"]
    assert (detection["order"], detection["complete"]) == (f"{48 * 2 * sites}", True)

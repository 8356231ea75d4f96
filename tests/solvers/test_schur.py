"""The Schur complement against its definition, and our stacks against QICS's own cones."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.solvers import schur
from cvxpy_symmetry.solvers.psd_stack import PsdStack


def hermitian(rng, shape, is_complex, density=1.0):
    matrices = rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)
    matrices = matrices * (rng.random(shape) < density)
    return matrices + matrices.conj().swapaxes(-1, -2)


def vectors(packing, matrices):
    return packing.pack(matrices) * np.sqrt(packing.weights)


def complement(matrices, scalings, linear, weights, threads=1):
    """Ours and the true one, for (variables, blocks, side, side) matrices and some inequalities."""
    packing = Packing(matrices.shape[-1], np.iscomplexobj(matrices))
    data = sp.csr_array(vectors(packing, matrices).reshape(len(matrices), -1))
    order = schur.variable_order(data)
    terms = [schur.Inequalities(sp.csr_array(linear[order])), *schur.psd_terms(data[order], packing)]
    for term, scaling in zip(terms, [weights, *np.split(scalings, len(terms) - 1)], strict=True):
        term.scale(scaling)
    found, former = np.full((len(matrices),) * 2, np.nan), schur.SchurComplement(terms, threads)
    former.fill(found)
    halves = (matrices @ scalings)[order]
    expected = (
        np.einsum("ikab,jkba->ij", halves, halves, optimize=True).real
        + (linear * weights**2 @ linear.T)[order][:, order]
    )
    return np.tril(found), np.tril(expected), former


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("side", [3, 10, 40])
@pytest.mark.parametrize("density", [0.0, 0.0005, 0.01, 0.5])
def test_every_way_to_form_it(side, density, is_complex, monkeypatch):
    monkeypatch.setattr(schur, "_BATCH_ENTRIES", 1)
    monkeypatch.setattr(schur, "_THREADED_FROM", 0)
    rng = np.random.default_rng(0)
    matrices = hermitian(rng, (150, 2, side, side), is_complex, density)
    matrices[7] = hermitian(rng, (2, side, side), is_complex)  # one dense variable among the others
    arguments = hermitian(rng, (2, side, side), is_complex), rng.standard_normal((150, 2)), rng.random(2)
    found, expected, _ = complement(matrices, *arguments, threads=2)
    assert np.allclose(found, expected, atol=1e-8)


def test_variables_with_one_pattern_get_dense_panels(monkeypatch):
    monkeypatch.setattr(schur, "_PANELS_FROM", 0)
    rng = np.random.default_rng(0)
    matrices, kinds = np.zeros((400, 20, 6, 6)), rng.integers(15, size=400)
    rows, cols = (index[kinds] for index in np.triu_indices(6, 1))
    matrices[np.arange(400), :, rows, cols] = matrices[np.arange(400), :, cols, rows] = rng.standard_normal((400, 20))
    found, expected, former = complement(matrices, hermitian(rng, (20, 6, 6), False), np.zeros((400, 0)), np.zeros(0))
    assert all(panel.entries is not None for panel in former._panels)
    assert np.allclose(found, expected)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("spread", "large_side"), [(0, 200), (4, 200), (0, 0)])
def test_a_stack_computes_what_the_cones_of_qics_do(is_complex, spread, large_side):
    qics, rng, packing = pytest.importorskip("qics"), np.random.default_rng(0), Packing(6, is_complex)
    x, z, primal, dual = hermitian(rng, (4, 3, 6, 6), is_complex)
    scales = np.logspace(0, spread, 6)
    x, z = (x @ x + np.eye(6)) * np.outer(scales, scales), z @ z + np.eye(6)
    primal = primal * np.outer(scales, scales) * 5

    def stacked(matrices):
        return vectors(packing, np.array(matrices)).reshape(-1, 1)

    stack, found, expected, steps = PsdStack(packing, 3), np.zeros((3, 3 * packing.length, 1)), [], []
    stack.caution, stack.large_side = 0, large_side
    stack.set_point(stacked(x), stacked(z))
    assert stack.get_feas()
    stack.nt_prod_ip(found[0], stacked(primal))
    stack.invnt_prod_ip(found[1], stacked(dual))
    stack.comb_dir(found[2], stacked(primal), stacked(dual), 0.7)
    for k in range(3):
        cone, out = qics.cones.PosSemidefinite(6, is_complex), np.zeros((3, 1, 6, 6), x.dtype)
        cone.set_point([x[k]], [z[k]])
        cone.get_feas()
        cone.nt_prod_ip(out[0], [primal[k]])
        cone.invnt_prod_ip(out[1], [dual[k]])
        cone.comb_dir(out[2], [primal[k]], [dual[k]], 0.7)
        expected.append(out[:, 0])
        steps.append(cone.step_to_boundary([primal[k]], [dual[k]]))
    for own, theirs in zip(found, np.swapaxes(expected, 0, 1), strict=True):
        assert np.abs(own - stacked(theirs)).max() <= 1e-9 * np.abs(own).max()
    assert stack.step_to_boundary(stacked(primal), stacked(dual)) == pytest.approx(min(steps), rel=5e-3)
    assert min(steps) < 1
    stack.set_point(stacked(-x), stacked(z))
    assert not stack.get_feas()

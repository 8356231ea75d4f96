"""SeDuMi's complex data, against closed forms and against the dual problem as SeDuMi's help states it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import cvxpy_symmetry as cs


def read(tmp_path, **fields):
    scipy.io.savemat(path := tmp_path / "sample.mat", fields)
    return cs.read(path).problem


def hermitian(rng, side):
    matrix = rng.normal(size=(side, side)) + 1j * rng.normal(size=(side, side))
    return matrix + matrix.conj().T


@pytest.mark.parametrize(
    "cones", [{"s": [2, 3], "scomplex": 2}, {"s": [2, 0, 3], "scomplex": [3, 3]}, {"s": 2, "z": 3}]
)
@pytest.mark.parametrize(
    "store",
    [lambda At: {"At": At}, lambda At: {"A": sp.csc_array(At)}, lambda At: {"A": At.conj().T}],
    ids=["At", "At named A", "A"],
)
def test_hermitian_blocks_have_the_value_of_the_dual(cones, store, tmp_path):
    rng, y = np.random.default_rng(0), cp.Variable(3)
    real = [np.eye(2), *(hermitian(rng, 2).real for _ in range(3))]
    complex_ = [np.eye(3), *(hermitian(rng, 3) for _ in range(3))]
    slacks = [costs - sum(y[k] * matrices[k] for k in range(3)) for *matrices, costs in (real, complex_)]
    b = np.array([1, 0.1, -0.2])
    optimum = cp.Problem(cp.Maximize(b @ y), [slack >> 0 for slack in slacks]).solve(solver="CLARABEL")

    columns = np.column_stack([np.r_[r.ravel("F"), h.ravel("F")] for r, h in zip(real, complex_, strict=True)])
    problem = read(tmp_path, **store(columns[:, :3]), b=b, c=columns[:, 3:], K=cones)
    assert problem.solve(symmetry="auto", detection_seconds=60) == pytest.approx(optimum, abs=1e-6)
    X, Y = (problem.var_dict[name].value for name in ("s0", "s1"))
    assert np.trace(real[3] @ X) + np.trace(complex_[3] @ Y) == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("name", ["A", "At"])
def test_a_complex_equation_fixes_an_entry_below_the_diagonal(name, tmp_path):
    # i X[1, 0] = 3 + 4i and X[0, 0] = 1, so the least X[1, 1] is 25.
    A = np.array([[0, 1j, 0, 0], [1, 0, 0, 0]])
    cones = {"s": 2, "scomplex": 1, "ycomplex": 1}
    problem = read(tmp_path, **{name: A if name == "A" else A.conj().T}, b=[3 + 4j, 1], c=[0, 0, 0, 1], K=cones)
    assert problem.solve(solver="CLARABEL") == pytest.approx(25)
    assert problem.var_dict["s0"].value[1, 0] == pytest.approx(4 - 3j)


def test_only_the_real_part_of_an_unlisted_equation_counts(tmp_path):
    fields = {"A": [[0, 1, 0], [0, 1j, 1]], "b": [3, 4], "c": [1, 0, 0]}
    # Re(x1) = 3 and x2 - Im(x1) = 4, and then Im(x1) = 0 too.
    assert read(tmp_path, **fields, K={"q": 3, "xcomplex": 2}).solve() == pytest.approx(17**0.5)
    assert read(tmp_path, **fields, K={"q": 3, "xcomplex": 2, "ycomplex": 1}).solve() == pytest.approx(5)


def test_complex_entries_of_every_vector_cone(tmp_path):
    # Entries 1 (free), 2 (nonnegative), 3 and 4 (a Lorentz cone) and 5 to 7 (a rotated one) are all complex.
    x = np.array([-1 - 2j, 1 - 7j, 5 + 9j, 3 + 4j, 2 - 8j, 25 + 6j, 6 - 8j])
    A = np.diag([1, 1, -1j, 1, 1, -1j, 1])  # of the entries 3 and 6, only the imaginary part is fixed
    b = np.where(np.diag(A) == 1, x, x.imag)
    cones = {"f": 1, "l": 1, "q": 2, "r": 3, "xcomplex": np.arange(7, 0, -1), "ycomplex": [1, 2, 4, 5, 7]}
    problem = read(tmp_path, At=A.conj().T, b=b, c=[1j, 0, 1, 0, 0, 1, 0], K=cones)
    assert problem.solve(solver="CLARABEL") == pytest.approx(-2 + 5 + 25)
    assert problem.var_dict["imaginary"].value == pytest.approx(x.imag)


def test_a_hermitian_block_of_side_one_is_real(tmp_path):
    problem = read(tmp_path, A=[[1, 1]], b=1, c=[2, 3], K={"s": [1, 1], "scomplex": [1, 2]})
    assert problem.solve(solver="CLARABEL") == pytest.approx(2)


def test_imaginary_data_on_real_variables_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match=r"field c has imaginary parts for real variables.*K\.scomplex"):
        problem = read(tmp_path, A=[[1, 0, 0, 1]], b=1, c=[0, 3 + 4j, 3 - 4j, 0], K={"s": 2})
    assert problem.solve(solver="CLARABEL") == pytest.approx(-3)


def test_a_group_of_phases_on_a_hermitian_block(tmp_path):
    generators, images = np.empty((2, 1, 1), dtype=object)
    generators[0, 0], images[0, 0] = np.array([[2, 1]]), np.array([[0, -1j], [1j, 0]])
    fields = {"A": [[1, 0, 0, 1]], "b": 1, "c": [0, 1j, -1j, 0], "K": {"s": 2, "scomplex": 1}}
    scipy.io.savemat(path := tmp_path / "sample.mat", fields | {"G": generators, "rho": images})
    loaded = cs.read(path)
    assert loaded.problem.solve(symmetry=loaded.symmetry) == pytest.approx(-1, abs=1e-6)

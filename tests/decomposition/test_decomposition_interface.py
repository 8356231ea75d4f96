"""What users see: tables, pictures and errors."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cvxpy_symmetry import groups, memory
from cvxpy_symmetry.decomposition import decompose


def test_table_joins_components_of_one_shape():
    found = decompose(groups.CyclicGroup(7))
    assert [line.split() for line in str(found).splitlines()[1:]] == [
        ["component", "dimension", "multiplicity", "type"],
        ["0", "1", "1", "real"],
        ["1-3", "2", "1", "complex"],
    ]
    assert "<td>1-3</td><td>2</td><td>1</td><td>complex</td>" in found._repr_html_()


def test_picture_shows_each_block_once_for_each_line(named):
    pytest.importorskip("matplotlib").use("Agg")
    case = named("i3322")
    X = case.decomposition.project(case.random())
    before, after = (axes.images[0].get_array() for axes in case.decomposition.plot(X).axes[:2])
    assert (before == X).all()
    np.testing.assert_allclose(after[-14:, -14:], np.kron(np.eye(2), case.decomposition.to_blocks(X)[-1]), atol=1e-12)
    assert "magnitude" in named("covariant").decomposition.plot().axes[0].get_title()


def test_result_is_shared_repeatable_and_cannot_be_overwritten():
    group = groups.DihedralGroup(9)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(decompose, [group.natural] * 4)
    assert all(other is first for other in others)
    assert (decompose(groups.DihedralGroup(9)).U == first.U).all()
    with pytest.raises(ValueError, match="read-only"):
        first.U[0, 0] = 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: decompose(groups.CyclicGroup(3), "R"), ValueError, "'real' or 'complex'"),
        (lambda d: decompose(groups.CyclicGroup(3), seed=None), ValueError, "non-negative integer"),
        (lambda d: decompose([[1, 2, 0]]), TypeError, "PermutationGroup"),
        (lambda d: d.project(np.eye(3)), ValueError, "must be 4 x 4"),
        (lambda d: d.project(np.full((4, 4), np.nan)), ValueError, "NaN"),
        (lambda d: d.project(None), TypeError, "array of numbers"),
        (lambda d: d.to_blocks(1j * np.eye(4)), ValueError, "field='complex'"),
        (lambda d: d.from_blocks([]), ValueError, "Expected 1 blocks"),
        (lambda d: d.from_blocks([1.0]), ValueError, "Block 0 must be 2 x 2"),
        (lambda d: d.from_blocks([np.diag([1, 2])]), ValueError, "quaternionic"),
    ],
)
def test_bad_input(call, error, message, named):
    with pytest.raises(error, match=message):
        call(named("quaternions").decomposition)


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2e8)
    with pytest.raises(MemoryError, match="Decomposing 3,000 x 3,000"):
        decompose(groups.CyclicGroup(3000), "complex")
    large = decompose(groups.SymmetricGroup(3000))
    assert large.dimensions == (1, 2999)
    with pytest.raises(MemoryError):
        large.U  # noqa: B018

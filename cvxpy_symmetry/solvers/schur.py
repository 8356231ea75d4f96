"""The Schur complement H[i, j] = sum over the cones of trace(A_i W A_j W), which an interior-point step solves.

It is filled a batch of columns at a time, and each entry is written once. For the variables i of a batch, every cone
gives the entries of W A_i W, side by side. One product with the data then gives H[j, i] for all j from the batch on.

So W A_i W is needed only where later variables have entries. With the fullest first, one dense matrix does not make a
thousand sparse ones dear (Fujisawa, Kojima and Nakata, 1997).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.packing import Packing
from cvxpy_symmetry.numerics.labels import maxima, places_in_class
from cvxpy_symmetry.numerics.sparse import entry_rows, scaled, take_rows

_BATCH_ENTRIES = 2**18  # so many numbers stay in the cache
_LEAST_BATCH, _LEAST_DENSE_BATCH = 64, 256  # variables, which keep a sparse or a dense product near its full speed
_DENSE_FROM = 0.1  # of the data, from which a dense product is the quicker
_PANEL, _DENSE_PANELS_FROM, _PANELS_FROM = 32, 0.15, 100_000  # variables; their fill; the nonzeros of all
_SPARSE_PANELS = 8
_TIER_RATIO = 4  # a variable with this many times the nonzeros of the next does not share its batch
_KRONECKER_UP_TO = 140  # packed entries of a block
_TILE = 16  # rows of W A W that are formed at once
_TILED_FROM, _FEW_VARIABLES = 0.1, 8  # of the entries, in use by all but the first few variables
_GATHER_COST = 4  # of a term that is picked out, over an entry of a matrix product
_THREADED_FROM = 4_000_000  # variables times entries


class Term(Protocol):
    """One cone's part. `data` is (variables, entries), in the order in which it writes the entries."""

    data: sp.csr_array

    def scale(self, scaling: np.ndarray) -> None:
        """Take this iteration's W, for each of its blocks."""

    def write(self, batch: slice, out: np.ndarray) -> None:
        """Fill (entries, batch) with W A_i W, as far as the variables from the batch on have entries."""


def variable_order(data: sp.csr_array) -> np.ndarray:
    """For (variables, entries): the fullest first, but like patterns together if that makes panels dense."""
    lengths = np.diff(data.indptr)
    by_length = np.argsort(-lengths, kind="stable")
    if data.nnz < _PANELS_FROM:
        return by_length
    tiers = np.searchsorted(_tier_starts(lengths[by_length]), np.argsort(by_length), side="right")
    first, last = (data.indices[ends.clip(0, data.nnz - 1)] for ends in (data.indptr[:-1], data.indptr[1:] - 1))
    by_pattern = np.lexsort((last, first, tiers))
    return by_pattern if _fill_of_panels(data[by_pattern]) > _DENSE_PANELS_FROM else by_length


class SchurComplement:
    """The lower triangle of H, in an array that is filled again at each iteration."""

    def __init__(self, terms: Sequence[Term], threads: int = 1) -> None:
        self.terms, data = terms, sp.csr_array(sp.hstack([term.data for term in terms], format="csr"))
        (count, self._entries), self._panels = data.shape, _panels(data)
        least = _LEAST_BATCH if sp.issparse(self._panels[0].matrix) else _LEAST_DENSE_BATCH
        size, tiers = max(least, _BATCH_ENTRIES // max(self._entries, 1)), _tier_starts(np.diff(data.indptr))
        self._batches = [batch for start, stop in pairwise([*tiers, count]) for batch in _cut(start, stop, size)]
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(term.data.shape[1] for term in terms)]))]
        threads = min(threads, len(self._batches)) if count * self._entries >= _THREADED_FROM else 1
        self._buffers = np.zeros((threads, self._entries * min(size, count)))

    def fill(self, matrix: np.ndarray) -> None:
        """At the terms' present scalings. What lies above the diagonal has no meaning."""
        pending = iter(self._batches)
        if len(self._buffers) == 1:
            self._work(matrix, pending, self._buffers[0])
            return
        with ThreadPoolExecutor(len(self._buffers)) as pool:
            try:
                for future in [pool.submit(self._work, matrix, pending, buffer) for buffer in self._buffers]:
                    future.result()
            finally:
                list(pending)  # after Ctrl-C, this ends the threads

    def _work(self, matrix: np.ndarray, pending: Iterator[slice], buffer: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            for batch in pending:
                products = buffer[: self._entries * (width := batch.stop - batch.start)].reshape(self._entries, width)
                for term, span in zip(self.terms, self._spans, strict=True):
                    term.write(batch, products[span])
                for panel in self._panels:
                    if panel.variables.stop > batch.start:
                        used = products if panel.entries is None else products.take(panel.entries, 0)
                        matrix[panel.variables, batch] = panel.matrix @ used


class _Panel(NamedTuple):
    """The data of some consecutive variables, on some entries or on all."""

    variables: slice
    entries: np.ndarray | None
    matrix: np.ndarray | sp.csc_array


def _panels(data: sp.csr_array) -> list[_Panel]:
    """Dense ones if that wastes little, since BLAS is twenty times as quick as a sparse product."""
    count, entries = data.shape
    if data.nnz > _DENSE_FROM * count * entries:
        return [_Panel(own, None, data[own].toarray()) for own in _cut(0, count, _LEAST_DENSE_BATCH)]
    if data.nnz >= _PANELS_FROM and _fill_of_panels(data) > _DENSE_PANELS_FROM:
        used = ((own, np.unique(data[own].indices)) for own in _cut(0, count, _PANEL))
        return [_Panel(own, columns, data[own][:, columns].toarray()) for own, columns in used]
    size = max(_BATCH_ENTRIES // max(entries, 1), -(-count // _SPARSE_PANELS))
    return [_Panel(own, None, sp.csc_array(data[own])) for own in _cut(0, count, size)]


def _fill_of_panels(data: sp.csr_array) -> float:
    """The share of nonzeros in narrow panels, each on the entries that it uses."""
    used = sum(len(np.unique(take_rows(data, own).indices)) for own in _cut(0, data.shape[0], _PANEL))
    return data.nnz / (_PANEL * used)


def _tier_starts(lengths: np.ndarray) -> list[int]:
    """The first variable, and each from which on all are far sparser than those before."""
    least_before, most_after = np.minimum.accumulate(lengths[:-1]), np.maximum.accumulate(lengths[:0:-1])[::-1]
    return [0, *(1 + np.flatnonzero(least_before >= _TIER_RATIO * most_after.clip(1))).tolist()]


def _cut(start: int, stop: int, size: int) -> list[slice]:
    return [slice(at, min(at + size, stop)) for at in range(start, stop, size)]


def psd_terms(data: sp.csr_array, packing: Packing) -> list[Term]:
    """For blocks of one shape. `data` is (variables, their packed entries, scaled to keep inner products)."""
    if packing.length <= _KRONECKER_UP_TO:
        return [SmallBlocks(data, packing)]
    return [_large_block(data[:, at : at + packing.length], packing) for at in range(0, data.shape[1], packing.length)]


class Inequalities:
    """W is a number for each."""

    def __init__(self, data: sp.csr_array) -> None:
        self.data, self._squares = data, np.zeros((0, 1))

    def scale(self, scaling: np.ndarray) -> None:
        self._squares = scaling.reshape(-1, 1) ** 2

    def write(self, batch: slice, out: np.ndarray) -> None:
        np.multiply(self._squares, _columns(self.data, batch), out=out)


class SmallBlocks:
    """Blocks of one side, for which A -> W A W is a small matrix on the packed entries: the Kronecker square of W."""

    def __init__(self, data: sp.csr_array, packing: Packing) -> None:
        self.data, self._packing, self._squares = data, packing, np.zeros((0, 0, 0))

    def scale(self, scaling: np.ndarray) -> None:
        """Entry (a, b) of W e_c e_d^T W is W[a, c] conj(W[b, d])."""
        packing, (rows, cols) = self._packing, self._packing.positions
        left, right = scaling[:, rows], scaling[:, cols].conj()
        first, second = left.take(rows, 2) * right.take(cols, 2), left.take(cols, 2) * right.take(rows, 2)
        if packing.hermitian:
            is_imaginary = np.arange(packing.length) >= packing.real_length
            images = np.where(is_imaginary, 1j * (first - second), first + second)
            images = np.where(is_imaginary[:, None], images.imag, images.real)
        else:
            images = first + second
        roots = np.sqrt(packing.weights)
        self._squares = images * np.outer(roots, roots / 2)

    def write(self, batch: slice, out: np.ndarray) -> None:
        shape = *self._squares.shape[:2], -1
        np.matmul(self._squares, _columns(self.data, batch).reshape(shape), out=out.reshape(shape))


def _large_block(packed: sp.csr_array, packing: Packing) -> Term:
    """Tiled if all but the first few variables together have entries in much of the block."""
    rows, cols = (index[packed.indices] for index in packing.positions)
    is_later = entry_rows(packed) >= min(_FEW_VARIABLES, packed.shape[0] // 2)
    is_full = len(np.unique((rows * packing.size + cols)[is_later])) > _TILED_FROM * packing.size**2
    return (TiledBlock if is_full else GatheredBlock)(packed, packing)


class LargeBlock(ABC):
    """One block, for which W A W is formed from the rows of A that are not zero."""

    def __init__(self, packed: sp.csr_array, packing: Packing) -> None:
        self._side, self._parts, roots = packing.size, 1 + packing.hermitian, np.sqrt(packing.weights)
        self._matrices = sp.csr_array(scaled(packed, columns=1 / roots) @ packing.unpacker().T)
        self._scaling, self._occupied = np.zeros((0, 0)), dict[int, tuple[np.ndarray, np.ndarray | sp.csr_array]]()
        rows, cols = (index[packed.indices] for index in packing.positions)
        places, count = self._lay_out(rows, cols, entry_rows(packed))
        columns = self._parts * places + (packed.indices >= packing.real_length)
        entries = packed.data * roots[packed.indices], columns, packed.indptr
        self.data = sp.csr_array(entries, (packed.shape[0], self._parts * count))

    def scale(self, scaling: np.ndarray) -> None:
        self._scaling = np.ascontiguousarray(scaling[0])

    def write(self, batch: slice, out: np.ndarray) -> None:
        if batch.start not in self._occupied:
            self._occupied[batch.start] = self._occupied_rows(take_rows(self._matrices, batch))
        which, rows = self._occupied[batch.start]
        if which.size:
            right = (rows @ self._scaling).reshape(*which.shape, self._side)
            self._multiply(self._scaling.take(which, 0).conj(), right, batch, out)
        else:
            out[:] = 0

    @abstractmethod
    def _lay_out(self, rows: np.ndarray, cols: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, int]:
        """The place of each nonzero of the data among the entries that are formed, and the number of those."""

    @abstractmethod
    def _multiply(self, left: np.ndarray, right: np.ndarray, batch: slice, out: np.ndarray) -> None:
        """Write the entries of W A W = left^T right, for each variable of the batch."""

    def _put(self, out: np.ndarray, start: int, entries: np.ndarray) -> None:
        """Consecutive entries for each variable. An imaginary part follows its real part."""
        numbers = np.ascontiguousarray(entries).reshape(len(entries), -1).view(float)
        out[self._parts * start :][: numbers.shape[1]] = numbers.T

    def _occupied_rows(self, matrices: sp.csr_array) -> tuple[np.ndarray, sp.csr_array | np.ndarray]:
        """Which rows of each matrix are not zero, padded to (k, height), and those rows as (k * height, side)."""
        side, (rows, cols) = self._side, np.divmod(matrices.indices, self._side)
        occupied, slot = np.unique(entry_rows(matrices) * side + rows, return_inverse=True)
        owner, row = np.divmod(occupied, side)
        rank = places_in_class(owner)
        which = np.zeros((matrices.shape[0], rank.max(initial=-1) + 1), dtype=int)
        which[owner, rank] = row
        rows = sp.csr_array((matrices.data, ((owner * which.shape[1] + rank)[slot], cols)), (which.size, side))
        return which, rows.toarray() if rows.nnz > _DENSE_FROM * which.size * side else rows


class TiledBlock(LargeBlock):
    """Forms the upper triangle. A tile is the rectangle from the diagonal entry of its first row to the right."""

    def _lay_out(self, rows: np.ndarray, cols: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, int]:
        widths, corner = self._side - np.arange(0, self._side, _TILE), rows // _TILE * _TILE
        self._starts = np.append(0, np.cumsum(np.minimum(_TILE, widths) * widths))
        return self._starts[rows // _TILE] + (rows - corner) * (self._side - corner) + cols - corner, self._starts[-1]

    def _multiply(self, left: np.ndarray, right: np.ndarray, batch: slice, out: np.ndarray) -> None:
        for corner, start in zip(range(0, self._side, _TILE), self._starts, strict=False):
            self._put(out, start, left[:, :, corner : corner + _TILE].transpose(0, 2, 1) @ right[:, :, corner:])


class GatheredBlock(LargeBlock):
    """Forms just the entries that the later variables have. They are ordered by the last variable that has them."""

    def _lay_out(self, rows: np.ndarray, cols: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, int]:
        used, numbers = np.unique(rows * self._side + cols, return_inverse=True)
        order = np.argsort(last_user := maxima(numbers, variables, len(used), 0), kind="stable")
        self._positions, self._last_user = np.array(np.divmod(used[order], self._side)), last_user[order]
        return np.argsort(order)[numbers], len(used)

    def _multiply(self, left: np.ndarray, right: np.ndarray, batch: slice, out: np.ndarray) -> None:
        start = int(np.searchsorted(self._last_user, batch.start))
        first, second = self._positions[:, start:]
        if _GATHER_COST * left.shape[1] * len(first) < self._side**2:
            entries = np.einsum("khe,khe->ke", left.take(first, 2), right.take(second, 2))
        else:
            entries = np.array([(own.T @ other)[first, second] for own, other in zip(left, right, strict=True)])
        self._put(out, start, entries)


def _columns(data: sp.csr_array, batch: slice) -> np.ndarray:
    """Some variables' data as dense columns."""
    return take_rows(data, batch).toarray(order="F").T

"""Random points with their rounding error, and the classes of linear functions that they cannot tell apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.labels import sums
from cvxpy_symmetry.numerics.sparse import on_pattern, selection
from cvxpy_symmetry.tolerances import CANCELLATION

# Two linear functions that differ pass one random direction with probability (tolerance / difference).
DIRECTIONS = 3


@dataclass(frozen=True, eq=False)
class Points:
    """Values at one point of an affine space and along random directions in it, on the last axis in that order.

    `noise` has the same shape, and says how far a value may be off before that means something.
    """

    values: np.ndarray
    noise: np.ndarray

    def __getitem__(self, index: Any) -> "Points":
        if isinstance(index, np.ndarray) and index.dtype != bool:  # several times as quick on a tall, thin array
            return Points(self.values.take(index, axis=0), self.noise.take(index, axis=0))
        return Points(self.values[index], self.noise[index])

    def mapped(self, matrix: sp.csr_array) -> "Points":
        squares = on_pattern(matrix, matrix.data**2)
        return Points(matrix @ self.values, np.sqrt(squares @ self.noise**2))

    def cleaned(self) -> np.ndarray:
        return np.where(np.abs(self.values) > self.noise, self.values, 0.0)


@dataclass(frozen=True, eq=False)
class Classes:
    """Item i is `ratios[i]` times the value of class `labels[i]`, or is zero and has the label -1 and the ratio 0.

    `leaders` has one item of each class. Its ratio is 1 or -1.
    """

    labels: np.ndarray
    ratios: np.ndarray
    leaders: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, ratios: np.ndarray, count: int) -> "Classes":
        """With the first item of each class as its leader."""
        leaders = np.empty(count + 1, dtype=np.int64)
        leaders[labels[::-1]] = np.arange(len(labels) - 1, -1, -1)
        return cls(labels, ratios, leaders[:-1])

    @classmethod
    def singletons(cls, count: int) -> "Classes":
        return cls(np.arange(count), np.ones(count), np.arange(count))

    def __len__(self) -> int:
        return len(self.leaders)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.sums(np.broadcast_to(1.0, self.labels.shape))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The items, from a value for each class."""
        items = np.append(values, 0.0)[self.labels]
        items *= self.ratios
        return items

    def sums(self, items: np.ndarray) -> np.ndarray:
        return sums(self.labels, items, len(self) + 1)[:-1]

    def means(self, items: np.ndarray) -> np.ndarray:
        """For ratios that are signs, the values whose items are nearest to these."""
        return self.sums(items * self.ratios) / self.sizes

    def totals(self, items: np.ndarray) -> np.ndarray:
        """For each item, the sum over its class. Those that are zero count as one class."""
        return sums(self.labels, items, len(self) + 1)[self.labels]

    def matrix(self, values: np.ndarray | None = None) -> sp.csr_array:
        """(items, classes), with each item's ratio, or its entry of `values`, in the column of its class."""
        return selection(self.labels, len(self), 1.0 * self.ratios if values is None else values)


def proportional_classes(points: Points, *, signed: bool, first: int = 0) -> Classes:
    """Group the items on the first axis that are multiples of each other: positive ones, unless `signed`.

    With `first=1`, only the directions count.
    """
    count, samples = len(points.values), points.values.shape[-1]
    if count == 0:
        return Classes(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0, dtype=int))
    values, noise = points.values.reshape(count, -1, samples), points.noise.reshape(count, -1, samples)
    # Items are scaled by their directions, which a large constant must not drown, or else by that constant.
    lengths, blur = _lengths(values[..., 1:]), _lengths(noise[..., 1:])
    constant = np.flatnonzero(lengths <= blur)
    lengths[constant], blur[constant] = (
        (1 - first) * _lengths(values[constant, :, :1]),
        _lengths(noise[constant, :, :1]),
    )
    alive = np.flatnonzero(lengths > blur)
    if len(alive) < count:
        values, noise, lengths, blur = (array.take(alive, axis=0) for array in (values, noise, lengths, blur))
    blur /= lengths
    columns = [(feature, sample) for sample in range(first, samples)[::-1] for feature in range(values.shape[1])]
    if signed:
        unsigned = np.arange(len(alive))
        for feature, sample in columns:
            value, margin = values[unsigned, feature, sample], noise[unsigned, feature, sample]
            lengths[unsigned[value < -margin]] *= -1
            unsigned = unsigned[np.abs(value) <= margin]

    labels, leaders = np.zeros(len(alive), dtype=int), np.zeros(min(1, len(alive)), dtype=int)
    for feature, sample in columns:
        value = values[:, feature, sample] / lengths
        labels, leaders = _refined(
            labels, leaders, value, np.abs(noise[:, feature, sample] / lengths) + np.abs(value) * blur
        )

    ratio = lengths / lengths[leaders][labels]
    all_labels, ratios = np.full(count, -1), np.zeros(count)
    all_labels[alive], ratios[alive] = labels, np.where(np.abs(np.abs(ratio) - 1) <= blur, np.sign(ratio), ratio)
    return Classes(all_labels, ratios, alive[leaders])


def row_classes(matrix: sp.csr_array, tolerance: float = 10 * CANCELLATION, *, signed: bool) -> Classes:
    """The rows that are multiples of each other."""
    return proportional_classes(probed(matrix, tolerance), signed=signed)


def probed(matrix: sp.csr_array, tolerance: float = 10 * CANCELLATION) -> Points:
    """The rows at random points."""
    probes = np.random.default_rng(0).standard_normal((matrix.shape[1], 1 + DIRECTIONS))
    return Points(probes, np.full_like(probes, tolerance)).mapped(matrix)


def _lengths(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ifk,ifk->i", values, values))


def _refined(
    labels: np.ndarray, leaders: np.ndarray, values: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split classes at the gaps in their sorted values, so that no value sits on a bucket's edge."""
    if len(leaders) == len(labels):
        return labels, leaders
    differs = np.abs(values - values[leaders][labels]) > noise + noise[leaders][labels]
    if not differs.any():
        return labels, leaders
    if len(leaders) == 1:
        order = np.argsort(values)
    else:
        mixed = np.flatnonzero((np.bincount(labels, differs) > 0)[labels])
        order = mixed[np.lexsort((values[mixed], labels[mixed]))]
    margins = noise[order]
    gaps = (np.diff(values[order]) > margins[1:] + margins[:-1]) | (np.diff(labels[order]) != 0)
    starts = np.flatnonzero(np.concatenate([[True], gaps]))
    # Each class is named after its first member, and numbered in the order of these.
    names = leaders[labels]
    names[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(order)))
    is_leader = names == np.arange(len(names))
    return (np.cumsum(is_leader) - 1)[names], np.flatnonzero(is_leader)

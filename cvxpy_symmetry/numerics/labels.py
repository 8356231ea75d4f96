"""Arrays of integer labels, which stand for partitions: one NumPy call then works on every class."""

from collections.abc import Iterator

import numpy as np

_SPARSE = 4  # integers below so many times their number are ranked by counting
_FEW_CLASSES = 1000  # up to which a binary search beats an indirect sort


def sums(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of the values with each of `count` labels, in the type of the values. Unsigned integers wrap around."""
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, labels, values)
    return totals


def maxima(labels: np.ndarray, values: np.ndarray, count: int, empty: float = 0.0) -> np.ndarray:
    """The largest of `empty` and the values with each of `count` labels."""
    largest = np.full(count, empty)
    np.maximum.at(largest, labels, values)
    return largest


def ranks(values: np.ndarray) -> np.ndarray:
    """Labels 0, 1, ...: the rank of each value among the distinct ones."""
    if values.dtype.kind == "i" and len(values) and values.min() >= 0 and values.max() < _SPARSE * len(values):
        return (np.cumsum(np.bincount(values) > 0) - 1)[values]
    ordered = np.sort(values)
    starts = run_starts(ordered)
    if np.count_nonzero(starts) < _FEW_CLASSES:
        return np.searchsorted(ordered[starts], values)
    labels = np.empty(len(values), np.intp)
    labels[np.argsort(values)] = np.cumsum(starts) - 1
    return labels


def classes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `ranks` of the values, and how often each rank occurs."""
    labels = ranks(values)
    return labels, np.bincount(labels)


def is_alone(values: np.ndarray) -> np.ndarray:
    """Which values occur once."""
    if run_starts(np.sort(values)).all():
        return np.ones(len(values), bool)
    labels, sizes = classes(values)
    return (sizes == 1)[labels]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The ascending members of each class of labels 0, 1, ..."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))[:-1]


def classes_by_size(labels: np.ndarray) -> Iterator[np.ndarray]:
    """For each size that a class of labels 0, 1, ... has, the (classes, size) array of their members, in order."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts = np.cumsum(sizes) - sizes
    for size in sorted(set(sizes.tolist()) - {0}):
        yield order[starts[sizes == size, None] + np.arange(size)]


def places_in_class(labels: np.ndarray) -> np.ndarray:
    """For each item, the number of earlier ones with its label. Labels are nonnegative."""
    places = np.empty(len(labels), np.intp)
    places[np.argsort(labels, kind="stable")] = ranges(0, np.bincount(labels))
    return places


def run_starts(ordered: np.ndarray) -> np.ndarray:
    """Which values differ from the one before."""
    starts = np.ones(len(ordered), bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return starts


def ranges(starts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """The ranges with these starts and lengths, one after the other."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


def ragged_range(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (k, j) with j < lengths[k], in order, as two arrays."""
    return np.repeat(np.arange(len(lengths)), lengths), ranges(0, lengths)


def matches(values: np.ndarray, ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (k, j) with values[k] == ordered[j], in order, as two arrays."""
    first = np.searchsorted(ordered, values)
    counts = np.searchsorted(ordered, values, side="right") - first
    return np.repeat(np.arange(len(values)), counts), ranges(first, counts)

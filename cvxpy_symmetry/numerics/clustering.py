"""Telling which numbers differ by rounding error alone."""

import numpy as np

from cvxpy_symmetry.numerics.labels import classes, maxima
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT, WIDEST_COEFFICIENT_CLASS

_COMMON_DENOMINATOR = 720_720  # of 1/2, 1/3, ..., 1/16


def cluster(values: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
    """Ascending labels 0, 1, ..., alike where values differ by relative rounding error, or by these absolute errors.

    Classes end at the gaps between the sorted values. Rounding to a grid would part close values at its edges.
    A long chain of close values is cut, so that no class is wide.
    """
    labels, sizes = classes(values)
    distinct = np.empty(len(sizes))
    distinct[labels] = values
    margins = SAME_COEFFICIENT * np.abs(distinct) if errors is None else maxima(labels, errors, len(sizes))
    starts = np.ones(len(sizes), bool)
    starts[1:] = np.diff(distinct) > np.maximum(margins[1:], margins[:-1])
    lowest = distinct[starts][np.cumsum(starts) - 1]
    starts |= distinct - lowest > margins * (WIDEST_COEFFICIENT_CLASS / SAME_COEFFICIENT)
    return (np.cumsum(starts) - 1)[labels]


def snapped(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Computed numbers, with those that are equal up to their signs and these absolute errors made exactly so.

    Each takes the mean of its class, or a simple fraction that is as near.
    """
    moduli = np.abs(values)
    labels = cluster(moduli, errors)
    weights = errors**-2.0
    means = (np.bincount(labels, weights * moduli) / np.bincount(labels, weights))[labels]
    fractions = np.round(means * _COMMON_DENOMINATOR) / _COMMON_DENOMINATOR
    is_simple = np.bincount(labels, np.abs(fractions - moduli) > errors)[labels] == 0
    result = np.where(is_simple, fractions, means)
    return np.copysign(np.where(np.abs(result - moduli) <= errors, result, moduli), values)

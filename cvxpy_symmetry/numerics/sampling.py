"""Random matrices."""

import numpy as np


def complex_gaussians(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_unitaries(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """(count, side, side), of Haar measure: the polar factors of Gaussian matrices."""
    left, _, right = np.linalg.svd(complex_gaussians(rng, (count, side, side)))
    return left @ right

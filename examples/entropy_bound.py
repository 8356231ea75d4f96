"""Certified bounds on the entropy H(A|X=0,E) of Alice's outcome: from the CHSH value, and from a whole behaviour.

Run it as `python entropy_bound.py PLOT.png` to draw the first against its closed form.
"""

import sys

import numpy as np

from cvxpy_symmetry import bell, nc


def closed_form(chsh_value):
    """Of Acin, Brunner, Gisin, Massar, Pironio and Scarani (arXiv:quant-ph/0702152)."""
    p = (1 + np.sqrt(chsh_value**2 / 4 - 1)) / 2
    return 1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)


def noisy_behaviour(visibility, angle):
    """p[a, b, x, y] of a maximally entangled pair with white noise. Bob measures at this angle and its negative."""
    correlators = visibility * np.cos(np.subtract.outer([0, np.pi / 2], [angle, -angle]))
    return (1 + np.multiply.outer([[1, -1], [-1, 1]], correlators)) / 4


def from_behaviour(behaviour, nodes=8):
    A, B, psi = nc.measurements("A", [2, 2]), nc.measurements("B", [2, 2]), nc.State()
    observed = [psi(A[x][a] * B[y][b]) == p for (a, b, x, y), p in np.ndenumerate(behaviour)]
    return nc.certified_entropy(psi, A[0], observed, level="2+ABZ", nodes=nodes)


def plot(path):
    from matplotlib.figure import Figure

    values, dense = np.linspace(2, 2.82, 12), np.linspace(2, 8**0.5 - 1e-9, 200)
    axes = Figure(figsize=(6, 3.6), layout="constrained").subplots()
    axes.plot(dense, closed_form(dense), color="0.45", label="closed form")
    axes.plot(values, [bell.chsh().certified_entropy(each) for each in values], "o", color="#0b6fb8", label="certified")
    axes.set(xlabel="CHSH value", ylabel="H(A|X=0,E) in bits")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    axes.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    behaviour = noisy_behaviour(0.98, 0.3)
    value = np.sum(bell.chsh().to_probabilities() * behaviour)
    print(f"CHSH {value:.4f}: at least {float(bell.chsh().certified_entropy(value)):.6f} bits")
    print(f"The closed form gives {closed_form(value):.6f}")
    print(f"The whole behaviour gives at least {float(from_behaviour(behaviour)):.6f}")
    if len(sys.argv) > 1:
        plot(sys.argv[1])

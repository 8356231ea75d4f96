"""The document of a certificate, from the numerical duals of a relaxation. `verifier` says what it proves."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from cvxpy_symmetry.bell import verifier
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.model import BellModel
from cvxpy_symmetry.nc.algebra.outcomes import functions
from cvxpy_symmetry.numerics import words

_BITS = 50  # of the largest entry of the factor, which every JSON reader then holds exactly


def certify(coefficients: Coefficients, model: BellModel, unit: float) -> dict[str, Any]:
    """Round the duals of a solved relaxation to a sum of squares. An error here can only weaken the bound."""
    events, alphabet = model.level.events, model.level.alphabet
    rows, root = _squares(model)
    # A function of mean zero is sum_a f(a) Z_a in the verifier's letters Z_a = E_a - E_last.
    change, rows = words.substitute(rows, alphabet.by_measurement(lambda d: functions(d)[1:, :-1]))
    # A triangular factor makes the check three times as quick.
    factor = np.transpose(np.linalg.qr(math.sqrt(unit) * root.T @ change, mode="r"))
    exponent = max(0, _BITS - math.frexp(np.abs(factor).max())[1])

    measurement, party = alphabet.measurement, alphabet.party
    setting = measurement - events.first_measurement[party]
    letters = np.column_stack([party, setting, np.arange(len(party)) - np.searchsorted(measurement, measurement)])
    document = {
        "format": verifier.FORMAT,
        "version": verifier.VERSION,
        "outcomes": list(map(list, events.outcomes)),
        "collins_gisin": list(map(str, coefficients.fractions())),
        "bound": None,
        "words": [letters[row[row > 0]].tolist() for row in rows],
        "denominator": 2**exponent,
        "factor": [list(map(int, row[: i + 1].tolist())) for i, row in enumerate(np.rint(np.ldexp(factor, exponent)))],
    }
    return document | {"bound": str(verifier.proved_bound(document))}


def _squares(model: BellModel) -> tuple[np.ndarray, np.ndarray]:
    """Words, and the coefficients (words, squares) of the sums that are squared. A projector is its own square."""
    level = model.level
    spectrum, vectors = np.linalg.eigh(model.positivity.dual_value)
    root = vectors * np.sqrt(spectrum.clip(min=0))
    if model.nonnegativity is None:
        return level.rows, root
    weighted = level.projectors.coefficients.T.toarray() * np.sqrt(model.nonnegativity.dual_value.clip(min=0))
    return words.stacked([level.rows, level.observed]), scipy.linalg.block_diag(root, weighted)

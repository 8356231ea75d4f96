"""From the letters of a relaxation to those of the verifier."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.certificates.problem import ExactProblem, written
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import members
from cvxpy_symmetry.numerics.orbits import components
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.tolerances import CANCELLATION

_BITS = 50  # of the largest entry of a factor, which every JSON reader then holds exactly


class Spelling:
    """Writes the polynomials of a proof. An error here can only weaken the bound.

    Attributes:
        rules: The relations by which the verifier is to rewrite words. Swaps come last.
        differences: The measurements that it is to write in the letters Z_a = E_a - E_last.
    """

    def __init__(self, problem: ExactProblem) -> None:
        presentation, zeros = problem.model.presentation, problem.model.typed("zero")
        rules = np.flatnonzero(presentation.sums(zeros).term_counts == 0).tolist()
        self.rules = sorted(rules, key=lambda k: {word[::-1] for word in zeros[k]} == set(zeros[k]))
        in_rules = {letter for number in rules for word in zeros[number] for letter in word}
        centred = {frozenset(own.tolist()) for own in presentation.algebra.measurements}

        self.differences, self._names = list[int](), ["", *map(problem.names.__getitem__, presentation.letters)]
        typed_in_new = np.eye(len(self._names))
        for place, (own, letters) in enumerate(zip(presentation.operators, problem.operators, strict=True)):
            if letters[0].family.kind == "projectors" and frozenset(own) in centred and in_rules.isdisjoint(letters):
                self.differences.append(place)
                # E_a = Z_a + (1 - sum_c Z_c) / d
                typed_in_new[np.ix_(own, np.append(0, own))] += np.append(1, -np.ones(len(own))) / (len(own) + 1)
                for number in own:
                    self._names[number] = f"Z[{self._names[number]}]"
        self._change = sp.csr_array(drop_below(presentation.in_typed_letters @ typed_in_new, CANCELLATION))

    def polynomials(self, sums: Sums) -> list[dict[str, str]]:
        spelled = self._spelled(sums)
        return [written({self._name(w): c for w, c in spelled.terms(k).items()}) for k in range(len(sums))]

    def squares(self, rows: np.ndarray, gram: np.ndarray) -> list[dict[str, Any]]:
        """A rounded factor of each diagonal block of a Gram matrix on some words, less its negative eigenvalues."""
        is_filled = np.abs(gram) > CANCELLATION * np.abs(gram).max(initial=0)
        found = []
        for own in members(components(len(gram), *np.nonzero(is_filled))):
            spectrum, vectors = np.linalg.eigh(gram[np.ix_(own, own)])
            if (is_kept := spectrum > 0).any():
                found.append(
                    self.squares_of(Sums.of_words(rows[own]), vectors[:, is_kept] * np.sqrt(spectrum[is_kept]))
                )
        return found

    def squares_of(self, sums: Sums, root: np.ndarray) -> dict[str, Any]:
        """The squares of the combinations of some polynomials that the columns of `root` give."""
        spelled = self._spelled(sums)
        # A triangular factor makes the check three times as quick.
        factor = np.conj(np.linalg.qr((spelled.coefficients.T @ root).conj().T, mode="r")).T
        exponent = max(0, _BITS - math.frexp(np.abs(factor).max(initial=0))[1])
        names, rows = [], []
        for place, (word, row) in enumerate(zip(spelled.words.tolist(), factor * 2.0**exponent, strict=True)):
            for unit, part in ("", row.real), ("i ", row.imag):
                if any(whole := list(map(round, part[: place + 1].tolist()))):
                    names.append(f"{unit}{self._name(word)}".strip() or "1")
                    rows.append(whole)
        return {"words": names, "denominator": str(2**exponent), "factor": rows}

    def _spelled(self, sums: Sums) -> Sums:
        expanded = sums.expanded(self._change)
        return Sums.of_words(words.compact(expanded.words)).combined(expanded.coefficients)

    def _name(self, word: Any) -> str:
        return " ".join(self._names[letter] for letter in word if letter)

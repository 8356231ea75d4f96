"""The field "proof" of a certificate, from the numerical duals of a relaxation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.nc import verifier
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.certificates import identities
from cvxpy_symmetry.nc.certificates.identities import Identities
from cvxpy_symmetry.nc.certificates.multipliers import bounding_the_states, exact_multipliers
from cvxpy_symmetry.nc.certificates.null_vectors import NullVectorProof
from cvxpy_symmetry.nc.certificates.problem import ExactProblem
from cvxpy_symmetry.nc.certificates.spelling import Spelling
from cvxpy_symmetry.nc.matrices import Place
from cvxpy_symmetry.nc.moments.builder import StateMoments, entries
from cvxpy_symmetry.tolerances import EPSILON

_ONE = Sums.of([{(): 1}])
_UNUSED_FIELD = {"annihilates": "right", "commutator": "number"}
_TRIES = 4  # to lift the remainders of states that are not normalised


@dataclass(frozen=True, eq=False)
class NumericalProof:
    """What a solve has found.

    Attributes:
        multipliers: Those of the rows of the user's own part, as it is compiled.
        grams: For each matrix, its rows and its dual.
        moments: Those of each state.
        implied: For each state, the v with v psi = 0 that the relaxation took from zero probabilities.
    """

    multipliers: np.ndarray
    grams: Mapping[Place, tuple[np.ndarray, np.ndarray]]
    moments: Sequence[StateMoments]
    implied: Sequence[Sums]


class ProofWriter:
    """Rounds a numerical proof. An error here can only weaken the bound."""

    def __init__(self, problem: ExactProblem, numerical: NumericalProof) -> None:
        self._problem, self._model, self._numerical = problem, problem.model, numerical
        self._algebra, self._spelling = problem.model.presentation.algebra, Spelling(problem)
        # A Hermitian matrix has each entry twice in its real form.
        repeats = np.diff(sp.csc_array(problem.embedding).indptr)
        self._estimates = np.append(1.0, problem.embedding @ (numerical.multipliers / repeats))

    def write(self) -> tuple[dict[str, Any], Fraction]:
        """The proof, and the bound that the verifier derives from it."""
        states, statement = range(len(self._model.states)), self._problem.document
        found = [(state, each) for state in states for each in self._identities(state)]
        lefts = {state: each for state, each in found if each.kind == "implied"}
        null = NullVectorProof.of(self._problem, self._numerical.implied, lefts)
        null_squares = [
            {"state": state, "positive": None} | self._spelling.squares_of(sums, root)
            for state, sums, root in null.squares
        ]
        proof = {
            "differences": self._spelling.differences,
            "rules": self._spelling.rules,
            "squares": [*self._squares(), *null_squares],
            "identities": [entry for state, each in [*found, *null.identities] for entry in self._written(state, each)],
        }
        estimates, direction = self._estimates + np.append(0, null.multipliers), None
        for attempt in range(_TRIES):
            proof |= exact_multipliers(self._problem, estimates)
            constant, least = verifier.least_values(statement, proof)
            free = (value for value, state in zip(least, self._model.states, strict=True) if not state.normalised)
            if (deficit := -min(free, default=0)) <= 0:
                break
            if direction is None:
                direction = bounding_the_states(self._problem, verifier.ExactAlgebra.of(statement, proof))
            estimates = estimates + 10**attempt * (1.1 * float(deficit) + EPSILON * np.abs(estimates).max()) * direction
        return proof, verifier.bound_from(statement, proof, constant, least)

    def _squares(self) -> Iterator[dict[str, Any]]:
        for (state, number), (rows, gram) in self._numerical.grams.items():
            typed, size = self._model.origin_of_positive(number - 1) if number else (None, 1.0)
            for squares in self._spelling.squares(rows, gram / size):
                yield {"state": state, "positive": typed} | squares

    def _identities(self, state: int) -> list[Identities]:
        """Those that cancel what the squares and the multipliers leave of the objective in one state."""
        model, moments = self._model, self._numerical.moments[state]
        grams = {number: pair for (own, number), pair in self._numerical.grams.items() if own == state}
        weights = {number: model.positives[number - 1] if number else _ONE for number in grams}
        matrices = [(rows, weights[number]) for number, (rows, _) in grams.items()]
        relations = {
            "zero": model.presentation.sums(model.typed("zero")),
            "annihilates": model.presentation.sums(model.typed("annihilates", model.states[state])),
            "implied": self._numerical.implied[state],
        }
        candidates = [
            identities.of_relations(kind, own, moments, matrices)
            for kind, own in relations.items()
            if own.term_counts.any()
        ]
        if not candidates and not moments.is_tracial:
            return []
        parts, factors = [model.observed[state]], [self._coefficients(state)]
        for number, (rows, gram) in grams.items():
            first, second = np.triu_indices(len(rows))
            parts.append(entries(self._algebra, rows, rows, (first, second), weights[number]))
            factors.append(-(2 - (first == second)) * gram[second, first])
        terms = Sums.stacked(parts)
        if moments.is_tracial:
            occurring = Sums.stacked([terms, *(each.products(self._algebra) for each in candidates)]).words
            candidates += identities.of_a_trace(self._algebra, occurring)
        remainder, is_normalised = (
            terms.combined(sp.csr_array([np.concatenate(factors)])),
            model.states[state].normalised,
        )
        return identities.cancelling(self._algebra, remainder, candidates, is_normalised=is_normalised)

    def _coefficients(self, state: int) -> np.ndarray:
        """Those of one state's means, in the objective less the weighted rows."""
        problem = self._problem
        return (problem.objective - self._estimates[1:] @ problem.rows)[problem.columns_of(state)]

    def _written(self, state: int, found: Identities) -> Iterator[dict[str, Any]]:
        if found.kind == "implied" or not len(found.left):
            return
        sides = map(self._spelling.polynomials, (found.left, Sums.of_words(found.right)))
        for number, left, right in zip(found.numbers.tolist(), *sides, strict=True):
            entry = {"state": state, "kind": found.kind, "number": number, "left": left, "right": right}
            yield {key: value for key, value in entry.items() if key != _UNUSED_FIELD.get(found.kind)}

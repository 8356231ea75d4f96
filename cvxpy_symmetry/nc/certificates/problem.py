"""A problem in operators as a certificate states it: the user's own polynomials and numbers, exactly."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, Kind
from cvxpy_symmetry.nc.certificates.norms import known_norms
from cvxpy_symmetry.nc.expressions import columns_of
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.polynomials.letters import Letter, Terms
from cvxpy_symmetry.nc.polynomials.printing import as_text, symbol_text
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.plugin.compiler.exactness import require_exact
from cvxpy_symmetry.tolerances import ROUNDING

_CHECKED_CONES = Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.ROTATED, Kind.PSD
_IN_FLOATING_POINT = "reduced.certified_bound() bounds the relaxation in floating point instead."


class ExactProblem:
    """The field "problem" of a certificate, and what the writing of a proof needs to know of it.

    Attributes:
        cones: Those of the CVXPY part, as it was compiled.
        embedding: From its rows to those of `rows`, in which Hermitian matrices have their real forms.
        objective: The function that is minimised, of the constant, the means of each state, and the variables.
        rows: Likewise, the constraints.
        rows_of: The indices of those in cones of some kinds.
        first_variable: The column of the first variable.
        parts: The cone and the rows of each entry of "constraints".
        operators: The letters of each entry of "operators".
        names: That of each letter.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        require_exact(model.stated)
        _require_exact_phases(model)
        counts = [len(each) for each in model.typed_means]
        means = cp.Variable(max(1, sum(counts)))
        ends = pairwise(accumulate(counts, initial=0))
        compiled = compile_problem(
            model.with_means([means[start:stop] if stop > start else None for start, stop in ends])
        )
        self.cones = compiled.program.cones
        for cone in self.cones:
            if cone.kind not in _CHECKED_CONES:
                raise ValueError(
                    f"A certificate has linear, quadratic and PSD constraints, but no {cone.kind.name} cone. "
                    f"{_IN_FLOATING_POINT}"
                )
        program, self.embedding = compiled.program.in_real_form()
        first = columns_of(compiled, means)[: 1 + sum(counts)]
        order = np.append(first, np.setdiff1d(np.arange(len(program.objective)), first))
        reordering = sp.csr_array(selection(order, len(program.objective)).T)
        self.objective, self.rows = program.objective[order], sp.csr_array(program.rows @ reordering)
        self.parts = [part for cone, span in program.spans() for part in _single_cones(cone, span)]
        self.rows_of = program.rows_of
        self.first_variable, self._is_maximum = len(first), compiled.maximise

        letters = model.presentation.letters
        self.operators = [[letters[number - 1] for number in own] for own in model.presentation.operators]
        self.names = _distinct_names(letters)
        self.document = self._document()

    def columns_of(self, state: int) -> np.ndarray:
        """Those of one state's means."""
        counts = list(map(len, self.model.typed_means))
        return 1 + sum(counts[:state]) + np.arange(counts[state])

    def polynomial(self, terms: Terms) -> dict[str, str]:
        return written({" ".join(map(self.names.__getitem__, word)): weight for word, weight in terms.items()})

    def _document(self) -> dict[str, Any]:
        model, norms = self.model, known_norms(self.model)
        rows = _written_rows(self.rows)
        objective = sp.csr_array(self.objective[None] * (-1 if self._is_maximum else 1))
        return {
            "operators": [self._operator(letters, norms) for letters in self.operators],
            "states": [
                {
                    "normalised": state.normalised,
                    "tracial": state.tracial,
                    "annihilates": list(map(self.polynomial, model.typed("annihilates", state))),
                }
                for state in model.states
            ],
            "means": [[state, self.polynomial(p)] for state, own in enumerate(model.typed_means) for p in own],
            "sense": "maximize" if self._is_maximum else "minimize",
            "objective": _written_rows(objective)[0],
            "constraints": [{"cone": _cone_name(cone), "rows": rows[span]} for cone, span in self.parts],
            "positive": list(map(self.polynomial, model.typed("positive"))),
            "zero": list(map(self.polynomial, model.typed("zero"))),
        }

    def _operator(self, letters: list[Letter], norms: dict[Letter, float]) -> dict[str, Any]:
        first = letters[0]
        (party, site), kind = first.party, first.family.kind
        home = party.replace("#", "##") + f"#{site}" * (site >= 0)  # no name can be taken for a site
        entry = {"kind": kind, "names": [self.names[each] for each in letters], "party": home}
        if kind == "boson":
            raise ValueError(
                f"The bosons {first.family.name} are unbounded, so they have no certificate. {_IN_FLOATING_POINT}"
            )
        if kind != "operator":
            return entry
        if first not in norms:
            name = symbol_text(first.symbol)
            raise ValueError(
                f"The operator {name} has no known norm. A certificate needs one for all operators of a family. Pass "
                f"norm=c in the call that makes {first.family.name!r}, as your promise that some optimum has no larger "
                f"ones, or add the constraint nc.positive(c**2 - {name}.H * {name})."
            )
        return entry | {"norm": str(Fraction(norms[first]))}


def written(terms: dict[str, Any]) -> dict[str, str]:
    """Coefficients by the names of their words, with the imaginary unit as a letter. A float is its binary fraction."""
    real = {word or "1": weight.real for word, weight in terms.items()}
    imaginary = {f"i {word}".strip(): weight.imag for word, weight in terms.items()}
    return {word: str(Fraction(weight)) for word, weight in (real | imaginary).items() if weight}


def _written_rows(matrix: sp.csr_array) -> list[dict[str, str]]:
    rows = sp.lil_array(matrix)
    return [
        {str(column): str(Fraction(value)) for column, value in zip(columns, values, strict=True) if value}
        for columns, values in zip(rows.rows, rows.data, strict=True)
    ]


def _single_cones(cone: Cone, span: slice) -> Iterator[tuple[Cone, slice]]:
    """Linear rows stay together."""
    length = cone.length if cone.size == 1 or cone.is_matrix else cone.size
    return ((cone, slice(start, start + length)) for start in range(span.start, span.stop, length))


def _cone_name(cone: Cone) -> str:
    return {Kind.ZERO: "zero", Kind.NONNEGATIVE: "nonnegative"}.get(cone.kind, cone.kind.name)


def _distinct_names(letters: list[Letter]) -> dict[Letter, str]:
    names, taken = dict[Letter, str](), {"1", "i"}
    for letter in letters:
        name = "_".join(symbol_text(letter.symbol).split())
        while name in taken:
            name += "'"
        taken.add(names.setdefault(letter, name))
    return names


def _require_exact_phases(model: Model) -> None:
    """With a rounded q, no unitaries have a b = q b a, and any bound would hold of them."""
    for terms in model.typed("zero"):
        if len(terms) == 2 and len({word[::-1] for word in terms} | set(terms)) == 2 and min(map(len, terms)) == 2:
            first, second = (Fraction(c.real) ** 2 + Fraction(c.imag) ** 2 for c in terms.values())
            if 0 < abs(first / second - 1) <= ROUNDING:
                raise ValueError(
                    f"The phase in zero({as_text(terms)}) is rounded, so in exact arithmetic that is another relation. "
                    f"{_IN_FLOATING_POINT}"
                )

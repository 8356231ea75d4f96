"""CVXPY variables for the moments of a relaxation, made as the moments are asked for."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.ownership import moment_variable
from cvxpy_symmetry.bell.rows import BellLevel
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.expressions import columns_of
from cvxpy_symmetry.nc.symmetry.statement import Statement, StateTerms
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import constants_of
from cvxpy_symmetry.plugin.compiler import Compiled


class MomentVariables:
    """Moments are real, so a word and its adjoint have one entry of one variable. It goes by the lesser of the two.

    Attributes:
        all: The variables so far. Each holds the moments that were new when it was made.
    """

    def __init__(self, level: BellLevel) -> None:
        self._level, self._words = level, np.zeros((1, 1), dtype=int)  # the identity, and then the word of each entry
        self._means: Callable[[Sums], np.ndarray | None] | None = None
        self.all: list[cp.Variable] = []

    @property
    def count(self) -> int:
        return len(self._words) - 1

    def functions(self, sums: Sums, name: str | None) -> sp.csr_array:
        """(polynomials, 1 + `count`): their means. If the level lacks one, the error calls them `name`.

        Without a name they are entries of the matrix, and are not checked.
        """
        lesser = Sums.of_words(self._lesser(sums.words)).combined(sums.coefficients)
        if len(new := lesser.words[words.find(lesser.words, self._words) < 0]):
            if name is not None:
                self._level.require(sums.words, name)
            self._add(new)
        return lesser.on(self._words)

    def expression(self, functions: sp.csr_array, shape: tuple[int, ...]) -> cp.Expression:
        """The one whose row-major entries are these functions."""
        if not self.all:  # a constant is an expression in the moments too
            self._add(self._lesser(self._level.rows[1:2]))
        functions = sp.csr_array(functions @ sp.eye_array(functions.shape[1], len(self._words)))
        starts = np.cumsum([1, *(variable.size for variable in self.all)])
        used = np.unique(np.searchsorted(starts[1:-1], functions.indices, side="right")).tolist() or [0]
        terms = [functions[:, starts[each] : starts[each + 1]] @ self.all[each] for each in used]
        return cp.reshape(sum(terms[1:], terms[0]) + constants_of(functions), shape, order="C")

    def meanings(self, entries: np.ndarray) -> Sums:
        """(w + w^dagger) / 2 for the words of some entries, which count from 1."""
        terms, halves = self._words[entries], sp.eye_array(len(entries)) / 2
        both = Sums.of_words(words.stacked([terms, self._level.algebra.adjoint_words(terms)[0]]))
        return both.combined(sp.hstack([halves, halves], format="csr"))

    def statement(self, compiled: Compiled) -> Statement:
        """What a problem in these moments says of the operators."""
        columns = np.concatenate([[0], *(columns_of(compiled, variable)[1:] for variable in self.all)])
        used = np.flatnonzero((columns > 0) & compiled.program.has_column[columns])
        return Statement(compiled.program, [StateTerms(0, columns[used], self.meanings(used))])

    def take(self, means: Callable[[Sums], np.ndarray | None]) -> None:
        """Give all variables, and those that are made later, the values of a solution that has its own variables."""
        self._means, start = means, 1
        for variable in self.all:
            variable.save_value(means(Sums.of_words(self._words[start : (start := start + variable.size)])))

    def _add(self, terms: np.ndarray) -> None:
        level = self._level
        variable = moment_variable(len(terms), f"{level.level_name} of {level.events}", len(level.rows), self.all)
        if self._means:
            variable.save_value(self._means(Sums.of_words(terms)))
        self._words, self.all = words.stacked([self._words, terms]), [*self.all, variable]

    def _lesser(self, terms: np.ndarray) -> np.ndarray:
        both, numbers = words.distinct(words.stacked([terms, self._level.algebra.adjoint_words(terms)[0]]))
        return both[numbers.reshape(2, -1).min(axis=0)]

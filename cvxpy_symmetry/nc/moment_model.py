"""The user's objective and constraints, in a variable of moments."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.expressions import MomentVariable, affine, columns_of
from cvxpy_symmetry.nc.levels import require_room
from cvxpy_symmetry.nc.matrices import Hierarchy, Place, PositiveMatrix, state_constraints
from cvxpy_symmetry.nc.model import Model
from cvxpy_symmetry.nc.moments import zero_probabilities
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.states import record_solution
from cvxpy_symmetry.nc.symmetry.statement import Statement, StateTerms
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import selection
from cvxpy_symmetry.plugin.compiler import Compiled, compile_problem


class MomentModel:
    """A model with one variable for the unknowns of all its states.

    Attributes:
        moments: Those of each state.
        own: The user's objective and CVXPY constraints, in the variable.
    """

    def __init__(self, model: Model, moments: Sequence[Moments]) -> None:
        self.model, self.moments = model, moments
        # The place of each state's unknowns in (1, variable). So <1> has place 0 in a normalised state.
        self._columns, count = [], 1
        for state, each in zip(model.states, moments, strict=True):
            own = count + np.arange(each.count - state.normalised)
            self._columns.append(np.append(0, own) if state.normalised else own)
            count += len(own)
        self.variable = MomentVariable(count - 1, name="moments")
        self.own = self._in_moments()

    @classmethod
    def whole(cls, model: Model, row_count: int | None = None) -> "MomentModel":
        """With all the moments of the level, or of its first rows. A solve then gives the means their values."""
        algebra, rows = model.presentation.algebra, model.presentation.rows[:row_count]
        require_room(len(rows), len(model.states) * (1 if model.is_real else 4))
        kinds = {state.tracial for state in model.states}
        shared = {kind: Moments(algebra, rows, is_real=model.is_real, is_tracial=kind) for kind in kinds}
        moments = [shared[state.tracial] for state in model.states]
        for state, each in enumerate(moments):
            model.require_level(state, each)
        result = cls(model, moments)
        result.variable.on_solution = result._record_solution
        return result

    @classmethod
    def observed(cls, model: Model) -> "MomentModel":
        """With the moments that the user mentions, and those of the short rows in which zero probabilities show."""
        algebra, rows = model.presentation.algebra, model.presentation.rows
        constraints = fixed_linear_constraints(model.stated)
        constrained = {variable.id for constraint in constraints for variable in constraint.variables()}
        moments = []
        for state, observed in zip(model.states, model.observed, strict=True):
            means = [mean for mean in model.means if mean.state is state]
            is_constrained = np.repeat([mean.id in constrained for mean in means], [mean.size for mean in means])
            terms = observed[np.flatnonzero(is_constrained)].words
            plain = words.part_of(terms, algebra.degree > 0)
            is_short = 2 * algebra.degrees(rows) <= 1 + algebra.degrees(terms).max(initial=0)
            is_mentioned = words.find(words.part_of(rows, algebra.degree > 0), plain) >= 0
            own = rows[is_short | is_mentioned]
            moments.append(Moments(algebra, own, is_real=model.is_real, is_tracial=state.tracial, further=observed))
        return cls(model, moments)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return self.model.hierarchy(self._null_vectors())

    def statement(self, compiled: Compiled | None = None) -> Statement:
        """What a symmetry has to keep, at the present values of the parameters. `compiled` is `own`, if at hand."""
        model, compiled = self.model, compiled or compile_problem(self.own)
        columns = columns_of(compiled, self.variable)
        states = [
            StateTerms.of(compiled.program, moments, columns[own], 2 * state.normalised + state.tracial, annihilators)
            for state, moments, own, annihilators in zip(
                model.states, self.moments, self._columns, model.annihilators, strict=True
            )
        ]
        return Statement(compiled.program, states, model.zeros, Sums.stacked(model.positives), model.is_real)

    def constraints(self) -> tuple[dict[Place, PositiveMatrix], sp.csr_array]:
        """The positive matrices and the equalities of all states, as functions of the constant and the variable."""
        matrices, equalities = {}, []
        for state, moments in enumerate(self.moments):
            own, rows = state_constraints(self.hierarchy, state, moments)
            equalities.append(self._in_variable(state, rows))
            for number, matrix in enumerate(own):
                # A symmetry acts only on matrices that are all real or all Hermitian.
                entries = matrix.entries if self.model.is_real else matrix.entries.astype(complex)
                matrices[state, number] = PositiveMatrix(matrix.quotient, self._in_variable(state, entries))
        return matrices, sp.vstack(equalities, format="csr")

    def values_from(self, unknowns: Sequence[np.ndarray]) -> np.ndarray:
        """Those of the variable, from those of each state's unknowns. Further axes are kept."""
        point = np.ones((1 + self.variable.size, *unknowns[0].shape[1:]))
        for columns, values in zip(self._columns, unknowns, strict=True):
            point[columns] = values
        return point[1:]

    def assign(self, unknowns: Sequence[np.ndarray] | None) -> None:
        """Give the variable these values of each state's unknowns, or none. The means keep theirs."""
        cp.Variable.save_value(self.variable, None if unknowns is None else self.values_from(unknowns))

    def unknowns(self, state: int) -> np.ndarray:
        """The values of one state's, if the variable has a value."""
        return np.append(1, self.variable.value)[self._columns[state]]

    def has_large_moments(self) -> bool:
        if self.variable.value is None:
            return False
        point = np.append(1, self.variable.value)
        return self.model.are_large(point, point[[own[0] for own in self._columns]])

    def _in_moments(self) -> cp.Problem:
        """The user's problem, with an affine expression in the variable in place of each mean."""
        observed = self.model.observed
        functions = [self._in_variable(state, self.moments[state].of(own).real) for state, own in enumerate(observed)]
        return self.model.with_means([affine(each, self.variable, each.shape[:1]) for each in functions])

    def _in_variable(self, state: int, functions: sp.csr_array) -> sp.csr_array:
        """Functions of a state's unknowns, as functions of the constant and the variable."""
        entries = functions.data, self._columns[state][functions.indices], functions.indptr
        return sp.csr_array(entries, (functions.shape[0], 1 + self.variable.size))

    def _null_vectors(self) -> list[Sums]:
        """For each state, what annihilates it because the linear constraints without parameters say so."""
        linear = fixed_linear_constraints(self.own)
        compiled = compile_problem(cp.Problem(cp.Minimize(0), linear)) if linear else None
        if not compiled or not compiled.first_column(self.variable):
            return [Sums.none()] * len(self.moments)
        program, vectors, squares = compiled.program, [], []
        all_columns = columns_of(compiled, self.variable)
        for state, moments in enumerate(self.moments):
            columns = all_columns[self._columns[state]]
            candidates = zero_probabilities.candidates(moments, program.has_column[columns], self.model.observed[state])
            vectors.append(candidates)
            algebra, each = moments.algebra, np.arange(len(candidates))
            means = moments.of(algebra.multiply(algebra.adjoints(candidates), candidates, each, each))  # <v^dagger v>
            squares.append(means.real @ selection(columns, len(program.objective)))
        rows = [program.rows[program.rows_of(kind)] for kind in (Kind.ZERO, Kind.NONNEGATIVE)]
        vanishes = zero_probabilities.vanishing(sp.vstack(squares, format="csr"), *rows)
        ends = pairwise(accumulate(map(len, vectors), initial=0))
        return [own[vanishes[start:stop]] for own, (start, stop) in zip(vectors, ends, strict=True)]

    def _record_solution(self) -> None:
        for number, state in enumerate(self.model.states):
            record_solution(state, partial(self._means, number))

    def _means(self, state: int, polynomials: Sequence[Terms]) -> np.ndarray | None:
        """The means of some polynomials in one state at the last solution, or None if there is none."""
        if self.variable.value is None:
            return None
        return self.model.means_at(self.moments[state], self.unknowns(state), polynomials)


def fixed_linear_constraints(problem: cp.Problem) -> list[cp.Constraint]:
    """The linear constraints without parameters. Piecewise linear atoms, such as max, count as linear."""
    return [each for each in problem.constraints if all(arg.is_pwl() for arg in each.args) and not each.parameters()]

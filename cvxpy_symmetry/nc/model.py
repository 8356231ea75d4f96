"""A problem in operators, in terms of its moments."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate, pairwise

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.expressions import MomentVariable, Substitution, affine, columns_of
from cvxpy_symmetry.nc.formulation import fixed_linear_constraints
from cvxpy_symmetry.nc.level_checks import require_moments
from cvxpy_symmetry.nc.levels import StatedLevel, require_room
from cvxpy_symmetry.nc.matrices import Place, PositiveMatrix, state_constraints
from cvxpy_symmetry.nc.moments import zero_probabilities
from cvxpy_symmetry.nc.moments.builder import Moments
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.printing import as_text
from cvxpy_symmetry.nc.presentation import Presentation
from cvxpy_symmetry.nc.states import Mean, OperatorConstraint, State, record_solution
from cvxpy_symmetry.nc.symmetry.statement import Statement, StateTerms
from cvxpy_symmetry.numerics.sparse import row_norms, selection
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.tolerances import INVARIANCE, LARGE_MOMENT, LARGE_TIED_MOMENT


class Model:
    """The matrices and equalities of all states, in one variable of moments.

    Attributes:
        states: In the order in which they occur.
        zeros: The relations that no rule has taken over.
        positives: The distinct positive operators, each of norm 1 in its coefficients.
        is_real: Whether the conjugate of a solution is one too, whatever the CVXPY part says.
        matrices: The moment matrices and the localising matrices, as functions of the constant and the variable.
        equalities: Those that the constraints on operators give, as such functions.
        own: The user's objective and CVXPY constraints, in the moments.
    """

    def __init__(
        self, stated: cp.Problem, relations: Sequence[OperatorConstraint], level: StatedLevel, further: Iterable[Terms]
    ) -> None:
        means = [variable for variable in stated.variables() if isinstance(variable, Mean)]
        self.states = list(
            dict.fromkeys([each.state for each in means] + [each.state for each in relations if each.state])
        )
        if not self.states:
            raise ValueError("The problem has no mean of an operator. Make psi = nc.State(), and use psi(p) in it.")
        self.level, self._relations = level, relations
        typed = [[p for mean in means if mean.state is state for p in mean.polynomials] for state in self.states]
        occurring = [*(p for own in typed for p in own), *(each.terms for each in relations), *further]
        self.presentation = Presentation(occurring, self._typed("zero"), level)

        sums = self.presentation.sums
        self._observed = observed = [self._hermitian_parts(sums(own)) for own in typed]
        self.zeros, self.positives = _of_norm_one(sums(self._typed("zero"))), self._positives()
        self._annihilators = [_of_norm_one(sums(self._typed("annihilates", state))) for state in self.states]
        self.is_real = self._has_real_data([*observed, *self.positives], [self.zeros, *self._annihilators])
        self._make_moments()
        for state, typed_means in enumerate(typed):
            self._require_level(state, typed_means)

        self.own = self._in_moments(stated, means)
        self.matrices, self.equalities = self._constraints()
        self.variable.on_solution = self._record_solution

    def statement(self) -> Statement:
        """What a symmetry has to keep, at the present values of the parameters."""
        compiled = compile_problem(self.own)
        columns = columns_of(compiled, self.variable)
        states = [
            StateTerms.of(compiled.program, moments, columns[own], 2 * state.normalised + state.tracial, annihilators)
            for state, moments, own, annihilators in zip(
                self.states, self.moments, self._columns, self._annihilators, strict=True
            )
        ]
        return Statement(compiled.program, states, self.zeros, Sums.stacked(self.positives), self.is_real)

    def _typed(self, kind: str, state: State | None = None) -> list[Terms]:
        """The polynomials of the operator constraints of one kind, as the user wrote them."""
        return [each.terms for each in self._relations if each.kind == kind and each.state is state]

    def _hermitian_parts(self, sums: Sums) -> Sums:
        """(p + p^dagger) / 2 for each p. Its mean is the real part of that of p."""
        halves = sums.scaled(np.full(len(sums), 1 / 2))
        return halves - self.presentation.algebra.adjoints(halves.scaled(-np.ones(len(sums))))

    def _positives(self) -> list[Sums]:
        """The distinct operators of `positive`, each of norm 1. One that is not Hermitian is refused."""
        typed = self._typed("positive")
        sums = self.presentation.sums(typed)
        hermitian = self._hermitian_parts(sums)
        for number in np.flatnonzero((sums - hermitian).sizes > INVARIANCE * sums.sizes):
            raise ValueError(
                f"nc.positive needs a Hermitian polynomial, and {as_text(typed[number])} is not its own adjoint. If "
                "its Hermitian part is meant, pass (p + p.H) / 2. For Hermitian operators, pass hermitian=True."
            )
        unit = _of_norm_one(hermitian)
        return [unit[np.array([number])] for number in np.unique(unit.first_equal(unit))]

    def _has_real_data(self, hermitian: Sequence[Sums], relations: Sequence[Sums]) -> bool:
        """Whether all coefficients are real, once each relation is divided by the phase of its first term."""
        turned = [each.scaled(each.coefficients.data[each.coefficients.indptr[:-1]].conj()) for each in relations]
        return self.presentation.algebra.is_real and all(each.is_real for each in (*hermitian, *turned))

    def _make_moments(self) -> None:
        """Build each state's moments, and one variable for the unknowns of all.

        `_columns` gives the place of each state's unknowns in (1, variable). So <1> has place 0 in a normalised state.
        """
        algebra, rows = self.presentation.algebra, self.presentation.rows
        require_room(len(rows), len(self.states) * (1 if self.is_real else 4))
        kinds = {state.tracial for state in self.states}
        shared = {kind: Moments(algebra, rows, is_real=self.is_real, is_tracial=kind) for kind in kinds}
        self.moments = [shared[state.tracial] for state in self.states]
        self._columns, count = [], 1
        for state, moments in zip(self.states, self.moments, strict=True):
            own = count + np.arange(moments.count - state.normalised)
            self._columns.append(np.append(0, own) if state.normalised else own)
            count += len(own)
        self.variable = MomentVariable(count - 1, name="moments")

    def _require_level(self, state: int, typed_means: Sequence[Terms]) -> None:
        """Refuse a level that lacks a mean of this state, or of a constraint, which would then have no effect."""
        moments, presentation = self.moments[state], self.presentation
        require_moments(moments, self._observed[state], "psi", typed_means, presentation, self.level)
        for kind, owner in ("zero", None), ("positive", None), ("annihilates", self.states[state]):
            if typed := self._typed(kind, owner):
                require_moments(moments, presentation.sums(typed), kind, typed, presentation, self.level)

    def _in_moments(self, stated: cp.Problem, means: Sequence[Mean]) -> cp.Problem:
        """The user's problem, with an affine expression in the variable in place of each mean."""
        replacements: dict[int, cp.Expression] = {}
        for number, (state, observed) in enumerate(zip(self.states, self._observed, strict=True)):
            functions = self._in_variable(number, self.moments[number].of(observed).real)
            values = affine(functions, self.variable, (len(observed),))
            replacements |= _parts_of(values, [mean for mean in means if mean.state is state])
        substitution = Substitution(replacements)
        return cp.Problem(substitution(stated.objective), list(map(substitution, stated.constraints)))

    def _in_variable(self, state: int, functions: sp.csr_array) -> sp.csr_array:
        """Functions of a state's unknowns, as functions of the constant and the variable."""
        entries = functions.data, self._columns[state][functions.indices], functions.indptr
        return sp.csr_array(entries, (functions.shape[0], 1 + self.variable.size))

    def _constraints(self) -> tuple[dict[Place, PositiveMatrix], sp.csr_array]:
        """The positive matrices and the equalities of all states, as functions of the constant and the variable."""
        zeros = Sums.stacked([self.zeros, self.presentation.algebra.adjoints(self.zeros), self.presentation.overlaps])
        matrices, equalities = {}, []
        for state, (moments, null) in enumerate(zip(self.moments, self._null_vectors(), strict=True)):
            annihilators = Sums.stacked([self._annihilators[state], null])
            own, rows = state_constraints(self.presentation, moments, zeros, annihilators, self.positives)
            equalities.append(self._in_variable(state, rows))
            for number, matrix in enumerate(own):
                # A symmetry acts only on matrices that are all real or all Hermitian.
                entries = matrix.entries if self.is_real else matrix.entries.astype(complex)
                matrices[state, number] = PositiveMatrix(matrix.quotient, self._in_variable(state, entries))
        return matrices, sp.vstack(equalities, format="csr")

    def _null_vectors(self) -> list[Sums]:
        """For each state, what annihilates it because the linear constraints without parameters say so."""
        linear = fixed_linear_constraints(self.own)
        compiled = compile_problem(cp.Problem(cp.Minimize(0), linear)) if linear else None
        if not compiled or not compiled.first_column(self.variable):
            return [Sums.of([])] * len(self.states)
        program, vectors, squares = compiled.program, [], []
        all_columns = columns_of(compiled, self.variable)
        for state, moments in enumerate(self.moments):
            columns = all_columns[self._columns[state]]
            candidates = zero_probabilities.candidates(moments, program.has_column[columns], self._observed[state])
            vectors.append(candidates)
            algebra, each = moments.algebra, np.arange(len(candidates))
            means = moments.of(algebra.multiply(algebra.adjoints(candidates), candidates, each, each))  # <v^dagger v>
            squares.append(means.real @ selection(columns, len(program.objective)))
        rows = [program.rows[program.rows_of(kind)] for kind in (Kind.ZERO, Kind.NONNEGATIVE)]
        vanishes = zero_probabilities.vanishing(sp.vstack(squares, format="csr"), *rows)
        ends = pairwise(accumulate(map(len, vectors), initial=0))
        return [own[vanishes[start:stop]] for own, (start, stop) in zip(vectors, ends, strict=True)]

    def has_large_moments(self) -> bool:
        """Whether the last solution has moments that may spoil its value. They count in units of <1>, if above 1.

        The highest moments of free operators drift at no cost. Relations, and those of bosons, tie them to the others.
        """
        if self.variable.value is None:
            return False
        point = np.abs(np.append(1, self.variable.value))
        unit = max(1, *(point[own[0]] for own in self._columns))
        are_tied = len(self.zeros) or self.presentation.algebra.rewriter.replacements.words.shape[1] > 1
        return bool(point.max() > unit * (LARGE_TIED_MOMENT if are_tied else LARGE_MOMENT))

    def _record_solution(self) -> None:
        for number, state in enumerate(self.states):
            record_solution(state, partial(self._means, number))

    def _means(self, state: int, polynomials: Sequence[Terms]) -> np.ndarray | None:
        """The means of some polynomials in one state at the last solution, or None if there is none."""
        if self.variable.value is None:
            return None
        sums = self._hermitian_parts(self.presentation.sums(polynomials))
        require_moments(self.moments[state], sums, "psi", polynomials, self.presentation, self.level)
        return self.moments[state].of(sums).real @ np.append(1, self.variable.value)[self._columns[state]]


def _of_norm_one(sums: Sums) -> Sums:
    """The nonzero polynomials, scaled to norm 1 so that the units of a constraint do not matter."""
    nonzero = sums.nonzero()
    return nonzero.scaled(1 / row_norms(nonzero.coefficients))


def _parts_of(values: cp.Expression, means: Sequence[Mean]) -> dict[int, cp.Expression]:
    """Each mean's entries of a vector that has them one after the other."""
    starts = accumulate((mean.size for mean in means), initial=0)
    return {
        mean.id: cp.reshape(values[start : start + mean.size], mean.shape, order="C") if mean.shape else values[start]
        for mean, start in zip(means, starts, strict=False)
    }

"""A problem in operators, in the letters of its presentation."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.expressions import Substitution
from cvxpy_symmetry.nc.level_checks import require_moments
from cvxpy_symmetry.nc.levels import StatedLevel
from cvxpy_symmetry.nc.matrices import Hierarchy, StateRules
from cvxpy_symmetry.nc.moments.builder import Moments, StateMoments
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.printing import as_text
from cvxpy_symmetry.nc.presentation import Presentation
from cvxpy_symmetry.nc.states import Mean, OperatorConstraint, State
from cvxpy_symmetry.numerics.sparse import reciprocal, row_norms, touching
from cvxpy_symmetry.tolerances import INVARIANCE, LARGE_MOMENT, LARGE_TIED_MOMENT


class Model:
    """What the user stated, with each polynomial in normal form. It has no moments yet.

    Attributes:
        stated: The objective and the CVXPY constraints, in placeholders for the `means`.
        states: In the order in which they occur.
        typed_means: For each state, the polynomials of its means, as the user wrote them.
        observed: For each state, the Hermitian polynomials that it is applied to.
        annihilators: For each state, the p with p psi = 0.
        zeros: The relations that no rule has taken over.
        positives: The distinct positive operators, each of norm 1 in its coefficients.
        is_real: Whether the conjugate of a solution is one too, whatever the CVXPY part says.
    """

    def __init__(
        self,
        stated: cp.Problem,
        relations: Sequence[OperatorConstraint],
        level: StatedLevel,
        further: Iterable[Terms],
        *,
        may_rewrite: bool = True,
    ) -> None:
        """`further` has more polynomials whose operators are letters. Unless it `may_rewrite`, no `zero` is a rule."""
        self.stated, self.level, self._relations = stated, level, relations
        self.means = means = [variable for variable in stated.variables() if isinstance(variable, Mean)]
        self.states = list(
            dict.fromkeys([each.state for each in means] + [each.state for each in relations if each.state])
        )
        if not self.states:
            raise ValueError("The problem has no mean of an operator. Make psi = nc.State(), and use psi(p) in it.")
        typed = [[p for mean in means if mean.state is state for p in mean.polynomials] for state in self.states]
        occurring = [*(p for own in typed for p in own), *(each.terms for each in relations), *further]
        self.presentation = Presentation(occurring, self.typed("zero") if may_rewrite else [], level)
        self.typed_means = typed

        sums = self.presentation.sums
        self.observed = [self._hermitian_parts(sums(own)) for own in typed]
        self.zeros, self.positives = _of_norm_one(sums(self.typed("zero"))), self._positives()
        self.annihilators = [_of_norm_one(sums(self.typed("annihilates", state))) for state in self.states]
        self.is_real = self._has_real_data([*self.observed, *self.positives], [self.zeros, *self.annihilators])

    @property
    def has_relations(self) -> bool:
        """Whether there are constraints on operators."""
        return bool(self._relations)

    def hierarchy(self, implied: Sequence[Sums]) -> Hierarchy:
        """The level, with the annihilators of each state that the constraints on means imply."""
        presentation, parts = self.presentation, zip(self.states, self.annihilators, implied, strict=True)
        states = [StateRules(state.normalised, state.tracial, *annihilators) for state, *annihilators in parts]
        zeros = Sums.stacked([self.zeros, presentation.algebra.adjoints(self.zeros), presentation.overlaps])
        candidates = list(map(presentation.rows_for, self.positives))
        return Hierarchy(
            presentation.algebra, presentation.rows, self.is_real, states, zeros, self.positives, candidates
        )

    def with_means(self, values: Sequence[cp.Expression | None]) -> cp.Problem:
        """The user's problem, with the entries of one vector for each state in place of its means."""
        replacements: dict[int, cp.Expression] = {}
        for state, vector in zip(self.states, values, strict=True):
            if vector is not None:
                replacements |= _parts_of(vector, [mean for mean in self.means if mean.state is state])
        substitution = Substitution(replacements)
        return cp.Problem(substitution(self.stated.objective), list(map(substitution, self.stated.constraints)))

    def origin_of_positive(self, number: int) -> tuple[int, float]:
        """Which constraint one of `positives` came from, and the norm by which that was divided."""
        typed = self._hermitian_parts(self.presentation.sums(self.typed("positive")))
        norms = row_norms(typed.coefficients)
        origin = int(self.positives[number].first_equal(typed.scaled(reciprocal(norms)))[0])
        return origin, float(norms[origin])

    def require_level(self, state: int, moments: StateMoments) -> None:
        """Refuse a level that lacks a mean of this state, or of a constraint, which would then have no effect."""
        presentation = self.presentation
        require_moments(moments, self.observed[state], "psi", self.typed_means[state], presentation, self.level)
        for kind, owner in ("zero", None), ("positive", None), ("annihilates", self.states[state]):
            if typed := self.typed(kind, owner):
                require_moments(moments, presentation.sums(typed), kind, typed, presentation, self.level)

    def require_short_means(self) -> None:
        """The part of `require_level` that needs no matrix: no moment is more than twice as long as a row."""
        presentation, algebra = self.presentation, self.presentation.algebra
        most = 2 * algebra.degrees(presentation.rows).max()
        for state, observed, typed in zip(self.states, self.observed, self.typed_means, strict=True):
            long = np.flatnonzero(touching(observed.coefficients, algebra.degrees(observed.words) > most))
            if len(long) and not state.tracial:  # a trace may shorten them
                none = Moments(algebra, presentation.rows[:1], is_real=self.is_real)
                require_moments(none, observed[long], "psi", [typed[each] for each in long], presentation, self.level)

    def means_at(self, moments: StateMoments, point: np.ndarray, polynomials: Sequence[Terms]) -> np.ndarray:
        """The real parts of the means of the user's polynomials, where the unknowns have these values."""
        sums = self._hermitian_parts(self.presentation.sums(polynomials))
        require_moments(moments, sums, "psi", polynomials, self.presentation, self.level)
        return moments.of(sums).real @ point

    def are_large(self, moments: np.ndarray, norms: np.ndarray) -> bool:
        """Whether some moments may spoil a solution's value. They count in units of the states' <1>, if above 1.

        The highest moments of free operators drift at no cost. Relations, and those of bosons, tie them to the others.
        """
        are_tied = len(self.zeros) or self.presentation.algebra.rewriter.replacements.words.shape[1] > 1
        limit = LARGE_TIED_MOMENT if are_tied else LARGE_MOMENT
        return bool(np.abs(moments).max() > limit * np.abs(norms).max(initial=1))

    def typed(self, kind: str, state: State | None = None) -> list[Terms]:
        """The polynomials of the operator constraints of one kind, as the user wrote them."""
        return [each.terms for each in self._relations if each.kind == kind and each.state is state]

    def _hermitian_parts(self, sums: Sums) -> Sums:
        """(p + p^dagger) / 2 for each p. Its mean is the real part of that of p."""
        halves = sums.scaled(np.full(len(sums), 1 / 2))
        return halves - self.presentation.algebra.adjoints(halves.scaled(-np.ones(len(sums))))

    def _positives(self) -> list[Sums]:
        """The distinct operators of `positive`, each of norm 1. One that is not Hermitian is refused."""
        typed = self.typed("positive")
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

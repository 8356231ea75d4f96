"""One unknown for each orbit of moments, in all states together."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.nc.algebra.sums import Sums, complex_product
from cvxpy_symmetry.nc.matrices import Hierarchy
from cvxpy_symmetry.nc.moments.traces import Rotations, under_trace
from cvxpy_symmetry.nc.moments.unknowns import EntrySpan, WordMeans
from cvxpy_symmetry.nc.orbits.leaders import Candidates, Leaders
from cvxpy_symmetry.nc.orbits.letters import SignedLetters, linear_if_real, with_state_letters
from cvxpy_symmetry.nc.orbits.matrices import MatrixOrbit
from cvxpy_symmetry.nc.orbits.obstacles import NeedsWholeMatrixError
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.sparse import entry_rows, selection, touching

_BYTES_PER_ENTRY = 1500  # that is built, at the peak of reducing the matrix


class OrbitMoments:
    """The means that a group keeps, as functions of the constant and of one variable for each orbit.

    Attributes:
        orbits: Those of the moment matrices.
        entries: For each of these, the entries at its `pairs`.
        count: The number of variables.
        states: The moments as each state sees them.
    """

    def __init__(self, hierarchy: Hierarchy, group: LetterGroup) -> None:
        if not group.generators and not len(group.phases.orders):
            raise NeedsWholeMatrixError("there is no symmetry")
        self.hierarchy, self.group, count = hierarchy, linear_if_real(hierarchy, group), len(hierarchy.states)
        self._algebra, self._is_tracial = with_state_letters(hierarchy.algebra, count), hierarchy.states[0].is_tracial
        self._leaders = Leaders(self._algebra.commutation, SignedLetters.of(hierarchy, self.group))
        rows = {(state, 0): hierarchy.rows for state in range(count)}
        self.orbits = list(MatrixOrbit.all_of(hierarchy, self.group, rows))
        size = sum(len(orbit.orbitals.bases) for orbit in self.orbits) * len(hierarchy.rows) // 2
        require_memory(_BYTES_PER_ENTRY * size, f"Building {size:,} entries of a moment matrix", "Use a lower level.")

        built = [orbit.polynomials(*orbit.pairs) for orbit in self.orbits]
        labelled = [self._labelled(orbit.state, sums) for orbit, sums in zip(self.orbits, built, strict=True)]
        leaders = [self._leaders_of(each.words) for each in labelled]
        self._upper_leaders = words.distinct(words.stacked([terms for terms, _ in leaders]))[0]
        canonical = [_in_leaders(sums, *own) for sums, own in zip(labelled, leaders, strict=True)]
        occurring = words.stacked([each.words for each in canonical])
        self._unknowns = WordMeans(self._algebra, occurring, self._canonical, is_real=hierarchy.is_real)

        is_constant = self._constant_unknowns()
        self.count = int(np.count_nonzero(~is_constant))
        self._columns = selection(np.cumsum(~is_constant) * ~is_constant, 1 + self.count)
        self.entries = [self._functions(each) for each in canonical]
        longest = max(sums.words.shape[1] for sums in built)
        self.states = [MomentsOfState(self, state, longest) for state in range(count)]

    def of(self, state: int, sums: Sums) -> sp.csr_array:
        """(polynomials, 1 + variables): their complex means in a state, if they have one."""
        return self._functions(self._canonical(self._labelled(state, sums)))

    def lacking(self, state: int, sums: Sums) -> tuple[Sums, np.ndarray]:
        """The polynomials in words that stand for their moments, and which of these words the level lacks."""
        labelled = self._labelled(state, sums)
        leaders, factors = self._leaders_of(labelled.words)
        is_lacking = words.find(leaders, self._unknowns.words) < 0
        if (vanishes := factors == 0).any():
            is_lacking[vanishes] = words.find(leaders[vanishes], self._all_leaders) < 0
        return Sums(labelled.coefficients, self._without_state(labelled.words)), is_lacking

    @cached_property
    def span(self) -> EntrySpan:
        return EntrySpan(sp.vstack(self.entries, format="csr"))

    @cached_property
    def _all_leaders(self) -> np.ndarray:
        """Those of all words in the matrices, also where the mean vanishes."""
        adjoints = self._algebra.adjoint_words(self._upper_leaders)[0]
        return words.stacked([self._upper_leaders, self._leaders_of(adjoints)[0]])

    def _constant_unknowns(self) -> np.ndarray:
        """Unknown 0 belongs to no state. The <1> of a normalised one is the constant too."""
        one, is_constant = Sums.of([{(): 1}]), np.arange(self._unknowns.count) == 0
        for state, rules in enumerate(self.hierarchy.states):
            if rules.is_normalised:
                is_constant[self._unknowns.of(self._canonical(self._labelled(state, one))).indices] = True
        return is_constant

    def _functions(self, canonical: Sums) -> sp.csr_array:
        return complex_product(self._unknowns.of(canonical), self._columns)

    def _labelled(self, state: int, sums: Sums) -> Sums:
        """With the state's letter at the end of each word, once a trace has shortened it."""
        sums = under_trace(self.hierarchy.algebra, sums) if self._is_tracial else sums
        terms = words.padded(sums.words, sums.words.shape[1] + 1)
        terms[np.arange(len(terms)), np.count_nonzero(terms, axis=1)] = len(self.hierarchy.algebra.adjoint) + state
        return Sums(sums.coefficients, terms)

    def _without_state(self, terms: np.ndarray) -> np.ndarray:
        return terms * (terms < len(self.hierarchy.algebra.adjoint))

    def _canonical(self, labelled: Sums) -> Sums:
        return _in_leaders(labelled, *self._leaders_of(labelled.words))

    def _leaders_of(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leader of each labelled word, and the ratio of their means. A word with a charge has the mean 0."""
        leaders, factors = self._leaders.of(self._rotations(terms) if self._is_tracial else Candidates.of_words(terms))
        return leaders, factors * ~self.group.phases.of_words(self._without_state(terms)).any(axis=1)

    def _rotations(self, terms: np.ndarray) -> Candidates:
        """Under a trace, each word stands for its whole cyclic class."""
        members = Rotations(self._algebra, terms).classes
        return Candidates(
            entry_rows(members.coefficients), members.words[members.coefficients.indices], members.coefficients.data
        )


class MomentsOfState:
    """`StateMoments` on the orbits."""

    def __init__(self, moments: OrbitMoments, state: int, longest: int) -> None:
        hierarchy, self._moments, self._state = moments.hierarchy, moments, state
        self.algebra, self.rows, self.longest = hierarchy.algebra, hierarchy.rows, longest
        self.is_tracial = hierarchy.states[state].is_tracial

    def has(self, sums: Sums) -> np.ndarray:
        sums, is_lacking = self._moments.lacking(self._state, sums)
        return touching(sums.coefficients, is_lacking) == 0

    def missing(self, sums: Sums) -> np.ndarray:
        sums, is_lacking = self._moments.lacking(self._state, sums)
        return sums.words[is_lacking]

    def determines(self, sums: Sums) -> np.ndarray:
        return self._moments.span.contains(self.of(sums), sums.sizes)

    def of(self, sums: Sums) -> sp.csr_array:
        return self._moments.of(self._state, sums)


def _in_leaders(sums: Sums, leaders: np.ndarray, factors: np.ndarray) -> Sums:
    """The polynomials with each word replaced by its factor times its leader."""
    return Sums.of_words(leaders, factors).combined(sums.coefficients)

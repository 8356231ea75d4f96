"""Which solver gets a program, and in which form, by their expected times."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxpy_symmetry import extras
from cvxpy_symmetry.conic import forms
from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.errors import UnsupportedError
from cvxpy_symmetry.solvers.adapter import Adapter, Choice
from cvxpy_symmetry.solvers.costs import QICS, Costs
from cvxpy_symmetry.solvers.through_cvxpy import Copt, Cvxopt, Mosek, Sdpa, ThroughCvxpy
from cvxpy_symmetry.solvers.with_clarabel import Clarabel
from cvxpy_symmetry.solvers.with_qics import Qics
from cvxpy_symmetry.solvers.with_scs import Scs

_ADAPTERS = {each.name: each for each in (Clarabel(), Scs(), Qics(), Sdpa(), Mosek(), Cvxopt(), Copt())}
_SECONDS_FOR_ACCURACY = 10.0  # what the digits that a first-order solver lacks are worth
_RISK_OF_FIRST_ORDER = 3.0  # it may not converge, so it goes first only if it is expected to be this much quicker
_LARGEST_SECOND_OPINION = 8  # the side of a relative entropy whose quadrature is still worth a try after its exact cone


def adapter_of(solver: str) -> Adapter:
    return _ADAPTERS.get(solver) or ThroughCvxpy(solver)


class Chooser:
    """The choices for one program. So many `solves` of its problem share the time that a solver takes to load."""

    def __init__(self, program: ConicProgram, solves: int = 1) -> None:
        self._solves = solves
        self._exact = Costs(forms.bridged(program, set(Kind)).program)
        self._has_entropy = Kind.RELATIVE_ENTROPY in self._exact.kinds

    def named(self, solver: str) -> Choice:
        """The form that suits a solver."""
        return replace(self._choices(adapter_of(solver))[0], reason="as requested")

    def expected_seconds(self) -> float:
        """Of the first candidate, without the time that it takes to load."""
        choice = next(self.candidates({}))
        return max(0.0, choice.seconds - _loading_seconds(choice))

    def candidates(self, options: dict[str, Any], *, is_limited: bool = False) -> Iterator[Choice]:
        """The installed solvers that take the program, these options and perhaps a time limit, quickest first."""
        suitable = [adapter for adapter in _ADAPTERS.values() if adapter.is_candidate(self._exact)]
        suitable = [adapter for adapter in suitable if adapter.is_watched or not is_limited]
        adapters = [adapter for adapter in suitable if all(map(adapter.has_option, options))]
        if not adapters:
            raise UnsupportedError(
                f"None of {', '.join(each.name for each in suitable)} has all of the options {', '.join(options)}. "
                "Check their spelling, or name the solver that they are meant for."
            )
        why = f"it has the options {', '.join(options)}; " if options else ""
        for adapter in [each for each in adapters if self._has_entropy and Kind.RELATIVE_ENTROPY in each.kinds]:
            adapters.remove(adapter)
            yield replace(self._choices(adapter)[0], reason=f"{why}it has the exact cone of the relative entropy")
            if max(cone.size for cone, _ in self._exact.blocks if cone.matrix_count > 1) > _LARGEST_SECOND_OPINION:
                return
        ranking = sorted((each for adapter in adapters for each in self._choices(adapter)), key=self._rank)
        for choice in [each for each in ranking if np.isfinite(each.seconds)] or ranking[:1]:
            yield replace(choice, reason=why + self._sizes(choice))

    @cached_property
    def _standard(self) -> Costs:
        """Of the program in the cones that most solvers have."""
        bridged = forms.bridged(self._exact.program)
        return Costs(bridged.program) if bridged.steps else self._exact

    def _choices(self, adapter: Adapter) -> list[Choice]:
        return adapter.choices(self._exact if Kind.RELATIVE_ENTROPY in adapter.kinds else self._standard)

    def _sizes(self, choice: Choice) -> str:
        """The sizes that decide a solver's time, in words."""
        costs = self._standard
        if not costs.blocks:
            return "no PSD block is left"
        words = f"the largest block has side {max(cone.size for cone, _ in costs.blocks)}"
        if self._has_entropy:
            words += ", with the relative entropy as a quadrature"
        if adapter_of(choice.solver).forms_schur_complement:
            return f"{words} and the Schur complement side {costs.freedom[choice.form]}"
        if extras.is_installed("qics"):
            return words
        if self._has_entropy:
            return f"{words}; the extra 'qics' has the exact cone"
        is_slow = self.named(QICS).seconds + 5 < self._rank(choice)
        return f"{words}; the extra 'qics' has a quicker solver for it" if is_slow else words

    def _rank(self, choice: Choice) -> float:
        seconds = choice.seconds - _loading_seconds(choice) * (1 - 1 / self._solves)
        is_first_order = adapter_of(choice.solver).is_first_order
        return _RISK_OF_FIRST_ORDER * seconds + _SECONDS_FOR_ACCURACY if is_first_order else seconds


def _loading_seconds(choice: Choice) -> float:
    adapter = adapter_of(choice.solver)
    return adapter.start_seconds * adapter.forms_schur_complement

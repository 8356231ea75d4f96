"""States, their means, and the constraints on operators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from cvxpy_symmetry.arguments import is_list
from cvxpy_symmetry.nc.polynomials.letters import Terms
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of
from cvxpy_symmetry.nc.polynomials.printing import as_text
from cvxpy_symmetry.plugin.compiler.variables import Placeholder

Means = Callable[[Sequence[Terms]], np.ndarray | None]


class State:
    """An unknown state. `psi(p)` is the real part of the mean of p, as a CVXPY expression.

    For a list or an array of polynomials it has their shape. The imaginary part is `psi(-1j * p)`.

    Args:
        normalised: Whether psi(1) is 1. Otherwise that is any nonnegative number.
        tracial: Whether p q and q p always have the same mean.
    """

    def __init__(self, normalised: bool = True, tracial: bool = False) -> None:
        if not all(isinstance(flag, bool | np.bool_) for flag in (normalised, tracial)):
            raise TypeError(f"normalised and tracial are True or False, not {normalised!r} and {tracial!r}.")
        self.normalised, self.tracial = bool(normalised), bool(tracial)
        self._means: Means | None = None

    def __call__(self, polynomial: Any) -> cp.Expression:
        return Mean(self, polynomial)

    def annihilates(self, polynomial: Any) -> "OperatorConstraint":
        """The constraint p psi = 0."""
        return OperatorConstraint("annihilates", terms_of(polynomial, "annihilates"), self)

    def __repr__(self) -> str:
        return f"State(normalised={self.normalised}, tracial={self.tracial})"


def record_solution(state: State, means: Means) -> None:
    """From now on, the values of the state's means come from this function."""
    state._means = means


class Mean(Placeholder):
    """The result of `psi(p)`. Each relaxation puts its own moments in its place."""

    def __init__(self, state: State, polynomial: Any) -> None:
        array = np.array(polynomial if is_list(polynomial) else [polynomial], dtype=object)
        if not array.size:
            raise ValueError("psi takes a polynomial or an array of them, and this array is empty.")
        self.state, self.polynomials = state, [terms_of(each, "A state") for each in array.flat]
        super().__init__(array.shape if is_list(polynomial) else ())

    @property
    def value(self) -> Any:
        """From the last solve of a relaxation with this state."""
        values = self.state._means(self.polynomials) if self.state._means else None
        return None if values is None else values.reshape(self.shape)[()]

    def name(self) -> str:
        return f"psi({'...' if self.shape else as_text(self.polynomials[0])})"

    def __repr__(self) -> str:
        return self.name()

    def save_value(self, *arguments: Any, **options: Any) -> NoReturn:
        """CVXPY does not canonicalise a variable that occurs only in a quadratic objective, and would leave it free."""
        self.canonicalize()

    def canonicalize(self) -> NoReturn:
        raise ValueError(
            f"{self.name()} has a meaning only in a relaxation. Pass the objective and the constraints to nc.relax, "
            "and not to cp.Problem. Inside perspective or suppfunc, use a variable t and the constraint t == psi(p)."
        )


@dataclass(frozen=True, eq=False, repr=False)
class OperatorConstraint:
    """The result of `positive`, `zero` or `annihilates`, which is its `kind`."""

    kind: str
    terms: Terms
    state: State | None = None

    def __repr__(self) -> str:
        return f"{self.kind}({as_text(self.terms)})"

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A constraint is neither true nor false. Pass several in a list, and do not join them by `and`."
        )


def positive(polynomial: Any) -> OperatorConstraint:
    """The constraint that a Hermitian polynomial is a positive semidefinite operator."""
    return OperatorConstraint("positive", terms_of(polynomial, "nc.positive"))


def zero(polynomial: Any) -> OperatorConstraint:
    """The constraint that a polynomial is the zero operator."""
    return OperatorConstraint("zero", terms_of(polynomial, "nc.zero"))

"""Problems in operators, and their NPA relaxations with the symmetry found and used."""

from cvxpy_symmetry.nc.polynomials.families import (
    bosons,
    fermions,
    matrix,
    measurements,
    observables,
    operators,
    paulis,
    projectors,
    unitaries,
    variables,
)
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.relaxation import OperatorRelaxation, relax
from cvxpy_symmetry.nc.states import State, positive, zero
from cvxpy_symmetry.nc.sweeps import Sweep

__all__ = [
    "OperatorRelaxation",
    "Polynomial",
    "State",
    "Sweep",
    "bosons",
    "fermions",
    "matrix",
    "measurements",
    "observables",
    "operators",
    "paulis",
    "positive",
    "projectors",
    "relax",
    "unitaries",
    "variables",
    "zero",
]

"""Problems in operators, and their NPA relaxations with the symmetry found and used."""

from cvxpy_symmetry.nc.certificates.certificate import OperatorCertificate
from cvxpy_symmetry.nc.entropies import certified_entropy, entropy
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
from cvxpy_symmetry.nc.realisation import Realisation
from cvxpy_symmetry.nc.relaxation import OperatorRelaxation
from cvxpy_symmetry.nc.relaxing import relax
from cvxpy_symmetry.nc.states import State, positive, zero
from cvxpy_symmetry.nc.sweeps import Sweep

__all__ = [
    "OperatorCertificate",
    "OperatorRelaxation",
    "Polynomial",
    "Realisation",
    "State",
    "Sweep",
    "bosons",
    "certified_entropy",
    "entropy",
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

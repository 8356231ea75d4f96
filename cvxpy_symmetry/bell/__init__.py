"""Bell inequalities, their symmetries, NPA relaxations and certified bounds."""

from cvxpy_symmetry import retired
from cvxpy_symmetry.bell.bracket import Bracket
from cvxpy_symmetry.bell.catalogue import cglmp, chained, chsh, chsh_modulo, i3322, mermin
from cvxpy_symmetry.bell.families import Bounds, quantum_bounds
from cvxpy_symmetry.bell.interface import Certificate, Inequality, Relabellings, Relaxation, Scenario
from cvxpy_symmetry.bell.strategies import Strategy

__all__ = [
    "Bounds",
    "Bracket",
    "Certificate",
    "Inequality",
    "Relabellings",
    "Relaxation",
    "Scenario",
    "Strategy",
    "cglmp",
    "chained",
    "chsh",
    "chsh_modulo",
    "i3322",
    "mermin",
    "quantum_bounds",
]

retired.register(__name__, "certificate", Certificate=Certificate)
retired.register(__name__, "inequality", Inequality=Inequality)
retired.register(__name__, "relabellings", Relabellings=Relabellings)
retired.register(__name__, "scenario", Scenario=Scenario)

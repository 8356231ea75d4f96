"""The relabellings that keep an inequality, or a user's objective and constraints, by the search of `nc`."""

import math

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.bell.alphabet import Alphabet
from cvxpy_symmetry.bell.coefficients import Coefficients
from cvxpy_symmetry.bell.model import BellModel
from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.nc.algebra.sums import Sums
from cvxpy_symmetry.nc.symmetry.search import search
from cvxpy_symmetry.nc.symmetry.statement import Statement, StateTerms
from cvxpy_symmetry.plugin.compiler import compile_problem


def of_inequality(coefficients: Coefficients, rows: np.ndarray | None = None) -> list[np.ndarray]:
    """Generators of the relabellings that keep an inequality, and also the span of `rows` if these are given."""
    alphabet = Alphabet(coefficients.events)
    operator = alphabet.bell_operator(coefficients)
    varying = operator.words[operator.words.any(axis=1)]
    # The program has no constraints. Its objective is its one column, the mean of the operator less its constant.
    value = StateTerms(0, np.array([1]), Sums(operator.on(varying), varying))
    program = ConicProgram(np.array([0.0, 1.0]), sp.csr_array((0, 2)), ())
    return _generators(alphabet, Statement(program, [value]), rows)


def of_problem(model: BellModel, problem: cp.Problem, rows: np.ndarray | None = None) -> list[np.ndarray]:
    """Generators of the relabellings that keep a problem in the moments, and the span of `rows` if these are given.

    The problem must not have the moment matrix's own constraint.
    """
    return _generators(model.level.alphabet, model.variables.statement(compile_problem(problem)), rows)


def _generators(alphabet: Alphabet, statement: Statement, rows: np.ndarray | None) -> list[np.ndarray]:
    found = search(alphabet.frame, statement, rows, seconds=math.inf, most_words=math.inf)
    if not found.complete:
        raise MemoryError("The graph has too many automorphisms to list. Pass a group, or symmetry=None.")
    return list(map(alphabet.relabelling, found.images))

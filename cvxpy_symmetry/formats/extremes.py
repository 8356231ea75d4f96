"""Numbers in a file that double precision cannot take at their word, as in files for multiprecision solvers."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.simplifying.rounding import without_rounding_error
from cvxpy_symmetry.numerics.sparse import touching
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.tolerances import LARGEST_NUMBER, ROUNDING
from cvxpy_symmetry.warning import warn


def check_extremes(problem: cp.Problem) -> None:
    """Refuse numbers that overflow, and warn of constraints that no solver would see."""
    values = [constant.value for constant in problem.constants()]
    moduli = np.abs(np.concatenate([[1.0], *(each.data if sp.issparse(each) else np.ravel(each) for each in values)]))
    if moduli[moduli > 0].min() > ROUNDING and moduli.max() <= LARGEST_NUMBER:
        return
    program = compile_problem(problem).program  # which refuses them
    is_variable = np.arange(len(program.objective)) > 0
    before, after = (touching(each.rows, is_variable) > 0 for each in (program, without_rounding_error(program)))
    if count := np.count_nonzero(before & ~after):
        warn(
            f"In {count:,} of the file's linear constraints all coefficients are below {ROUNDING:.0e}. Solvers take "
            "these for rounding error and ignore them. If they are meant, multiply each by a large number."
        )

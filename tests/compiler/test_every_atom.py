"""Every atom of CVXPY's, alone and inside another, on every kind of variable: against plain CVXPY and its values."""

import contextlib
import inspect
import os
import zlib

import cvxpy as cp
import numpy as np
import pytest
from atom_cases import CENTRE, NOT_CONVEX, SHIFT, USES
from cvxpy.atoms.atom import Atom

import cvxpy_symmetry as cs

pytestmark = pytest.mark.filterwarnings("ignore")
IS_LONG = bool(os.environ.get("CVXPY_SYMMETRY_LONG"))
KINDS = ["real", "symmetric", "complex", "hermitian", "batch", "parameter", "invariant", "invariant hermitian"]
GROUP = cs.CyclicGroup(3)
TOLERANCE = 2e-5


def matrix_of(kind, is_plain):
    """An expression, and the constraints that make it of its kind. For plain CVXPY, invariance is a constraint."""
    if kind.startswith("invariant"):
        hermitian = kind.endswith("hermitian")
        if not is_plain:
            return cs.InvariantVariable(GROUP, hermitian=hermitian), []
        X = cp.Variable((3, 3), hermitian=hermitian, symmetric=not hermitian)
        return X, [X[0, 0] == X[1, 1], X[0, 0] == X[2, 2], X[0, 1] == X[1, 2], X[0, 1] == X[2, 0]]
    if kind == "parameter":
        return cp.Parameter(value=0.9, nonneg=True) * cp.Variable((3, 3)) + cp.Parameter((3, 3), value=CENTRE / 9), []
    attributes = {} if kind in ("real", "batch") else {kind: True}
    return cp.Variable((2, 3, 3) if kind == "batch" else (3, 3), **attributes), []


def problem_of(use, kind, is_plain):
    """Bound a weighted sum of the atom's entries, at a matrix that stays near a symmetric target.

    Returns the problem and that sum, or None if CVXPY takes no such use.
    """
    matrix, constraints = matrix_of(kind, is_plain)
    try:
        image = use(matrix)
        weights = 1 + np.arange(image.size).reshape(image.shape) % 3 / 2
        if image.is_complex():
            image = cp.real(image) + 0.7 * cp.imag(image)
        total = cp.sum(cp.multiply(weights, image)) if image.shape else image
    except Exception:  # of any class, as CVXPY has many ways to say so
        return None
    total, bound = total if total.is_convex() else -total, cp.Variable()
    target = CENTRE + (0.1j * (SHIFT - SHIFT.T) if matrix.is_complex() else 0)
    miss = matrix - (np.stack([target, 1.5 * target]) if kind == "batch" else target)
    parts = [cp.real(miss), cp.imag(miss)] if miss.is_complex() else [miss]
    box = [inequality for part in parts for inequality in (part <= 0.1, part >= -0.1)]
    problem = cp.Problem(cp.Minimize(bound), [total <= bound, *box, *constraints])
    return (problem, total) if total.is_convex() else None


def is_close(first, second):
    return abs(first - second) <= TOLERANCE * (1 + abs(second))


def evaluated(total):
    """CVXPY's value of an expression, or None where it has none: it evaluates some atoms on real parts alone."""
    with contextlib.suppress(Exception):
        is_wrong = any(variable.is_complex() for variable in total.variables()) and cp.tr_inv in total.atoms()
        is_wrong |= cp.upper_tri in total.atoms()  # whose value has another shape than it has
        value = None if is_wrong else float(np.real(total.value).item())
        return value if value is not None and np.isfinite(value) else None
    return None


def plain_solve(use, kind):
    """The solved problem, or None if CVXPY fails on it; and whether CVXPY's value of the atom agrees with it."""
    problem, total = problem_of(use, kind, is_plain=True) or (None, None)
    with contextlib.suppress(Exception):
        problem.solve(solver="CLARABEL")
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            value = evaluated(total)
            return problem, value is None or is_close(value, problem.value)
    return None, False


def forms_of(values):
    return [(np.shape(value), np.asarray(value).dtype) for value in values]


def check(use, kind):
    """Returns whether there was a truth to check against."""
    if not (built := problem_of(use, kind, is_plain=False)):
        return False
    (problem, total), (plain, is_consistent) = built, plain_solve(use, kind)
    try:
        problem.solve(symmetry="auto", detection_seconds=60, solver="CLARABEL")
    except (ValueError, cp.SolverError):
        assert plain is None, "plain CVXPY solves it"
        return False
    except cp.error.DCPError:  # inside an indicator, where CVXPY does not look
        assert not all(each.is_dcp() for each in indicated(total))
        return False
    value = evaluated(total) if problem.status == cp.OPTIMAL else None
    is_its_value = value is not None and is_close(problem.value, value)
    if not is_consistent:  # CVXPY fails or contradicts itself, so only one of its two meanings can be asked for
        assert value is None or is_its_value or (plain is not None and is_close(problem.value, plain.value))
        return value is not None
    assert problem.status.startswith(plain.status)
    if plain.status == cp.INFEASIBLE:
        return False
    assert is_close(problem.value, plain.value) and (value is None or is_its_value)
    duals = [[each.dual_value for each in side.constraints[: len(problem.constraints)]] for side in (problem, plain)]
    assert forms_of(duals[0]) == forms_of(duals[1]) or cp.imag in total.atoms()  # which may make an atom a constant
    if kind.startswith("invariant"):
        assert is_close(problem_of(use, kind, is_plain=False)[0].solve(solver="CLARABEL"), plain.value)
    else:
        assert forms_of(x.value for x in problem.variables()) == forms_of(x.value for x in plain.variables())
    return True


def indicated(node):
    """The constraints inside the indicators of an expression."""
    return [node] if isinstance(node, cp.Constraint) else [each for arg in node.args for each in indicated(arg)]


def nested(outer, inner):
    """The outer use at a matrix near the centre that is made of the inner one's entries."""

    def use(M):
        image = cp.vec(inner(M), order="C")
        return outer(CENTRE + cp.reshape(image[np.arange(9) * 2 % image.size], (3, 3), order="C") / 100)

    return use


def rng_of(*case):
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


@pytest.mark.parametrize("name", USES)
def test_an_atom_on_every_kind_of_variable(name):
    """The first use on all kinds, and each further one on two; in the long run, on all."""
    first, *others = USES[name]
    cases = [(first, kind) for kind in KINDS]
    cases += [
        (use, kind)
        for k, use in enumerate(others)
        for kind in rng_of(name, k).permutation(KINDS)[: None if IS_LONG else 2]
    ]
    checked = [check(use, kind) for use, kind in cases]
    assert any(checked)


@pytest.mark.parametrize("name", USES)
def test_an_atom_in_and_around_others(name):
    """Once in each place; in the long run, with every other atom."""
    rng, wanted = rng_of(name), len(USES) if IS_LONG else 1
    for is_outer in (True, False):
        count = 0
        for other in rng.permutation(list(USES)):
            uses = [USES[each][rng.integers(len(USES[each]))] for each in (name, other)]
            count += check(nested(*uses) if is_outer else nested(*uses[::-1]), rng.choice(KINDS))
            if count == wanted:
                break
        assert count >= 1 or name == "indicator"  # which has no entries to take, and often no feasible point


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_other_atoms_are_refused_but_on_constants(name):
    X, x, use = cp.Variable((3, 3), pos=True), cp.Variable(), NOT_CONVEX[name]
    with pytest.raises(cp.error.DCPError):
        cp.Problem(cp.Minimize(cp.sum(use(X))), [X <= 1]).solve(symmetry="auto", detection_seconds=60)
    constant = cp.sum(use(cp.Constant(CENTRE / 4)))
    assert cp.Problem(cp.Minimize(x), [x >= constant]).solve(symmetry="auto", detection_seconds=60) == pytest.approx(
        constant.value, abs=1e-6
    )


def subclasses(base):
    return {each for child in base.__subclasses__() for each in (child, *subclasses(child))}


def test_no_atom_of_cvxpys_lacks_a_case():
    public = {name: item for name, item in vars(cp.atoms).items() if callable(item) and not name.startswith("_")}
    assert {name for name, item in public.items() if not inspect.isclass(item)} <= {*USES, *NOT_CONVEX}
    uses = [*(use for each in USES.values() for use in each), *NOT_CONVEX.values()]
    reached = set()
    for use in uses:
        for kind in ({}, {"complex": True}, {"pos": True}):
            with contextlib.suppress(Exception):
                reached |= set(use(cp.Variable((3, 3), **kind)).atoms())
    classes = {item for item in public.values() if inspect.isclass(item)}
    # Classes that have a conic form need a case even if they have no public name. The logical ones are for integers.
    convex = {
        each
        for each in subclasses(Atom)
        if each.__module__.startswith("cvxpy.atoms.affine") and not each.__subclasses__()
    }
    convex |= {each for each in cp.reductions.dcp2cone.canonicalizers.CANON_METHODS if issubclass(each, Atom)}
    exempt = {each for each in convex if each.__module__.endswith(("logic", "wraps"))}
    assert (classes | convex) - exempt - reached == set()

"""Steps that bring a program to the form that the declared representations act on. Cones keep their indices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.algebra import BlockDiagonal, InvariantAlgebra, OrbitAlgebra
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.simplifying.rounding import without_vanishing_rows
from cvxpy_symmetry.conic.steps import Chain, Step, linear_step, with_scaled_rows
from cvxpy_symmetry.groups import MatrixGroup, Representation
from cvxpy_symmetry.numerics.labels import maxima, ranges
from cvxpy_symmetry.numerics.least_squares import LeastSquares
from cvxpy_symmetry.numerics.points import DIRECTIONS, Points
from cvxpy_symmetry.numerics.rounding import drop_below, noise_level
from cvxpy_symmetry.numerics.spans import class_span, sampled_span
from cvxpy_symmetry.numerics.sparse import (
    column_norms,
    filled_rows,
    from_dense,
    product,
    row_norms,
    scaled,
    selection,
    touching,
)
from cvxpy_symmetry.reduction.declarations import Action, Declaration
from cvxpy_symmetry.reduction.proposal import MatrixVariable
from cvxpy_symmetry.reduction.propose.group import matrix_variables
from cvxpy_symmetry.reduction.retyping import with_bases
from cvxpy_symmetry.tolerances import GRAM_RANK, IMPLIED_EQUALITY, INVARIANCE

_HARMLESS_BITS = 5


def with_free_copies(chain: Chain, declarations: Sequence[Declaration]) -> tuple[Chain, list[Declaration]]:
    """A declaration on spectral cones moves to unconstrained copies of their matrices, as it acts on no head."""
    declared = []
    for declaration in declarations:
        cones = [chain.program.cones[index] for index in declaration.cones]
        if not any(cone.kind.is_spectral for cone in cones):
            declared.append(declaration)
            continue
        for matrix in range(max(cone.matrix_count for cone in cones)):
            first = len(chain.program.cones)
            chain = chain.followed_by(_copied(chain.program, declaration.cones, matrix))
            declared.append(replace(declaration, cones=tuple(range(first, first + len(cones)))))
    return chain, declared


def _copied(program: ConicProgram, indices: Sequence[int], matrix: int) -> Step:
    """Append the first or the second matrix of some cones once more."""
    cones = [program.cones[index] for index in indices]
    copies = (program.cones[i].matrices_in(np.arange(*program.starts[i : i + 2]))[matrix] for i in indices)
    rows = selection(np.concatenate([np.arange(program.rows.shape[0]), *copies]), program.rows.shape[0])
    free = (Cone(Kind.FREE, cone.size, hermitian=cone.hermitian) for cone in cones)
    return linear_step(ConicProgram(program.objective, rows @ program.rows, (*program.cones, *free)), rows=rows)


def on_real_forms(program: ConicProgram, declarations: Sequence[Declaration]) -> Step | None:
    """Embed the Hermitian cones on whose real forms a representation acts."""
    doubled = frozenset(cone for each in declarations if each.is_on_real_form(program) for cone in each.cones)
    if not doubled:
        return None
    embedded, embedding = program.in_real_form(doubled)
    return linear_step(embedded, rows=embedding)


def balanced(program: ConicProgram, declarations: Sequence[Declaration]) -> tuple[Chain, list[Declaration]]:
    """Replace a representation T rho T^-1, with a badly scaled diagonal T, by rho, and its matrix by T^-1 S T^-1."""
    chain, declared = Chain(program), []
    for declaration in declarations:
        rep = declaration.representation
        if "balanced" not in rep.cache:
            rep.cache["balanced"] = None if rep.is_unitary else _balanced_representation(rep)
        cones = [program.cones[index] for index in declaration.cones]
        if rep.cache["balanced"] and (scales := _of_indices(rep.cache["balanced"][0], cones)) is not None:
            rep, factors = rep.cache["balanced"][1], np.ones(program.rows.shape[0])
            rows, cols = BlockDiagonal(tuple(cone.size for cone in cones), cones[0].hermitian).positions
            own = np.concatenate([np.arange(*program.starts[index : index + 2]) for index in declaration.cones])
            factors[own] = 1 / (scales[rows] * scales[cols])
            chain = chain.followed_by(with_bases(with_scaled_rows(chain.program, factors)))
        declared.append(replace(declaration, representation=rep))
    return chain, declared


def _of_indices(scales: np.ndarray, cones: Sequence[Cone]) -> np.ndarray | None:
    """Real forms have two scales for each index. None if these differ."""
    sides = np.array([cone.size for cone in cones])
    if len(scales) == sides.sum():
        return scales
    real = ranges(2 * (np.cumsum(sides) - sides), sides)
    return scales[real] if np.array_equal(scales[real], scales[real + np.repeat(sides, sides)]) else None


def _balanced_representation(rep: Representation) -> tuple[np.ndarray, Representation] | None:
    """For g = T u T^-1 with a unitary u, |g_ij| / |(g^-1)_ji| is (T_i / T_j)^2. None if T makes little difference."""
    images = [image.toarray() if sp.issparse(image) else image for image in rep.generator_images]
    direct, back = np.abs(images), np.abs(np.linalg.inv(images)).swapaxes(1, 2)
    _, i, j = where = np.nonzero(direct * back > GRAM_RANK)
    differences = sp.csr_array((selection(i, rep.dimension) - selection(j, rep.dimension)).T)
    exponents = np.round(LeastSquares(differences).combine(np.log2(direct[where] / back[where])[:, None] / 2)[:, 0])
    if np.ptp(exponents) <= _HARMLESS_BITS:
        return None
    scales = 2.0**exponents
    return scales, MatrixGroup([image * scales / scales[:, None] for image in images]).natural


def imposed(program: ConicProgram, declaration: Declaration) -> Step:
    """The program restricted to invariant matrices, whether or not it is invariant. The result is."""
    action = Action(declaration, program)
    if matrices := matrix_variables([action]):
        return _substituted(program, matrices[0])
    algebra = action.algebra
    if isinstance(algebra, OrbitAlgebra):  # entries that differ by noise alone need no tie
        ties, largest = (
            algebra.ties(action.matrix),
            maxima(action.matrix.indices, np.abs(action.matrix.data), action.matrix.shape[1]),
        )
        ties = filled_rows(drop_below(ties, noise_level(largest)[ties.indices]))
    else:
        ties = _sampled_ties(algebra, action.matrix)
    rows = sp.vstack([program.rows, ties], format="csr")
    restricted = ConicProgram(program.objective, rows, (*program.cones, Cone(Kind.ZERO, count=ties.shape[0])))
    return linear_step(restricted, rows=sp.eye_array(rows.shape[0], program.rows.shape[0], format="csr"))


def _substituted(program: ConicProgram, matrix: MatrixVariable) -> Step:
    """The matrix's variables in terms of its algebra's coordinates."""
    algebra, width = matrix.action.algebra, len(program.objective)
    basis = algebra.gain * algebra.restrict(sp.eye_array(len(matrix.variables), format="csr"))
    others = selection(np.setdiff1d(np.arange(width), matrix.variables), width)
    offset = sp.csr_array(-matrix.constants[:, None]) @ selection(np.zeros(1, dtype=int), others.shape[0])
    entries = scaled(sp.hstack([offset, basis], format="csr"), 1 / matrix.coefficients)
    kept = sp.hstack([others.T, sp.csr_array((width, basis.shape[1]))])
    substitution = sp.csr_array(kept + selection(matrix.variables, width).T @ entries)

    # A linear row that every invariant matrix meets to the data's last digits is no constraint.
    linear = program.rows_of(Kind.ZERO, Kind.NONNEGATIVE)
    rows, before = product(program.rows, substitution, algebra.rounding), row_norms(program.rows, first=1)
    vanishes = row_norms(rows, first=1) <= noise_level(row_norms(abs(program.rows) @ abs(substitution), first=1))
    is_variable = np.arange(substitution.shape[1]) > 0
    vanishes[linear] |= touching(product(program.rows[linear], substitution, IMPLIED_EQUALITY), is_variable) == 0
    rows = without_vanishing_rows(rows, vanishes, before, program.constant_size)
    objective = product(from_dense(program.objective[None]), substitution, algebra.rounding).toarray()[0]
    return linear_step(ConicProgram(objective, rows, program.cones), substitution)


def _sampled_ties(algebra: InvariantAlgebra, matrix: sp.csr_array) -> sp.csr_array:
    """Equalities that hold exactly where `matrix @ x` is invariant: it pairs to zero with each Y - average(Y)."""
    rng, packing = np.random.default_rng(0), algebra.packing

    def draw(count: int) -> np.ndarray:
        probes = rng.standard_normal((count, packing.length))
        return matrix.T @ (packing.weights * (probes - list(map(algebra.adjoint_average, probes)))).T

    tolerance, units = max(INVARIANCE, algebra.rounding) * max(1.0, algebra.gain), column_norms(matrix)
    orbits = class_span(Points(draw(1 + DIRECTIONS), np.outer(tolerance * units, np.ones(1 + DIRECTIONS))))
    return sp.csr_array(sampled_span(orbits, draw, units, tolerance).basis.T)

"""Drawing a user's objective and constraints in a graph, to find the relabellings that survive them.

What is drawn is sufficient for invariance, up to rounding. The reduction then proves it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cvxpy_symmetry.bell.graph import ScenarioGraph, require_room, value_labels
from cvxpy_symmetry.bell.moments import Moments
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.numerics import words
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.rounding import drop_below
from cvxpy_symmetry.numerics.sparse import entry_rows, filled_rows, product, reciprocal, scaled
from cvxpy_symmetry.plugin.compiler import compile_problem
from cvxpy_symmetry.tolerances import SAME_COEFFICIENT


class _Rows(NamedTuple):
    """Rows of one kind, with coefficients of size about 1. Those of cones have a role and the number of their cone."""

    values: sp.csr_array
    roles: np.ndarray | None = None
    owners: np.ndarray | None = None


def draw(graph: ScenarioGraph, moments: Moments, variable: cp.Variable, problem: cp.Problem) -> None:
    """Add a vertex for each row, column and entry of a problem that lacks the moment matrix's own constraint."""
    compiled = compile_problem(problem)
    program, is_moment = compiled.program, np.zeros(len(compiled.program.objective), dtype=bool)
    start = compiled.first_column(variable) or len(is_moment)
    is_moment[start : start + variable.size] = True
    rows = sp.vstack([program.rows, sp.csr_array(np.r_[0, program.objective[1:]][None])], format="csr")
    used = np.unique(rows.indices[is_moment[rows.indices]])
    in_events, terms = _in_events(moments, moments.words[1 + used - start])
    # The columns are now the words in events, the other variables, and last the constant.
    others = np.roll(np.flatnonzero(~is_moment), -1)
    rows = sp.hstack([product(rows[:, used], in_events), rows[:, others]], format="csr")
    width, auxiliary = rows.shape[1], np.arange(len(terms), rows.shape[1] - 1)
    equalities, rest = _in_normal_form(_normalised(rows[program.rows_of(Kind.ZERO)]), rows, len(terms))
    kinds = [
        _Rows(_filled(equalities[: len(terms)])),
        _Rows(_filled(sp.vstack([equalities[auxiliary], -equalities[auxiliary]], format="csr"))),
        _Rows(_filled(_normalised(scaled(rest[[-1]], columns=np.arange(width) < width - 1)))),
        _Rows(_filled(_normalised(rest[program.rows_of(Kind.NONNEGATIVE)]))),
        *_cones(program, rest),
    ]

    # Another variable may change sign, so it has a second vertex and column, for its negative.
    pairs = graph.add(np.zeros(2 * len(auxiliary))).reshape(2, -1)
    graph.join(*pairs)
    columns = np.r_[np.full(len(terms), -1), pairs[0], graph.add(np.zeros(1)), pairs[1]]
    drawn = np.intersect1d(np.concatenate([kind.values.indices for kind in kinds]), np.arange(len(terms)))
    columns[drawn] = graph.add_events(terms[drawn], np.zeros(len(drawn)))
    for values, roles, owners in kinds:
        signed = sp.hstack([values, -values[:, auxiliary]], format="csr")
        vertices = graph.add(np.zeros(values.shape[0]) if roles is None else roles)
        entries = graph.add(value_labels(signed.data))
        graph.join(entries, vertices[entry_rows(signed)])
        graph.join(entries, columns[signed.indices])
        if owners is not None:
            graph.join(vertices, graph.add(np.zeros(owners.max() + 1))[owners])


def _in_events(moments: Moments, terms: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Each moment as the mean of its word and the adjoint, in words of events, which relabellings permute."""
    both = np.vstack([terms, words.adjoints(terms, moments.alphabet.party)])
    size = np.r_[moments.events.sizes, 1.0][moments.alphabet.measurement][both].prod(axis=1).sum()
    require_room(1000 * size)
    coefficients, events = words.substitute(both, moments.alphabet.values)
    return product(sp.hstack(2 * [sp.eye_array(len(terms)) / 2], format="csr"), coefficients), events


def _in_normal_form(equalities: sp.csr_array, rows: sp.csr_array, count: int) -> tuple[sp.csr_array, sp.csr_array]:
    """The equalities in a form that depends on their solutions alone, and the rows less what the equalities fix.

    The form is the orthogonal projector on their span, with the constant column carried along. It is taken first for
    the `count` columns of words and then for the other variables, so that it is as sparse as `behaviour == table`.
    """
    touched, width = np.union1d(equalities.indices, [rows.shape[1] - 1]), rows.shape[1]
    require_room(40 * len(touched) * (len(touched) + equalities.shape[0]))
    dense, normal = equalities[:, touched].toarray(), np.zeros((len(touched), len(touched)))
    for part in (touched < count, (touched >= count) & (touched < width - 1)):
        solved = scipy.linalg.pinv(dense[:, part], atol=SAME_COEFFICIENT, rtol=SAME_COEFFICIENT) @ dense
        dense, normal = dense - dense[:, part] @ solved, normal - normal[:, part] @ solved
        normal[part] = solved
    entries = sp.coo_array(drop_below(normal, SAME_COEFFICIENT))
    projector = sp.csr_array((entries.data, (touched[entries.row], touched[entries.col])), (width, width))
    both = sp.vstack([sp.eye_array(width), -projector], format="csr")
    return projector, product(sp.hstack([rows, rows], format="csr"), both, SAME_COEFFICIENT)


def _cones(program: ConicProgram, rows: sp.csr_array) -> Iterator[_Rows]:
    """A role is a place in the cone, except that the tail of a second-order cone may be permuted and change signs."""
    shapes: dict[Cone, list[np.ndarray]] = {}
    for cone, span in program.spans():
        if cone.kind not in (Kind.ZERO, Kind.NONNEGATIVE):
            shapes.setdefault(replace(cone, count=1), []).append(np.arange(span.start, span.stop))
    for shape, parts in shapes.items():
        if (values := rows[np.concatenate(parts)]).count_nonzero():
            values = drop_below(values / np.abs(values.data).max(), SAME_COEFFICIENT)
            owners, roles = np.divmod(np.flatnonzero(np.diff(values.indptr)), shape.length)
            values = _filled(values)
            if shape.kind.has_norm_tail:
                tail = np.flatnonzero(roles >= shape.head)
                values = sp.vstack([values, -values[tail]], format="csr")
                owners, roles = np.r_[owners, owners[tail]], np.minimum(np.r_[roles, roles[tail]], shape.head)
            yield _Rows(values, roles, owners)


def _filled(rows: sp.csr_array) -> sp.csr_array:
    """The rows that are more than rounding error."""
    return filled_rows(drop_below(rows.copy(), SAME_COEFFICIENT))


def _normalised(rows: sp.csr_array) -> sp.csr_array:
    """With a largest coefficient of 1 in each row, not counting the constant."""
    moduli = np.abs(rows.data) * (rows.indices < rows.shape[1] - 1)
    return scaled(rows, reciprocal(maxima(entry_rows(rows), moduli, rows.shape[0])))

"""A linear matrix inequality as an SDPA sparse file."""

from collections.abc import Sequence

import numpy as np

from cvxpy_symmetry.conic.program import Cone, Kind
from cvxpy_symmetry.formats.loaded import Origin
from cvxpy_symmetry.formats.sdpa_reader import ORIGIN_COMMENT
from cvxpy_symmetry.numerics.labels import matches


def sdpa_text(
    costs: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, cones: Sequence[Cone], origin: Origin
) -> bytes:
    """The file for a program whose rows are given as triples. Numbers are floats, or integers of any size."""
    sides, places = block_places(cones)
    source, place = matches(rows, places[0])
    indices = np.vstack([columns[source], places[1:, place] + 1])
    order = np.lexsort(indices[::-1])
    order = order[values[source[order]] != 0]
    signed = np.where(columns == 0, -values, values)[source[order]]
    lines = [
        ORIGIN_COMMENT.format(sign=origin.sign, side="dual" if origin.is_dual else "primal"),
        *(" ".join(map(str, numbers)) for numbers in ([len(costs)], [len(sides)], sides, costs.tolist())),
        *map("{} {} {} {} {}".format, *indices[:, order].tolist(), signed.tolist()),
    ]
    return ("\n".join(lines) + "\n").encode()


def block_places(cones: Sequence[Cone]) -> tuple[list[int], np.ndarray]:
    """The block sizes, and columns (program row, block, i, j) sorted by row. Inequalities share one block."""
    inequalities = sum(cone.count for cone in cones if cone.kind is Kind.NONNEGATIVE)
    sides, places, start, diagonal = [-inequalities] * (inequalities > 0), [], 0, 0
    for cone in cones:
        own = np.arange(cone.length)
        if cone.kind is Kind.NONNEGATIVE:
            block, i, j = 0 * own, diagonal + own, diagonal + own
            diagonal += cone.length
        elif cone.kind is Kind.PSD:
            block, (i, j) = len(sides) + 0 * own, cone.packing.positions
            sides.append(cone.size)
        else:
            # |v| <= t says that the arrow matrix [[t, v^T], [v, t I]] is positive.
            member, j = np.divmod(own, cone.size)
            tail = j > 0
            own, block = np.append(own, (member * cone.size)[tail]), len(sides) + np.append(member, member[tail])
            i, j = np.append(0 * j, j[tail]), np.append(j, j[tail])
            sides += [cone.size] * cone.count
        places.append(np.array([start + own, block, i, j]))
        start += cone.length
    joined = np.hstack(places)
    return sides, joined[:, np.argsort(joined[0], kind="stable")]

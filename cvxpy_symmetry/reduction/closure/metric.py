"""The inner product of slacks, under which a symmetry has to be orthogonal for the closure to find it.

It is that of the program before the group reduced it, where a block counts as often as it occurs. Cones that were typed
twice share one weight.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import ConicProgram
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.points import probed, proportional_classes
from cvxpy_symmetry.numerics.sparse import on_pattern, reciprocal, row_norms, selection, touching
from cvxpy_symmetry.reduction.apply import Applied
from cvxpy_symmetry.reduction.invariant_rows import BesideBlocks, InvariantRows
from cvxpy_symmetry.reduction.propose.families import families_of
from cvxpy_symmetry.tolerances import INVARIANCE


@dataclass(frozen=True, eq=False)
class RowMetric:
    """The weights of the inner product. Each array has an entry for each row of a program, constant within a cone.

    Attributes:
        multiplicities: How often the cone counts.
        sizes: The size of the coefficients of the cone that it comes from, as that was typed.
        is_block: Whether the cone that it comes from is a matrix.
        is_uneven: Whether any typed cones of one shape differ in size.
    """

    multiplicities: np.ndarray
    sizes: np.ndarray
    is_block: np.ndarray
    is_uneven: bool

    @classmethod
    def of(cls, chain: Chain) -> "RowMetric":
        """The metric of a chain's last program, which is in standard cones."""
        for count, step in enumerate(chain.steps):
            if isinstance(step, Applied):
                typed = cls._as_typed(chain.cut(count)[0].program)
                return typed._carried_through(step, chain.cut(count + 1)[1])
            if isinstance(step, BesideBlocks):
                return cls.of(step.own)._beside(step.invariant, chain.cut(count + 1)[1])
        return cls._as_typed(chain.program)

    def _beside(self, blocks: InvariantRows, later: Chain) -> "RowMetric":
        """The metric with further rows that come as blocks, after the later steps."""
        sources, ones = later.sources_of(np.arange(later.program.rows.shape[0])), np.ones(len(blocks.repeats))
        pairs = (self.multiplicities, blocks.repeats), (self.sizes, ones), (self.is_block, ones > 0)
        multiplicities, sizes, is_block = (np.append(own, further)[sources] for own, further in pairs)
        return RowMetric(multiplicities, sizes, is_block, self.is_uneven)

    def _carried_through(self, step: Applied, later: Chain) -> "RowMetric":
        """The metric after a group's reduction and the later steps. A cone counts for all those that it replaces."""
        height = later.program.rows.shape[0]
        leaders, members = step.origins(len(self.sizes))
        sources, cones = later.sources_of(np.arange(height)), _first_rows(later.program)
        multiplicities = maxima(cones, (members @ self.multiplicities)[sources], height)[cones]
        typed_rows = leaders[sources]
        return RowMetric(multiplicities, self.sizes[typed_rows], self.is_block[typed_rows], self.is_uneven)

    @classmethod
    def _as_typed(cls, program: ConicProgram) -> "RowMetric":
        """The metric of a program that no group has reduced."""
        sides = program.by_cone(lambda cone, _: np.full(cone.length, cone.size * cone.is_matrix))
        sizes = _cone_sizes(program, sides)
        families = [family.rows for family in families_of(program, ()) if len(family.rows) > 1]
        is_uneven = any(np.ptp(sizes[each[:, 0]]) > INVARIANCE * sizes[each[:, 0]].max() for each in families)
        return cls(1 / _repeats(program.rows, families), sizes, sides > 0, is_uneven)

    def scalings(self) -> list[np.ndarray]:
        """The factors for the rows that are worth a try.

        The first make all cones alike in size. Where they differ, that may hide a symmetry, so ones are tried too.
        """
        equalising = reciprocal(self.sizes)
        return [equalising, np.ones(len(self.sizes))] if self.is_uneven else [equalising]


def _cone_sizes(program: ConicProgram, sides: np.ndarray) -> np.ndarray:
    """For each row, the Frobenius norm of its cone's coefficients, over the square root of the side if it has one."""
    rows, cones = program.rows, _first_rows(program)
    weights = program.by_cone(lambda cone, _: cone.row_weights)
    # An entry of a matrix variable counts twice off the diagonal, so that the sizes are the same in every basis.
    is_entry = (sides > 0) & (touching(rows, np.arange(rows.shape[1]) > 0) == 1)
    occurrences = (selection(cones, len(cones), weights * is_entry).T @ on_pattern(rows, np.ones(rows.nnz))).tocoo()
    units = np.sqrt(reciprocal(maxima(occurrences.col, occurrences.data, rows.shape[1])))
    squares = weights * row_norms(rows, first=1, units=units) ** 2
    return np.sqrt(np.bincount(cones, squares, len(cones))[cones] / np.maximum(sides, 1))


def _repeats(rows: sp.csr_array, families: list[np.ndarray]) -> np.ndarray:
    """For each row, the number of cones that are multiples of its own. Each family is (cones, their rows)."""
    repeats = np.ones(rows.shape[0])
    for family in families:
        slack = probed(rows[family.ravel()])[np.arange(family.size).reshape(family.shape)]
        repeats[family] = proportional_classes(slack, signed=False).totals(np.ones(len(family)))[:, None]
    return repeats


def _first_rows(program: ConicProgram) -> np.ndarray:
    """For each row, the first row of its cone. Each member of a run of vector cones is a cone of its own."""
    period = program.by_cone(lambda cone, _: np.full(cone.length, cone.length // cone.count)).astype(int)
    rows = np.arange(len(period))
    return rows - (rows - np.repeat(program.starts[:-1], np.diff(program.starts))) % period

"""A program's coefficients as links between nodes, for cheap tests of what a search could find. Signs are ignored."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.numerics.hashing import mix
from cvxpy_symmetry.numerics.labels import ranks, sums
from cvxpy_symmetry.reduction.detection.normalise import UsedRows

_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Network:
    """The nodes are the columns, the indices of the PSD cones, and all other cones. The objective is the last.

    Attributes:
        ends: Shape (3, coefficients): two indices and a column, or twice the same cone and a column.
        colours: What is known of each node before any coefficient is read.
        indices: The nodes that are indices.
    """

    ends: np.ndarray
    colours: np.ndarray
    indices: slice

    @classmethod
    def of(cls, program: ConicProgram, used: UsedRows, rows: np.ndarray, columns: np.ndarray) -> "Network":
        """The network of the coefficients in these `columns` and `rows`, which are indices into `used`."""
        width, sides = len(program.objective), psd_sides(program)
        indices = slice(width, width + int(sides.sum()))

        # The two nodes of each used row: twice its cone, or for an entry of a PSD matrix its two indices.
        is_other = np.append(sides, 0)[used.entry] == 0
        _, first_rows, numbers = np.unique(used.cone[is_other], return_index=True, return_inverse=True)
        nodes = np.empty((2, len(is_other)), np.intp)
        nodes[:, is_other] = indices.stop + numbers
        bounds = np.searchsorted(used.entry, np.arange(len(sides) + 1))
        for cone, first, (start, stop) in zip(program.cones, np.cumsum(sides) - sides, pairwise(bounds), strict=True):
            if cone.kind is Kind.PSD and stop > start:
                nodes[:, start:stop] = width + first + np.array(cone.packing.locate(used.position[start:stop]))

        # A column is known as the constant or a variable, an index by its matrix's side, and a cone by its kind.
        codes = {kind: code for code, kind in enumerate(Kind)}
        kinds = np.array([*(codes[cone.kind] for cone in program.cones), -1])[used.entry[is_other][first_rows]]
        colours = [mix(np.arange(width) > 0), mix(np.repeat(sides, sides), 1), mix(kinds, 2)]
        return cls(np.vstack([nodes.take(rows, axis=1), columns]), np.concatenate(colours), indices)

    def refinements(self, link_colours: np.ndarray) -> Iterator[np.ndarray]:
        """Ever finer labels of the nodes, by colour refinement. All are constant on the orbits of a symmetry."""
        colours, count = self.colours, 0
        for _ in range(_ROUNDS):
            hashes = mix(link_colours + colours[self.ends].sum(axis=0))
            colours = mix(colours + sum(sums(nodes, hashes, len(colours)) for nodes in self.ends))
            labels = ranks(colours)
            if labels.max() < count:
                return
            count = labels.max() + 1
            yield labels


def psd_sides(program: ConicProgram) -> np.ndarray:
    """The side of each PSD cone, and 0 for all other cones."""
    return np.array([cone.size * (cone.kind is Kind.PSD) for cone in program.cones], np.intp)

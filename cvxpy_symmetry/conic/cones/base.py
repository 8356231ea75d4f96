"""A cone, and what each kind of cone says about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.enclosures import Interval
from cvxpy_symmetry.conic.packing import Packing

# The blocks of a matrix: each one's side, whether it is Hermitian, and how often its spectrum occurs in the whole.
Blocks = Sequence[tuple[int, bool, float]]
Bridge = Callable[[sp.csr_array], "ConicForm"]  # from the rows of a cone to other cones that say the same
_INSTANCES: dict[type, Any] = {}


@dataclass(frozen=True)
class Cone:
    """`count` cones of one shape, one after the other. Matrix cones come singly.

    `size` is the side of a matrix, and otherwise the number of rows of one cone: 1 for an equality or inequality.
    """

    kind: "ConeKind"
    size: int = 1
    count: int = 1
    hermitian: bool = False
    parameters: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # Shapes may come as NumPy's integers, which overflow.
        object.__setattr__(self, "size", int(self.size))
        object.__setattr__(self, "count", int(self.count))

    @property
    def matrix_count(self) -> int:
        return self.kind.matrix_count

    @property
    def is_matrix(self) -> bool:
        return self.kind.matrix_count > 0

    @cached_property
    def packing(self) -> Packing:
        return Packing(self.size, self.hermitian)

    @cached_property
    def head(self) -> int:
        """The number of a cone's first rows that no symmetry moves. The others are a vector, or packed matrices."""
        return self.kind.head(self)

    @cached_property
    def length(self) -> int:
        """The number of rows."""
        return self.head + self.matrix_count * self.packing.length if self.is_matrix else self.size * self.count

    @property
    def row_weights(self) -> np.ndarray:
        """The inner product of two slacks is the sum of their rows' products with these weights."""
        if not self.is_matrix:
            return np.ones(self.length)
        return np.concatenate([np.ones(self.head), *[self.packing.weights] * self.matrix_count])

    def matrices_in(self, values: np.ndarray) -> np.ndarray:
        """(..., length) -> (..., matrices, length of one): the packed matrices of a matrix cone."""
        return values[..., self.head :].reshape(*values.shape[:-1], self.matrix_count, -1)

    def vectors_in(self, values: np.ndarray) -> np.ndarray:
        """(length,) -> (size, count): a column for each of the other cones. `ravel("F")` takes it back."""
        return values.reshape(self.count, self.size).T

    def repeated(self, matrix: np.ndarray) -> sp.csr_array:
        """The block diagonal matrix with this one for each of the `count` cones."""
        return sp.csr_array(sp.kron(sp.eye_array(self.count), matrix, format="csr"))

    def on_blocks(self, blocks: Blocks, head: sp.csr_array, packed: Sequence[sp.csr_array]) -> "ConicForm":
        """The constraint on matrices with these blocks. `packed` has the blocks of each, as rows of a program."""
        return self.kind.on_blocks(self, blocks, sp.vstack([head, *packed], format="csr") if self.head else packed[0])


@dataclass(frozen=True, eq=False)
class ConicForm:
    """`rows` lie in `cones`. They are `inputs` times the rows that they stand for, plus new variables."""

    rows: sp.csr_array
    cones: list[Cone]
    inputs: sp.csr_array


class ConeKind(ABC):
    """What a cone asks of its rows. A class has one instance, and the defaults are those of a self-dual cone."""

    name: str  # in messages
    plural = ""  # under which reports count the cones that hold no matrix
    matrix_count = 0
    has_norm_tail = False  # only the length of the rows after the head matters
    is_spectral = False  # the first row bounds a function of the matrices that no change of basis alters
    has_scale = False  # the second row is the scale u of a perspective u f(S / u)

    def __new__(cls) -> Self:
        return _INSTANCES.setdefault(cls, super().__new__(cls))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def head(self, cone: Cone) -> int:
        return 0 if self.matrix_count else cone.size

    def own_sizes(self, cone: Cone, sizes: np.ndarray) -> np.ndarray:
        """The size of each row in its cone, from the size that it has alone."""
        return sizes

    @abstractmethod
    def distance(self, cone: Cone, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For each row, the fraction of its own size by which it moves to put the values in the cone; at most 1."""

    def dual_distance(self, cone: Cone, duals: np.ndarray, sizes: np.ndarray, slack: np.ndarray | None) -> np.ndarray:
        """The same for the dual cone. One that has no formula is searched from the `slack`."""
        return self.distance(cone, duals, sizes)

    def onto_dual(self, cone: Cone) -> sp.csr_array:
        """The symmetric matrix that maps the cone onto its dual."""
        return sp.eye_array(cone.length, format="csr")

    def scalings(self, cone: Cone, stretch: bool) -> sp.csr_array:
        """(rows, freedoms): the exponents of the factors that keep the cone. A curved one needs `stretch` for more."""
        return cone.repeated(np.ones((cone.length if cone.is_matrix else cone.size, 1)))

    def scaling_map(self, cone: Cone, factors: np.ndarray) -> sp.csr_array:
        """The automorphism of the cone that has such factors on its diagonal."""
        return sp.diags_array(factors, format="csr")

    def balanced_rows(self, cone: Cone, is_dual: bool) -> slice | None:
        """Of a curved cone: a row for each freedom of `scalings`, such that they are equal in the cone's middle."""
        return None

    def on_blocks(self, cone: Cone, blocks: Blocks, rows: sp.csr_array) -> ConicForm:
        """A matrix cone as cones on its blocks. The rows are the head, and then the packed blocks of each matrix."""
        raise NotImplementedError

    def bridge(self, cone: Cone, kinds: Collection["ConeKind"]) -> Bridge | None:
        """The cone for a solver or a file that has only these kinds. None if it stays as it is."""
        return None

    def inside_dual(self, cone: Cone, duals: np.ndarray) -> np.ndarray:
        """Duals that are proved to lie in the dual cone. The nearer to these, the better is a rigorous bound."""
        return np.zeros(cone.length)

    def row_ranges(self, cone: Cone, highs: np.ndarray) -> Interval:
        """Proved ranges of the rows of a point in the cone, from upper bounds on them."""
        return np.full(cone.length, -np.inf), highs

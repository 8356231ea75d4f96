"""What keeps a problem from being built by orbits."""

from collections.abc import Iterator
from contextlib import contextmanager

from cvxpy_symmetry.errors import SymmetryError


class NeedsWholeMatrixError(Exception):
    """The problem cannot be built by orbits. The message says why, as a clause for the report."""


class BrokenSymmetryError(SymmetryError, NeedsWholeMatrixError):
    """The objective and the constraints on means could not be proved invariant."""


@contextmanager
def explaining_memory(obstacle: str) -> Iterator[None]:
    """If the whole matrices do not fit, the error also says why they were needed."""
    try:
        yield
    except MemoryError as error:
        if obstacle:
            error.add_note(f"The matrix cannot be built from one row for each orbit of words, as {obstacle}.")
        raise

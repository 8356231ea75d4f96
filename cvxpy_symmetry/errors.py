"""The package's own exceptions."""


class SymmetryError(ValueError):
    """The input is no group, no representation, or no symmetry of the problem."""


class MismatchError(SymmetryError):
    """The problem does not have the matrices that the symmetry acts on."""


class UnsupportedError(ValueError):
    """The problem or the options are beyond this package. CVXPY alone may take them."""


class IntegerError(UnsupportedError, SymmetryError):
    """The problem is discrete, so the average of its solutions is no solution."""


class DecompositionError(RuntimeError):
    """A numerical decomposition could not be confirmed, however often it was tried."""


class VersionError(ImportError):
    """A library has changed a part that it does not promise to keep, and that this package relies on."""

    def __init__(self, library: str, installed: str, tested: str, part: str) -> None:
        super().__init__(
            f"cvxpy-symmetry cannot use this {library}, version {installed}: {part} is missing or has changed. "
            f"It was tested with {library} {tested}. Install one of these versions, or a newer cvxpy-symmetry."
        )
        self._arguments = library, installed, tested, part

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return type(self), self._arguments

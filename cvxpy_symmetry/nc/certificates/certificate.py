"""The certificate of a problem in operators."""

import json
import os
from fractions import Fraction
from pathlib import Path
from typing import Any

from cvxpy_symmetry.atomic import write_atomically
from cvxpy_symmetry.nc import verifier


class OperatorCertificate:
    """An exact proof of `bound` for a problem in operators, from a relaxation's `certificate` or from `load`."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document

    @property
    def bound(self) -> Fraction:
        """The proven bound: from above for a maximum, and from below for a minimum."""
        return Fraction(self._document["bound"])

    @property
    def problem(self) -> dict[str, Any]:
        """The problem that is bounded, as the file states it. A relaxation's `verify` compares it with its own."""
        return json.loads(json.dumps(self._document["problem"]))

    def verify(self) -> Fraction:
        """Check the proof again, and return the bound."""
        return verifier.verify(self._document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON. The file is replaced whole or not at all."""
        write_atomically(path, (_laid_out(self._document) + "\n").encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "OperatorCertificate":
        """Read a certificate and verify it.

        Raises:
            ValueError: If the file is no certificate, or does not prove the bound that it states.
        """
        verifier.verify(document := read_document(path))
        return cls(document)

    def __repr__(self) -> str:
        claim = "minimum is at least" if self._document["problem"]["sense"] == "minimize" else "maximum is at most"
        return f"Certificate that the {claim} {float(self.bound)!r} (rounded)"


def read_document(path: str | os.PathLike[str]) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is no certificate, as it is not valid JSON: {error}") from None


def _laid_out(value: Any, depth: int = 0) -> str:
    """With a line for each field, and for each field of these, so that the problem can be read."""
    if depth == 2 or not isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    fields = (f'{"  " * (depth + 1)}"{name}": {_laid_out(each, depth + 1)}' for name, each in value.items())
    return "{\n" + ",\n".join(fields) + f"\n{'  ' * depth}}}"

"""Symmetry reduction for semidefinite programs in CVXPY. Importing it enables `problem.solve(symmetry=...)`."""

import importlib as _importlib
import typing as _typing

from cvxpy_symmetry.plugin import hook as _hook

if _typing.TYPE_CHECKING:
    from cvxpy_symmetry import bell, nc
    from cvxpy_symmetry.conic.residuals import Residuals
    from cvxpy_symmetry.decomposition import Component, Decomposition, ExactBasis, decompose, intertwiner
    from cvxpy_symmetry.errors import DecompositionError, SymmetryError
    from cvxpy_symmetry.formats import Loaded, read, read_solution, write
    from cvxpy_symmetry.groups import (
        CompactGroup,
        CyclicGroup,
        DihedralGroup,
        DirectProduct,
        Group,
        MatrixGroup,
        OrthogonalGroup,
        PermutationGroup,
        Representation,
        SemidirectProduct,
        SignedPermutationGroup,
        SpecialOrthogonalGroup,
        SpecialUnitaryGroup,
        SymmetricGroup,
        Torus,
        UnitaryGroup,
        WreathProduct,
        direct_sum,
        tensor,
    )
    from cvxpy_symmetry.plugin.default import default_symmetry
    from cvxpy_symmetry.plugin.invariant_variable import InvariantVariable
    from cvxpy_symmetry.plugin.reduced import Reduced, reduce, solve
    from cvxpy_symmetry.plugin.symmetry import impose

__all__ = [
    "CompactGroup",
    "Component",
    "CyclicGroup",
    "Decomposition",
    "DecompositionError",
    "DihedralGroup",
    "DirectProduct",
    "ExactBasis",
    "Group",
    "InvariantVariable",
    "Loaded",
    "MatrixGroup",
    "OrthogonalGroup",
    "PermutationGroup",
    "Reduced",
    "Representation",
    "Residuals",
    "SemidirectProduct",
    "SignedPermutationGroup",
    "SpecialOrthogonalGroup",
    "SpecialUnitaryGroup",
    "SymmetricGroup",
    "SymmetryError",
    "Torus",
    "UnitaryGroup",
    "WreathProduct",
    "bell",
    "decompose",
    "default_symmetry",
    "direct_sum",
    "impose",
    "intertwiner",
    "nc",
    "read",
    "read_solution",
    "reduce",
    "solve",
    "tensor",
    "write",
]

# Each name is loaded at first use, so that the import itself costs next to nothing. All others are in `groups`.
_HOMES = {
    "decomposition": ("Component", "Decomposition", "ExactBasis", "decompose", "intertwiner"),
    "errors": ("DecompositionError", "SymmetryError"),
    "formats": ("Loaded", "read", "read_solution", "write"),
    "plugin.default": ("default_symmetry",),
    "plugin.invariant_variable": ("InvariantVariable",),
    "plugin.reduced": ("Reduced", "reduce", "solve"),
    "plugin.symmetry": ("impose",),
    "conic.residuals": ("Residuals",),
}


def __getattr__(name: str) -> _typing.Any:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("cvxpy-symmetry")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("bell", "nc"):
        return _importlib.import_module(f"{__name__}.{name}")
    home = next((home for home, names in _HOMES.items() if name in names), "groups")
    return globals().setdefault(name, getattr(_importlib.import_module(f"{__name__}.{home}"), name))


def __dir__() -> list[str]:
    return __all__


_hook.install()

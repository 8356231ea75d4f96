"""What users pass as `symmetry`, resolved to representations on the cones of a compiled problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from cvxpy_symmetry.errors import MismatchError, SymmetryError
from cvxpy_symmetry.groups import Representation, as_representation
from cvxpy_symmetry.plugin.compiler import Compiled, compile_problem
from cvxpy_symmetry.plugin.compiler.invariant_problem import semidefinite_variable
from cvxpy_symmetry.plugin.invariant_variable import InvariantVariable, invariant_variables, is_fixed_by
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.retyping import Retyper

AUTO = "auto"
_KEYS = (cp.Variable, InvariantVariable, cp.PSD)


@dataclass(frozen=True)
class Imposed:
    """A symmetry that the matrices are restricted to."""

    symmetry: Any


class WithClosure(dict[Any, Any]):
    """The groups that "auto" found, which may be none, where the closure took the reduction further.

    Passed back, it asks for the closure again. `retypers` lead to the basis in which that was found.
    """

    def __init__(self, groups: Mapping[Any, Any] | Any = (), retypers: tuple[Retyper, ...] = ()) -> None:
        super().__init__(groups)
        self.retypers = retypers

    def __repr__(self) -> str:
        return f"{super().__repr__()}, and the closure"


def impose(symmetry: Any) -> Imposed:
    """Restrict a problem to invariant matrices, whether or not it is invariant.

    The value is that of the restricted problem: no higher than the true maximum, no lower than the true minimum.
    It is therefore no upper bound on a Bell inequality. The duals are those of the restricted problem too.

    Args:
        symmetry: A group, a representation or a dictionary of them. The result may also be one value in such a
            dictionary.
    """
    if isinstance(symmetry, str):
        raise ValueError("impose needs a group. What symmetry='auto' finds is a symmetry already: pass 'auto' itself.")
    return symmetry if isinstance(symmetry, Imposed) else Imposed(_normalised(symmetry))


@dataclass(frozen=True, eq=False)
class _Entry:
    members: tuple[Any, ...] | None  # None for a bare representation
    representation: Representation
    is_imposed: bool


class Declared:
    """A declared symmetry, checked as far as it can be without a problem."""

    def __init__(self, symmetry: Any) -> None:
        self.symmetry, self.is_with_closure = _normalised(symmetry), isinstance(symmetry, WithClosure)
        self._entries = list(_entries(self.symmetry, is_imposed=False))

    @property
    def is_imposed(self) -> bool:
        return any(entry.is_imposed for entry in self._entries)

    @property
    def is_bare(self) -> bool:
        return bool(self._entries) and self._entries[0].members is None

    @property
    def key(self) -> list[tuple[Any, ...]]:
        """Equal for the same representations on the same matrices."""
        return [
            (entry.representation, entry.is_imposed, *(m.id for m in entry.members or ())) for entry in self._entries
        ]

    def on(self, problem: cp.Problem) -> tuple[Compiled, list[Declaration]]:
        """Compile the problem, with a cone for every matrix that the symmetry acts on."""
        if self.is_bare:
            return _on_matrices_of_its_size(problem, self._entries[0])
        entries = [entry for entry in self._entries if not _holds_by_construction(entry, problem)]
        members = [_matrix(each) for entry in entries for each in entry.members or ()]
        compiled = compile_problem(problem, [member for member in members if isinstance(member, cp.Expression)])
        declarations = [declaration for entry in entries for declaration in _on_members(compiled, entry)]
        cones = [cone for declaration in declarations for cone in declaration.cones]
        if len(set(cones)) < len(cones):
            raise SymmetryError("A matrix occurs twice among the keys of the symmetry. Give it one representation.")
        return compiled, declarations


def _normalised(symmetry: Any) -> Any:
    """With representations in place of groups, so that a decomposition is found again."""
    if isinstance(symmetry, Imposed):
        return symmetry
    if isinstance(symmetry, Mapping):
        return {key: _normalised(value) for key, value in symmetry.items()}
    if isinstance(symmetry, str | bool):
        raise ValueError(f"symmetry={symmetry!r} is not known. Pass 'auto' by itself, or a group.")
    if isinstance(symmetry, type):
        raise TypeError(f"symmetry={symmetry.__name__} is a class. Call it to make a group, as in cs.CyclicGroup(5).")
    return as_representation(symmetry)


def _entries(symmetry: Any, *, is_imposed: bool, members: tuple[Any, ...] | None = None) -> Iterator[_Entry]:
    if isinstance(symmetry, Imposed):
        yield from _entries(symmetry.symmetry, is_imposed=True, members=members)
    elif isinstance(symmetry, dict) and members is None:
        for key, value in symmetry.items():
            yield from _entries(value, is_imposed=is_imposed, members=key if isinstance(key, tuple) else (key,))
    elif members is not None and not (members and all(isinstance(each, _KEYS) for each in members)):
        kinds = ", ".join(sorted({type(member).__name__ for member in members})) or "an empty tuple"
        raise TypeError(
            f"A key of the symmetry is a matrix variable, a constraint made with >> or <<, or a tuple of them, not "
            f"{kinds}. For an expression A, keep lmi = A >> 0 and use that. The action on all else is inferred."
        )
    else:
        yield _Entry(members, as_representation(symmetry), is_imposed)


def _matrix(member: Any) -> Any:
    """The invariant variable of `X >> 0`, and otherwise the key itself."""
    return member if (variable := semidefinite_variable(member)[0]) is None else variable


def _holds_by_construction(entry: _Entry, problem: cp.Problem) -> bool:
    matrix, *others = map(_matrix, entry.members or ())
    is_own = any(matrix is variable for variable in invariant_variables(problem))
    return is_own and not others and is_fixed_by(matrix, entry.representation)


def _on_members(compiled: Compiled, entry: _Entry) -> list[Declaration]:
    """On the direct sum of the members; or on each matrix of a batch, if it has their size."""
    cones: list[int] = []
    for member in entry.members or ():
        if not (own := compiled.cones_of(member)):
            raise MismatchError(
                "A key of the symmetry is a constraint that is not in the problem. Each `A >> 0` makes a new "
                "constraint: keep it in a name, and use that in both places."
            )
        cones += own
    if _fits(compiled, cones, entry.representation):
        return [Declaration(tuple(cones), entry.representation, name_of(compiled, cones), entry.is_imposed)]
    is_batch = len(entry.members or ()) == 1 and len(cones) > 1
    if is_batch and _fits(compiled, cones[:1], entry.representation):
        return _on_each(compiled, cones, entry)
    sizes = [compiled.program.cones[cone].size for cone in cones]
    found = f"{sum(sizes)} in all, and {sizes[0]} in each matrix" if is_batch else sum(sizes)
    raise SymmetryError(
        f"The representation has dimension {entry.representation.dimension}, but {name_of(compiled, cones)} has "
        f"size {found}."
    )


def _fits(compiled: Compiled, cones: list[int], representation: Representation) -> bool:
    """Whether it acts on the direct sum of these cones, or on their real forms."""
    shapes = [compiled.program.cones[cone] for cone in cones]
    size = sum(shape.size for shape in shapes)
    has_real_form = representation.field == "real" and all(shape.hermitian for shape in shapes)
    return representation.dimension == size or (has_real_form and representation.dimension == 2 * size)


def _on_each(compiled: Compiled, cones: list[int], entry: _Entry) -> list[Declaration]:
    return [Declaration((cone,), entry.representation, name_of(compiled, [cone]), entry.is_imposed) for cone in cones]


def _on_matrices_of_its_size(problem: cp.Problem, entry: _Entry) -> tuple[Compiled, list[Declaration]]:
    """PSD variables; failing those PSD constraints; then other matrix variables; then the arguments of atoms."""
    size = entry.representation.dimension
    invariant = invariant_variables(problem)
    moved = [v for v in invariant if v.shape[0] == size and not is_fixed_by(v, entry.representation)]
    compiled = compile_problem(problem, moved)

    def fitting(items: list[Any]) -> list[int]:
        return [cone for item in items for cone in compiled.cones_of(item) if compiled.program.cones[cone].size == size]

    square = [v for v in compiled.problem.variables() if v.ndim >= 2 and v.shape[-1] == v.shape[-2]]
    cones = fitting(compiled.psd_variables) or fitting(compiled.psd_constraints)
    if not cones and (free := [variable for variable in square if variable.shape[-1] == size] + moved):
        compiled = compile_problem(compiled.problem, free)
        cones = fitting(free)
    cones = cones or [
        index for index, cone in enumerate(compiled.program.cones) if cone.is_matrix and cone.size == size
    ]
    if not cones and all(variable.shape[0] != size for variable in invariant):
        sizes = {cone.size for cone in compiled.program.cones if cone.is_matrix}
        sizes |= {variable.shape[-1] for variable in square + invariant}
        found = f"its matrices have the sizes {', '.join(map(str, sorted(sizes)))}" if sizes else "it has none"
        raise MismatchError(
            f"The symmetry acts in dimension {size}, which fits no matrix of the problem: {found}. A permutation "
            "lists the image of every index of the matrix. To permute several matrices, pass {(X, Y): G}. "
            "For a symmetry of vectors alone, pass 'auto'."
        )
    return compiled, _on_each(compiled, cones, entry)


def name_of(compiled: Compiled, cones: list[int] | tuple[int, ...]) -> str:
    """Some matrix cones in the user's terms."""
    owner = next((variable for variable in compiled.psd_variables if cones[0] in compiled.cones_of(variable)), None)
    first = compiled.describe(int(compiled.program.starts[cones[0]])) if owner is None else f"variable {owner.name()}"
    return first if len(cones) == 1 else f"{first} with {len(cones) - 1} more"

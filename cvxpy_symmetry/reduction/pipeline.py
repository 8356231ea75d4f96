"""The one reduction that every route takes: propose, verify, apply.

Only a large LMI that is block diagonal as it stands needs no proposal, since it is just cut into its blocks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cvxpy_symmetry.conic.model import as_single_blocks
from cvxpy_symmetry.conic.program import ConicProgram, Kind
from cvxpy_symmetry.conic.simplifying.blocks import split_blocks
from cvxpy_symmetry.conic.simplifying.conjugation import restrict_to_real
from cvxpy_symmetry.conic.simplifying.equilibration import equilibrate
from cvxpy_symmetry.conic.simplifying.presolve import presolve
from cvxpy_symmetry.conic.simplifying.redundancy import without_redundancy
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.decomposition import coordinate_blocks, decompose
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.reduction.apply import apply, equality_errors
from cvxpy_symmetry.reduction.declarations import Action, Declaration
from cvxpy_symmetry.reduction.explain import Fault, explain
from cvxpy_symmetry.reduction.hidden import in_echelon_form
from cvxpy_symmetry.reduction.invariant_rows import OrbitProgram
from cvxpy_symmetry.reduction.moments.centring import Centring, centred, in_centred_basis
from cvxpy_symmetry.reduction.preparation import balanced, imposed, on_real_forms, with_free_copies
from cvxpy_symmetry.reduction.proposal import Proposal
from cvxpy_symmetry.reduction.propose.classes import KnownAlgebras
from cvxpy_symmetry.reduction.propose.congruence import congruences
from cvxpy_symmetry.reduction.propose.group import variables_to_keep
from cvxpy_symmetry.reduction.propose.inference import Inference
from cvxpy_symmetry.reduction.propose.orbits import VariableOrbits, propose_orbits
from cvxpy_symmetry.reduction.propose.sampling import Sampling
from cvxpy_symmetry.reduction.result import Reduction, Split
from cvxpy_symmetry.reduction.retyping import Retyper, retyped, with_bases
from cvxpy_symmetry.reduction.stages import Stages
from cvxpy_symmetry.reduction.verify import Failures, verify

# For each nonzero, and twice for each variable: the low end of what the benchmarks measure.
_BYTES_BY_ORBITS, _BYTES_BY_INFERENCE = 35, 150
_MEASURED_ON_ORBITS_FROM = 20_000  # rows
_LARGE_SIDE = 300


class NotInvariantError(Exception):
    """No proposal was verified. `explain()` looks for the cause, in a declared symmetry."""

    def __init__(self, explain: Callable[[], Fault]) -> None:
        super().__init__()
        self.explain = explain


@dataclass(frozen=True, eq=False)
class Reducer:
    """Reduces one program. Each stage is timed, and algebras that were found for it earlier are tried first."""

    original: ConicProgram
    stages: Stages = field(default_factory=Stages)
    known: KnownAlgebras = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._require_memory(_BYTES_BY_ORBITS)

    def by_declared(self, declarations: Sequence[Declaration], retypers: Sequence[Retyper] = ()) -> Reduction:
        """By representations on some of the matrix cones, which a search may have found after these `retypers`.

        Moment matrices in projectors are centred, where that was so or a representation is not unitary.
        """
        are_unitary = all(each.representation.is_unitary for each in declarations)
        if (centred in retypers or not are_unitary) and (chain := self._centred(declarations)):
            with suppress(NotInvariantError):  # the fault is then sought in the entries as they were typed
                return self._by_representations(chain, [in_centred_basis(each, chain) for each in declarations])
        return self._by_representations(Chain(self.original), declarations)

    def as_found(self, declarations: Sequence[Declaration], retypers: Sequence[Retyper]) -> Reduction | None:
        """By a group that a search found after these `retypers`, on the same program, so that the closure is the same.

        None if the group does not fit that program, or is no symmetry of it.
        """
        start = self.presolved()
        if start.is_made_real and not all(each.allows_real(self.original) for each in declarations):
            return None
        with self.stages("presolve"):
            start, _ = retyped(start, retypers)
        if not all(start.program.cones[index].is_matrix for each in declarations for index in each.cones):
            return None
        with suppress(NotInvariantError):
            return self.by_found(start, [in_centred_basis(each, start.chain) for each in declarations], None)
        return None

    def _centred(self, declarations: Sequence[Declaration]) -> Chain | None:
        """None if nothing is to be gained, or if the units are too extreme for a presolve."""
        with self.stages("presolve"):
            chain = None if equilibrate(self.original, dict) else presolve(self.original).apply(in_echelon_form)
            if not chain or not (step := centred(chain.program)):
                return None
        declared = {index for each in declarations for index in each.cones}
        are_kept = all(step.program.cones[index] == self.original.cones[index] for index in declared)
        return chain.followed_by(step) if are_kept and declared & step.bases.keys() else None

    def _by_representations(self, chain: Chain, declarations: Sequence[Declaration]) -> Reduction:
        with self.stages("decompose"):
            chain, declarations = with_free_copies(chain, declarations)
            scaling, declarations = balanced(chain.program, declarations)
            start = Reduction(chain, declarations)
            if scaling.steps:
                start = start.followed_by(scaling).measured_here()
            real = restrict_to_real(start.program)
            if real and all(each.allows_real(start.program) for each in declarations):
                start = replace(start, is_made_real=True).followed_by(real)
            else:
                start = start.followed_by(on_real_forms(start.program, declarations))
            for declaration in declarations:
                if declaration.is_imposed:
                    start = start.followed_by(imposed(start.program, declaration)).measured_here()
        return self._reduced(replace(start, posed=len(start.chain.steps)), None)

    def presolved(self) -> Reduction:
        """The start for a search, or for no symmetry at all."""
        chain = Chain(self.original).apply(restrict_to_real)
        return self._presolved(Reduction(chain, is_made_real=bool(chain.steps)), [])

    def by_found(
        self, start: Reduction, declarations: Sequence[Declaration], orbits: VariableOrbits | None
    ) -> Reduction:
        """By a symmetry of the presolved program, whose action on the variables may be known too."""
        chain, declarations = with_free_copies(start.chain, declarations)
        start = replace(start, chain=chain, declarations=declarations, posed=len(chain.steps))
        return self._reduced(start.followed_by(on_real_forms(chain.program, declarations)), orbits)

    def by_invariant_rows(self, program: OrbitProgram) -> Reduction | None:
        """For the whole of a program whose large matrices come as blocks. None if the rest is not invariant."""
        with self.stages("prove"):
            proofs = ((each, *verify(program.own, each)) for each in program.proposals(self.known))
            proposal, margin = next(((each, margin) for each, failed, margin in proofs if not failed), (None, 0.0))
        if proposal is None:
            return None
        with self.stages("fold"):
            splits, step = [*_splits(program.own, proposal), *program.invariant.splits], program.applied(proposal)
            result = Reduction(Chain(self.original, (step,)), splits=splits, margin=margin, is_measured_on_orbits=True)
            if len(errors := equality_errors(proposal, step.program)):
                result = result.followed_by(without_redundancy(step.program, len(step.program.objective), errors))
        result = self._presolved(result, [])
        has_moments_alone = np.count_nonzero(program.own.has_column[1:]) == len(program.moved)
        independent = len(result.program.objective) if program.invariant.are_independent and has_moments_alone else 1
        with self.stages("fold"):
            return result.followed_by(without_redundancy(result.program, independent))

    def unreduced(self, start: Reduction) -> Reduction:
        """With each matrix as its own single block."""
        with self.stages("fold"):
            result = replace(start, splits=_whole_matrices(start.program)).apply(as_single_blocks)
            return result.apply(without_redundancy)

    def _reduced(self, start: Reduction, orbits: VariableOrbits | None) -> Reduction:
        """Try the proposers from the cheapest on, and apply the first proposal that is verified.

        Raises:
            NotInvariantError: If there is none.
        """
        if result := self._by_signs_alone(start) or self._by_orbits(start, orbits):
            return result
        self._require_memory(_BYTES_BY_INFERENCE)
        if not start.is_presolved:
            typed, start = start, self._presolved(start, start.actions())
            if start.program is not typed.program and (result := self._by_orbits(start, None)):
                return result
        with self.stages("prove"):
            inference = Inference(Sampling(start.program, start.actions()), self.known)
        result, failures = self._first_verified(start, inference.proposals())
        if result is None and failures:
            result = self._in_other_congruences(start, inference.sampling)
        if result is None and (unmixed := in_echelon_form(start.program)):  # mixed equalities cost the proof digits
            result = self._afresh(start.followed_by(unmixed))
        if result is None:
            raise NotInvariantError(partial(explain, inference, failures, *start.chain.cut(start.posed)))
        return result

    def _by_orbits(self, start: Reduction, orbits: VariableOrbits | None) -> Reduction | None:
        with self.stages("decompose"):
            actions = start.actions()
        with self.stages("prove"):
            proposal = propose_orbits(start.program, actions, orbits)
        return self._first_verified(start, [proposal] if proposal else [])[0]

    def _in_other_congruences(self, start: Reduction, sampling: Sampling) -> Reduction | None:
        for step in congruences(sampling):
            if result := self._afresh(start.followed_by(step).measured_here()):
                return result
        return None

    def _afresh(self, start: Reduction) -> Reduction | None:
        return self._first_verified(start, Inference(Sampling(start.program, start.actions()), {}).proposals())[0]

    def _by_signs_alone(self, start: Reduction) -> Reduction | None:
        """Signs on the diagonal blocks of a large LMI leave each number as it is. Only its zeros need a check."""
        declarations = start.declarations
        is_large = any(each.representation.dimension >= _LARGE_SIDE for each in declarations)
        if not is_large or any(len(each.cones) > 1 for each in declarations):
            return None
        with self.stages("prove"):
            blocks = {each.cones[0]: coordinate_blocks(each.representation) or [] for each in declarations}
            step = split_blocks(start.program, blocks) if all(blocks.values()) else None
        if step is None:
            return None
        splits = [Split(each.cones, decompose(each.representation)) for each in declarations]
        splits += [each for each in _whole_matrices(start.program) if each.cones[0] not in blocks]
        return replace(self.unreduced(self._presolved(start.followed_by(step), [])), splits=splits)

    def _first_verified(self, start: Reduction, proposals: Iterable[Proposal]) -> tuple[Reduction | None, Failures]:
        """The reduction, or else the failures of the last proposal."""
        failures: Failures = []
        with self.stages("prove"):
            for proposal in proposals:
                failures, margin = verify(start.program, proposal)
                if not failures:
                    break
            else:
                return None, failures
        return self._applied(replace(start, margin=margin), proposal), []

    def _applied(self, start: Reduction, proposal: Proposal) -> Reduction:
        with self.stages("fold"):
            result = replace(start, splits=list(_splits(start.program, proposal)))
            result = result.followed_by(apply(start.program, proposal))
            errors, independent = equality_errors(proposal, result.program), proposal.subspace.independent
        is_centred = any(isinstance(step, Centring) for step in start.chain.steps)  # undoing that magnifies errors
        if proposal.space.is_exact and start.program.rows.shape[0] >= _MEASURED_ON_ORBITS_FROM and not is_centred:
            result = result.measured_here()
        if not start.is_presolved:
            result = self._presolved(result, [])
            independent = len(result.program.objective) if independent == proposal.subspace.dimension else 1
        result = replace(result, is_measured_on_orbits=result.measured > len(start.chain.steps))
        with self.stages("fold"):
            return result.followed_by(without_redundancy(result.program, independent, errors))

    def _presolved(self, start: Reduction, actions: Sequence[Action]) -> Reduction:
        """In ordinary units, and without short equalities."""
        if start.is_presolved:
            return start
        with self.stages("presolve"):
            if rescaled := equilibrate(start.program, lambda: {a.declaration.cones: a.index_orbits() for a in actions}):
                start = start.followed_by(with_bases(rescaled)).measured_here()
            shortened = presolve(start.program, variables_to_keep(start.program, actions))
        return replace(start, is_presolved=True).followed_by(shortened)

    def _require_memory(self, bytes_per_nonzero: int) -> None:
        size = bytes_per_nonzero * (self.original.rows.nnz + 2 * self.original.variable_count)
        require_memory(size, "Reducing this problem", "Write its largest matrix as a cs.InvariantVariable.")


def _splits(program: ConicProgram, proposal: Proposal) -> Iterator[Split]:
    for cones in proposal.cones:
        if cones.action and cones.cone.kind is not Kind.FREE:
            yield Split(cones.action.declaration.cones, cones.action.algebra.decomposition)
        elif cones.algebras and not cones.action:
            indices = program.starts.searchsorted(np.r_[cones.rows][:: cones.cone.length], "right") - 1
            yield Split(tuple(indices.tolist()), cones.algebras[0].decomposition)


def _whole_matrices(program: ConicProgram) -> list[Split]:
    cones = enumerate(program.cones)
    return [Split((index,), None) for index, cone in cones if cone.is_matrix and cone.kind is not Kind.FREE]

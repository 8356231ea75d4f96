"""After a refusal: which rows are at fault, under which generator, and by how much."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Kind
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.errors import DecompositionError
from cvxpy_symmetry.numerics.points import Points
from cvxpy_symmetry.numerics.sparse import reciprocal
from cvxpy_symmetry.reduction.declarations import Action
from cvxpy_symmetry.reduction.probes import Probes
from cvxpy_symmetry.reduction.proposal import ConeClasses
from cvxpy_symmetry.reduction.propose.group import unreachable
from cvxpy_symmetry.reduction.propose.inference import Inference
from cvxpy_symmetry.reduction.propose.sampling import Completion, Sampling
from cvxpy_symmetry.reduction.verify import Failures, rows_of, verify, violations
from cvxpy_symmetry.reduction.violations import NONE, Violations

_SUSPECTS = 100
_LARGEST_RETRIED = 200_000  # nonzeros
_LOOSER_TOLERANCES = (1e-4, 1e-7)


@dataclass(frozen=True)
class Fault:
    """Several rows may share the fault, and None stands for the objective."""

    rows: Sequence[int | None]
    generator: int
    size: float
    is_affine_space: bool = False  # the image of a declared matrix is no value that it can take
    is_relative_bound: bool = False  # the size is only known to be below this fraction of the data
    is_certain: bool = True  # False if some action on the auxiliary variables might still work


def explain(inference: Inference, failures: Failures, typed: Chain, simplified: Chain) -> Fault:
    """The fault in the rows of the original program.

    Args:
        inference: Its proposals have all failed, the last with these `failures`.
        failures: Empty if it had none.
        typed: From the original program to the one that the group acts on.
        simplified: From there to the inference's.
    """
    sampling, height = inference.sampling, inference.sampling.program.rows.shape[0]
    if failures:
        fault = _in_cones(sampling, inference.refutation or failures, inference.points)
        rows = [simplified.source_of(row) if row is not None and row < height else None for row in fault.rows]
        fault = replace(fault, rows=rows, is_certain=bool(inference.refutation) or not len(sampling.auxiliary))
    else:
        fault = _in_affine_space(sampling, simplified)
    return _sharpened(replace(fault, rows=[None if r is None else typed.source_of(r) for r in fault.rows]), sampling)


def _in_affine_space(refused: Sampling, simplified: Chain) -> Fault:
    """Look in the program as it was typed, since the one that was refused has lost its short equalities."""
    program, generic = simplified.original, simplified.expand(refused.generic)
    cones = tuple(replace(cone, kind=Kind.NONNEGATIVE) if cone.kind is Kind.ZERO else cone for cone in program.cones)
    sampling = Sampling(
        replace(program, cones=cones), [Action(a.declaration, program) for a in refused.averaging.actions]
    )
    equalities = program.rows_of(Kind.ZERO)
    equalities = equalities[~sampling.has_auxiliary[equalities]]

    def of_matrices(generator: int) -> Violations:
        return unreachable(sampling, *sampling.averaging.moved(generator, generic))

    def of_equalities(generator: int) -> Violations:
        change = sampling.slack(generic - sampling.averaging.moved(generator, generic)[0], equalities)
        return Violations.of(equalities, change.values, sampling.slack(generic, equalities).noise)

    for measure in (of_matrices, of_equalities):
        found, generator = _worst_generator(sampling, measure)
        if found:
            return Fault([found.row], generator, found.size, is_affine_space=measure is of_matrices)
    found, generator = _worst_generator(
        refused, lambda k: unreachable(refused, *refused.averaging.moved(k, refused.generic))
    )
    found = found or unreachable(refused, *refused.averaged)
    return Fault([simplified.source_of(found.row)], generator, found.size, is_affine_space=True)


def _in_cones(sampling: Sampling, failures: Failures, invariant: np.ndarray) -> Fault:
    """A cone without auxiliary variables is at fault alone. These spread a fault over the rows that they link."""

    def own_rows(cones: ConeClasses, found: Violations) -> np.ndarray:
        rows = np.r_[cones.rows].reshape(cones.count, -1)
        return rows.ravel() if cones.algebras else rows[found.row // rows.shape[1]]

    def is_linked(cones: ConeClasses, found: Violations) -> bool:
        return bool(sampling.has_auxiliary[own_rows(cones, found)].any())

    failures = sorted(failures, key=lambda failure: (is_linked(*failure), -failure[1].excess))
    cones, averaged = failures[0]
    completion = Completion(sampling, sp.eye_array(len(sampling.auxiliary), format="csr"))
    generic, images = sampling.generic, []
    for generator in range(sampling.averaging.generator_count):
        images.append(completion.points(sampling.averaging.moved(generator, generic)[0], sampling.rows @ generic))
    found, generator = _worst_generator(sampling, lambda k: _changed_by(sampling, cones, k, images[k]))
    row = int(np.r_[cones.rows][(found or averaged).row])

    before = sampling.slack(_shifted(generic))
    after = Points(sampling.rows @ _shifted(images[generator]), before.noise) if images else before
    size = min((found or averaged).size, _distance(sampling, row, after, before))
    if not is_linked(cones, averaged):
        return Fault([row], generator, size)
    rows = [int(own_rows(*failure)[0]) for failure in failures]
    for points in (invariant, sampling.averaged[0] * sampling.averaging.determined[:, None]):
        slack = sampling.slack(points)
        size = min(size, *(_distance(sampling, row, slack, slack) for row in rows))
    if any(failed.action for failed, _ in failures):
        # Any row that shares auxiliary variables with a declared matrix can pull it out of its algebra.
        linked = np.flatnonzero(sampling.has_auxiliary)[::-1]
        rows = [*linked[:: 1 + len(linked) // _SUSPECTS].tolist(), *rows]
    return Fault(rows, generator, size)


def _changed_by(sampling: Sampling, cones: ConeClasses, generator: int, image: np.ndarray) -> Violations:
    """What one generator does to the mean of each class, or to a declared matrix at the averaged points."""
    averaged = sampling.averaged[0]
    if cones.action and not sampling.has_auxiliary[cones.rows].any():
        found = sampling.slack(averaged, cones.action.rows)
        moved = np.column_stack([cones.action.moved(generator, packed) for packed in found.values.T])
        return Violations.of(np.arange(len(moved)), moved - found.values, found.noise.max(axis=0, keepdims=True))
    sizes = np.maximum(sampling.space.sizes(sampling.generic), sampling.space.sizes(image))
    probes = Probes(sampling.space, averaged, sampling.generic - image, sizes)
    return violations(rows_of(sampling.program, cones), cones, probes)


def _sharpened(fault: Fault, sampling: Sampling) -> Fault:
    """A slip in the data can split an orbit or an algebra, and so look large. Then a looser proof passes."""
    for tolerance in _LOOSER_TOLERANCES:
        if fault.size <= 10 * tolerance or tolerance <= sampling.tolerance or sampling.rows.nnz > _LARGEST_RETRIED:
            break
        try:
            proposals = Inference(Sampling(sampling.program, sampling.averaging.actions, tolerance), {}).proposals()
            verdicts = (verify(sampling.program, proposal) for proposal in proposals)
            if all(failures or margin > tolerance for failures, margin in verdicts):
                break
        except DecompositionError:
            break
        fault = replace(fault, size=tolerance, is_relative_bound=True)
    return fault


def _worst_generator(sampling: Sampling, measure: Callable[[int], Violations]) -> tuple[Violations, int]:
    """The first generator that shows about as much as any."""
    found = [measure(generator) for generator in range(sampling.averaging.generator_count)] or [NONE]
    largest = max(each.excess for each in found)
    return next((each, generator) for generator, each in enumerate(found) if 10 * each.excess >= largest)


def _distance(sampling: Sampling, row: int, own: Points, others: Points) -> float:
    """From a row's cone to the nearest other one, scaled to match: the slip that kept them from being one orbit."""
    for family in sampling.families:
        for member in np.flatnonzero((family.rows == row).any(axis=1)):
            target, candidates = family.features(own)[member], family.features(others).cleaned()
            fitted = slice(1, None) if target.cleaned()[:, 1:].any() else slice(1)
            factors = np.maximum((candidates * target.values)[..., fitted].sum(axis=(1, 2)), 0)
            factors *= reciprocal((candidates[..., fitted] ** 2).sum(axis=(1, 2)))
            gaps = np.abs(factors[:, None, None] * candidates - target.values).max(axis=(1, 2))
            return float(gaps[gaps > target.noise.max()].min(initial=np.inf))
    return np.inf


def _shifted(values: np.ndarray) -> np.ndarray:
    """With the point moved along the first direction, so that a spectrum sees the constants and variables together."""
    return np.column_stack([values[:, 0] + values[:, 1], values[:, 1:]])

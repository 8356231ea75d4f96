"""Proposals for any representation. They find the action on the auxiliary variables, which nobody declared.

Start with the group's fixed subspace, and fit the auxiliary variables to a random invariant slack by least squares.
That gives them invariant values. At these points fewer cones are alike, so more slacks count as invariant. Repeat until
nothing grows. Where the group permutes the variables, this is colour refinement.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.numerics.labels import maxima
from cvxpy_symmetry.numerics.points import Points
from cvxpy_symmetry.numerics.spans import Span, class_span, sampled_span
from cvxpy_symmetry.numerics.sparse import entry_rows, reciprocal, spread
from cvxpy_symmetry.reduction.proposal import ConeClasses, Proposal, Subspace
from cvxpy_symmetry.reduction.propose.classes import Classifier, KnownAlgebras
from cvxpy_symmetry.reduction.propose.group import fixed_subspace, matrix_variables, unreachable
from cvxpy_symmetry.reduction.propose.sampling import Completion, Sampling
from cvxpy_symmetry.reduction.verify import Failures, failures

# Auxiliary variables that follow the determined ones cost a least-squares solve and a dense column for each of these.
_FOLLOWING_ENTRIES = 20_000_000


class Inference:
    """The proposals for one sampled program, the smallest first.

    Attributes:
        refutation: Once they have run out, the failures that show that no action on the auxiliary variables can work,
            if any were met.
        points: The invariant points of the last round.
    """

    def __init__(self, sampling: Sampling, known: KnownAlgebras) -> None:
        self.sampling, self._known = sampling, known
        self._all = sp.eye_array(len(sampling.auxiliary), format="csr")
        self.refutation: Failures = []
        self.points = sampling.generic

    def proposals(self) -> Iterator[Proposal]:
        """None at all if the declared matrices cannot take the values of their own averages."""
        sampling, actions = self.sampling, self.sampling.averaging.actions
        if len(matrix_variables(actions)) < len(actions) and unreachable(sampling, *sampling.averaged):
            return
        for subspace in self._subspaces() if len(sampling.auxiliary) else [self._fixed]:
            yield Proposal(sampling.space, subspace, Classifier(sampling, subspace.project, self._known).cones())

    def _subspaces(self) -> Iterator[Subspace]:
        sampling, auxiliary = self.sampling, self.sampling.auxiliary
        # However the auxiliary variables are refitted, averaging the others must not show in an invariant slack.
        refitted = self._completion.points(self._fixed.project(sampling.generic), sampling.rows @ sampling.generic)
        invariant = partial(self._invariant_points, [], None)
        orbit_count, dimension = -1, -1
        while not self.refutation:
            classifier = Classifier(sampling, invariant, self._known, refitted)
            self.points = classifier.points
            orbits = class_span(sampling.points(self.points)[auxiliary])
            if len(orbits.leaders) > orbit_count:
                yield self._with_span(orbits)
            cones = classifier.cones()
            self.refutation = failures(sampling.program, cones, classifier.probes)
            invariant = partial(self._invariant_points, cones, classifier.slack)
            grown = sum(each.algebras[0].dimension if each.algebras else len(each.classes) for each in cones)
            if len(orbits.leaders) <= orbit_count and grown <= dimension and not self.refutation:
                yield from self._not_permuted(orbits, invariant)
                break
            orbit_count, dimension = max(orbit_count, len(orbits.leaders)), max(dimension, grown)
        yield self._extended(sp.csr_array((len(auxiliary), self._fixed.dimension)), self._all)

    def _not_permuted(self, orbits: Span, invariant: partial[np.ndarray]) -> Iterator[Subspace]:
        """The sampled span of the auxiliary variables: on their own, and then as they follow the determined ones."""
        sampling, auxiliary, fixed = self.sampling, self.sampling.auxiliary, self._fixed

        def span(determined_size: float) -> Span:
            def draw(count: int) -> np.ndarray:
                return invariant(determined_size * sampling.sample(count)[:, 1:])[auxiliary]

            return sampled_span(orbits, draw, sampling.space.units[auxiliary], sampling.tolerance)

        yield self._with_span(span(1.0))
        if sampling.rows.nnz * fixed.dimension <= _FOLLOWING_ENTRIES:
            goal = np.zeros((sampling.rows.shape[0], fixed.dimension))
            following = sampling.points(self._completion.points(fixed.expand(np.eye(fixed.dimension)), goal))
            yield self._extended(sp.csr_array(following[auxiliary].cleaned()), span(0.0).basis)

    def _invariant_points(self, classes: Sequence[ConeClasses], seen: Points | None, points: np.ndarray) -> np.ndarray:
        """Average the determined variables, and fit the others to a random slack that is alike in these classes."""
        sampling, equalities = self.sampling, self.sampling.space.equality_rows
        goal = np.zeros((sampling.rows.shape[0], points.shape[1]))
        goal[-1] = sampling.rng.standard_normal(points.shape[1]) * reciprocal(sampling.metric.scales[-1:], 0.0)
        for cones in classes:
            if seen and sampling.has_auxiliary[cones.rows].any() and len(cones.classes):
                goal[cones.rows] = _random_slack(sampling, cones, seen[cones.rows].cleaned(), goal.shape[1])
        goal[:, points[0] != 0] = 0
        goal[equalities] = sampling.space.equalities @ points
        return self._completion.points(self._fixed.project(points), goal)

    def _with_span(self, span: Span) -> Subspace:
        """The auxiliary variables in a span, translated to pass through the last origin."""
        offset = sp.csr_array(span.offset(self.sampling.points(self.points)[self.sampling.auxiliary, :1]))
        offset.resize(offset.shape[0], self._fixed.dimension)
        return self._extended(offset, span.basis)

    def _extended(self, following: sp.csr_array, directions: sp.csr_array) -> Subspace:
        """The auxiliary variables are `following @ z + directions @ new variables`, for the fixed subspace's z.

        P averages the determined variables, and gives the auxiliary ones the values that change the rows least.
        """
        sampling, fixed, width = self.sampling, self._fixed, len(self.sampling.generic)
        start = replace(fixed, basis=sp.csr_array(fixed.basis + spread(following, sampling.auxiliary, width)))
        if not directions.shape[1]:
            return start
        completion = Completion(sampling, directions)

        def coordinates(points: np.ndarray) -> np.ndarray:
            own = fixed.coordinates(points)
            return np.vstack([own, completion.steps(start.expand(own), sampling.rows @ points)])

        moduli = np.abs(directions.data) / sampling.space.units[sampling.auxiliary][entry_rows(directions)]
        units = np.append(fixed.units, reciprocal(maxima(directions.indices, moduli, directions.shape[1])))
        basis = sp.hstack([start.basis, spread(directions, sampling.auxiliary, width)], format="csr")
        return replace(fixed, basis=basis, coordinates=coordinates, units=units)

    @cached_property
    def _fixed(self) -> Subspace:
        return fixed_subspace(self.sampling)

    @cached_property
    def _completion(self) -> Completion:
        return Completion(self.sampling, self._all)


def _random_slack(sampling: Sampling, cones: ConeClasses, seen: np.ndarray, count: int) -> np.ndarray:
    """(rows, count): random values that are alike in each class, of size 1 in the metric. `seen` are such values."""
    draw, classes, head = sampling.rng.standard_normal, cones.classes, cones.cone.head
    firsts = np.r_[cones.rows].reshape(cones.count, -1)[:, 0]
    to_members = classes.matrix(classes.spread(1 / sampling.metric.scales[firsts[classes.leaders]]))
    heads = (to_members @ draw((len(classes), head * count))).reshape(cones.count, head, count)
    if cones.algebras:
        coordinates = draw((cones.cone.matrix_count, cones.algebras[0].dimension, count))
        matrices = [
            np.apply_along_axis(algebra.element, 1, coordinates).reshape(-1, count) for algebra in cones.algebras
        ]
        bodies = to_members.toarray()[:, :, None] * np.array(matrices)
    else:  # combinations of the vectors seen, which may be rotated from member to member
        tails = seen.reshape(cones.count, -1, seen.shape[1])[:, head:]
        mixing = (to_members @ draw((len(classes), seen.shape[1] * count))).reshape(cones.count, -1, count)
        bodies = tails * reciprocal(np.linalg.norm(tails, axis=1, keepdims=True), 0.0) @ mixing
    return np.concatenate([heads, bodies], axis=1).reshape(-1, count)

"""The retyping that writes every moment matrix in projectors, and its localising matrices, in mean-zero letters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.conic.simplifying.inequalities import without_needless_inequalities
from cvxpy_symmetry.conic.steps import Chain
from cvxpy_symmetry.numerics.labels import ranges
from cvxpy_symmetry.numerics.sparse import product, take_rows
from cvxpy_symmetry.reduction.declarations import Declaration
from cvxpy_symmetry.reduction.moments.congruence import Congruence
from cvxpy_symmetry.reduction.moments.recognition import Sample, localised, recognise
from cvxpy_symmetry.reduction.moments.rows import RowWords
from cvxpy_symmetry.reduction.moments.variables import in_bases
from cvxpy_symmetry.reduction.retyping import Retyping, basis_of, conjugated, inverse
from cvxpy_symmetry.tolerances import ERROR_MARGIN, INVARIANCE

_LEAST_FILL = 1 / 8  # only orthogonal projectors give a moment matrix zeros


@dataclass(frozen=True, eq=False)
class Centring(Retyping):
    """The step that centres a program. `words` has the words that index each changed cone, by the cone's index."""

    words: Mapping[int, RowWords] = field(default_factory=dict)

    @property
    def has_only_observables(self) -> bool:
        """Whether relabellings are now signed permutations."""
        return all(each.is_observable[each.outcomes > 0].all() for each in self.words.values())


def centred(program: ConicProgram) -> Centring | None:
    """The presolved program with its moment matrices centred. None if it has none, or if that would be too dense."""
    words = _words_of_cones(program)
    if not words:
        return None
    bases = {index: basis for index in sorted(words) if (basis := words[index].basis) is not None}
    # Relabellings permute neither the halves of equalities on the moments, nor bounds on only some outcomes.
    chain = Chain(program).followed_by(without_needless_inequalities(program, partial(_probabilities, program, words)))
    if (step := in_bases(chain.program, bases)) is None:
        return None
    sources = chain.steps[0].sources if chain.steps else None
    return Centring(step.program, chain.followed_by(step).invert, step.columns, sources, bases, words)


def _probabilities(program: ConicProgram, words: Mapping[int, RowWords]) -> list[sp.csr_array]:
    """For each matrix M, the rows v^T M v of its `RowWords.events` v. They are nonnegative, whatever the v are."""
    spans, squares = list(program.spans()), []
    for index, each in words.items():
        cone, span = spans[index]
        congruence = Congruence(each.events, cone.packing, span)
        squares.append(product(congruence.terms(congruence.target.diagonal), take_rows(program.rows, span), 0.0))
    return squares


def _words_of_cones(program: ConicProgram) -> dict[int, RowWords]:
    """The words of each moment matrix and localising matrix that can be centred, by the index of its cone."""
    cones = {
        index: (cone, span)
        for index, (cone, span) in enumerate(program.spans())
        if cone.kind is Kind.PSD and cone.size > 1 and _is_filled(program.rows, span)
    }
    candidates = [index for index, (cone, span) in cones.items() if _repeats_its_diagonal(program.rows, cone, span)]
    if not candidates:
        return {}
    point = np.append(1.0, np.random.default_rng(0).standard_normal(program.variable_count))

    def sample(index: int) -> Sample:
        cone, span = cones[index]
        return Sample(take_rows(program.rows, span).sorted_indices(), cone.packing, point)

    samples = {index: sample(index) for index in candidates}
    found = {index: words for index in candidates if (words := _densest([recognise(samples[index])]))}
    if not found:
        return {}

    # A smaller matrix may be a localising one. Its own pattern shows only the projectors that commute with its
    # polynomial, so it is also compared with the largest matrices.
    sides = {index: cone.size for index, (cone, _) in cones.items()}
    largest = max(sides[index] for index in found)
    moment_matrices = [(samples[index], words) for index, words in found.items() if sides[index] == largest]
    for index in (index for index, side in sides.items() if side < largest):
        own = sample(index)
        if words := _densest([found.get(index), *(localised(own, *each) for each in moment_matrices)]):
            found[index] = words
    return found


def _densest(readings: list[RowWords | None]) -> RowWords | None:
    """The reading of a matrix's rows that centres most, as told by the nonzeros of its T. None if none has a T."""
    nonzeros = {words: words.basis.nnz for words in readings if words and words.basis is not None}
    return max(nonzeros, key=nonzeros.__getitem__, default=None)


def in_centred_basis(declaration: Declaration, chain: Chain) -> Declaration:
    """The declaration on the chain's last program: a symmetry g of S is the symmetry T g T^-1 of T S T^T."""
    rep = declaration.representation
    basis = basis_of(chain, declaration.cones, on_real_forms=declaration.is_on_real_form(chain.program))
    if basis is None:
        return declaration
    if (key := ("centred", basis.indices.tobytes(), basis.data.tobytes())) not in rep.cache:
        noise = INVARIANCE + ERROR_MARGIN * rep.noise
        rep.cache[key] = conjugated(basis, rep.generator_images, inverse(basis), noise).natural
    return replace(declaration, representation=rep.cache[key])


def _is_filled(rows: sp.csr_array, span: slice) -> bool:
    """Whether the matrix in these rows is dense enough to be a moment matrix."""
    return bool(rows.indptr[span.stop] - rows.indptr[span.start] >= _LEAST_FILL * (span.stop - span.start))


def _repeats_its_diagonal(rows: sp.csr_array, cone: Cone, span: slice) -> bool:
    """Whether a variable or the constant is both on the diagonal and off it, as M[p, p] = M[e, p] needs."""
    diagonal = span.start + cone.packing.diagonal
    on_diagonal = rows.indices[ranges(rows.indptr[diagonal], rows.indptr[diagonal + 1] - rows.indptr[diagonal])]
    is_on_diagonal = np.zeros(rows.shape[1], dtype=bool)
    is_on_diagonal[on_diagonal] = True
    everywhere = rows.indices[rows.indptr[span.start] : rows.indptr[span.stop]]
    return int(np.count_nonzero(is_on_diagonal[everywhere])) > len(on_diagonal)

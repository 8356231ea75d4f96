"""The families of the naive builder as random matrices, and as the package's operators."""

import functools
import math

import cvxpy as cp
import numpy as np
import scipy.stats

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc.polynomials.polynomial import terms_of

X, Y, Z = PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
CUTOFF = 7  # of a boson's occupation, which words of degree 6 cannot see from 0, 1 or 2


def kron(matrices):
    return functools.reduce(np.kron, matrices, np.eye(1))


def on_site(matrix, site, count, before=None):
    identity = np.eye(len(matrix))
    return kron([*[identity if before is None else before] * site, matrix, *[identity] * (count - site - 1)])


def with_spectrum(values, rng):
    basis = scipy.stats.unitary_group.rvs(len(values), random_state=rng)
    return basis * values @ basis.conj().T


def _party(families, rng, dimension):
    """The matrix of each letter of one party."""
    found, modes, mode = {}, sum(family.size for family in families if family.kind == "fermions"), 0
    for family in families:
        kind, size = family.kind, family.size
        for i in range(len(size) if kind == "measurements" else size):
            if kind == "measurements":
                basis = scipy.stats.unitary_group.rvs(dimension, random_state=rng)
                outcome = rng.permutation(max(dimension, size[i]))[:dimension] % size[i]
                matrices = [basis * (outcome == a) @ basis.conj().T for a in range(size[i])]
            elif kind == "matrix":
                matrices = [np.outer(np.eye(size)[i], row) for row in np.eye(size)]
            elif kind == "paulis":
                matrices = [on_site(pauli, i, size) for pauli in PAULIS]
            elif kind == "variables":
                matrices = [np.diag(rng.uniform(-1, 1, 2))]
            elif kind == "fermions":
                matrices, mode = [on_site((X + 1j * Y) / 2, mode, modes, Z)], mode + 1
            elif kind == "bosons":
                matrices = [on_site(np.diag(np.sqrt(np.arange(1, CUTOFF)), 1), i, size)]
            elif kind == "free":
                matrices = [(rng.normal(size=(dimension, dimension, 2)) @ [1, 1j]) / 3]
            elif kind == "unitaries":
                turns = rng.permutation(dimension) / family.order if family.order else rng.random(dimension)
                matrices = [with_spectrum(np.exp(2j * np.pi * turns), rng)]
            else:
                bits = np.arange(dimension) % 2
                spectra = {"observables": 2 * bits - 1, "projectors": bits, "hermitian": rng.uniform(-1, 1, dimension)}
                matrices = [with_spectrum(spectra[kind], rng)]
            if kind in ("fermions", "bosons", "free", "unitaries"):
                matrices.append(matrices[0].conj().T)
            found |= {family.letter(i, j): matrix for j, matrix in enumerate(matrices)}
    return found


class Matrices:
    """Random matrices that obey the rules of the families."""

    def __init__(self, families, rng, dimension=3):
        names = list(dict.fromkeys(family.party for family in families))
        parties = [_party([family for family in families if family.party == name], rng, dimension) for name in names]
        identities = [np.eye(len(next(iter(party.values())))) for party in parties]
        self.identity = kron(identities)
        self.of = {
            letter: kron([*identities[:k], matrix, *identities[k + 1 :]])
            for k, party in enumerate(parties)
            for letter, matrix in party.items()
        }
        # The states on which the truncated bosons are exact.
        numbers = [
            np.diag(self.of[family.letter(i, 1)] @ self.of[family.letter(i, 0)]).real
            for family in families
            if family.kind == "bosons"
            for i in range(family.size)
        ]
        self.low = np.max([np.zeros(len(self.identity)), *numbers], axis=0) < 2.5

    def __call__(self, polynomial):
        products = (
            c * functools.reduce(np.matmul, map(self.of.get, word), self.identity) for word, c in polynomial.items()
        )
        return sum(products, 0 * self.identity)


class Operators:
    """Turns a polynomial of the naive builder into one of the package."""

    def __init__(self, families):
        self.of = {}
        for family in families:
            kind, name, size, party = family.kind, family.name, family.size, family.party
            if kind == "measurements":
                table = nc.measurements(name, size, party)
            elif kind == "matrix":
                table = [[nc.matrix(np.outer(u, v), party) for v in np.eye(size)] for u in np.eye(size)]
            elif kind == "paulis":
                table = nc.paulis(size, name)
            else:
                if kind in ("fermions", "bosons"):
                    made = getattr(nc, kind)(size, name)
                elif kind == "variables":
                    made = nc.variables(name, size, norm=4)
                elif kind == "unitaries":
                    made = nc.unitaries(name, size, party, family.order)
                elif kind in ("free", "hermitian"):
                    made = nc.operators(name, size, party, hermitian=kind == "hermitian", norm=4)
                else:
                    made = getattr(nc, kind)(name, size, party)
                table = [(operator, operator.H) for operator in made]
            self.of |= {family.letter(i, j): table[i][j] for i, j in family.labels()}

    def __call__(self, polynomial):
        nothing = 0 * next(iter(self.of.values()))
        return sum((c * math.prod(map(self.of.get, word)) for word, c in polynomial.items()), nothing)


def evaluator(presentation, pairs):
    """From pairs of an operator and its matrix: a function from the package's vectorised polynomials to matrices."""
    identity = np.eye(len(pairs[0][1]))
    pairs = [(p**k, np.linalg.matrix_power(matrix, k)) for p, matrix in pairs for k in range(4)]
    pairs += [(p.H, matrix.conj().T) for p, matrix in pairs]
    sums, letters = presentation.sums([terms_of(p, "") for p, _ in pairs]), presentation.algebra.letters.words
    is_linear = sums.lie_in(letters)
    weights = np.linalg.pinv(sums.on(letters).toarray()[is_linear])
    matrices = np.tensordot(weights, np.array([matrix for _, matrix in pairs])[is_linear], 1)

    def evaluate(sums):
        words = [functools.reduce(np.matmul, matrices[word[word > 0]], identity) for word in sums.words]
        return np.tensordot(sums.coefficients.toarray(), np.reshape(words, (-1, *identity.shape)), 1)

    return evaluate


def largest_violation(relaxation, pairs, densities):
    """Gives the moments the values of a strategy, and checks every constraint that has no other variable."""
    model = relaxation._routes.whole().model
    evaluate, values = evaluator(model.model.presentation, pairs), []
    for state, moments, density in zip(model.model.states, model.moments, densities, strict=True):
        meanings = evaluate(moments.meanings(np.arange(moments.count)))
        values.extend(np.einsum("kij,ji->k", meanings, density).real[int(state.normalised) :])
    model.variable.save_value(np.array(values))
    violations = [0]
    for constraint in relaxation.problem.constraints:
        if isinstance(constraint, cp.PSD):
            matrix = constraint.expr.value
            violations += [-np.linalg.eigvalsh(matrix)[0], np.abs(matrix - matrix.conj().T).max()]
        elif all(variable is model.variable for variable in constraint.variables()):
            violations.append(np.max(constraint.violation()))
    return max(violations)

"""Detection against an enumeration of all signed permutations, on small programs typed in many ways."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.reduction.detection import detect

SEEDS = range(30)


def assemble(objective, parts):
    """Parts are (kind, array): (side, side, columns) for a PSD cone, else (rows, columns)."""
    cones = [Cone(kind, len(data), parameters=(0.5, 0.5) if kind is Kind.POWER else ()) for kind, data in parts]
    rows = [data[np.triu_indices(len(data))] if kind is Kind.PSD else data for kind, data in parts]
    return ConicProgram(np.array(objective, float), sp.csr_array(np.vstack(rows).astype(float)), tuple(cones))


def signed_matrix(images, signs):
    matrix = np.zeros((len(images), len(images)), int)
    matrix[images, range(len(images))] = signs
    return matrix


def signed_matrices(n):
    return [signed_matrix(p, s) for p in itertools.permutations(range(n)) for s in itertools.product((1, -1), repeat=n)]


SIGNED = [np.array(signed_matrices(n)) for n in range(5)]


def after_first(matrix):
    padded = np.pad(matrix, (1, 0))
    padded[0, 0] = 1
    return padded


def forms(kind, data):
    """The data of a cone under each of the cone's own symmetries."""
    if kind is Kind.PSD:
        g = SIGNED[len(data)][:, None]
        return (g @ data.transpose(2, 0, 1) @ g.mT).transpose(0, 2, 3, 1)
    if kind is Kind.SECOND_ORDER:
        return [np.vstack([data[:1], g @ data[1:]]) for g in SIGNED[len(data) - 1]]
    if kind is Kind.POWER:
        return [data, data * [[1], [1], [-1]]]
    return [data, -data] if kind is Kind.ZERO else [data]


def canonical(kind, data):
    return kind, len(data), min(form.tobytes() for form in forms(kind, data))


def enumerated_order(objective, parts):
    known = {}
    for kind, data in parts:
        label = canonical(kind, data)
        known |= {(kind, form.tobytes()): label for form in forms(kind, data)}

    def census(g):
        return Counter(known.get((kind, (data @ g).tobytes())) for kind, data in parts)

    original = census(np.eye(len(objective), dtype=int))
    candidates = SIGNED[len(objective) - 1]
    moves = map(after_first, candidates[(objective[1:] @ candidates == objective[1:]).all(axis=1)])
    order = sum(census(g) == original for g in moves) * math.prod(map(math.factorial, original.values()))
    for kind, data in parts:
        blocks = connected_components(data.any(axis=2))[0] if kind is Kind.PSD else 0  # their signs do not count
        order *= sum(np.array_equal(form, data) for form in forms(kind, data)) >> blocks
    return order


def random_parts(rng):
    """A program with coefficients -1, 0 and 1, which a random signed permutation often leaves invariant."""
    count = rng.integers(1, 5)
    g = after_first(rng.choice(SIGNED[count]))
    powers = [np.linalg.matrix_power(g, k) for k in range(24)]
    density = rng.uniform(0.1, 0.6)

    def sparse(*shape):
        return rng.choice([-1, 1], shape) * (rng.random(shape) < density)

    parts = []
    for _ in range(rng.integers(1, 3)):
        side = rng.integers(1, 5)
        data = sparse(side, side, count + 1)
        data = data + data.transpose(1, 0, 2)
        if rng.random() < 0.6:
            h = rng.choice(SIGNED[side])
            steps = [np.linalg.matrix_power(h, k) for k in range(24)]
            data = sum(np.einsum("ia,jb,abv->ijv", s, s, data @ p) for s, p in zip(steps, powers, strict=True))
        data = np.sign(data)
        orbit = {canonical(Kind.PSD, data @ p): data @ p for p in powers[:8]}
        parts += [(Kind.PSD, image) for image in orbit.values()] * rng.choice([1, 1, 1, 2])
    objective = np.sign(sum(sparse(count + 1) @ np.array(powers)))
    is_used = (objective != 0) | np.any([data.any(axis=(0, 1)) for _, data in parts], axis=0)
    if not is_used[1:].all():
        return random_parts(rng)
    others = {}
    for kind, size in [
        (Kind.ZERO, 1),
        (Kind.NONNEGATIVE, 1),
        (Kind.SECOND_ORDER, 3),
        (Kind.EXPONENTIAL, 3),
        (Kind.POWER, 3),
    ]:
        data = sparse(size, count + 1)
        data[np.arange(size), rng.integers(1, count + 1, size)] = 1
        if rng.random() < 0.35:
            others |= {canonical(kind, data @ p): (kind, data @ p) for p in powers[:8]}
    return objective, parts + list(others.values())


def disguised(objective, parts, rng):
    """The same program with shuffled, rescaled and repeated constraints, other variables, and rounding noise."""
    width = len(objective)
    change = after_first(rng.choice(SIGNED[width - 1])) * np.append(1, np.exp(2 * rng.standard_normal(width - 1)))
    typed = [(Kind.NONNEGATIVE, np.eye(1, width)), (Kind.ZERO, np.zeros((1, width)))]
    for kind, data in parts:
        for _ in range(1 if kind is Kind.PSD else rng.integers(1, 4)):
            options = forms(kind, data)
            scale = 1 if kind is Kind.PSD else np.exp(2 * rng.standard_normal())
            noise = 1 + 1e-13 * rng.uniform(-1, 1, data.shape)
            typed.append((kind, scale * options[rng.integers(len(options))] @ change * noise))
    return objective @ change, [typed[k] for k in rng.permutation(len(typed))]


def assert_invariant(program, found, rng):
    """Each generator, applied to a random point, keeps the objective and acts on the matrices as it claims."""
    point = np.append(1, rng.standard_normal(program.variable_count))
    spans = [span for _, span in program.spans()]

    def matrix(x, entries):
        values = program.rows @ x
        return sp.block_diag([program.cones[k].packing.unpack(values[spans[k]]) for k in entries]).toarray()

    assert sorted(itertools.chain(*found.actions)) == [k for k, cone in enumerate(program.cones) if cone.is_matrix]
    for k, action in enumerate(zip(*found.variables, strict=True)):
        moved = signed_matrix(*action) @ (found.scales * (point - found.centre)) / found.scales + found.centre
        assert program.objective @ moved == pytest.approx(program.objective @ point)
        for entries, (images, signs) in found.actions.items():
            g = signed_matrix(images[k], signs[k])
            assert np.allclose(matrix(moved, entries), g @ matrix(point, entries) @ g.T)


@pytest.mark.usefixtures("each_search")
@pytest.mark.parametrize("seed", SEEDS)
def test_order_matches_enumeration_however_the_program_is_typed(seed):
    rng = np.random.default_rng(seed)
    objective, parts = random_parts(rng)
    program = assemble(objective, parts)
    found = detect(program)
    assert found.complete
    assert found.order == 1 or not found.trivial
    assert_invariant(program, found, rng)
    if found.centre.any():  # the enumeration knows only the symmetries that fix the origin
        assert found.order % enumerated_order(objective, parts) == 0
    else:
        assert found.order == enumerated_order(objective, parts)
    retyped = assemble(*disguised(objective, parts, rng))
    again = detect(retyped)
    assert again.order == found.order
    assert_invariant(retyped, again, rng)

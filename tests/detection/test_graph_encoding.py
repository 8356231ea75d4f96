"""The small graph against the textbook one, which has a gadget for every coefficient, on patterned matrices."""

import itertools

import igraph
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_symmetry as cs
from cvxpy_symmetry.conic.program import Cone, ConicProgram, Kind
from cvxpy_symmetry.decomposition.orbitals import Orbitals
from cvxpy_symmetry.reduction.detection import core_search, detect, generators, refinement


def patterned(rng):
    """A matrix whose entries are treated alike on each orbit of a random signed permutation.

    Returns its side, the terms (i, j, column, value), the other rows (kind, {column: value}), and the objective.
    """
    side = rng.integers(2, 11)
    images = rng.permutation(side)
    signs = rng.choice([1, -1], side) if rng.random() < 0.5 else np.ones(side, int)
    odds = rng.dirichlet(np.full(9, 0.3))
    terms, rows, objective, seen = [], [], [0], set()
    for start in itertools.combinations_with_replacement(range(side), 2):
        orbit, (i, j), sign = [], start, 1
        while (i, j) not in seen:
            seen.add((i, j))
            orbit.append((i, j, sign))
            sign, (i, j) = sign * signs[i] * signs[j], sorted((images[i], images[j]))
        style, value = rng.choice(9, p=odds), rng.integers(1, 4)
        if style == 0 or not orbit:
            continue
        if style == 1:
            terms += [(i, j, 0, value * sign) for i, j, sign in orbit]
            continue
        count = min(len(orbit), value) if style == 2 else len(orbit)
        columns = len(objective) + np.arange(count)
        objective += [value if style == 3 else 0] * count
        terms += [(i, j, columns[k % count], sign) for k, (i, j, sign) in enumerate(orbit)]
        if style == 4:
            rows += [(Kind.NONNEGATIVE, {0: value, column: sign}) for column in columns for sign in (1, -1)]
        elif style == 5:
            rows += [(Kind.NONNEGATIVE, {column: 1}) for column in columns]
        elif style == 6 and count > 2:
            rows += [(Kind.ZERO, {columns[k - 1]: 1, columns[k]: -1}) for k in range(count)]
        elif style == 7:
            rows += [(Kind.ZERO, dict.fromkeys(columns, 1))]
    return side, terms, rows, objective


def as_program(side, terms, rows, objective):
    cones = [Cone(Kind.PSD, side), *(Cone(kind) for kind, _ in rows)]
    data = np.zeros((cones[0].length + len(rows), len(objective)))
    for i, j, column, value in terms:
        data[cones[0].packing.real_index(np.array(i), np.array(j)), column] = value
    for k, (_, row) in enumerate(rows):
        data[cones[0].length + k, list(row)] = list(row.values())
    return ConicProgram(np.array(objective, float), sp.csr_array(data), tuple(cones))


def textbook_order(side, terms, rows, objective):
    colours, edges = {}, set()

    def signed(name, positive, negative):
        colours[name, 1], colours[name, -1] = positive, negative
        edges.add(((name, 1), (name, -1)))

    def term(names, value):
        for signs in itertools.product((1, -1), repeat=len(names)):
            colours[gadget := len(colours)] = ("term", value * np.prod(signs))
            edges.update((gadget, member) for member in zip(names, signs, strict=True))

    for column, cost in enumerate(objective):
        signed(column, *((("cost", cost), ("cost", -cost)) if column else ("one", "minus one")))
    for i in range(side):
        signed(f"index {i}", "index", "index")
    for k, (kind, row) in enumerate(rows):
        signed(f"row {k}", kind, kind if kind is Kind.ZERO else "negated")
        for column, value in row.items():
            term([f"row {k}", column], value)
    for i, j, column, value in terms:
        if i == j:
            for sign in (1, -1):
                colours[gadget := len(colours)] = ("diagonal", value * sign)
                edges.update((gadget, end) for end in [(f"index {i}", 1), (f"index {i}", -1), (column, sign)])
        else:
            term([f"index {i}", f"index {j}", column], value)
    numbers, palette = {name: k for k, name in enumerate(colours)}, {}
    graph = igraph.Graph(len(numbers), [(numbers[a], numbers[b]) for a, b in edges])
    return graph.count_automorphisms(color=[palette.setdefault(c, len(palette)) for c in colours.values()])


@pytest.fixture(autouse=True)
def every_shortcut(monkeypatch, each_search):
    """Take the routes of large problems."""
    monkeypatch.setattr(core_search, "_FEW_TERMS", 0)
    monkeypatch.setattr(refinement, "_WALKS_FROM_INDICES", 0)
    monkeypatch.setattr(core_search, "_TERMS_PER_NODE", 0.5)


@pytest.mark.parametrize("seed", range(80))
def test_group_matches_the_textbook_graph(seed):
    pattern = patterned(np.random.default_rng(seed))
    found = detect(as_program(*pattern))
    links = igraph.Graph(pattern[0], [term[:2] for term in pattern[1]])
    with_signs_of_blocks = found.order << len(links.connected_components())
    assert with_signs_of_blocks == textbook_order(*pattern)
    (images, signs), side = found.actions[0,], pattern[0]
    assert cs.SignedPermutationGroup([*images, range(side)], [*signs, [-1] * side]).order == with_signs_of_blocks


@pytest.mark.parametrize("seed", range(20))
def test_unfinished_refinement_and_thinned_generators_lose_nothing(seed, monkeypatch):
    program = as_program(*patterned(np.random.default_rng(seed)))
    full = detect(program)
    monkeypatch.setattr(refinement, "_ROUNDS", 1)
    monkeypatch.setattr(refinement, "_EXTRA_WORK", 0)
    monkeypatch.setattr(generators, "_MANY", 1)
    hurried = detect(program)
    assert hurried.order == full.order
    orbitals = Orbitals(*hurried.actions[0,])
    matrix = orbitals.matrix(np.random.default_rng(seed).random(orbitals.count))
    matrix += matrix.T
    for images, signs in zip(*full.actions[0,], strict=True):
        assert np.array_equal(matrix[np.ix_(images, images)], matrix * np.outer(signs, signs))

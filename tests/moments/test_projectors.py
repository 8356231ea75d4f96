"""Moment matrices in projectors, against the plain solve and the groups of `bell`."""

import itertools
import math
from pathlib import Path

import cvxpy as cp
import models
import numpy as np
import pytest
import scripts
from optimality import assert_solved, plain_value
from projectors import Npa, event, times

import cvxpy_symmetry as cs
from cvxpy_symmetry import bell

CHSH, CGLMP = bell.chsh().to_probabilities(), bell.cglmp(3).to_probabilities()
QUBITS, QUTRITS = [[2, 2]] * 2, [[3, 3]] * 2


def order_of(reduced):
    return int(reduced.summary()["detection"]["order"].replace(",", ""))


def solved(problem, order, **options):
    """By a group of this order, with optimal values and duals."""
    reduced = cs.reduce(problem, "auto")
    assert order_of(reduced) == order
    reduced.solve()
    assert_solved(problem, **options)
    return reduced


def bell_problem(npa, table, constraints=()):
    return cp.Problem(cp.Maximize(npa.bell_value(table)), [*npa.constraints, *constraints])


def random_table(outcomes, rng):
    """Summed over the powers of a random relabelling."""
    parties, settings, d = len(outcomes), len(outcomes[0]), outcomes[0][0]
    table = rng.integers(-3, 4, (d,) * parties + (settings,) * parties).astype(float)
    turn, shuffles = rng.permutation(parties), [rng.permutation(settings) for _ in outcomes]
    flips = [[rng.permutation(d) for _ in range(settings)] for _ in outcomes]
    at = np.indices(table.shape)
    images = [np.array(flips[p])[at[parties + p], at[p]] for p in turn] + [shuffles[p][at[parties + p]] for p in turn]
    total, image = table.copy(), table[tuple(images)]
    while not np.array_equal(image, table):
        total, image = total + image, image[tuple(images)]
    return total / np.abs(total).max()


SCENARIOS = [
    (QUBITS, 1),
    (QUBITS, 3),
    ([[2, 2, 2]] * 2, "A B AB"),
    ([[2, 2]] * 3, "A B C AB AC BC"),
    (QUTRITS, "A B AB"),
    ([[4, 4]] * 2, 1),
]


@pytest.mark.parametrize("seed", range(12))
def test_random_scenarios(seed):
    rng = np.random.default_rng(seed)
    outcomes, level = SCENARIOS[seed % len(SCENARIOS)]
    table = random_table(outcomes, rng)
    table.flat[0] += 1e-3 * (rng.random() < 0.25)
    problem = bell_problem(Npa(outcomes, level, rng.choice(["lmi", "equalities"]), seed=seed), table)
    reduced = cs.reduce(problem, "auto")
    excess = order_of(reduced) / bell.Inequality.from_probabilities(table).symmetries().order
    assert excess == 1 or (level == 1 and excess.is_integer())  # level 1 cannot tell which settings are one party's
    assert reduced.solve() == pytest.approx(plain_value(problem), abs=1e-5)


@pytest.mark.parametrize(("outcomes", "table", "order"), [(QUBITS, CHSH, 16), (QUTRITS, CGLMP, 24)])
@pytest.mark.parametrize("last", ["omitted", "substituted", "tied"])
def test_the_last_projector_may_be_kept(outcomes, table, order, last):
    solved(bell_problem(Npa(outcomes, "A B AB" if order == 16 else 1, last=last, seed=1), table), order)


@pytest.mark.parametrize(
    ("table", "d", "level", "largest", "nonzeros"), [("I3322", 2, 3, 22, 1463), ("I2233", 3, 2, 4, 400)]
)
def test_the_group_can_be_passed_back(table, d, level, largest, nonzeros):
    problem = scripts.collins_gisin(getattr(scripts, table), d, level, 0, shuffle=True).problem
    found = cs.reduce(problem, "auto", closure=False)
    again = cs.reduce(problem, found.symmetry)
    assert again.block_sizes == found.block_sizes and max(found.block_sizes) <= largest
    assert max(each.summary()["after"]["nonzeros"] for each in (found, again)) <= nonzeros


def test_settings_with_different_numbers_of_outcomes():
    table = np.zeros((3, 3, 2, 3))
    table[:2, :2, :, :2] = CHSH
    outcomes = [[2, 2], [2, 2, 3]]
    order = bell.Inequality.from_probabilities(table, outcomes).symmetries().order
    solved(bell_problem(Npa(outcomes, "A B AB", seed=0), table), order, optimum=math.sqrt(8))


@pytest.mark.parametrize("style", ["lmi", "equalities"])
def test_a_hermitian_matrix(style):
    solved(bell_problem(Npa(QUBITS, 2, style, hermitian=True, seed=0), CHSH), 16, optimum=math.sqrt(8))


@pytest.mark.parametrize(("outcomes", "order"), [(QUBITS, 8), ([[3, 3], [2]], 16)])
def test_an_imaginary_part_in_the_objective(outcomes, order):
    npa = Npa(outcomes, "A B AA", hermitian=True, seed=0)
    commutator = cp.imag(npa.means([{(("A", 0, 0), ("A", 1, 0)): 1}])[0])
    problem = cp.Problem(cp.Maximize(commutator), npa.constraints)
    reduced = cs.reduce(problem, "auto")
    assert order_of(reduced) >= order
    reduced.solve()
    assert_solved(problem, 0.25)
    assert cs.reduce(problem, reduced.symmetry).block_sizes == reduced.block_sizes


def test_words_that_allow_only_some_relabellings():
    """Without A0 A1, an outcome of Bob's cannot be flipped in A0 A1 B0."""
    table = np.zeros((2, 2, 2, 2))
    table[:, 0] = CHSH[:, 0]
    solved(bell_problem(Npa(QUBITS, "A B AB AAB"), table), 2)


@pytest.mark.parametrize(("outcomes", "table", "order"), [(QUBITS, CHSH, 16), (QUTRITS, CGLMP, 24)])
def test_nonnegative_probabilities(outcomes, table, order):
    npa = Npa(outcomes, 1, seed=0)
    solved(bell_problem(npa, table, [npa.means([{word: 1} for word in npa.events(with_last=True)]) >= 0]), order)


def test_bounds_that_the_diagonal_implies():
    npa = Npa(QUBITS, "A B AB")
    solved(bell_problem(npa, CHSH, [npa.means([{word: 1} for word in npa.events(with_last=False)]) >= 0]), 16)


@pytest.mark.parametrize(
    ("outcomes", "table", "level", "order"), [(QUBITS, CHSH, 2, 16), (QUTRITS, CGLMP, "A B AB", 24)]
)
@pytest.mark.parametrize("kinds", [[True], [False], [True, False]])
def test_implied_bounds_on_all_outcomes_or_on_some(outcomes, table, level, order, kinds):
    npa = Npa(outcomes, level, seed=0)
    bounds = [npa.means([{word: 1} for word in npa.events(with_last=kind)]) >= 0 for kind in kinds]
    solved(bell_problem(npa, table, bounds), order)


@pytest.mark.parametrize(
    ("outcomes", "table", "level", "order"), [(QUBITS, CHSH, "A B AB", 16), (QUTRITS, CGLMP, 1, 24)]
)
def test_every_projector_through_a_file_and_passed_back(outcomes, table, level, order, tmp_path):
    problem = bell_problem(Npa(outcomes, level, last="tied"), table)
    cs.write(path := tmp_path / "tied.dat-s", problem)
    for each in problem, cs.read(path).problem:
        reduced = cs.reduce(each, "auto")
        assert order_of(reduced) == order
        assert cs.reduce(each, reduced.symmetry).block_sizes == reduced.block_sizes
    assert reduced.solve() == pytest.approx(plain_value(bell_problem(Npa(outcomes, level), table)), abs=1e-5)


def test_a_search_that_is_left_out_is_reported(monkeypatch):
    monkeypatch.setattr("cvxpy_symmetry.reduction.moments.outcomes._LARGEST_SIDE", 10)
    summary = cs.reduce(bell_problem(Npa(QUTRITS, 1), CGLMP), "auto").summary()
    assert not summary["detection"]["complete"] and "too many words" in summary["symmetry"]


@pytest.mark.parametrize("level", [1, 3])
def test_the_pattern_of_projectors_bounds_the_trace(level):
    M = cp.Variable((5, 5), PSD=True)
    chsh = 2 + 4 * (M[1, 3] + M[1, 4] + M[2, 3] - M[2, 4] - M[0, 1] - M[0, 3])
    problem = cp.Problem(cp.Maximize(chsh), [M[0, 0] == 1, cp.diag(M) == M[0]])
    bound = cs.reduce(problem if level == 1 else bell_problem(Npa(QUBITS, level), CHSH), "auto").certified_bound()
    assert 8 <= bound**2 < 8 + 1e-5


def test_one_fixed_probability_leaves_a_subgroup():
    npa, marked = Npa(QUTRITS, "A B AB"), CGLMP.copy()
    marked[0, 0, 0, 0] += 0.1
    order = bell.Inequality.from_probabilities(marked).symmetries().order
    solved(bell_problem(npa, CGLMP, [npa.mean({event((0, 0), (0, 0)): 1}) == 0.2]), order)


def behaviour(table, visibility):
    """Uniform marginals, and more weight where the table has more."""
    centred = table - table.mean(axis=(0, 1))
    return (1 + visibility * centred / -centred.min()) / len(table) ** 2


def marginal(probabilities, word):
    settings = dict.fromkeys("AB", 0) | {party: x for party, x, _ in word}
    outcomes = dict.fromkeys("AB", slice(None)) | {party: a for party, _, a in word}
    return probabilities[(*outcomes.values(), *settings.values())].sum()


def game(d):
    a, b, x, y = np.indices((d, d, 2, 2))
    return 1.0 * ((a - b) % d == x * y)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("as_pairs", [False, True])
def test_the_visibility_of_a_fixed_behaviour(d, as_pairs):
    npa, v = Npa([[d, d]] * 2, "A B AB", seed=0), cp.Variable()
    words, signal, noise = npa.events(with_last=False)[:-1], behaviour(game(d), 1), behaviour(game(d), 0)
    order = bell.Inequality.from_probabilities(signal).symmetries().order
    signal, noise = (np.array([marginal(each, word) for word in words]) for each in (signal, noise))
    misfit = npa.means([{word: 1} for word in words]) - v * signal - (1 - v) * noise
    fixed = [misfit >= 0, misfit <= 0] if as_pairs else [misfit == 0]
    solved(cp.Problem(cp.Maximize(v), npa.constraints + fixed), order)


@pytest.mark.parametrize(("d", "level"), [(2, "A B AB"), (2, 2), (3, "A B AB")])
@pytest.mark.parametrize("kind", ["noisy", "certain", "impossible"])
def test_fixed_probabilities_may_be_equal_or_zero(d, level, kind):
    """For the first settings, equal outcomes are "certain", so that <A B> = <A>, or "impossible"."""
    probabilities = behaviour(game(d), 0.4)
    if kind != "noisy":
        probabilities[:] = 1 / d**2
        probabilities[:, :, 0, 0] = np.eye(d) / d if kind == "certain" else (1 - np.eye(d)) / d / (d - 1)
    npa = Npa([[d, d]] * 2, level, seed=0)
    words = npa.events(with_last=False)[:-1]
    fixed = npa.means([{word: 1} for word in words]) == [marginal(probabilities, word) for word in words]
    reduced = cs.reduce(cp.Problem(cp.Minimize(0), [*npa.constraints, fixed]), "auto")
    assert order_of(reduced) == bell.Inequality.from_probabilities(probabilities).symmetries().order
    assert reduced.solve() == 0


@pytest.mark.parametrize(
    ("d", "guessed", "given", "order"),
    [(2, "A", "value", 8), (2, "AB", "value", 64), (2, "A", "behaviour", 4), (3, "A", "behaviour", 6)],
)
def test_guessing_probabilities(d, guessed, given, order):
    """Given only the value, each guess's matrix may be relabelled by itself."""
    guesses = list(itertools.product(range(d), repeat=len(guessed)))
    parts = [Npa([[d, d]] * 2, "A B AB" if d == 2 else 1, mass=None, seed=k) for k in range(len(guesses))]
    success = sum(part.mean({event(guess, (0, 0)): 1}) for part, guess in zip(parts, guesses, strict=True))
    constraints = [part.positivity for part in parts]
    if given == "value":
        constraints += [sum(part.mean({(): 1}) for part in parts) == 1]
        constraints += [sum(part.bell_value(game(d)) for part in parts) == 3.2]
    else:
        words, probabilities = parts[0].events(with_last=False), behaviour(game(d), 0.6)
        total = sum(part.means([{word: 1} for word in words]) for part in parts)
        constraints += [total == [marginal(probabilities, word) for word in words]]
    problem = cp.Problem(cp.Maximize(success), constraints)
    reduced = solved(problem, order)
    assert cs.reduce(problem, reduced.symmetry).block_sizes == reduced.block_sizes


def test_free_operators():
    model = scripts.entropy_node(0.45284637, -0.8801655)
    reduced = cs.reduce(model.problem, "auto")
    assert order_of(reduced) == 4 and max(reduced.block_sizes) <= 23
    assert reduced.solve() == pytest.approx(model.optimum, abs=1e-6)


@pytest.mark.parametrize(("table", "commutes"), [(game(2), True), (game(2), False), (game(3)[..., :1], False)])
def test_localising_matrices(table, commutes):
    outcomes, z = [[len(table)] * settings for settings in table.shape[2:]], ("Z", 0, 0)
    npa, score = Npa(outcomes, 2, seed=0, free=commutes), {event(at[:2], at[2:]): 1 for at in np.argwhere(table)}
    bounded = {(): 1, (("Z", 0, 1), z): -1} if commutes else {(): 0.77 * table[0].sum()} | times(score, {(): -1})
    short = [word for word in npa.words if len(word) < 2][::-1]
    objective = npa.mean(times(score, {(z,): 1}) if commutes else score)
    problem = cp.Problem(cp.Maximize(objective), [*npa.constraints, npa.localising(bounded, short)])
    reduced = cs.reduce(problem, "auto")
    assert order_of(reduced) == bell.Inequality.from_probabilities(table).symmetries().order
    assert reduced.solve() == pytest.approx(plain_value(problem), abs=1e-5)


def test_a_certificate_of_infeasibility():
    npa = Npa(QUBITS, 2, seed=0)
    too_high = npa.bell_value(CHSH) >= 3
    problem = cp.Problem(cp.Minimize(0), [*npa.constraints, too_high])
    reduced = cs.reduce(problem, "auto")
    assert order_of(reduced) == 16
    reduced.solve()
    assert problem.status == cp.INFEASIBLE
    (mass, positivity), dual = npa.constraints, npa.positivity.dual_value
    assert np.linalg.eigvalsh(dual)[0] > -1e-8
    combined = cp.trace(dual @ positivity.expr) - too_high.dual_value * too_high.expr - mass.dual_value * mass.expr
    values = []
    for seed in range(2):
        npa.y.value = np.random.default_rng(seed).random(npa.y.size)
        values.append(combined.value)
    assert values[0] == pytest.approx(values[1], abs=1e-7) and values[0] < -1e-3


@pytest.mark.parametrize(("outcomes", "table", "order"), [(QUBITS, CHSH, 16), (QUTRITS, CGLMP, 24)])
def test_parameters_may_break_the_symmetry(outcomes, table, order):
    npa, tilt = Npa(outcomes, 1), cp.Parameter(value=0.0)
    problem = cp.Problem(cp.Maximize(npa.bell_value(table) + tilt * npa.mean({(("A", 0, 0),): 1})), npa.constraints)
    reduced = cs.reduce(problem, "auto")
    assert order_of(reduced) == order
    for tilt.value in (0.5, 0.7):
        assert reduced.solve() == pytest.approx(plain_value(problem), abs=1e-5)
        assert 1 < order_of(reduced) < order


def test_a_declared_group_keeps_the_data_sparse():
    model = models.projector_npa(models.I3322, 3, 5.00350225)
    reduced = cs.reduce(model.problem, cs.MatrixGroup(model.generators))
    assert reduced.summary()["after"]["nonzeros"] <= 1500
    assert reduced.solve() == pytest.approx(model.optimum, abs=1e-6)


def test_a_wrong_group_is_refused_in_the_terms_of_the_model():
    model = models.projector_npa(models.CHSH, 2, 0)
    biased = model.target.expr[0, 1] <= 0.4
    with pytest.raises(cs.SymmetryError, match="changes constraint 2"):
        cs.reduce(
            cp.Problem(model.problem.objective, [*model.problem.constraints, biased]), cs.MatrixGroup(model.generators)
        )


def test_a_group_can_be_imposed():
    model = models.projector_npa(models.CHSH, 2, 0)
    problem = cp.Problem(cp.Maximize(model.target.expr[0, 1]), model.problem.constraints)
    assert problem.solve(symmetry=cs.impose(cs.MatrixGroup(model.generators))) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "order"), [("ncpol2sdpa_i3322", 8), ("ncpol2sdpa_behaviour", 8), ("inflation_cglmp", 24)]
)
def test_files_of_other_packages(name, order):
    """Written by ncpol2sdpa 1.14 and inflation 2.0. The behaviour is fixed by pairs of blocks of size 1."""
    problem = cs.read(Path(__file__).parent / "files" / f"{name}.dat-s").problem
    reduced = solved(problem, order)
    assert cs.reduce(problem, reduced.symmetry).block_sizes == reduced.block_sizes

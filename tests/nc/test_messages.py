"""What is printed, and what is said of bad input."""

import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from nc.explicit import X
from nc.problems import chsh, heisenberg, two_parties

from cvxpy_symmetry import nc

(A, B), (a, b), (z,), psi, t = two_parties(), nc.observables("S", 2), nc.operators("Z", 1), nc.State(), cp.Parameter()
(u,), (c, d), ((x, y, _),) = nc.unitaries("U", 1, order=5), nc.fermions(2), nc.paulis(1)
least = cp.Minimize(psi(a))


@pytest.mark.parametrize(
    ("polynomial", "text", "latex"),
    [
        (0 * a, "0", "0"),
        (A[0][1], "1 - A(0|0)", "1 - A_{0|0}"),
        (B[1][0] * A[0][0] / 2, "0.5 A(0|0) B(0|1)", "0.5 A_{0|0} B_{0|1}"),
        (Fraction(-2, 3) * a * b, "-2/3 S0 S1", r"-\frac{2}{3} S_{0} S_{1}"),
        (z.H**2 * z - 1e-7, "-1e-07 + Z†^2 Z", r"-1 \cdot 10^{-7} + Z^{\dagger 2} Z"),
        (u**3 + u**2, "U^2 + U†^2", r"U^{2} + U^{\dagger 2}"),
        (c * d.H, "-c1† c0", r"-c_{1}^{\dagger} c_{0}"),
        (y * x + (1 - 2j) * x, "(1 - 2i) X0 - i Z0", "(1 - 2i) X_{0} - i Z_{0}"),
        (
            nc.matrix(X, "R"),
            "|0><1|_R + |1><0|_R",
            r"|0\rangle\langle 1|_{\mathrm{R}} + |1\rangle\langle 0|_{\mathrm{R}}",
        ),
    ],
)
def test_polynomials_print_as_they_are_written(polynomial, text, latex):
    assert repr(polynomial) == text and polynomial._repr_latex_() == f"${latex}$"


def test_means_constraints_and_long_sums_print():
    assert str(psi(a + b) <= 1) == "psi(S0 + S1) <= 1.0"
    assert repr([nc.positive(a), nc.zero(b), psi.annihilates(z)]) == "[positive(S0), zero(S1), annihilates(Z)]"
    assert repr(heisenberg(nc.paulis(100))).endswith("+ ... (300 terms)")


def test_the_report(capsys):
    relaxation = nc.relax(cp.Maximize(nc.State()(chsh(A, B))), level="1+AB")
    assert repr(relaxation).startswith("Relaxation with level 1+AB: 9 words, 16 real moments\n")
    assert "a group of order 16" in repr(relaxation) and "a group of order 16" in relaxation._repr_html_()
    relaxation.solve(verbose=True)
    assert "a group of order 16" in capsys.readouterr().out and "2.828" in repr(relaxation)


def test_a_relaxation_prints_before_its_parameters_have_values():
    relaxation = nc.relax(cp.Minimize(cp.Parameter(name="weight") * psi(a)), level=1)
    assert "3 words" in repr(relaxation) and "weight" in relaxation._repr_html_()
    with pytest.raises(cp.error.ParameterError):
        relaxation.solve()


MISTAKES = [
    (lambda: a >= 0, TypeError, r"nc.positive\(p\).*psi\(p\) >= 0"),
    (lambda: 0 <= a, TypeError, "two meanings"),  # noqa: SIM300
    (lambda: a >> 0, TypeError, "two meanings"),
    (lambda: np.float64(1) >= a, TypeError, "two meanings"),
    (lambda: psi(a) >= b, TypeError, r"psi\(p\)"),
    (lambda: psi(a) == b, TypeError, r"psi\(p\)"),
    (lambda: t * a, TypeError, r"t \* psi\(p\)"),
    (lambda: a * t, TypeError, r"t \* psi\(p\)"),
    (lambda: t + a, TypeError, r"t \* psi\(p\)"),
    (lambda: a - cp.Variable(), TypeError, r"t \* psi\(p\)"),
    (lambda: psi(t), TypeError, r"t \* psi\(p\)"),
    (lambda: cp.Minimize(a), TypeError, r"psi\(p\)"),
    (lambda: a / b, TypeError, "only by a number"),
    (lambda: 1 / u, TypeError, r"U\.H"),
    (lambda: a / 0, ZeroDivisionError, "zero"),
    (lambda: u**-1, ValueError, r"U\.H"),
    (lambda: a**0.5, ValueError, "power"),
    (lambda: a * math.nan, ValueError, "finite"),
    (lambda: psi(1e200 * a * 1e200), ValueError, "finite"),
    (lambda: psi("a"), TypeError, "polynomial"),
    (lambda: psi([[a], [a, b]]), TypeError, "polynomial"),
    (lambda: psi([]), ValueError, "empty"),
    (lambda: nc.zero(a == b), TypeError, "p - q"),
    (lambda: nc.zero([a, b]), TypeError, "not a list"),
    (lambda: nc.positive(psi(a)), TypeError, r"psi\(p\)"),
    (lambda: nc.State("yes"), TypeError, "True or False"),
    (lambda: nc.measurements("A", 2), ValueError, r"\[2, 2\]"),
    (lambda: nc.measurements("A", [2, 0]), ValueError, "at least 1"),
    (lambda: nc.measurements([2, 2], "A"), ValueError, "outcomes|name"),
    (lambda: nc.observables("A B", 2), ValueError, "name"),
    (lambda: nc.observables("A", 2.0), ValueError, "integer"),
    (lambda: nc.observables("A", 2, party=0), ValueError, "string"),
    (lambda: nc.projectors("P", 2, rank=0), ValueError, "rank"),
    (lambda: nc.unitaries("U", 1, order=1), ValueError, "order"),
    (lambda: nc.operators("Z", 1, norm=-1), ValueError, "positive"),
    (lambda: nc.operators("Z", 1, hermitian="no"), TypeError, "True or False"),
    (lambda: nc.operators("Z", 1, True), ValueError, "string"),
    (lambda: nc.matrix([[1, 2]], "R"), ValueError, "square"),
    (lambda: nc.matrix([[1, 2], [3]], "R"), ValueError, "square"),
    (lambda: nc.matrix([[1, 0], [0, math.inf]], "R"), ValueError, "finite"),
    (lambda: nc.relax(psi(a), level=1), TypeError, "cp.Minimize"),
    (lambda: nc.relax(cp.Minimize(0), [nc.zero(a)], level=1), ValueError, r"nc.State\(\)"),
    (lambda: nc.relax(least, [a == b], level=1), TypeError, r"nc.zero\(p - q\)"),
    (lambda: nc.relax(least, a, level=1), TypeError, "Constraint 0"),
    (lambda: nc.relax(least, 2, level=1), TypeError, "Constraint 0"),
    (lambda: nc.relax(least, [nc.positive(a * b)], level=1), ValueError, r"Hermitian.*S0 S1.*\(p \+ p.H\) / 2"),
    (lambda: nc.relax(least, [nc.positive(1 + 1e-9 * z)], level=1), ValueError, "Hermitian"),
    (lambda: nc.relax(least, [psi(a * b * a) >= 0], level=1), ValueError, "S0 S1 S0.*Level 2 has it"),
    (lambda: nc.relax(least, [nc.zero((a * b) ** 3 - 1)], level=2), ValueError, "zero.*Level 3 has it"),
    (lambda: nc.relax(least, [nc.positive(a * b * a)], level=1), ValueError, "positive.*Level 2 has it"),
    (lambda: nc.relax(least, [psi.annihilates(z**3)], level=1), ValueError, "annihilates.*Level 2 has it"),
    (lambda: nc.relax(least, level=0), ValueError, "Level 1 has it"),
    (lambda: nc.relax(least, level=-1), ValueError, "A level is"),
    (lambda: nc.relax(least, level=1.5), ValueError, "A level is"),
    (lambda: nc.relax(least, level="1+"), ValueError, "A level is"),
    (lambda: nc.relax(least, level=True), ValueError, "A level is"),
    (lambda: nc.relax(least, level="1+SQ"), ValueError, "'Q'.*only the operators S"),
    (lambda: nc.relax(least, level=1, symmetry="yes"), TypeError, "'auto', None"),
    (lambda: nc.relax(least, level=1, symmetry=[{a: "b"}]), TypeError, "polynomial"),
    (lambda: nc.relax(least, level=1, closure="yes"), TypeError, "True, False or None"),
    (lambda: nc.relax(least, level=[1, nc.observables("S", 2)[0]]), ValueError, "Two families.*'S'"),
    (lambda: nc.relax(least, level=[1, nc.matrix(X, "S")]), ValueError, "party S has matrices of side 2"),
    (lambda: nc.relax(least, level=[nc.matrix(X, "R"), nc.matrix(np.diag([1, 2, 3]), "R")]), ValueError, "side 3"),
    (lambda: nc.relax(cp.Minimize(psi(nc.operators("W", 40)[0])), level=5), MemoryError, "lower level"),
    (lambda: nc.relax(cp.Minimize(psi(nc.operators("W", 40)[0])), level="WWWWW"), MemoryError, "lower level"),
    (lambda: nc.relax(cp.Minimize(psi(a) * psi(b)), level=1).solve(), cp.error.DCPError, "DCP"),
    (lambda: cp.Problem(least).solve(), ValueError, "nc.relax"),
    (lambda: cp.Problem(least).solve(symmetry="auto"), ValueError, "nc.relax"),
    (lambda: cp.Problem(cp.Minimize(cp.square(psi(a)))).solve(), ValueError, "nc.relax"),
    (lambda: cp.Problem(cp.Minimize(0), [psi([a, b]) >= 1]).solve(solver="SCS"), ValueError, "nc.relax"),
]


@pytest.mark.parametrize(("mistake", "error", "message"), MISTAKES)
def test_a_mistake_gets_a_message_and_changes_nothing(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()
    assert repr([a, b, z, a * a]) == "[S0, S1, Z, 1]" and least.value is None


def test_a_constraint_is_no_truth_value():
    """`p and q` would silently drop p."""
    with pytest.raises(TypeError, match="list"):
        _ = nc.positive(a) and nc.positive(b)


@pytest.mark.parametrize(
    "make",
    [
        lambda: nc.unitaries("U", 1, order=8)[0] ** 4,
        lambda: math.prod(each[0] for each in nc.measurements("A", [3, 3, 3])),
        lambda: math.prod(site[0] for site in nc.paulis(3)) * nc.matrix(X, "R"),
        lambda: nc.bosons(1)[0] ** 5,
    ],
)
@pytest.mark.parametrize("tracial", [False, True])
def test_the_level_that_a_message_names_has_the_moment(make, tracial):
    objective = cp.Minimize(nc.State(tracial=tracial)(make()))
    with pytest.raises(ValueError, match=r"Level \d has it") as error:
        nc.relax(objective, level=1)
    assert nc.relax(objective, level=int(str(error.value).split("Level ")[1][0])).words


def test_a_complex_value_for_a_real_part():
    (U,), psi = nc.unitaries("U", 1), nc.State()
    for value in 0.3 + 0.4j, cp.Variable(complex=True), cp.Parameter(complex=True):
        with pytest.raises(ValueError, match="only the real part"):
            nc.relax(cp.Minimize(0), [psi(U) == value], level=1)
    whole = psi(U) + 1j * psi(-1j * U) == 0.3 + 0.4j
    assert nc.relax(cp.Maximize(psi(-1j * U)), [[whole], psi(U) == 0.3 + 0j], level=1).solve() == pytest.approx(0.4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_moments_that_run_away_draw_a_warning():
    (a,) = nc.bosons(1)
    with pytest.warns(UserWarning, match="moments are very large"):
        nc.relax(cp.Minimize(nc.State()(2 * a.H * a + (a + a.H) ** 4 / 4)), level=3).solve()

"""Progress, the time limit and Ctrl-C. The clock is ours, so nothing here is timed."""

import itertools
import re
import signal
import sys
from types import SimpleNamespace

import cvxpy as cp
import pytest

from cvxpy_symmetry import bell
from cvxpy_symmetry.bell.model import BellModel
from cvxpy_symmetry.solvers import watch, with_scs

MAXIMUM = 0.25087556  # of I3322 at level 3
SOLVERS = [None, "QICS", "CLARABEL", "SCS"]


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    pytest.importorskip("qics")
    monkeypatch.setattr(with_scs, "_slice_length", lambda seconds: 25)


@pytest.fixture(autouse=True)
def ctrl_c_interrupts():
    """A shell's background jobs start with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def slow_clock(monkeypatch):
    """Each iteration takes ten seconds."""
    now, step = [0.0], watch.Watch.step
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(watch.Watch, "step", lambda *arguments: (now.append(now.pop() + 10), step(*arguments)))


def press_ctrl_c(monkeypatch, at_step):
    steps, step = itertools.count(1), watch.Watch.step

    def pressing(*arguments):
        step(*arguments)
        if arguments[0]._solver and next(steps) == at_step:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(watch.Watch, "step", pressing)


def assert_unfinished_but_certified(relaxation):
    assert relaxation.status == relaxation.problem.status == cp.USER_LIMIT
    assert 1e-6 < relaxation.reduced.residuals.largest <= 1
    assert relaxation.value == pytest.approx(relaxation.problem.objective.value) == pytest.approx(MAXIMUM, abs=0.1)
    for bound in relaxation.certified_bound(), relaxation.reduced.certified_bound():
        assert MAXIMUM + 1e-6 < bound < 1
    assert relaxation.status == cp.USER_LIMIT


@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_keeps_the_best_answer(solver, monkeypatch):
    relaxation = bell.i3322().relaxation(3)
    press_ctrl_c(monkeypatch, 7)
    with pytest.raises(KeyboardInterrupt, match=r"is kept.*user_limit.*primal"):
        relaxation.solve(solver)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_unfinished_but_certified(relaxation)
    assert relaxation.solve("QICS") == pytest.approx(MAXIMUM, abs=1e-7)


def test_ctrl_c_leaves_no_half_of_an_answer(monkeypatch):
    relaxation, take = bell.i3322().relaxation(4), BellModel.take
    monkeypatch.setattr(BellModel, "take", lambda *arguments: (signal.raise_signal(signal.SIGINT), take(*arguments)))
    with pytest.raises(KeyboardInterrupt, match="answer is kept"):
        relaxation.solve()
    assert relaxation.bell_value(bell.i3322()).value == pytest.approx(relaxation.value)
    assert relaxation.reduced.residuals.largest < 1e-6


def test_ctrl_c_before_any_answer_says_so(monkeypatch):
    relaxation = bell.chsh().relaxation(1, None)
    monkeypatch.setattr(with_scs, "_unless_interrupted", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt, match="no answer yet"):
        relaxation.solve("SCS")
    assert relaxation.value is None


def test_ctrl_c_ends_a_family(monkeypatch):
    press_ctrl_c(monkeypatch, 7)
    with pytest.raises(KeyboardInterrupt, match=r"stopped at 0.2"):
        bell.quantum_bounds([bell.i3322()] * 2, 3, certified=True)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_keeps_the_best_answer(solver, slow_clock):
    relaxation = bell.i3322().relaxation(3)
    with pytest.warns(UserWarning, match=r"user_limit.*stopped early"):
        relaxation.solve(solver, time_limit=65)
    assert_unfinished_but_certified(relaxation)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_unfinished_value_is_no_quantum_bound(slow_clock):
    with pytest.raises(cp.SolverError, match="certified_bound"):
        bell.i3322().quantum_bound(3, time_limit=65)
    assert MAXIMUM < bell.i3322().certified_bound(3, time_limit=65) < 1
    assert bell.i3322().quantum_bound(3, time_limit=1000) == pytest.approx(MAXIMUM, abs=1e-7)


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"time_limit": "1h"}, {"time_limit": True}, {"progress": "yes"}]
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        bell.chsh().quantum_bound(1, **options)


@pytest.mark.parametrize("solver", ["QICS", "CLARABEL"])
def test_progress_in_a_terminal(solver, slow_clock, monkeypatch, capsys):
    bell.i3322().quantum_bound(3, solver=solver)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bell.i3322().quantum_bound(3, solver=solver, progress=False)
    assert capsys.readouterr() == ("", "")
    bell.i3322().quantum_bound(3, solver=solver)
    written = capsys.readouterr().err
    estimates = re.findall(rf"{solver}, iteration (\d+), error \S+, \d+:\d\d so far, about (\d+):(\d\d) left", written)
    last = int(estimates[-1][0])
    for iteration, minutes, seconds in estimates[len(estimates) // 2 :]:
        assert 60 * int(minutes) + int(seconds) == pytest.approx(10 * (last - int(iteration)), abs=45)
    assert "\n" not in written and not written.split("\r")[-2].strip()  # one line, which is wiped at the end


def test_progress_in_a_notebook(slow_clock, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", SimpleNamespace())
    bell.i3322().quantum_bound(2, solver="SCS")
    assert "SCS, iteration 50" in capsys.readouterr().out


def test_slices_of_scs_reach_the_optimum_and_the_verdict():
    assert bell.i3322().quantum_bound(2, solver="SCS", eps=1e-7) == pytest.approx(0.25093972, abs=1e-5)
    npa = bell.chsh().relaxation(2)
    beyond = npa.extend(constraints=[npa.bell_value(bell.chsh()) >= 2.83])
    assert (beyond.solve("SCS"), beyond.status) == (-float("inf"), cp.INFEASIBLE)

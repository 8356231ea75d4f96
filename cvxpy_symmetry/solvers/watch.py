"""What goes on beside a long solve: the time limit, Ctrl-C, and a line that shows the progress."""

import math
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

_QUIET_SECONDS = 3.0  # a shorter solve shows nothing
_SECONDS_BETWEEN_LINES = 0.5
_WIDEST_LINE = 120


def has_audience() -> bool:
    """Whether someone sees progress as it is written: in a terminal or a notebook."""
    return _is_notebook() or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def deferring_ctrl_c(note: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C only calls `note`: around code that must not be cut short, or would swallow a `KeyboardInterrupt`."""
    is_ours = threading.current_thread() is threading.main_thread()
    if not (is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: note())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Watch:
    """One call of `solve`, through all its attempts.

    Args:
        time_limit: Seconds, from now.
        progress: Whether to show it. By default it is shown to an audience, after a few seconds.

    Attributes:
        is_interrupted: Whether a solver was stopped by Ctrl-C, and has handed over its best point.
    """

    def __init__(self, time_limit: Any = None, progress: Any = False) -> None:
        if time_limit is not None and (
            isinstance(time_limit, bool) or not isinstance(time_limit, Real) or not float(time_limit) > 0
        ):
            raise ValueError(f"time_limit is a positive number of seconds, or None, not {time_limit!r}.")
        if progress not in (None, True, False):
            raise TypeError(f"progress is True, False or None, not {progress!r}.")
        self.time_limit, self.is_interrupted = math.inf if time_limit is None else float(time_limit), False
        self._is_shown, self._start = has_audience() if progress is None else progress, time.monotonic()
        self._quiet_until, self._width = self._start + (0 if progress else _QUIET_SECONDS), 0
        self._solver, self._target, self._history = "", 0.0, list[tuple[float, float]]()
        self._run_start, self._expected = self._start, 0.0

    @property
    def is_limited(self) -> bool:
        return self.time_limit < math.inf

    @property
    def seconds_left(self) -> float:
        return self.time_limit - (time.monotonic() - self._start)

    @property
    def must_stop(self) -> bool:
        return self.is_interrupted or self.seconds_left <= 0

    @contextmanager
    def running(self, solver: str, expected_seconds: float, target: float) -> Iterator[None]:
        """Around one run of a solver, which aims at this error."""
        self._solver, self._target, self._history, self._run_start = solver, target, [], time.monotonic()
        self._expected = expected_seconds
        if _QUIET_SECONDS < expected_seconds < math.inf and self._is_shown:
            self._write(f"starting, about {_clock(min(expected_seconds, self.seconds_left))} left")
        try:
            yield
        finally:
            if self._width:
                print("\r" + " " * self._width + "\r", end="", file=_stream(), flush=True)
                self._width = 0

    def interrupt(self) -> None:
        self.is_interrupted = True

    def step(self, iteration: int, error: float, most_iterations: float = math.inf) -> None:
        """The solver's largest residual after so many iterations."""
        self._history.append((now := time.monotonic(), error))
        if self._is_shown and now >= self._quiet_until:
            self._quiet_until = now + _SECONDS_BETWEEN_LINES
            left = min(self._estimate(iteration, most_iterations), self.seconds_left)
            estimate = f", about {_clock(left)} left" if math.isfinite(left) else ""
            self._write(f"iteration {iteration:,}, error {error:.0e}, {_clock(now - self._start)} so far{estimate}")

    def _estimate(self, iteration: int, most_iterations: float) -> float:
        """If digits keep coming at the rate of the later half of the run, until the iterations run out."""
        (then, earlier), (now, error) = self._history[(len(self._history) - 1) // 2], self._history[-1]
        by_count = (now - self._run_start) * (most_iterations / max(iteration, 1) - 1)
        if not 0 < error < earlier < math.inf:
            return max(0.0, self._expected - (now - self._run_start)) or by_count
        return min(by_count, (now - then) * math.log(error / self._target) / math.log(earlier / error))

    def _write(self, text: str) -> None:
        line = f"cvxpy-symmetry: {self._solver}, {text}"
        if not _is_notebook():  # a line that wraps cannot be written over
            line = line[1 - shutil.get_terminal_size((_WIDEST_LINE, 0)).columns :]
        print("\r" + line.ljust(self._width), end="", file=_stream(), flush=True)
        self._width = max(self._width, len(line))


def _is_notebook() -> bool:
    return "ipykernel" in sys.modules


def _stream() -> Any:
    """A notebook shows standard error as a warning."""
    return sys.stdout if _is_notebook() else sys.stderr


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"

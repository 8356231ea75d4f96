"""How many threads a solve may use, and holding BLAS to one of them while the work is small or is shared out."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from cvxpy_symmetry import extras


class _SharedLimit:
    """One BLAS thread while any solve holds it. The setting is the process's, so the last to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limits, self._threads = threading.Lock(), 0, ExitStack(), 1

    @contextmanager
    def held(self) -> Iterator[int]:
        """Gives the number of threads that BLAS has otherwise, which is how the user limits ours too."""
        self._change(+1)
        try:
            yield self._threads
        finally:
            self._change(-1)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Within `held`: all threads for one large call, unless another solve holds the limit too."""
        self._change(-1)
        try:
            yield
        finally:
            self._change(+1)

    def _change(self, step: int) -> None:
        with self._lock:
            if not self._holders and (blas := _blas()):
                self._threads = max((each["num_threads"] for each in blas.info()), default=1)
                self._limits.enter_context(blas.limit(limits=1))
            self._holders += step
            if not self._holders:
                self._limits.close()


@cache
def _blas() -> Any:
    """Finding the libraries takes longer than a small solve. Those of NumPy and SciPy are loaded by now."""
    if not extras.is_installed("threadpoolctl"):
        return None
    return extras.require("threadpoolctl", "Limiting BLAS threads").ThreadpoolController().select(user_api="blas")


ONE_BLAS_THREAD = _SharedLimit()

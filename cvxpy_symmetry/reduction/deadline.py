"""A time at which optional work is given up."""

import time
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The work would not end before its deadline."""


@dataclass(frozen=True)
class Deadline:
    """`end` is a reading of `time.monotonic()`."""

    end: float

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(time.monotonic() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.end - time.monotonic(), 0.0)

    def check(self, seconds_needed: float = 0.0) -> None:
        if self.seconds_left <= seconds_needed:
            raise OutOfTimeError

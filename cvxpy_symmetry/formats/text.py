"""Lines of numbers, from text as people and programs save it."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxpy_symmetry.formats.loaded import FormatError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT_LINE = re.compile(r'\n[^\S\n]*(["*#%].*)')
_REMARK = re.compile(r'["*#%](?<!\S.).*')  # the mark must begin a word
_NUMPY_TYPE = re.compile(r"(?:np|numpy)\.(?:float|u?int)\d*\(")
_INVISIBLE = "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a"
_TO_PLAIN = str.maketrans(
    dict.fromkeys("{}()[],;" + _INVISIBLE, " ") | {"D": "e", "d": "e", "\N{MINUS SIGN}": "-", "_": "?"}
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_NUMBER = re.compile(rf"(?<!\S)(?!{_NUMBER.pattern}(?!\S))\S", re.ASCII)


def decode(content: bytes, expected: str = "neither SDPA text nor a MAT-file") -> str:
    """Only comments can hold anything but ASCII, so a code page need not be guessed."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and len(content) > 1 and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding or "utf-8-sig", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise FormatError(f"it holds binary data, and is {expected}.")
    return text.rstrip("\0")


class Numbers(NamedTuple):
    values: np.ndarray
    lines: np.ndarray  # the number of the line that each stands on


class Lines:
    """A text that is read from the top. Comments, remarks and punctuation count as blanks.

    Attributes:
        text: As it was saved, but for the line ends.
    """

    def __init__(self, text: str) -> None:
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")
        self._plain = _plain(self.text)
        self._position, self._lines_read = 0, 0

    def comments(self) -> Iterator[tuple[int, str]]:
        """The lines that are comments, with their numbers."""
        text, number, position = "\n" + self.text, 0, 0
        for match in _COMMENT_LINE.finditer(text):
            number += text.count("\n", position, match.end())
            position = match.end()
            yield number, match[1].strip()

    def next_line(self) -> tuple[int, list[str]] | None:
        """The number and the words of the next line that has any."""
        while (end := self._plain.find("\n", self._position)) >= 0:
            words = self._plain[self._position : end].split()
            self._position, self._lines_read = end + 1, self._lines_read + 1
            if words:
                return self._lines_read, words
        return None

    def remaining_numbers(self) -> Numbers:
        """All that is left, parsed at once. Last lines with no digit, such as "end", are passed over."""
        last_digit = max(map(self._plain.rfind, "0123456789"))
        if last_digit < self._position:
            return Numbers(np.zeros(0), np.zeros(0, dtype=int))
        rest = self._plain[self._position : self._plain.index("\n", last_digit)]
        characters = np.frombuffer(rest.encode("ascii"), dtype=np.uint8)
        is_blank = np.r_[True, characters <= ord(" ")]
        word_starts = np.flatnonzero(is_blank[:-1] & ~is_blank[1:])
        lines = self._lines_read + 1 + np.searchsorted(np.flatnonzero(characters == ord("\n")), word_starts)
        try:
            values = np.loadtxt([rest.replace("\n", " ")], comments=None, ndmin=1)
            faulty_lines = lines[~np.isfinite(values)].tolist()
        except ValueError:
            word = _NO_NUMBER.search(rest)
            faulty_lines = [self._lines_read + 1 + rest.count("\n", 0, word.start() if word else 0)]
        if faulty_lines:
            raise self.error(faulty_lines[0], "it holds something that is no finite number. A remark begins with *.")
        return Numbers(values, lines)

    def error(self, number: int, fault: str) -> FormatError:
        line = self.text.split("\n", number)[number - 1].strip()
        return FormatError(f"line {number} ({line[:40] + '...' * (len(line) > 40)!r}): {fault}")


def leading_numbers(words: list[str]) -> list[float]:
    """The numbers before the first word that is none."""
    count = next((index for index, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))
    return [float(word) for word in words[:count]]


def _plain(text: str) -> str:
    """The same lines in ASCII, each ended, with nothing but blanks between the numbers."""
    text = _NUMPY_TYPE.sub("(", text).replace("=", " *").translate(_TO_PLAIN)
    if not text.isascii():
        text = re.sub(r"[^\S\n ]", " ", text).encode("ascii", errors="replace").decode()
    return _REMARK.sub("", text) + "\n"

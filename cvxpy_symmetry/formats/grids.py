"""A table of exact numbers, from text as spreadsheets, programs and people save it."""

import contextlib
import csv
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from cvxpy_symmetry.formats.loaded import FormatError
from cvxpy_symmetry.warning import warn

_TO_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a$", "")
    | dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '"')
    | {"\N{FRACTION SLASH}": "/"}
)
_NUMBER = re.compile(r"([-+]?) ?(?:(?:(\d+)[ ~])?(\d+) ?/ ?(\d+)|((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?))", re.ASCII)
_COMMENT = re.compile(r"^\s*(%|//).*|(^|(?<=\s))#(?![A-Z]+[/!?]).*")  # and not a spreadsheet's #DIV/0!
_RULE = re.compile(r"[-=+|:_\s]*[-=_]{2}[-=+|:_\s]*|sep=.|\\(begin|end)\{.*")
_DATE = re.compile(
    r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}.*|\d{1,2}[-. /]+[^\W\d_]{3,}\.?([-. /]\d+)?|[^\W\d_]{3,}[-. /]\d{2}"
)
_FORMULA = re.compile(r"(?i)^[-+]?[\d=#.(]|^[-+]|sqrt|\N{SQUARE ROOT}|^(nan|inf|pi|n/?a|null|none|true|false)$")


class _Line(NamedTuple):
    line: int
    cells: list[str]


def grid_in(text: str) -> list[list[Fraction]]:
    """The numbers, without titles, labels and empty rows and columns. An empty first entry is 0."""
    rows = _without_labels(_rows(text))
    if not rows:
        raise FormatError("it holds no table of numbers.")
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise FormatError(
                f"line {row.line} has {len(row.cells)} entries, and line {rows[0].line} has {len(rows[0].cells)}. "
                "Every row needs all its entries, also the zeros and the one in the corner."
            )
    rows[0].cells[0] = rows[0].cells[0] or "0"
    _refuse_thousands(rows)
    if len(rows[0].cells) > 2 and _counts(rows[0].cells):
        warn(f"Line {rows[0].line} is read as coefficients. If it only numbers the columns, delete it.")
    elif len(rows) > 3 and _counts([row.cells[0] for row in rows]):
        warn("The first column is read as coefficients. If it only numbers the rows, delete it.")
    return [[_entry(row, column) for column in range(len(row.cells))] for row in rows]


def number_in(cell: str) -> Fraction | None:
    """Such as -3, 0.25, 0,25, 1e-3, 1/3 or 1 1/2. A decimal is the fraction that it spells."""
    if not (match := _NUMBER.fullmatch(_plain(cell).strip().replace(",", "."))):
        return None
    sign, whole, numerator, denominator, decimal = match.groups()
    with contextlib.suppress(ZeroDivisionError):
        size = Fraction(decimal) if decimal else int(whole or 0) + Fraction(int(numerator), int(denominator))
        return -size if sign == "-" else size
    return None


def _plain(text: str) -> str:
    spaced = re.sub(
        "(?<=\\d)(?=[\N{VULGAR FRACTION ONE QUARTER}-\N{VULGAR FRACTION THREE QUARTERS}\u2150-\u215e])", "~", text
    )
    # A raised digit is no part of a number, though its plain form would be.
    spaced = re.sub("(?=[\N{SUPERSCRIPT ONE}\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}\u2070-\u2079])", "^", spaced)
    plain = unicodedata.normalize("NFKC", spaced).translate(_TO_PLAIN)
    return re.sub(r"\\[dt]?frac\{?(\d+?)\}?\{?(\d+)\}?", r"\1/\2", plain)


def _rows(text: str) -> list[_Line]:
    """The cells of each line, without the columns that are empty throughout."""
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(_plain(text).splitlines(), 1)]
    lines = [(number, re.sub(r"\\\\|\\hline", "", line)) for number, line in lines]
    lines = [(number, line) for number, line in lines if line.strip() and not _RULE.fullmatch(line.strip())]
    if any(re.match(r"\s*(\w+\s*=\s*)?([\w.]+\()?[\[{]", line) for _, line in lines[:1]):
        # As a program prints it: a row ends at a closing bracket, or else at a semicolon or the end of a line.
        lines[0] = lines[0][0], re.sub(r"^[^\[{]*", "", lines[0][1])
        parts = [(number, part) for number, line in lines for part in re.split(r"[\]};]", line)]
        rows = [_Line(number, re.findall(r"[^\s,\[{()]+", part)) for number, part in parts]
    else:
        delimiter = _delimiter([line for _, line in lines])
        rows = [_Line(number, _cells(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if any(row.cells)]
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    kept = slice(min(filled, default=0), max(filled, default=0) + 1)
    return [_Line(row.line, row.cells[kept]) for row in rows]


def _delimiter(lines: list[str]) -> str | None:
    """That of the lines of numbers. With any other, a comma is a decimal one. None stands for blanks."""
    numeric = [line for line in lines if len(re.findall(r"(?<![^\W\d])\d+", line)) > 1] or lines
    text = "\n".join(line.strip(" ").removesuffix(";") for line in numeric[len(numeric) > 2 :])
    for delimiter in ";", "&", "\t":
        if delimiter in text and not (delimiter == "\t" and re.search(r",\t|\t\t|\d +[-\d]+(?![\d/])", text)):
            return delimiter
    if "," in text:
        return None if re.search(r"\d,\d", text) and re.search(r"\d\s+-?\d+(?![\d/])", text.replace("\n", ";")) else ","
    return None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|\S+', re.sub(r"(?<![^\s\d])\||;\s*$", " ", line))]
    try:
        cells = next(
            csv.reader(
                [line if delimiter == ";" else line.removesuffix(";")], delimiter=delimiter, skipinitialspace=True
            )
        )
    except csv.Error as error:
        raise FormatError(f"it is no CSV: {error}.") from None
    return [re.sub(r"^=?[\"'](.*?)[\"']?$", r"\1", cell.strip()).strip() for cell in cells]


def _without_labels(rows: list[_Line]) -> list[_Line]:
    """Titles and headers stand above the numbers, labels to their left, and notes below them."""
    has_header = False
    while rows and _is_text(rows[0].cells):
        rows, has_header = rows[1:], True
    while rows and not any(rows[-1].cells[1:]) and _is_label(rows[-1].cells[0]):
        rows = rows[:-1]
    is_numbered = len(rows) > 2 and _counts(rows[0].cells[1:]) and _counts([row.cells[0] for row in rows[1:]])
    if is_numbered and not rows[0].cells[0] and not has_header:  # as pandas writes it
        return [_Line(row.line, row.cells[1:]) for row in rows[1:]]
    while len(rows) > 1 and all(len(row.cells) > 1 for row in rows) and _is_text([row.cells[0] for row in rows]):
        rows = [_Line(row.line, row.cells[1:]) for row in rows]
    return rows


def _is_text(cells: list[str]) -> bool:
    """Whether these are labels. The identity's may be empty or 1, and stands first."""
    rest = [cell for cell in cells if cell]
    rest = rest[len(rest) > 1 and rest[0] == "1" :]
    return bool(rest) and all(map(_is_label, rest))


def _is_label(cell: str) -> bool:
    return bool(cell) and number_in(cell) is None and not _FORMULA.search(cell) and not _DATE.fullmatch(cell)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _refuse_thousands(rows: list[_Line]) -> None:
    """1,000 is one thousand or one. Only another comma, which cannot part thousands, settles that."""
    with_commas = [(row, cell) for row in rows for cell in row.cells if "," in cell]
    if with_commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for _, cell in with_commas):
        row, cell = with_commas[0]
        raise FormatError(
            f"line {row.line}: the comma in {cell!r} may mark decimals or thousands. Write it without one."
        )


def _entry(row: _Line, column: int) -> Fraction:
    if (number := number_in(cell := row.cells[column])) is not None:
        return number
    if not cell:
        fault = "is empty. Write 0 there"
    elif _DATE.fullmatch(cell):
        fault = f"is the date {cell!r}. Spreadsheets turn a fraction such as 1/2 into one: format the cells as text"
    else:
        fault = f"is {cell!r}, which is no number. Write it as -2, 0.25 or 1/3"
    raise FormatError(f"line {row.line}, entry {column + 1} of the table, {fault}.")

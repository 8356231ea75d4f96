"""A table of exact numbers, from its cells."""

import contextlib
import re
from fractions import Fraction

from cvxpy_symmetry.formats.cells import Cells, plain, rows_in
from cvxpy_symmetry.formats.loaded import FormatError
from cvxpy_symmetry.warning import warn

_NUMBER = re.compile(r"([-+]?) ?(?:(?:(\d+)[ ~])?(\d+) ?/ ?(\d+)|((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?))", re.ASCII)
_DATE = re.compile(
    r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}.*|\d{1,2}[-. /]+[^\W\d_]{3,}\.?([-. /]\d+)?|[^\W\d_]{3,}[-. /]\d{2}"
)
_FORMULA = re.compile(r"(?i)^[-+]?[\d=#.(]|^[-+]|sqrt|\N{SQUARE ROOT}|^(nan|inf|pi|n/?a|null|none|true|false)$")
_NO_COEFFICIENTS = re.compile(r"(?i)(grand )?totals?|sum|coeff(icient)?s?\.?|weight|value")


def grid_in(text: str) -> list[list[Fraction]]:
    """The numbers, without titles, labels and empty rows and columns. An empty first entry is 0."""
    _refuse_other_contents(labelled := rows_in(text))
    rows = _without_labels(labelled)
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
    _warn_of_doubts(rows, text.splitlines())
    return [[_entry(row, column) for column in range(len(row.cells))] for row in rows]


def number_in(cell: str) -> Fraction | None:
    """Such as -3, 0.25, 0,25, 1e-3, 1/3 or 1 1/2. A decimal is the fraction that it spells."""
    if not (match := _NUMBER.fullmatch(plain(cell).strip().replace(",", "."))):
        return None
    sign, whole, numerator, denominator, decimal = match.groups()
    with contextlib.suppress(ZeroDivisionError):
        size = Fraction(decimal) if decimal else int(whole or 0) + Fraction(int(numerator), int(denominator))
        return -size if sign == "-" else size
    return None


def _without_labels(rows: list[Cells]) -> list[Cells]:
    """Titles and headers stand above the numbers, labels to their left, and notes below them."""
    header: list[str] = []
    while rows and _is_text(rows[0].cells):
        header, rows = rows[0].cells, rows[1:]
    while rows and not any(rows[-1].cells[1:]) and _is_label(rows[-1].cells[0]):
        rows = rows[:-1]
    # R and pandas number the rows or the columns that have no names, and leave the corner empty.
    if len(rows) > 2 and not header and not rows[0].cells[0] and _counts(rows[0].cells[1:]):
        first_column = [row.cells[0] for row in rows[1:]]
        if _counts(first_column) or _is_text(first_column):
            header, rows = rows[0].cells, rows[1:]
    if len(rows) > 1 and header and not header[0] and _counts([row.cells[0] for row in rows]):
        return [Cells(row.line, row.cells[1:]) for row in rows]
    while len(rows) > 1 and all(len(row.cells) > 1 for row in rows) and _is_text([row.cells[0] for row in rows]):
        rows = [Cells(row.line, row.cells[1:]) for row in rows]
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


def _refuse_other_contents(rows: list[Cells]) -> None:
    """Such labels show a row or a column of totals, or a list of terms."""
    for row in (row for row in rows if sum(map(bool, row.cells)) > 1):
        for cell in filter(_NO_COEFFICIENTS.fullmatch, row.cells[row is rows[0] :]):
            raise FormatError(
                f"line {row.line} has the label {cell!r}. Save the coefficients alone, with a row for each of Alice's "
                "entries and a column for each of Bob's."
            )


def _warn_of_doubts(rows: list[Cells], lines: list[str]) -> None:
    if len(rows[0].cells) > 2 and _counts(rows[0].cells):
        warn(f"Line {rows[0].line} is read as coefficients. If it only numbers the columns, delete it.")
    elif len(rows) > 2 and _counts([row.cells[0] for row in rows]):
        warn("The first column is read as coefficients. If it only numbers the rows, delete it.")
    after_gaps = [row.line for row in rows[2:-1] if not lines[row.line - 2].strip(" \t,;")]
    if len(after_gaps) == 1:
        warn(f"The rows from line {after_gaps[0]} on are read as part of the same table. If they are not, delete them.")


def _refuse_thousands(rows: list[Cells]) -> None:
    """1,000 is one thousand or one. Only another comma, which cannot part thousands, settles that."""
    with_commas = [(row, cell) for row in rows for cell in row.cells if "," in cell]
    if with_commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for _, cell in with_commas):
        row, cell = with_commas[0]
        raise FormatError(
            f"line {row.line}: the comma in {cell!r} may mark decimals or thousands. Write it without one."
        )


def _entry(row: Cells, column: int) -> Fraction:
    if (number := number_in(cell := row.cells[column])) is not None:
        return number
    if not cell:
        fault = "is empty. Write 0 there"
    elif _DATE.fullmatch(cell):
        fault = f"is the date {cell!r}. Spreadsheets turn a fraction such as 1/2 into one: format the cells as text"
    else:
        fault = f"is {cell!r}, which is no number. Write it as -2, 0.25 or 1/3"
    raise FormatError(f"line {row.line}, entry {column + 1} of the table, {fault}.")

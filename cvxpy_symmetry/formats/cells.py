"""The cells of a table, from text as spreadsheets, programs and people save it."""

import csv
import re
import unicodedata
from typing import NamedTuple

from cvxpy_symmetry.formats.loaded import FormatError

_TO_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a$", "")
    | dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '"')
    | {"\N{FRACTION SLASH}": "/"}
)
_BEFORE_A_FRACTION_SIGN = re.compile(r"(?<=\d)(?=[\u00bc-\u00be\u2150-\u215e])")
_BEFORE_A_RAISED_DIGIT = re.compile(r"(?=[\u00b9\u00b2\u00b3\u2070-\u2079])")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{?(\d+?)\}?\{?(\d+)\}?")
_COMMENT = re.compile(r"^\s*(%|//).*|(^|(?<=\s))#(?![A-Z]+[/!?]).*")  # and not a spreadsheet's #DIV/0!
# LaTeX's rules and brackets, Markdown's bold type and escapes, and the indices that R prints.
_MARKUP = re.compile(r"\\\\|\\hline|\\cline\{.*?\}|\\(left|right).|\\[\[\]]|\*\*(?!\d+\s*$)|\\(?=-)|\[,\d+\]|\[\d+,\]")
_ENVIRONMENT = re.compile(r"\\(begin|end)\{(\w*matrix|array|tabular)\}(\{[^}]*\})?")
_RULE = re.compile(r"[-=+|:_\s]*[-=_]{2}[-=+|:_\s]*|sep=.|\\(begin|end)\{.*")
_START_OF_AN_ARRAY = re.compile(r"\s*(\w+\s*=\s*)?([\w.]+\()?(?=[\[{])")
# What may stand beside a table: its name, and its bound from above.
_NAME = re.compile(r"\s*([^=]*:?=)?\s*")
_BOUND = re.compile(r"[\s).,;]*(dtype=[\w.]+\))?\s*((\\leq?|<=|\N{LESS-THAN OR EQUAL TO})\s*[-\w./]+)?[\s.,;]*")
_CHANGES_THE_TABLE = re.compile(r"\\geq?\b|>=|\N{GREATER-THAN OR EQUAL TO}|(\*|\\times|\\cdot|=\s*-)\s*$")


class Cells(NamedTuple):
    """One row, and the number of its line."""

    line: int
    cells: list[str]


def rows_in(text: str) -> list[Cells]:
    """Without comments, markup, empty rows, and the empty columns on either side."""
    lines = {number: _without_markup(number, line) for number, line in enumerate(plain(text).splitlines(), 1)}
    lines = {number: line for number, line in lines.items() if line.strip() and not _RULE.fullmatch(line.strip())}
    if _START_OF_AN_ARRAY.match(next(iter(lines.values()), "")):
        rows = _of_an_array(lines)
    else:
        delimiter = _delimiter(list(lines.values()))
        rows = [Cells(number, _split(line, delimiter)) for number, line in lines.items()]
    rows = [row for row in rows if any(row.cells)]
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    kept = slice(min(filled, default=0), max(filled, default=0) + 1)
    return [Cells(row.line, row.cells[kept]) for row in rows]


def plain(text: str) -> str:
    """With numbers in ASCII. One and a half becomes 1~1/2, and a square keeps a mark, so that 2^2 is not 22."""
    marked = _BEFORE_A_RAISED_DIGIT.sub("^", _BEFORE_A_FRACTION_SIGN.sub("~", text))
    return _LATEX_FRACTION.sub(r"\1/\2", unicodedata.normalize("NFKC", marked).translate(_TO_PLAIN))


def _without_markup(number: int, line: str) -> str:
    line = _MARKUP.sub("", _COMMENT.sub("", line))
    if _CHANGES_THE_TABLE.search(line):
        raise _beside_the_table(number, line)
    for match in reversed(list(_ENVIRONMENT.finditer(line))):
        before, after = line[: match.start()], line[match.end() :]
        if not (_NAME.fullmatch(before) if match[1] == "begin" else _BOUND.fullmatch(after)):
            raise _beside_the_table(number, line)
        line = after if match[1] == "begin" else before
    return line


def _of_an_array(lines: dict[int, str]) -> list[Cells]:
    """As a program prints it: a row ends at a closing bracket, a semicolon or the end of a line."""
    first, last = min(lines), max(lines)
    lines[first] = _START_OF_AN_ARRAY.sub("", lines[first], count=1)
    end = max(map(lines[last].rfind, "]}"))
    if end >= 0 and not _BOUND.fullmatch(lines[last][end + 1 :]):
        raise _beside_the_table(last, lines[last])
    lines[last] = lines[last][:end] if end >= 0 else lines[last]
    parts = ((number, part) for number, line in lines.items() for part in re.split(r"[\]};]", line))
    return [Cells(number, re.findall(r"[^\s,\[{]+", part)) for number, part in parts]


def _beside_the_table(number: int, line: str) -> FormatError:
    return FormatError(
        f"line {number} ({line.strip()[:40]!r}) has a factor, a sign or a bound from below beside the table. Multiply "
        "it into the entries, so that the table is the function to be maximised."
    )


def _delimiter(lines: list[str]) -> str | None:
    """That of the lines of numbers, but for a first that may be a title. None stands for blanks."""
    numeric = [line for line in lines if len(re.findall(r"(?<![^\W\d])\d+", line)) > 1] or lines
    text = "\n".join(line.strip(" ").removesuffix(";") for line in numeric[len(numeric) > 2 :])
    blanks_part_numbers = re.search(r"\d[^\S\n]+-?\d+(?![\d/])", text)
    tabs_only_align = re.search(r",\t|\t\t|\d +[-\d]+(?![\d/])", text)
    has_decimal_commas = re.search(r"\d,\d", text) and blanks_part_numbers
    is_possible = {";": True, "&": True, "\t": not tabs_only_align, ",": not has_decimal_commas}
    return next((each for each in is_possible if each in text and is_possible[each]), None)


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line if delimiter == ";" else line.rstrip(" ").removesuffix(";")
    if delimiter is None:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|[^\s|]+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise FormatError(f"it is no CSV: {error}.") from None
    return [re.sub(r"^=?[\"'](.*?)[\"']?$", r"\1", cell.strip()).strip() for cell in cells]

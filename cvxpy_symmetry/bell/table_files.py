"""Reading the table of an inequality from a file: CSV, JSON or plain text."""

import json
import os
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from cvxpy_symmetry.bell.interface import Inequality
from cvxpy_symmetry.formats.grids import grid_in, number_in
from cvxpy_symmetry.formats.loaded import FormatError
from cvxpy_symmetry.formats.text import decode
from cvxpy_symmetry.tolerances import LARGEST_NUMBER

LAYOUTS = {
    "collins-gisin": "a Collins-Gisin table",
    "correlators": "a table of correlators with marginals",
    "joint-correlators": "a table of correlators without marginals",
    "probabilities": "a table of probabilities",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class TableFile:
    """An inequality, and the layout in which its table was read."""

    inequality: Inequality
    layout: str


def read_table(
    path: str | os.PathLike[str], layout: str | None = None, outcomes: Any = None, name: str | None = None
) -> TableFile:
    """What the arguments leave open is taken from the file, and else is a Collins-Gisin table with two outcomes."""
    content = Path(path).read_bytes()
    try:
        if content.startswith(_WORKBOOKS):
            raise FormatError("it is a workbook or an archive. Save the sheet as CSV.")
        text = decode(content, "no text. Save the table as CSV")
        document = _as_json(text, must_be=Path(path).suffix.lower() == ".json")
        fields = {"table": grid_in(text)} if document is None else _fields(document, name)
        if name is not None and fields.get("name") != name:
            raise FormatError(f"it has no inequality with the name {name!r}.")
        return _inequality(fields, layout, _whole(fields.get("outcomes")) if outcomes is None else outcomes)
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None


def _as_json(text: str, *, must_be: bool) -> Any:
    """None for other text, which includes a bare list that has fractions or a comma too many."""
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")
    try:
        document = json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        if not re.match(r"[\s\[]*\{\s*[\"'a-zA-Z]|(\s*\[){3}", text) and (not must_be or re.match(r"\s*\[", text)):
            return None
        raise FormatError(f'it is not valid JSON: {error}. Write a fraction in quotes, as "1/3".') from None
    return document if isinstance(document, list | dict) else None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = {re.sub(r"[\s_]", "-", key.strip().lower()): value for key, value in pairs}
    if len(fields) < len(pairs):
        raise FormatError("an object has one key twice.")
    return fields


def _fields(document: Any, name: str | None) -> dict[str, Any]:
    if isinstance(document, dict):
        return document
    if not document or not all(isinstance(each, dict) for each in document):
        return {"table": document}
    chosen = [each for each in document if name is None or each.get("name") == name]
    if len(chosen) != 1:
        names = ", ".join(str(each.get("name")) for each in document[:5]) + ", ..." * (len(document) > 5)
        raise FormatError(f"it lists {len(document)} inequalities. Choose one with --name: {names}")
    return chosen[0]


def _inequality(fields: dict[str, Any], layout: str | None, outcomes: Any) -> TableFile:
    keys = [key for key in (*LAYOUTS, "table") if key in fields]
    if len(keys) != 1:
        raise FormatError(f"it needs one of the keys {', '.join(LAYOUTS)} and table. It has {', '.join(fields)}.")
    stated = keys[0] if keys[0] in LAYOUTS else fields.get("layout")
    stated = stated and re.sub(r"[\s_]", "-", str(stated).lower())
    if stated and (stated not in LAYOUTS or layout not in (None, stated)):
        raise FormatError(f"it says that its layout is {stated!r}, and that must be {layout or ' or '.join(LAYOUTS)}.")
    table, layout = np.array(_exact(fields[keys[0]]), dtype=object), layout or stated
    if table.ndim < 2:
        raise FormatError("its table needs rows of equal length, with an axis for each party.")
    if layout is None and (table.ndim > 3 or min(table.shape) < 3):
        raise FormatError(
            f"its table has the shape {table.shape}, which a Collins-Gisin table seldom has. Say what it is with "
            f"--layout: {', '.join(LAYOUTS)}."
        )
    if layout == "probabilities":
        return TableFile(Inequality.from_probabilities(_by_settings(table, outcomes), outcomes), layout)
    outcomes, layout = 2 if outcomes is None else outcomes, layout or "collins-gisin"
    if layout == "collins-gisin":
        return TableFile(Inequality.from_collins_gisin(table, outcomes), layout)
    bordered = np.zeros(np.add(table.shape, layout == "joint-correlators"), dtype=object)
    bordered[tuple(slice(-length, None) for length in table.shape)] = table
    return TableFile(Inequality.from_correlators(bordered, outcomes), layout)


def _exact(entries: Any) -> Any:
    if isinstance(entries, list):
        return list(map(_exact, entries))
    is_exact = isinstance(entries, int | Fraction) and not isinstance(entries, bool)
    number = entries if is_exact else number_in(entries) if isinstance(entries, str) and "," not in entries else None
    if number is None or abs(number) > LARGEST_NUMBER:
        shown = "null" if entries is None else str(entries)[:40]
        raise FormatError(f"its table has the entry {shown}, which is no number below {LARGEST_NUMBER:.0e}.")
    return number


def _whole(outcomes: Any) -> Any:
    """With 2.0 and "2" as 2."""
    if isinstance(outcomes, list):
        return list(map(_whole, outcomes))
    number = number_in(outcomes) if isinstance(outcomes, str) else None
    return int(number) if number and number.denominator == 1 else outcomes


def _by_settings(table: np.ndarray, outcomes: Any) -> np.ndarray:
    """A flat table of two parties has a row for each outcome a of each setting x, and a column for each b of each y."""
    if table.ndim > 2:
        return table
    counts = np.array(2 if outcomes is None else outcomes, dtype=object)
    if counts.shape not in ((), (2,)) or not all(isinstance(each, int) and each > 0 for each in counts.flat):
        raise FormatError("a flat table of probabilities needs one number of outcomes, or one for each of two parties.")
    first, second = np.broadcast_to(counts, 2)
    if len(table) % first or table.shape[1] % second:
        raise FormatError(
            f"its shape {table.shape} is not made of blocks of {first} x {second} outcomes. Pass --outcomes."
        )
    return table.reshape(-1, first, table.shape[1] // second, second).transpose(1, 3, 0, 2)

"""Rows of cells, as a spreadsheet or a person saves them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple
from unicodedata import normalize

from mcastd.sim.errors import InputError

_DELIMITERS = "\t;|, "  # in order of preference: a name or a number may hold the later ones
_SAMPLE = 200
_MAX_TITLE_ROWS = 20
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|totale?s?|sum|summe|gesamt)\W*", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_rows(text: str, delimiter: str | None = None) -> list[Row]:
    """Return the rows that are neither empty nor # comments. Each accent becomes part of its letter."""
    text = normalize("NFC", text)
    if hint := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[hint.end() - 1 :], hint[1]
    try:
        delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fit(text, candidate))
        return list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"not a table: {error}") from None


def find_header(rows: list[Row], is_header: Callable[[list[str]], bool]) -> tuple[list[str], list[Row]] | None:
    """Return the headings as they are written, and the rows below. `is_header` gets cells in lower case."""
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if is_header([cell.lower() for cell in row.cells]):
            return row.cells, [below for below in rows[index + 1 :] if below.cells != row.cells]
    return None


def units_in(row: Row, name_columns: Sequence[int]) -> list[str] | None:
    """Return the unit of each column, if this is a row of units. `name_columns` hold names, which have no unit."""
    units = Row(row.line, [cell.strip("()[] -\u2013\u2014") for cell in row.cells])
    names = {units.cell(column) for column in name_columns}  # such as nothing, "-" or "name" in each
    others = [unit for column, unit in enumerate(units.cells) if column not in name_columns]
    if len(names) > 1 or any(re.search(r"\d", unit) for unit in units.cells):
        return None
    return units.cells if names == {""} or any(others) else None


def is_total(row: Row, name_columns: Sequence[int]) -> bool:
    """Return whether a row is a spreadsheet's total: it says so, and lacks a name that every other row has."""
    has_word = any(_TOTAL.fullmatch(cell) for cell in row.cells)
    return has_word and not all(row.cell(column).strip("-") for column in name_columns)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = (
        (re.sub(r"[ \t]+", " ", line).strip() for line in text.split("\n")) if delimiter == " " else text.split("\n")
    )
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.replace("\n", " ").strip(" \t\xa0\u200b\ufeff") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _is_comment(cells, delimiter):
            yield Row(reader.line_num, cells)


def _is_comment(cells: list[str], delimiter: str) -> bool:
    """A spreadsheet's errors, a column headed "#" and names such as "#1" are data."""
    if delimiter != " " and len(cells) > 1 and re.fullmatch(r"#\d*", cells[0]):
        return False
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0])


def _fit(text: str, delimiter: str) -> float:
    """The share of rows that get the commonest width above one. Anything over a half is as good as all."""
    widths = Counter(len(row.cells) for row in islice(_split(text[:100_000], delimiter), _SAMPLE))
    return min(0.51, max((count for width, count in widths.items() if width > 1), default=0) / (widths.total() or 1))

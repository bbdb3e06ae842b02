"""Rows of cells, as a spreadsheet or a person saves them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from mcastd.sim.errors import InputError

_DELIMITERS = "\t;|, "  # in order of preference: a name or a number may hold the later ones
_SAMPLE = 200
_MAX_TITLE_ROWS = 20


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(text: str, delimiter: str | None = None) -> list[Row]:
    """Empty rows and # comments are left out."""
    if hint := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[hint.end() - 1 :], hint[1]
    try:
        delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fit(text, candidate))
        return list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"not a table: {error}") from None


def find_header(rows: list[Row], is_header: Callable[[list[str]], bool]) -> tuple[list[str], list[Row]] | None:
    """The headings, in lower case, and the rows below them. What stands above is a title."""
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if is_header(headings := [cell.lower() for cell in row.cells]):
            return headings, [below for below in rows[index + 1 :] if below.cells != row.cells]
    return None


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = (
        (re.sub(r"[ \t]+", " ", line).strip() for line in text.split("\n")) if delimiter == " " else text.split("\n")
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.strip(" \t\xa0\u200b\ufeff") for cell in raw]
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

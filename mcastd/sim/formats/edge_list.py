"""Edge lists: one link in each row, with or without headings. RocketFuel's .intra files are of this kind."""

import re
from collections import Counter

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError
from mcastd.sim.formats.sheet import Row, find_header, read_rows

_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("start", "end"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("switch1", "switch2"),
    ("switcha", "switchb"),
]


def read_rocketfuel(text: str) -> Draft:
    return _read(["", "", "weight"], (0, 1), read_rows(text, " "), [])


def read(text: str) -> Draft:
    rows = read_rows(text)
    if found := find_header(rows, lambda headings: _end_columns(headings) is not None):
        headings, rows = found
        return _read(headings, _end_columns(headings) or (0, 1), rows, [])

    notes = []
    while rows and len(rows[0].cells) == 1 and len(rows) > 1 and len(rows[-1].cells) > 1:
        notes.append(f"line {rows.pop(0).line} is taken for a title")
    if len(rows) > 1 and len(rows[0].cells) > 2 and not any(re.match(r"[-+.]?\d", cell) for cell in rows[0].cells[2:]):
        return _read([cell.lower() for cell in rows[0].cells], (0, 1), rows[1:], notes)
    notes.append("no headings were found, so the columns are taken for two ends and a weight")
    return _read(["", "", "weight"], (0, 1), rows, notes)


def _end_columns(headings: list[str]) -> tuple[int, int] | None:
    plain = [re.sub(r"[\W_]", "", heading) for heading in headings]
    for names in (plain, [re.sub(r"(node|switch|id)$", "", name) for name in plain]):
        for a, b in _ENDS:
            if a in names and b in names:
                return names.index(a), names.index(b)
    return None


def _read(headings: list[str], ends: tuple[int, int], rows: list[Row], notes: list[str]) -> Draft:
    draft = Draft(notes=notes)
    headings = [re.sub(r"\s*[(\[].*", "", heading) for heading in headings]  # "weight (km)"
    for line, cells in rows:
        if len(cells) <= max(ends) or not all(cells[end] for end in ends):
            raise InputError(f"line {line}: expected the two ends of a link, and found {' '.join(cells)[:60]!r}")
        if len(cells) > len(headings):
            raise InputError(
                f"line {line}: {len(cells)} cells where {len(headings)} are expected; add headings, or quote commas"
            )
        attributes = {
            headings[column]: cell for column, cell in enumerate(cells) if column not in ends and headings[column]
        }
        draft.add_link_and_ends(cells[ends[0]], cells[ends[1]], attributes, line)
    # Where every link also appears the other way round, the rows are directions, not parallel links.
    draft.directed = Counter((k.a, k.b) for k in draft.links) == Counter((k.b, k.a) for k in draft.links)
    return draft

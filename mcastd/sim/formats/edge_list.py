"""Edge lists: one link in each row, with or without headings. RocketFuel's .intra files are of this kind."""

import ast
import re
from collections import Counter
from itertools import zip_longest
from unicodedata import normalize

from mcastd.sim.draft import MAX_LINKS, Draft
from mcastd.sim.errors import InputError
from mcastd.sim.formats.sheet import Row, find_header, is_total, read_rows, units_in

_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("start", "end"),
    ("origin", "destination"),
    ("tail", "head"),
    ("local", "remote"),
]
_THINGS = "node|switch|router|site|device|vertex|city|endpoint|end"
_NUMBERED_ENDS = [("1", "2"), ("a", "b"), ("a", "z")]  # after or before one of those: "Node 1", "A End"
_SPARE_ROWS = 100  # for titles and headings
_ROW_NAME = re.compile(r"((link|edge|row)\W?)?(id|no|nr|number|index)\.?|link|edge|#|")
_NO_VALUE = re.compile(r"n/a|na|nan|inf|infinity|null|none|[-?]+|#.*", re.IGNORECASE)
_NETWORKX_ROW = re.compile(r"([^{}]+?)[ \t,;]([^ \t,;{}]+)[ \t,;](\{.*\})")
_ROCKETFUEL_ROW = re.compile(r'[^\s,"]+,[^\s,"]+ [^\s,"]+,[^\s,"]+ [\d.]+')


def read_rocketfuel(text: str) -> Draft:
    return _read(["", "", "weight"], (0, 1), read_rows(text, " "), [])


def read(text: str) -> Draft:
    lines = [(n, line) for n, raw in enumerate(text.split("\n"), 1) if (line := raw.strip()) and line[0] != "#"]
    if sum(1 for _, line in lines if line.strip(',;|\t "')) > MAX_LINKS + _SPARE_ROWS:  # before the slow part
        raise InputError(f"more than the limit of {MAX_LINKS:,} links")
    if lines and all(len(line) < 2000 and _NETWORKX_ROW.fullmatch(line) for _, line in lines):
        return _read_networkx(lines)
    if lines and all(_ROCKETFUEL_ROW.fullmatch(line) for _, line in lines):
        return read_rocketfuel(text)

    rows = read_rows(text)
    if found := find_header(rows, lambda cells: _is_header(cells, rows)):
        headings, rows = found
        return _read(headings, _end_columns([heading.lower() for heading in headings]) or (0, 1), rows, [])

    notes = []
    while rows and len(rows[0].cells) == 1 and len(rows) > 1 and len(rows[-1].cells) > 1:
        notes.append(f"line {rows.pop(0).line} is taken for a title")
    if _is_matrix(rows):
        raise InputError("this is an adjacency matrix; list one link in each row, under source,target,weight")
    if len(rows) > 1 and len(rows[0].cells) > 2 and not any(map(_is_value, rows[0].cells[2:])):
        number, cells = rows[0]
        first = 1 if _ROW_NAME.fullmatch(cells[0].lower()) else 0
        a, b = cells[first : first + 2]
        notes.append(f'line {number} is taken for headings, with the ends under "{a}" and "{b}"')
        return _read(cells, (first, first + 1), rows[1:], notes)
    notes.append("no headings were found, so the columns are taken for two ends and a weight")
    return _read(["", "", "weight"], (0, 1), rows, notes)


def _is_header(cells: list[str], rows: list[Row]) -> bool:
    """Headings such as "switch1,switch2" are a link if a number follows them, or if other rows name those nodes."""
    if (ends := _end_columns(cells)) is None:
        return False
    if _end_columns(cells, numbered_too=False):
        return True
    if any(re.fullmatch(r"[-+.]?\d[\d.,]*", cell) for cell in cells):
        return False
    others = (lowered for row in rows if (lowered := [cell.lower() for cell in row.cells]) != cells)
    return not any(cells[end] in other for other in others for end in ends)


def _is_value(cell: str) -> bool:
    return bool(re.match(r"[-+.]?\d", cell) or _NO_VALUE.fullmatch(cell))


def _is_matrix(rows: list[Row]) -> bool:
    return (
        len(rows) > 2
        and rows[0].cells[1:] == [row.cells[0] for row in rows[1:]]
        and (len(rows) > 3 or not rows[0].cells[0])
    )


def _read_networkx(lines: list[tuple[int, str]]) -> Draft:
    """What write_edgelist writes by default: two ends, and a dict of attributes."""
    draft = Draft()
    for line, text in lines:
        found = _NETWORKX_ROW.fullmatch(text)
        assert found
        try:
            attributes = dict(ast.literal_eval(found[3]))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise InputError(f"line {line}: cannot read the attributes {found[3]:.60}") from None
        if " " in found[1] and text[found.end(1)] == " ":
            raise InputError(f"line {line}: the ends cannot be told apart; write the file with commas between them")
        draft.add_link_and_ends(found[1], found[2], attributes, line)
    return _with_directions(draft)


def _end_columns(headings: list[str], numbered_too: bool = True) -> tuple[int, int] | None:
    plain = [re.sub(r"[\W_]", "", heading) for heading in headings]
    bare = [re.sub(r"(id|name)$", "", name) for name in plain]
    kinds = [re.sub(f"^({_THINGS})|({_THINGS})$", "", name) for name in bare]
    numbered = [kind if numbered_too and kind != name else "" for kind, name in zip(kinds, bare, strict=True)]
    for names, pairs in ((plain, _ENDS), (bare, _ENDS), (kinds, _ENDS), (numbered, _NUMBERED_ENDS)):
        for a, b in pairs:
            if a in names and b in names:
                return names.index(a), names.index(b)
    return None


def _read(headings: list[str], ends: tuple[int, int], rows: list[Row], notes: list[str]) -> Draft:
    draft = Draft(notes=notes)
    units = [found[1] if (found := re.search(r"[(\[]([^])]*)", heading)) else "" for heading in headings]
    headings = [re.sub(r"\s*[(\[].*", "", heading).lower() for heading in headings]  # "Delay (ms)"
    if rows and headings[ends[0]] and (below := units_in(rows[0], ends)) is not None:
        notes.append(f"line {rows[0].line} is taken for units")
        units = [own or unit for own, unit in zip_longest(units, below, fillvalue="")]
        rows = rows[1:]
    draft.units = {heading: unit for heading, unit in zip(headings, units, strict=False) if unit}
    if len(rows) > 1 and _is_total_of(rows[-1], rows[:-1], ends):
        notes.append(f"line {rows[-1].line} is taken for a total, and left out")
        rows = rows[:-1]
    for row in rows:
        line, cells = row
        for end in ends:
            if not row.cell(end):
                column = f'"{headings[end]}"' if headings[end] else end + 1
                raise InputError(
                    f"line {line}: expected the two ends of a link, and found {' '.join(cells)[:60]!r}, "
                    f"with nothing in column {column}"
                )
        if len(cells) > len(headings):
            raise InputError(
                f"line {line}: {len(cells)} cells where {len(headings)} are expected; add headings, or quote commas"
            )
        attributes = {
            headings[column]: cell for column, cell in enumerate(cells) if column not in ends and headings[column]
        }
        draft.add_link_and_ends(cells[ends[0]], cells[ends[1]], attributes, line)
    _note_lookalikes(draft)
    return _with_directions(draft)


def _is_total_of(last: Row, others: list[Row], ends: tuple[int, int]) -> bool:
    """Return whether the last row is a total. Between spaces, its empty cell is lost, and the sum looks like a node."""
    if len(last.cells) < min(len(row.cells) for row in others) and _is_value(last.cell(ends[1])):
        last = Row(last.line, last.cells[: ends[1]])
    return is_total(last, ends)


def _note_lookalikes(draft: Draft) -> None:
    """Nothing declares an edge list's nodes, so a slip in typing makes a new one."""
    first: dict[str, str] = {}
    pairs = []
    for name in map(str, draft.nodes):
        plain = " ".join(normalize("NFKC", name).casefold().split()).rstrip(".")
        if first.setdefault(plain, name) != name:
            pairs.append(f'"{first[plain]}" and "{name}"')
    if pairs:
        draft.notes.append(f"names that look alike, and are kept as different nodes: {len(pairs)}, such as {pairs[0]}")


def _with_directions(draft: Draft) -> Draft:
    """Where every link also appears the other way round, the rows are directions, not parallel links."""
    draft.directed = Counter((k.a, k.b) for k in draft.links) == Counter((k.b, k.a) for k in draft.links)
    return draft

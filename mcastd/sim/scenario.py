"""Who joins and leaves at each tick: generated as by Debroux and Jadin, or read from a file."""

import re
from collections.abc import Callable
from math import log, sqrt
from pathlib import Path
from random import Random
from typing import NamedTuple, TypeVar

from mcastd.sim.errors import InputError
from mcastd.sim.formats.sheet import Row, find_header, is_total, read_rows, units_in
from mcastd.sim.formats.text import read_text
from mcastd.sim.network import Network

# The chance that a non-member joins at a tick, and the mean number of ticks that it stays.
CHURN = {"medium": (0.05, 25), "stable": (0.2, 50), "unstable": (0.2, 10)}
MAX_TICKS = 100_000
_COLUMNS = ("tick", "event", "node")


T = TypeVar("T")


class Event(NamedTuple):
    node: int
    joins: bool


class Scenario(NamedTuple):
    name: str
    root: int
    ticks: list[list[Event]]


def churn(name: str, network: Network, root: int, ticks: int, seed: int) -> Scenario:
    """A stay is log-normal, with a standard deviation of half its mean. Nodes with no path take no part."""
    probability, mean = CHURN[name]
    chance, sigma = Random(f"{name} {seed}"), sqrt(log(1.25))
    leaves_at = dict.fromkeys(sorted(network.reachable(root) - {root}), -1)
    events: list[list[Event]] = [[] for _ in range(ticks)]
    for tick in range(ticks):
        for node, end in leaves_at.items():
            if end == tick:
                events[tick].append(Event(node, joins=False))
            elif end < tick and chance.random() < probability:
                events[tick].append(Event(node, joins=True))
                leaves_at[node] = tick + max(1, round(chance.lognormvariate(log(mean) - sigma**2 / 2, sigma)))
        chance.shuffle(events[tick])
    return Scenario(name, root, events)


def read_scenario(path: Path, network: Network, root: int) -> Scenario:
    try:
        scenario = Scenario(path.name, root, _read_events(read_text(path), network))
        network.check_reachable(root, sorted({event.node for events in scenario.ticks for event in events}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return scenario


def _read_events(text: str, network: Network) -> list[list[Event]]:
    headings, rows = _table(text)
    by_tick: dict[int, list[Event]] = {}
    for row in rows:
        if len(row.cells) > len(headings):
            extra = row.cells[len(headings)]
            raise InputError(f'line {row.line}, column {len(headings) + 1}: "{extra:.40}" has no heading; quote commas')
        tick = _read_cell(row, headings, "tick", _tick)
        joins = _read_cell(row, headings, "event", _is_join)
        node = _read_cell(row, headings, "node", network.find)
        by_tick.setdefault(tick, []).append(Event(node, joins))
    if not by_tick:
        raise InputError("it holds no events")
    return [by_tick.get(tick, []) for tick in range(min(by_tick), max(by_tick) + 1)]


def _table(text: str) -> tuple[list[str], list[Row]]:
    """Return the headings in lower case, and the rows of events. A file may leave the headings out."""
    rows = read_rows(text)
    found = find_header(rows, lambda cells: len(set(cells).intersection(_COLUMNS)) > 1)
    if found is None:
        return list(_COLUMNS), rows
    written, rows = found
    headings = [heading.lower() for heading in written]
    for name in _COLUMNS:
        if name not in headings:
            raise InputError(f'no column is headed "{name}"; expected the headings {", ".join(_COLUMNS)}')
    name_columns = headings.index("event"), headings.index("node")
    if rows and units_in(rows[0], name_columns) is not None:
        rows = rows[1:]
    if rows and is_total(rows[-1], name_columns):
        rows = rows[:-1]
    return headings, rows


def _read_cell(row: Row, headings: list[str], heading: str, read: Callable[[str], T]) -> T:
    try:
        if text := row.cell(headings.index(heading)):
            return read(text)
        raise InputError("the cell is empty")
    except InputError as error:
        raise InputError(f'line {row.line}, column "{heading}": {error}') from None


def _is_join(text: str) -> bool:
    if text.lower() not in ("join", "leave"):
        raise InputError(f'"{text:.40}" is neither join nor leave')
    return text.lower() == "join"


def _tick(text: str) -> int:
    """A spreadsheet may write 2 as 2.0, 2,00 or 2E+00. Three digits after a mark could be thousands."""
    if re.fullmatch(r"\d+([.,]0{1,2})?|\d+([.,]\d+)?[eE]\+?\d+", text):
        value = float(text.replace(",", "."))
        if value.is_integer() and value < MAX_TICKS:
            return int(value)
    raise InputError(f'"{text:.20}" is not a whole number below {MAX_TICKS:,}')

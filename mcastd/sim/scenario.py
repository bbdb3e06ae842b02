"""Who joins and leaves at each tick: generated as by Debroux and Jadin, or read from a file."""

import re
from math import log, sqrt
from pathlib import Path
from random import Random
from typing import NamedTuple

from mcastd.sim.errors import InputError
from mcastd.sim.formats.sheet import find_header, read_rows
from mcastd.sim.formats.text import read_text
from mcastd.sim.network import Network

# The chance that a non-member joins at a tick, and the mean number of ticks that it stays.
CHURN = {"medium": (0.05, 25), "stable": (0.2, 50), "unstable": (0.2, 10)}
MAX_TICKS = 100_000
_COLUMNS = ("tick", "event", "node")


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
    rows = read_rows(text)
    headings, rows = find_header(rows, lambda headings: set(headings) >= set(_COLUMNS)) or (list(_COLUMNS), rows)
    by_tick: dict[int, list[Event]] = {}
    for line, cells in rows:
        row = dict(zip(headings, cells, strict=False))
        tick, event, node = (row.get(column, "") for column in _COLUMNS)
        try:
            if len(cells) > len(headings) or not node or event.lower() not in ("join", "leave"):
                raise InputError(f"expected a tick, join or leave, and a node; found {' '.join(cells)[:60]!r}")
            by_tick.setdefault(_tick(tick), []).append(Event(network.find(node), event.lower() == "join"))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if not by_tick:
        raise InputError("it holds no events")
    return [by_tick.get(tick, []) for tick in range(min(by_tick), max(by_tick) + 1)]


def _tick(text: str) -> int:
    """A spreadsheet may write 2 as 2.0, 2,00 or 2E+00. Three digits after a mark could be thousands."""
    if re.fullmatch(r"\d+([.,]0{1,2})?|\d+([.,]\d+)?[eE]\+?\d+", text):
        value = float(text.replace(",", "."))
        if value.is_integer() and value < MAX_TICKS:
            return int(value)
    raise InputError(f'the tick "{text:.20}" is not a whole number below {MAX_TICKS:,}')

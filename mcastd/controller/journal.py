"""What the controller has to say, kept until its writes to the switches have gone out."""

import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import structlog

from mcastd.controller.address_book import AddressBook
from mcastd.controller.history import History
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Priority, Task

_BURST = 10
_WINDOW = 10.0
_EPISODE = 300.0  # hosts repeat their joins more often than this

_LINES_AT_ONCE = 20
_MAX_REFUSALS = 256  # that are remembered for one port

_log = structlog.get_logger()


class LastRefusal(NamedTuple):
    reason: str
    at: float
    source: Address | None  # of a stream; None for a join
    host: Address | None  # that asked for a join, if known
    vlan: Vlan  # of a stream, or of a join that a rule denies


@dataclass(slots=True)
class PortStatistics:
    counters: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    refused_at: dict[str, float] = field(default_factory=dict)
    refusals: dict[tuple[str, Address], LastRefusal] = field(default_factory=dict)  # the latest, by event and group


class Journal:
    """Owns the counters, the history, and the log lines that wait to be written. Forwarding never depends on it."""

    def __init__(self, describe: Callable[[Port], str]) -> None:
        self._describe = describe
        self.ignored: Counter[str] = Counter()  # packets, by reason
        self.ports: defaultdict[Port, PortStatistics] = defaultdict(PortStatistics)
        self.totals: Counter[str] = Counter()  # of what else the metrics count
        self.history = History()
        self.addresses = AddressBook()
        self._lines: deque[tuple[str, str, dict[str, Any]]] = deque()
        self._windows: dict[str, tuple[float, int]] = {}  # for each event: when its window began, and its count

    def tasks(self) -> list[Task]:
        return [Task("write the log", Priority.BACKGROUND, self._due, self._write_lines)]

    def carry_over(self, other: "Journal") -> None:
        """Go on with the counts and the history of the controller that had another role before this one."""
        self.ignored = other.ignored
        self.totals = other.totals
        self.history = other.history
        self._lines = other._lines

    def forget(self, port: Port) -> None:
        self.ports.pop(port, None)
        self.addresses.forget(port)

    def forget_refusals(self, event: str, port: Port) -> bool:
        """Forget a port's refusals of one kind, which another config may not repeat. Return whether it had any."""
        refusals = self.ports[port].refusals
        keys = [key for key in refusals if key[0] == event]
        for key in keys:
            del refusals[key]
        return bool(keys)

    def on_error(self, task: str, error: Exception, now: float) -> None:
        """Log a fault of mcastd's own, which has cost one piece of work."""
        self.warn("task failed", now, "error", task=task, traceback="".join(traceback.format_exception(error)))

    def refusal(self, event: str, port: Port, group: Address, now: float) -> LastRefusal | None:
        found = self.ports[port].refusals.get((event, group)) if port in self.ports else None
        return found if found and now < found.at + _EPISODE else None

    def count_ignored(self, port: Port, reason: str) -> None:
        self.ignored[reason] += 1
        self.ports[port].ignored[reason] += 1

    def ignore(self, port: Port, reason: str, now: float) -> None:
        self.count_ignored(port, reason)
        self.warn("packet ignored", now, port=self._describe(port), reason=reason)

    def refuse(self, event: str, port: Port, reason: str, now: float, vlan: Vlan = None, **about: Address) -> None:
        """Count a refusal. It is logged once, until the port has gone a while without one for that reason."""
        self.count_ignored(port, reason)
        refused_at = self.ports[port].refused_at
        refusals = self.ports[port].refusals
        if group := about.get("group"):
            refusals.pop((event, group), None)
            refusals[event, group] = LastRefusal(reason, now, about.get("source"), about.get("host"), vlan)
            if len(refusals) > _MAX_REFUSALS:
                del refusals[next(iter(refusals))]
        if now > refused_at.get(reason, -inf) + _EPISODE:
            fields: dict[str, Any] = {key: format_address(address) for key, address in about.items()}
            self.warn(event, now, port=self._describe(port), reason=reason, **fields)
        refused_at[reason] = now

    def info(self, event: str, **fields: object) -> None:
        self._lines.append(("info", event, fields))

    def warn(self, event: str, now: float, level: str = "warning", **fields: object) -> None:
        """Log an event at most ten times in ten seconds, since outsiders can cause these at will.

        The next line that gets through says how many were left out.
        """
        began, count = self._windows.get(event, (now, 0))
        if now - began >= _WINDOW:
            if count > _BURST:
                fields["suppressed"] = count - _BURST
            began = now
            count = 0
        self._windows[event] = began, count + 1
        if count < _BURST:
            self._lines.append((level, event, fields))

    def _due(self) -> float | None:
        return AT_ONCE if self._lines else None

    def _write_lines(self, now: float) -> None:
        for _ in range(min(len(self._lines), _LINES_AT_ONCE)):
            level, event, fields = self._lines.popleft()
            getattr(_log, level)(event, **fields)

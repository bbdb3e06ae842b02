"""Comparing what a switch holds with what it was given, to find what someone else has changed."""

from collections.abc import Hashable

from mcastd.forwarding.entries import Flow, Meter
from mcastd.southbound.batch import Change
from mcastd.southbound.connection import Connection
from mcastd.southbound.dump import Dump
from mcastd.southbound.tables import Tables


class Audit(Dump):
    """A dump that is compared with what the switch was given.

    An entry that mcastd itself changes meanwhile may be listed either way, so it is left to the next audit.
    """

    def __init__(self, connection: Connection, tables: Tables, only_looks: bool = False) -> None:
        """With `only_looks`, the audit repairs nothing, and also lists other applications' entries."""
        super().__init__(connection, tables.known, any_cookie=only_looks)
        tables.known = {}  # for what is written meanwhile
        self.only_looks = only_looks
        self.drift: list[Change] | None = None  # from what the switch should hold, to what it does
        self._installed = tables.installed
        self._touched = tables.watch()
        self._own_meters = tables.own_meters
        self._unchanged: set[Hashable] = set()
        self._unexpected: list[Flow] = []

    def compare(self) -> list[Change]:
        """Return what differs. Call this when the dump is done."""
        installed = self._installed
        found: dict[Hashable, Change] = {}
        meters = {meter.id: meter for meter in self.meters}
        for number in self._own_meters:
            if number in installed and installed[number] != meters.get(number):
                found[number] = Change(number, installed[number], meters.get(number))
        for group in self.groups:
            if installed.get(group.key) == group:
                self._unchanged.add(group.key)
            else:
                found[group.key] = Change(group.key, installed.get(group.key), group)
        if self._lacks_some():
            for key in installed.keys() - self._unchanged - found.keys():
                if not isinstance(missing := installed[key], Meter):
                    found[key] = Change(key, missing, None)
        duplicates = []
        for flow in self._unexpected:
            key = flow.key
            if key in self._unchanged or (key in found and found[key].new):
                duplicates.append(Change(key, None, flow))
            else:
                found[key] = Change(key, installed.get(key), flow)
        self.drift = [change for change in (*found.values(), *duplicates) if change.key not in self._touched]
        return self.drift

    def _lacks_some(self) -> bool:
        """Return whether the switch lacks some entry. Counting is much quicker than comparing thousands of keys."""
        installed = self._installed
        touched = self._touched
        excused = sum(key in installed for key in touched | self._own_meters)
        return len(installed) - excused > len(self._unchanged) - sum(key in self._unchanged for key in touched)

    def _on_flow(self, flow: Flow) -> Flow:
        """Note whether a listed entry is as it was written. If so, return the written one, to save memory."""
        if (held := self._installed.get(key := flow.key)) != flow:
            self._unexpected.append(flow)
            return flow
        assert isinstance(held, Flow)
        self._unchanged.add(key)
        return held

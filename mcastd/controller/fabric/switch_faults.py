"""Switches that refuse entries, hold wrong ones, or go away with changes unconfirmed."""

from mcastd.controller.events import ChangesInDoubt, MetersChanged
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.engine.engine import Engine
from mcastd.engine.events import BackupsShed
from mcastd.fabric.switch_table import SwitchTable
from mcastd.forwarding.describe import describe
from mcastd.forwarding.detours import shows_lack_of_detours
from mcastd.forwarding.entries import Flow, Meter, Table
from mcastd.forwarding.owners import Branches, Ingress
from mcastd.forwarding.readback import outputs_of, written_tags
from mcastd.model.ports import SwitchId
from mcastd.model.scheduler import Events
from mcastd.southbound.events import Drifted, OpenFlowError, Rejected


class SwitchFaults:
    """Tells the engine and the operator of each fault. It keeps no state."""

    def __init__(self, switches: SwitchTable, engine: Engine, journal: Journal, first_table: int) -> None:
        self._switches = switches
        self._engine = engine
        self._journal = journal
        self._first_table = first_table

    def on_rejected(self, event: Rejected, now: float) -> None:
        self._journal.warn("connection dropped", now, peer=event.peer, reason=event.reason)

    def on_drifted(self, event: Drifted, now: float) -> None:
        first = event.changes[0].old or event.changes[0].new
        assert first is not None
        name = self._switches.name(event.switch)
        fields = {"switch": name, "entries": len(event.changes), "first": describe(first, self._first_table)}
        self._journal.history.add(Notice("repaired", now, fields))
        self._journal.warn("entries repaired", now, "warning", **fields)

    def on_error(self, event: OpenFlowError, now: float) -> Events:
        name = self._switches.name(event.switch)
        if event.refused is None:
            self._journal.warn("switch reported an error", now, switch=name, error=event.error.reason)
            return None
        entry, times = event.refused
        if shows_lack_of_detours(entry, event.error.table_full):
            return None  # the switch goes without them, which is logged once
        described = describe(entry, self._first_table)
        self._journal.warn("switch refused an entry", now, switch=name, entry=described, error=event.error.reason)
        if isinstance(entry, Meter):
            return (
                [MetersChanged(event.switch)] if self._switches.on_meter_refused(event.switch, entry.kilobits) else []
            )
        if event.error.table_full and isinstance(entry, Flow):
            self._on_table_full(event.switch, entry, times, now)
        return None

    def on_shed(self, event: BackupsShed, now: float) -> None:
        name = self._switches.name(event.switch)
        streams = dict.fromkeys(event.refused, "refused") | dict.fromkeys(event.shed, "shed")
        self._journal.history.add(Notice("table-full", now, {"switch": name}, streams))
        self._journal.warn("backups shed", now, switch=name, backups=len(streams), reason="its table is full")

    def on_changes_in_doubt(self, event: ChangesInDoubt, now: float) -> Events:
        """Have the engine graft elsewhere whoever depends on a change that the switch may never have made."""
        events: list[object] = []
        for owner, (_, old, new) in event.changes:
            if isinstance(owner, Branches) and isinstance(new, Flow):
                sure_ports = outputs_of(old) if isinstance(old, Flow) and old.match == new.match else None
                events += self._engine.on_unconfirmed(owner.tag, event.switch, sure_ports, now)
            elif isinstance(owner, Ingress) and isinstance(old, Flow):
                for tag, ports in written_tags(old).items():
                    events += self._engine.on_unconfirmed(tag, event.switch, ports, now)
        return events

    def _on_table_full(self, switch: SwitchId, flow: Flow, times: int, now: float) -> None:
        """Have backups shed. Where each table has its own limit that doesn't help, so it is tried seldom."""
        if flow.table in (Table.UNICAST, Table.ROUTE) or (flow.table == Table.LEARN and flow.idle_timeout):
            return  # a host without entries is still reached, by floods
        tag = flow.match.eth_src if flow.table == Table.TREE and isinstance(flow.match.eth_src, bytes) else None
        is_power_of_two = times.bit_count() == 1
        if tag or is_power_of_two:
            self._engine.on_table_full(switch, tag, now)

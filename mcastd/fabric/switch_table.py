"""The table of switches: those that are connected, and those that are known and missing."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mcastd.model.database import BridgeRow
from mcastd.model.ports import SwitchId, format_dpid

_DPID = re.compile("0x(0|[1-9a-f][0-9a-f]*)")  # as `format_dpid` writes it


@dataclass(slots=True)
class SwitchRecord:
    own_name: str  # what the switch calls itself
    peer: str | None = None  # None while it has no connection
    missing_since: float | None = None
    is_managed: bool = False  # its ports and entries are known. Otherwise only its name and links are remembered
    max_meter: int = 0
    can_police: bool = False
    meters_count_packets: bool = True  # if not, its ports' meters count kilobits


class SwitchTable:
    """Owns the switches' records and names. No two switches have the same name."""

    def __init__(self, configured: Mapping[SwitchId, str]) -> None:
        self._records: dict[SwitchId, SwitchRecord] = {}
        self._configured = configured
        self._names = dict(configured)
        self._bridges: dict[SwitchId, BridgeRow] = {}

    def __contains__(self, switch: SwitchId) -> bool:
        return switch in self._records

    def __getitem__(self, switch: SwitchId) -> SwitchRecord:
        return self._records[switch]

    def known(self) -> list[SwitchId]:
        """Return the switches that have connected, in this run or an earlier one, and have not been forgotten."""
        return list(self._records)

    def configured(self) -> list[SwitchId]:
        return list(self._configured)

    def is_managed(self, switch: SwitchId) -> bool:
        return switch in self._records and self._records[switch].is_managed

    def managed(self) -> list[SwitchId]:
        """Return the switches whose ports and entries are known."""
        return [switch for switch, record in self._records.items() if record.is_managed]

    def is_connected(self, switch: SwitchId) -> bool:
        return switch in self._records and self._records[switch].peer is not None

    def disconnected(self) -> frozenset[SwitchId]:
        """Return the switches that may still forward by mcastd's entries, but can take no change."""
        return frozenset(switch for switch, record in self._records.items() if record.is_managed and not record.peer)

    def name(self, switch: SwitchId, otherwise: str = "") -> str:
        return self._names.get(switch) or otherwise or format_dpid(switch)

    def name_lost_to_another(self, switch: SwitchId) -> str | None:
        """Return what a switch calls itself, if it has no name here because another switch has that one."""
        if switch in self._names:
            return None
        name = self._records[switch].own_name
        return name if name in self._names.values() else None

    def find(self, name: str, others: Iterable[SwitchId] = ()) -> SwitchId:
        """Look a switch up by its name or datapath ID, among those that are known and `others`. Raise LookupError."""
        meant = [switch for switch, its_name in self._names.items() if its_name == name]
        if _DPID.fullmatch(name):
            meant.append(int(name, 16))
        others = set(others)
        for switch in meant:
            if switch in self._records or switch in others:
                return switch
        raise LookupError(f'there is no switch "{name:.80}"; mcastctl switches lists them')

    def bridge(self, switch: SwitchId) -> BridgeRow | None:
        """Return the last that its database said of a switch, which need not have connected."""
        return self._bridges.get(switch)

    def bridges(self) -> list[BridgeRow]:
        return list(self._bridges.values())

    def forget_bridge(self, switch: SwitchId) -> None:
        self._bridges.pop(switch, None)

    def set_bridge(self, bridge: BridgeRow) -> None:
        self._bridges[bridge.switch] = bridge

    def configure(self, configured: Mapping[SwitchId, str]) -> None:
        """Take new names from the config. Other switches keep their own, unless the config gives those away."""
        named_first = sorted(self._records, key=lambda switch: switch not in self._names)
        self._configured = configured
        self._names = dict(configured)
        for switch in named_first:
            self._use_own_name(switch)

    def remember(self, switch: SwitchId, own_name: str, missing_since: float) -> None:
        """List a switch that an earlier run knew."""
        self._records[switch] = SwitchRecord(own_name, missing_since=missing_since)
        self._use_own_name(switch)

    def manage(
        self, switch: SwitchId, own_name: str, max_meter: int, can_police: bool, meters_count_packets: bool = True
    ) -> None:
        """Take what a switch has said of itself. A new one may take the name of one that is only remembered."""
        if switch not in self._records:
            for other, record in self._records.items():
                if record.own_name == own_name and not record.is_managed and other not in self._configured:
                    self._names.pop(other, None)
        record = self._records.setdefault(switch, SwitchRecord(own_name))
        record.own_name = own_name
        record.is_managed = True
        record.max_meter = max_meter
        record.can_police = can_police
        record.meters_count_packets = meters_count_packets
        self._use_own_name(switch)

    def on_connected(self, switch: SwitchId, peer: str) -> None:
        self._records[switch].peer = peer
        self._records[switch].missing_since = None

    def on_disconnected(self, switch: SwitchId, now: float) -> None:
        self._records[switch].peer = None
        self._records[switch].missing_since = now

    def on_meter_refused(self, switch: SwitchId, counts_bits: bool) -> bool:
        """Do without that kind of meter until the switch next connects. Return whether that is news.

        No flow can go in without its meter.
        """
        record = self._records[switch]
        before = record.can_police, record.max_meter
        record.can_police = False
        if not (counts_bits and record.meters_count_packets):
            record.max_meter = 0
        return before != (record.can_police, record.max_meter)

    def retire(self, switch: SwitchId) -> None:
        self._records[switch].is_managed = False

    def forget(self, switch: SwitchId) -> None:
        del self._records[switch]
        if switch not in self._configured:
            self._names.pop(switch, None)

    def _use_own_name(self, switch: SwitchId) -> None:
        """Name a switch as it names itself, unless the config names it. Of two called br0, the first keeps that."""
        name = self._records[switch].own_name
        if switch not in self._configured and name and ":" not in name and name not in self._names.values():
            self._names[switch] = name

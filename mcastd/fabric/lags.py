"""LAGs: several ports of one switch that are one edge, as an OVS bond is, or ports to which the config gives one `lag`.

A LAG is *aggregated* if the far end treats its members as one port too. Frames are then accepted on every member, and
spread over those that are up. Any other far end floods to every member, and returns on one what was sent on another.
Then one member is active, both ways, and the rest are standbys.

A bond with LACP is aggregated, and any other bond is not. A LAG that the config names is aggregated, except while its
members hear each other's broadcast probes. So is a border, since two ends that each chose one member might disagree.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from mcastd.fabric.events import PortChanged, PortRecord
from mcastd.fabric.port_table import PortTable
from mcastd.model.ports import Lag, Port, PortInfo, PortKind, SwitchId, lag_port

# Members count as not hearing each other after this long, and this many probes. Spanning tree is silent for up to 50 s.
_SILENT_TIME = 60.0
_SILENT_PROBES = 10


@dataclass(slots=True)
class _State:
    name: str
    members: set[int] = field(default_factory=set)
    active: int | None = None
    chosen_by_ovs: int | None = None  # OVS has made it the active member, and mcastd has yet to follow
    reflects: bool = False  # until every member is down, or they have long been silent
    unheard: int = 0  # probes sent since one came back, or a member changed
    first_unheard_at: float = 0.0
    is_silent: bool = False

    def count_afresh(self) -> None:
        self.unheard = 0
        self.is_silent = False


class Lags:
    """Owns each LAG's record in the port table, which follows from its members' records. A trunk is in no LAG."""

    def __init__(self, ports: PortTable) -> None:
        self._ports = ports
        self._states: dict[Port, _State] = {}
        self._former_standbys: dict[SwitchId, set[int]] = {}  # as an earlier run left them

    def recover(self, switch: SwitchId, standbys: Iterable[int]) -> None:
        """Have the standbys of an earlier run stay so, while the switch's ports are being added."""
        self._former_standbys[switch] = set(standbys)

    def end_recovery(self, switch: SwitchId) -> None:
        self._former_standbys.pop(switch, None)

    def on_port(self, change: PortChanged) -> list[PortChanged]:
        """Follow a change of a real port."""
        switch, number = change.port
        old_name = _lag_name(change.old)
        new_name = _lag_name(change.new)
        events = []
        if old_name and old_name != new_name:
            self._states[lag_port(switch, old_name)].members.remove(number)
            events += self.derive(lag_port(switch, old_name))
        if new_name and change.new:
            state = self._states.setdefault(lag_port(switch, new_name), _State(new_name))
            state.members.add(number)
            state.count_afresh()
            if change.old and _is_aggregated(change.old) != _is_aggregated(change.new):
                state.reflects = False
            if number in self._former_standbys.get(switch, ()) and _is_aggregated(change.new) is None:
                state.reflects = True
            if _is_active_in_ovs(change.new) and not _is_active_in_ovs(change.old):
                state.chosen_by_ovs = number
            elif number == state.chosen_by_ovs and not _is_active_in_ovs(change.new):
                state.chosen_by_ovs = None
            events += self.derive(lag_port(switch, new_name))
        return events

    def on_reflection(self, port: Port) -> list[PortChanged]:
        """Note that one of a LAG's members has heard another."""
        state = self._states[port]
        state.count_afresh()
        if state.reflects:
            return []
        state.reflects = True
        return self.derive(port)

    def on_probe_sent(self, port: Port, now: float) -> list[PortChanged]:
        """Count a standby's broadcast probe, and end the verdict on a far end that no longer returns any."""
        edge = self._ports.edge_of(port)
        record = self._ports.get(edge) if edge != port else None
        if not (record and record.lag and record.is_edge) or port.number in record.lag.outlets:
            return []
        state = self._states[edge]
        if not state.unheard:
            state.first_unheard_at = now
        state.unheard += 1
        if state.is_silent or state.unheard < _SILENT_PROBES or now < state.first_unheard_at + _SILENT_TIME:
            return []
        state.is_silent = True
        state.reflects = False
        return self.derive(edge)

    def is_silent(self, port: Port) -> bool:
        """Return whether a LAG uses one member, though its members have long not heard each other."""
        record = self._ports.get(port)
        return bool(record and record.lag and not record.lag.is_aggregated and self._states[port].is_silent)

    def derive(self, port: Port) -> list[PortChanged]:
        """Bring a LAG's record up to date with its members and the config."""
        state = self._states[port]
        records = (self._ports.get(Port(port.switch, number)) for number in sorted(state.members))
        members = [record for record in records if record]
        if not members:
            if not state.members:
                del self._states[port]
            return self._ports.put(port, None)
        up = [member for member in members if member.up]
        state.reflects = state.reflects and (bool(up) or port.switch in self._former_standbys)
        verdicts = set(map(_is_aggregated, members))
        is_aggregated = False not in verdicts and not (None in verdicts and state.reflects)
        usable = [member.info.number for member in up if member.kind is PortKind.MEMBER]
        outlets = usable if is_aggregated else self._choose_active(port.switch, state, usable)
        is_blocked = any(member.kind is PortKind.LOOPED for member in up)
        is_up = bool(outlets) or is_blocked
        speed = sum(member.info.speed for member in members if member.info.number in outlets)
        numbers = tuple(member.info.number for member in members)
        record = PortRecord(
            info=PortInfo(port.number, state.name, members[0].info.mac, is_up, is_up, speed),
            policy=self._ports.policy_of_lag(port.switch, state.name, members),
            kind=PortKind.LOOPED if is_blocked else PortKind.EDGE,
            up=is_up,
            lag=Lag(numbers, tuple(outlets) or numbers[:1], is_aggregated),
        )
        return self._ports.put(port, record)

    def _choose_active(self, switch: SwitchId, state: _State, usable: list[int]) -> list[int]:
        """Keep the active member for as long as it works, unless OVS chooses another. Its own switching uses that."""
        if state.chosen_by_ovs in usable:
            state.active = state.chosen_by_ovs
            state.chosen_by_ovs = None
            self._former_standbys.get(switch, set()).discard(state.active)
        standbys = self._former_standbys.get(switch, ())
        preferred = sorted(usable, key=lambda number: (number in standbys, number != state.active))[:1]
        state.active = next(iter(preferred), None)
        return preferred


def _lag_name(record: PortRecord | None) -> str | None:
    return record.policy.lag if record and not record.lag and record.kind is not PortKind.TRUNK else None


def _is_aggregated(member: PortRecord) -> bool | None:
    """Return what a member's row says of the far end. None leaves that to the probes."""
    bond = member.row.bond if member.row else None
    if bond and bond.uses_lacp:
        return True
    return None if bond is None or member.policy.lag_is_configured or member.policy.is_border else False


def _is_active_in_ovs(member: PortRecord | None) -> bool:
    return bool(member and member.row and member.row.bond and member.row.bond.is_active_member)

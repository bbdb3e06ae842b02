"""LAGs: several ports of one switch that are one edge, as an OVS bond is, or ports to which the config gives one `lag`.

A LAG is *aggregated* if the far end treats its members as one port too. Frames are then accepted on every member, and
spread over those that are up. Any other far end floods to every member, and returns on one what was sent on another.
Then one member is active, both ways, and the rest are standbys.

A bond's row says which it is. A LAG is also not aggregated once one member has heard another's broadcast probe.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from mcastd.fabric.events import PortChanged, PortRecord
from mcastd.fabric.port_table import PortTable
from mcastd.model.ports import Lag, Port, PortInfo, PortKind, SwitchId, lag_port


@dataclass(slots=True)
class _State:
    name: str
    members: set[int] = field(default_factory=set)
    active: int | None = None
    reflects: bool = False  # until every member is down, since a far end with spanning tree is silent at first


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
            if change.old and _uses_lacp(change.old) != _uses_lacp(change.new):
                state.reflects = False
            if number in self._former_standbys.get(switch, ()) and _uses_lacp(change.new) is None:
                state.reflects = True
            events += self.derive(lag_port(switch, new_name))
        return events

    def on_reflection(self, port: Port) -> list[PortChanged]:
        """Note that one of a LAG's members has heard another."""
        self._states[port].reflects = True
        return self.derive(port)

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
        is_aggregated = not state.reflects and all(_uses_lacp(member) is not False for member in members)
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
        """Keep the active member for as long as it works."""
        standbys = self._former_standbys.get(switch, ())
        preferred = sorted(usable, key=lambda number: (number in standbys, number != state.active))[:1]
        state.active = next(iter(preferred), None)
        return preferred


def _lag_name(record: PortRecord | None) -> str | None:
    return record.policy.lag if record and not record.lag and record.kind is not PortKind.TRUNK else None


def _uses_lacp(record: PortRecord) -> bool | None:
    """Return None for a port that is in no bond, as far as is known."""
    return record.row.bond.uses_lacp if record.row and record.row.bond else None

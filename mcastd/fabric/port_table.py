"""The table of ports: what each switch says of each, its policy, and whether it is an edge or a trunk."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from mcastd.fabric.descriptions import Descriptions, PortNames
from mcastd.fabric.events import PortChanged, PortRecord
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.addresses import Vlan
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, PortInfo, PortKind, SwitchId, format_dpid

MAX_PORTS = 4000  # on one switch: one flow-mod has room for this many outputs


@dataclass(slots=True)
class _SwitchPorts:
    """One switch's ports, by number. All but `numbers` hold only ports that are up."""

    numbers: set[int] = field(default_factory=set)
    blocked: set[int] = field(default_factory=set)
    edges: dict[int, PortPolicy] = field(default_factory=dict)
    on_every_vlan: dict[int, PortPolicy] = field(default_factory=dict)
    by_vlan: dict[Vlan, dict[int, PortPolicy]] = field(default_factory=dict)  # the edges that name each VLAN


class PortTable:
    """Owns every port's record, and the index of edges by VLAN. A record is replaced, and never changed.

    A port's policy is what the config says of its present name. A port with another name is another port.
    """

    def __init__(self, switches: SwitchTable, descriptions: Descriptions) -> None:
        self._switches = switches
        self._descriptions = descriptions
        self._records: dict[Port, PortRecord] = {}
        self._by_switch: dict[SwitchId, _SwitchPorts] = {}

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, port: Port) -> bool:
        return port in self._records

    def __getitem__(self, port: Port) -> PortRecord:
        return self._records[port]

    def get(self, port: Port) -> PortRecord | None:
        return self._records.get(port)

    def all(self) -> list[Port]:
        return list(self._records)

    def of_switch(self, switch: SwitchId) -> list[Port]:
        return [Port(switch, number) for number in self._of(switch).numbers]

    def has_room(self, switch: SwitchId) -> bool:
        return len(self._of(switch).numbers) < MAX_PORTS

    def kind(self, port: Port) -> PortKind | None:
        """Return the port's kind, or None if it is down or unknown."""
        record = self._records.get(port)
        return record.kind if record and record.up else None

    def policy(self, port: Port) -> PortPolicy:
        record = self._records.get(port)
        return record.policy if record else self._descriptions.default_policy

    def edges(self, switch: SwitchId) -> Mapping[int, PortPolicy]:
        return self._of(switch).edges

    def blocked(self, switch: SwitchId) -> Collection[int]:
        """Return the ports that are not used, because they loop to another."""
        return self._of(switch).blocked

    def named_vlans(self, switch: SwitchId) -> Collection[Vlan]:
        """Return the VLANs to which some edge of the switch is limited."""
        return self._of(switch).by_vlan.keys()

    def edges_on_every_vlan(self, switch: SwitchId) -> Mapping[int, PortPolicy]:
        return self._of(switch).on_every_vlan

    def edges_on(self, switch: SwitchId, vlan: Vlan) -> dict[int, PortPolicy]:
        ports = self._of(switch)
        return ports.on_every_vlan | ports.by_vlan.get(vlan, {})

    def name(self, port: Port) -> str:
        record = self._records.get(port)
        return (record and record.info.name) or str(port.number)

    def describe(self, port: Port) -> str:
        return f"{self._switches.name(port.switch)}:{self.name(port)}"

    def spellings(self, port: Port, name: str) -> PortNames:
        return PortNames(self._switches.name(port.switch), format_dpid(port.switch), name, str(port.number))

    def find(self, switch_name: str, name: str) -> Port:
        """Look a port up by its name or number. Raise LookupError."""
        switch = self._switches.find(switch_name)
        known = self.of_switch(switch)
        found = [port for port in known if self.name(port) == name] or [p for p in known if str(p.number) == name]
        if not found:
            raise LookupError(f'{self._switches.name(switch)} has no port "{name:.80}"; mcastctl ports lists them')
        return found[0]

    def configure(self, descriptions: Descriptions) -> None:
        """Take a new config. Each port keeps its policy until its record is next replaced."""
        self._descriptions = descriptions

    def policy_for(self, switch: SwitchId, info: PortInfo) -> PortPolicy:
        """Return what the config now says of a port."""
        return self._descriptions.of_port(self.spellings(Port(switch, info.number), info.name))

    def put(self, port: Port, record: PortRecord | None) -> list[PortChanged]:
        """Add or replace a port's record, or with None, delete it."""
        old = self._records.get(port)
        if record == old:
            return []
        ports = self._by_switch.setdefault(port.switch, _SwitchPorts())
        change = PortChanged(port, old, record)
        if record:
            self._records[port] = record
            ports.numbers.add(port.number)
        else:
            del self._records[port]
            ports.numbers.remove(port.number)
        ports.blocked.discard(port.number)
        if self.kind(port) is PortKind.LOOPED:
            ports.blocked.add(port.number)
        if change.edge_changed:
            _unindex_edge(ports, port.number)
            _index_edge(ports, port.number, change.edge_policy)
        if not ports.numbers:
            del self._by_switch[port.switch]
        return [change]

    def _of(self, switch: SwitchId) -> _SwitchPorts:
        return self._by_switch.get(switch, _NO_PORTS)


_NO_PORTS = _SwitchPorts()


def _index_edge(ports: _SwitchPorts, number: int, policy: PortPolicy | None) -> None:
    if policy is None:
        return
    ports.edges[number] = policy
    if policy.limited_to is None:
        ports.on_every_vlan[number] = policy
    for vlan in policy.limited_to or ():
        ports.by_vlan.setdefault(vlan, {})[number] = policy


def _unindex_edge(ports: _SwitchPorts, number: int) -> None:
    policy = ports.edges.pop(number, None)
    if policy is None:
        return
    ports.on_every_vlan.pop(number, None)
    for vlan in policy.limited_to or ():
        del ports.by_vlan[vlan][number]
        if not ports.by_vlan[vlan]:
            del ports.by_vlan[vlan]

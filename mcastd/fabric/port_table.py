"""The table of ports: what each switch says of each, its policy, and whether it is an edge or a trunk."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from mcastd.fabric.descriptions import Descriptions, PortNames
from mcastd.fabric.events import PortChanged, PortRecord
from mcastd.fabric.port_names import forms_of, spell
from mcastd.fabric.port_rows import row_for
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.addresses import Vlan
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import FIRST_LAG, NAME_LENGTH, Port, PortKind, SwitchId, lag_port

MAX_PORTS = 4000  # on one switch: one flow-mod has room for this many outputs


@dataclass(slots=True)
class _SwitchPorts:
    """One switch's ports, by number. All but `numbers` and `lags` hold only ports that are up."""

    numbers: set[int] = field(default_factory=set)
    lags: set[int] = field(default_factory=set)
    blocked: set[int] = field(default_factory=set)
    edges: dict[int, PortPolicy] = field(default_factory=dict)
    on_every_vlan: dict[int, PortPolicy] = field(default_factory=dict)
    by_vlan: dict[Vlan, dict[int, PortPolicy]] = field(default_factory=dict)  # the edges that name each VLAN


class PortTable:
    """Owns every port's record, and the index of edges by VLAN. A record is replaced, and never changed.

    A port's policy is what the config says of its present name, over what its row in the switch's database says. A port
    with another name is another port. A LAG has a record of its own, beside those of its members.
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

    def real_ports(self, switch: SwitchId) -> list[Port]:
        """Return the ports that the switch itself lists, which leaves its LAGs out."""
        return [Port(switch, number) for number in self._of(switch).numbers if number < FIRST_LAG]

    def lags(self, switch: SwitchId) -> Collection[int]:
        return self._of(switch).lags

    def has_room(self, switch: SwitchId) -> bool:
        ports = self._of(switch)
        return len(ports.numbers) - len(ports.lags) < MAX_PORTS

    def edge_of(self, port: Port) -> Port:
        """Return the LAG that a port belongs to, or else the port itself."""
        record = self._records.get(port)
        if record is None or record.policy.lag is None or record.lag or record.kind is PortKind.TRUNK:
            return port
        return lag_port(port.switch, record.policy.lag)

    def members(self, port: Port) -> list[Port]:
        """Return the real ports of an edge."""
        record = self._records.get(port)
        return [Port(port.switch, number) for number in record.lag.members] if record and record.lag else [port]

    def outlet(self, port: Port, key: bytes = b"") -> int:
        """Return the real port by which to send to an edge. `key` spreads streams and hosts over a LAG's members."""
        if port.number < FIRST_LAG:
            return port.number
        lag = self._records[port].lag
        assert lag is not None
        return lag.outlet_for(key)

    def awaits_row(self, port: Port) -> bool:
        """Return whether a port is closed because its switch's database has yet to describe it."""
        record = self._records.get(port)
        return record is not None and not (record.row or record.lag) and self._switches.bridge(port.switch) is not None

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
        """Return the VLANs that some edge of the switch is limited to, or has as its native one."""
        return self._of(switch).by_vlan.keys()

    def edges_on_every_vlan(self, switch: SwitchId) -> Mapping[int, PortPolicy]:
        return self._of(switch).on_every_vlan

    def edges_on(self, switch: SwitchId, vlan: Vlan) -> dict[int, PortPolicy]:
        ports = self._of(switch)
        edges = ports.on_every_vlan | ports.by_vlan.get(vlan, {})
        return {number: policy for number, policy in edges.items() if vlan is not None or policy.carries(None)}

    def name(self, port: Port) -> str:
        record = self._records.get(port)
        return record.name if record else str(port.number)

    def stored_names(self, port: Port) -> list[str]:
        """Return each name under which something may have been stored for a port. The first names no other port."""
        record = self._records[port]
        if record.lag:
            members = filter(self.get, self.members(port))
            return [record.name, *(name for member in members for name in self.stored_names(member))]
        names = self._names(port.switch, record.name)[::-1]
        if len(record.info.name) < NAME_LENGTH:
            return names
        numbered = f"{record.info.name}#{port.number}"
        is_shared = any(other != port and self.name(other) == record.name for other in self.of_switch(port.switch))
        return [numbered, *names] if is_shared else [*names, numbered]

    def describe(self, port: Port) -> str:
        return f"{self._switches.name(port.switch)}:{self.name(port)}"

    def spellings(self, port: Port, name: str) -> PortNames:
        return spell(self._switches, port.switch, [str(port.number), *self._names(port.switch, name)], [])

    def find(self, switch_name: str, name: str) -> Port:
        """Look a port up by its name, its name as OpenFlow cuts it, or its number. Raise LookupError."""
        switch = self._switches.find(switch_name)
        known = self.of_switch(switch)
        found = [port for port in known if self.name(port) == name]
        found = found or [port for port in known if name in (self[port].info.name, str(port.number))]
        if len(found) > 1:
            numbers = " and ".join(str(port.number) for port in sorted(found)[:8])
            raise LookupError(f'ports {numbers} of {self._switches.name(switch)} are all "{name:.80}"; give a number')
        if not found:
            raise LookupError(f'{self._switches.name(switch)} has no port "{name:.80}"; mcastctl ports lists them')
        return found[0]

    def configure(self, descriptions: Descriptions) -> None:
        """Take a new config. Each port keeps its policy until its record is next replaced."""
        self._descriptions = descriptions

    def described(self, port: Port, record: PortRecord) -> PortRecord:
        """Return a real port's record with the row and the policy that it should have now.

        A port keeps its row until there is another. On a switch with a database, one that has had none is closed.
        """
        bridge = self._switches.bridge(port.switch)
        row = row_for(record, bridge)
        names = [str(port.number), *self._names(port.switch, row.name if row else record.info.name)]
        if row and row.bond:
            names.append(row.bond.name)
        policy = self._descriptions.of_port(spell(self._switches, port.switch, names, [row]), row)
        return record._replace(row=row, policy=policy.closed() if bridge and not row else policy)

    def policy_of_lag(self, switch: SwitchId, name: str, members: Sequence[PortRecord]) -> PortPolicy:
        """Return a LAG's policy, which comes from the entries that name it or any of its members."""
        names = [name]
        for member in members:
            names += [str(member.info.number), *self._names(switch, member.name)]
        rows = [member.row for member in members]
        return self._descriptions.of_port(spell(self._switches, switch, names, rows), rows[0])

    def put(self, port: Port, record: PortRecord | None) -> list[PortChanged]:
        """Add or replace a port's record, or with None, delete it."""
        old = self._records.get(port)
        if record == old:
            if record:
                self._records[port] = record  # it may have another description
            return []
        ports = self._by_switch.setdefault(port.switch, _SwitchPorts())
        change = PortChanged(port, old, record)
        if record:
            self._records[port] = record
            ports.numbers.add(port.number)
            if record.lag:
                ports.lags.add(port.number)
        else:
            del self._records[port]
            ports.numbers.remove(port.number)
            ports.lags.discard(port.number)
        ports.blocked.discard(port.number)
        if self.kind(port) is PortKind.LOOPED and port.number < FIRST_LAG:
            ports.blocked.add(port.number)
        if change.edge_changed:
            _unindex_edge(ports, port.number)
            _index_edge(ports, port.number, change.edge_policy)
        if not ports.numbers:
            del self._by_switch[port.switch]
        return [change]

    def _names(self, switch: SwitchId, name: str) -> list[str]:
        return forms_of(name, self._switches.bridge(switch))

    def _of(self, switch: SwitchId) -> _SwitchPorts:
        return self._by_switch.get(switch, _NO_PORTS)


_NO_PORTS = _SwitchPorts()


def _index_edge(ports: _SwitchPorts, number: int, policy: PortPolicy | None) -> None:
    if policy is None:
        return
    ports.edges[number] = policy
    if policy.limited_to is None:
        ports.on_every_vlan[number] = policy
    for vlan in policy.named_vlans:
        ports.by_vlan.setdefault(vlan, {})[number] = policy


def _unindex_edge(ports: _SwitchPorts, number: int) -> None:
    policy = ports.edges.pop(number, None)
    if policy is None:
        return
    ports.on_every_vlan.pop(number, None)
    for vlan in policy.named_vlans:
        del ports.by_vlan[vlan][number]
        if not ports.by_vlan[vlan]:
            del ports.by_vlan[vlan]

"""Where each MAC address was last seen, and the locator that frames for it carry between switches.

A locator stands in the Ethernet destination on trunks: a prefix, a number for the host's switch, and one for the host.
So a switch can tell a frame that follows a path from one that is being flooded, and never turns one into the other.
That would double or loop frames whenever two switches disagreed about a host.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.model.addresses import LOCATOR_PREFIX, Mac, Vlan
from mcastd.model.ports import Port, SwitchId

MAX_HOSTS = 1 << 16  # that one switch can number
_SWITCH_NUMBERS = 1 << 12


class HostKey(NamedTuple):
    vlan: Vlan
    mac: Mac
    switch: SwitchId  # a MAC address has one place in each part of the fabric


@dataclass(slots=True, eq=False)
class Host:
    key: HostKey
    port: Port
    locator: Mac
    since: float
    # The VLAN IDs that it sends with: it may mix a priority tag with none.
    wire_vlans: set[Vlan] = field(default_factory=set)
    announced_to: frozenset[SwitchId] = frozenset()  # the other switches that send its frames along a path


class Hosts:
    """Owns the hosts, and the numbers in their locators. No two hosts have the same locator."""

    def __init__(self) -> None:
        self._by_key: dict[HostKey, Host] = {}
        self._places: dict[tuple[Vlan, Mac], list[Host]] = {}
        self._by_port: dict[Port, dict[HostKey, Host]] = {}
        self._by_switch: dict[SwitchId, dict[int, Host]] = {}
        self._numbers: dict[SwitchId, int] = {}

    def __len__(self) -> int:
        return len(self._by_key)

    def get(self, key: HostKey) -> Host | None:
        return self._by_key.get(key)

    def places(self, vlan: Vlan, mac: Mac) -> list[Host]:
        """Return where a MAC address is known, with the oldest place first."""
        return list(self._places.get((vlan, mac), ()))

    def with_several_places(self) -> list[list[Host]]:
        return [list(places) for places in self._places.values() if len(places) > 1]

    def all(self) -> list[Host]:
        """Return every host, with the oldest first."""
        return list(self._by_key.values())

    def on_port(self, port: Port) -> list[Host]:
        return list(self._by_port.get(port, {}).values())

    def count(self, port: Port) -> int:
        return len(self._by_port.get(port, ()))

    def on_switch(self, switch: SwitchId) -> list[Host]:
        return list(self._by_switch.get(switch, {}).values())

    def has_any(self, switch: SwitchId) -> bool:
        return switch in self._by_switch

    def locator_of(self, switch: SwitchId) -> Mac:
        """Return what the locators of a switch's hosts share, with the host's part left 0."""
        return (LOCATOR_PREFIX | self._numbers[switch] << 16).to_bytes(6)

    def add(self, key: HostKey, port: Port, now: float, recovered: Mac | None = None) -> Host:
        """Add a host, with the locator that an earlier run gave it if that is free.

        Otherwise the numbers repeat the ends of the datapath ID and the MAC where they can, to be known in a capture.
        """
        if port.switch not in self._numbers:
            preferred = int.from_bytes(recovered[:4]) if recovered else port.switch
            self._numbers[port.switch] = _free(preferred, _SWITCH_NUMBERS, set(self._numbers.values()))
        neighbours = self._by_switch.setdefault(port.switch, {})
        number = _free(int.from_bytes(recovered or key.mac), MAX_HOSTS, neighbours)
        host = Host(key, port, self.locator_of(port.switch)[:4] + number.to_bytes(2), now)
        neighbours[number] = host
        self._by_key[key] = host
        self._places.setdefault((key.vlan, key.mac), []).append(host)
        self._by_port.setdefault(port, {})[key] = host
        return host

    def remove(self, host: Host) -> None:
        port = host.port
        del self._by_key[host.key]
        address = host.key.vlan, host.key.mac
        self._places[address].remove(host)
        if not self._places[address]:
            del self._places[address]
        del self._by_port[port][host.key]
        del self._by_switch[port.switch][int.from_bytes(host.locator[4:])]
        if not self._by_port[port]:
            del self._by_port[port]
        if not self._by_switch[port.switch]:
            del self._by_switch[port.switch]
            del self._numbers[port.switch]


def is_host_mac(mac: Mac) -> bool:
    """Return whether a MAC address can be a host's: it is unicast, and not all zeros."""
    return not mac[0] & 1 and any(mac)


def _free(preferred: int, size: int, taken: Container[int]) -> int:
    """Return the first number from `preferred` on that is not taken, counting modulo `size`."""
    return next(number for step in range(size) if (number := (preferred + step) % size) not in taken)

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


@dataclass(slots=True, eq=False)
class Host:
    key: HostKey
    port: Port
    locator: Mac
    since: float
    wire_vlans: set[Vlan] = field(
        default_factory=set
    )  # the tags that it sends with: it may mix a priority tag with none


class Hosts:
    def __init__(self) -> None:
        self.by_key: dict[HostKey, Host] = {}
        self._by_port: dict[Port, dict[HostKey, Host]] = {}
        self._by_switch: dict[SwitchId, dict[int, Host]] = {}
        self._numbers: dict[SwitchId, int] = {}

    def on_port(self, port: Port) -> list[Host]:
        return list(self._by_port.get(port, {}).values())

    def count(self, port: Port) -> int:
        return len(self._by_port.get(port, ()))

    def on_switch(self, switch: SwitchId) -> list[Host]:
        return list(self._by_switch.get(switch, {}).values())

    def has_any(self, switch: SwitchId) -> bool:
        return switch in self._by_switch

    def locator_of(self, switch: SwitchId) -> Mac:
        """With the host's part left 0."""
        return (LOCATOR_PREFIX | self._numbers[switch] << 16).to_bytes(6)

    def add(self, key: HostKey, port: Port, now: float, inherited: Mac | None = None) -> Host:
        """Where they can, the numbers repeat the ends of the datapath ID and the MAC, to be known in a capture."""
        for_switch, for_host = (inherited[:4], inherited) if inherited else (port.switch.to_bytes(8), key.mac)
        if port.switch not in self._numbers:
            self._numbers[port.switch] = _free(int.from_bytes(for_switch), _SWITCH_NUMBERS, set(self._numbers.values()))
        neighbours = self._by_switch.setdefault(port.switch, {})
        number = _free(int.from_bytes(for_host), MAX_HOSTS, neighbours)
        host = Host(key, port, self.locator_of(port.switch)[:4] + number.to_bytes(2), now)
        self.by_key[key] = self._by_port.setdefault(port, {})[key] = neighbours[number] = host
        return host

    def remove(self, host: Host) -> None:
        port, switch = host.port, host.port.switch
        del self.by_key[host.key], self._by_port[port][host.key]
        del self._by_switch[switch][int.from_bytes(host.locator[4:])]
        if not self._by_port[port]:
            del self._by_port[port]
        if not self._by_switch[switch]:
            del self._by_switch[switch], self._numbers[switch]


def _free(wish: int, size: int, taken: Container[int]) -> int:
    return next(number for step in range(size) if (number := (wish + step) % size) not in taken)

"""Where each IP address was last seen, so that an operator can name a host by it. To forwarding it is only a hint."""

from mcastd.model.addresses import IPV6, Address, Mac
from mcastd.model.ports import Port

_MAX_ON_A_PORT = 256
_LINK_LOCAL = bytes.fromhex("fe80000000000000")


class AddressBook:
    """Owns the last port and MAC address of each address. Only the latest addresses of each port are kept."""

    def __init__(self) -> None:
        self._ports: dict[Address, Port] = {}
        self._on_port: dict[Port, dict[Address, Mac]] = {}

    def note(self, address: Address, port: Port, mac: Mac) -> None:
        old = self._ports.get(address)
        if old == port:
            self._on_port[port][address] = mac
            return
        if not any(address):
            return
        if old:
            del self._on_port[old][address]
        self._ports[address] = port
        known = self._on_port.setdefault(port, {})
        known[address] = mac
        if len(known) > _MAX_ON_A_PORT:
            oldest = next(iter(known))
            del known[oldest]
            del self._ports[oldest]

    def forget(self, port: Port) -> None:
        for address in self._on_port.pop(port, ()):
            del self._ports[address]

    def find(self, address: Address) -> Port | None:
        """Return an address's port."""
        return self._ports.get(self._as_heard(address))

    def mac_of(self, address: Address) -> Mac | None:
        heard = self._as_heard(address)
        return self._on_port[self._ports[heard]][heard] if heard in self._ports else None

    def addresses_of(self, mac: Mac) -> list[Address]:
        """Return the addresses that a MAC address has used. Those of one port are in the order they were first seen."""
        return [address for known in self._on_port.values() for address, its_mac in known.items() if its_mac == mac]

    def ports_of_macs(self) -> dict[Mac, Port]:
        return {mac: port for port, known in self._on_port.items() for mac in known.values()}

    def _as_heard(self, address: Address) -> Address:
        """Return the address to look up. An IPv6 host reports from a link-local one, often with the same end."""
        return _LINK_LOCAL + address[8:] if len(address) == IPV6 and address not in self._ports else address

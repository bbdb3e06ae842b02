"""Where each IP address was last seen, so that an operator can name a host by it. Forwarding never depends on this."""

from mcastd.model.addresses import IPV6, Address
from mcastd.model.ports import Port

_MAX_ON_A_PORT = 256
_LINK_LOCAL = bytes.fromhex("fe80000000000000")


class AddressBook:
    """Owns the last port of each address. Only the latest addresses of each port are kept."""

    def __init__(self) -> None:
        self._ports: dict[Address, Port] = {}
        self._on_port: dict[Port, dict[Address, None]] = {}

    def note(self, address: Address, port: Port) -> None:
        if (old := self._ports.get(address)) == port or not any(address):
            return
        if old:
            del self._on_port[old][address]
        self._ports[address] = port
        known = self._on_port.setdefault(port, {})
        known[address] = None
        if len(known) > _MAX_ON_A_PORT:
            oldest = next(iter(known))
            del known[oldest]
            del self._ports[oldest]

    def forget(self, port: Port) -> None:
        for address in self._on_port.pop(port, ()):
            del self._ports[address]

    def find(self, address: Address) -> Port | None:
        """Return an address's port. An IPv6 host reports from a link-local address, often with the same end."""
        return self._ports.get(address) or (
            self._ports.get(_LINK_LOCAL + address[8:]) if len(address) == IPV6 else None
        )

"""Which addresses mcastd may connect to, when it is the registry or a node that chose the URL."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from mcastd.model.prefixes import Prefix

_LOOPBACK = [ip_network(text) for text in ("127.0.0.0/8", "::1", "0.0.0.0/8", "::")]  # Linux takes zeros for itself
_LINK_LOCAL = [ip_network(text) for text in ("169.254.0.0/16", "fe80::/10")]
_CLOUD_METADATA = [
    ip_network(text) for text in ("169.254.169.254", "100.100.100.200", "168.63.129.16", "192.0.0.192", "fd00:ec2::254")
]


class AllowedNetworks:
    """The rule of `nmos.allowed_networks`, while one registry is followed. It is immutable.

    A wide network, such as 0.0.0.0/0, doesn't open this machine's loopback, link-local addresses, or a cloud's metadata
    service. Only a listed network that lies within one of those does.
    """

    def __init__(self, listed: list[Prefix] | None, registry_addresses: Iterable[str]) -> None:
        self._listed = listed
        self._registry = {_real_address(text) for text in registry_addresses}

    def allows_registry(self, text: str) -> bool:
        """Return whether the Query API, or one of its websockets, may be at an address."""
        return _real_address(text) in self._registry or self.allows_manifest(text)

    def allows_manifest(self, text: str) -> bool:
        """Return whether an SDP file may be fetched from an address."""
        address = _real_address(text)
        if self._listed is None:
            is_closed = any(address in network for network in _LINK_LOCAL + _CLOUD_METADATA)
            return address in self._registry and not is_closed
        closed = [network for network in _LOOPBACK + _LINK_LOCAL + _CLOUD_METADATA if address in network]
        least_length = max((network.prefixlen for network in closed), default=0)
        return any(address in network and network.prefixlen >= least_length for network in self._listed)


def _real_address(text: str) -> IPv4Address | IPv6Address:
    """Read a socket's address, without its zone. An IPv4-mapped one leads to the IPv4 host."""
    address = ip_address(text.partition("%")[0])
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        return address.ipv4_mapped
    return address

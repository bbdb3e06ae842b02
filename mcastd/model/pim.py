"""What the config says of PIM on a port."""

from ipaddress import ip_network
from typing import NamedTuple

from mcastd.model.addresses import IPV4, IPV6, Address
from mcastd.model.prefixes import Prefix

USUAL_PREFIX_LENGTHS = {IPV4: 24, IPV6: 64}  # of a subnet whose length nobody has given


class PimSettings(NamedTuple):
    """How mcastd speaks PIM on a port, in one IP version."""

    address: Address  # the source of its messages, which for IPv6 is link-local
    subnet: Prefix
    secondary: tuple[Address, ...] = ()  # its other addresses, which its hellos list
    rp: Address | None = None
    upstream: tuple[Address, ...] | None = None  # best first. None stands for the designated router

    def is_own(self, address: Address) -> bool:
        return address == self.address or address in self.secondary


class PimPolicy(NamedTuple):
    """A port's `pim`."""

    vlan: int | None  # None is the port's access VLAN, or else untagged
    versions: tuple[PimSettings, ...]


def usual_subnet(address: Address) -> Prefix:
    """Return the subnet that an address is most likely in."""
    return ip_network((address, USUAL_PREFIX_LENGTHS[len(address)]), strict=False)

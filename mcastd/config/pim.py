"""A port's `pim` table, and the ways in which its keys can contradict each other."""

from collections.abc import Iterator, Sequence
from ipaddress import ip_address, ip_interface
from typing import Annotated, NamedTuple

from pydantic import Field, PlainValidator

from mcastd.config import values
from mcastd.config.values import CommaList, Section
from mcastd.model.addresses import IPV4, IPV6, Address, format_address, is_link_local_unicast
from mcastd.model.pim import PimPolicy, PimSettings, usual_subnet
from mcastd.model.prefixes import Prefix

_MAX_UPSTREAM = 16
_LINK_LOCAL_PREFIX = bytes.fromhex("fe80000000000000")
_VERSIONS = {IPV4: "IPv4", IPV6: "IPv6"}
_SUFFIXES = {IPV4: "", IPV6: "6"}  # of the keys of each IP version


class _OwnAddress(NamedTuple):
    address: Address
    subnet: Prefix
    has_length: bool = False  # the subnet is written out, and is no guess


def _router(value: object) -> Address:
    address = values.source(value)
    assert address is not None  # TOML has no null
    return address


def _of_version(value: object, family: int, key: str) -> Address:
    address = _router(value)
    if len(address) != family:
        other_key = key + _SUFFIXES[len(address)]
        raise ValueError(
            f"expected an {_VERSIONS[family]} address; one of {_VERSIONS[len(address)]} goes in {other_key}"
        )
    return address


def _own_address(family: int) -> PlainValidator:
    """A validator of mcastd's address, which may have the length of its subnet."""

    def check(value: object) -> _OwnAddress:
        if not (isinstance(value, str) and "/" in value):
            address = _of_version(value, family, "address")
            return _OwnAddress(address, usual_subnet(address))
        address = _of_version(value.partition("/")[0], family, "address")
        try:
            subnet = ip_interface(value.strip()).network
        except ValueError:
            raise ValueError(f'expected a prefix length of at most {8 * family} after the "/"') from None
        if subnet.num_addresses == 1:
            raise ValueError(f"a /{subnet.prefixlen} has no room for a router; give the length of the router's subnet")
        ends = subnet.network_address, subnet.broadcast_address
        if family == IPV4 and subnet.num_addresses > 2 and ip_address(address) in ends:  # a /31 has neither (RFC 3021)
            raise ValueError(f"that is the network or broadcast address of {subnet}; give an unused host address")
        return _OwnAddress(address, subnet, has_length=True)

    return PlainValidator(check)


def _rp(family: int) -> PlainValidator:
    def check(value: object) -> Address:
        address = _of_version(value, family, "rp")
        if is_link_local_unicast(address):
            raise ValueError("an RP can't be link-local; give the address that the routers have for it")
        return address

    return PlainValidator(check)


class PimSection(Section):
    address: Annotated[_OwnAddress | None, _own_address(IPV4)] = None
    address6: Annotated[_OwnAddress | None, _own_address(IPV6)] = None
    rp: Annotated[Address | None, _rp(IPV4)] = None
    rp6: Annotated[Address | None, _rp(IPV6)] = None
    vlan: Annotated[int | None, values.VLAN] = None
    upstream: CommaList[Annotated[Address, PlainValidator(_router)]] = Field(default=[], max_length=_MAX_UPSTREAM)

    def policy(self) -> PimPolicy:
        versions = (self.address, self.rp), (self.address6, self.rp6)
        return PimPolicy(self.vlan, tuple(self._settings(own, rp) for own, rp in versions if own))

    def conflicts(self, place: str) -> Iterator[str]:
        """Yield a message for each problem between the keys of the table at `place`."""
        in_use = {len(settings.address): settings for settings in self.policy().versions}
        if not in_use:
            yield f'{place}.address: PIM needs an unused address of the router\'s subnet, like "10.9.0.2", or address6'
            return
        routers = {f"upstream[{index}]": address for index, address in enumerate(self.upstream)}
        routers |= {key: rp for key, rp in (("rp", self.rp), ("rp6", self.rp6)) if rp}
        for key, address in routers.items():
            family = len(address)
            name = format_address(address)
            if family not in in_use:
                yield f"{place}.{key}: {name} is of {_VERSIONS[family]}, so set address{_SUFFIXES[family]} too"
            elif in_use[family].is_own(address) and key.startswith("rp"):
                yield f"{place}.{key}: {name} is mcastd's own address, and it is never an RP; name the routers' RP"
            elif in_use[family].is_own(address):
                yield f"{place}.{key}: {name} is mcastd's own address; name a router"

    def unreachable_routers(self, place: str, tables: Sequence["PimSection"]) -> Iterator[str]:
        """Yield a message for each router of `upstream` that can be a neighbour on no port which lists it."""
        for index, router in enumerate(self.upstream):
            subnet = self._subnet_without(router)
            sharing = (table for table in tables if router in table.upstream)
            if subnet and all(table._subnet_without(router) for table in sharing):
                yield (
                    f"{place}.upstream[{index}]: {format_address(router)} is outside {subnet}; "
                    f"name a router of that subnet, or correct address{_SUFFIXES[len(router)]}"
                )

    def _subnet_without(self, router: Address) -> Prefix | None:
        """Return the port's subnet, if that is written out and rules this router out."""
        own = self.address if len(router) == IPV4 else self.address6
        if own is None or not own.has_length or is_link_local_unicast(router) or is_link_local_unicast(own.address):
            return None
        return None if ip_address(router) in own.subnet else own.subnet

    def _settings(self, own: _OwnAddress, rp: Address | None) -> PimSettings:
        """Return the settings of one IP version.

        If `upstream` lists routers, but none of this version, joins go to the DR. If it is empty, no joins are sent.
        """
        address = own.address
        listed = tuple(router for router in self.upstream if len(router) == len(address))
        only_takes_joins = "upstream" in self.model_fields_set and not self.upstream
        upstream = () if only_takes_joins else listed or None
        if len(address) == IPV4 or is_link_local_unicast(address):
            return PimSettings(address, own.subnet, (), rp, upstream)
        # PIM for IPv6 comes from a link-local address (RFC 7761, 4.9).
        return PimSettings(_LINK_LOCAL_PREFIX + address[8:], own.subnet, (address,), rp, upstream)

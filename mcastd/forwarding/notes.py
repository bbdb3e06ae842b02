"""Entries that no frame reaches. They tell the next run what it could not learn at once, such as a port's routers."""

import struct
from typing import NamedTuple

from mcastd.forwarding.entries import Flow, Match, Table, vlan_of, vlan_vid
from mcastd.forwarding.schema import PORT
from mcastd.membership.messages import Dialect
from mcastd.model.addresses import IPV4, Address, Vlan
from mcastd.model.frames import ETH_LLDP, ETH_TYPES, TagForm

# The switch's VLANs came from its database.
DATABASE_NOTE = Flow(Table.REPORTS, PORT, Match(eth_type=ETH_LLDP))

_TAG_FORM = struct.Struct("!HHH")  # as long as a MAC address


class RouterNote(NamedTuple):
    """A router on a port. Its match has an older version's number in the place of the IP protocol."""

    port: int
    vlan: Vlan
    address: Address
    dialect: Dialect

    def flow(self) -> Flow:
        family = len(self.address)
        version = None if self.dialect is Dialect.SOURCE_FILTERS else self.dialect.value
        match = Match(self.port, eth_type=ETH_TYPES[family], vlan_vid=vlan_vid(self.vlan), ip_proto=version)
        match = match._replace(ipv4_src=self.address) if family == IPV4 else match._replace(ipv6_src=self.address)
        return Flow(Table.TREE, PORT, match)


class TagNote(NamedTuple):
    """A form of VLAN tag that a port's neighbours use. The entry's Ethernet destination holds the form."""

    port: int
    vlan: Vlan
    form: TagForm

    def flow(self) -> Flow:
        match = Match(self.port, vlan_vid=vlan_vid(self.vlan), eth_dst=_TAG_FORM.pack(*self.form))
        return Flow(Table.TREE, PORT, match)


def read_note(match: Match) -> RouterNote | TagNote | None:
    if match.in_port is None or match.vlan_vid is None:
        return None
    vlan = vlan_of(match.vlan_vid)
    address = match.ipv4_src or match.ipv6_src
    if isinstance(address, bytes):
        is_older = match.ip_proto in (Dialect.JOIN_ONLY, Dialect.JOIN_LEAVE)
        dialect = Dialect(match.ip_proto or 0) if is_older else Dialect.SOURCE_FILTERS
        return RouterNote(match.in_port, vlan, address, dialect)
    if isinstance(match.eth_dst, bytes):
        return TagNote(match.in_port, vlan, TagForm(*_TAG_FORM.unpack(match.eth_dst)))
    return None

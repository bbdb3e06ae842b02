"""Streams, where they enter, and the tags that their trees carry."""

from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.ports import Port

Tag: TypeAlias = Mac

# Locally administered and unicast. Three bytes make a clash with a host's random MAC a one in four million chance.
TAG_PREFIX = bytes.fromhex("0e6d63")


class Stream(NamedTuple):
    vlan: Vlan
    source: Address
    group: Address


class EntryPoint(NamedTuple):
    port: Port
    mac: Mac
    wire_vlan: Vlan = None  # the VLAN ID that its frames have there

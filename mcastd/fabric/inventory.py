"""The switches and links that are known, as a value that can be stored. A later run lists them until they return."""

from typing import NamedTuple

from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link


class KnownViewer(NamedTuple):
    """A port that wanted a stream when its switch went missing."""

    number: int
    name: str
    stream: Stream


class KnownSwitch(NamedTuple):
    switch: SwitchId
    name: str  # empty if another switch had taken it, so that the next run gives it to the same one
    missing_since: float | None  # None if it was connected
    viewers: tuple[KnownViewer, ...] = ()


class KnownLink(NamedTuple):
    link: Link
    port_names: tuple[str, str]
    down_since: float | None  # None if it was up
    small_mtu: int | None = None  # its MTU, if that was too small


class Inventory(NamedTuple):
    switches: tuple[KnownSwitch, ...] = ()
    links: tuple[KnownLink, ...] = ()

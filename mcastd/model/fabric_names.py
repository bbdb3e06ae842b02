"""What a message needs to know of a fabric, whether that is a live one or a topology file."""

from typing import Protocol

from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link


class FabricNames(Protocol):
    def switch_name(self, switch: SwitchId) -> str: ...

    def describe(self, port: Port) -> str: ...

    def link_name(self, link: Link) -> str: ...

    def link_ends(self, link: Link) -> dict[str, str]: ...

    def name_stream(self, stream: Stream) -> str: ...

    def switch_plane(self, switch: SwitchId) -> str | None: ...

    @property
    def drained_links(self) -> frozenset[Link]: ...

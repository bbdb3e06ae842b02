"""The resources of IS-04 that mcastd reads, with only the attributes that it uses."""

from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_ID_LENGTH = 64  # a UUID has 36

_RTP = "urn:x-nmos:transport:rtp"  # may be unicast or multicast
_RTP_MULTICAST = "urn:x-nmos:transport:rtp.mcast"

_Word = Annotated[str, Field(max_length=256)]
_Text = Annotated[str, Field(max_length=2048)]


class Kind(StrEnum):
    """A kind of resource, by its path in the Query API."""

    NODES = "nodes"
    DEVICES = "devices"
    SENDERS = "senders"
    RECEIVERS = "receivers"

    @property
    def singular(self) -> str:
        return self.removesuffix("s")


class Resource(BaseModel):
    """An immutable object from the registry. Attributes that came after v1.0 have defaults."""

    model_config = ConfigDict(frozen=True)


class Interface(Resource):
    name: _Word
    port_id: _Word | None = None  # a MAC address, with hyphens


class Node(Resource):
    interfaces: Annotated[tuple[Interface, ...], Field(max_length=256)] = ()


class Device(Resource):
    node_id: _Word


class Bound(Resource):
    """What senders and receivers share: a transport, and one of their node's interfaces for each leg."""

    device_id: _Word
    transport: _Word
    interface_bindings: Annotated[tuple[_Word, ...], Field(max_length=16)] = ()

    @property
    def is_multicast(self) -> bool:
        return self.transport == _RTP_MULTICAST

    @property
    def may_use_multicast(self) -> bool:
        return self.transport in (_RTP, _RTP_MULTICAST)


class Receiver(Bound):
    pass


class Subscription(Resource):
    active: bool = True


class Sender(Bound):
    version: _Word
    label: _Text | None = None
    manifest_href: _Text | None = None
    subscription: Subscription | None = None

    @property
    def is_wanted(self) -> bool:
        """Whether it is an active RTP sender. One from before v1.2 can't say that it is inactive."""
        return self.may_use_multicast and (self.subscription is None or self.subscription.active)


MODELS: dict[Kind, type[Resource]] = {
    Kind.NODES: Node,
    Kind.DEVICES: Device,
    Kind.SENDERS: Sender,
    Kind.RECEIVERS: Receiver,
}

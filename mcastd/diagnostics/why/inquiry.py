"""The question that `why` is asked, and the verdict that answers it."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from pydantic import PlainValidator, ValidationInfo, field_validator

from mcastd.config import values
from mcastd.controller.queries import Queries
from mcastd.model.addresses import Address, format_address, is_multicast, parse_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.views.values import Row

MAX_SECONDS = 60


def _group(value: object) -> Address:
    address = parse_address(str(value).strip())
    if not is_multicast(address):
        raise ValueError(f"{value} is not a multicast group")
    return address


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = 0
    if not 1 <= seconds <= MAX_SECONDS:
        raise ValueError(f"expected a number from 1 to {MAX_SECONDS}")
    return seconds


class Request(values.Section):
    host: str | None = None
    group: Annotated[Address | None, PlainValidator(_group)] = None
    seconds: Annotated[float, PlainValidator(_seconds)] = 1.0  # OVS updates a flow's counters twice a second
    source: Annotated[Address | None, PlainValidator(values.source)] = None
    vlan: Annotated[int | None, values.VLAN] = None

    @field_validator("source")
    @classmethod
    def _is_like_the_group(cls, source: Address | None, info: ValidationInfo) -> Address | None:
        if source and len(source) != len(info.data.get("group") or source):
            raise ValueError("it and the group are of different IP versions")
        return source


class Question(NamedTuple):
    """One group that is asked about."""

    group: Address
    source: Address | None
    vlan: int | None
    seconds: float  # for which counters are watched


class Verdict(NamedTuple):
    cause: str
    reason: str
    advice: str | None = None
    stream: Stream | None = None
    hops: tuple[Row, ...] = ()
    borders: tuple[Port, ...] = ()  # at which the answer ends


def router_addresses(queries: Queries, port: Port) -> list[Address]:
    """Return the addresses of a port's routers, whether PIM neighbours or ordinary ones."""
    return [*queries.pim.router_addresses(port), *(address for _, address in queries.members.routers_on(port))]


class Inquiry:
    """A question whose host has been found, with the names that messages use for its group, host and port."""

    def __init__(
        self, queries: Queries, asked: Question, address: Address | None, port: Port, clock: Callable[[], float]
    ) -> None:
        self.queries = queries
        self.asked = asked
        self.address = address
        self.port = port
        self.clock = clock
        vlans = queries.relays.table.sources_for(asked.vlan or queries.policy(port).access, asked.group)
        name = next(filter(None, (queries.channels.name_of(vlan, asked.source, asked.group) for vlan in vlans)), None)
        self.group = f'"{name}" ({format_address(asked.group)})' if name else format_address(asked.group)
        self.place = queries.describe(port)
        self.host = f"{format_address(address)} on {self.place}" if address else self.place
        self.switch = queries.switch_name(port.switch)

    @property
    def is_router(self) -> bool:
        """Whether the question is about a router: by its address, or by a port where no host has joined the group."""
        routers = router_addresses(self.queries, self.port)
        if self.address:
            return self.address in routers
        return bool(routers) and all(key.group != self.asked.group for key in self.queries.members.on_port(self.port))

    @property
    def role(self) -> str:
        return "router" if self.is_router else "host"

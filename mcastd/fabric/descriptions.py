"""What the tables need to know of the config: the names of switches, and what it says about each port and link."""

from collections.abc import Mapping, Set
from typing import NamedTuple, Protocol

from mcastd.model.database import PortRow
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import SwitchId


class PortNames(NamedTuple):
    """Each way in which the config can name one port."""

    switch: str
    dpid: str
    names: tuple[str, ...]  # with the least exact first, which is its number
    external_ids: Set[tuple[str, str]] = frozenset()


class LinkDescription(NamedTuple):
    """What the config says about a link. None stands for what it leaves to be measured."""

    weight: float | None = None
    capacity: int | None = None
    delay: float | None = None
    risks: tuple[str, ...] = ()
    plane: str | None = None  # its own, or that of its switches, as `plane_of_link` gives it


class Descriptions(Protocol):
    @property
    def switch_names(self) -> Mapping[SwitchId, str]: ...

    @property
    def default_policy(self) -> PortPolicy: ...

    def of_port(self, names: PortNames, row: PortRow | None) -> PortPolicy: ...

    def of_link(self, a: PortNames, b: PortNames) -> LinkDescription: ...

"""General queries, and the election of who sends them on each segment (RFC 3376, 6.6.2; RFC 3810, 7.6.2)."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from math import inf
from typing import NamedTuple

from mcastd.membership.messages import Query, Segment, Send
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import FAMILIES, Address, Vlan
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port

FIRST_RESPONSE_TIME = 1.0  # viewers on a port that has just come up are waiting in the dark
_MAX_VLANS = 256
_BATCH = 32


class Rival(NamedTuple):
    address: Address
    settings: MembershipSettings  # with its timers


@dataclass(slots=True)
class _PortState:
    settings: Mapping[int, MembershipSettings]  # for each family
    limited_to: Collection[Vlan] | None
    rounds: int = 0
    rivals: dict[Segment, Rival] = field(default_factory=dict)


class Querier:
    def __init__(
        self, addresses: Mapping[tuple[Vlan, int], Address], member_vlans: Callable[[Port], Iterable[Vlan]]
    ) -> None:
        """`addresses` has one for each family with no VLAN, which the VLANs without their own share."""
        self._addresses = addresses
        self._member_vlans = member_vlans
        self._vlans = dict.fromkeys(vlan for vlan, _ in addresses)
        self._most_vlans = len(self._vlans) + _MAX_VLANS
        self._ports: dict[Port, _PortState] = {}
        self._rounds: Deadlines[Port] = Deadlines()
        self._due: dict[Segment, bool] = {}  # general queries to send, and whether each should be answered quickly
        self._rival_timers: Deadlines[Segment] = Deadlines()

    def address(self, vlan: Vlan, family: int) -> Address:
        return self._addresses.get((vlan, family)) or self._addresses[None, family]

    def settings(self, segment: Segment) -> MembershipSettings:
        state = self._ports[segment.port]
        return state.rivals[segment].settings if segment in state.rivals else state.settings[segment.family]

    def rival(self, segment: Segment) -> Rival | None:
        return self._ports[segment.port].rivals.get(segment)

    def segments(self, port: Port) -> list[Segment]:
        """Where hosts may be: on each VLAN that the port is limited to, or else is configured or in use."""
        if (state := self._ports.get(port)) is None:
            return []
        vlans = state.limited_to
        if vlans is None:
            vlans = self._vlans | dict.fromkeys([*self._member_vlans(port), *(rival.vlan for rival in state.rivals)])
        return [Segment(port, vlan, family) for vlan in vlans for family in FAMILIES]

    def add_port(
        self, port: Port, settings: Mapping[int, MembershipSettings], limited_to: Collection[Vlan] | None
    ) -> None:
        self._ports.setdefault(port, _PortState(settings, limited_to))

    def start(self, port: Port, now: float) -> None:
        self._ports[port].rounds = 0
        self._rounds.set(port, now)

    def forget(self, port: Port) -> None:
        self._rounds.cancel(port)
        for segment in self._ports.pop(port).rivals if port in self._ports else ():
            self._rival_timers.cancel(segment)

    def use_vlan(self, vlan: Vlan) -> None:
        """A stream was seen on `vlan`, so viewers there must be asked, even those whose joins were never heard."""
        if vlan in self._vlans or len(self._vlans) >= self._most_vlans:
            return
        self._vlans[vlan] = None
        ports = [port for port, state in self._ports.items() if state.limited_to is None and port in self._rounds]
        self._due |= {Segment(port, vlan, family): True for port in ports for family in FAMILIES}

    def on_query(self, segment: Segment, source: Address, query: Query, now: float) -> float | None:
        """The lowest address wins, and no address loses to any. Returns how long a real querier counts as present."""
        ours, state = self.address(segment.vlan, segment.family), self._ports[segment.port]
        if not any(source) or source == ours:
            return None
        own, rival = state.settings[segment.family], state.rivals.get(segment)
        robustness, interval = query.robustness or own.robustness, query.interval or own.query_interval
        adopted = replace(own, querying=False, robustness=robustness, query_interval=interval)
        # Members must outlast the time that it gives hosts to answer.
        response = self.settings(segment).query_response_interval if query.group else query.max_response
        settings = replace(adopted, query_response_interval=max(response, own.query_response_interval))
        if source < ours or not any(ours):
            if rival is None or source <= rival.address:
                state.rivals[segment] = Rival(source, settings)
            self._rival_timers.set(segment, now + adopted.other_querier_interval)
        return adopted.other_querier_interval

    def on_timer(self, now: float) -> list[Send]:
        silent = self._rival_timers.pop_due(now, limit=64)
        for segment in silent:
            del self._ports[segment.port].rivals[segment]
        self._due |= dict.fromkeys(silent, True)
        for port in self._rounds.pop_due(now, limit=4):
            state = self._ports[port]
            state.rounds += 1
            settings = state.settings[FAMILIES[0]]
            # The first rounds are quicker (RFC 3376, 8.6).
            self._rounds.set(port, now + settings.query_interval / (4 if state.rounds < settings.robustness else 1))
            self._due |= {
                segment: state.rounds == 1 or self._due.get(segment, False) for segment in self.segments(port)
            }
        batch = {segment: self._due.pop(segment) for segment in list(islice(self._due, _BATCH))}
        return [
            Send(segment, query_about(None, settings, FIRST_RESPONSE_TIME if hurry else inf))
            for segment, hurry in batch.items()
            if segment.port in self._ports and (settings := self.settings(segment)).querying
        ]

    def next_deadline(self) -> float | None:
        return -inf if self._due else earliest(self._rounds.next(), self._rival_timers.next())


def query_about(group: Address | None, settings: MembershipSettings, most: float) -> Query:
    response = min(settings.query_response_interval, most)
    return Query(group, response, (), False, settings.robustness, settings.query_interval, settings.dialect)

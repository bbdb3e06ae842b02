"""General queries, and the election of who sends them on each segment (RFC 3376, 6.6.2; RFC 3810, 7.6.2)."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import islice
from math import inf
from typing import NamedTuple

from mcastd.membership.messages import Dialect, Query, Segment, Send, Solicitation
from mcastd.membership.settings import RFC_DEFAULTS, MembershipSettings
from mcastd.model.addresses import FAMILIES, Address, Vlan
from mcastd.model.deadlines import Deadlines, earliest
from mcastd.model.ports import Port

FIRST_RESPONSE_TIME = 1.0  # viewers on a port that has just come up get nothing until they answer
_ANSWER_TIME = 1.1 * FIRST_RESPONSE_TIME
_MAX_VLANS = 256
_BATCH = 32
_SOLICITATION_DELAY = 0.1  # IPv6's is flooded like any frame, so a loop through a pinned edge must be blocked first


class _Need(IntEnum):
    """Why a general query is sent."""

    ROUTINE = 0
    QUICK = 1  # hosts must answer within `FIRST_RESPONSE_TIME`
    FORCED = 2  # so must they, and it is sent even if another querier has won the election


class OtherQuerier(NamedTuple):
    address: Address
    settings: MembershipSettings  # with its timers


@dataclass(slots=True)
class _PortState:
    settings: Mapping[int, MembershipSettings]  # for each family
    limited_to: Collection[Vlan] | None
    rounds: int = 0
    answers_due: float = inf  # to the last query that was sent because joins may have been missed
    other_queriers: dict[Segment, OtherQuerier] = field(default_factory=dict)


class Querier:
    """Owns each port's rounds of queries, and the other querier that has won the election on each segment."""

    def __init__(
        self, addresses: Mapping[tuple[Vlan, int], Address], member_vlans: Callable[[Port], Iterable[Vlan]]
    ) -> None:
        """`addresses` has one for each family with no VLAN, which the VLANs without their own share."""
        self._member_vlans = member_vlans
        self._vlans: dict[Vlan, None] = {}
        self.set_addresses(addresses)
        self._ports: dict[Port, _PortState] = {}
        self._rounds: Deadlines[Port] = Deadlines()
        self._due: dict[Segment, _Need] = {}  # the general queries to send
        self._other_querier_timers: Deadlines[Segment] = Deadlines()
        self._solicitations: Deadlines[Segment] = Deadlines()

    def address(self, vlan: Vlan, family: int) -> Address:
        return self._addresses.get((vlan, family)) or self._addresses[None, family]

    def settings(self, segment: Segment) -> MembershipSettings:
        state = self._ports[segment.port]
        return (
            state.other_queriers[segment].settings
            if segment in state.other_queriers
            else state.settings[segment.family]
        )

    def other_querier(self, segment: Segment) -> OtherQuerier | None:
        return self._ports[segment.port].other_queriers.get(segment)

    def awaits_answers(self, port: Port, now: float) -> bool:
        """Return whether a port may have hosts whose joins were missed, and that have yet to repeat them."""
        return port not in self._ports or now < self._ports[port].answers_due

    def segments(self, port: Port) -> list[Segment]:
        """Return where hosts may be: on each VLAN that the port is limited to, or else is configured or in use."""
        if (state := self._ports.get(port)) is None:
            return []
        vlans = state.limited_to
        if vlans is None:
            vlans = self._vlans | dict.fromkeys(
                [*self._member_vlans(port), *(segment.vlan for segment in state.other_queriers)]
            )
        return [Segment(port, vlan, family) for vlan in vlans for family in FAMILIES]

    def set_addresses(self, addresses: Mapping[tuple[Vlan, int], Address]) -> None:
        """Take new addresses. A querier that no longer wins the election is forgotten when its timer ends."""
        self._addresses = addresses
        self._vlans |= dict.fromkeys(vlan for vlan, _ in addresses)
        self._most_vlans = len(addresses) // len(FAMILIES) + _MAX_VLANS

    def set_port(
        self, port: Port, settings: Mapping[int, MembershipSettings], limited_to: Collection[Vlan] | None, now: float
    ) -> bool:
        """Add a port, or give it other settings or VLANs. Return whether its settings have changed."""
        state = self._ports.setdefault(port, _PortState(settings, limited_to))
        state.limited_to = limited_to
        if settings == state.settings:
            return False
        state.settings = settings
        for segment, (address, adopted) in state.other_queriers.items():
            timers = {key: getattr(adopted, key) for key in ("robustness", "query_interval", "query_response_interval")}
            state.other_queriers[segment] = OtherQuerier(
                address, replace(settings[segment.family], querying=False, **timers)
            )
        if port in self._rounds:  # members that are renewed from now on must not expire before the next query
            self._rounds.bring_forward(port, now + settings[FAMILIES[0]].query_interval)
        return True

    def start(self, port: Port, now: float) -> None:
        """Begin the rounds of general queries, with the quick ones of a start."""
        self._ports[port].rounds = 0
        self._ports[port].answers_due = inf
        self._rounds.set(port, now)

    def ask(self, port: Port, vlans: Iterable[Vlan] | None = None) -> None:
        """Have the hosts of a port report at once, on these VLANs or on all, even where another querier has won."""
        segments = self.segments(port)
        if vlans is not None:
            segments = [Segment(port, vlan, family) for vlan in vlans for family in FAMILIES]
        self._due |= dict.fromkeys(segments, _Need.FORCED)

    def forget(self, port: Port) -> None:
        self._rounds.cancel(port)
        if state := self._ports.pop(port, None):
            for segment in state.other_queriers:
                self._other_querier_timers.cancel(segment)

    def use_vlan(self, vlan: Vlan) -> None:
        """Query a VLAN on which a stream was seen, since it may have viewers whose joins were never heard."""
        if vlan in self._vlans or len(self._vlans) >= self._most_vlans:
            return
        self._vlans[vlan] = None
        ports = [port for port, state in self._ports.items() if state.limited_to is None and port in self._rounds]
        self._queue((Segment(port, vlan, family) for port in ports for family in FAMILIES), _Need.QUICK)

    def on_query(self, segment: Segment, source: Address, query: Query, now: float) -> float | None:
        """Hold the election. Return for how long the sender counts as a querier, or None if it is not a real one.

        The lowest address wins, except that a querier with no address loses to any other.
        """
        ours = self.address(segment.vlan, segment.family)
        state = self._ports[segment.port]
        if not any(source) or source == ours:
            return None
        own = state.settings[segment.family]
        other_querier = state.other_queriers.get(segment)
        robustness = query.robustness or own.robustness
        interval = query.interval or own.query_interval
        adopted = replace(own, querying=False, robustness=robustness, query_interval=interval)
        # Members must outlast the time that it gives hosts to answer.
        response = self.settings(segment).query_response_interval if query.group else query.max_response
        settings = replace(adopted, query_response_interval=max(response, own.query_response_interval))
        if source < ours or not any(ours):
            if other_querier is None or source <= other_querier.address:
                state.other_queriers[segment] = OtherQuerier(source, settings)
            self._other_querier_timers.set(segment, now + adopted.other_querier_interval)
        if query.dialect is Dialect.SOURCE_FILTERS:
            return adopted.other_querier_interval
        # An older query doesn't say how often it comes, and its sender need not share mcastd's config.
        return max(adopted.other_querier_interval, RFC_DEFAULTS.other_querier_interval)

    def on_timer(self, now: float) -> list[Send]:
        """Return some of the general queries that are due. A call for routers follows a port's first ones."""
        for segment in self._other_querier_timers.pop_due(now, limit=64):
            del self._ports[segment.port].other_queriers[segment]
            self._queue([segment], _Need.QUICK)
        for port in self._rounds.pop_due(now, limit=1):
            state = self._ports[port]
            state.rounds += 1
            if state.rounds == 1:
                state.answers_due = now + _ANSWER_TIME
            settings = state.settings[FAMILIES[0]]
            # The first rounds are quicker (RFC 3376, 8.6).
            self._rounds.set(port, now + settings.query_interval / (4 if state.rounds < settings.robustness else 1))
            self._queue(self.segments(port), _Need.QUICK if state.rounds == 1 else _Need.ROUTINE)
        solicited = filter(self._reaches, self._solicitations.pop_due(now, limit=_BATCH))
        queries = [Send(segment, Solicitation()) for segment in solicited]
        for segment in list(islice(self._due, _BATCH)):
            need = self._due.pop(segment)
            if self._reaches(segment) and (self.settings(segment).querying or need is _Need.FORCED):
                response_time = inf if need is _Need.ROUTINE else FIRST_RESPONSE_TIME
                query = query_about(None, self.settings(segment), response_time)
                queries.append(Send(segment, query, is_urgent=need is _Need.FORCED))
                state = self._ports[segment.port]
                if need is not _Need.ROUTINE and state.rounds:
                    state.answers_due = now + _ANSWER_TIME
                if need is not _Need.ROUTINE and state.rounds == 1:
                    self._solicitations.bring_forward(segment, now + _SOLICITATION_DELAY)
        return queries

    def _queue(self, segments: Iterable[Segment], need: _Need) -> None:
        for segment in segments:
            self._due[segment] = max(need, self._due.get(segment, need))

    def _reaches(self, segment: Segment) -> bool:
        state = self._ports.get(segment.port)
        return state is not None and (state.limited_to is None or segment.vlan in state.limited_to)

    def next_deadline(self) -> float | None:
        if self._due:
            return -inf
        return earliest(self._rounds.next(), self._other_querier_timers.next(), self._solicitations.next())


def query_about(group: Address | None, settings: MembershipSettings, most: float) -> Query:
    response = min(settings.query_response_interval, most)
    return Query(group, response, (), False, settings.robustness, settings.query_interval, settings.dialect)

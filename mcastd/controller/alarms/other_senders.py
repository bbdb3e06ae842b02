"""Finding who is sending a group that seems to have no sender: one that is refused, or has another address.

Alarms and `why` both ask here.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.controller.streams.senders import STREAM_DENIED, UNBOOKED
from mcastd.membership.filters import Filter
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream

_REFUSED_TIME = 10.0  # a refused stream comes back every 2 s for as long as it is sent
_LISTING_INTERVAL = 1.0


class OtherSender(NamedTuple):
    source: Address
    port: Port
    vlan: Vlan
    refusal: str | None  # the reason, or None if its stream is let in

    def describe(self, queries: Queries) -> str:
        return f"{format_address(self.source)} on {queries.describe(self.port)}"


class OtherSenders:
    """Owns a list of the ports that have lately refused anything, so that each group need not search all ports."""

    def __init__(self) -> None:
        self._ports: list[Port] = []
        self._listed_at = -inf

    def refused(self, queries: Queries, group: Address, now: float) -> Iterator[OtherSender]:
        """Yield the senders of a group that are being refused."""
        for port in self._refusing_ports(queries, now):
            refused = queries.last_refusal("stream refused", port, group, now)
            if refused and refused.source and now < refused.at + _REFUSED_TIME:
                entering = (stream for stream in queries.streams_to(group) if stream.source == refused.source)
                if not any(queries.entry_points[stream].port == port for stream in entering):
                    yield OtherSender(refused.source, port, refused.vlan, refused.reason)

    def refused_for(
        self, queries: Queries, vlan: Vlan, group: Address, joins: list[tuple[Port, Filter]], now: float
    ) -> Iterator[OtherSender]:
        """Yield the refused senders whose streams are what some of these joins on a VLAN are waiting for."""
        feeds = [feed for feed, _ in queries.channels.feeds_for(vlan, group)]
        for sender in self.refused(queries, group, now):
            stream = Stream(sender.vlan, sender.source, group)
            is_wanted = any(port != sender.port and wanted.admits(sender.source) for port, wanted in joins)
            is_of_no_channel = bool(feeds) and not any(feed.matches(stream) for feed in feeds)
            if sender.refusal == STREAM_DENIED and is_of_no_channel:
                continue  # the rule is doing its job
            if is_wanted and queries.relays.reaches(stream, vlan):
                yield sender

    def instead_of(
        self, queries: Queries, vlan: Vlan, source: Address | None, group: Address, port: Port | None, now: float
    ) -> str | None:
        """Say who sends a channel's group in place of its source: on its sender's port, or if that is None, anywhere.

        The answer is a clause. A stream that is a channel's is no mistake, and is left out.
        """
        let_in = (
            OtherSender(stream.source, queries.entry_points[stream].port, stream.vlan, None)
            for stream in queries.streams_to(group)
            if queries.health.is_sending(stream)
        )
        for sender in (*self.refused(queries, group, now), *let_in):
            is_expected = source in (None, sender.source) or queries.channels.name_of(vlan, sender.source, group)
            is_intruder = port is None and sender.refusal == STREAM_DENIED
            if vlan in (None, sender.vlan) and port in (None, sender.port) and not (is_expected or is_intruder):
                refused = f", and is refused, because {why_refused(sender.refusal)}" if sender.refusal else ""
                return f"{sender.describe(queries)} is sending that group{refused}"
        return None

    def _refusing_ports(self, queries: Queries, now: float) -> list[Port]:
        if now >= self._listed_at + _LISTING_INTERVAL:
            self._listed_at = now
            last_refused = (
                (port, max(queries.counts(port).refused_at.values(), default=-inf))
                for port in queries.ports_with_counts()
            )
            self._ports = [port for port, at in last_refused if now < at + _REFUSED_TIME]
        return self._ports


def on_other_vlans(queries: Queries, vlan: Vlan, group: Address, joins: list[tuple[Port, Filter]]) -> list[Stream]:
    """Return the streams that some of these joins would get, if the streams reached the joins' VLAN.

    The other leg of a pair is left out, since it is meant to have a VLAN of its own.
    """
    other_leg = queries.channels.other_leg(Stream(vlan, b"", group))
    return [
        stream
        for stream in queries.streams_to(group)
        if not queries.relays.reaches(stream, vlan)
        and stream not in other_leg
        and any(wanted.admits(stream.source) for _, wanted in joins)
    ]


def why_refused(refusal: str) -> str:
    """Return the reason for a refusal, to follow "because"."""
    if refusal == UNBOOKED:
        return "nobody booked it"
    return f"there are {refusal}" if refusal.startswith("too many") else refusal

"""Finding who is sending a group that seems to have no sender: one that is refused, or has another address.

Alarms and `why` both ask here.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.controller.streams.senders import UNBOOKED
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.ports import Port

_REFUSED_TIME = 10.0  # a refused stream comes back every 2 s for as long as it is sent
_LISTING_INTERVAL = 1.0


class OtherSender(NamedTuple):
    source: Address
    port: Port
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
                    yield OtherSender(refused.source, port, refused.reason)

    def instead_of(
        self, queries: Queries, vlan: Vlan, source: Address | None, group: Address, port: Port | None, now: float
    ) -> str | None:
        """Say who sends a channel's group in place of its source: on its sender's port, or if that is None, anywhere.

        The answer is a clause. A stream that is a channel's is no mistake, and is left out.
        """
        let_in = (
            OtherSender(stream.source, queries.entry_points[stream].port, None)
            for stream in queries.streams_to(group)
            if vlan in (None, stream.vlan) and queries.health.is_sending(stream)
        )
        for sender in (*self.refused(queries, group, now), *let_in):
            is_expected = source in (None, sender.source) or queries.channels.name_of(vlan, sender.source, group)
            if port in (None, sender.port) and not is_expected:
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


def why_refused(refusal: str) -> str:
    """Return the reason for a refusal, to follow "because"."""
    if refusal == UNBOOKED:
        return "nobody booked it"
    return f"there are {refusal}" if refusal.startswith("too many") else refusal

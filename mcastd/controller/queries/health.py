"""What the views, the diagnostics and the checks may ask about senders, lossy links and alarms."""

from collections.abc import Hashable, Mapping

from mcastd.controller.components import Components
from mcastd.controller.health.lossy_links import DEAD_LOSS
from mcastd.controller.health.sender_health import Vanished
from mcastd.engine.streams import Leg
from mcastd.health.alarms import Alarm, Finding
from mcastd.membership.filters import Filter
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import EntryPoint, Stream
from mcastd.model.topology import Link


class HealthQueries:
    """A read-only view of one controller's verdicts."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._model = components.model

    def alarms(self) -> list[Alarm]:
        return self._components.alarms.alarms()

    def findings_of(self, subject: Hashable) -> list[Finding]:
        """Return what the alarms say of a stream itself, or of another subject."""
        return self._components.alarms.findings_of(subject)

    def is_sending(self, stream: Stream) -> bool:
        return self._components.sender_health.is_sending(stream)

    def has_sent(self, stream: Stream) -> bool:
        """Return whether a stream has had any packet. One that a channel holds is there before its first."""
        activity = self._components.sender_health.activity(stream)
        is_held = self._model.channels.is_permanent(stream, self._model.sources.entries[stream].port)
        return not is_held or (activity is not None and activity.has_sent)

    def is_silent(self, stream: Stream) -> bool:
        """Return whether a stream that was steady, or is a channel's, has stopped."""
        return self._components.sender_health.is_silent(stream)

    def vanished(self, stream: Stream, now: float) -> Vanished | None:
        """Return what is remembered of a steady stream that is no longer known, if viewers wait for it."""
        return self._components.sender_health.missed(stream, now)

    def vanished_from(self, vlan: Vlan, group: Address, now: float) -> list[Stream]:
        """Return those streams of a group that have vanished, and that viewers wait for."""
        return self._components.sender_health.missed_in(vlan, group, now)

    def ports_without(
        self, vlan: Vlan, group: Address, streams: list[Stream] | None = None
    ) -> list[tuple[Port, Filter]]:
        """Return the joins of a group that none of these streams is for. By default those are all of the group's."""
        return self._components.sender_health.ports_without(vlan, group, streams)

    def is_over_bandwidth(self, stream: Stream) -> bool:
        policing = self._components.sender_health.policing(stream)
        return policing is not None and policing.excess.is_ongoing

    def policed_packets(self, stream: Stream) -> int | None:
        """Return how many packets a stream's meter has dropped since this daemon first read it."""
        policing = self._components.sender_health.policing(stream)
        return None if policing is None else policing.dropped

    def meter_read_at(self, stream: Stream) -> float | None:
        policing = self._components.sender_health.policing(stream)
        return None if policing is None else policing.read_at

    def read_meters(self, switch: SwitchId) -> None:
        """Have a switch asked at once what its meters have dropped."""
        self._components.connections.requests.read_meter_counters(switch)

    def rival_senders(self, stream: Stream) -> list[EntryPoint]:
        return self._components.sender_health.rivals(stream)

    def loss(self, direction: Link) -> float | None:
        return self._components.lossy_links.loss(direction)

    def lossy_links(self) -> Mapping[Link, float]:
        """Return the directions that are lossy, each with its loss."""
        return self._components.lossy_links.lossy

    def is_avoided(self, link: Link) -> bool:
        """Return whether a link is kept from streams and unicast for its loss, or is held down after that."""
        return self._model.links.is_avoided(link)

    def avoided_links(self) -> list[Link]:
        return self._model.links.avoided()

    def avoided_until(self, link: Link) -> float | None:
        return self._components.lossy_links.held_until(link)

    def lossy_links_on(self, leg: Leg) -> list[Link]:
        uplinks = self._model.engine.active_tree(leg).uplinks if self.lossy_links() else {}
        return [direction for direction in self.lossy_links() if uplinks.get(direction.head) == direction]

    def dead_links_on(self, leg: Leg) -> list[Link]:
        """Return the links of a leg that are up, but lose most of its packets."""
        return [direction for direction in self.lossy_links_on(leg) if self.lossy_links()[direction] >= DEAD_LOSS]

    def vanished_partners(self, stream: Stream, now: float) -> list[Stream]:
        """Return the streams of the other leg of a pair that have vanished, and that viewers wait for."""
        side_of = self._model.channels.side_of
        side = side_of(stream)
        if side is None:
            return []
        vanished = self.vanished_from(side.counterpart.vlan, side.counterpart.group, now)
        return [other for other in vanished if (its_side := side_of(other)) and its_side.own == side.other]

    def dead_egresses(self, leg: Leg) -> frozenset[SwitchId]:
        """Return the egresses that a leg's tree reaches, but its packets don't."""
        tree = self._model.engine.active_tree(leg)
        if self.is_silent(leg.stream) and not leg.sibling:
            return tree.egresses
        dead = set(self.dead_links_on(leg))
        return frozenset(egress for egress in tree.egresses if dead and not dead.isdisjoint(tree.path_to(egress)))

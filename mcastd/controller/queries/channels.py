"""What the views, the diagnostics and the checks may ask about channels."""

from collections.abc import Generator, Iterator, Sequence, Set
from math import inf

from mcastd.controller.channels.placing import Placed, is_relayed, place, receiver_vlan
from mcastd.controller.channels.standby_sources import Changeover
from mcastd.controller.components import Components
from mcastd.controller.streams.hold_rivals import rivals_of
from mcastd.engine.booking import BookingTrial, ChannelRequest, try_booking
from mcastd.fabric.channel_table import ChannelOrigin, ChannelTable, Hold
from mcastd.membership.filters import Filter
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.channels import Channel, Feed
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Topology


class ChannelQueries:
    """A read-only view of one controller's channels. `table` must not be changed through it."""

    def __init__(self, components: Components) -> None:
        self.table: ChannelTable = components.model.channels
        self._components = components
        self._model = components.model

    @property
    def is_busy(self) -> bool:
        """Whether the streams have yet to follow the latest channels."""
        return self._components.channels.is_busy

    def name_of(self, vlan: Vlan, source: Address | None, group: Address) -> str | None:
        """Return the name of a stream's channel, or with no source, of a group's if it has just one."""
        if source:
            channel = self.table.of_stream(Stream(vlan, source, group))
            return channel.name if channel else None
        names = {channel.name for _, channel in self.feeds_for(vlan, group)}
        return names.pop() if len(names) == 1 else None

    def feeds_for(self, vlan: Vlan, group: Address) -> list[tuple[Feed, Channel]]:
        """Return the channels that a join on a VLAN may get, each with its feed: the VLAN's own, and relayed ones."""
        own = self.table.of_group(vlan, group)
        relays = self._model.audience.relays
        relay = relays.into(vlan, group)
        if relay is None:
            return own
        others = self.table.of_group(relay.from_vlan, group)
        return own + [(feed, channel) for feed, channel in others if feed.vlan and is_relayed(relays, feed, vlan)]

    def placed(self, channel: Channel) -> list[Placed]:
        """Return a channel's feeds with their ports, as they were last looked up."""
        return self._components.channels.placed(channel.name)

    def place(self, feed: Feed) -> Placed:
        return place(feed, self._model)

    def receiver_vlan(self, feed: Feed, port: Port) -> Vlan:
        """Return the VLAN on which a port joins a feed that is sent on `feed.vlan`."""
        return receiver_vlan(feed, port, self._model)

    def streams_of(self, feed: Feed) -> list[Stream]:
        return self._model.audience.streams_of_feed(feed)

    def joins_of(self, feed: Feed) -> Iterator[tuple[Port, Filter]]:
        """Yield the joins that a feed's stream would serve."""
        audience = self._model.audience
        for vlan, family in audience.joins.vlan_families():
            if family == len(feed.group) and (feed.vlan in (None, vlan) or is_relayed(audience.relays, feed, vlan)):
                joins = audience.joins.filters(vlan, feed.group)
                yield from ((port, wanted) for port, wanted in joins if not feed.source or wanted.admits(feed.source))

    def joined(self, stream: Stream) -> set[Port]:
        """Return the ports that would want a stream if it were known: those of viewers, routers and channels."""
        return self._model.audience.joined(stream)

    def joins_on(self, port: Port) -> dict[MemberKey, Filter]:
        """Return what channels have joined for a port."""
        return self._components.static_joins.of_channels(port)

    def is_booked_to(self, stream: Stream, port: Port) -> bool:
        """Return whether a stream's channel has a port in the `to` of that stream's leg."""
        channel = self.table.of_stream(stream)
        keys = [MemberKey(port, vlan, stream.group) for vlan in self._model.audience.vlans_at(stream, port)]
        feeds = self.placed(channel) if channel else []
        return any(placed.feed.matches(stream) and key in placed.joins for placed in feeds for key in keys)

    def port_of_interface(self, feed: Feed) -> Port | None:
        """Return the port on which the MAC address of an NMOS sender's leg was heard."""
        return self._components.nmos_interfaces.port_of(feed.mac)

    def should_be_on_air(self, channel: Channel) -> bool:
        """Return whether a channel is expected even unwatched. A registry also lists senders outside the fabric."""
        if self.table.origin_of(channel) is ChannelOrigin.NMOS:
            return any(map(self.port_of_interface, channel.legs))
        return channel.on_air

    def is_on_standby(self, name: str) -> bool:
        return self._components.standby_sources.is_on_standby(name)

    def changeover_from(self, stream: Stream, topology: Topology, failed: Set[SwitchId]) -> Changeover | None:
        """Return the change away from a stream that would follow, with this topology and without these switches."""
        return self._components.standby_sources.foretell(stream, topology, failed)

    def starts_on_standby(self, channel: Channel) -> bool:
        """Return whether a channel would be on its standby, if it replaced the present one of its name."""
        return self._components.standby_sources.starts_on_standby(channel)

    def preferred_to(self, stream: Stream) -> Stream | None:
        """Return the other source of a channel with a standby, if that is on air in place of this stream."""
        return self._model.audience.preferred_to(stream)

    def other_leg(self, stream: Stream) -> list[Stream]:
        """Return the known streams that could be a stream's partner in a pair."""
        side = self.table.side_of(stream)
        if side is None:
            return []
        streams = self._model.audience.streams_of_any_vlan(side.counterpart.group)
        return [other for other in streams if (its_side := self.table.side_of(other)) and its_side.own == side.other]

    def rivals_of(self, hold: Hold | None) -> list[Stream]:
        """Return the streams that a hold would end, since it names no source and takes only one."""
        return rivals_of(self._model, hold) if hold and hold.source is None else []

    def unused_instance(self, stream: Stream) -> Stream:
        return self._model.sources.unused_instance(stream)

    def has_reported(self, stream: Stream, port: Port) -> bool:
        """Return whether a host or a router on a port wants a stream, whatever the channels say."""
        origins = {JoinOrigin.REPORT, JoinOrigin.PIM, JoinOrigin.ROUTER}
        return not origins.isdisjoint(self._model.audience.reasons(stream, port))

    def try_booking(
        self, requests: Sequence[ChannelRequest], enough: float = inf
    ) -> Generator[None, None, BookingTrial]:
        return try_booking(self._components.engine, requests, enough)

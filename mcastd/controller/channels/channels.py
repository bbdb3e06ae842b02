"""Taking channels into the model. The config, bookings and a registry all come this one way."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mcastd.controller.channels.placing import Placed, place, what_stays
from mcastd.controller.events import ChannelChanged, FeedChanged, FeedComing, HoldWanted, HostChanged
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.controller.membership.static_joins import StaticJoins
from mcastd.engine.booking import booking_order
from mcastd.fabric.channel_table import ChannelOrigin, Hold, channel_profile
from mcastd.fabric.events import PortChanged, SwitchReady
from mcastd.fabric.sources import StreamForgotten
from mcastd.forwarding.model import Model
from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.router import MemberKey
from mcastd.model.channels import Channel, Lineup, describe_clash
from mcastd.model.ports import PortKind, SwitchId, format_dpid
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task, paused_while, queue_task

_AT_ONCE = 128  # channels that are compared in one step
_MAX_NAMED = 100  # in one event


class _PlacedChannel(NamedTuple):
    channel: Channel | None
    origin: ChannelOrigin | None
    feeds: list[Placed]


_NOT_PLACED = _PlacedChannel(None, None, [])


class Channels:
    """Owns each channel as it was last placed. The holds and the channels' joins follow from that.

    A channel waits in the queue whenever it, or something that it names, has changed.
    """

    def __init__(self, model: Model, static_joins: StaticJoins, journal: Journal) -> None:
        self._model = model
        self._table = model.channels
        self._static_joins = static_joins
        self._journal = journal
        self._placed: dict[str, _PlacedChannel] = {}
        self._naming: dict[str, dict[str, None]] = {}  # for a switch's name, the channels that have a port there
        self._comparisons = JobQueue()
        self._waiting: KeyQueue[str] = KeyQueue()

    @property
    def is_busy(self) -> bool:
        """Whether the model has yet to follow the latest channels."""
        return bool(self._comparisons or self._waiting)

    def tasks(self) -> list[Task]:
        placing = queue_task("place a channel", Priority.SERVICE, self._waiting, self._place)
        return [
            self._comparisons.task("compare channels", Priority.SERVICE),
            paused_while(lambda: bool(self._comparisons), placing),
        ]

    def placed(self, name: str) -> list[Placed]:
        """Return a channel's feeds, in order, or none if it has yet to be placed."""
        return self._placed.get(name, _NOT_PLACED).feeds

    def set_lineup(self, origin: ChannelOrigin, lineup: Lineup, place_all: bool = False) -> None:
        """Replace an origin's channels. `place_all` is for a new config, which may change what any channel means."""
        old = self._table.lineup(origin)
        if lineup is not old or place_all:
            self._table.set_lineup(origin, lineup)
            is_news = bool(self._model.switches.managed())
            self._comparisons.add(self._compare(origin, old, lineup, place_all, is_news))

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._place_again(event.switch)

    def on_port(self, change: PortChanged, now: float) -> None:
        if any(record and record.policy.uplink is not None for record in (change.old, change.new)):
            self._waiting.put_all(name for names in self._naming.values() for name in names)  # it may replace any other
        elif any(record and record.kind is not PortKind.TRUNK for record in (change.old, change.new)):
            self._place_again(change.port.switch)

    def on_host(self, event: HostChanged, now: float) -> None:
        """Place again the channels whose sender a new host may be."""
        host = self._model.hosts.get(event.key)
        if host and self._naming:
            sources = self._model.sources
            for stream in sources.on_port(host.port):
                if not any(sources.entries[stream].mac) and (channel := self._table.of_stream(stream)):
                    self._waiting.put(channel.name)

    def on_forgotten(self, event: StreamForgotten, now: float) -> None:
        if self._table.hold_at(event.stream, event.entry.port) and (channel := self._table.of_stream(event.stream)):
            self._waiting.put(channel.name)

    def _place_again(self, switch: SwitchId) -> None:
        if self._naming:
            for name in (self._model.switches.name(switch), format_dpid(switch)):
                self._waiting.put_all(self._naming.get(name, ()))

    def _compare(self, origin: ChannelOrigin, old: Lineup, new: Lineup, place_all: bool, is_news: bool) -> Steps:
        """Queue the channels that differ, and any that those clash with.

        Bandwidth is released before any is reserved, and is reserved in the order that `try_booking` has rehearsed.
        """
        gone: list[Channel] = []
        fresh: list[Channel] = []
        for lineup, other, found in ((old, new, gone), (new, old, fresh)):
            for count, channel in enumerate(lineup, 1):
                if (same_name := other.get(channel.name)) is not channel and same_name != channel:
                    found.append(channel)
                if not count % _AT_ONCE:
                    yield None
        touched = dict.fromkeys(self._placed) if place_all else {}
        for channel in (*gone, *fresh):
            touched |= dict.fromkeys(rival.name for rival in (channel, *self._table.rivals(channel)))
            yield None
        for channel in fresh:
            self._warn_of_clashes(channel)
            yield self._release_what_goes(channel.name)
        order = {}
        for name in touched:
            present = self._table.get(name)
            profile = present and channel_profile(present, present.legs[0].group, self._table.profiles)
            order[name] = (booking_order(profile, name, is_new=name not in self._placed),) if profile else ()
            yield None
        for count, name in enumerate(sorted(order, key=order.__getitem__), 1):
            self._waiting.put_last(name)
            if not count % _AT_ONCE:
                yield None
        if is_news:
            self._record(origin, "channels-removed", [channel.name for channel in gone if not new.get(channel.name)])
            self._record(origin, "channels-changed", [channel.name for channel in fresh if old.get(channel.name)])
            self._record(origin, "channels-added", [channel.name for channel in fresh if not old.get(channel.name)])

    def _release_what_goes(self, name: str) -> Events:
        """Let go of the streams, receivers and bandwidth that a channel which is about to be placed won't have."""
        channel = self._table.get(name)
        if channel is None:
            return None
        events: list[object] = []
        if old := self._placed.get(name):
            new = [place(feed, self._model) for feed in channel.feeds]
            feeds = []
            for placed in old.feeds:
                stays = what_stays(placed, new)
                feeds.append(stays or placed._replace(hold=None, joins={}))
                if stays is None:
                    events.append(FeedChanged(placed.feed, old.origin is ChannelOrigin.NMOS))
            self._placed[name] = old._replace(feeds=feeds)
            self._table.replace_holds(_holds(old.feeds), _holds(feeds))
            events += self._static_joins.replace_channel(name, _joins(old.feeds), _joins(feeds))
        return [*events, *map(FeedComing, channel.feeds)]

    def _warn_of_clashes(self, channel: Channel) -> None:
        for rival in self._table.rivals(channel):
            if rival is not channel:
                self._journal.warn("channels clash", self._comparisons.now, reason=describe_clash(channel, rival))

    def _record(self, origin: ChannelOrigin, kind: str, names: list[str]) -> None:
        if names:
            fields: dict[str, object] = {"origin": origin.value, "count": len(names), "channels": names[:_MAX_NAMED]}
            self._journal.history.add(Notice(kind, self._comparisons.now, fields))
            self._journal.warn(
                kind.replace("-", " "), self._comparisons.now, "info", origin=origin.value, count=len(names)
            )

    def _place(self, name: str, now: float) -> Events:
        """Bring one channel's streams, joins and holds up to date, in that order."""
        old = self._placed.get(name, _NOT_PLACED)
        new = _NOT_PLACED
        if channel := self._table.get(name):
            feeds = [place(feed, self._model) for feed in channel.feeds]
            new = _PlacedChannel(channel, self._table.origin_of(channel), feeds)
        events: list[object] = [ChannelChanged(name)] if new == old else self._replace(name, old, new)
        old_macs = {placed.feed.mac for placed in old.feeds}
        for placed in new.feeds:
            if placed.hold:
                mac = placed.feed.mac
                events.append(HoldWanted(placed.hold, mac, is_new_mac=bool(old_macs) and mac not in old_macs))
        return events

    def _replace(self, name: str, old: _PlacedChannel, new: _PlacedChannel) -> list[object]:
        self._placed.pop(name, None)
        if new.channel:
            self._placed[name] = new
        self._index(name, old.feeds, new.feeds)
        self._table.replace_holds(_holds(old.feeds), _holds(new.feeds))
        feeds = dict.fromkeys(placed.feed for placed in (*old.feeds, *new.feeds))
        events: list[object] = [FeedChanged(feed, old.origin is ChannelOrigin.NMOS) for feed in feeds]
        events.append(ChannelChanged(name))  # a standby must be resting before it is joined
        return [*events, *self._static_joins.replace_channel(name, _joins(old.feeds), _joins(new.feeds))]

    def _index(self, name: str, old: list[Placed], new: list[Placed]) -> None:
        for switch in _switch_names(old):
            del self._naming[switch][name]
            if not self._naming[switch]:
                del self._naming[switch]
        for switch in _switch_names(new):
            self._naming.setdefault(switch, {})[name] = None


def _holds(feeds: Iterable[Placed]) -> Iterator[Hold]:
    return (placed.hold for placed in feeds if placed.hold)


def _joins(feeds: Iterable[Placed]) -> dict[MemberKey, Filter]:
    joins: dict[MemberKey, Filter] = {}
    for placed in feeds:
        for key, wanted in placed.joins.items():
            joins[key] = union([wanted, joins.get(key, NOTHING)])
    return dict(sorted(joins.items(), key=lambda join: join[0].port))  # the order of a rehearsal


def _switch_names(feeds: Iterable[Placed]) -> set[str]:
    return {name.switch for feed, *_ in feeds for name in (feed.sender, *feed.receivers) if name}

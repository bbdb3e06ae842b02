"""What is wrong at a stream's source: its sender is silent, gone, too fast or not alone, or a group has none."""

from collections.abc import Iterator

from mcastd.controller.alarms.booked_ports import has_own_join, is_only_booked_off_air
from mcastd.controller.alarms.other_senders import OtherSenders, on_other_vlans, why_refused
from mcastd.controller.alarms.pim_joins import lack_at, lack_for_stream, upstream_interfaces
from mcastd.controller.queries import Queries
from mcastd.controller.streams.senders import UNBOOKED
from mcastd.engine.streams import Demand
from mcastd.health.alarms import AlarmKind, Finding, Traffic
from mcastd.membership.filters import Filter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan, format_address, format_mac
from mcastd.model.ports import Port
from mcastd.model.streams import EntryPoint, Stream
from mcastd.model.units import format_rate
from mcastd.model.words import name_vlan, on_vlan

_TIME_TO_TELL = 0.5
_TIME_TO_LIST = 1.0  # a registry may hear of a sender just after its first packet


def check_sender(queries: Queries, demand: Demand, others: OtherSenders, now: float) -> Iterator[Finding]:
    stream = demand.stream
    port = queries.entry_points[stream].port
    name = queries.name_stream(stream)
    has_viewers = bool(queries.viewers(stream))
    if queries.health.is_silent(stream):
        yield from _silent_at_its_port(queries, stream, others, now)
    if demand.profile.unbooked != "allow":
        message = f"{name} from {queries.describe(port)} is in no channel; book it, or stop it."
        yield Finding(
            AlarmKind.UNBOOKED, False, message, port, *queries.names_of(port), Traffic.of(stream), _TIME_TO_LIST
        )
    if queries.health.is_over_bandwidth(stream):
        message = (
            f"{name} from {queries.describe(port)} exceeds its {format_rate(demand.profile.bandwidth)}, "
            "so its meter drops packets; slow the sender, or raise the bandwidth in its profile or channel."
        )
        yield Finding(AlarmKind.STREAM_POLICED, has_viewers, message, port, *queries.names_of(port), Traffic.of(stream))
    for rival in queries.health.rival_senders(stream):
        message = f"{format_mac(rival.mac)} on {queries.describe(rival.port)} {_about_rival(queries, stream, rival)}."
        yield Finding(
            AlarmKind.RIVAL_SOURCE, False, message, rival.port, *queries.names_of(rival.port), Traffic.of(stream)
        )


def check_vanished(queries: Queries, stream: Stream, now: float) -> Iterator[Finding]:
    """Check a stream that is no longer known. One that was silent stays so, and its alarm goes on."""
    vanished = queries.health.vanished(stream, now)
    if vanished is None:
        return
    vlans = queries.relays.viewer_vlans(stream)
    if vanished.was_joined and not any(_waiting_joins(queries, vlan, stream.group, []) for vlan in vlans):
        return
    port = vanished.port
    what = "has stopped; check its sender" if queries.kind(port) else "has lost its port; check the sender's cable"
    delay = 0 if vanished.was_silent else queries.config.health.silent_after - _TIME_TO_TELL
    yield _silent(queries, stream, port, vanished.port_name, what, delay)


def check_group(queries: Queries, vlan: Vlan, group: Address, others: OtherSenders, now: float) -> Iterator[Finding]:
    """Check that each port which has joined a group has a sender. One that has vanished has an alarm of its own."""
    joins = _waiting_joins(queries, vlan, group)
    if not joins or group in queries.groups.flooded:
        return
    vanished = queries.health.vanished_from(vlan, group, now)
    ports = [port for port, wanted in joins if not any(wanted.admits(stream.source) for stream in vanished)]
    if not ports or _has_its_own_alarm(queries, vlan, group):
        return
    viewers = queries.describe_some(dict.fromkeys(ports))
    sender = next(others.refused_for(queries, vlan, group, joins, now), None)
    refusal = sender.refusal if sender else None
    cause = refusal
    for_many = None
    if sender and refusal:
        fix = "book it" if refusal == UNBOOKED else "see mcastctl why"
        lack = f"is being sent by {sender.describe(queries)}, but is refused, because {why_refused(refusal)}; {fix}"
        fix_all = "book them" if refusal == UNBOOKED else fix
        for_many = "{count} groups have viewers, such as on {places}, but their streams are refused; " + f"{fix_all}."
    elif queries.relays.streams_for(vlan, group):
        lack = "none of the sources that they ask for is sending there; see mcastctl why"
    elif elsewhere := next(filter(queries.health.is_sending, on_other_vlans(queries, vlan, group, joins)), None):
        cause = "other VLAN"
        lack = (
            f"no sender there; {queries.name_stream(elsewhere)} is being sent, but no relay takes it to "
            f"{name_vlan(vlan)}, so if the viewers should get that stream, check their VLAN and the [[relay]] entries"
        )
        for_many = "{count} groups have viewers, such as on {places}, but are sent on other VLANs; see mcastctl why."
    else:
        relay = queries.relays.table.into(vlan, group)
        lack = f"no sender there, or {_on(relay.from_vlan)}" if relay else "no sender"
        lack += "; start the sender"
        if _is_kept_from_routers(queries, ports[0], vlan, group):
            lack += ", or if it is behind a router, see mcastctl doctor for why no PIM join is sent"
    what = f"{format_address(group)}{on_vlan(vlan)}"
    if name := queries.channels.name_of(vlan, None, group):
        what = f'"{name}" ({what})'
    message = f"{what} has viewers on {viewers}, and {lack}."
    place = queries.names_of(ports[0])
    delay = queries.config.health.silent_after
    yield Finding(AlarmKind.NO_SOURCE, False, message, cause, *place, Traffic(vlan, None, group), delay, for_many)


def _is_kept_from_routers(queries: Queries, viewer: Port, vlan: Vlan, group: Address) -> bool:
    """Return whether some port should join a group by PIM, and can't."""
    interfaces = upstream_interfaces(queries, viewer, queries.relays.table.sources_for(vlan, group), group)
    return any(lack_at(queries, interface, group, None) for interface in interfaces)


def _silent_at_its_port(queries: Queries, stream: Stream, others: OtherSenders, now: float) -> Iterator[Finding]:
    """Yield a finding for a silent stream that is still known, if a viewer or its channel misses it."""
    is_awaited = _is_awaited(queries, stream)
    if not (is_awaited or _is_missed_by_its_channel(queries, stream)):
        return
    port = queries.entry_points[stream].port
    what = "has stopped" if queries.health.has_sent(stream) else "is not heard"
    is_of_a_channel = queries.channels.table.of_stream(stream) is not None
    if is_of_a_channel and (other := others.instead_of(queries, stream.vlan, stream.source, stream.group, port, now)):
        what += f", but {other}; check the channel's source"
    else:
        what += "; check its sender" if queries.health.has_sent(stream) else "; start its sender"
    finding = _silent(queries, stream, port, queries.port_name(port), what, delay=0)
    yield finding._replace(is_critical=finding.is_critical and is_awaited)


def _is_awaited(queries: Queries, stream: Stream) -> bool:
    """Return whether a stream has viewers that miss it when it is silent.

    A port that takes whatever there is, as a router's does, can't miss what was never sent.
    """
    channel = queries.channels.table.of_stream(stream)
    viewers = queries.viewers(stream)
    if channel is None or queries.channels.should_be_on_air(channel):
        return bool(viewers)
    ports = (Port(switch, number) for switch, numbers in viewers.items() for number in numbers)
    keys = (MemberKey(port, vlan, stream.group) for port in ports for vlan in queries.relays.vlans_at(stream, port))
    if queries.health.has_sent(stream):
        return not all(is_only_booked_off_air(queries, key) for key in keys)
    return any(has_own_join(queries, key) for key in keys)


def _on(vlan: Vlan) -> str:
    return "among untagged traffic" if vlan is None else f"on VLAN {vlan}"


def _waiting_joins(
    queries: Queries, vlan: Vlan, group: Address, streams: list[Stream] | None = None
) -> list[tuple[Port, Filter]]:
    """Return the joins that wait for a sender, as none of these streams is for them: by default, the group's own."""
    joins = queries.health.ports_without(vlan, group, streams)
    return [
        (port, wanted) for port, wanted in joins if not is_only_booked_off_air(queries, MemberKey(port, vlan, group))
    ]


def _about_rival(queries: Queries, stream: Stream, rival: EntryPoint) -> str:
    """Say what a rival does, why it is dropped, and what to do."""
    port = queries.entry_points[stream].port
    name = queries.name_stream(stream)
    hold = queries.channels.table.hold_at(stream, port)
    also_sends = f"also sends to the group of {name}" if hold and hold.source is None else f"also sends {name}"
    if hold and hold.source is None and rival.port == port:
        fix = "stop one sender, or give the channel a source"
        return f"{also_sends}, and is dropped, since the channel takes one source; {fix}"
    fix = "if the sender has moved, change the channel's from" if hold else "give each sender an address of its own"
    return f"{also_sends}, and is dropped, since that stream enters at {queries.describe(port)}; {fix}"


def _is_missed_by_its_channel(queries: Queries, stream: Stream) -> bool:
    """Return whether a silent stream is of a channel that should be on air, and has no other sender for that leg."""
    channel = queries.channels.table.of_stream(stream)
    if channel is None or not queries.channels.should_be_on_air(channel):
        return False
    if queries.policy(queries.entry_points[stream].port).is_border:  # it crosses only while it is watched
        return False
    feed = next(feed for feed in channel.feeds if feed.matches(stream))
    return all(map(queries.health.is_silent, queries.channels.streams_of(feed)))


def _has_its_own_alarm(queries: Queries, vlan: Vlan, group: Address) -> bool:
    """Return whether a group has no stream at all, and is only that of channels that should be on air."""
    feeds = queries.channels.feeds_for(vlan, group)
    is_unheard = bool(feeds) and not any(queries.channels.streams_of(feed) for feed, _ in feeds)
    return is_unheard and all(queries.channels.should_be_on_air(channel) for _, channel in feeds)


def _silent(queries: Queries, stream: Stream, port: Port, port_name: str, what: str, delay: float) -> Finding:
    """It is only a warning while its viewers have another sender, or the other leg of its pair is being sent."""
    sending = list(filter(queries.health.is_sending, queries.streams_of(stream.vlan, stream.group)))
    unserved = _waiting_joins(queries, stream.vlan, stream.group, sending)
    is_critical = not sending or any(wanted.admits(stream.source) for _, wanted in unserved)
    is_critical &= not any(map(queries.health.is_sending, queries.channels.other_leg(stream)))
    switch = queries.switch_name(port.switch)
    for_many = None
    if lack := lack_for_stream(queries, stream, port):
        what = f"is not asked for: {lack.reason}; {lack.advice}"
        for_many = "{count} streams from {places} are not asked for, since no PIM join is sent; see mcastctl doctor."
    if queries.policy(port).is_border:
        what = "no longer comes over that border; check the border, and ask the domain beyond it"
    message = f"{queries.name_stream(stream)} from {switch}:{port_name} {what}."
    return Finding(
        AlarmKind.STREAM_SILENT, is_critical, message, port, switch, port_name, Traffic.of(stream), delay, for_many
    )

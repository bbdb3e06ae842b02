"""What is wrong at a stream's source: its sender is silent, gone, too fast or not alone, or a group has none."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.health.alarms import Finding, Kind, Traffic
from mcastd.model.addresses import Address, Vlan, format_address, format_mac
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.model.units import format_rate
from mcastd.model.words import name_stream, on_vlan, some

_TIME_TO_TELL = 0.5


def check_sender(queries: Queries, demand: Demand) -> Iterator[Finding]:
    stream = demand.stream
    port = queries.entry_points[stream].port
    has_viewers = bool(queries.viewers(stream))
    if has_viewers and queries.health.is_silent(stream):
        yield _silent(queries, stream, port, queries.port_name(port), "has stopped; check its sender", delay=0)
    if queries.health.is_over_bandwidth(stream):
        message = (
            f"{name_stream(stream)} from {queries.describe(port)} exceeds its {format_rate(demand.profile.bandwidth)}, "
            "so its meter drops packets; slow the sender, or raise the profile's bandwidth."
        )
        yield Finding(Kind.STREAM_POLICED, has_viewers, message, port, *_place(queries, port), Traffic.of(stream))
    for rival in queries.health.rival_senders(stream):
        message = (
            f"{format_mac(rival.mac)} on {queries.describe(rival.port)} also sends {name_stream(stream)}, and is "
            f"dropped, since that enters at {queries.describe(port)}; give each sender an address of its own."
        )
        yield Finding(Kind.RIVAL_SOURCE, False, message, rival.port, *_place(queries, rival.port), Traffic.of(stream))


def check_vanished(queries: Queries, stream: Stream, now: float) -> Iterator[Finding]:
    """Check a stream that is no longer known. One that was silent stays so, and its alarm goes on."""
    vanished = queries.health.vanished(stream, now)
    if vanished is None:
        return
    port = vanished.port
    what = "has stopped; check its sender" if queries.kind(port) else "has lost its port; check the sender's cable"
    delay = 0 if vanished.was_silent else queries.config.health.silent_after - _TIME_TO_TELL
    yield _silent(queries, stream, port, vanished.port_name, what, delay)


def check_group(queries: Queries, vlan: Vlan, group: Address, now: float) -> Iterator[Finding]:
    """Check that each port which has joined a group has a sender. One that has vanished has an alarm of its own."""
    joins = queries.health.ports_without(vlan, group)
    if not joins or group in queries.groups.flooded:
        return
    vanished = queries.health.vanished_from(vlan, group, now)
    ports = [port for port, wanted in joins if not any(wanted.admits(stream.source) for stream in vanished)]
    if not ports:
        return
    viewers = some([queries.describe(port) for port in dict.fromkeys(ports)])
    if queries.streams_of(vlan, group):
        lack = "no sender that they ask for has been heard there; see mcastctl why"
    else:
        lack = "no sender; start the sender"
    message = f"{format_address(group)}{on_vlan(vlan)} has viewers on {viewers}, and {lack}."
    place = _place(queries, ports[0])
    delay = queries.config.health.silent_after
    yield Finding(Kind.NO_SOURCE, False, message, None, *place, Traffic(vlan, None, group), delay)


def _silent(queries: Queries, stream: Stream, port: Port, port_name: str, what: str, delay: float) -> Finding:
    """It is only a warning while its viewers have another sender, or the other leg of its pair is being sent."""
    sending = list(filter(queries.health.is_sending, queries.streams_of(stream.vlan, stream.group)))
    unserved = queries.health.ports_without(stream.vlan, stream.group, sending)
    is_critical = not sending or any(wanted.admits(stream.source) for _, wanted in unserved)
    if other := queries.counterpart(stream):
        is_critical &= not any(map(queries.health.is_sending, queries.streams_of(other.vlan, other.group)))
    switch = queries.switch_name(port.switch)
    message = f"{name_stream(stream)} from {switch}:{port_name} {what}."
    return Finding(Kind.STREAM_SILENT, is_critical, message, port, switch, port_name, Traffic.of(stream), delay)


def _place(queries: Queries, port: Port) -> tuple[str, str]:
    return queries.switch_name(port.switch), queries.port_name(port)

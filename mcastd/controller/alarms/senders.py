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
        yield _silent(queries, stream, port, "has stopped; check its sender", delay=0)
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
    port = vanished.entry.port
    what = "has stopped; check its sender" if queries.kind(port) else "has lost its port; check the sender's cable"
    delay = 0 if vanished.was_silent else queries.config.health.silent_after - _TIME_TO_TELL
    yield _silent(queries, stream, port, what, delay)


def check_group(queries: Queries, vlan: Vlan, group: Address, now: float) -> Iterator[Finding]:
    """Check that a group which hosts have joined has a sender that some of them want."""
    streams = queries.streams_of(vlan, group)
    ports = []
    for port, wanted in queries.filters(vlan, group):
        if any(wanted.admits(stream.source) for stream in streams):
            return
        ports.append(port)
    if not ports or group in queries.groups.flooded or queries.health.vanished_from(vlan, group, now):
        return
    viewers = some([queries.describe(port) for port in dict.fromkeys(ports)])
    lack = "none of its senders is one that they ask for" if streams else "no sender"
    message = f"{format_address(group)}{on_vlan(vlan)} has viewers on {viewers}, and {lack}; start the sender."
    place = _place(queries, ports[0])
    yield Finding(
        Kind.NO_SOURCE, False, message, None, *place, Traffic(vlan, None, group), queries.config.health.silent_after
    )


def _silent(queries: Queries, stream: Stream, port: Port, what: str, delay: float) -> Finding:
    """It is only a warning while the group has another sender, which may have taken this one's place."""
    others = (other for other in queries.streams_of(stream.vlan, stream.group) if other.source != stream.source)
    is_critical = not any(map(queries.health.is_sending, others))
    message = f"{name_stream(stream)} from {queries.describe(port)} {what}."
    return Finding(Kind.STREAM_SILENT, is_critical, message, port, *_place(queries, port), Traffic.of(stream), delay)


def _place(queries: Queries, port: Port) -> tuple[str, str]:
    return queries.switch_name(port.switch), queries.port_name(port)

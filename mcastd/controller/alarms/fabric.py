"""What is wrong with switches, links and ports. Whatever is drained may be switched off, and raises nothing."""

from collections.abc import Iterator

from mcastd.controller.alarms.borders import check_borders
from mcastd.controller.queries import Queries
from mcastd.fabric.link_table import Drain, LinkRecord
from mcastd.health.alarms import AlarmKind, Finding
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link
from mcastd.model.words import percent, some

TIME_TO_CONNECT = 12.0  # for a switch that this run has yet to hear from, or is setting up. OVS calls every 8 s
_TIME_TO_RECONNECT = 2.0
_TIME_TO_FIND_LINK = 5.0  # for a link that an earlier run knew
_BLIP = 0.25


def check_fabric(queries: Queries) -> Iterator[Finding]:
    yield from _rivals(queries)
    if queries.is_standby:  # it knows no links, and leaves the switches to the leader
        return
    down = {link: record for link, record in queries.links().items() if record.down_since is not None}
    missing = [switch for switch in queries.switches() if not queries.is_connected(switch)]
    dead = {switch for switch in missing if not any(map(queries.has_link, queries.ports(switch)))}
    yield from (_missing_switch(queries, s, s in dead) for s in missing if Drain(s, None) not in queries.drains)
    for link, record in down.items():
        if not (queries.drains_on(link) or link.tail in dead or link.head in dead):
            yield _down_link(queries, link, record)
    for direction, loss in queries.health.lossy_links().items():
        if direction.canonical() not in down:
            yield _lossy_link(queries, direction, loss)
    yield from (_small_link(queries, link, mtu) for link, mtu in queries.small_links().items() if link not in down)
    yield from _blocked_ports(queries)
    yield from check_borders(queries)


def _rivals(queries: Queries) -> Iterator[Finding]:
    for rival in queries.rivals():
        switches = list(map(queries.switch_name, rival.switches))
        does = "serves" if rival.serves else "is connected to"
        message = (
            f"Another daemon, {rival.name}, {does} {some(switches)}; stop one of the two, or give both a [cluster]."
        )
        yield Finding(
            AlarmKind.RIVAL_CONTROLLER, rival.serves, message, rival.name, switches[0], delay=_TIME_TO_RECONNECT
        )


def _missing_switch(queries: Queries, switch: SwitchId, is_dead: bool) -> Finding:
    name = queries.switch_name(switch)
    if is_dead:
        message = f"{name} is not connected, and has no link up; check its power, OVS and the control network."
    else:
        message = f"{name} is not connected, so its entries can't be changed; check OVS and the control network."
    has_been_lost = bool(queries.ports(switch)) and not queries.has_called(switch)
    delay = _TIME_TO_RECONNECT if has_been_lost else TIME_TO_CONNECT
    return Finding(AlarmKind.SWITCH_DOWN, is_dead, message, switch, name, delay=delay)


def _down_link(queries: Queries, link: Link, record: LinkRecord) -> Finding:
    message = (
        f"The link {queries.link_name(link)} is down; check its cable, or if it is gone for good, use mcastctl forget."
    )
    delay = _BLIP if record.has_been_up else _TIME_TO_FIND_LINK
    return Finding(AlarmKind.LINK_DOWN, False, message, link, *queries.names_of(link.tail_end()), delay=delay)


def _lossy_link(queries: Queries, direction: Link, loss: float) -> Finding:
    link = direction.canonical()
    is_being_emptied = queries.held_until(link) is not None or bool(queries.drains_on(link))
    is_in_use = queries.engine.is_in_use(direction)
    is_avoided = is_being_emptied or (queries.health.is_avoided(link) and not is_in_use)
    if is_avoided:
        use = "streams are being moved off it" if is_in_use else "is avoided"
    elif queries.config.health.avoid_lossy_links:
        use = "still carries the streams that have no other path"
    else:
        use = "is in use, since avoid_lossy_links is off"
    tail, head = map(queries.describe, direction.ends())
    message = (
        f"The link from {tail} to {head} loses {percent(loss)} of its packets, and {use}; check its cable and load."
    )
    return Finding(AlarmKind.LINK_LOSSY, not is_avoided, message, direction, *queries.names_of(direction.tail_end()))


def _small_link(queries: Queries, link: Link, mtu: int) -> Finding:
    is_in_use = link in queries.topology.weights and not queries.is_costly(link)
    message = (
        f"The link {queries.link_name(link)} drops packets of more than {mtu} bytes, "
        f"and edge ports may send {queries.needed_frames.mtu}; raise its MTU, as mcastctl doctor explains."
    )
    return Finding(AlarmKind.LINK_MTU, is_in_use, message, link, *queries.names_of(link.tail_end()))


def _blocked_ports(queries: Queries) -> Iterator[Finding]:
    for port, other in queries.blocked_ports().items():
        if queries.policy(port).is_border:
            loop, fix = "ring of domains", "remove one link of the ring, or give both borders an uplink number"
        else:
            loop, fix = "loop", "remove the loop, unless the port is a spare"
        message = (
            f"{queries.describe(port)} is blocked, since it closes a {loop} through {queries.describe(other)}; {fix}."
        )
        place = queries.names_of(port)
        yield Finding(AlarmKind.PORT_BLOCKED, False, message, port, *place, delay=_BLIP)

"""What PIM has done to fetch a stream that does not arrive."""

from collections.abc import Collection

from mcastd.controller.alarms.pim_joins import lack_at, lack_for_stream, upstream_interfaces
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.membership.pim.messages import SHARED
from mcastd.model.addresses import Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream


def advice(inquiry: Inquiry, sender_vlans: Collection[Vlan]) -> str | None:
    """Say which router has been asked for the group, or why none has. None if no port could ask."""
    queries = inquiry.queries
    group = inquiry.asked.group

    interfaces = upstream_interfaces(queries, inquiry.port, sender_vlans, group)
    for interface in interfaces:
        joined = queries.pim.joined_upstream(interface.segment, group)
        trees = [tree for tree in (inquiry.asked.source, SHARED) if tree in joined]
        if routers := [joined[tree] for tree in trees or ([] if inquiry.asked.source else joined)]:
            router = f"{format_address(routers[0])} on {queries.describe(interface.segment.port)}"
            target = "the RP" if trees[:1] == [SHARED] else "the source"
            check = f"Check that the sender runs, and that the router has a route to {target}"
            return f"mcastd has sent a PIM join to {router}. {check}"
    for interface in sorted(interfaces, key=lambda each: each.upstream is None):
        place = queries.describe(interface.segment.port)
        if lack := lack_at(queries, interface, group, inquiry.asked.source):
            return f"On {place}, {lack.reason}. If the sender is behind that port, {lack.advice}. If not, start it"
    return None


def not_asked_for(inquiry: Inquiry, stream: Stream, port: Port, seen: str) -> Verdict | None:
    """Return the verdict on a stream that came in on a port, if mcastd has no join for it there now."""
    lack = lack_for_stream(inquiry.queries, stream, port)
    if lack is None:
        return None
    reason = f"{seen}. mcastd is not asking for it: on {inquiry.queries.describe(port)}, {lack.reason}"
    return Verdict("no-source", reason, lack.advice[0].upper() + lack.advice[1:], stream)

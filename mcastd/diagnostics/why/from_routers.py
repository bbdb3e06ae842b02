"""What PIM has done to fetch a stream that nobody sends."""

from collections.abc import Collection

from mcastd.controller.pim_queries import PimInterface
from mcastd.diagnostics.doctor.pim import lack_of_router
from mcastd.diagnostics.why.inquiry import Inquiry
from mcastd.membership.pim.messages import SHARED, is_routable
from mcastd.model.addresses import IPV4, Vlan, format_address


def advice(inquiry: Inquiry, sender_vlans: Collection[Vlan]) -> str | None:
    """Say which router has been asked for the group, or why none has. None if no port could ask."""
    queries = inquiry.queries
    group = inquiry.asked.group

    def could_ask(interface: PimInterface) -> bool:
        port, vlan, family = interface.segment
        is_near = port != inquiry.port and queries.are_joined(port.switch, inquiry.port.switch)
        return is_near and vlan in sender_vlans and family == len(group) and interface.settings.upstream != ()

    interfaces = list(filter(could_ask, queries.pim.interfaces())) if is_routable(group) else []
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
        if lack := lack_of_router(queries, interface):
            reason, fix = lack
            return f"Check that the sender runs. If it is behind {place}, {fix}: {reason}"
        if interface.settings.rp is None:
            key = "rp" if len(group) == IPV4 else "rp6"
            return (
                f"Check that the sender runs. If it is behind {place}, set {key} in that port's pim, or join its source"
            )
    return None

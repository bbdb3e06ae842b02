"""Questions that name only a host or only a group: whom they are about, and the one verdict on them all."""

from mcastd.controller.queries import Queries
from mcastd.diagnostics.why.inquiry import Question, Request
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port
from mcastd.views.values import Row

MAX_ANSWERS = 32


def groups_of(
    queries: Queries, request: Request, address: Address | None, port: Port, now: float
) -> list[tuple[Vlan, Address]]:
    """Return the groups that a host or a port wants, with first those that are known to be in trouble."""
    keys = queries.members.groups_of_host(port, address, now) if address else queries.members.on_port(port)
    joins = {(key.vlan, key.group) for key in keys}
    if address is None or queries.members.static_on(port):
        for stream in queries.streams_at(port):
            joins.update((vlan, stream.group) for vlan in queries.relays.vlans_at(stream, port))
    joins.update((key.vlan, key.group) for key in (*queries.channels.joins_on(port), *queries.pim.members_on(port)))
    asked = [(vlan, group) for vlan, group in joins if _is_asked(queries, request.vlan, vlan, group)]
    asked = [(vlan, group) for vlan, group in asked if group not in queries.groups.flooded]

    def rank(join: tuple[Vlan, Address]) -> tuple[bool, Address, int]:
        vlan, group = join
        streams = queries.relays.streams_for(vlan, group)
        seems_well = bool(streams) and not any(map(queries.health.findings_of, streams))
        return seems_well, group, vlan or 0

    return sorted(asked, key=rank)


def viewers_of(queries: Queries, asked: Question) -> list[tuple[Port, Vlan]]:
    """Return the ports that want a group: first those that are not served, and then one of each switch in turn."""
    if asked.group in queries.groups.flooded:
        return []
    joins = {
        (port, vlan) for vlan in queries.joined_vlans(asked.group) for port, _ in queries.filters(vlan, asked.group)
    }
    served: set[tuple[Port, Vlan]] = set()
    for stream in queries.streams_to(asked.group):
        demand = queries.engine.demands.get(stream)
        for egress, numbers in queries.viewers(stream).items():
            for port in (Port(egress, number) for number in numbers):
                joins.update((port, vlan) for vlan in queries.relays.vlans_at(stream, port))
            if demand and egress in queries.engine.reached(demand):
                for port in queries.served_ports(demand, egress):
                    served.update((port, vlan) for vlan in queries.relays.served_vlans(demand, port))
    turns: dict[tuple[Port, Vlan], int] = {}
    so_far: dict[int, int] = {}
    for port, vlan in sorted(joins, key=lambda join: (join[0], join[1] or 0)):
        if _is_asked(queries, asked.vlan, vlan, asked.group):
            turns[port, vlan] = so_far[port.switch] = so_far.get(port.switch, 0) + 1
    return sorted(turns, key=lambda join: (join in served, turns[join]))


def _is_asked(queries: Queries, asked_vlan: int | None, vlan: Vlan, group: Address) -> bool:
    """Return whether a join on a VLAN is asked about: by that VLAN, or by the one from which it is relayed."""
    return asked_vlan is None or asked_vlan in queries.relays.table.sources_for(vlan, group)


def worst(answers: list[Row]) -> Row:
    """Return the answer that stands for all. A group that nobody sends is the least of troubles."""
    return min(answers, key=lambda answer: (answer["receiving"], answer["cause"] == "no-source"))


def sum_up(verdict: Row, answers: list[Row], omitted: int) -> Row:
    """Return one verdict with the answers that it stands for, the troubled ones first."""
    troubled = sum(not answer["receiving"] for answer in answers)
    reason = verdict["reason"]
    if len(answers) > 1:
        reason = f"{troubled} of {len(answers)} fail. {reason}" if troubled else f"All {len(answers)} are receiving."
    in_order = sorted(answers, key=lambda answer: answer["receiving"])
    return verdict | {"reason": reason, "answers": in_order, "omitted": omitted}

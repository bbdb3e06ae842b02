"""Where a daemon's knowledge ends at a border, and whom to ask next."""

import shlex
from collections.abc import Iterable

from mcastd.diagnostics.why import own_join
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.fabric.borders import BorderState
from mcastd.model.addresses import Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.words import name_vlan
from mcastd.views.borders import name_neighbour

_MOST_NAMED = 3


def with_borders(inquiry: Inquiry, verdict: Verdict) -> Verdict:
    """Add to a verdict the borders that the stream comes by, may come by, or leaves by."""
    queries = inquiry.queries
    entry = _entry_border(inquiry, verdict)
    if verdict.cause == "no-source":
        return _without_source(inquiry, verdict, entry)
    if entry:
        reason = (
            f"{verdict.reason}. It comes from {name_neighbour(queries, entry)}, by the border {queries.describe(entry)}"
        )
        verdict = verdict._replace(reason=reason, borders=(entry,))
    if queries.policy(inquiry.port).is_border and verdict.cause in ("receiving", "no-join"):
        reason = f"{verdict.reason}. {inquiry.place} is a border, and nothing is known here of the hosts beyond it"
        host = format_address(inquiry.address) if inquiry.address else None
        advice = _ask(inquiry, inquiry.port, host)
        verdict = verdict._replace(reason=reason, advice=advice, borders=(*verdict.borders, inquiry.port))
    return verdict


def _entry_border(inquiry: Inquiry, verdict: Verdict) -> Port | None:
    queries = inquiry.queries
    entry = queries.entry_points.get(verdict.stream) if verdict.stream else None
    return entry.port if entry and queries.policy(entry.port).is_border else None


def _without_source(inquiry: Inquiry, verdict: Verdict, entry: Port | None) -> Verdict:
    queries = inquiry.queries
    if entry is None and verdict.stream and (verdict.hops or verdict.stream in queries.entry_points):
        return verdict  # its sender is in this domain
    if queries.policy(inquiry.port).is_border and _enters_at_the_port(inquiry):
        neighbour = name_neighbour(queries, inquiry.port)
        fix = f"The sender is beyond {inquiry.place} too, so add the [[relay]] in {neighbour}"
        return verdict._replace(advice=fix, borders=(inquiry.port,))
    vlans = _sender_vlans(inquiry)
    in_use = dict.fromkeys(port for each in vlans for port in queries.borders.in_use(inquiry.port.switch, each))
    asked = [entry] if entry and entry in in_use else [port for port in in_use if port != inquiry.port]
    broken = [port for port in queries.borders.all() if _is_missed(inquiry, port, vlans)]
    advice = []
    if broken:
        advice.append(f"Mend the border {queries.describe_some(broken)}, which is down")
    if lacking := [port for port in asked if not queries.policy(port).carries(vlans[0])]:
        advice.append(f"Add {name_vlan(vlans[0])} to the vlans of {queries.describe_some(lacking)}")
    if asked:
        names = queries.describe_some(asked)
        verdict = verdict._replace(reason=f"{verdict.reason}. It has been asked for at {names}, where this domain ends")
        advice += [_ask(inquiry, port, _far_port(inquiry, port)) for port in asked[:_MOST_NAMED]]
    return verdict._replace(advice=". ".join(advice) or verdict.advice, borders=(*asked, *broken))


def _sender_vlans(inquiry: Inquiry) -> list[Vlan]:
    """Return the VLANs on which the viewer's sender may be, with that of a relay first."""
    queries = inquiry.queries
    joined = own_join.vlans_of_port(inquiry) or [queries.policy(inquiry.port).access]
    vlan = inquiry.asked.vlan or joined[0]
    relay = queries.relays.table.into(vlan, inquiry.asked.group)
    return [relay.from_vlan, vlan] if relay else [vlan]


def _enters_at_the_port(inquiry: Inquiry) -> bool:
    """Return whether a stream that a relay would copy to a port enters at that very port."""
    queries = inquiry.queries
    vlan = _sender_vlans(inquiry)[-1]
    streams = queries.relays.streams_for(vlan, inquiry.asked.group)
    return any(stream.vlan != vlan and queries.entry_points[stream].port == inquiry.port for stream in streams)


def _is_missed(inquiry: Inquiry, port: Port, vlans: Iterable[Vlan]) -> bool:
    """Return whether a border has failed that would carry one of these VLANs, and no other has taken its place."""
    queries = inquiry.queries
    has_failed = queries.borders.has_failed(port) and not queries.borders.has_spare(port)
    return has_failed and any(map(queries.policy(port).carries, vlans))


def _far_port(inquiry: Inquiry, port: Port) -> str | None:
    contact = inquiry.queries.borders.contact(port)
    return contact.neighbour.port if contact and contact.neighbour else None


def _ask(inquiry: Inquiry, port: Port, viewer: str | None) -> str:
    """Return the advice to ask a neighbour. The names in the command are the neighbour's word, so they are quoted."""
    queries = inquiry.queries
    neighbour = name_neighbour(queries, port)
    contact = queries.borders.contact(port)
    if contact and contact.state is BorderState.UNATTENDED:
        return f"Start {neighbour}, which is not heard on {queries.describe(port)}"
    command = ["mcastctl", "why", *filter(None, [viewer]), format_address(inquiry.asked.group)]
    vlan = next(filter(queries.policy(port).carries, _sender_vlans(inquiry)), None)
    if port != inquiry.port and queries.policy(port).wire_vlan_of(vlan):
        command += "--vlan", str(vlan)
    return f"Run `{shlex.join(command)}` for {neighbour}"

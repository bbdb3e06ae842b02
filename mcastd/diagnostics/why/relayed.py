"""What relays add to a verdict: that a stream comes through one, or why it does not."""

from ipaddress import ip_address

from mcastd.controller.queries import Queries
from mcastd.diagnostics.why import own_join
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.engine.streams import Demand
from mcastd.model.addresses import Vlan
from mcastd.model.relays import Relay
from mcastd.model.streams import Stream
from mcastd.model.words import name_vlan, some


def vlans_meant(inquiry: Inquiry) -> list[Vlan]:
    """Return the host's VLANs that a question is about. It may name the senders' VLAN, as a channel's name does."""
    queries = inquiry.queries
    asked = inquiry.asked
    relays = queries.relays.table.out_of(asked.vlan, asked.group) if asked.vlan else []
    if not relays:
        return [asked.vlan]
    joined = own_join.joined_vlans(inquiry, own_join.vlans_of_port(inquiry))
    if asked.vlan in joined:
        return [asked.vlan]
    if relayed := [vlan for vlan in joined if any(vlan in relay.to_vlans for relay in relays)]:
        return relayed
    policy = queries.policy(inquiry.port)
    return [asked.vlan if policy.carries(asked.vlan) else policy.access]


def is_on_other_vlans(inquiry: Inquiry, stream: Stream) -> bool:
    """Return whether a stream has relays, and the host has joined its group only on VLANs that they don't reach."""
    if not inquiry.queries.relays.table.out_of(stream.vlan, stream.group):
        return False
    joined = own_join.joined_vlans(inquiry, own_join.vlans_of_port(inquiry))
    reachable = [vlan for vlan in joined if inquiry.queries.relays.reaches(stream, vlan)]
    return bool(joined) and not reachable and not inquiry.queries.relays.has_router(stream, inquiry.port)


def refused_copy(inquiry: Inquiry, demand: Demand) -> Verdict | None:
    """Return the verdict for a host whose port gets a stream, but was refused the copy on the host's VLAN."""
    queries = inquiry.queries
    refused = queries.relays.refused_vlans(demand, inquiry.port)
    vlans = [vlan for vlan in own_join.vlans_of_host(inquiry, demand.stream) if vlan in refused]
    if not vlans:
        return None
    reason = (
        f"{inquiry.host} was refused the copy of {queries.name_stream(demand.stream)} for {_names(vlans)}, because "
        "the port gets it on another VLAN, and has too little free bandwidth for another copy"
    )
    return Verdict("no-bandwidth", reason, "Free some bandwidth on that port, or raise its capacity", demand.stream)


def with_relay(inquiry: Inquiry, stream: Stream, verdict: Verdict) -> Verdict:
    """Add to a verdict that its stream is relayed to the host, if it is."""
    table = inquiry.queries.relays.table
    relays = {vlan: table.carrying(stream, vlan) for vlan in own_join.vlans_of_host(inquiry, stream)}
    vlans = [vlan for vlan, relay in relays.items() if relay]
    if not vlans:
        return verdict
    reason = f"{verdict.reason}. It is relayed from {name_vlan(stream.vlan)} to {_names(vlans)}"
    advice = verdict.advice
    if verdict.cause == "receiving" and any(relay and relay.routed for relay in relays.values()):
        about_ttl = "The relay is routed, so the sender's TTL must be above 1, which counters can't show"
        advice = f"{about_ttl}. {advice}" if advice else about_ttl
    return verdict._replace(reason=reason, advice=advice)


def kept_away(inquiry: Inquiry, vlan: Vlan) -> Verdict | None:
    """Return the verdict for a join on a VLAN, if another VLAN has the stream, and its relays don't bring it."""
    queries = inquiry.queries
    asked = inquiry.asked
    joined = f"{own_join.joiner(inquiry, vlan)} has joined {inquiry.group}"
    for stream in queries.streams_to(asked.group):
        if asked.source not in (None, stream.source) or queries.relays.reaches(stream, vlan):
            continue
        name = queries.name_stream(stream)
        relays = _listing(queries, stream)
        if relay := next((relay for relay in relays if vlan in relay.to_vlans), None):
            what = "source" if relay.takes(stream.group) else "group"
            reason = f"{joined}, but the relay to {name_vlan(vlan)} is routed, and {name} has a link-local {what}"
            return Verdict("policy", reason, f"Use a {what} of wider scope, or take routed off the [[relay]]", stream)
        if relays and not queries.relays.table.into(vlan, asked.group):
            reason = f"{joined}, but no relay takes {name} to {name_vlan(vlan)}"
            return Verdict("policy", reason, "Add that VLAN to the to_vlans of its [[relay]], and reload", stream)
    return None


def _names(vlans: list[Vlan]) -> str:
    return some([name_vlan(vlan) for vlan in vlans])


def _listing(queries: Queries, stream: Stream) -> list[Relay]:
    """Return the relays from a stream's VLAN that list its group, even if they keep it at home."""
    group = ip_address(stream.group)
    from_its_vlan = (relay for relay in queries.relays.table.all if relay.from_vlan == stream.vlan)
    return [relay for relay in from_its_vlan if any(group in prefix for prefix in relay.groups)]

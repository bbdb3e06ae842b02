"""The verdict when no stream is meant for the port: there is no join or no source, or one was filtered or refused."""

from mcastd.controller.alarms.other_senders import OtherSender, OtherSenders, on_other_vlans
from mcastd.controller.streams.senders import STREAM_DENIED, UNBOOKED
from mcastd.diagnostics.why import from_routers, own_join, relayed, rules
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.fabric.sources import TOO_MANY_STREAMS, TOO_MANY_STREAMS_ON_PORT
from mcastd.membership import refusals
from mcastd.membership.filters import union
from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.policy import RECEIVE, SEND
from mcastd.model.streams import Stream
from mcastd.model.words import name_vlan, on_vlan, some

_LIMIT_KEYS = {
    refusals.TOO_MANY_GROUPS_ON_PORT: "membership.max_groups_per_port, or the port's max_groups",
    refusals.TOO_MANY_GROUPS: "membership.max_groups",
    refusals.TOO_MANY_SOURCES_IN_FILTER: "membership.max_sources_per_group",
    refusals.TOO_MANY_SOURCES_ON_PORT: "membership.max_sources_per_port, or the port's max_sources",
    refusals.TOO_MANY_SOURCES: "membership.max_sources",
    TOO_MANY_STREAMS_ON_PORT: "sources.max_streams_per_port, or the port's max_streams",
    TOO_MANY_STREAMS: "sources.max_streams",
}


def explain(inquiry: Inquiry, streams: list[Stream]) -> Verdict:
    queries, asked, port, now = inquiry.queries, inquiry.asked, inquiry.port, inquiry.clock()
    policy = queries.policy(port)
    vlans = [vlan for vlan in own_join.vlans_of_port(inquiry) if asked.vlan in (None, vlan)]
    refused = queries.last_refusal("join refused", port, asked.group, now)
    # Refusals are not kept by VLAN. One of a whole group can't be about a VLAN where the port is a member.
    if refused and not (asked.vlan and vlans and "source" not in refused.reason):
        what = f"The join of {inquiry.group} by {inquiry.host}"
        if refused.reason == refusals.DENIED_BY_RULE:
            return _denied_join(inquiry, f"{what} is refused: {refused.reason}", refused.vlan, refused.host)
        return _refusal(what, refused.reason, inquiry.role)
    vlans = own_join.joined_vlans(inquiry, vlans)
    if not vlans:
        vlan = asked.vlan or policy.access
        if inquiry.address and not policy.allows(RECEIVE, vlan, inquiry.address, asked.group):
            reason = f"A join of {inquiry.group} by {inquiry.host} is refused: a rule denies it"
            return _denied_join(inquiry, reason, vlan, inquiry.address)
        advice = (
            f"Check that the {inquiry.role} has joined, "
            f"and look for ignored reports in mcastctl ports --switch {inquiry.switch}"
        )
        stream = next((s for s in streams if policy.carries(s.vlan) or queries.relays.reaches(s, vlan)), None)
        return Verdict("no-join", f"{inquiry.host} has not joined {inquiry.group}", advice, stream)

    def joined_for(stream: Stream) -> list[Vlan]:
        """Return the VLANs of those joins that could get a stream."""
        return [vlan for vlan in vlans if queries.relays.reaches(stream, vlan)]

    streams = [stream for stream in streams if not queries.relays.is_superseded(stream, port)]
    entries = queries.entry_points
    near = [stream for stream in streams if queries.are_joined(entries[stream].port.switch, port.switch)]
    for stream in streams:
        if joined_for(stream) and stream.base not in [other.base for other in near]:
            place = queries.describe(entries[stream].port)
            name = queries.name_stream(stream)
            reason = f"{name} enters at {place}, and has not come from there to {inquiry.switch}'s part of the fabric"
            advice = f"Check the {inquiry.role}'s source filter, and that the outside switch passes this VLAN and group"
            return Verdict("no-path", reason, advice, stream)
    streams = near
    for stream in streams:
        if joined_for(stream) and (preferred := queries.channels.preferred_to(stream)):
            filters = (each for vlan in joined_for(stream) for each in queries.filters(vlan, stream.group))
            joins = [wanted for joiner, wanted in filters if joiner == port]
            if union(joins).admits(stream.source):
                return _resting(inquiry, stream, preferred)
    if blocked := [stream for stream in streams if joined_for(stream) and entries[stream].port != port]:
        sources = some([format_address(stream.source) for stream in blocked])
        joiner = own_join.joiner(inquiry, joined_for(blocked[0])[0])
        reason = f"{joiner} has joined {inquiry.group}, but its source filter leaves out {sources}"
        return Verdict(
            "filtered",
            reason,
            f"Have the {inquiry.role} ask for that source, or check the sender's address",
            blocked[0],
        )
    for vlan in vlans:
        if sender := _refused_sender(inquiry, vlan, now):
            return _refused_stream(inquiry, sender)
    return _no_source(inquiry, streams, vlans[0], now)


def _denied_join(inquiry: Inquiry, reason: str, vlan: Vlan, host: Address | None) -> Verdict:
    rule = rules.name_denying(inquiry.queries, inquiry.port, RECEIVE, vlan, host, inquiry.asked.group)
    return Verdict("policy", reason, f"If the {inquiry.role} should get the group, change {rule}, and reload")


def _refused_sender(inquiry: Inquiry, vlan: Vlan, now: float) -> OtherSender | None:
    """Return a refused sender whose stream the host would otherwise get, unless there is a likelier cause."""
    queries, asked = inquiry.queries, inquiry.asked
    if relayed.kept_away(inquiry, vlan):
        return None
    stopped = {stream.source for stream in queries.health.vanished_from(vlan, asked.group, now)}
    for sender in OtherSenders().refused_for(queries, vlan, asked.group, own_join.wanted_on(inquiry, vlan), now):
        if asked.source in (None, sender.source) and (not stopped or sender.source in stopped):
            return sender
    return None


def _refused_stream(inquiry: Inquiry, sender: OtherSender) -> Verdict:
    assert sender.refusal is not None
    what = f"The stream to {inquiry.group} from {sender.describe(inquiry.queries)}"
    if sender.refusal != STREAM_DENIED:
        return _refusal(what, sender.refusal)
    rule = rules.name_denying(inquiry.queries, sender.port, SEND, sender.vlan, sender.source, inquiry.asked.group)
    advice = f"If that host should send to the group, change {rule}, and reload. If not, start the right sender"
    return Verdict("policy", f"{what} is refused: {sender.refusal}", advice)


def _resting(inquiry: Inquiry, stream: Stream, preferred: Stream) -> Verdict:
    name = inquiry.queries.name_stream(stream)
    reason = f"{name} stands by, since its channel is on air from {format_address(preferred.source)}"
    return Verdict("policy", reason, "Check that source; mcastctl channels shows which is on air", stream)


def _no_source(inquiry: Inquiry, streams: list[Stream], vlan: int | None, now: float) -> Verdict:
    queries, asked = inquiry.queries, inquiry.asked
    others = OtherSenders()
    sought = f"{inquiry.group}{on_vlan(vlan)}" + (f" from {format_address(asked.source)}" if asked.source else "")
    reason, advice = (
        f"{own_join.joiner(inquiry, vlan)} has joined, but nothing is sent to {sought}",
        "Start the sender, and check its route for the group",
    )
    if relay := queries.relays.table.into(vlan, asked.group):
        reason += f", or in {name_vlan(relay.from_vlan)}, from which it is relayed"
    sender_vlans = queries.relays.table.sources_for(vlan, asked.group)
    for each in sender_vlans:
        is_of_a_channel = asked.source and queries.channels.name_of(each, asked.source, asked.group)
        if is_of_a_channel and (other := others.instead_of(queries, each, asked.source, asked.group, None, now)):
            return Verdict("no-source", f"{reason}. {other}", "Check the channel's source")
    for segment, about_router in queries.members.router_advice():
        if segment.vlan in sender_vlans and segment.family == len(asked.group):
            place = queries.describe(segment.port)
            advice = (
                f"On {place}, {about_router.reason}. "
                f"If the sender is behind {place}, {about_router.fix}, and reload. If not, start it"
            )
    advice = from_routers.advice(inquiry, sender_vlans) or advice
    for stream in queries.health.vanished_from(vlan, asked.group, now)[:1]:
        vanished = queries.health.vanished(stream, now)
        if vanished and (unasked := from_routers.not_asked_for(inquiry, stream, vanished.port, reason)):
            return unasked
        return Verdict("no-source", reason, "Check the sender that has stopped, and its cable", stream)
    if own := next((stream for stream in streams if queries.relays.reaches(stream, vlan)), None):
        return _enters_there(inquiry, own, vlan)
    if kept_away := relayed.kept_away(inquiry, vlan):
        return kept_away
    elsewhere = on_other_vlans(queries, vlan, asked.group, own_join.wanted_on(inquiry, vlan))
    if other_stream := next((stream for stream in streams if stream in elsewhere), None):
        advice = f"{queries.name_stream(other_stream)} is on another VLAN; put both hosts on one, or add a [[relay]]"
    return Verdict("no-source", reason, advice)


def _enters_there(inquiry: Inquiry, stream: Stream, vlan: Vlan) -> Verdict:
    reason = f"{inquiry.queries.name_stream(stream)} enters at {inquiry.place} itself, and is never sent back there"
    if stream.vlan == vlan:
        return Verdict("no-source", reason, "Look at whatever joins the two hosts behind that port")
    reason += f", not even by the relay to {name_vlan(vlan)}"
    return Verdict("no-source", reason, "Put the sender and the viewers behind different ports")


def _refusal(what: str, refusal: str, role: str = "host") -> Verdict:
    reason = f"{what} is refused: {refusal}"
    if refusal.startswith("too many"):
        key = _LIMIT_KEYS.get(refusal)
        return Verdict(
            "limit", reason, f"Raise {key}, and reload" if key else f"That limit is fixed; have the {role} ask for less"
        )
    if refusal == UNBOOKED:
        return Verdict("policy", reason, "Book it with mcastctl book, or give it a [[channel]]")
    if refusal == refusals.OTHER_RP:
        return Verdict("policy", reason, "Give the router and the port's pim the same RP")
    if refusal == refusals.NEEDS_SOURCE and role == "router":
        return Verdict("policy", reason, "Give the router the same SSM range as mcastd, so that it names a source")
    if refusal == refusals.NEEDS_SOURCE:
        return Verdict("policy", reason, "Have the host name a source, or add an [[ssm_map]] for the group")
    return Verdict("policy", reason, "See mcastctl ports")

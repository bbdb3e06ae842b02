"""The verdict when no stream is meant for the port: there is no join or no source, or one was filtered or refused."""

from mcastd.controller.journal import Refused
from mcastd.controller.streams.senders import UNBOOKED
from mcastd.diagnostics.why import own_join
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.membership.filters import union
from mcastd.model.addresses import format_address
from mcastd.model.policy import RECEIVE
from mcastd.model.streams import Stream
from mcastd.model.words import on_vlan, some
from mcastd.views.ports import members_on

_REFUSED_STREAM_TIME = 10.0  # a refused stream comes back every 2 s for as long as it is sent
_LIMIT_KEYS = {
    "too many groups on one port": "membership.max_groups_per_port, or the port's max_groups",
    "too many groups in all": "membership.max_groups",
    "too many sources in one filter": "membership.max_sources_per_group",
    "too many sources in a port's filters": "membership.max_sources_per_port, or the port's max_sources",
    "too many sources in all filters": "membership.max_sources",
    "too many streams on one port": "sources.max_streams_per_port, or the port's max_streams",
    "too many streams in all": "sources.max_streams",
}


def explain(inquiry: Inquiry, streams: list[Stream]) -> Verdict:
    queries, asked, port, now = inquiry.queries, inquiry.asked, inquiry.port, inquiry.clock()
    policy = queries.policy(port)
    vlans = [row["vlan"] for row in members_on(queries, port, now, asked.group) if asked.vlan in (None, row["vlan"])]
    refused = queries.last_refusal("join refused", port, asked.group, now)
    # Refusals are not kept by VLAN. One of a whole group can't be about a VLAN where the port is a member.
    if refused and not (asked.vlan and vlans and "source" not in refused.reason):
        return _refusal(f"The join of {inquiry.group} by {inquiry.host}", refused)
    vlans = own_join.joined_vlans(inquiry, vlans)
    if not vlans:
        vlan = asked.vlan or policy.access
        if inquiry.address and not policy.allows(RECEIVE, vlan, inquiry.address, asked.group):
            return _refusal(f"A join of {inquiry.group} by {inquiry.host}", Refused("a rule denies it", now, None))
        advice = f"Check that the host has joined, and what mcastctl ports --switch {inquiry.switch} says was ignored"
        stream = next((stream for stream in streams if policy.carries(stream.vlan)), None)
        return Verdict("no-join", f"{inquiry.host} has not joined {inquiry.group}", advice, stream)
    entries = queries.entry_points
    near = [stream for stream in streams if queries.are_joined(entries[stream].port.switch, port.switch)]
    for stream in streams:
        if stream.vlan in vlans and stream.base not in [other.base for other in near]:
            place = queries.describe(entries[stream].port)
            name = queries.name_stream(stream)
            reason = f"{name} enters at {place}, and has not come from there to {inquiry.switch}'s part"
            advice = "Check the host's source filter, and that the outside switch passes this VLAN and group"
            return Verdict("no-path", reason, advice, stream)
    streams = near
    for stream in streams:
        if stream.vlan in vlans and (preferred := queries.channels.preferred_to(stream)):
            joins = [wanted for joiner, wanted in queries.filters(stream.vlan, stream.group) if joiner == port]
            if union(joins).admits(stream.source):
                return _resting(inquiry, stream, preferred)
    if blocked := [stream for stream in streams if stream.vlan in vlans and entries[stream].port != port]:
        sources = some([format_address(stream.source) for stream in blocked])
        joiner = own_join.joiner(inquiry, blocked[0].vlan)
        reason = f"{joiner} has joined {inquiry.group}, but its source filter leaves out {sources}"
        return Verdict(
            "filtered", reason, "Have the host ask for that source, or check the sender's address", blocked[0]
        )
    return _no_source(inquiry, streams, vlans[0], now)


def _resting(inquiry: Inquiry, stream: Stream, preferred: Stream) -> Verdict:
    name = inquiry.queries.name_stream(stream)
    reason = f"{name} stands by, since its channel is on air from {format_address(preferred.source)}"
    return Verdict("policy", reason, "Check that source; mcastctl channels shows which is on air", stream)


def _no_source(inquiry: Inquiry, streams: list[Stream], vlan: int | None, now: float) -> Verdict:
    queries, asked = inquiry.queries, inquiry.asked
    for sender in queries.ports_with_counts():
        refused = queries.last_refusal("stream refused", sender, asked.group, now)
        if (
            refused
            and refused.source
            and now < refused.at + _REFUSED_STREAM_TIME
            and asked.source in (None, refused.source)
        ):
            where = f"{format_address(refused.source)} on {queries.describe(sender)}"
            return _refusal(f"The stream to {inquiry.group} from {where}", refused)
    sought = f"{inquiry.group}{on_vlan(vlan)}" + (f" from {format_address(asked.source)}" if asked.source else "")
    reason, advice = (
        f"{own_join.joiner(inquiry, vlan)} has joined, but nothing is sent to {sought}",
        "Start the sender, and check its route for the group",
    )
    for segment, about_router in queries.router_advice():
        if (segment.vlan, segment.family) == (vlan, len(asked.group)):
            place = queries.describe(segment.port)
            advice = f"Check that the sender runs. If it is behind {place}, {about_router.fix}: {about_router.reason}"
    for stream in queries.health.vanished_from(vlan, asked.group, now)[:1]:
        return Verdict("no-source", reason, "Check the sender that has stopped, and its cable", stream)
    for stream in streams[:1]:
        if stream.vlan == vlan:
            reason = f"{queries.name_stream(stream)} enters at {inquiry.place} itself, and is never sent back there"
            advice = "Look at whatever joins the two hosts behind that port"
        else:
            advice = (
                f"mcastd does not route, and {queries.name_stream(stream)} is on another VLAN; put both hosts on one"
            )
    return Verdict("no-source", reason, advice)


def _refusal(what: str, refused: Refused) -> Verdict:
    reason = f"{what} is refused: {refused.reason}"
    if refused.reason.startswith("too many"):
        key = _LIMIT_KEYS.get(refused.reason)
        return Verdict(
            "limit", reason, f"Raise {key}, and reload" if key else "That limit is fixed; have the host ask for less"
        )
    if refused.reason == UNBOOKED:
        return Verdict("policy", reason, "Book it with mcastctl book, or give it a [[channel]]")
    if "SSM" in refused.reason:
        return Verdict("policy", reason, "Have the host name a source, or add an [[ssm_map]] for the group")
    return Verdict("policy", reason, "Change the [[rule]] that denies it, and reload")

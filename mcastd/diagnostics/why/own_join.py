"""The verdict for one host of a port that it may share. What the port gets, a neighbour may have asked for."""

from collections.abc import Callable
from typing import TypeAlias

from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.messages import Hiding
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Vlan, format_address
from mcastd.model.ports import Port
from mcastd.model.relays import as_seen_on
from mcastd.model.streams import Stream
from mcastd.model.words import some
from mcastd.views.ports import members_on

_Follow: TypeAlias = Callable[[Inquiry, list[Stream]], Procedure[Verdict | None]]

_MAX_STREAMS = 8  # of one group, that are followed
_ANSWER_TIME = 1.5
_NEEDS_NO_REPORT = Hiding.STATIC, Hiding.ROUTER


def follow(inquiry: Inquiry, streams: list[Stream], follow_to_port: _Follow) -> Procedure[Verdict | None]:
    """Follow those of a port's streams that the host has asked for. If there are none, say so."""
    queries = inquiry.queries
    port = inquiry.port
    address = inquiry.address
    if address is None:
        return (yield from follow_to_port(inquiry, streams[:_MAX_STREAMS]))

    def has_joined(stream: Stream) -> bool | None:
        seen = (as_seen_on(stream, vlan) for vlan in vlans_asked(inquiry, stream))
        answers = {queries.members.host_has_joined(port, each, address, inquiry.clock()) for each in seen}
        if True in answers:
            return True
        return None if None in answers else False

    def hiding(stream: Stream) -> Hiding | None:
        return queries.members.viewer(stream, port, inquiry.clock()).hiding

    def has_answered() -> bool:
        return any(map(has_joined, streams)) or Hiding.NOT_YET_KNOWN not in map(hiding, streams)

    if queries.is_connected(port.switch):
        yield from until(has_answered, _ANSWER_TIME)
    possible = [stream for stream in streams if has_joined(stream) is not False]
    if own := [stream for stream in possible if has_joined(stream) or hiding(stream) in _NEEDS_NO_REPORT]:
        return (yield from follow_to_port(inquiry, own[:_MAX_STREAMS]))
    verdict = yield from follow_to_port(_about_the_port(inquiry), (possible or streams)[:_MAX_STREAMS])
    if verdict is None:
        return None
    stream = verdict.stream or streams[0]
    if not possible:
        return _not_asked(inquiry, stream, verdict)
    is_early = hiding(stream) is Hiding.NOT_YET_KNOWN
    doubt = "its hosts have yet to answer a query" if is_early else "its hosts can't be told apart"
    host = format_address(address)
    reason = f"{verdict.reason}. The port has joined, but {doubt}, so it is not known whether {host} has"
    advice = f"Check the join on {host} itself. {verdict.advice}" if verdict.cause == "receiving" else verdict.advice
    return verdict._replace(reason=reason, advice=advice)


def vlans_asked(inquiry: Inquiry, stream: Stream) -> list[Vlan]:
    """Return the VLANs on which the port wants a stream, among those that are asked about."""
    vlans = inquiry.queries.relays.vlans_at(stream, inquiry.port)
    return [vlan for vlan in vlans if inquiry.asked.vlan in (None, vlan)]


def vlans_of_host(inquiry: Inquiry, stream: Stream) -> list[Vlan]:
    """Return those of `vlans_asked` on which the host may have joined, or all of them if there is none."""
    vlans = vlans_asked(inquiry, stream)
    return joined_vlans(inquiry, vlans) or vlans


def vlans_of_port(inquiry: Inquiry) -> list[Vlan]:
    """Return every VLAN on which the port has joined the group."""
    return [row["vlan"] for row in members_on(inquiry.queries, inquiry.port, inquiry.clock(), inquiry.asked.group)]


def joined_vlans(inquiry: Inquiry, vlans: list[Vlan]) -> list[Vlan]:
    """Return the VLANs of a port's joins of the group, without those that only the host's neighbours have made."""
    return [vlan for vlan in vlans if _is_of_the_port(inquiry, vlan) or _own_filter(inquiry, vlan) != NOTHING]


def wanted_on(inquiry: Inquiry, vlan: Vlan) -> list[tuple[Port, Filter]]:
    """Return the joins of the group that count for the host on a VLAN: its own if that is known, or else its port's."""
    own = _own_filter(inquiry, vlan)
    if own is not None and not _is_of_the_port(inquiry, vlan):
        return [(inquiry.port, own)]
    return [join for join in inquiry.queries.filters(vlan, inquiry.asked.group) if join[0] == inquiry.port]


def joiner(inquiry: Inquiry, vlan: Vlan) -> str:
    """Name who is known to have joined the group: the host, or else only its port."""
    if inquiry.address is None or _own_filter(inquiry, vlan) not in (None, NOTHING):
        return inquiry.host
    return inquiry.place if _is_of_the_port(inquiry, vlan) else f"{inquiry.place}, whose hosts can't be told apart,"


def _about_the_port(inquiry: Inquiry) -> Inquiry:
    return Inquiry(inquiry.queries, inquiry.asked, None, inquiry.port, inquiry.clock)


def _not_asked(inquiry: Inquiry, stream: Stream, of_port: Verdict) -> Verdict:
    """Return the verdict for a host whose port is meant to get a stream only because another host has asked."""
    assert inquiry.address is not None
    host = format_address(inquiry.address)
    gets = "gets" if of_port.cause == "receiving" else "has joined"
    port_has = f"{inquiry.place} {gets} {inquiry.queries.name_stream(stream)} for another host"
    filters = (_own_filter(inquiry, vlan) for vlan in vlans_asked(inquiry, stream))
    wanted = next((each for each in filters if each not in (None, NOTHING)), None)
    if wanted is None:
        cause = "no-join"
        reason = f"{port_has}, but {host} has not asked for it"
        advice = f"Have {host} join the group"
        if stream.group in inquiry.queries.groups.ssm:
            advice += " and name the source, since any other join of a source-specific group is ignored"
        advice += ". If it has, a switch behind the port may be reporting for it"
    else:
        cause = "filtered"
        sources = some([format_address(source) for source in sorted(wanted.sources)])
        rule = f"leaves out {sources}" if wanted.exclude else f"takes only {sources}"
        reason = f"{port_has}, but the source filter of {host} {rule}"
        advice = f"Have the {inquiry.role} ask for that source, or check the sender's address"
    return Verdict(cause, reason, advice, stream, of_port.hops)


def _own_filter(inquiry: Inquiry, vlan: Vlan) -> Filter | None:
    if inquiry.address is None:
        return None
    key = MemberKey(inquiry.port, vlan, inquiry.asked.group)
    return inquiry.queries.members.host_filter(key, inquiry.address, inquiry.clock())


def _is_of_the_port(inquiry: Inquiry, vlan: Vlan) -> bool:
    """Return whether the port has a join of the group that is no host's: a static one, or a PIM router's."""
    key = MemberKey(inquiry.port, vlan, inquiry.asked.group)
    if key in inquiry.queries.channels.joins_on(inquiry.port) or key in inquiry.queries.pim.members_on(inquiry.port):
        return True
    static = inquiry.queries.members.static_on(inquiry.port)
    return static is not None and static.has_group(vlan, inquiry.asked.group)

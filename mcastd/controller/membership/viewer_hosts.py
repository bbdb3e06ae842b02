"""Which hosts are behind a viewer's port, and what one of them has asked for. Nothing here changes the model."""

from typing import NamedTuple

from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.forwarding.model import Model
from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.member import Member
from mcastd.membership.messages import Hiding, Reporter
from mcastd.membership.router import MemberKey
from mcastd.membership.tracking import TrackedHost
from mcastd.model.addresses import IPV4, Address, Mac
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port
from mcastd.model.streams import Stream


class PortViewer(NamedTuple):
    """One port that wants a stream."""

    reasons: list[str]  # the origins of its joins, or "provisional"
    since: float | None  # of its member, if reports are a reason
    hosts: list[TrackedHost]  # those whose own filters admit the stream
    last_reporter: Reporter | None  # of the hosts that can't be told apart
    hiding: Hiding | None  # why there may be other hosts


class ViewerHosts:
    """Answers from the members' tracked hosts. Where those may not be all, it says so, and doesn't guess."""

    def __init__(self, model: Model, members: Members, journal: Journal) -> None:
        self._model = model
        self._members = members
        self._journal = journal

    def viewer(self, stream: Stream, port: Port, now: float) -> PortViewer:
        reasons = self._model.audience.reasons(stream, port)
        keys = (MemberKey(port, vlan, stream.group) for vlan in self._model.audience.vlans_at(stream, port))
        members = [member for member in map(self._members.members_on(port).get, keys) if member]
        hidings = [self._hiding(port, member, now) for member in members] or [self._hiding(port, None, now)]
        hiding = _without_reports(reasons) or next(filter(None, hidings), None)
        if not members or JoinOrigin.REPORT not in reasons:
            return PortViewer(reasons, None, [], None, hiding)
        hosts = _hosts_wanting(members, stream.source)
        last_reporter = next(filter(None, (member.tracker.last_reporter for member in members)), None)
        return PortViewer(reasons, min(member.since for member in members), hosts, last_reporter, hiding)

    def host_has_joined(self, port: Port, stream: Stream, address: Address, now: float) -> bool | None:
        """Return whether a host has itself asked for a stream, or None if that can't be told."""
        wanted = self.host_filter(MemberKey(port, stream.vlan, stream.group), address, now)
        if wanted is None or (wanted == NOTHING and _without_reports(self._model.audience.reasons(stream, port))):
            return None
        return wanted.admits(stream.source)

    def host_filter(self, key: MemberKey, address: Address, now: float) -> Filter | None:
        """Return what a host's reports ask of a group, which is nothing without a join. None if that can't be told."""
        member = self._members.members_on(key.port).get(key)
        if member is None:
            return None if self._hiding(key.port, None, now) else NOTHING
        mac = self._journal.addresses.mac_of(address)
        tracker = member.tracker
        if own := [host.filter for host in tracker.hosts if _is_from(host.reporter, address, mac)]:
            return union(own)
        last = tracker.last_reporter
        if last and tracker.hiding(now) is Hiding.OLD_VERSION and _is_from(last, address, mac):
            return member.filter
        if self._hiding(key.port, member, now) or any(host.reporter.mac == mac for host in tracker.hosts):
            return None  # one MAC address may be of one host with two addresses, or of two containers
        is_heard = self._model.ports.policy(key.port).allows(RECEIVE, key.vlan, address, key.group)
        return NOTHING if is_heard else None  # the reports of a host that a rule denies leave no trace

    def groups_of_host(self, port: Port, address: Address, now: float) -> list[MemberKey]:
        """Return the members of a port that a host has joined, or may have joined where hosts can't be told apart."""
        return [key for key in self._members.members_on(port) if self.host_filter(key, address, now) != NOTHING]

    def _hiding(self, port: Port, member: Member | None, now: float) -> Hiding | None:
        if member and port in self._model.borders:
            return Hiding.BORDER
        hiding = member.tracker.hiding(now) if member else None
        if hiding is Hiding.NO_ADDRESS and port in self._model.segments.peers:
            return Hiding.PEER
        is_current = self._model.switches.is_connected(port.switch) and not self._members.awaits_answers(port, now)
        return hiding or (None if is_current else Hiding.NOT_YET_KNOWN)


def _hosts_wanting(members: list[Member], source: Address) -> list[TrackedHost]:
    """Return the hosts whose filters admit a source. One that has joined on several VLANs is listed once."""
    hosts: dict[tuple[Mac, Address], TrackedHost] = {}
    for member in members:
        for host in member.tracker.hosts:
            if host.filter.admits(source):
                hosts.setdefault((host.reporter.mac, host.reporter.address), host)
    return list(hosts.values())


def _without_reports(reasons: list[str]) -> Hiding | None:
    """Return why hosts may watch a stream on a port although no report of theirs has been heard."""
    if JoinOrigin.ROUTER in reasons or JoinOrigin.PIM in reasons:
        return Hiding.ROUTER
    if JoinOrigin.STATIC in reasons:
        return Hiding.STATIC
    return Hiding.NOT_YET_KNOWN if "provisional" in reasons else None


def _is_from(reporter: Reporter, address: Address, mac: Mac | None) -> bool:
    """Return whether a report is a host's. One that has an address of another sort is known by its MAC address."""
    return reporter.address == address or (reporter.mac == mac and _sort_of(reporter.address) != _sort_of(address))


def _sort_of(address: Address) -> str:
    if len(address) == IPV4:
        return "IPv4"
    return "link-local" if address.startswith(b"\xfe\x80") else "global"

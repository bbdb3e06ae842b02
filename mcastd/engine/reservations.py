"""Which viewers have been admitted, and the bandwidth that each leg holds for them."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from mcastd.engine.algorithms.routing.interface import LoadSource
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.bandwidth_table import BandwidthTable, Direction, EdgeDirection
from mcastd.engine.events import AdmittedPortsChanged, EngineEvent
from mcastd.engine.streams import Leg, by_priority
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Priority, Task
from mcastd.model.topology import Link

NO_PORTS: frozenset[int] = frozenset()


class _Account(NamedTuple):
    """What one leg reserves for. It is never changed in place, so a copy of the engine can share it."""

    active: Tree
    candidate: Tree | None
    behind_awaited: Collection[SwitchId]  # switches that it reaches through one that has yet to connect
    admitted: Mapping[SwitchId, frozenset[int]]
    copies: Mapping[Port, int] = {}  # for those of the ports that want several


class Reservations:
    """Owns the admitted ports of each leg, and is the only writer of the reservations in both tables.

    A leg holds its active tree, its swap's candidate, its admitted ports and its sender's port. Backups hold nothing.
    A port is admitted only while the active tree reaches its switch. Admission is for one copy. Further copies,
    for other VLANs, get only bandwidth that is free, and displace no other stream.
    """

    def __init__(self, bandwidth: BandwidthTable[Leg], traffic: BandwidthTable[Leg], outbox: list[EngineEvent]) -> None:
        """`bandwidth` counts the reservations, and `traffic` the rates of legs that are routed by load."""
        self._bandwidth = bandwidth
        self._traffic = traffic
        self._outbox = outbox
        self._accounts: dict[Leg, _Account] = {}
        self._short_of_copies: dict[Leg, None] = {}
        self._releases_seen: int | None = 0
        self._set_aside_at: Mapping[Port, int] = {}

    def tasks(self) -> list[Task]:
        def due() -> float | None:
            return AT_ONCE if self._short_of_copies and self._releases_seen != self._bandwidth.releases else None

        return [
            Task("try refused copies again", Priority.SERVICE, due, self._retry_copies, backlog=self._short_of_copies)
        ]

    def copy_from(self, other: "Reservations") -> None:
        self._accounts = dict(other._accounts)

    def admitted(self, leg: Leg) -> Mapping[SwitchId, frozenset[int]]:
        account = self._accounts.get(leg)
        return account.admitted if account else {}

    def copies(self, leg: Leg, port: Port) -> int:
        """Return how many copies of the leg have been admitted on a port."""
        account = self._accounts.get(leg)
        return account.copies.get(port, 1) if account else 1

    def fit_copies(self, leg: Leg) -> None:
        """Follow a change in the copies that the leg's viewers want."""
        if leg in self._accounts:
            self._book(leg)

    def keep_copies(self, leg: Leg, copies: Mapping[Port, int]) -> None:
        """Book the copies that admitted ports already get, whether or not they fit."""
        if account := self._accounts.get(leg):
            self._accounts[leg] = account._replace(copies={**account.copies, **copies})
            self._outbox += [AdmittedPortsChanged(leg.stream, egress) for egress in sorted({p.switch for p in copies})]
            self._book(leg)

    def set_aside(self, at_port: Mapping[Port, int]) -> None:
        """Keep this bandwidth on viewers' ports from further copies, for streams that have yet to be adopted."""
        self._set_aside_at = at_port
        self._releases_seen = None

    def concerns(self, leg: Leg) -> bool:
        """Return whether a leg has an account, or needs one. If not, a change of its trees makes no difference here."""
        return leg in self._accounts or _needs_account(leg)

    def on_trees(self, leg: Leg, active: Tree, candidate: Tree | None, behind_awaited: Collection[SwitchId]) -> None:
        """Book the leg's present trees, at its present profile."""
        account = self._accounts.get(leg)
        if _needs_account(leg):
            kept = (account.admitted, account.copies) if account else ({}, {})
            self._accounts[leg] = _Account(active, candidate, behind_awaited, *kept)
            self._book(leg)
        elif account:
            self._outbox += [AdmittedPortsChanged(leg.stream, egress) for egress in account.admitted]
            del self._accounts[leg]
            self._short_of_copies.pop(leg, None)
            self._bandwidth.hold(leg, {})
            self._traffic.hold(leg, {})

    def admit(self, leg: Leg, egress: SwitchId, ports: frozenset[int]) -> None:
        """Deliver to these ports of the egress, and no others."""
        self.admit_all(leg, {egress: ports})

    def admit_all(self, leg: Leg, ports: Mapping[SwitchId, frozenset[int]]) -> None:
        """Like `admit`, for several egresses."""
        account = self._accounts.get(leg)
        if account is None:
            return
        if changed := [egress for egress in ports if ports[egress] != account.admitted.get(egress, NO_PORTS)]:
            self._accounts[leg] = account._replace(admitted={**account.admitted, **{e: ports[e] for e in changed}})
            self._outbox += [AdmittedPortsChanged(leg.stream, egress) for egress in changed]
            self._book(leg)

    def needs(self, leg: Leg, tree: Tree, admitted: Mapping[SwitchId, frozenset[int]]) -> dict[Direction, int]:
        """Return what the leg would hold with this active tree and these ports."""
        directions: list[Direction] = [*self._links(leg, tree)]
        for switch, ports in admitted.items():
            directions += [EdgeDirection(Port(switch, number), outward=True) for number in ports]
        if directions and leg.demand.entry_port is not None:
            inlet = EdgeDirection(Port(leg.root, leg.demand.entry_port), outward=False)
            if not (leg.sibling and inlet in self._bandwidth.held(leg.sibling)):  # the sender sends only one copy
                directions.append(inlet)
        needs = dict.fromkeys(directions, leg.profile.bandwidth)
        for port in leg.demand.copies:
            if (outlet := EdgeDirection(port, outward=True)) in needs:
                needs[outlet] *= self.copies(leg, port)
        return needs

    def _book(self, leg: Leg) -> None:
        account = self._accounts[leg]
        admitted = dict(account.admitted)
        for egress, ports in account.admitted.items():
            is_reached = egress in account.active.egresses or egress in account.behind_awaited
            if not (ports and is_reached and leg.profile.may_refuse):
                del admitted[egress]
                self._outbox.append(AdmittedPortsChanged(leg.stream, egress))
        if len(admitted) < len(account.admitted):
            self._accounts[leg] = account._replace(admitted=admitted)
        if leg.demand.copies or account.copies:
            self._count_copies(leg)
        for each in filter(None, (leg, leg.sibling)):  # in this order, the sender's port can pass to the other leg
            if own := self._accounts.get(each):
                self._bandwidth.hold(each, self.needs(each, own.active, own.admitted) if leg.profile.bandwidth else {})
        traffic: dict[Direction, int] = {}
        if leg.routing.load_source is LoadSource.MEASURED:
            traffic = dict.fromkeys(self._links(leg, account.active), max(1, leg.demand.traffic))
        self._traffic.hold(leg, traffic)

    def _count_copies(self, leg: Leg) -> None:
        """Give each admitted port the copies that it has and still wants, and as many more as fit."""
        account = self._accounts[leg]
        profile = leg.profile
        copies = {}
        for port, wanted in leg.demand.copies.items():
            if port.number in account.admitted.get(port.switch, NO_PORTS):
                outlet = EdgeDirection(port, outward=True)
                available = self._bandwidth.free(outlet, profile.max_threshold) + self._bandwidth.held(leg).get(
                    outlet, 0
                )
                available -= self._set_aside_at.get(port, 0)
                fitting = available / profile.bandwidth if profile.bandwidth else wanted
                copies[port] = int(min(wanted, max(account.copies.get(port, 1), fitting)))
        self._short_of_copies.pop(leg, None)
        if any(count < leg.demand.copies[port] for port, count in copies.items()):
            self._short_of_copies[leg] = None
        changed = {port.switch for port, _ in copies.items() ^ account.copies.items()}
        self._outbox += [AdmittedPortsChanged(leg.stream, egress) for egress in sorted(changed)]
        self._accounts[leg] = account._replace(copies=copies)

    def _retry_copies(self, now: float) -> None:
        self._releases_seen = self._bandwidth.releases
        for leg in sorted(self._short_of_copies, key=by_priority):
            self._book(leg)

    def _links(self, leg: Leg, active: Tree) -> Iterable[Link]:
        account = self._accounts.get(leg)
        candidate = account and account.candidate
        return [*active.links, *candidate.links] if candidate else active.links


def _needs_account(leg: Leg) -> bool:
    return not leg.ended and (leg.demand.profile.may_refuse or leg.routing.load_source is LoadSource.MEASURED)

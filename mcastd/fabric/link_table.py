"""The table of links, and the usable topology that follows from it.

`usable_links.py` chooses which of the links that are up go into it.

A lossy link is better than none, and one that is too small only for an MTU that is assumed may well carry all that the
hosts send. So each is held down for a moment, which moves the trees off it, and then returns as a *costly* link, for
backups and for streams that find no free bandwidth elsewhere. Any link that is left out, but for a drain, is costly too
while it is the only way within a plane.
"""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcastd.fabric.descriptions import Descriptions, LinkDescription
from mcastd.fabric.events import Cause, DelaysChanged, LinkDescribed, LinkDown, LinkGone, LinkUp, TopologyChanged
from mcastd.fabric.port_table import PortTable
from mcastd.fabric.switch_table import SwitchTable
from mcastd.fabric.usable_links import LinkChoice
from mcastd.model.deadlines import Backoff, Deadlines
from mcastd.model.planes import is_open_to
from mcastd.model.ports import NAME_LENGTH, Port, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.topology import COSTLY_WEIGHT, Link, LinkReport, Topology

DEFAULT_WEIGHT = 1
_TIME_TO_LEAVE = 1.0  # for the trees on a link that is about to be costly
_TIME_TO_LEAVE_LOSSY = 5.0  # longer, since a link that has been in use may carry thousands
_MEMORY = 30.0  # a link that has stayed up for this long beyond its longest hold is trusted again


class HoldDownTimes(NamedTuple):
    """How long a link that returns is kept out of use. That doubles with each failure."""

    first: float
    longest: float


class Drain(NamedTuple):
    """What an operator has emptied: the link on one port, or with no port, a whole switch."""

    switch: SwitchId
    port: str | None
    transit: bool = False  # of a switch: only the streams that pass through it must leave, and its links stay in use


@dataclass(slots=True)
class LinkRecord:
    port_names: tuple[str, str]
    down_since: float | None  # None while it is up
    description: LinkDescription
    measured_weight: float | None = None
    next_hold: float = 0  # how long it will be held down when it returns
    mtu: int | None = None  # the largest that has passed both ways. No more is tried than the edges need
    too_small: bool = False
    has_been_up: bool = False  # in this run

    @property
    def small_mtu(self) -> int | None:
        return self.mtu if self.too_small else None

    @property
    def up(self) -> bool:
        return self.down_since is None

    @property
    def weight(self) -> float:
        return self.description.weight or self.measured_weight or DEFAULT_WEIGHT


class LinkTable:
    """Owns every link's record, the drains, the hold-downs, the delays and the topology.

    Records are kept under the link's canonical direction, and a port is on at most one link. After any change, a task
    derives the topology again.
    """

    def __init__(
        self, switches: SwitchTable, ports: PortTable, descriptions: Descriptions, hold_down: HoldDownTimes
    ) -> None:
        self.topology = Topology()
        self.drains: frozenset[Drain] = frozenset()
        self.drained: frozenset[Link] = frozenset()  # the links that are up and drained, as last derived
        self.postponed: set[Link] = set()  # they are up, but would close a loop until some edge is blocked
        self._switches = switches
        self._ports = ports
        self._records: dict[Link, LinkRecord] = {}
        self._at_port: dict[Port, Link] = {}
        self._held: Deadlines[Link] = Deadlines()
        self._holds: Backoff[Link] = Backoff(0, 0, 0)
        self._delays: dict[Link, float] = {}
        self._small: dict[Link, int] = {}  # the MTU of each link that is too small
        self._small_and_new: set[Link] = set()  # those that have come up since the topology was derived
        self._inherited: set[Link] = set()  # drained links on which an earlier run was flooding, until they leave use
        self._is_mtu_known = False  # what the edges need rests on no assumption
        self._avoided: dict[Link, float] = {}  # each with the loss for which it is
        self._costly: set[Link] = set()
        self._last_resort: Topology | None = None
        self._topology_is_stale = False
        self._delays_are_stale = False
        self.configure(descriptions, hold_down)

    def __contains__(self, link: Link) -> bool:
        return link in self._records

    def __getitem__(self, link: Link) -> LinkRecord:
        return self._records[link]

    def tasks(self) -> list[Task]:
        """Return the table's tasks. They come before repairs, so that a repair can use a held or drained link."""

        def topology_due() -> float | None:
            return AT_ONCE if self._topology_is_stale else None

        def delays_due() -> float | None:
            return AT_ONCE if self._delays_are_stale else None

        return [
            timer_task("end a hold-down", Priority.FAILURE, self._held, lambda link, now: self.derive_again()),
            Task("publish the delays", Priority.FAILURE, delays_due, lambda now: self.publish_delays()),
            Task("derive the topology", Priority.FAILURE, topology_due, self.derive),
        ]

    # Reading

    @property
    def is_derived(self) -> bool:
        """Whether the topology shows every change so far."""
        return not self._topology_is_stale

    def all(self) -> list[Link]:
        return list(self._records)

    def records(self) -> dict[Link, LinkRecord]:
        return dict(self._records)

    def at(self, port: Port) -> Link | None:
        return self._at_port.get(port)

    def of_switch(self, switch: SwitchId) -> list[Link]:
        return [link for link in self._records if switch in (link.tail, link.head)]

    def is_up(self, link: Link) -> bool:
        record = self._records.get(link)
        return record is not None and record.down_since is None

    def are_up(self, directions: Iterable[Link]) -> bool:
        """Return whether every link of a path or a tree is up. They may be given in either direction."""
        return all(self.is_up(direction.canonical()) for direction in directions)

    def leaving(self, port: Port) -> Link | None:
        """Return the direction that leaves by a port, if its link is up."""
        link = self._at_port.get(port)
        if link is None or not self.is_up(link):
            return None
        return link if link.tail == port.switch else link.reverse()

    @property
    def delays(self) -> Mapping[Link, float]:
        """For each direction, the delay that `max_delay` goes by."""
        return self._delays

    @property
    def small(self) -> Mapping[Link, int]:
        """The MTU of each link that was too small when it was last measured."""
        return self._small

    def is_costly(self, link: Link) -> bool:
        return link in self._costly

    def is_avoided(self, link: Link) -> bool:
        """Return whether a link is avoided for its loss. Backups may still use it, and trees with no other way."""
        is_spared = link in self._costly or link not in self.topology.weights
        return link in self._avoided and is_spared

    def avoided(self) -> list[Link]:
        """Return the links that are up, and avoided."""
        return sorted(link for link in self._avoided if self.is_up(link) and self.is_avoided(link))

    def held_until(self, link: Link) -> float | None:
        return self._held.get(link, 0) if link in self._held else None

    def port_name(self, port: Port) -> str | None:
        """Return the name that a port had when its link was last up."""
        link = self._at_port.get(port)
        return link and self._records[link].port_names[link.ends().index(port)]

    def ends(self, link: Link, port_names: tuple[str, str] | None = None) -> dict[str, str]:
        """Return the names of both switches and both ports. `port_names` are those of a link that has gone."""
        a_port, b_port = port_names or (self.port_name(end) or self._ports.name(end) for end in link.ends())
        name = self._switches.name
        return {"a": name(link.tail), "a_port": a_port, "b": name(link.head), "b_port": b_port}

    def drains_on(self, link: Link) -> frozenset[Drain]:
        """Return the drains that cover a link."""
        if not self.drains:
            return self.drains
        covering = set()
        for end in link.ends():
            name = self.port_name(end) or ""  # without a database, a long one was stored as OpenFlow cuts it
            covering |= {Drain(end.switch, None), Drain(end.switch, name), Drain(end.switch, name[:NAME_LENGTH])}
        return self.drains & covering

    def last_resort(self) -> Topology:
        """Return the topology with the held, small and drained links too. Each is used if it is the last way."""
        if self._last_resort is None:
            unused = [link for link in self._up() if link not in self.topology.weights]
            self._last_resort = self._with_links(self.topology, unused) if unused else self.topology
        return self._last_resort

    # Rehearsing

    def copy(self) -> "LinkTable":
        """Return a table on which failures can be rehearsed. It shares each record until a rehearsal replaces it."""
        other = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | set | Deadlines):
                setattr(other, name, value.copy())
        return other

    def rehearse_failures(self, links: Iterable[Link]) -> Iterator[LinkReport]:
        """Take those of these links down that are up, and yield what the engine would be told. Call this on a copy."""
        for link in filter(self.is_up, links):
            self._records[link] = replace(self._records[link], down_since=0)
            self._held.cancel(link)
            topology = self.withdraw_failed(link)
            changes = [] if self.is_derived else self.derive(0)
            yield LinkReport(link, topology, [(each.topology, each.withdrawn, each.improved) for each in changes])

    # Writing

    def configure(self, descriptions: Descriptions, hold_down: HoldDownTimes) -> None:
        """Take a new config. Each link keeps its description until `describe`."""
        self._descriptions = descriptions
        self._holds.configure(hold_down.first, hold_down.longest, memory=hold_down.longest + _MEMORY)

    def describe(self, link: Link) -> list[LinkDescribed]:
        """Look a link up in the config again."""
        record = self._records[link]
        a, b = map(self._ports.spellings, link.ends(), record.port_names)
        old = record.description
        record.description = new = self._descriptions.of_link(a, b)
        if new == old:
            return []
        if new.delay != old.delay:
            self.set_delay(link, new.delay)
            self.set_delay(link.reverse(), new.delay)
        self.derive_again()
        return [LinkDescribed(link)]

    def rename(self, link: Link) -> list[LinkDescribed]:
        """Give a link the whole names of its ports, which a database has told."""
        record = self._records[link]
        a, b = (
            self._ports.name(end) if end in self._ports else name
            for end, name in zip(link.ends(), record.port_names, strict=True)
        )
        if (a, b) == record.port_names:
            return []
        record.port_names = a, b
        self.derive_again()
        return self.describe(link)

    def remember(self, link: Link, port_names: tuple[str, str], down_since: float, small_mtu: int | None) -> None:
        """List a link that an earlier run knew, as down. If it was too small, it is avoided from the start."""
        if not any(map(self.at, link.ends())):
            self._add(link, port_names, down_since)
            if small_mtu is not None:
                self.set_mtu(link, small_mtu, too_small=True)

    def bring_up(self, link: Link, now: float) -> list[LinkDown | LinkGone | LinkUp]:
        """Note that probes pass both ways. Any other link at either port has gone."""
        events: list[LinkDown | LinkGone | LinkUp] = []
        for end in link.ends():
            if (other := self.at(end)) and other != link:
                events += self.remove(other, Cause.SILENT, now)
        if self.is_up(link):
            return events
        a, b = map(self._ports.name, link.ends())
        record = self._records.get(link) or self._add(link, (a, b), now)
        record.down_since = None
        record.has_been_up = True
        if record.too_small:
            self._small_and_new.add(link)
        hold = record.next_hold
        if hold:
            self._holds.remember(link, hold, now)
            self._held.set(link, now + hold)
        self.derive_again()
        return [*events, LinkUp(link, hold)]

    def take_down(self, link: Link, cause: Cause, now: float) -> list[LinkDown]:
        """Note that a link has failed. Its handler must call `withdraw_failed`, after writing the failovers."""
        if not self.is_up(link):
            return []
        record = self._records[link]
        record.down_since = now
        record.next_hold = self._holds.strike(link, now)
        self._held.cancel(link)
        return [LinkDown(link, cause, record.port_names)]

    def withdraw_failed(self, link: Link) -> Topology:
        self.topology = self.topology.without_links([link])
        self._last_resort = None
        if self._held or self.drains or self._small or self._avoided:
            self.derive_again()
        return self.topology

    def remove(self, link: Link, cause: Cause, now: float) -> list[LinkDown | LinkGone]:
        """Stop listing a link. If it is up, it fails first, for this cause."""
        failure = self.take_down(link, cause, now)
        del self._records[link]
        self._small.pop(link, None)
        self._avoided.pop(link, None)
        for direction, end in zip((link, link.reverse()), link.ends(), strict=True):
            del self._at_port[end]
            self.set_delay(direction, None)
        return [*failure, LinkGone(link)]

    def inherit(self, link: Link) -> None:
        """Prefer a drained link that has just been found, since an earlier run had kept it in use."""
        self._inherited.add(link)

    def postpone(self, link: Link) -> None:
        """Keep a link that has just come up out of the topology, until `end_postponement`."""
        self.postponed.add(link)

    def end_postponement(self) -> None:
        self.postponed.clear()
        self.derive_again()

    def set_drains(self, drains: frozenset[Drain]) -> None:
        self.drains = drains
        self.derive_again()

    def set_mtu(self, link: Link, mtu: int, too_small: bool) -> None:
        record = self._records[link]
        record.mtu = mtu
        record.too_small = too_small
        if record.small_mtu != self._small.pop(link, None):
            self.derive_again()
        if too_small:
            self._small[link] = mtu

    def set_avoided(self, link: Link, loss: float | None) -> None:
        """Have a link avoided for this loss where there is another way, or with None, no longer."""
        if loss != self._avoided.pop(link, None):
            self.derive_again()
        if loss is not None:
            self._avoided[link] = loss

    def set_mtu_known(self, is_known: bool) -> None:
        """Say whether the edges are known to need the MTU that links are measured against."""
        if self._small and is_known != self._is_mtu_known:
            self.derive_again()
        self._is_mtu_known = is_known

    def set_delay(self, direction: Link, seconds: float | None) -> None:
        if seconds == self._delays.get(direction):
            return
        if seconds is None:
            del self._delays[direction]
        else:
            self._delays[direction] = seconds
        self._delays_are_stale = True

    def set_measured_weight(self, link: Link, weight: float | None) -> None:
        if weight != self._records[link].measured_weight:
            self._records[link].measured_weight = weight
            self.derive_again()

    def derive_again(self) -> None:
        """Have the topology derived again, as is also needed when a switch connects or disconnects."""
        self._topology_is_stale = True

    def publish_delays(self) -> list[DelaysChanged]:
        self._delays_are_stale = False
        return [DelaysChanged(dict(self._delays))]

    def _add(self, link: Link, port_names: tuple[str, str], down_since: float) -> LinkRecord:
        record = self._records[link] = LinkRecord(port_names, down_since, LinkDescription())
        self._at_port |= dict.fromkeys(link.ends(), link)
        self.describe(link)
        return record

    def _up(self) -> list[Link]:
        return [
            link for link, record in self._records.items() if record.down_since is None and link not in self.postponed
        ]

    def derive(self, now: float) -> list[TopologyChanged]:
        """Derive the topology now."""
        self._topology_is_stale = False
        self._last_resort = None
        old = self.topology
        disconnected = self._switches.disconnected()
        up = self._up()
        self.drained = frozenset(filter(self.drains_on, up) if self.drains else ())
        off_plane = self._closed_to(0), self._closed_to(1)
        usable, resting = self._choose(up, disconnected, off_plane, now)
        # An earlier run may have left trees on a small link that this one has never used, or floods on a drained one.
        may_be_used = self._small_and_new | self._inherited
        withdrawn = [link for link in up if (link in old.weights or link in may_be_used) and link not in usable]
        self._small_and_new.clear()
        self._inherited.intersection_update(usable)
        changed = [link for link in usable if old.weights.get(link) != self._weight(link)]
        new = old.without_links([link for link in withdrawn if link in old.weights])
        if changed:
            new = new.with_links((link, self._weight(link)) for link in changed)
        risks = Topology().with_risks(self._risks_of(usable)).risks
        has_other_risks = risks != {risk: links for risk, links in new.risks.items() if links}
        if has_other_risks or disconnected != old.disconnected:
            new = replace(new, risks=risks, disconnected=disconnected)
        no_transit = frozenset(drain.switch for drain in self.drains if drain.transit)
        if no_transit != old.no_transit:
            new = new.with_no_transit(no_transit)
        if (off_plane, resting) != (old.off_plane, old.resting):
            new = replace(new, off_plane=off_plane, resting=resting)
        if new is old and not withdrawn:
            return []
        self.topology = new
        improved = bool(changed) or has_other_risks or disconnected != old.disconnected
        closes_others = no_transit != old.no_transit or (off_plane, resting) != (old.off_plane, old.resting)
        return [TopologyChanged(new, withdrawn, improved or closes_others)]

    def _weight(self, link: Link) -> float:
        weight = self._records[link].weight
        return weight + COSTLY_WEIGHT if link in self._costly else weight

    def _closed_to(self, colour: int) -> frozenset[Link]:
        """Return both directions of each link that touches the other colour's plane."""
        cables = [link for link, record in self._records.items() if not is_open_to(colour, record.description.plane)]
        return frozenset(direction for link in cables for direction in (link, link.reverse()))

    def _choose(
        self, up: list[Link], disconnected: frozenset[SwitchId], off_plane: Iterable[frozenset[Link]], now: float
    ) -> tuple[dict[Link, None], frozenset[Link]]:
        """Return the links to use, and the resting ones. A held link that the whole fabric needs has its hold ended."""
        drained = {link: len(self.drains_on(link)) for link in self.drained}
        choice = LinkChoice(
            up, self.topology.weights, self._costly, drained, self._inherited, self._small, self._avoided, disconnected
        )
        if self._held:
            for link in choice.needed_despite_hold(list(self._held.in_order())):
                self._held.cancel(link)
        usable = dict.fromkeys(choice.usable(set(self._held.in_order())))
        only_ways = {link for closed in off_plane if closed for link in choice.needed_by_colour(usable, closed)}
        self._choose_costly(usable, only_ways, now)
        return usable | dict.fromkeys(sorted(self._costly)), frozenset(only_ways - self._costly)

    def _choose_costly(self, usable: Mapping[Link, None], only_ways: set[Link], now: float) -> None:
        """Make costly the links that are left out for loss or on an assumption. Hold down those that may have trees.

        Those of the planes' `only_ways` that are only held after a failure have no trees, and are costly at once.
        """
        were_costly = self._costly
        faulty = self._small | self._avoided
        self._costly = only_ways - faulty.keys()
        candidates = [link for link in faulty if link in only_ways or not (self._is_mtu_known and link in self._small)]
        for link in candidates:
            if link in usable or link in self._held or not self.is_up(link) or self.drains_on(link):
                continue
            if link in self.postponed:
                continue
            may_have_trees = link in self.topology.weights or link in self._small_and_new
            if may_have_trees and link not in were_costly:
                self._held.set(link, now + (_TIME_TO_LEAVE_LOSSY if link in self._avoided else _TIME_TO_LEAVE))
            else:
                self._costly.add(link)

    def _risks_of(self, links: Iterable[Link]) -> list[tuple[Link, tuple[str, ...]]]:
        return [(link, risks) for link in links if (risks := self._records[link].description.risks)]

    def _with_links(self, topology: Topology, links: list[Link]) -> Topology:
        return topology.with_links((link, self._records[link].weight) for link in links).with_risks(
            self._risks_of(links)
        )

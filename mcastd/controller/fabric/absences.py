"""Switches and links that are missing. They stay listed until an operator has them forgotten, or their time is over.

A switch that has had neither a connection nor a link for five minutes is *retired*: its ports, members and entries are
dropped. From then on, as after a restart, only its name, its links and its viewers are remembered.
"""

from itertools import islice

from mcastd.controller.events import ChangesInDoubt, MtuChanged, SwitchArriving, ViewersPresumed
from mcastd.controller.fabric.port_updates import PortUpdates
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import Cause, LinkDown, LinkGone, LinkUp, SwitchReady, SwitchRetired
from mcastd.fabric.inventory import Inventory, KnownLink, KnownSwitch, KnownViewer
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task, timer_task
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.southbound.events import Disconnected
from mcastd.southbound.switches import Switches

_RETIRE_AFTER = 300.0
_MAX_VIEWERS = 1000  # that are remembered for one switch


class Absences:
    """Owns the timers of what is missing, the viewers of retired switches, and each link's row of the inventory."""

    def __init__(
        self,
        model: Model,
        jobs: JobQueue,
        discovery: Discovery,
        port_updates: PortUpdates,
        connections: Switches,
        journal: Journal,
        forget_after: float,
    ) -> None:
        """`jobs` is also the queue of the switches' set-ups, so that none is set up and dropped at once."""
        self.version = 0  # counts the changes of the inventory
        self._model = model
        self._jobs = jobs
        self._discovery = discovery
        self._port_updates = port_updates
        self._connections = connections
        self._journal = journal
        self._forget_after = forget_after
        self._switch_timers: Deadlines[SwitchId] = Deadlines()
        self._link_timers: Deadlines[Link] = Deadlines()
        self._viewers: dict[SwitchId, tuple[KnownViewer, ...]] = {}
        self._known_links: dict[Link, KnownLink] = {}

    def tasks(self) -> list[Task]:
        return [
            timer_task("judge a missing switch", Priority.TIMER, self._switch_timers, self._on_timer, routine=True),
            timer_task("forget a missing link", Priority.TIMER, self._link_timers, self.forget_link, routine=True),
        ]

    def inventory(self) -> Inventory:
        """Return what a later run should list. It is asked for soon after each failure, so it must be quick."""
        disconnected = self._model.switches.disconnected()
        linked = self._switches_with_a_link_up() if disconnected else set()
        switches = []
        for switch in self._model.switches.known():
            record = self._model.switches[switch]
            is_reachable = record.peer is not None or switch in linked
            viewers = () if is_reachable else self._viewers_of(switch)
            name = "" if self._model.switches.name_lost_to_another(switch) else record.own_name
            switches.append(KnownSwitch(switch, name, record.missing_since, viewers))
        return Inventory(tuple(switches), tuple(self._known_links.values()))

    def port_name(self, port: Port) -> str | None:
        """Return the name of a retired switch's port that had viewers."""
        return next((name for number, name, _ in self._viewers.get(port.switch, ()) if number == port.number), None)

    def find_port(self, switch: SwitchId, name: str) -> Port | None:
        """Look a retired switch's port up by its name, if it had viewers."""
        return next((Port(switch, v.number) for v in self._viewers.get(switch, ()) if v.name == name), None)

    def configure(self, forget_after: float, now: float) -> None:
        if forget_after != self._forget_after:
            self._forget_after = forget_after
            for switch in self._switch_timers.in_order():
                self._switch_timers.set(switch, now)
            for link in self._link_timers.in_order():
                self._time_link(link)

    def remember(self, inventory: Inventory, now: float) -> list[object]:
        """List what an earlier run knew. What was still there when it ended is missing from now on."""
        events: list[object] = []
        for switch, name, since, viewers in inventory.switches:
            if switch not in self._model.switches:
                self._model.switches.remember(switch, name, now if since is None else min(since, now))
                self._switch_timers.set(switch, now)
                events += self._presume(switch, viewers)
        for link, names, since, small_mtu in inventory.links:
            if link.tail in self._model.switches and link.head in self._model.switches:
                self._model.links.remember(link, names, now if since is None else min(since, now), small_mtu)
                self._time_link(link)
                self._note_link(link)
        return events

    def forget_switch(self, switch: SwitchId) -> None:
        """Have a switch that is not connected forgotten, with its links."""
        self._jobs.add(self._drop(switch, for_good=True))

    def forget_link(self, link: Link, now: float) -> Events:
        """Stop listing a link that is down."""
        links = self._model.links
        if link not in links or links.is_up(link):
            return None
        self._journal.info("link forgotten", **links.ends(link))
        self._journal.history.add(Notice("link-forgotten", now, {**links.ends(link)}))
        return links.remove(link, Cause.DELETED, now)

    def on_disconnected(self, event: Disconnected, now: float) -> Events:
        switch = event.switch
        name = self._model.switches.name(switch)
        if self._model.switches.is_connected(switch):
            self._journal.history.add(Notice("switch-disconnected", now, {"switch": name, "cause": event.reason}))
            self._journal.warn("switch disconnected", now, switch=name, reason=event.reason)
        self._model.switches.on_disconnected(switch, now)
        self._switch_timers.set(switch, now + min(_RETIRE_AFTER, self._forget_after))
        self.version += 1
        return [*self._model.links.derive(now), ChangesInDoubt(switch, event.unconfirmed)]

    def on_arriving(self, event: SwitchArriving, now: float) -> None:
        self._viewers.pop(event.switch, None)

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._switch_timers.cancel(event.switch)
        self.version += 1

    def on_link(self, event: LinkUp | LinkDown | LinkGone | MtuChanged, now: float) -> None:
        self._time_link(event.link)
        self._note_link(event.link)
        self.version += 1

    def _note_link(self, link: Link) -> None:
        """Bring a link's row of the inventory up to date."""
        links = self._model.links
        if link in links:
            record = links[link]
            self._known_links[link] = KnownLink(link, record.port_names, record.down_since, record.small_mtu)
        else:
            self._known_links.pop(link, None)

    def _switches_with_a_link_up(self) -> set[SwitchId]:
        up = [known.link for known in self._known_links.values() if known.down_since is None]
        return {link.tail for link in up} | {link.head for link in up}

    def _time_link(self, link: Link) -> None:
        links = self._model.links
        if link in links and (since := links[link].down_since) is not None:
            self._link_timers.set(link, since + self._forget_after)
        else:
            self._link_timers.cancel(link)

    def _is_cut_off(self, switch: SwitchId) -> bool:
        """Return whether neither the daemon nor any other switch can reach a switch."""
        ports = self._model.ports.of_switch(switch)
        return not self._model.switches.is_connected(switch) and not any(map(self._model.links.leaving, ports))

    def _on_timer(self, switch: SwitchId, now: float) -> None:
        record = self._model.switches[switch]
        assert record.missing_since is not None
        retire_at = record.missing_since + _RETIRE_AFTER
        forget_at = record.missing_since + self._forget_after
        if not self._is_cut_off(switch):
            self._switch_timers.set(switch, now + min(_RETIRE_AFTER, self._forget_after))
        elif now >= forget_at:
            self.forget_switch(switch)
        elif record.is_managed and now < retire_at:
            self._switch_timers.set(switch, min(retire_at, forget_at))
        else:
            self._switch_timers.set(switch, forget_at)
            if record.is_managed:
                self._jobs.add(self._drop(switch, for_good=False))

    def _drop(self, switch: SwitchId, for_good: bool) -> Steps:
        """Retire a switch, and if it is `for_good`, forget it. It may have come back since that was decided."""
        model = self._model
        if switch not in model.switches or model.switches.is_connected(switch):
            return
        keeps_viewers = not for_good and self._is_cut_off(switch)
        viewers = self._viewers_of(switch) if keeps_viewers else ()
        if for_good:
            for link in model.links.of_switch(switch):
                yield model.links.remove(link, Cause.DELETED, self._jobs.now) if link in model.links else None
        self._port_updates.forget_switch(switch)
        for port in model.ports.real_ports(switch):
            yield self._discovery.delete_port(port, self._jobs.now, keep_link=True)
        model.switches.retire(switch)
        model.links.derive_again()
        self._discovery.forget_switch(switch)
        self._connections.forget(switch)
        self.version += 1
        yield [SwitchRetired(switch), *self._presume(switch, viewers)]
        if for_good:
            name = model.switches.name(switch)
            self._journal.info("switch forgotten", switch=name)
            self._journal.history.add(Notice("switch-forgotten", self._jobs.now, {"switch": name}))
            self._switch_timers.cancel(switch)
            self._viewers.pop(switch, None)
            model.switches.forget(switch)
            self.version += 1

    def _viewers_of(self, switch: SwitchId) -> tuple[KnownViewer, ...]:
        """Return who goes without streams because of a switch that is cut off."""
        if switch in self._viewers:
            return self._viewers[switch]
        ports = self._model.ports
        viewers = (
            KnownViewer(port.number, ports.name(port), stream)
            for port in ports.of_switch(switch)
            for stream in self._model.audience.streams_at(port)
        )
        return tuple(islice(viewers, _MAX_VIEWERS))

    def _presume(self, switch: SwitchId, viewers: tuple[KnownViewer, ...]) -> list[ViewersPresumed]:
        """Keep counting a missing switch's viewers, so that their streams don't read as whole."""
        self._viewers[switch] = viewers
        by_port: dict[int, list[Stream]] = {}
        for viewer in viewers:
            by_port.setdefault(viewer.number, []).append(viewer.stream)
        return [ViewersPresumed(Port(switch, number), streams) for number, streams in by_port.items()]

"""Other daemons on the same switches. Two that both wrote would delete each other's entries, so one stands aside.

A daemon announces itself to each switch that connects, and listens for a moment before it reads that switch. One that
wants the switch answers every announcement that it outranks. One that is outranked stands aside from all of its
switches, since a fabric that was split between two daemons could loop. It then asks every second, and serves again once
no daemon that serves has answered for a while.

A release that knows no announcements is given away by its probes, which are signed with another key, and never stands
aside. Hosts that pose as a cable could forge such probes. So this daemon stands aside for them only after an audit has
also found its entries changed, which no host can do.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from mcastd.controller.events import ForeignProbeHeard
from mcastd.controller.journal import Journal
from mcastd.fabric.lldp import Probes
from mcastd.forwarding.entries import CONTROLLER, Output
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines, next_beat
from mcastd.model.frames import ETH_LLDP, MalformedError, decode_frame
from mcastd.model.ports import BOUNCED_MAC, LOCAL_PORT, Port, SwitchId
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.southbound import announcements
from mcastd.southbound.announcements import Announcement, Identity, Stance
from mcastd.southbound.events import Announced, Connected, Drifted, PacketOverheard
from mcastd.southbound.roles import Aside, Role, Sighting, Standby, Term
from mcastd.southbound.switches import Switches

GONE_AFTER = 10.0  # a restart is over by then, since OVS calls again after 1, 3 and 7 s
ADVICE = "Stop one of the two daemons and take it out of `ovs-vsctl set-controller`, or give both a [cluster] section"

_ASKING_INTERVAL = 1.0
_REMINDER_INTERVAL = 30.0  # in case a switch dropped the first announcements
_OLD_RELEASE = "an older mcastd"
_OLD_INSTANCE = -1  # stands for every daemon that does not announce itself
_LEAST_PROBING = 0.5  # probes that were on their way at a restart or a takeover have all arrived by then
_MAX_SIGHTINGS = 1 << 15


@dataclass(slots=True)
class RivalDaemon:
    """Another daemon, as operators are shown it."""

    name: str
    serves: bool  # False if it stands aside
    switches: list[SwitchId]  # on which it was heard


class Rivals:
    """Owns this daemon's announcements, and what each switch has lately passed on from other daemons."""

    def __init__(
        self, identity: Identity, role: Role, probes: Probes, model: Model, connections: Switches, journal: Journal
    ) -> None:
        self.wanted_role = role  # if this becomes another, the controller must be replaced
        self._identity = identity
        self._role = role
        self._probes = probes
        self._model = model
        self._connections = connections
        self._journal = journal
        self._since: int | None = None
        self._beats: Deadlines[SwitchId] = Deadlines()
        self._sightings: dict[int, dict[SwitchId, Sighting]] = {}  # by instance
        self._expiries: Deadlines[tuple[int, SwitchId]] = Deadlines()
        self._first_probes: dict[SwitchId, float] = {}  # when each began to send probes with another key
        self._probed_ports: set[Port] = set()  # the trunks on which those arrived
        if isinstance(role, Aside):
            self._probed_ports = set(role.probed_ports)
            for sighting in role.sightings:
                self._store(sighting)

    def tasks(self) -> list[Task]:
        return [
            timer_task("announce this daemon", Priority.TIMER, self._beats, self._beat, routine=True),
            timer_task("forget a rival", Priority.TIMER, self._expiries, self._expire, routine=True),
        ]

    @property
    def is_contested(self) -> bool:
        """Whether another daemon serves one of the switches, or is about to."""
        return any(_serves(sightings.values()) for sightings in self._sightings.values())

    def all(self) -> list[RivalDaemon]:
        rivals = []
        for by_switch in self._sightings.values():
            sightings = list(by_switch.values())
            rivals.append(RivalDaemon(sightings[0].name, _serves(sightings), sorted(by_switch)))
        return rivals

    def on_connected(self, event: Connected, now: float) -> None:
        if self._since is None:
            self._since = max(0, round((now + self._identity.epoch) * 1e6))
        self._announce(event.switch)
        self._beats.set(event.switch, now + _ASKING_INTERVAL)

    def on_announced(self, event: Announced, now: float) -> None:
        switch = event.switch
        theirs = event.announcement
        if theirs.instance == self._identity.instance or isinstance(self._role, Standby):
            return
        serves = theirs.stance is not Stance.ASIDE
        sighting = Sighting(theirs.instance, theirs.name, switch, serves, now)
        earlier = self._sightings.get(theirs.instance, {}).get(switch)
        self._note(sighting)
        if isinstance(self._role, Aside):
            self._return_if_free()
            return
        if self._role is None and theirs.outranks(self._ours(switch)):
            self._stand_aside(sighting)
            return
        if self._ours(switch).outranks(theirs):
            self._announce(switch)
        if not serves and (earlier is None or earlier.serves):
            self._first_probes.pop(switch, None)
            self._forget(_OLD_INSTANCE, switch)  # any probes with another key were this one's
            self._connections.audit_soon(switch, now)  # it may have written before it heard of this daemon

    def on_foreign_probe(self, event: ForeignProbeHeard, now: float) -> None:
        """Take a probe with another key. It counts only if it comes from the switch at the other end of a link."""
        link = self._model.links.leaving(event.port)
        if link is None or event.frame.vlan is not None or event.frame.source == BOUNCED_MAC:
            return
        switch = link.head
        first = self._first_probes.get(switch)
        is_known = switch in self._sightings.get(_OLD_INSTANCE, {})
        if not is_known and (first is None or now > first + GONE_AFTER):
            self._first_probes[switch] = now
        elif is_known or (first is not None and now >= first + _LEAST_PROBING):
            self._probed_ports.add(event.port)
            self._note(Sighting(_OLD_INSTANCE, _OLD_RELEASE, switch, True, now))
            self._connections.audit_soon(switch, now + _ASKING_INTERVAL)

    def on_drifted(self, event: Drifted, now: float) -> None:
        sighting = self._sightings.get(_OLD_INSTANCE, {}).get(event.switch)
        if sighting and self._role is None:
            self._stand_aside(sighting)

    def on_overheard(self, event: PacketOverheard, now: float) -> None:
        """Stay aside for as long as an older release's probes arrive."""
        if event.port in self._probed_ports and self._is_foreign_probe(event.data):
            self._note(Sighting(_OLD_INSTANCE, _OLD_RELEASE, event.port.switch, True, now))

    def switch_name(self, switch: SwitchId) -> str:
        """Return a switch's name, even if it has not been read."""
        connection = self._connections.of(switch)
        local = connection.ports.get(LOCAL_PORT) if connection else None
        return self._model.switches.name(switch, otherwise=local.name if local else "")

    def _ours(self, switch: SwitchId) -> Announcement:
        if isinstance(self._role, Term):
            stance = Stance.LEADING
        elif isinstance(self._role, Aside):
            stance = Stance.ASIDE
        elif self._connections.is_new(switch):
            stance = Stance.LISTENING
        else:
            stance = Stance.SERVING
        return Announcement(self._identity.instance, self._identity.name, stance, self._since or 0)

    def _announce(self, switch: SwitchId) -> None:
        if self.wanted_role is self._role:
            self._connections.requests.send_packet(
                switch, [Output(CONTROLLER)], announcements.encode(self._ours(switch))
            )

    def _beat(self, switch: SwitchId, now: float) -> None:
        if self._connections.of(switch):
            self._announce(switch)
            interval = _ASKING_INTERVAL if isinstance(self._role, Aside) else _REMINDER_INTERVAL
            self._beats.set(switch, next_beat(now, interval, switch))

    def _note(self, sighting: Sighting) -> None:
        """Remember a sighting, and log it if it is a daemon's first. One that stands aside does so on every switch."""
        if len(self._expiries) >= _MAX_SIGHTINGS and (sighting.instance, sighting.switch) not in self._expiries:
            return
        earlier = self._sightings.get(sighting.instance, {})
        if not earlier:
            name = self.switch_name(sighting.switch)
            self._journal.warn("rival controller", sighting.at, rival=sighting.name, switch=name, hint=ADVICE)
        if not sighting.serves and _serves(earlier.values()):
            for switch, old in earlier.items():
                earlier[switch] = old._replace(serves=False)
                self._connections.audit_soon(switch, sighting.at)
        self._store(sighting)

    def _store(self, sighting: Sighting) -> None:
        self._sightings.setdefault(sighting.instance, {})[sighting.switch] = sighting
        self._expiries.set((sighting.instance, sighting.switch), sighting.at + GONE_AFTER)

    def _expire(self, key: tuple[int, SwitchId], now: float) -> None:
        self._forget(*key)
        if isinstance(self._role, Aside):
            self._return_if_free()

    def _forget(self, instance: int, switch: SwitchId) -> None:
        sighting = self._sightings.get(instance, {}).pop(switch, None)
        self._expiries.cancel((instance, switch))
        if sighting and not self._sightings[instance]:
            del self._sightings[instance]
            self._journal.info("rival controller gone", rival=sighting.name)

    def _stand_aside(self, cause: Sighting) -> None:
        if self.wanted_role is not self._role:
            return
        reason = f"{cause.name} serves {self.switch_name(cause.switch)}, so this daemon writes to no switch"
        self._journal.warn("standing aside", cause.at, "error", reason=reason, hint=ADVICE)
        sightings = [sighting for by_switch in self._sightings.values() for sighting in by_switch.values()]
        self.wanted_role = Aside(tuple(sightings), frozenset(self._probed_ports))

    def _return_if_free(self) -> None:
        if self.wanted_role is self._role and not self.is_contested:
            self._journal.info("serving", reason="no other daemon serves these switches now")
            self.wanted_role = None

    def _is_foreign_probe(self, data: bytes) -> bool:
        try:
            frame = decode_frame(data)
        except MalformedError:
            return False
        try:
            if frame.eth_type == ETH_LLDP:
                self._probes.decode(frame)
        except MalformedError:
            return True
        return False


def _serves(sightings: Iterable[Sighting]) -> bool:
    return any(sighting.serves for sighting in sightings)

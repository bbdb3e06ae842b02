"""The state of a history that is being played: the World, and what its hosts and its operator have done."""

from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import NamedTuple

import networkx as nx

from mcastd.diagnostics.bookings import shows
from mcastd.model.channels import Lineup, Registered
from mcastd.views.viewers import viewer_events
from tests.histories.config import channels, is_valid, to_toml
from tests.histories.history import switches_of
from tests.histories.holds import hold_of
from tests.histories.hosts import Offer, Station, number_of, stream_frame
from tests.histories.lineups import any_clash
from tests.histories.policy import UNTAGGED, Policy, Stream
from tests.histories.tracing import Tracer, tag_of
from tests.support.database import Database
from tests.support.hub import Hub
from tests.support.memory_switch import LOCAL, MemorySwitch
from tests.support.world import World

PORT_SPEED = 10_000  # kilobits a second
_JOINS_REMEMBERED = 62.0  # the seconds for which a host's joins may follow it from a port that it has lost


class Delivery(NamedTuple):
    """An offer's packets reach a viewer, with this tag."""

    offer: Offer
    viewer: str
    tag: int | None

    def __repr__(self):
        host, source, group, tag = self.offer
        return f"<{source} > {group} from {host} (tag {tag}) to {self.viewer} (tag {self.tag})>"


class Recent:
    """All that has been true at some moment since the fabric was last at rest.

    Until the next rest, the daemon and the switches may act on any mixture of it.
    """

    def __init__(self):
        self.operations = set()  # their names
        self.policies = []
        self.ports = defaultdict(list)  # the policies of each host's ports
        self.joins = defaultdict(list)  # by host
        self.routers = defaultdict(list)  # by host
        self.offers = []
        self.stored_joins = set()

    @property
    def has_relays(self):
        return any(policy.relays for policy in self.policies)

    def vlans_leaving(self, host, tag):
        """The VLANs whose frames may have left a host's port with this tag."""
        vlans = [(port, tag or port.access or UNTAGGED) for port in self.ports[host]]
        return {vlan for port, vlan in vlans if port.carries(vlan) and port.tag_of(vlan) == tag}


def add_new(items, more):
    """Extend a list as a set would grow. Unlike a set, it keeps one order in every process."""
    for item in more:
        if item not in items:
            items.append(item)


class Scene:
    """Owns the World. Time passes only through `run` and `step`, which first note what has changed."""

    def __init__(self, switches, config, seed):
        self.seed = seed
        self.world = World(nx.MultiGraph(), {}, "", seed, PORT_SPEED)
        self.world.switches.update({number: MemorySwitch(number, f"s{number}") for number in switches})
        self.tracer = Tracer(self.world)
        self.policy = Policy(config)
        self.hosts = self.world.hosts
        self.cables = {}  # the two ports of each, by name
        self.hub = Hub(self.world)
        self.uplinks = {}  # the ports of each way to the hub, by name
        self.database = Database(self.world)
        self.has_database = False
        self.offers = []
        self.may_have_been_sent = set()  # each source and group that a daemon can't know never to have been sent
        self.recent = Recent()
        self.is_at_rest = False
        self.operations = set()  # the names of all that have been played
        self.floods_may_loop = False  # cables have changed in a way that the daemon needs time to find
        self.world.expects_loops = lambda: self.floods_may_loop
        self.last_full_at = -inf  # when a switch's table last stopped being full
        self.old_trees = {}  # the tree entries that each switch once held
        self.taken_over_at = 0  # the ID of the last viewer's event before this daemon, which lists every join anew
        self.notes = {}  # what checks remember from one call to the next
        self.logs = []
        self._last_numbers = defaultdict(int)
        self._places = {}  # where each host last was, or None if it was offline
        self._moved_at = {}  # when that last changed, for hosts that have lost a port

    @classmethod
    def of(cls, history):
        """The set-up of a history, with no daemon yet."""
        switches = {switch for name in history.cables for switch in switches_of(name)} | set(history.hosts.values())
        scene = cls(sorted(switches), history.config, history.seed)
        for name in history.cables:
            scene.add_cable(name)
        for name, switch in history.hosts.items():
            scene.hosts[name] = Station(scene.world, name)
            scene.hosts[name].place = scene.add_host_port(name, switch)
        return scene

    def fresh_copy(self):
        """The same wiring, config, stored state and wishes, on empty switches and with no daemon yet."""
        copy = Scene(self.world.switches, self.policy.config, self.seed)
        for number, switch in self.world.switches.items():
            copy.world.switches[number].ports = {n: replace(port) for n, port in switch.ports.items()}
            copy.world.switches[number].has_groups = switch.has_groups
            copy.world.switches[number].sets_in_port = switch.sets_in_port
        copy.world.wires = dict(self.world.wires)
        copy.world.silent = set(self.world.silent)
        copy.world.mtus = dict(self.world.mtus)
        copy.world.delays = dict(self.world.delays)
        stored = self.world.stored
        copy.world.store(copy.world.stored._replace(joins=stored.joins, drains=stored.drains, channels=stored.channels))
        copy.policy = self.policy
        copy.cables = dict(self.cables)
        copy.database.columns = self.database.columns
        copy.has_database = self.has_database
        copy.offers = list(self.offers)
        copy.operations = set(self.operations)
        for name, host in self.hosts.items():
            twin = copy.hosts[name] = Station(copy.world, name)
            twin.place = host.place
            twin.members = host.members
            twin.wishes = dict(host.wishes)
            twin.routers = list(host.routers)
        return copy

    # The daemon and time

    def start_daemon(self, absent=()):
        present = [number for number in self.world.switches if number not in absent]
        self.note_changes()
        self.world.restart(to_toml(self.policy.config), present, settle=False)
        self.taken_over_at = 0
        self._greet_daemon()

    def take_over(self):
        self.note_changes()
        events = viewer_events(self.world.queries, self.world.now)
        self.taken_over_at = max((event["id"] for event in events), default=0)
        self.world.take_over(to_toml(self.policy.config))
        self._greet_daemon()

    def _greet_daemon(self):
        """A new daemon takes a stream whose hold has only just gone for any other, which idles out in its own time."""
        released = [feed for policy in self.recent.policies for feed in policy.feeds if feed.sender]
        held = [feed for feed in self.policy.feeds if hold_of(self, feed)]
        self.may_have_been_sent |= {(feed.source, feed.group) for feed in released if feed.source and feed not in held}
        self.tell_registry()

    def reload(self, config):
        had_registry = self.policy.has_registry
        self.set_policy(self.policy.but(config=config))
        self.world.reload(to_toml(config))
        if had_registry and not self.policy.has_registry:
            self.world.controller.on_registered(Registered(Lineup()), self.world.now)

    def accepts(self, config):
        """Whether a reload would take a config. It may not clash with a booking."""
        return is_valid(config) and not any_clash(channels(config), self.policy.booked)

    def set_policy(self, policy):
        self.policy = policy
        self.note_changes()

    def tell_registry(self):
        if self.policy.has_registry:
            listed = list(self.policy.registered)
            lineup = shows.read_booking({"channels": listed}).channels if listed else Lineup()
            self.world.controller.on_registered(Registered(lineup), self.world.now)

    def run(self, seconds):
        self.note_changes()
        self.world.run(seconds)

    def step(self, count):
        self.note_changes()
        for _ in range(count):
            self.world.step()

    def note_changes(self):
        self.tracer.notice_wiring()
        if self.has_database:
            self.database.tell()
        recent = self.recent
        add_new(recent.policies, [self.policy])
        add_new(recent.offers, self.offers)
        recent.stored_joins |= self.world.stored.joins
        for name, host in self.hosts.items():
            place = host.place if host.is_online else None
            if self._places.get(name) not in (None, place):
                self._moved_at[name] = self.world.now
            self._places[name] = place
            add_new(recent.joins[name], host.joins)
            add_new(recent.routers[name], host.routers)
            if host.place:
                # Each config may have met each name that the port has had.
                names = [(port.switch, port.name) for port in recent.ports[name]]
                add_new(names, [(host.place[0], self.port_name(host.place))])
                recent.ports[name] = []
                for policy in recent.policies:
                    add_new(recent.ports[name], [policy.port(*port) for port in names])

    def forget_the_past(self):
        """The fabric is at rest, so only the present counts from here on, and the joins that may yet follow a host."""
        past, self.recent = self.recent, Recent()
        for name, moved_at in self._moved_at.items():
            if self.world.now < moved_at + _JOINS_REMEMBERED:
                self.recent.joins[name] = past.joins[name]
                self.recent.ports[name] = past.ports[name]
        self.is_at_rest = True
        self.floods_may_loop = bool(self.world.silent)
        self.note_changes()

    # The wiring

    def add_port(self, switch, name):
        """Add a port with a number that this switch has never used."""
        self._last_numbers[switch] += 1
        return self.world.add_port(switch, name, self._last_numbers[switch])

    def add_bond(self, switch, bond):
        """Add two ports that the database says are a bond, and return them."""
        self.has_database = True
        places = [self.add_port(switch, f"{bond.name}.{number}") for number in (1, 2)]
        for place in places:
            self.database.set(place, bond=bond)
        return places

    def add_host_port(self, host, switch):
        return self.add_port(switch, self.host_port_name(host, switch))

    def host_port_name(self, host, switch):
        return self.unused_name(switch, f"s{switch}-h{number_of(host)}")

    def add_cable(self, name):
        first, second = switches_of(name)
        suffix = name.lstrip("0123456789-")
        near = self.add_port(first, self.unused_name(first, f"s{first}-s{second}{suffix}"))
        far = self.add_port(second, self.unused_name(second, f"s{second}-s{first}{suffix}"))
        self.wire(name, near, far)

    def wire(self, name, near, far):
        self.cables[name] = near, far
        self.world.wires |= {near: far, far: near}

    def unwire(self, name):
        """Take a cable away, and leave its ports as they are. Returns them."""
        ends = self.cables.pop(name)
        for end in ends:
            del self.world.wires[end]
            self.world.delays.pop(end, None)
            self.world.mtus.pop(end, None)
            self.world.silent.discard(end)
        return ends

    def unused_name(self, switch, name):
        taken = {port.name.decode() for port in self.world.switches[switch].ports.values()}
        while name in taken:
            name += "x"
        return name

    def port_name(self, place):
        """A bond's members go by its name."""
        bond = self.database.columns.get(place, {}).get("bond")
        return bond.name if bond else self.world.port(place).name.decode()

    def port_policy(self, place):
        return self.policy.port(place[0], self.port_name(place))

    def places(self):
        """Every port, but for the switches' local ones."""
        return [(number, n) for number, switch in self.world.switches.items() for n in switch.ports if n != LOCAL]

    def online_hosts(self):
        return [host for host in self.hosts.values() if host.is_online]

    def is_controlled(self, switch):
        """Whether the daemon can hear a switch, and write to it."""
        channel = self.world.channels.get(switch)
        return channel is not None and channel.open and not channel.stalled

    def can_take_detours(self, switch):
        return self.world.switches[switch].has_groups and self.world.switches[switch].sets_in_port

    def working_cables(self):
        """The two ports of each cable that passes frames both ways, and passes BFD."""
        world = self.world
        return [
            ends
            for ends in self.cables.values()
            if all(world.port(end).carrier and world.port(end).live and end not in world.silent for end in ends)
        ]

    def components(self, cables):
        """For each switch, a number that it shares with the switches that these cables join it to."""
        component = {switch: switch for switch in self.world.switches}
        for (first, _), (second, _) in cables:
            old, new = component[first], component[second]
            component = {switch: new if number == old else number for switch, number in component.items()}
        return component

    # Streams

    def frame_of(self, offer):
        return stream_frame(self.hosts[offer.host].mac, offer.source, offer.group, offer.tag)

    def stream_of(self, offer):
        """The stream that an offer is part of now, or None if its host is offline or its port drops its tag."""
        host = self.hosts[offer.host]
        vlan = self.port_policy(host.place).vlan_of(offer.tag) if host.is_online else None
        return None if vlan is None else Stream(vlan, offer.source, offer.group)

    def as_seen(self, delivery):
        """The stream of a delivery, on the viewer's VLAN."""
        port = self.port_policy(self.hosts[delivery.viewer].place)
        return self.stream_of(delivery.offer).on(port.vlan_of(delivery.tag))

    def send(self, offer):
        self.may_have_been_sent.add((offer.source, offer.group))
        self.emit(self.hosts[offer.host], self.frame_of(offer))

    def emit(self, host, frame):
        if self.floods_may_loop:
            host.emit_to_first_switch(frame)
        else:
            host.emit(frame)

    def send_all(self):
        """Each sender sends one packet, and each router one hello."""
        for offer in self.offers:
            self.send(offer)
        for host in self.hosts.values():
            for router in host.routers:
                host.say_hello(router)

    def trace(self, offer):
        return self.tracer.trace(self.hosts[offer.host].place, self.frame_of(offer))

    def deliveries(self):
        """Who would get a packet of each offer now."""
        return {
            Delivery(offer, viewer, tag_of(frame))
            for offer in self.offers
            if self.hosts[offer.host].is_online
            for viewer, frames in self.trace(offer).arrivals.items()
            for frame in frames
        }

"""The whole daemon against in-memory switches, on a virtual clock.

Messages are delivered one at a time, in a seeded random order. Each connection keeps its own order, except that a
switch may reorder table changes between two barriers, as the specification allows.
"""

import itertools
import random
import tomllib
from collections import defaultdict

from mcastd.config.compiled import CompiledConfig
from mcastd.config.sections import Config
from mcastd.controller.controller import Controller
from mcastd.controller.stored import Stored
from mcastd.daemon.worker import answer
from mcastd.diagnostics import joins
from mcastd.diagnostics.verify import verify
from mcastd.engine.jobs import Lane
from mcastd.fabric.lldp import Probes
from mcastd.forwarding import schema
from mcastd.forwarding.desired import full_tables, root_entry
from mcastd.southbound.announcements import Identity
from mcastd.views.fabric import VIEWS
from tests.support import packets
from tests.support.memory_switch import (
    FLOW_MOD,
    GROUP_MOD,
    HELLO,
    METER_MOD,
    MemoryPort,
    MemorySwitch,
    message,
    split_messages,
)

KEY = b"k" * 32
OWN_FAULTS = "task failed", "entries were out of date"  # what the controller logs of its own faults
_SECONDS_A_READING = 1.25e-4
_LANES = tuple(Lane)
_TABLE_CHANGES = FLOW_MOD, GROUP_MOD, METER_MOD


def compiled(config):
    return CompiledConfig(Config.model_validate(tomllib.loads(config)))


def _check_nothing():
    pass


class Channel:
    """One control connection. To the controller it is the transport."""

    def __init__(self, world, switch):
        self.switch = switch
        self.inbox = []
        self.stalled = False
        self.open = True
        switch.outbox[:] = [message(HELLO, version=6)]
        self.connection = world.controller.accept(self, f"peer-{switch.dpid}", world.now)

    def write(self, data):
        self.inbox += split_messages(data)

    def abort(self):
        self.open = False


class Host:
    """Sits alone on its port, and answers every query at once with all that it wants."""

    def __init__(self, world, name, place, number):
        self.name = name
        self.place = place
        self.members = []  # the places of a bond, of which `place` is the one that it sends on
        self.address = f"10.0.0.{number}"
        self.mac = bytes([2, 0, 0, 0, 0, number])
        self.wishes = {}  # (group, vlan) -> (exclude, sources)
        self.received = []
        self.heard = []  # IGMP and MLD
        self.heard_frames = []  # the same, as they came
        self._world = world

    def join(self, group, include=(), exclude=(), vlan=None):
        self.wishes[group, vlan] = not include, tuple(include or exclude)
        self.report(packets.TO_IN if include else packets.TO_EX, group, include or exclude, vlan)

    def leave(self, group, vlan=None):
        del self.wishes[group, vlan]
        self.report(packets.TO_IN, group, vlan=vlan)

    def wants(self, source, group, vlan=None):
        exclude, sources = self.wishes.get((group, vlan), (False, ()))
        return (source in sources) != exclude

    def frame(self, group, source=None, **options):
        return packets.udp(source or self.address_for(group), group, mac=self.mac, **options)

    def send(self, group, **options):
        self.emit(self.frame(group, **options))

    def emit(self, frame):
        if self._world.port(self.place).carrier:
            self._world.deliver(self._world.walk([(self.place, frame)], self._world.now))

    def reach(self, frame):
        return self._world.walk([(self.place, frame)])

    def on_frame(self, frame):
        if frame[12:14] == b"\x88\xcc":
            return
        if (message := packets.read_control(frame)) is None:
            self.received.append(frame)
            return
        self.heard.append(message)
        self.heard_frames.append(frame)
        if message.kind == "query" and (frame[0] & 1 or frame[:6] == self.mac):
            for (group, vlan), (exclude, sources) in self.wishes.items():
                if vlan == message.vlan and (":" in group) == (":" in message.source):
                    self.report(packets.IS_EX if exclude else packets.IS_IN, group, sources, vlan)

    def report(self, kind, group, sources=(), vlan=None):
        source = self.address.replace("10.0.0.", "fe80::") if ":" in group else self.address
        self.emit(packets.v3_report((kind, group, sources), vlan=vlan, mac=self.mac, source=source))

    def address_for(self, group):
        return self.address.replace("10.0.0.", "fd00::") if ":" in group else self.address

    def to(self, other, **options):
        """A frame for another host, or with None, for all."""
        return packets.ethernet(other.mac if other else b"\xff" * 6, self.mac, **options)

    @property
    def queries(self):
        """Those of IGMP."""
        return [message for message in self.heard if message.kind == "query" and "." in message.source]


class World:
    def __init__(self, shape, hosts=None, config="", seed=0, speed=0):
        self.speed = speed  # of each port, in kilobits a second
        self.delays = {}  # for the place that a frame leaves. Only probes are held up
        self.mtus = {}  # for the place that a frame leaves. As in a tunnel, a VLAN tag counts against it
        self.in_flight = []
        self.now = 1000.0
        self.random = random.Random(seed)
        self.after_each_change = _check_nothing  # is called after each flow-mod and group-mod
        self.last_change = None  # for that call: the switch, and the table or None
        self.flow_mods = []  # (switch, message), as the switches get them
        self.switches = {number: MemorySwitch(number, f"s{number}") for number in sorted(shape)}
        self.channels = {}
        self.worker_stalled = False
        self.wires = {}
        self.outside = []  # places that one ordinary switch joins
        self.expects_loops = lambda: False  # while it does, a frame that circles is followed once round
        self.hubs = []  # further ones, as `hub.py` has them
        self.bridges = {}  # what the switches' databases last said
        self.passes_outside = lambda frame: frame[:6] != bytes.fromhex("0180c200000e")  # it has no spanning tree
        self.silent = set()  # places whose frames vanish
        self.losses = {}  # for the place that a frame leaves, a function that says whether to drop it
        self.cables = [self.plug(a, b) for a, b in shape.edges()]
        self.hosts = {}
        for name, switch in ({f"h{n}": n for n in self.switches} if hosts is None else hosts).items():
            self.add_host(name, switch)
        self.stored = Stored()
        self.controller = None
        self.remembers = True
        self._readings = 0
        self._due = None  # the controller's next deadline, when it was last asked
        self._is_draining = False
        self._need_not_ask = False  # nothing can have reached the controller since then
        self.restart(config)

    def restart(self, config="", switches=None, settle=True):
        self._identity = None
        self._start(config)
        self.channels.clear()
        for number in self.switches if switches is None else switches:
            self.connect(number)
        if settle:
            self.settle()

    def reload(self, config=""):
        self.controller.reconfigure(compiled(config))

    def take_over(self, config="", role=None):
        """A new controller on the same connections, as when a standby is elected."""
        old = self.controller
        self._start(config, role)
        self.controller.take_over(old, self.now)

    @property
    def queries(self):
        return self.controller.queries

    def _start(self, config, role=None):
        """The next run is given what the last one knew, unless a test has set `remembers` to False."""
        inventory = self.controller and self.remembers and self.queries.inventory()
        self.jobs = {}
        first_tag = self.random.getrandbits(32)
        identity = self._identity = self._identity or Identity(first_tag, "mcastd in memory", 0)  # one a process
        self.controller = Controller(compiled(config), Probes(KEY, 0), first_tag, self._stopwatch, identity, role)
        if inventory:
            self.controller.remember(inventory, self.now)
        self.controller.on_stored(self.stored, self.now)
        for bridge in self.bridges.values():
            self.controller.on_bridge(bridge, self.now)

    def _stopwatch(self):
        """Time passes a little with each reading, so that a long task's share of a turn does run out."""
        self._readings += 1
        return self.now + self._readings * _SECONDS_A_READING

    def store(self, state):
        changed, self.stored = state != self.stored, state
        self.controller.on_stored(state, self.now)
        return changed

    def carry_out(self, procedure, meanwhile=lambda: None):
        """`meanwhile` is called every 50 ms, as to send a stream's packets."""
        try:
            while True:
                left = next(procedure)
                while left > 0:
                    meanwhile()
                    self.run(min(left, 0.05))
                    left -= 0.05
        except StopIteration as done:
            return done.value

    def join(self, request):
        return self.store(joins.with_join(self.queries, self.stored, request))

    def leave(self, request):
        return self.store(joins.without_join(self.queries, self.stored, request))

    def view(self, name):
        value = VIEWS[name](self.queries, self.now)
        return value if isinstance(value, dict) else [row for row in value if row is not None]

    def verify(self):
        """What `mcastctl verify` answers. Time passes while it reads the switches."""
        return self.carry_out(verify(self.queries))

    def check_tables(self):
        """Assert that the entries which the controller keeps up to date equal a full computation from its model."""
        components = self.controller._components
        reconciler = components.reconciler
        fresh = full_tables(components.model)
        kept = {(s, e.key): (e, owner) for owner in reconciler.owners() for s, e in reconciler.entries_of(owner)}
        # An owner that is marked has yet to be computed, and so may the one from which it takes an entry.
        for place in fresh.keys() | kept.keys():
            sides = [side[place] for side in (fresh, kept) if place in side]
            if not any(reconciler.is_marked(owner) for _, owner in sides):
                assert kept.get(place) == fresh.get(place), "the incremental entries differ from the full computation"
        assert not any(schema.violation(entry) for entry, _ in fresh.values()), "an entry breaks the schema"
        engine = components.model.engine
        for tag, prepared in components.failures.prepared.items():
            leg = engine.leg_of(tag)
            if tag in engine.all_backups(leg):
                assert prepared.flow == root_entry(components.model, leg.demand, tag), (
                    "a prepared failover is out of date"
                )

    def stream_mods(self):
        """The switch of each flow-mod for the three tables that carry streams."""
        return [switch for switch, data in self.flow_mods if data[24] in (1, 2, 3)]

    def contents(self):
        return {number: switch.contents() for number, switch in self.switches.items()}

    # The fabric

    def port(self, place):
        return self.switches[place[0]].ports[place[1]]

    def add_port(self, switch, name, number=None):
        ports = self.switches[switch].ports
        number = number or max((n for n in ports if n < 0xFF00), default=0) + 1
        ports[number] = MemoryPort(name.encode(), speed=self.speed)
        self.switches[switch].report_port(number, reason=0)
        return switch, number

    def delete_port(self, place):
        switch, number = place
        self.switches[switch].report_port(number, reason=1)
        del self.switches[switch].ports[number]
        self.in_flight = [item for item in self.in_flight if item[1] != place]

    def add_host(self, name, switch):
        self.hosts[name] = Host(self, name, self.add_port(switch, f"s{switch}-{name}"), len(self.hosts) + 1)
        return self.hosts[name]

    def plug(self, a, b):
        ends = self.add_port(a, f"s{a}-s{b}"), self.add_port(b, f"s{b}-s{a}")
        self.wires |= {ends[0]: ends[1], ends[1]: ends[0]}
        return ends

    def cable(self, a, b):
        return next(cable for cable in self.cables if {cable[0][0], cable[1][0]} == {a, b})

    def set_ports(self, places, **state):
        for place in places:
            vars(self.port(place)).update(state)
            self.switches[place[0]].report_port(place[1])

    def cut(self, cable):
        self.set_ports(cable, live=False)  # as OVS does
        self.set_ports(cable, carrier=False)

    def mend(self, cable):
        self.set_ports(cable, carrier=True, live=True)

    def connect(self, number):
        self.channels[number] = Channel(self, self.switches[number])

    def disconnect(self, number):
        self.controller.on_closed(self.channels.pop(number).connection, "closed by the test", self.now)

    # Frames

    def walk(self, arrivals, now=None, departures=()):
        """Follow frames through the switches. Returns what reaches each host. With no time, it only looks."""
        reached, seen = defaultdict(list), set()
        arrivals, departures = list(arrivals), list(departures)
        while arrivals or departures:
            if departures:
                place, frame = departures.pop()
                if (
                    place[1] not in self.switches[place[0]].ports
                    or not self.port(place).carrier
                    or place in self.silent
                    or (now is not None and place in self.losses and self.losses[place](frame))
                    or len(frame) - 14 > self.mtus.get(place, len(frame))
                ):
                    continue
                if host := self._host_at(place):
                    reached[host.name].append(frame)
                elif place in self.outside and self.passes_outside(frame):
                    arrivals += [
                        (other, frame) for other in self.outside if other != place and self.port(other).carrier
                    ]
                elif self.hubs and (hub := next((hub for hub in self.hubs if place in hub), None)):
                    places, outside_hosts = hub.flood(place, frame)
                    arrivals += [(other, frame) for other in places]
                    for host in outside_hosts:
                        reached[host.name].append(frame)
                elif place in self.delays and frame[12:14] == b"\x88\xcc":
                    self.in_flight.append((self.now + self.delays[place], self.wires[place], frame))
                elif place in self.wires:
                    arrivals.append((self.wires[place], frame))
            else:
                (switch, port), frame = arrivals.pop()
                if (switch, port, frame) in seen:
                    assert self.expects_loops(), "a frame loops"
                    continue
                seen.add((switch, port, frame))
                departures += [((switch, out), data) for out, data in self.switches[switch].forward(port, frame, now)]
        return dict(reached)

    def _host_at(self, place):
        """Of two hosts that a test has put on one port, this is the later."""
        for host in reversed(self.hosts.values()):
            if place in host.members if host.members else place == host.place:
                return host
        return None

    def deliver(self, reached):
        for name, frames in reached.items():
            for frame in frames:
                self.hosts[name].on_frame(frame)

    def viewers(self, sender, group, **options):
        """Who would get a packet now. Each must get it once, exactly as it was sent."""
        return self.receivers(sender, sender.frame(group, **options))

    def receivers(self, sender, frame):
        reached = sender.reach(frame)
        assert all(frames == [frame] for frames in reached.values()), "a duplicate, or a changed frame"
        return set(reached)

    # Time

    def step(self):
        """Deliver one message, or give the controller one turn. False if there is nothing to do just now."""
        self._readings = 0
        to_switches, others = [], []
        for channel in self.channels.values():
            if channel.open and not channel.stalled:
                if channel.inbox:
                    to_switches.append(channel)
                if channel.switch.outbox:
                    others.append((self._to_controller, channel))
        if not self._need_not_ask:
            self._ask_controller()
        if self._due is not None and self._due <= self.now:
            others.append((self.controller.work, self.now))
        if self.jobs and not self.worker_stalled:
            others += [(self.answer, lane) for lane in self.jobs]
        if not (to_switches or others):
            return False
        index = self.random.randrange(len(to_switches) + len(others))
        if index < len(to_switches):
            self.to_switch(to_switches[index])
        else:
            self._need_not_ask = False
            move, argument = others[index - len(to_switches)]
            move(argument)
        return True

    def _ask_controller(self):
        """Take its next deadline, and its jobs for the worker.

        Asking before every step would take a third of the tests' time. So within a drain, where no test can act, the
        answer is kept for as long as messages only go to switches.
        """
        self._due = self.controller.next_deadline()
        self._need_not_ask = self._is_draining
        for lane in _LANES:
            if job := self.controller.take_job(lane):
                self.jobs[lane] = job
                self._need_not_ask = False

    def hear(self, switch):
        """Have the controller read all that one switch has sent, before anything else happens."""
        self._readings = 0
        while self.switches[switch].outbox:
            self._to_controller(self.channels[switch])

    def drain(self):
        self._is_draining = True
        try:
            for _ in range(200_000):
                if not self.step():
                    return
        finally:
            self._is_draining = self._need_not_ask = False
        raise AssertionError("the controller never comes to rest")

    def run(self, seconds):
        end = self.now + seconds
        self.drain()
        while self.now < end:
            arrivals = [max(when, self.now) for when, _, _ in self.in_flight]
            self.now = min(end, self._due or end, *arrivals)
            for item in [item for item in self.in_flight if item[0] <= self.now]:
                self.in_flight.remove(item)
                self.walk([item[1:]], self.now)
            for switch in self.switches.values():
                switch.expire(self.now)
            self.drain()

    def settle(self):
        self.drain()
        for _ in range(300):
            if self.queries.settled:
                return
            self.run(0.05)
        raise AssertionError("the controller does not settle")

    def answer(self, lane):
        """Play the worker. Its clock moves on whenever it is read, so that a search always ends the same way."""
        ticks = itertools.count(step=1e-5)
        self.controller.on_answer(lane, answer(self.jobs.pop(lane), lambda: next(ticks)), self.now)

    def to_switch(self, channel):
        changes = 0
        for data in channel.inbox:
            if data[1] not in _TABLE_CHANGES:
                break
            changes += 1
        data = channel.inbox.pop(self.random.randrange(changes or 1))
        if sent := channel.switch.handle(data, self.now):
            self._send_out([((channel.switch.dpid, port), frame) for port, frame in sent])
        if data[1] == FLOW_MOD:
            self.flow_mods.append((channel.switch.dpid, data))
        if data[1] in (FLOW_MOD, GROUP_MOD) and self.after_each_change is not _check_nothing:
            self.last_change = channel.switch.dpid, data[24] if data[1] == FLOW_MOD else None
            self._need_not_ask = False  # a test may do anything here
            self.after_each_change()

    def _send_out(self, departures):
        are_copies = len(departures) > 1 and len(set(departures)) == 1  # as test frames are, and not a loop
        for some in [[each] for each in departures] if are_copies else [departures]:
            self.deliver(self.walk([], self.now, some))

    def _to_controller(self, channel):
        outbox = channel.switch.outbox
        count = self.random.randint(1, len(outbox))
        data, outbox[:count] = b"".join(outbox[:count]), []
        cut = self.random.randrange(len(data))  # TCP keeps no message boundaries
        for part in (data[:cut], data[cut:]):
            self.controller.on_data(channel.connection, part, self.now)

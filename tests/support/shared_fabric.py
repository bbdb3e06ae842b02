"""Several daemons on one in-memory fabric. Each switch answers the one that asked, and tells all of them its news."""

import itertools
import struct

from mcastd.controller.controller import Controller
from mcastd.daemon.worker import answer
from mcastd.engine.jobs import Lane
from mcastd.fabric.lldp import Probes
from mcastd.southbound.announcements import Identity
from mcastd.views.fabric import status
from tests.support.memory_switch import (
    FLOW_MOD,
    FLOW_REMOVED,
    GROUP_MOD,
    HELLO,
    METER_MOD,
    PACKET_IN,
    PACKET_OUT,
    PORT_STATUS,
    message,
    split_messages,
)
from tests.support.world import World, compiled

ROLE_REQUEST, ROLE_REPLY = 24, 25
_NEWS = PACKET_IN, PORT_STATUS, FLOW_REMOVED


class Line:
    """One daemon's connection to one switch. To the controller it is the transport."""

    def __init__(self, daemon, switch, now):
        self.daemon = daemon
        self.switch = switch
        self.to_switch = []
        self.to_daemon = [message(HELLO, version=6)]
        self.connection = daemon.controller.accept(self, f"peer-{switch.dpid}", now)

    def write(self, data):
        self.to_switch += split_messages(data)

    def abort(self):
        self.daemon.lines.remove(self)


class Daemon:
    """A controller, which is replaced whenever it wants another role, as in the real daemon."""

    def __init__(self, fabric, name, config, clock_error, role):
        self.lines = []
        self.writes = 0  # flow-mods and meter-mods
        self.is_stalled = False
        self.is_old = False  # it neither sends nor hears announcements, and never stands aside
        self._fabric = fabric
        self._config = config
        self._probes = Probes(name.encode(), clock_error)
        self._identity = Identity(fabric.random.getrandbits(64), name, 1e6 + clock_error)
        self.controller = self._new_controller(role)

    @property
    def status(self):
        return status(self.controller.queries, self._fabric.now)

    def connect(self, *numbers):
        fabric = self._fabric
        self.lines += [Line(self, fabric.switches[number], fabric.now) for number in numbers or fabric.switches]
        return self

    def work(self):
        self.controller.work(self._fabric.now)
        for lane in Lane:
            if job := self.controller.take_job(lane):
                ticks = itertools.count(step=1e-5)
                self.controller.on_answer(lane, answer(job, ticks.__next__), self._fabric.now)

    def follow_role(self):
        old = self.controller
        if self.is_old:
            old._components.rivals.wanted_role = old.role
        elif old.wanted_role is not old.role:
            self.controller = self._new_controller(old.wanted_role)
            self.controller.take_over(old, self._fabric.now)

    def _new_controller(self, role):
        fabric = self._fabric
        first_tag = fabric.random.getrandbits(32)
        return Controller(compiled(self._config), self._probes, first_tag, fabric._stopwatch, self._identity, role)


class SharedFabric(World):
    """A World's switches and hosts. It has no daemon until `start`."""

    def __init__(self, shape, hosts=None, seed=0):
        self.daemons = []
        super().__init__(shape, hosts, seed=seed)

    def restart(self, config=""):
        """Leave out the World's own daemon."""

    def start(self, name, config="", clock_error=0, role=None):
        self._spread_news()
        self.daemons.append(Daemon(self, name, config, clock_error, role))
        return self.daemons[-1]

    def kill(self, daemon):
        self.daemons.remove(daemon)

    def step(self):
        self._readings = 0
        self._spread_news()
        moves = []
        for daemon in self._running():
            moves += [(self._to_switch, line) for line in daemon.lines if line.to_switch]
            moves += [(self._to_daemon, line) for line in daemon.lines if line.to_daemon]
            due = daemon.controller.next_deadline()
            if due is not None and due <= self.now:
                moves.append((Daemon.work, daemon))
        if moves:
            move, argument = self.random.choice(moves)
            move(argument)
            for daemon in self._running():
                daemon.follow_role()
        return bool(moves)

    def run(self, seconds):
        end = self.now + seconds
        self.drain()
        while self.now < end:
            deadlines = [daemon.controller.next_deadline() or end for daemon in self._running()]
            self.now = min([end, *deadlines])
            self.drain()

    def _running(self):
        return [daemon for daemon in self.daemons if not daemon.is_stalled]

    def _spread_news(self, asker=None):
        lines = [line for daemon in self.daemons for line in daemon.lines]
        for switch in self.switches.values():
            for data in switch.outbox:
                for line in lines:
                    if line.switch is switch and (data[1] in _NEWS or line is asker):
                        line.to_daemon.append(data)
            switch.outbox.clear()

    def _to_switch(self, line):
        data = line.to_switch.pop(0)
        if data[1] == ROLE_REQUEST:
            line.to_daemon.append(message(ROLE_REPLY, struct.pack("!I4xQ", 1, 0), int.from_bytes(data[4:8])))
            return
        if line.daemon.is_old and data[1] == PACKET_OUT and b"mcastd/1" in data:
            return
        sent = line.switch.handle(data, self.now)
        self._spread_news(line)
        self.deliver(self.walk([], self.now, [((line.switch.dpid, port), frame) for port, frame in sent]))
        if data[1] in (FLOW_MOD, GROUP_MOD, METER_MOD):
            line.daemon.writes += 1
            self.after_each_change()

    def _to_daemon(self, line):
        data = line.to_daemon.pop(0)
        if not (line.daemon.is_old and b"mcastd/1" in data):
            line.daemon.controller.on_data(line.connection, data, self.now)

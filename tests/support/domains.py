"""Several in-memory daemons, each with switches of its own, that cables join at borders. They share one clock."""

from collections import defaultdict
from unittest.mock import patch

import networkx as nx

from tests.support import packets
from tests.support.world import Host, World

BORDERS = """
[[port]]
name = "to-*"
kind = "border"
[[port]]
name = "up1"
kind = "border"
uplink = 1
[[port]]
name = "up2"
kind = "border"
uplink = 2
"""


class End:
    """One end of a cable between two domains. To its own domain it is a host."""

    def __init__(self, network, domain, switch, name):
        self.name = f"{switch}:{name}"
        self.domain = domain
        self.place = domain.add_port(switch, name)
        self.members = []
        self.other = None
        self.is_silent = False
        self.reports = []  # those that left by it
        self._network = network
        domain.hosts[self.name] = self

    @property
    def passes(self):
        return not self.is_silent and self.other.domain.port(self.other.place).carrier

    def on_frame(self, frame):
        message = None if frame[12:14] == b"\x88\xcc" else packets.read_control(frame)
        if message and message.kind != "query":
            self.reports.append(message)
        if self.passes:
            self._network.carry(self.other, frame)


class Domain(World):
    def __init__(self, network, name, shape, config, key, seed):
        self.name = name
        self.config = config
        self.is_running = True
        self._key = key
        super().__init__(shape, hosts={}, config=config, seed=seed)
        self.now = network.now

    def _start(self, config, role=None):
        with patch("tests.support.world.KEY", self._key):
            super()._start(config, role)

    def settle(self):
        """Time passes only for all domains together."""
        self.drain()

    def reload(self, config=""):
        self.config = config
        super().reload(config)

    def kill(self):
        self.is_running = False
        self.channels.clear()

    def start(self):
        self.is_running = True
        self.restart(self.config)

    def step(self):
        for number in self.switches.keys() - self.channels.keys():
            self.switches[number].outbox.clear()
        return self.is_running and super().step()

    def port_row(self, name):
        return next(row for row in self.view("ports") if row["port"] == name)

    def alarms(self):
        return [(alarm["kind"], alarm["port"]) for alarm in self.view("alarms")]


class Network:
    def __init__(self, seed=0):
        self.now = 1000.0
        self.domains = {}
        self.hosts = {}
        self.storms = 0  # frames that came round to where they had been
        self._seed = seed
        self._on_the_way = set()

    def __getitem__(self, name):
        return self.domains[name]

    def add(self, name, switches=1, config="", key=None):
        """Every domain numbers its switches from 1."""
        shape = nx.cycle_graph(range(1, switches + 1)) if switches > 2 else nx.path_graph(range(1, switches + 1))
        seed = f"{self._seed} {name}"
        self.domains[name] = Domain(self, name, shape, config + BORDERS, key or name.encode(), seed)
        return self.domains[name]

    def add_host(self, name, domain, switch=1):
        world = self.domains[domain]
        host = Host(world, name, world.add_port(switch, name), len(self.hosts) + 1)
        self.hosts[name] = world.hosts[name] = host
        return host

    def plug(self, a, b):
        """Join two (domain, switch, port name). Returns the two ends."""
        ends = [End(self, self.domains[domain], switch, name) for domain, switch, name in (a, b)]
        ends[0].other, ends[1].other = ends[::-1]
        return ends

    def cut(self, cable):
        for end in cable:
            end.domain.cut([end.place])

    def mend(self, cable):
        for end in cable:
            end.is_silent = False
            if not end.domain.port(end.place).carrier:
                end.domain.mend([end.place])

    def silence(self, cable):
        for end in cable:
            end.is_silent = True

    def carry(self, end, frame):
        if (end, frame) in self._on_the_way:
            self.storms += 1
            return
        self._on_the_way.add((end, frame))
        end.domain.deliver(end.domain.walk([(end.place, frame)], self.now))
        self._on_the_way.remove((end, frame))

    def reach(self, host, frame):
        """Return the frames that each host would get, and those that would arrive at each end of a cable."""
        got, crossed = defaultdict(list), defaultdict(list)
        arrivals = [(host._world, host.place, frame)]
        while arrivals:
            domain, place, frame = arrivals.pop()
            for name, frames in domain.walk([(place, frame)]).items():
                listener = domain.hosts[name]
                if not isinstance(listener, End):
                    got[name] += frames
                elif listener.passes:
                    for each in frames:
                        assert each not in crossed[listener.other], "a frame crosses a border twice"
                        crossed[listener.other].append(each)
                        arrivals.append((listener.other.domain, listener.other.place, each))
        return dict(got), dict(crossed)

    def receivers(self, host, frame):
        """Return who would get a frame. Each must get it once."""
        got, _ = self.reach(host, frame)
        assert all(len(frames) == 1 for frames in got.values()), "a duplicate"
        return set(got)

    def viewers(self, sender, group, **options):
        return self.receivers(sender, sender.frame(group, **options))

    def entered(self, sender, group, **options):
        """Return the domains into which a stream crosses a border."""
        return {end.domain.name for end in self.reach(sender, sender.frame(group, **options))[1]}

    def drain(self):
        busy = list(self.domains.values())
        for _ in range(200_000):
            stepped = [domain for domain in busy if domain.step()]
            busy = [d for d in self.domains.values() if d in stepped or any(s.outbox for s in d.switches.values())]
            if not busy:
                return
        raise AssertionError("the daemons never come to rest")

    def run(self, seconds, every=0.25, meanwhile=lambda: None):
        """Let time pass. `meanwhile` is called at each `every`, as to send packets."""
        end = self.now + seconds
        next_call = self.now
        while True:
            if self.now >= next_call:
                meanwhile()
                next_call += every
            self.drain()
            if self.now >= end:
                return
            deadlines = [domain.controller.next_deadline() for domain in self.domains.values() if domain.is_running]
            self.now = min(end, next_call, *filter(None, deadlines))
            for domain in self.domains.values():
                domain.now = self.now
                for switch in domain.switches.values():
                    switch.expire(self.now)

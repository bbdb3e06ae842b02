"""Random histories under scarce bandwidth. The tables themselves are the judge of what each link carries."""

import os
import random

import networkx as nx
import pytest

from tests.daemon.test_histories import random_shape
from tests.support.bandwidth import group, profile, real_loads
from tests.support.failures import link
from tests.support.world import World

ROUTINGS = "steiner", "shortest", "l2bm", "load", "fewest-entries"


class History:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        shape, self.rates, self.bounds = random_shape(chance), {}, {}
        config = 'sources.idle_timeout = "1h"\n[[port]]\nname = "*-h*"\ncapacity = "16Mbps"\n'
        for number in range(7):
            self.rates[group(number)] = megabits = chance.randint(2, 6)
            settings = f'bandwidth = "{megabits}Mbps"\npriority = {chance.randint(0, 2)}\n'
            settings += f'routing = "{chance.choice(ROUTINGS)}"\npinned = {chance.choice(["true", *["false"] * 4])}\n'
            if chance.random() < 0.3:
                self.bounds[group(number)] = chance.randint(3, 9)
                settings += f'max_delay = "{self.bounds[group(number)]}ms"\n'
            config += profile(settings, group(number))
        for a, b in {frozenset(ends) for ends in shape.edges()}:
            config += link(a, b, f'weight = {chance.randint(1, 5)}\ndelay = "{chance.randint(1, 4)}ms"')
        hosts = {f"h{n}": chance.choice(list(shape)) for n in range(6)}
        self.world = world = World(shape, hosts, config, seed, speed=10_000)
        self.hosts = list(world.hosts.values())
        self.streams = [(chance.choice(self.hosts[:3]), name, rate * 10**6) for name, rate in self.rates.items()]
        self.ledger = world.controller.engine.routes.ledger
        change = self.ledger._change

        def checked(holder, channel, amount):
            change(holder, channel, amount)
            assert amount < 0 or self.ledger.free(channel) >= 0, "a link is reserved beyond its capacity"

        self.ledger._change = checked

    def act(self):
        world, chance = self.world, self.chance
        host, (sender, name, _), cable = (
            chance.choice(self.hosts),
            chance.choice(self.streams),
            chance.choice(world.cables),
        )
        match chance.choices(["join", "leave", "link", "speed", "control"], [12, 4, 3, 1, 1])[0]:
            case "join":
                host.join(name)
                sender.send(name)
            case "leave" if host.wishes:
                host.leave(*chance.choice(list(host.wishes)))
            case "link":
                (world.cut if world.port(cable[0]).carrier else world.mend)(cable)
            case "speed":
                world.set_ports(cable[:1], speed=chance.choice([5000, 10_000, 20_000]))
            case "control":
                (world.disconnect if cable[0][0] in world.channels else world.connect)(cable[0][0])
        for _ in range(chance.choice([0, 3, 10, 60])):
            world.step()
        if chance.random() < 0.3:
            world.run(chance.choice([0.01, 0.12, 1.1]))

    def come_to_rest(self):
        world = self.world
        for switch in set(world.switches) - set(world.channels):
            world.connect(switch)
        world.run(1)
        for sender, name, _ in self.streams:
            sender.send(name)
            for host in self.hosts:
                host.join(name) if (name, None) in host.wishes else (host.join(name), host.leave(name))
        world.run(3)
        world.settle()

    def check(self):
        world, loads = self.world, real_loads(self.world, self.streams)
        ports = {(int(row["switch"][1:]), row["number"]): row for row in world.view("ports")}
        assert loads == {place: row["reserved_bps"][1] for place, row in ports.items() if row["reserved_bps"][1]}
        free = {}
        for place in ports:
            ends = [place, world.wires[place]] if place in world.wires else []
            free[place] = min((world.port(end).speed * 1000 for end in ends), default=16e6) - loads[place]
            assert free[place] >= 0
        for sender, name, rate in self.streams:
            (stream,) = [row for row in world.view("streams") if row["group"] == name]
            assert all(e["delay_ms"] <= self.bounds.get(name, 99) for e in stream["egresses"] if e["reached"])
            own, served = real_loads(world, [(sender, name, rate)]), world.viewers(sender, name)
            roomy = nx.DiGraph(
                (a[0], b[0]) for a, b in world.wires.items() if world.port(a).carrier and (a in own or free[a] >= rate)
            )
            roomy.add_nodes_from(world.switches)
            enters = served or ports[sender.place]["reserved_bps"][0] + rate <= 16e6
            for host in self.hosts:
                wants = host is not sender and host.wants(sender.address, name)
                assert wants or host.name not in served
                if wants and enters and free[host.place] >= rate and name not in self.bounds:
                    assert host.name in served or not nx.has_path(roomy, sender.place[0], host.place[0]), (
                        "there is room"
                    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("MCASTD_HISTORIES", 25))))
def test_no_link_is_ever_overbooked_and_the_ledger_returns_to_zero(seed, logs):
    history = History(seed)
    for _ in range(2):
        for _ in range(50):
            history.act()
        history.come_to_rest()
        history.check()
    assert history.ledger.version > 0
    for host in history.hosts:
        for wish in list(host.wishes):
            host.leave(*wish)
    history.world.run(3)
    assert (history.ledger.reserved, history.world.controller.engine.routes.placed.reserved) == ({}, {})
    assert [line for line in logs if line["event"] in ("routing failed", "switch refused an entry")] == []

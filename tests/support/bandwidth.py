"""Steps for tests of admission. Stream N is group 239.1.0.N, and every link carries 10 Mb/s."""

from collections import Counter

from mcastd.lab import shapes
from tests.support.world import World

TWO_PATHS = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4))
WIDE_EDGES = '[[port]]\nname = "*-h*"\ncapacity = "1Gbps"\n'


def group(number):
    return f"239.1.0.{number}"


def profile(settings, groups="239.1.0.0/24"):
    return f'[[profile]]\ngroups = ["{groups}"]\n{settings}\n'


def build(config, shape=TWO_PATHS, hosts=None):
    return World(shape, hosts, 'sources.idle_timeout = "1h"\n' + WIDE_EDGES + config, speed=10_000)


def watch(world, *numbers, viewer="h4", sender="h1"):
    for number in numbers:
        world.hosts[viewer].join(group(number))
        world.drain()
        world.hosts[sender].send(group(number))
        world.settle()


def arriving(world, viewer="h4", sender="h1"):
    groups = [stream["group"] for stream in world.view("streams")]
    return [int(g.rpartition(".")[2]) for g in groups if viewer in world.viewers(world.hosts[sender], g)]


def row(world, number):
    return next(stream for stream in world.view("streams") if stream["group"] == group(number))


def path(world, number):
    return "".join(child[1:] for _, child in row(world, number)["trees"][0]["links"])


def real_loads(world, streams):
    """What leaves each port, by following a packet of each (sender, group, bits a second) through the tables."""
    loads = Counter()
    for sender, address, rate in streams:
        arrivals = [(sender.place, sender.frame(address))]
        for (switch, port), frame in arrivals:
            for out, data in world.switches[switch].forward(port, frame):
                loads[switch, out] += rate
                if (switch, out) in world.wires and world.port((switch, out)).carrier:
                    arrivals.append((world.wires[switch, out], data))
    return loads

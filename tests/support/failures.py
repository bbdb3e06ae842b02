"""Steps for tests of failures, on one stream from h1."""

from mcastd.lab import shapes

GROUP = "239.1.1.1"
INGRESS, TREE = 1, 2
THREE_WAYS = shapes.from_links((1, 2), (2, 5), (1, 3), (3, 5), (1, 4), (4, 5))


def link(a, b, settings):
    return f'[[link]]\nbetween = ["s{a}", "s{b}"]\n{settings}\n'


def stream(world):
    return world.view("streams")[0]


def paths(world):
    """The switches that each tree enters, the active tree first."""
    return ["".join(child[1:] for _, child in tree["links"]) for tree in stream(world)["trees"]]


def viewers(world):
    return world.viewers(world.hosts["h1"], GROUP)


def events(world, kind):
    return [event for event in world.view("events") if event["kind"] == kind]


def many_streams(world, count, viewer):
    groups = [f"239.2.{number >> 8}.{number & 255}" for number in range(count)]
    for group in groups:
        world.hosts[viewer].join(group)
        world.hosts["h1"].send(group)
        world.drain()
    world.settle()
    return groups


def report(world, place):
    """Give the controller one PORT_STATUS, and nothing else."""
    world.set_ports([place], carrier=False)
    world.controller.on_data(world.channels[place[0]].connection, world.switches[place[0]].outbox.pop(), world.now)


def flap(world, cable):
    world.cut(cable)
    world.run(0.2)
    world.mend(cable)
    world.run(0.01)
    return max(row["held_s"] for row in world.view("links"))


def start(world, *viewers, sender="h1"):
    for name in viewers:
        world.hosts[name].join(GROUP)
    world.drain()
    world.hosts[sender].send(GROUP)
    world.settle()
    return world.hosts[sender]

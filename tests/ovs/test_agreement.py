"""The in-memory switch is only worth something while it behaves as OVS does."""

import random

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.support import packets
from tests.support.database import Database
from tests.support.world import World

pytestmark = pytest.mark.ovs

GROUPS = ["239.1.1.1", "239.129.1.1"]


async def test_the_same_history_gives_the_same_trees_and_deliveries(net):
    shape, chance = shapes.mesh(6), random.Random(3)
    # Which of two equal trees the worker finds depends on timing.
    config = '[[profile]]\ngroups = ["239.0.0.0/8"]\npinned = true\nprotection = "none"'
    await net.start(shape, config=config)
    world, wires = World(shape, config=config), {name: await host.tap() for name, host in net.hosts.items()}
    Database(world).tell()
    streams = [(group, vlan) for group in GROUPS for vlan in (None, 100)]

    async def compare(label):
        world.settle()
        for group, vlan in streams:
            frame = world.hosts["h1"].frame(group, vlan=vlan, payload=f"<{label} {group} {vlan}>".encode())
            expected = world.viewers(world.hosts["h1"], group, vlan=vlan)

            def reached(frame=frame):
                return {
                    name for name, wire in wires.items() for f in wire.frames if frame[frame.rindex(b"<") :] in f.data
                }

            def arrives(frame=frame, expected=expected):
                wires["h1"].send(frame)
                return reached() - {"h1"} == expected

            await until(arrives, f"OVS delivers to exactly {expected}")
        await net.daemon.settles()
        ours, theirs = world.view("streams"), await net.daemon.get("streams")
        assert [[t["links"] for t in s["trees"]] for s in ours] == [[t["links"] for t in s["trees"]] for s in theirs]
        entries = sum(len(switch.rules) + len(switch.meters) for switch in world.switches.values())
        assert sum(map(len, (await net.entries()).values())) == entries

    for count, (group, vlan) in enumerate(streams, start=1):
        world.hosts["h1"].send(group, vlan=vlan)
        world.settle()
        wires["h1"].send(world.hosts["h1"].frame(group, vlan=vlan))
        await net.daemon.settles(streams=count)
    for name in ("h3", "h5", "h2", "h4"):
        for group, vlan in chance.sample(streams, 2):
            world.hosts[name].join(group, vlan=vlan)
            wires[name].send(packets.v3_report((packets.TO_EX, group, ()), vlan=vlan))

            async def joined():
                return len(await net.daemon.get("members")) == len(world.view("members"))

            world.settle()
            await until(joined, "the join is known")
            await net.daemon.settles()
    await compare("joined")
    world.cut(world.cable(1, 2))
    await net.cut(net.cables[0])
    await net.daemon.settles(links=len(net.cables) - 1)
    await compare("cut")

"""Many streams, senders or ports at once. These count work, and `tools/benchmark turns` times it at full size."""

import cProfile

import pytest

from mcastd.lab import shapes
from tests.support.failures import GROUP, start, viewers
from tests.support.memory_switch import MemoryPort
from tests.support.world import World

ONE_LINK = shapes.from_links((1, 2))


def calls_made(function):
    profiler = cProfile.Profile()
    profiler.runcall(function)
    return sum(entry.callcount for entry in profiler.getstats())


def deliver_to_controller(world):
    for channel in world.channels.values():
        data = b"".join(channel.switch.outbox)
        channel.switch.outbox.clear()
        world.controller.on_data(channel.connection, data, world.now)


def take_turn(world):
    """Give the controller what waits for it, and one turn. The switches then act on all that it has written."""
    deliver_to_controller(world)
    world.controller.work(world.now)
    for channel in world.channels.values():
        while channel.inbox:
            world.to_switch(channel)


def test_waiting_viewers_miss_nothing_when_512_streams_start_behind_a_slow_switch():
    world = World(shapes.from_links((1, 2), (2, 3)))
    sender, viewer = world.hosts["h1"], world.hosts["h3"]
    groups = [f"239.2.{number >> 8}.{number & 255}" for number in range(512)]
    for group in groups:
        viewer.join(group)
    world.settle()
    slow = world.channels[2]
    slow.stalled = True
    sent = []
    for tick in range(25):
        if tick % 6 == 0:
            frames = [sender.frame(group, payload=bytes([tick])) for group in groups]
            sent += frames
            for frame in frames:
                sender.emit(frame)
        world.run(0.1)
        for _ in range(min(10, len(slow.inbox))):  # it takes 100 messages a second
            world.to_switch(slow)
        slow.switch.report_port(world.hosts["h2"].place[1])  # and it is still heard from
        deliver_to_controller(world)
    slow.stalled = False
    world.settle()
    assert len(viewer.received) == len(sent)
    assert set(viewer.received) == set(sent)
    assert all(world.viewers(sender, group) == {"h3"} for group in groups)


def test_a_failover_does_not_wait_behind_joins_to_a_group_with_many_senders():
    crowd = {f"v{number}": 4 for number in range(16)}
    world = World(shapes.from_links((1, 2), (2, 3), (1, 3), (1, 4)), {"h1": 1, "h2": 2} | crowd)
    sender = start(world, "h2")
    sources = [f"10.1.{number >> 8}.{number & 255}" for number in range(300)]
    for source in sources:
        sender.send("239.2.0.1", source=source)
    world.settle()

    def served():
        return sum(len(world.viewers(sender, "239.2.0.1", source=source)) for source in sources)

    for name in crowd:
        world.hosts[name].join("239.2.0.1")
    take_turn(world)
    world.cut(world.cable(1, 2))
    take_turn(world)
    assert viewers(world) == {"h2"}
    assert served() < len(crowd) * len(sources) / 2
    world.settle()
    assert served() == len(crowd) * len(sources)


def test_the_turns_of_a_crowds_joins_do_not_grow_with_the_groups_senders():
    def cost(senders):
        """Return the calls in the longest of the first turns, with the reading of the reports as one."""
        crowd = {f"v{number}": 2 for number in range(64)}
        world = World(ONE_LINK, {"h1": 1} | crowd)
        for number in range(senders):
            world.hosts["h1"].send(GROUP, source=f"10.1.{number >> 8}.{number & 255}")
        world.settle()
        assert len(world.view("streams")) == senders
        for name in crowd:
            world.hosts[name].join(GROUP)
        reading = calls_made(lambda: deliver_to_controller(world))
        return max(reading, *(calls_made(lambda: world.controller.work(world.now)) for _ in range(10)))

    many, few = cost(1000), cost(250)
    assert many < 2 * few


def test_the_work_for_one_port_does_not_grow_with_the_other_ports_vlans():
    def cost(count):
        """Return the flow-mods and the calls that it takes for one port to go down and come up."""
        vlans = range(1, count + 1)
        config = "".join(f'[[port]]\nname = "p{vlan}"\nkind = "edge"\naccess = {vlan}\n' for vlan in vlans)
        world = World(ONE_LINK, config=config)
        places = [world.add_port(2, f"p{vlan}") for vlan in vlans]
        world.run(3)
        world.flow_mods.clear()
        world.cut(places[:1])
        calls = calls_made(world.drain)
        world.mend(places[:1])
        calls += calls_made(world.drain)
        return len(world.flow_mods), calls

    few_mods, few_calls = cost(20)
    many_mods, many_calls = cost(200)
    assert 0 < few_mods == many_mods
    assert many_calls < 2 * few_calls


def test_many_viewers_ports_go_down_over_several_turns():
    crowd = {f"v{number}": 2 for number in range(250)}
    world = World(ONE_LINK, {"h1": 1, "h2": 2} | crowd)
    start(world, "h2", *crowd)
    world.set_ports([world.hosts[name].place for name in crowd], carrier=False, live=False)
    take_turn(world)
    assert sum(port["up"] for port in world.view("ports") if "-v" in port["port"]) > 0
    world.settle()
    assert viewers(world) == {"h2"}
    assert [member["port"] for member in world.view("members")] == ["s2-h2"]


@pytest.mark.parametrize("reconnects", [False, True])
def test_only_the_4001st_port_is_refused(reconnects, logs):
    world = World(ONE_LINK)
    start(world, "h2")
    ports = world.switches[2].ports
    for number in range(10, 10 + 4000 - len(ports)):
        ports[number] = MemoryPort(f"p{number}".encode(), carrier=False, live=False)
        world.switches[2].report_port(number, reason=0)
    world.drain()
    world.add_port(2, "extra")
    world.run(1)
    if reconnects:
        world.disconnect(2)
        world.connect(2)
        world.run(1)
    assert all(switch["connected"] for switch in world.view("switches"))
    names = [port["port"] for port in world.view("ports") if port["switch"] == "s2"]
    assert (len(names), "extra" in names) == (4000, False)
    assert {line["port"] for line in logs if line["event"] == "port refused"} == {"s2:extra"}
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}

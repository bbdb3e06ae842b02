"""Ports that change their numbers, cables that change their ends, and senders that move."""

import pytest

from mcastd.lab import shapes
from tests.support.failures import GROUP, start, stream, viewers
from tests.support.world import World


def links_up(world):
    return {link["a"] + "-" + link["b"] for link in world.view("links") if link["up"]}


def lose_entries(switch):
    switch.rules.clear()
    switch.meters.clear()


@pytest.mark.parametrize("rebooted", [True, False])
def test_policy_follows_a_ports_name_when_its_switch_returns_with_other_numbers(rebooted):
    vlans = {"s1-h1": 7, "s2-h2": 7, "s2-h3": 9}
    config = "".join(f'[[port]]\nname = "{name}"\naccess = {vlan}\n' for name, vlan in vlans.items())
    world = World(shapes.from_links((1, 2)), {"h1": 1, "h2": 2, "h3": 2}, config)
    start(world, "h2", "h3")
    _, inside, outside = world.hosts.values()
    world.disconnect(2)
    ports = world.switches[2].ports
    first, second = inside.place[1], outside.place[1]
    ports[first], ports[second] = ports[second], ports[first]
    inside.place, outside.place = outside.place, inside.place
    if rebooted:
        lose_entries(world.switches[2])
    world.connect(2)
    world.run(2)
    assert viewers(world) == {"h2"}
    assert {port["port"]: port["access"] for port in world.view("ports") if port["access"]} == vlans


@pytest.mark.parametrize("powered_off", [False, True])
def test_trunks_that_change_partners_with_no_loss_of_carrier_become_new_links(powered_off):
    world = World(shapes.from_links((1, 2), (3, 4), (1, 3), (2, 4)))
    start(world, "h2")
    if powered_off:
        for number, switch in world.switches.items():
            world.disconnect(number)
            lose_entries(switch)
        world.run(30)
    (at_1, at_2), (at_3, at_4) = sorted(world.cable(1, 2)), sorted(world.cable(3, 4))
    world.wires |= {at_1: at_4, at_4: at_1, at_2: at_3, at_3: at_2}
    if powered_off:
        for number in world.switches:
            world.connect(number)
    world.run(3.5)
    assert links_up(world) == {"s1-s3", "s1-s4", "s2-s3", "s2-s4"}
    world.hosts["h1"].send(GROUP)
    world.settle()
    assert (viewers(world), stream(world)["state"]) == ({"h2"}, "forwarding")


def test_a_link_that_was_heard_one_way_returns_on_a_port_with_a_new_number():
    world = World(shapes.from_links((1, 2)))
    start(world, "h2")
    near, far = cable = world.cable(1, 2)
    world.cut(cable)
    world.run(0.2)
    world.silent.add(near)
    world.mend(cable)
    world.run(0.1)
    world.delete_port(near)
    del world.wires[near]
    renumbered = world.add_port(1, "s1-s2")
    assert renumbered != near
    world.wires |= {renumbered: far, far: renumbered}
    world.run(3.5)
    assert (links_up(world), viewers(world)) == ({"s1-s2"}, {"h2"})


def test_a_host_that_is_plugged_into_a_trunk_while_its_switch_is_off_is_served():
    world = World(shapes.ring(3))
    sender = start(world)
    viewer = world.hosts["h2"]
    kept, pulled = world.cable(1, 2), world.cable(2, 3)
    world.disconnect(2)
    world.cut(kept)
    world.cut(pulled)
    world.run(20)
    for end in pulled:
        del world.wires[end]
    viewer.place = min(pulled)
    lose_entries(world.switches[2])
    world.mend([*kept, viewer.place])
    world.connect(2)
    world.run(2)
    viewer.join(GROUP)
    world.run(5)
    assert [port["kind"] for port in world.view("ports") if port["port"] == "s2-s3"] == ["edge"]
    assert viewers(world) == {"h2"}
    assert world.receivers(sender, sender.to(None)) == {"h2", "h3"}


def test_a_sender_that_leaves_a_full_switch_is_back_in_about_a_second():
    world = World(shapes.from_links((1, 3), (2, 3)))
    old, new, viewer = world.hosts.values()
    viewer.join(GROUP)
    world.settle()
    world.switches[1].capacity = len(world.switches[1].rules)
    old.send(GROUP)
    world.run(2)
    assert viewers(world) == set()
    for _ in range(15):
        new.send(GROUP, source=old.address)
        world.run(0.1)
    assert world.viewers(new, GROUP, source=old.address) == {"h3"}
    assert stream(world)["root"] == "s2"

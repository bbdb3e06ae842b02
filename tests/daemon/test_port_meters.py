"""The meters that limit what each port sends to the daemon, on switches of every kind."""

import pytest

from mcastd.lab import shapes
from tests.support.flow_table import IN_PORT
from tests.support.memory_switch import LOCAL
from tests.support.world import World

GROUP = "239.1.1.1"
KILOBITS, BURST = 1, 4


def meters_by_port(switch):
    found = {number: set() for number in switch.ports}
    for rule in switch.rules.values():
        if rule.meter:
            found[rule.fields[IN_PORT][0]].add(rule.meter)
    return found


def restart_with(world, **features):
    for switch in world.switches.values():
        switch.rules.clear()
        switch.meters.clear()
        vars(switch).update(features)
    world.restart()


def test_ports_of_any_number_have_meters_of_their_own_which_a_restart_keeps():
    world = World(shapes.ring(3))
    restart_with(world, max_meter=262_144)
    numbers = [43_690, 43_691, 65_279, 43_688, 43_689, 0xFFFFFF00]  # the first two take the slots of the next ones
    for number in numbers:
        world.add_port(1, f"p{number}", number)
        world.settle()
    found = meters_by_port(world.switches[1])
    assert len({meter for number in numbers for meter in found[number]}) == 3 * len(numbers)
    assert min(world.switches[1].meters) > 262_144 // 2
    assert (found[LOCAL], found[3]) == ({262_144}, {262_135, 262_134, 262_133})  # as the first release had them

    world.restart()
    assert {len(meters_by_port(world.switches[1])[number]) for number in numbers} == {3}
    world.check_tables()
    for number in numbers:
        world.delete_port((1, number))
    world.settle()
    assert set(world.switches[1].meters) == set().union(*meters_by_port(world.switches[1]).values())


def test_a_switch_with_few_meters_leaves_half_for_streams_and_its_last_ports_without():
    world = World(shapes.ring(3))
    restart_with(world, max_meter=12)
    assert min(world.switches[1].meters) > 6
    assert sorted(map(bool, meters_by_port(world.switches[1]).values())) == [False, False, True, True]


@pytest.mark.parametrize("really_has", [1000, 0])
def test_a_switch_whose_meters_only_count_kilobits(really_has):
    world = World(shapes.ring(3))
    config = f'[[profile]]\ngroups = ["{GROUP}"]\nbandwidth = "2Mbps"'
    restart_with(world, meter_flags=KILOBITS | BURST)
    world.reload(config)
    world.switches[1].max_meter = really_has  # it refuses what it has promised
    sender = world.add_host("late", 1)
    world.settle()
    world.hosts["h2"].join(GROUP)
    sender.send(GROUP)
    world.settle()
    assert world.viewers(sender, GROUP) == {"h2"}
    assert [row["policed"] for row in world.view("streams")] == [bool(really_has)]
    assert len(meters_by_port(world.switches[1])[sender.place[1]]) == (4 if really_has else 0)
    assert len(meters_by_port(world.switches[2])[world.hosts["h2"].place[1]]) == 3

"""A ring of three is taken for a large fabric here, in which each port of a sound link probes every twelfth second."""

import pytest

from mcastd.fabric import discovery
from mcastd.fabric.lldp import Probes, bounced
from mcastd.lab import shapes
from mcastd.model.ports import BOUNCED_MAC, Port, PortKind
from mcastd.model.topology import Link
from tests.support.world import KEY, World

PHASES = [0, 0.3, 0.6, 0.9, 4.5]


@pytest.fixture
def world(monkeypatch):
    monkeypatch.setattr(discovery, "_PROBES_AN_INTERVAL", 1)
    world = World(shapes.ring(3))
    world.run(10)
    return world


def links_up(world):
    return world.view("status")["links"]


def record_frames(world, places):
    frames = []
    for place in places:
        world.losses[place] = frames.append
    return frames


def test_a_sound_link_gets_one_keepalive_a_second_and_few_probes(world):
    frames = record_frames(world, world.cables[0])
    world.run(24)
    signed = [frame for frame in frames if b"mcastd " in frame]
    answers = [frame for frame in signed if frame[6:12] == BOUNCED_MAC]
    assert len(answers) == 24
    assert len(signed) - 2 * len(answers) == 2 * 24 // 12
    assert (links_up(world), world.view("status")["ignored"]) == (3, {})


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("ends", [[0], [1], [0, 1]])
def test_a_silent_link_goes_down_in_the_usual_time_and_returns_within_a_second(world, ends, phase):
    world.run(phase)
    world.silent.update(world.cables[0][end] for end in ends)
    world.run(2.4)
    assert links_up(world) == 3
    world.run(1.15)
    assert links_up(world) == 2
    world.silent.clear()
    world.run(1.1)
    assert links_up(world) == 3


@pytest.mark.parametrize("phase", PHASES)
def test_a_link_outlasts_a_short_silence_and_is_watched_again(world, logs, phase):
    world.run(phase)
    world.silent.update(world.cables[0])
    world.run(1.5)
    world.silent.clear()
    world.run(5)
    assert "link down" not in [line["event"] for line in logs]
    world.silent.update(world.cables[0])
    world.run(3.55)
    assert links_up(world) == 2


@pytest.mark.parametrize("switch", [1, 2, 3])
def test_a_switch_keeps_its_links_without_a_control_connection_but_not_without_forwarding(world, switch):
    world.disconnect(switch)
    world.run(30)
    assert links_up(world) == 3
    world.switches[switch].rules.clear()
    world.run(3.55)
    assert links_up(world) == 1


@pytest.mark.parametrize("switch", [1, 2, 3])
def test_a_switch_that_dies_at_once_loses_its_links_in_the_usual_time(world, switch):
    world.disconnect(switch)
    world.switches[switch].rules.clear()
    world.run(3.55)
    assert links_up(world) == 1


def test_links_stay_up_when_every_control_connection_falls_silent(world):
    for channel in world.channels.values():
        channel.stalled = True
    world.run(30)
    assert links_up(world) == 3


def test_a_shorter_interval_applies_at_once(world):
    world.reload('[protection]\nprobe_interval = "100ms"')
    world.run(0.5)
    world.silent.update(world.cables[0])
    world.run(0.36)
    assert links_up(world) == 2


def test_cables_that_are_swapped_with_no_loss_of_carrier_are_found_by_the_next_probes(world):
    (a, b), (c, d) = world.plug(1, 2), world.plug(1, 3)
    world.run(10)
    world.wires |= {a: d, d: a, c: b, b: c}
    world.run(19)
    links = world.controller._components.model.links
    assert [links.leaving(Port(*place)) for place in (a, c)] == [
        Link.between(Port(*a), Port(*d)),
        Link.between(Port(*c), Port(*b)),
    ]


@pytest.mark.parametrize("is_bounced", [False, True])
def test_a_keepalive_from_a_host_makes_no_trunk(world, is_bounced):
    host = world.hosts["h1"]
    frame = Probes(KEY, 0).encode_keepalive(1, 0, world.now)
    host.emit(bounced(frame) if is_bounced else frame)
    world.settle()
    assert (links_up(world), world.queries.kind(Port(*host.place))) == (3, PortKind.EDGE)
    assert world.view("status")["ignored"] == {"stale probe": 1}


def test_an_old_answer_that_keeps_arriving_does_not_keep_a_link_up(world):
    cable = world.cables[0]
    frames = record_frames(world, cable)
    world.run(1)
    old_answer = next(frame for frame in frames if frame[6:12] == BOUNCED_MAC)
    world.silent.update(cable)
    for _ in range(71):
        world.walk([(place, old_answer) for place in cable], world.now)
        world.run(0.05)
    assert links_up(world) == 2
    assert world.view("status")["ignored"]["stale probe"] > 71

"""`verify` reads the tables, and finds what was done to them."""

import struct
from dataclasses import replace

import pytest

from mcastd.diagnostics.verify import verify
from mcastd.lab import shapes
from tests.support.failures import GROUP, start
from tests.support.flow_table import ETH_SRC, IN_PORT
from tests.support.world import World


@pytest.fixture
def world():
    world = World(
        shapes.ring(4),
        config='openflow.audit_interval = "1h"\n[[profile]]\ngroups = ["239.0.0.0/8"]\nprotection = "none"',
    )
    start(world, "h2")
    return world


def kinds(world):
    answer = world.carry_out(verify(world.queries))
    assert answer["ok"] == (not answer["problems"])
    return {(problem["kind"], problem["switch"]) for problem in answer["problems"]}


def rule_in(world, switch, table):
    return next(rule for rule in world.switches[switch].rules.values() if (rule.table, rule.priority) == (table, 100))


def output(port):
    return struct.pack("!HH4xHHIH6x", 4, 24, 0, 16, port, 0xFFFF)


def plant(world, switch, rule, **changes):
    planted = replace(rule, **changes)
    world.switches[switch].rules[planted.key] = planted


@pytest.mark.parametrize(
    "config",
    [
        "",
        "openflow.first_table = 0\nunicast.mode = 'drop'",
        '[[profile]]\ngroups = ["239.0.0.0/8"]\nprotection = "dual"\nbandwidth = "1Mbps"',
        '[[port]]\nname = "*-h[13]"\naccess = 7',
    ],
)
def test_sound_tables_pass_even_under_churn(config):
    world = World(shapes.mesh(6), config=config)
    start(world, "h3")
    turns = iter(range(1000))

    def churn():
        host = world.hosts[f"h{4 + next(turns) % 3}"]
        host.leave(GROUP) if host.wishes else host.join(GROUP)

    answer = world.carry_out(verify(world.queries), churn)
    assert (answer["problems"], answer["switches"], answer["streams"]) == ([], 6, 1)


def test_a_deleted_entry_is_a_black_hole_and_is_not_repaired_by_looking(world):
    del world.switches[2].rules[rule_in(world, 2, 2).key]
    assert kinds(world) == kinds(world) == {("missing", "s2"), ("black-hole", "s2")}


def test_an_altered_entry_that_leaks(world):
    rule_in(world, 1, 1).instructions = output(world.hosts["h1"].place[1] + 1)
    assert kinds(world) == {("altered", "s1"), ("leak", "s1"), ("black-hole", "s1")}


@pytest.mark.parametrize("cookie", [0x6D63617374640000, 0])
def test_a_planted_entry_with_any_cookie(world, cookie):
    plant(world, 3, rule_in(world, 2, 3), cookie=cookie)
    assert kinds(world) == {("stray", "s3")}


def test_another_applications_entry_in_the_first_table_counts_only_if_it_takes_a_stream(world):
    ingress = rule_in(world, 1, 1)
    plant(world, 1, ingress, table=0, priority=9, cookie=1, instructions=b"")
    assert kinds(world) == set()
    plant(world, 1, ingress, table=0, priority=900, cookie=1, instructions=b"")
    assert kinds(world) == {("black-hole", "s1")}


def test_a_loop(world):
    rule = rule_in(world, 2, 2)
    for switch in (2, 3, 4, 1):
        way_in, way_out = (
            next(end[1] for end in world.cable(switch, (switch + step - 1) % 4 + 1) if end[0] == switch)
            for step in (-1, 1)
        )
        fields, match = (
            {IN_PORT: (way_in, -1), ETH_SRC: rule.fields[ETH_SRC]},
            rule.match[:8] + way_in.to_bytes(4) + rule.match[12:],
        )
        plant(world, switch, rule, fields=fields, match=match, instructions=output(way_out))
    assert ("loop", "s2") in kinds(world)


def test_a_switch_that_is_away_cannot_be_vouched_for(world):
    world.disconnect(2)
    assert kinds(world) == {("unread", "s2")}

"""The audit puts right what someone else has changed."""

from dataclasses import replace

import pytest

from mcastd.lab import shapes
from mcastd.southbound import requests
from tests.support.failures import GROUP, start
from tests.support.world import World

CONFIG = 'openflow.audit_interval = "2s"\n[[profile]]\ngroups = ["239.0.0.0/8"]\nbandwidth = "1Mbps"'


@pytest.fixture
def world():
    world = World(shapes.ring(4), config=CONFIG)
    start(world, "h3")
    return world


def tree_rule(switch):
    return next(rule for rule in switch.rules.values() if rule.table == 2 and rule.fields)


def delete(switch):
    del switch.rules[tree_rule(switch).key]


def alter(switch):
    tree_rule(switch).instructions = b""


def plant_second_parent(switch):
    rule = tree_rule(switch)
    twin = replace(rule, fields=rule.fields | {0: (9, -1)}, match=rule.match[:8] + (9).to_bytes(4) + rule.match[12:])
    switch.rules[twin.key] = twin


def plant(switch):
    stray = replace(next(rule for rule in switch.rules.values() if rule.table == 3), priority=7)
    switch.rules[stray.key] = stray


def drop_meter(switch):
    del switch.meters[meter := max(rule.meter or 0 for rule in switch.rules.values())]
    switch.rules = {key: rule for key, rule in switch.rules.items() if rule.meter != meter}


def wipe(switch):
    switch.rules.clear()
    switch.meters.clear()


@pytest.mark.parametrize("harm", [delete, alter, plant_second_parent, plant, drop_meter, wipe])
def test_it_is_repaired_and_reported(world, harm, logs):
    before = world.contents()
    harm(world.switches[3])
    assert world.contents() != before
    world.run(2.1)
    assert world.contents() == before
    assert [line["switch"] for line in logs if line["event"] == "entries repaired"] == ["s3"]


def test_mcastds_own_changes_are_not_taken_for_drift(world, logs):
    for turn in range(200):
        host = world.hosts[f"h{2 + turn % 3}"]
        host.leave(GROUP) if host.wishes else host.join(GROUP)
        world.now += 0.05
        for _ in range(40):
            world.step()
    assert world.view("status")["audits"] > 8
    assert [line for line in logs if line["event"] == "entries repaired"] == []


def test_counting_a_stream_keeps_nothing_for_each_new_tree(world):
    world.run(2)
    kept = requests._match_of.cache_info().misses
    for name in ("h2", "h4"):
        world.hosts[name].join(GROUP)
        world.run(2)
    assert requests._match_of.cache_info().misses == kept

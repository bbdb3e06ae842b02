"""The generator itself: histories replay exactly, the checks notice faults, and the shrinker finds their causes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.histories.config import SETTINGS
from tests.histories.generating import FEATURES, generate, parse_seeds
from tests.histories.history import History
from tests.histories.registry import OPERATIONS
from tests.histories.running import find_failure, play
from tests.histories.shrinking import shrink
from tests.support import flow_table
from tests.support.flow_table import buckets_of
from tests.support.memory_switch import MemorySwitch

GROUP = "239.1.0.1"
DELIVER_TABLE, DELETE = 3, 4
BUSY = History(
    cables=["1-2", "2-3", "1-3", "3-4"],
    hosts={"h1": 1, "h2": 2, "h3": 3, "h4": 4},
    config={"link/1-2/weight": 3, "membership/fast_leave": True},
    operations=[
        ("talk", "h2", "h4"),
        ("join", "h2", "ff05::1:1"),
        ("send", "h1", GROUP),
        ("flap", "1-2"),
        ("join", "h3", GROUP),
        ("send", "h4", "ff05::1:1"),
        ("rest",),
        ("cut", "1-3"),
        ("step", 10),
        ("leave", "h3", GROUP),
        ("mend", "1-3"),
        ("drain", 2),
        ("rest",),
        ("wind_down",),
    ],
)

DIGEST = """
import hashlib
from tests.histories.generating import generate
from tests.histories.running import find_failure
from tests.support.memory_switch import MemorySwitch

digest = hashlib.sha256()
handle = MemorySwitch.handle
MemorySwitch.handle = lambda switch, data, now: digest.update(data) or handle(switch, data, now)
for seed in range(4):
    find_failure(generate(seed))
    print(generate(seed), digest.hexdigest())
"""


def test_a_planted_fault_is_found_and_shrunk_to_its_cause(monkeypatch):
    """The fault is in the switches: they never delete an entry that delivers a stream."""
    assert find_failure(BUSY) is None
    flow_mod = MemorySwitch._flow_mod

    def faulty(switch, data, xid, now):
        if (data[24], data[25]) != (DELIVER_TABLE, DELETE):
            flow_mod(switch, data, xid, now)

    monkeypatch.setattr(MemorySwitch, "_flow_mod", faulty)
    failure = find_failure(BUSY)
    short, short_failure = shrink(BUSY, failure, seconds=1000)
    assert (failure.kind, short_failure.kind) == ("entries are left behind",) * 2
    assert sorted(operation[0] for operation in short.operations) == ["join", "send", "wind_down"]
    assert (short.config, len(short.hosts)) == ({}, 2)


def test_switches_that_never_take_their_detours_are_found_out(monkeypatch):
    monkeypatch.setattr(flow_table, "buckets_of", lambda data: buckets_of(data)[:1])
    assert find_failure(BUSY).kind == "cut darkens a viewer without the daemon"


def test_a_history_prints_as_the_source_that_makes_it():
    for seed in range(10):
        history = generate(seed)
        assert eval(history.literal()) == history


def test_the_switches_get_the_same_messages_in_every_process():
    def messages(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", DIGEST], env=environment, cwd=Path(__file__).parents[2])

    assert messages("1") == messages("2")


def test_operations_on_what_is_not_there_do_nothing():
    absent = [("join", "h9", GROUP), ("leave", "h1", GROUP), ("cut", "8-9"), ("wipe", 9), ("renumber_port", ("8-9", 0))]
    scene = play(BUSY._replace(operations=[*absent, ("rest",)]))
    assert scene.world.view("members") == []


def test_each_operation_and_setting_belongs_to_a_feature_that_seeds_switch_on():
    assert {item.feature for item in [*OPERATIONS.values(), *SETTINGS]} <= FEATURES.keys()


@pytest.mark.parametrize(("text", "seeds"), [("2000", range(2000)), ("500-999", range(500, 1000))])
def test_seeds_are_a_count_or_a_range(text, seeds):
    assert parse_seeds(text) == seeds

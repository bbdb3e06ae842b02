"""Links that are too small for the edges' frames: measured, flagged, avoided, and used again once they are mended."""

import random

import pytest

from mcastd.daemon import inventory_format
from mcastd.diagnostics.why.answer import why
from mcastd.fabric.mtu import MARKER_SIZE, MtuProbe, Search, encode_probe
from mcastd.fabric.small_links import unavoidable
from mcastd.lab import shapes
from mcastd.model.database import BridgeRow, PortRow
from mcastd.model.topology import Link
from tests.support.database import OVSDB, Database, vlans
from tests.support.memory_switch import MemorySwitch
from tests.support.reports import port
from tests.support.world import World

GROUP = "239.1.1.1"
MEASURED_AGAIN = 10.5


def running(shape, config="", seed=0):
    world = World(shape, config=config, seed=seed)
    for host in world.hosts.values():
        host.emit(host.to(None))
    world.hosts["h2"].join(GROUP)
    world.hosts["h1"].send(GROUP)
    world.settle()
    return world


def limit(world, mtu, *places):
    world.mtus |= dict.fromkeys(places, mtu)


def small(world):
    return {(row["a"], row["b"]): row["mtu"] for row in world.view("links") if row["too_small"]}


def gets_full_size(world, frame):
    return "h2" in world.receivers(world.hosts["h1"], frame.ljust(1514, b"\0"))


def everything_passes(world):
    h1, h2 = world.hosts["h1"], world.hosts["h2"]
    return [gets_full_size(world, frame) for frame in (h1.frame(GROUP), h1.to(h2), h1.to(None))] == [True] * 3


def active_links(world):
    return world.view("streams")[0]["trees"][0]["links"]


def set_edge_mtus(world, mtu):
    for host in world.hosts.values():
        switch, number = host.place
        world.controller.on_bridge(
            BridgeRow(switch, f"s{switch}", {number: PortRow(f"s{switch}-{host.name}", mtu=mtu)}), world.now
        )
    world.run(1)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("profile", ["", "pinned = true", 'protection = "none"'])
def test_a_small_link_is_flagged_and_left_without_loss(profile, end, logs):
    world = running(shapes.ring(4), f'[[profile]]\ngroups = ["{GROUP}"]\n{profile}')
    h1, h2 = world.hosts["h1"], world.hosts["h2"]

    def check():
        assert world.viewers(h1, GROUP) == world.receivers(h1, h1.to(h2)) == {"h2"}

    world.after_each_change = check
    limit(world, 1450, world.cable(1, 2)[end])
    assert everything_passes(world) == (end == 1)  # the other direction is too small then
    world.run(MEASURED_AGAIN)
    assert small(world) == {("s1", "s2"): 1450}
    assert everything_passes(world)
    assert world.verify()["ok"]
    assert [(line["mtu"], line["mtu_needed"]) for line in logs if line["event"] == "link too small"] == [(1450, 1500)]


def test_a_mended_link_is_used_again():
    world = running(shapes.ring(4))
    limit(world, 1450, *world.cable(1, 2))
    world.run(MEASURED_AGAIN)
    assert len(active_links(world)) == 3
    world.mtus.clear()
    world.run(4)
    assert (small(world), active_links(world)) == ({}, [["s1", "s2"]])
    assert [event["kind"] for event in world.view("events") if "mtu" in event] == [
        "link-too-small",
        "link-large-enough",
    ]


def test_a_small_link_is_the_last_resort_and_then_every_view_says_so():
    world = running(shapes.ring(4), port("mtu = 1500", "*"))
    limit(world, 1450, *world.cable(1, 2))
    world.run(MEASURED_AGAIN)
    world.cut(world.cable(3, 4))
    world.drain()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}
    world.settle()
    (stream,) = world.view("streams")
    assert [(link["a"], link["b"], link["mtu"]) for link in stream["small_links"]] == [("s1", "s2", 1450)]
    assert [problem["kind"] for problem in world.verify()["problems"]] == ["mtu"]
    asking = why(world.queries, {"host": "s2:s2-h2", "group": GROUP}, lambda: world.now)
    answer = world.carry_out(asking, lambda: world.hosts["h1"].send(GROUP))
    assert "drops packets of more than 1450 bytes" in answer["reason"]
    assert "by 50" in answer["advice"]
    world.mend(world.cable(3, 4))
    world.run(0.9)  # less than its hold-down
    assert everything_passes(world)


def trees(world):
    return {tree["role"]: len(tree["links"]) for tree in world.view("streams")[0]["trees"]}


@pytest.mark.parametrize(
    ("mtu", "flagged", "expected"),
    [
        (None, True, {"active": 2, "backup": 1}),
        (1450, False, {"active": 1, "backup": 2}),
        (1500, True, {"active": 2}),
    ],
)
def test_a_small_link_is_lost_to_backups_only_if_the_hosts_are_known_to_need_more(mtu, flagged, expected):
    world = running(shapes.ring(3), port(f"mtu = {mtu}", "*") if mtu else "")
    limit(world, 1450, *world.cable(1, 2))
    world.run(MEASURED_AGAIN + 2)
    assert (bool(small(world)), trees(world)) == (flagged, expected)
    assert everything_passes(world) == flagged
    world.cut(world.cable(1, 3))
    world.settle()
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2"}
    assert world.verify()["ok"] == (mtu != 1500)
    world.mend(world.cable(1, 3))
    world.run(5)
    assert trees(world) == expected
    assert everything_passes(world) == flagged


def test_red_and_blue_stay_apart_over_a_link_that_is_only_assumed_to_be_too_small():
    pair = f'[[profile]]\ngroups = ["{GROUP}"]\nprotection = "dual"'
    world = running(shapes.ring(3), pair)
    before = trees(world)
    limit(world, 1450, *world.cable(1, 2))
    world.run(MEASURED_AGAIN + 3)
    assert small(world)
    assert sorted(trees(world).values()) == sorted(before.values()) == [1, 2]


@pytest.mark.parametrize(("other", "needed"), [((1500, 99), 1500), ((9000, 98), 1500), ((9000, 99), 9000)])
def test_a_jumbo_port_counts_only_with_another_on_its_vlan_and_another_switch(other, needed):
    world = World(shapes.ring(3), {"h1": 1, "h2": 2, "disk": 3, "near": 3, "far": 1})
    database = Database(world)
    settings = [(1500, 10), (1500, 10), (9000, 99), (9000, 99), other]
    for host, (mtu, tag) in zip(world.hosts.values(), settings, strict=True):
        database.set(host.place, mtu=mtu, **vlans(tag=tag))
    database.tell()
    limit(world, 1504, *world.wires)
    world.restart(OVSDB)
    world.run(3)
    assert {(row["mtu_needed"], row["too_small"]) for row in world.view("links")} == {(needed, needed > 1500)}


def test_a_mesh_whose_links_are_all_alike_keeps_its_paths_and_backups():
    world = running(shapes.mesh(6))
    set_edge_mtus(world, 1500)
    limit(world, 1450, *world.wires)
    world.flow_mods.clear()
    set_edge_mtus(world, 1501)  # so that all are measured at once, as after a start
    assert len(small(world)) == len(world.cables)
    assert world.flow_mods == []
    assert "backup" in [tree["role"] for tree in world.view("streams")[0]["trees"]]


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_moves_no_stream_or_flood_onto_a_small_link(seed):
    world = running(shapes.ring(4), seed=seed)
    limit(world, 1450, *world.cable(1, 2))
    world.run(MEASURED_AGAIN)
    inventory = world.queries.inventory()
    assert sorted(inventory_format.decode(inventory_format.encode(inventory)).links) == sorted(inventory.links)
    h1 = world.hosts["h1"]

    def check():
        assert gets_full_size(world, h1.frame(GROUP))
        assert gets_full_size(world, h1.to(None))

    world.after_each_change = check
    world.restart()
    assert small(world) == {("s1", "s2"): 1450}
    assert everything_passes(world)


def test_the_edges_mtus_come_from_the_database():
    world = running(shapes.ring(3))
    limit(world, 1450, *world.cable(1, 2))
    limit(world, 1500, *world.cable(1, 3))
    set_edge_mtus(world, 1450)
    assert (small(world), {row["mtu_needed"] for row in world.view("links")}) == ({}, {1450})
    set_edge_mtus(world, 9000)
    assert small(world) == {("s1", "s2"): 1450, ("s1", "s3"): 1500}
    assert active_links(world) == [["s1", "s3"], ["s3", "s2"]]


@pytest.mark.parametrize("cause", ["access port", "tagged host"])
def test_a_vlan_tag_counts_once_a_vlan_is_in_use(cause):
    world = running(shapes.ring(3))
    limit(world, 1500, *world.cable(1, 2))
    world.run(MEASURED_AGAIN)
    assert small(world) == {}
    if cause == "access port":
        world.reload('[[port]]\nname = "s3-h3"\naccess = 10')
    else:
        world.hosts["h3"].emit(world.hosts["h3"].to(None, vlan=10))
    world.run(1)
    assert small(world) == {("s1", "s2"): 1496}


def test_a_host_cannot_vouch_for_a_link_and_a_disconnected_switch_changes_no_verdict():
    world = running(shapes.ring(3))
    limit(world, 1450, *world.cable(1, 2))
    for _ in range(110):
        for search in range(20):
            for name in ("h1", "h2"):
                world.hosts[name].emit(encode_probe(MtuProbe(search, 1, 1500), None))
        world.run(0.1)
    world.disconnect(2)
    world.run(MEASURED_AGAIN)
    assert small(world) == {("s1", "s2"): 1450}


def test_a_sound_link_costs_four_probes_in_ten_seconds(monkeypatch):
    world = running(shapes.ring(3))
    world.run(1)
    sent = []
    handle = MemorySwitch.handle
    monkeypatch.setattr(
        MemorySwitch, "handle", lambda switch, data, now: sent.append(data) or handle(switch, data, now)
    )
    world.run(30)
    assert sum(b"mtu " in data for data in sent) == 3 * 3 * 4


def search_result(real, needed, last_found=None, loss=0, seed=0):
    chance = random.Random(seed)
    search = Search(1, (1, 2), needed, last_found)
    for _ in range(100):
        for probe in search.next_attempt():
            for end in (1, 2):
                if probe.size <= real and chance.random() >= loss:
                    search.on_probe(end, probe)
        if search.is_done:
            return search.passed
    raise AssertionError("the search does not end")


@pytest.mark.parametrize("last_found", [None, MARKER_SIZE, 1449, 1450, 9000])
@pytest.mark.parametrize("needed", [68, 1500, 9000])
def test_a_search_finds_the_exact_mtu(needed, last_found):
    for real in (MARKER_SIZE, 65, 576, 1449, 1450, 1451, 1499, 1500, 8999, 9000):
        assert search_result(real, needed, last_found) == min(real, needed)


def test_a_lossy_link_is_not_taken_for_a_small_one():
    assert {search_result(1500, 1500, loss=0.2, seed=seed) for seed in range(500)} == {1500}


def test_no_path_leads_through_a_switch_that_has_only_small_links():
    sound = [Link(1, 1, 2, 1), Link(2, 2, 3, 1)]
    small_ones = {Link(1, 2, 4, 1): 1450, Link(3, 2, 4, 2): 1450, Link(2, 3, 4, 3): 1400}
    assert unavoidable(sound, small_ones) == [Link(1, 2, 4, 1)]

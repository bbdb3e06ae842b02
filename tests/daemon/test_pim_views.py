"""What the lists, `why` and `doctor` say about PIM, with the whole daemon in memory."""

import pytest

from mcastd.diagnostics.doctor.report import doctor
from tests.support import pim
from tests.support.health import Traffic, alarm
from tests.support.pim import run
from tests.support.pim_worlds import RP, SELDOM, V4, A, B, G, ask_why, both_ip_versions, findings, viewers, watching
from tests.support.reports import build, port_row


def test_mcastd_warns_where_it_would_be_the_dr_or_has_no_router(logs):
    world = build(V4.port(upstream=["10.9.0.8"]) + V4.port("s2-h2", vlan=5) + '[[port]]\nname = "s2-h2"\naccess = 6\n')
    assert "10.9.0.2 has no PIM neighbour" in findings(world)["pim-neighbour"]["message"]
    assert "does not carry VLAN 5" in findings(world)["pim-vlan"]["message"]
    router = V4.router(world, priority=0)
    assert "upstream names 10.9.0.8" in findings(world)["pim-neighbour"]["message"]
    assert "10.9.0.2 would win" in findings(world)["pim-dr"]["message"]
    assert [line["port"] for line in logs if line["event"] == "pim would win the DR election"] == ["s1:s1-h1"]
    router.say(pim.hello(priority=1))
    world.drain()
    assert "pim-dr" not in findings(world)


def test_the_lists_show_neighbours_and_their_joins():
    world, router = watching(V4.port())
    router.ask(V4.own, V4.ssm, ("S", B))
    assert viewers(world, B, V4.ssm) == {"h1"}
    (row,) = port_row(world, "s1-h1")["pim"]
    (neighbour,) = row.pop("neighbours")
    roles = {"dr": "10.9.0.1", "upstream": "10.9.0.1", "would_win": False}
    assert row == {"vlan": None, "address": V4.own, "rp": RP, "joined_groups": 1, **roles}
    assert (neighbour["address"], neighbour["dr_priority"], neighbour["expires_s"] > 100) == ("10.9.0.1", 1, True)
    assert [(row["group"], row["pim"]) for row in world.view("members")] == [(V4.ssm, True), (G, False)]
    assert [(row["port"], row["via"], row["hidden_by"]) for row in world.view("viewers")] == [
        ("s1-h1", ["pim"], "router")
    ]


@pytest.mark.parametrize("host", ["s3:s3-h3", "10.9.0.3"])
def test_why_follows_a_stream_to_the_router_that_has_joined_it(host):
    world = build(V4.port("s3-h3", upstream=[]))
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", "10.0.0.2"))
    traffic = Traffic(world)
    traffic.start("h2", G)
    traffic.run(1)
    answer = traffic.why(host=host, group=G)
    assert (answer["cause"], answer["member"]["pim"]) == ("receiving", True)
    assert answer["advice"].startswith("If viewers beyond the router get nothing")


@pytest.mark.parametrize(
    ("keys", "cause", "checks"),
    [
        ({"upstream": ["10.9.0.8"]}, "upstream names 10.9.0.8", ["pim-neighbour"]),
        ({"rp": None}, "pim has no rp", ["pim-rp"]),
        ({}, "sender", []),
    ],
    ids=["upstream", "rp", "sender"],
)
def test_the_sender_is_blamed_only_for_a_stream_that_is_still_joined(keys, cause, checks):
    timeout = 'sources.idle_timeout = "30s"\n'
    world, _ = watching(V4.port())
    world.reload(timeout + V4.port())
    traffic = Traffic(world)
    traffic.start("h1", G, source=A)
    traffic.run(12)
    world.reload(timeout + V4.port(**keys))
    traffic.stop("h1", G)
    for seconds, is_known in ((10, True), (60, False)):
        run(world, seconds)
        answer = traffic.why(host="10.0.0.2", group=G)
        assert bool(answer["source"]) == is_known
        for text in (answer["reason"] + answer["advice"], alarm(world, "stream-silent")["message"]):
            assert cause in text
            assert ("sender" in text) == (not keys)
    assert list(findings(world)) == checks


def test_doctor_puts_causes_first_and_names_entries_that_match_no_port():
    others = '[[port]]\nname = "edge9"\nkind = "border"\n[[port]]\nname = "vm*"\naccess = 5\n'
    world = build(V4.port(vlan=5) + '[[port]]\nname = "s1-h1"\naccess = 6\n' + V4.port("exchnage") + others)
    V4.router(world)
    found = world.carry_out(doctor(world.queries, {}, []))["findings"]
    assert [each["check"] for each in found[:2]] == ["pim-vlan", "querier-address"]
    assert [each["message"] for each in found if each["check"] == "port-unmatched"] == [
        'The config\'s port[2] has pim, but no port has matched name = "exchnage".',
        'The config\'s port[3] has kind = "border", but no port has matched name = "edge9".',
    ]


@both_ip_versions
def test_why_knows_a_router_by_its_hellos_after_a_restart(ip):
    world = build(ip.port())
    router = ip.router(world)
    world.restart(SELDOM + ip.port(), settle=False)
    run(world, 10)
    for address in (router.address, *ip.secondary(1)):
        answer = ask_why(world, address, ip.group)
        assert answer["port"] == "s1:s1-h1"
        assert answer["advice"].startswith("Check that the router has joined")

"""Slips in the guides' own configs: mcastd calls none of them healthy, and its advice leads to the slip."""

from pathlib import Path

import pytest

from mcastd.lab import shapes
from tests.support.bandwidth import TWO_PATHS, profile
from tests.support.health import Traffic, alarm, alarm_kinds
from tests.support.world import World

CONF = Path(__file__).parents[2] / "conf"
LEAVES_AND_SPINES = shapes.from_links(*((leaf, spine) for leaf in (1, 2, 3) for spine in (4, 5)))
HOSTS = {"h1": 1, "h2": 1, "h3": 2, "h4": 2, "h5": 3, "h6": 3}
A, B = "239.1.0.1", "239.2.0.1"
NEWS = "239.1.0.1"


def guide(name, changes=()):
    config = (CONF / f"{name}.toml").read_text()
    for old, new in changes:
        assert old in config
        config = config.replace(old, new)
    world = World(LEAVES_AND_SPINES, HOSTS, config)
    return world, Traffic(world)


def at_risk(world):
    return {(stream["group"], stream["vlan"]) for risk in world.view("risks") for stream in risk["streams"]}


# Pairs


def both_feeds(*changes):
    world, traffic = guide("market-data", changes)
    for sender, viewer, group in (("h1", "h5", A), ("h3", "h6", B)):
        world.hosts[viewer].join(group)
        traffic.start(sender, group, rate=10)
    return world, traffic


@pytest.mark.parametrize(
    ("changes", "vlans"),
    [
        ([("access = 200", "access = 201")], (100, 201)),
        ([("access = 200", "access = 201"), ("access = 100", "access = 101")], (101, 201)),
        ([("pair_vlans = [100, 200]", "")], (100, 200)),
    ],
)
def test_feeds_on_vlans_that_are_not_paired(changes, vlans):
    world, traffic = both_feeds(*changes)
    traffic.until_alarms("leg-down", "leg-down", within=15)
    (message,) = [row["message"] for row in world.view("alarms") if row["group"] == A]
    assert f"does not pair VLAN {vlans[0]} with VLAN {vlans[1]}" in message
    assert "pair_vlans" in message
    assert at_risk(world) == {(A, vlans[0]), (B, vlans[1])}
    assert all("no second leg" in stream["reason"] for risk in world.view("risks") for stream in risk["streams"])
    assert "pair_vlans" in traffic.why(host="10.0.0.5", group=A)["reason"]
    world.reload((CONF / "market-data.toml").read_text())
    world.settle()
    world.hosts["h5"].join(A)
    world.hosts["h6"].join(B)
    traffic.until_alarms(within=5)
    traffic.until(lambda: not at_risk(world), 5)


def test_a_feed_whose_other_leg_nobody_gets_is_at_risk():
    world, traffic = both_feeds(('"s3-h6"\naccess = 200', '"s3-h6"\naccess = 201'))
    traffic.until_alarms("no-source", within=5)
    assert f"10.0.0.3 > {B} on VLAN 200 is being sent" in alarm(world, "no-source")["message"]
    assert (A, 100) in at_risk(world)


def test_a_third_vlan_that_uses_the_same_group_is_not_taken_for_a_leg():
    world = World(TWO_PATHS, config=profile("pair_vlans = [10, 20]"))
    traffic = Traffic(world)
    for sender, vlan in (("h1", 10), ("h2", 20), ("h3", 30)):
        world.hosts["h4"].join(A, vlan=vlan)
        traffic.start(sender, A, rate=10, vlan=vlan)
        world.settle()
    traffic.run(6)
    assert alarm_kinds(world) == []
    traffic.stop("h2", A)
    traffic.until_alarms("leg-down", "stream-silent", within=5)
    assert alarm(world, "leg-down")["message"].endswith("one more fault stops the stream; check its sender.")


def test_viewers_of_a_missing_leg_are_not_told_to_relay_the_other_leg():
    world = World(TWO_PATHS, config=profile("pair_vlans = [10, 20]"))
    traffic = Traffic(world)
    world.hosts["h4"].join(A, vlan=20)
    traffic.start("h1", A, vlan=10)
    traffic.until_alarms("no-source", within=5)
    assert alarm(world, "no-source")["message"].endswith("start the sender.")
    assert traffic.why(host="10.0.0.4", group=A)["advice"].startswith("Start the sender")


# Refused senders


def test_a_vlan_that_the_relay_lacks_is_not_blamed_on_a_denied_sender_elsewhere():
    world, traffic = guide("iptv", [("access = 30", "access = 40")])
    world.hosts["h5"].join(NEWS)
    traffic.start("h1", NEWS)
    traffic.start("h4", NEWS)
    traffic.until(lambda: "no-source" in alarm_kinds(world), 5)
    assert "to_vlans" in traffic.why(host="10.0.0.5", group="News")["advice"]
    message = alarm(world, "no-source")["message"]
    assert "on VLAN 10) is being sent, but no relay takes it to VLAN 40" in message
    assert "start" not in message


@pytest.mark.parametrize(
    ("viewer", "wish", "source", "is_blamed"),
    [
        ("h3", {}, None, True),
        ("h5", {}, None, False),  # on another VLAN
        ("h4", {}, None, False),  # the sender itself
        ("h3", {"include": ["10.0.0.1"]}, None, False),
        ("h3", {}, "10.0.0.1", False),
    ],
)
def test_a_denied_sender_is_blamed_only_if_the_viewer_is_waiting_for_it(viewer, wish, source, is_blamed):
    changes = [('name = "News"', f'name = "News"\nsource = "{source}"')] if source else []
    world, traffic = guide("iptv", changes)
    world.hosts[viewer].join(NEWS, **wish)
    traffic.start("h4", NEWS)
    traffic.until(lambda: any(row["group"] == NEWS and "News" in row["message"] for row in world.view("alarms")), 5)
    traffic.run(2)
    assert any("10.0.0.4" in row["message"] for row in world.view("alarms")) == is_blamed
    for group in ("News", NEWS):
        answer = traffic.why(host=world.hosts[viewer].address, group=group)
        assert answer["cause"] == ("policy" if is_blamed else "no-source")
        assert ("rule" in answer["reason"], "change rule[0]," in answer["advice"]) == (is_blamed, is_blamed)


def rule(action, to, more=""):
    return f'[[rule]]\naction = "{action}"\nto = "{to}"\n{more}\n'


@pytest.mark.parametrize("to", ["send", "receive"])
@pytest.mark.parametrize(
    ("last", "named"),
    [
        ("vlans = [7]", "change rule[3],"),
        ('hosts = ["10.0.0.1", "10.0.0.4"]', "change rule[3],"),
        ("", "change the first of rule[0], rule[3] that applies to s"),
    ],
)
def test_why_names_the_rule(to, last, named):
    others = rule("deny", to, 'port = "s2-h2"') + rule("deny", to, "vlans = [8]") + rule("allow", to, "vlans = [9]")
    world = World(TWO_PATHS, config=others + rule("deny", to, last))
    world.hosts["h4"].join(A, vlan=7)
    world.hosts["h1"].send(A, vlan=7)
    world.settle()
    assert named in Traffic(world).why(host="s4:s4-h4", group=A)["advice"]


# Disconnected switches


def test_why_says_that_a_switch_is_disconnected():
    world = World(TWO_PATHS)
    world.hosts["h4"].join(B)
    world.hosts["h1"].join(B)
    world.settle()
    world.hosts["h4"].leave(B)
    world.run(3)
    world.disconnect(4)
    world.run(1)
    why = Traffic(world).why
    for query in ({"host": "10.0.0.4", "group": A}, {"host": "s4:s4-h4", "group": A}, {"host": "10.0.0.4"}):
        answer = why(**query)
        assert answer["reason"] == "s4 is not connected to the daemon, so no join on s4:s4-h4 can be heard."
        assert (answer["cause"], answer["advice"].startswith("Reconnect s4")) == ("no-path", True)
    for query in ({"host": "10.9.9.9", "group": A}, {"group": A}, {"host": "10.0.0.1", "group": B}):
        assert why(**query)["reason"].endswith(". s4 is not connected to the daemon.")
    assert why(host="10.0.0.1", group=A)["reason"] == f"10.0.0.1 on s1:s1-h1 has not joined {A}."


@pytest.mark.parametrize("found_last", [2, 3])
def test_why_lists_the_links_to_mend_in_one_order_whichever_was_found_last(found_last):
    world = World(TWO_PATHS)
    world.cut(world.cable(1, found_last))
    world.remembers = False
    world.restart()
    world.mend(world.cable(1, found_last))
    world.hosts["h4"].join(A)
    traffic = Traffic(world)
    traffic.start("h1", A)
    traffic.run(5)
    world.cut(world.cable(1, 2))
    world.cut(world.cable(1, 3))
    traffic.run(2)
    advice = traffic.why(host="10.0.0.4", group=A)["advice"]
    assert advice == "Mend a link that is down: s1:s1-s2 - s2:s2-s1, s1:s1-s3 - s3:s3-s1."

"""Each cause that `why` can name, made to happen."""

import pytest

from mcastd.api.server import RequestError
from mcastd.diagnostics.why.answer import why
from mcastd.lab import shapes
from tests.support.world import World

GROUP, LINE = "239.1.1.1", shapes.from_links((1, 2), (2, 3))
PROFILE = '[[profile]]\ngroups = ["239.0.0.0/8"]\n'


def build(config="", shape=LINE, group=GROUP, **wish):
    world = World(shape, config=config)
    world.hosts["h3"].join(group, **wish)
    world.hosts["h1"].send(group)
    world.settle()
    return world


def ask(world, host="10.0.0.3", group=GROUP, sending=True, **more):
    procedure = why(world.queries, {"host": host, "group": group, **more}, lambda: world.now)
    answer = world.carry_out(procedure, lambda: sending and world.hosts["h1"].send(group))
    assert answer["receiving"] == (answer["cause"] == "receiving")
    return answer


def rule_in(world, switch, table):
    return next(rule for rule in world.switches[switch].rules.values() if (rule.table, rule.priority) == (table, 100))


@pytest.mark.parametrize(("host", "group"), [("10.0.0.3", GROUP), ("s3:s3-h3", GROUP), ("fd00::3", "ff0e::1:1")])
def test_receiving_shows_the_member_the_source_and_each_hops_rate(host, group):
    answer = ask(build(group=group), host, group)
    assert (answer["cause"], answer["member"]["group"], answer["source"]["port"]) == ("receiving", group, "s1:s1-h1")
    assert [(hop["switch"], hop["table"], hop["out_port"]) for hop in answer["hops"]] == [
        ("s1", "ingress", "s1-s2"),
        ("s2", "tree", "s2-s3"),
        ("s3", "tree", None),
        ("s3", "deliver", "s3-h3"),
    ]
    assert all(19 <= hop["rate_pps"] <= 22 for hop in answer["hops"])


@pytest.mark.parametrize("group", [GROUP, "ff0e::1:1"])
def test_a_host_can_be_named_by_its_mac_address(group):
    world = build(group=group)
    mac = world.hosts["h3"].mac
    for typed in (mac.hex(":"), mac.hex("-").upper(), mac.hex(".", 2), mac.hex()):
        answer = ask(world, typed, group)
        assert (answer["cause"], answer["hops"][-1]["out_port"]) == ("receiving", "s3-h3")
    alone = why(world.queries, {"host": mac.hex(".", 2)}, lambda: world.now)
    assert world.carry_out(alone, lambda: world.hosts["h1"].send(group))["receiving"]


@pytest.mark.parametrize("host", ["10.0.0.1", "10.9.9.9", "02:99:00:00:00:99", "s2:s2-h2", "s2:s2-s1"])
def test_no_join(host):
    assert ask(build(), host)["cause"] == "no-join"


def test_no_source_when_it_never_sent_has_stopped_or_is_on_another_vlan():
    world = build()
    assert "No packet of 10.0.0.1 > 239.1.1.1 entered at s1:s1-h1" in ask(world, sending=False)["reason"]
    world.hosts["h3"].join("239.2.2.2")
    world.hosts["h2"].join(GROUP, vlan=7)
    world.settle()
    answers = ask(world, sending=False), ask(world, group="239.2.2.2", sending=False), ask(world, "10.0.0.2")
    assert [answer["cause"] for answer in answers] == ["no-source"] * 3
    assert "another VLAN" in answers[2]["advice"]


@pytest.mark.parametrize("wish", [{"include": ["10.0.0.9"]}, {"exclude": ["10.0.0.1"]}])
def test_filtered(wish):
    assert ask(build(**wish))["cause"] == "filtered"


@pytest.mark.parametrize(
    ("config", "group", "cause", "words"),
    [
        ('[[rule]]\naction = "deny"\nto = "receive"', GROUP, "policy", "a rule denies the join"),
        ('[[rule]]\naction = "deny"\nto = "send"', GROUP, "policy", "from 10.0.0.1 on s1:s1-h1"),
        ("", "232.1.1.1", "policy", "SSM"),
        ("membership.max_groups_per_port = 0", GROUP, "limit", "too many groups"),
        ("sources.max_streams = 0", GROUP, "limit", "too many streams"),
        (
            PROFILE + 'bandwidth = "2Mbps"\n[[link]]\nbetween = ["s2", "s3"]\ncapacity = "1Mbps"',
            GROUP,
            "no-bandwidth",
            "s2:s2-s3",
        ),
        (PROFILE + 'max_delay = "1ms"\n[[link]]\nbetween = ["s2", "s3"]\ndelay = "2ms"', GROUP, "no-path", "max_delay"),
    ],
)
@pytest.mark.parametrize("host", ["10.0.0.3", "s3:s3-h3"])
def test_refusals(config, group, cause, words, host):
    answer = ask(build(config, group=group), host, group)
    assert (answer["cause"], words in answer["reason"], bool(answer["advice"])) == (cause, True, True)


def test_a_flooded_group_reaches_a_port_only_on_its_vlans():
    world = build('[[port]]\nname = "s2-h2"\naccess = 100')
    causes = [ask(world, "s2:s2-h2", "224.0.1.129", sending=False, vlan=vlan)["cause"] for vlan in ("100", "7")]
    assert causes == ["receiving", "policy"]


def test_a_join_that_is_refused_on_one_vlan_is_not_blamed_on_another():
    world = World(LINE, config='[[rule]]\naction = "deny"\nto = "receive"\nvlans = [7]')
    world.hosts["h3"].join(GROUP, vlan=8)
    world.hosts["h3"].join(GROUP, vlan=7)
    world.settle()
    assert [ask(world, sending=False, vlan=vlan)["cause"] for vlan in "78"] == ["policy", "no-source"]


def test_no_path_names_the_link_to_mend():
    world = build()
    world.cut(world.cable(2, 3))
    world.drain()
    answer = ask(world)
    assert (answer["cause"], "s2:s2-s3 - s3:s3-s2" in answer["advice"]) == ("no-path", True)


def test_stopped_on_a_link_that_drops_packets():
    world = build()
    world.silent.add(world.cable(2, 3)[0])
    answer = ask(world)
    assert (answer["cause"], "leave s2 by s2-s3" in answer["reason"]) == ("stopped", True)


@pytest.mark.parametrize(("switch", "table"), [(2, 2), (3, 3)])
@pytest.mark.parametrize("harm", ["missing", "altered"])
def test_stopped_at_an_entry(switch, table, harm):
    world = build()
    rule = rule_in(world, switch, table)
    rule.instructions = b""
    if harm == "missing":
        del world.switches[switch].rules[rule.key]
    answer = ask(world)
    assert (answer["cause"], f"stops at s{switch}" in answer["reason"], harm in answer["reason"]) == (
        "stopped",
        True,
        True,
    )


def test_one_colour_is_enough():
    world = build(PROFILE + 'protection = "dual"', shapes.ring(4))
    rule_in(world, 2, 2).instructions = b""
    answer = ask(world)
    assert (answer["cause"], {hop["role"] for hop in answer["hops"]}) == ("receiving", {"red", "blue"})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"host": "h3"}, "neither"),
        ({"host": "s9:1"}, "no switch"),
        ({"group": "10.0.0.1"}, "not a multicast"),
        ({"vlan": "x"}, "VLAN"),
        ({"source": "fd00::1"}, "different IP versions"),
    ],
)
def test_a_bad_question_names_its_fault(change, words):
    with pytest.raises(RequestError, match=words):
        ask(build(), sending=False, **change)

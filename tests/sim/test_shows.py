"""`mcastctl plan --book`, and that it answers as the daemon does."""

import json
import random
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from mcastd.lab import shapes
from tests.support.bandwidth import build, group, profile
from tests.support.bookings import book, channel, leg

TWO_PATHS = "from,to,capacity\ns1,s2,10\ns2,s4,10\ns1,s3,10\ns3,s4,10\n"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Check a show. `topology` is a generator, or the text of a file."""
    monkeypatch.chdir(tmp_path)

    def run(show, *words, topology=TWO_PATHS, config=None):
        Path("show.toml").write_text(show)
        if "\n" in topology:
            Path("fabric").write_text(topology)
            topology = "fabric"
        if config is not None:
            Path("mcastd.toml").write_text(config)
            words += ("--config", "mcastd.toml")
        return CliRunner().invoke(main, ["plan", topology, "--book", "show.toml", *words], catch_exceptions=False)

    return run


def cameras(*numbers, **keys):
    return "".join(channel(f"Camera {n}", group(n), 1, [4], **{"bandwidth": "6Mbps", **keys}) for n in numbers)


def between(sender, *receivers, **keys):
    return channel("News", group(1), **{"from": sender}, **keys) + f"to = {json.dumps(receivers)}\n"


def link(a, b, keys):
    return f'[[link]]\nbetween = ["{a}", "{b}"]\n{keys}\n'


def test_a_show_is_refused_or_fits_in_the_words_of_book(plan):
    done = plan(cameras(1, 2, 3))
    assert done.exit_code == 1
    assert done.stdout.splitlines() == [
        "Refused. Nothing would be booked.",
        "Camera 3: on the way to s4:s4-h4, s1:s1-s2 > s2:s2-s1 is full: "
        "6 Mb/s of 10 Mb/s is reserved, and the stream needs 6 Mb/s.",
    ]
    done = plan(cameras(1, 2))
    assert (done.exit_code, done.stdout.splitlines()[0]) == (0, "2 channels would fit. Nothing was booked.")
    assert "At risk: Camera 1 would not survive the loss of the link s1:s1-s2 - s2:s2-s1." in done.stdout


def test_several_files_are_one_show(plan):
    Path("more.toml").write_text(cameras(3))
    Path("list.m3u").write_text("#EXTM3U\n#EXTINF:-1,Radio\nudp://@239.9.9.9:1234\n#EXTINF:-1,Web\nhttp://a.example/\n")
    assert plan(cameras(1, 2), "--book", "more.toml").exit_code == 1
    done = plan(cameras(1), "--book", "list.m3u")
    assert (done.stdout, "list.m3u" in done.stderr) == ("2 channels would fit. Nothing was booked.\n", True)


def random_show(chance, numbers):
    entries = []
    for number in numbers:
        sender, other, *viewers = chance.sample(range(1, 7), chance.randint(3, 4))
        keys = {"bandwidth": f"{chance.randint(1, 6)}Mbps", "priority": chance.choice([0, 0, 1])}
        kind = chance.choice(["plain", "plain", "dual", "legs", "standby", "bounded", "unheld"])
        if kind == "legs":
            legs = [leg(group(number), sender, viewers), leg(group(number), other, viewers)]
            entries.append(channel(f"Channel {number}", None, legs=legs, **keys))
            continue
        keys |= {
            "dual": {"protection": "dual"},
            "standby": {"standby": {"source": f"10.0.0.{other}", "from": f"s{other}:s{other}-h{other}"}},
            "bounded": {"max_delay": "7ms"},
        }.get(kind, {})
        entries.append(
            channel(f"Channel {number}", group(number), None if kind == "unheld" else sender, viewers, **keys)
        )
    return "".join(entries)


def as_dot(links):
    return "\n".join(["graph {", "s1; s2; s3; s4; s5; s6", *links, "}"])


def test_the_answer_is_the_daemons(plan):
    """The file lists the switches in the order of their IDs, and no two paths weigh the same."""
    shape = shapes.mesh(6)
    answers = []
    for seed in range(16):
        chance = random.Random(seed)
        rows = []
        links = ""
        for index, (a, b) in enumerate(shape.edges()):
            weight, capacity, delay = 1000 + 2**index, chance.choice([6, 10, 20]), chance.randint(1, 4)
            risks = ["duct"] if chance.random() < 0.3 else []
            rows.append(f's{a} -- s{b} [weight={weight}, capacity={capacity}, delay={delay}, risks="{"".join(risks)}"]')
            keys = f'weight = {weight}\ncapacity = "{capacity}Mbps"\ndelay = "{delay}ms"\nrisks = {risks}'
            links += link(f"s{a}", f"s{b}", keys)
        config = '[unicast]\nreserve = "10%"\n' + channel("House", group(99), 1, [2], bandwidth="2Mbps")
        show = random_show(chance, range(1, chance.randint(4, 8)))
        expected = book(build(config + links, shape), show, dry_run=True) | {"changed": False, "installed": False}
        assert json.loads(plan(show, "--json", topology=as_dot(rows), config=config).stdout) == expected, seed
        bare = as_dot(f"s{a} -- s{b}" for a, b in shape.edges())
        assert json.loads(plan(show, "--json", topology=bare, config=config + links).stdout) == expected, seed
        answers.append(expected)
    for field in ("refused", "at_risk", "notes"):
        assert any(answer[field] for answer in answers)


def test_planes_are_the_daemons_from_links_nodes_or_the_config(plan):
    show = channel("Pair", None, legs=[leg(group(1), 1, [4]), leg(group(2), 1, [2])])
    config = '[[switch]]\ndpid = 2\nname = "s2"\nplane = "red"\n'
    (refused,) = book(build(config), show, dry_run=True)["refused"]
    assert refused["reason"].endswith("since the viewer of the blue leg is on s2, in the red plane")
    dot = 'graph { s2 [plane="Red"]; s1 -- s2; s2 -- s4; s1 -- s3; s3 -- s4 }\n'
    for done in (plan(show, "--json", config=config), plan(show, "--json", topology=dot)):
        assert json.loads(done.stdout)["refused"] == [refused]
    links = "from,to,plane\ns1,s2,red\ns2,s4,red\ns1,s3,blue\ns3,s4,\n"
    assert "the blue plane has no path to s2" in plan(show, topology=links).stdout


def test_a_generated_ring_takes_the_labs_names_and_one_capacity(plan):
    show = channel("Round", group(1), 1, [8], bandwidth="6Mbps")
    assert plan(show, "--capacity", "6Mbps", topology="ring:8").exit_code == 0
    done = plan(show, "--capacity", "5Mbps", topology="ring:8")
    assert "on the way to s8:s8-h8, s1:s1-s8 > s8:s8-s1 is full: 0 b/s of 5 Mb/s" in done.stdout
    assert (
        "1:1-0 > 0:0-1" in plan(between("1:a", "0:b", bandwidth="6Mbps"), "--capacity=5Mbps", topology="ring:8").stdout
    )


@pytest.mark.parametrize("routing", ["steiner", "l2bm", "load"])
def test_room_is_the_capacity_less_the_load(plan, routing):
    show = between("a:in", "b:out", bandwidth="6Mbps", routing=routing)
    for load, words in ((4, "would fit"), (5, "0 b/s of 5 Mb/s"), (12, "0 b/s of 0 b/s")):
        assert words in plan(show, "--capacity", "1Gbps", topology=f"from,to,capacity,load\na,b,10,{load}\n").stdout


def test_the_port_may_be_left_out(plan):
    assert plan(between("s1", "s1", "s4", bandwidth="10Mbps")).exit_code == 0
    assert "on the way to s4:out" in plan(between("s1", "s4", bandwidth="11Mbps")).stdout


def test_a_switch_is_an_id_or_a_unique_label(plan):
    gml = """graph [
        node [ id 1 label "Oslo" ] node [ id 2 label "Bergen" ] node [ id 3 label "Twin" ] node [ id 4 label "Twin" ]
        edge [ source 1 target 2 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ]
    ]"""
    answers = {
        "3:out": "would not survive the loss of the link Bergen:Bergen-3 - 3:3-Bergen",
        "4:out": "no path leads from Oslo:in to 4:out",
        "Twin:out": '2 nodes have the label "Twin"',
        "Bergn:out": 'unknown node "Bergn"; did you mean "Bergen"?',
        "s2:out": 'unknown node "s2"',
        "1:in": "1:in is the sender's own port",
    }
    for receiver, words in answers.items():
        done = plan(between("Oslo:in", receiver), topology=gml)
        assert (words in done.stdout, done.exit_code) == (True, 0 if receiver == "3:out" else 1), done.output


def test_the_config_gives_profiles_links_and_held_channels(plan):
    assert plan(cameras(1, 2, 3, bandwidth=None)).exit_code == 0
    assert plan(cameras(1, 2, 3, bandwidth=None), config=profile('bandwidth = "6Mbps"')).exit_code == 1
    wider = link("s1", "s2", 'capacity = "12Mbps"') + link("s2", "s4", 'capacity = "12Mbps"')
    done = plan(cameras(1, 2, 3), config=wider + link("s1", "s9", "weight = 2"))
    assert (done.exit_code, "match no link, and are left out: link[2]" in done.stderr) == (0, True)
    assert "Camera 3: on the way" in plan(cameras(3), config=cameras(1, 2)).stdout
    assert "which is booked" in plan(cameras(3, priority=1), config=cameras(1, 2)).stdout
    assert "has the same name" in plan(cameras(1), config=cameras(1)).stdout
    assert '"Camera 3" of the config is not held' in plan(cameras(4, bandwidth="1Mbps"), config=cameras(1, 2, 3)).stderr


@pytest.mark.parametrize(
    ("show", "options", "words"),
    [
        ("[[channel]]\nname = 'x'\n", {}, "show.toml"),
        (cameras(1), {"config": "colour = 1"}, "mcastd.toml"),
        (cameras(1), {"topology": "ring:8"}, "give --capacity"),
        (cameras(1, max_delay="1ms"), {}, 'no link has a "delay"'),
        (cameras(1, routing="json:loads"), {}, "only the config can name a function"),
        (cameras(1, bandwidth=None), {"topology": "from,to,plane\ns1,s4,green\n"}, 'the plane "green"; expected red'),
    ],
)
def test_bad_input_is_named(plan, show, options, words):
    done = plan(show, **options)
    assert (done.exit_code, done.stdout, words in done.stderr) == (2, "", True), done.output


def test_options_of_the_other_use_are_usage_errors(plan):
    for option in (
        "--root=s1",
        "--receivers=all",
        "--protection=none",
        "--bandwidth=1Mbps",
        "--draw=a.svg",
        "--budget=1s",
    ):
        done = plan(cameras(1), option)
        assert (done.exit_code, f"{option.partition('=')[0]} is for one tree" in done.stderr) == (2, True)
    for option in ("--capacity=1Gbps", "--config=mcastd.toml"):
        done = CliRunner().invoke(main, ["plan", "ring:8", "--root=1", "--receivers=2", option])
        assert (done.exit_code, "needs --book" in done.stderr) == (2, True)

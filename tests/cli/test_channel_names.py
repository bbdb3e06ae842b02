"""Typing channels' names, and the files of a show, with `mcastctl` and the daemon's own routes."""

import asyncio
import json
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from tests.api.serving import routes_of, serving
from tests.support.bandwidth import build, group
from tests.support.bookings import book, channel
from tests.support.planes import LEAF_SPINE, SPINES

NAMES = "Camera 1", "Mic A", "Gallery", "gallery", "BBC One, HD", "Studio 2: Left"
SHOW = "".join(channel(name, group(number), on_air=False) for number, name in enumerate(NAMES, 1))
ACCESS = '[[port]]\nname = "s1-h1"\naccess = 100\n[[port]]\nname = "s2-h2"\naccess = 200\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def world():
    world = build(ACCESS)
    book(world, SHOW)
    return world


async def ctl(world, line, status=0):
    async with serving(routes_of(world)) as server:
        words = ["--socket", str(server.path), *shlex.split(line)]
        done = await asyncio.to_thread(CliRunner().invoke, main, words, catch_exceptions=False)
    assert done.exit_code == status, done.output
    world.settle()
    return done.output


async def listed(world, filters=""):
    return [row["name"] for row in json.loads(await ctl(world, f"channels --json {filters}"))]


@pytest.mark.parametrize(
    ("filters", "names"),
    [
        ("--name 'mic a'", ["Mic A"]),
        ("--name gallery", ["gallery"]),
        ("--group Gallery", ["Gallery"]),
        ("--name 'GAL*'", ["Gallery", "gallery"]),
        ("--name 'mic*' --group 'MIC A'", ["Mic A"]),
        (f"--group {group(2)}:5004", ["Mic A"]),
        ("--name 'Mic Z'", []),
    ],
)
async def test_a_filter_takes_the_exact_name_or_else_ignores_case(world, filters, names):
    assert await listed(world, filters) == names


@pytest.mark.parametrize(
    "command",
    ["why", "why 10.0.0.4", "join s4:s4-h4", "leave s4:s4-h4", "unbook 'Mic A'", "channels --name", "streams --group"],
)
async def test_an_ambiguous_name_is_refused_with_both_channels(world, command):
    said = await ctl(world, f"{command} GALLERY", 2)
    assert '"GALLERY" is ambiguous: the channels "Gallery" and "gallery" differ' in said
    assert await listed(world) == list(NAMES)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("why 'BBC One'", '"BBC One, HD"'),
        ("why 'Studio 2: Lfet'", '"Studio 2: Left"'),
        ("why 10.0.0.4 Galery", '"Gallery" or "gallery"'),
        ("join s4:s4-h4 'Mic Z'", '"Mic A"'),
        ("leave s4:s4-h4 'Mic Z'", '"Mic A"'),
        ("viewers --group camera1", '"Camera 1"'),
    ],
)
async def test_an_unknown_name_gets_a_suggestion(world, line, meant):
    said = await ctl(world, line, 2)
    assert "names no channel" in said
    assert f"did you mean {meant}?" in said


async def test_a_name_is_suggested_from_among_many(world):
    book(world, "".join(channel(f"Feed {n}", f"239.2.0.{n}", on_air=False) for n in range(1, 200)))
    assert 'did you mean "Feed 177"' in await ctl(world, "why 'Fede 177'", 2)


async def test_why_takes_a_group_with_a_port_and_still_names_an_unknown_switch(world):
    answer = json.loads(await ctl(world, f"why --json {group(1)}:1234", 1))
    assert (answer["name"], answer["cause"]) == ("Camera 1", "no-join")
    assert 'switch "s9"' in await ctl(world, "why s9:eth1", 2)


async def test_unbook_says_what_it_did_and_what_it_did_not_find(world):
    nothing = 'Nothing was unbooked.\nNo booking is named "Mic Z"; did you mean "Mic A"?\n'
    assert await ctl(world, "unbook 'Mic Z'") == nothing
    assert await ctl(world, "unbook 'camera 1' 'CAMERA 1' gallery") == "Unbooked Camera 1, gallery.\n"
    answer = json.loads(await ctl(world, "unbook --json 'camera 1'"))
    assert (answer["changed"], answer["unbooked"], answer["unknown"]) == (False, [], ["camera 1"])
    assert await listed(world) == ["Mic A", "Gallery", "BBC One, HD", "Studio 2: Left"]


async def test_a_folder_is_booked_and_unbooked_and_a_files_names_are_exact(world):
    Path("shows").mkdir()
    Path("shows/a.TOML").write_text(channel("MIC A", group(11)))
    Path("shows/b.m3u").write_text(f"#EXTINF:-1,Télé\nudp://{group(12)}:1234\n", encoding="utf-16")
    Path("c.toml").write_text(channel("C", group(13)))
    await ctl(world, "book shows/ 'c*.toml'")
    assert await listed(world) == [*NAMES, "MIC A", "Télé", "C"]
    assert await ctl(world, "unbook --file shows --file c.toml") == "Unbooked MIC A, Télé, C.\n"
    assert (await ctl(world, "unbook --file shows")).startswith("Nothing was unbooked.")
    assert await listed(world) == list(NAMES)
    for line in ("unbook", "unbook C --file c.toml", "unbook --file gone.toml"):
        await ctl(world, line, 2)


@pytest.mark.parametrize(
    ("path", "text", "advice"),
    [
        ("show.toml.txt", channel("A", group(9)), "a show whose name ends in .toml"),
        ("show.toml", channel("A", "rtp://@239.1.0.7:5004"), 'group: expected only the address; write "239.1.0.7"\n'),
        ("show.toml", channel("A", "239.77.1.1:5004"), 'write "239.77.1.1"\n'),
        ("show.toml", channel("A", "udp://10.0.0.1@232.1.1.1:1"), 'write "232.1.1.1", with source = "10.0.0.1"'),
        ("show.toml", channel("A", "News"), '"News" is not a group\'s address'),
        ("show.toml", channel("A", group(9), bandwidth=1000000), 'if it is in bits a second, write it like "1Mbps"'),
        ("show.toml", channel("A", group(9), bandwidth=8000), '"8000kbps" or "8000Mbps", whichever is meant'),
    ],
)
async def test_a_bad_show_is_told_what_to_write(world, path, text, advice):
    Path(path).write_text(text)
    assert advice in await ctl(world, f"book {path}", 2)


async def test_the_limit_of_a_show_counts_accents_as_utf_8(world, monkeypatch):
    monkeypatch.setattr("mcastd.cli.booking.MAX_SHOW_BYTES", 500)
    for name, status, words in (("é" * 200, 0, "Booked 1 channel"), ("語" * 200, 2, "as JSON, the show has")):
        Path("show.toml").write_text(channel(name, group(9)), encoding="utf-8")
        assert words in await ctl(world, "book show.toml", status)
    assert "é" * 200 in await listed(world)


async def test_a_channel_is_listed_and_joined_on_the_access_vlan_of_its_sender(world):
    book(world, channel("V", group(9), 1, [4], mac="02:00:00:00:00:01"))
    [row] = json.loads(await ctl(world, "channels --json --vlan 100"))
    assert (row["name"], row["legs"][0]["vlan"]) == ("V", 100)
    await ctl(world, "join s3:s3-h3 V")
    sender = world.hosts["h1"]
    assert sender.reach(sender.frame(group(9)))["h3"] == [sender.frame(group(9), vlan=100)]
    await ctl(world, "leave s3:s3-h3 V")
    assert "h3" not in sender.reach(sender.frame(group(9)))


async def test_a_channel_that_is_held_untagged_is_not_joined_on_an_access_vlan(world):
    book(world, channel("U", group(9), 3, [4]))
    assert 's2:s2-h2 is on VLAN 200, and "U" is sent untagged' in await ctl(world, "join s2:s2-h2 U", 2)
    assert not world.stored.joins


async def test_the_join_of_an_unbooked_channel_is_left_by_group(world):
    book(world, channel("PGM", group(9), 1, [4]))
    await ctl(world, "join s3:s3-h3 PGM")
    await ctl(world, "unbook PGM")
    said = await ctl(world, "leave s3:s3-h3 PGM", 2)
    assert ('"PGM" names no channel' in said, "leave by group" in said) == (True, True)
    assert "with --source 10.0.0.1 and --vlan 100" in await ctl(world, f"leave s3:s3-h3 {group(9)}", 1)
    await ctl(world, f"leave s3:s3-h3 {group(9)} --source 10.0.0.1 --vlan 100")
    assert not world.stored.joins


async def test_doctor_names_each_booking_that_the_config_overrides(world):
    async def findings():
        found = json.loads(await ctl(world, "doctor --json"))["findings"]
        return [finding for finding in found if finding["check"] == "overridden-booking"]

    world.restart(channel("Camera 1", group(20), on_air=False) + channel("Other", group(2), on_air=False))
    world.settle()
    by_name, by_stream = await findings()
    assert "has the same name as" in by_name["message"]
    assert '"Other"' in by_stream["message"]
    assert "mcastctl unbook 'Mic A'" in by_stream["fix"]
    await ctl(world, "unbook 'Camera 1' 'mic a'")
    assert await findings() == []


async def test_a_drained_plane_says_that_a_leg_ended():
    world = build(SPINES, LEAF_SPINE, {"h1": 1, "h2": 2})
    book(world, channel("PGM", group(1), 1, [2], protection="dual", mac="02:00:00:00:00:01"))
    world.hosts["h1"].send(group(1))
    done, kept = (await ctl(world, "drain --plane blue")).splitlines()
    assert done == "the blue plane is drained; no streams moved, and 1 leg ended where the viewers get the other leg."
    assert "is closed to blue legs. It stays open to other traffic" in kept

"""The words, JSON and exit statuses of the commands that ask and change, and the filters."""

import json
import shlex

import click
import pytest
from click.testing import CliRunner

from mcastd.api.lists import CHOICES, FILTERS
from mcastd.cli.mcastctl import main
from tests.support.bookings import book, channel
from tests.support.desk import GROUP


async def test_why_gives_the_verdict_the_advice_and_then_the_evidence(desk):
    verdict, advice, _, cause, member, source, _, _, *hops = await desk.lines("why", "10.0.0.3", GROUP)
    assert verdict.startswith("10.0.0.3 on s3:s3-h3 is getting 10.0.0.1 > 239.1.1.1, at 2")
    assert (advice.startswith("If the application"), cause) == (True, "Cause receiving")
    assert member.startswith("Member s3:s3-h3 wants 239.1.1.1 from any source (IGMPv3, expires in ")
    assert source.startswith("Source 10.0.0.1 > 239.1.1.1 enters at s1:s1-h1 from 02:00:00:00:00:01")
    assert [hop.split()[1] for hop in hops] == ["s1", "s2", "s3", "s3"]
    assert all(hop.endswith("kb/s") for hop in hops)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["s3:s3-h3", GROUP, "--source", "10.0.0.1"], 0, "receiving"),
        (["s3:s3-h3", GROUP, "--source", "10.0.0.9"], 1, "no-source"),
        (["s3:s3-h3", GROUP, "--vlan", "7"], 1, "no-join"),
        (["10.9.9.9", GROUP], 1, "no-join"),
    ],
)
async def test_why_exits_with_1_unless_it_is_receiving(desk, words, status, cause):
    assert json.loads("".join(await desk.lines("--json", "why", *words, status=status)))["cause"] == cause
    assert f"Cause {cause}" in await desk.lines("why", *words, status=status)


@pytest.mark.parametrize(
    "line",
    [
        "why nobody 239.1.1.1",
        "why 10.0.0.3 10.0.0.1",
        "why 10.0.0.3 239.1.1.1 --vlan 5000",
        "why 's3:a&b=c d\udcff' 239.1.1.1",
        "whatif s9",
        "drain s1 s3",
        "undrain s9",
        "streams --group nonsense",
    ],
)
async def test_bad_input_exits_with_2_and_one_line(desk, line):
    done = await desk.run(*shlex.split(line))
    assert (done.exit_code, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


async def test_verify_exits_with_1_and_lists_the_problems(desk):
    assert (await desk.lines("verify"))[0].endswith("entries on 6 switches, and followed 1 stream.")
    rules = desk.world.switches[3].rules
    del rules[next(key for key, rule in rules.items() if (rule.table, rule.priority) == (3, 100))]
    verdict, _, *problems = await desk.lines("verify", status=1)
    assert verdict.startswith("2 problems.")
    assert [line.split()[:2] for line in problems] == [["missing", "s3:"], ["black-hole", "s3:"]]


async def test_whatif_exits_with_0_whatever_the_answer(desk):
    assert await desk.lines("whatif", "s3", "s6") == ["Losing s3:s3-s6 - s6:s6-s3 would touch no stream."]
    assert "10.0.0.1 > 239.1.1.1 moves to a backup -" in await desk.lines("whatif", "s2")
    verdict, _, _, stream, *_ = await desk.lines("whatif", "s3")
    assert verdict == "Losing s3 would touch 1 stream, cut off 1 receiver, and overload no links."
    assert stream == "10.0.0.1 > 239.1.1.1 loses every receiver s3:s3-h3"


async def test_a_drain_shows_in_the_tables_until_it_is_undone(desk):
    done, kept = await desk.lines("drain", "s2")
    assert (done, "stays in use" in kept) == ("s2 is drained; 1 stream moved.", True)
    assert (await desk.lines("drain", "s2"))[0] == "s2 was already drained; no streams moved."
    assert "Drained s2" in await desk.lines("status")
    assert (await desk.lines("switches", "--state", "drained"))[1].startswith("s2 0x2 yes, drained")
    assert ["up, drained" in line for line in await desk.lines("links", "--switch", "s2")] == [False, True, True]
    assert await desk.lines("undrain", "s2") == ["s2 is no longer drained."]
    assert await desk.lines("undrain", "s2") == ["s2 was not drained."]
    assert await desk.lines("links", "--state", "drained") == ["No links."]


async def test_a_refused_drain_exits_with_1_and_with_json_prints_its_error(desk):
    plain, as_json = await desk.run("drain", "s3"), await desk.run("drain", "s3", "--json")
    assert (plain.exit_code, plain.stdout, as_json.exit_code) == (1, "", 1)
    assert plain.stderr == as_json.stderr == f"mcastctl: {json.loads(as_json.stdout)['error']}\n"
    assert "that switch has viewers" in plain.stderr


async def test_every_filter_reaches_the_daemon(desk):
    desk.world.hosts["h2"].emit(desk.world.hosts["h2"].to(None))
    desk.world.hosts["h6"].join(GROUP)
    desk.world.hosts["h6"].join("239.9.9.9")  # which nobody sends
    book(desk.world, channel("News", GROUP))
    desk.world.run(4)
    for name, keys in FILTERS.items():
        assert await desk.lines(name, "--json") != ["[]"]
        for key in keys:
            value = {"group": "ff00::/8", "source": "fd00::/8", "host": "fd00::/8", "vlan": "9"}.get(key, "nothing")
            if (name, key) in CHOICES:
                assert "expected one of" in (await desk.run(name, f"--{key}", value)).stderr
            elif (name, key) != ("ports", "vlan"):  # they carry every VLAN
                assert await desk.lines(name, f"--{key}", value, "--json") == ["[]"]


@pytest.mark.parametrize("name", main.list_commands(None))
def test_each_commands_help_has_examples_that_parse(name):
    examples = CliRunner().invoke(main, [name, "--help"]).stdout.partition("Examples:")[2].strip().splitlines()
    assert examples
    for line in examples:
        program, command, *words = shlex.split(line.partition(" > ")[0])
        assert (program, command) == ("mcastctl", name)
        main.get_command(None, name).make_context(name, words, click.Context(main))

"""`mcastctl forget`, over in-memory switches and against the daemon's process."""

import json
import signal
from datetime import UTC, datetime, timedelta

import pytest

from mcastd.daemon import inventory_format
from tests.support.desk import GROUP
from tests.support.service import MCASTCTL, run

S6_NAMED = 'switch = [{dpid = "0x6", name = "s6"}]'


def lose_s6(world):
    """Turn s6 off, while its host is a viewer."""
    world.hosts["h6"].join(GROUP)
    world.settle()
    world.disconnect(6)
    world.cut(world.cable(3, 6))
    world.run(1)


def names(world):
    return [row["name"] for row in world.view("switches")]


async def refusal(desk, *words):
    done = await desk.run("forget", *words)
    assert (done.exit_code, done.stdout) == (1, "")
    return done.stderr


@pytest.mark.parametrize("restarted", [False, True])
async def test_a_missing_switch_goes_with_its_links_and_viewers(desk, restarted):
    world = desk.world
    lose_s6(world)
    if restarted:
        stored = inventory_format.encode(world.queries.inventory(), epoch=0)
        world.remembers = False
        world.restart(switches=[], settle=False)
        world.controller.remember(inventory_format.decode(stored, epoch=0), world.now)
        for number in range(1, 6):
            world.connect(number)
        world.settle()
    assert [row["state"] for row in world.view("streams")] == ["partial"]
    assert await desk.lines("forget", "s6") == ["Forgot the switch s6.", "Forgot the link s3:s3-s6 - s6:s6-s3."]
    assert "s6" not in names(world)
    assert await desk.lines("links", "--state", "down") == ["No links."]
    world.settle()
    assert [row["state"] for row in world.view("streams")] == ["forwarding"]
    assert "switch-forgotten s6" in (await desk.lines("events", "--kind", "switch-forgotten"))[1]
    assert (await desk.run("forget", "s6")).exit_code == 2


@pytest.mark.parametrize("words", ["s3 s6", "s6 s3", "s3:s3-s6", "s6:s6-s3", "s3:s3-s6 s6:s6-s3"])
async def test_a_link_that_is_down_can_be_named_from_either_end(desk, words):
    lose_s6(desk.world)
    name = "s3:s3-s6 - s6:s6-s3"
    answer = json.loads((await desk.run("--json", "forget", *words.split())).stdout)
    assert answer == {"target": name, "switch": None, "links": [name], "configured": False}
    assert "s6" in names(desk.world)
    assert len(desk.world.queries.inventory().links) == 5
    assert "link-forgotten s3:s3-s6" in (await desk.lines("events", "--kind", "link-forgotten"))[1]


async def test_what_is_in_use_is_refused(desk):
    assert "cannot forget s6: it is connected" in await refusal(desk, "s6")
    assert "cannot forget s3:s3-s6 - s6:s6-s3: it is up" in await refusal(desk, "s3", "s6")
    desk.world.disconnect(6)
    assert "it still forwards on s3:s3-s6 - s6:s6-s3" in await refusal(desk, "s6")
    assert len(desk.world.view("links")) == 6


async def test_of_parallel_links_only_one_that_is_down_can_be_forgotten(desk):
    world = desk.world
    spare = world.add_port(3, "spare"), world.add_port(6, "spare")
    world.wires |= {spare[0]: spare[1], spare[1]: spare[0]}
    world.settle()
    world.cut(spare)
    world.settle()
    assert "s3:s3-s6 - s6:s6-s3 is up; name a link that is down" in await refusal(desk, "s3", "s6")
    assert await desk.lines("forget", "s3:spare") == ["Forgot the link s3:spare - s6:spare."]
    world.mend(spare)
    world.settle()
    assert [row["up"] for row in world.view("links")] == [True] * 7


async def test_a_configured_switch_loses_its_links_and_stays_listed(desk):
    desk.world.restart(S6_NAMED)
    lose_s6(desk.world)
    assert (await desk.lines("forget", "s6"))[-1] == "s6 stays listed until its [[switch]] is removed from the config."
    assert "s6" in names(desk.world)
    assert await desk.lines("links", "--state", "down") == ["No links."]
    assert "listed only because the config names it" in await refusal(desk, "s6")


async def test_a_drain_outlasts_its_forgotten_switch(desk):
    await desk.lines("drain", "s6")
    lose_s6(desk.world)
    await desk.lines("forget", "s6")
    assert "nothing is left of it but a drain" in await refusal(desk, "0x6")
    assert await desk.lines("undrain", "0x6") == ["0x6 is no longer drained."]


def start_with(service, hours_missing):
    """Restart the daemon with an inventory of switches, each missing for so long."""
    now = datetime.now(UTC)
    rows = [
        {"dpid": dpid, "name": name, "missing_since": (now - timedelta(hours=hours)).isoformat(), "viewers": []}
        for dpid, (name, hours) in enumerate(hours_missing.items(), start=2)
    ]
    service.stop(signal.SIGTERM)
    (service.directory / "inventory.json").write_text(json.dumps({"format": 1, "switches": rows, "links": []}))
    service.start()


def listed(service):
    """Leaves out the one switch that the config names."""
    return [row["name"] for row in json.loads(service.http(b"GET /v1/switches")[1])][1:]


def test_the_daemon_lists_a_missing_switch_across_restarts_until_it_is_forgotten(service):
    start_with(service, {"kept": 23, "scrapped": 1, "expired": 25})
    assert listed(service) == ["kept", "scrapped"]
    assert run(*MCASTCTL, "--socket", service.socket, "forget", "scrapped").stdout == "Forgot the switch scrapped.\n"
    service.stop(signal.SIGKILL)
    service.start()
    assert listed(service) == ["kept"]
    assert not (service.directory / "state.json").exists()


def test_a_forget_that_cannot_be_stored_says_so(service):
    start_with(service, {"scrapped": 1})
    file = service.directory / "inventory.json"
    file.unlink()
    file.mkdir()
    done = run(*MCASTCTL, "--socket", service.socket, "forget", "scrapped")
    assert done.returncode == 1
    assert "scrapped is forgotten, but a restart or a takeover may list it again: cannot write" in done.stderr
    assert service.stop(signal.SIGTERM).count("the inventory is not stored") == 1
    assert service.process.returncode == 0

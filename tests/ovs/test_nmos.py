"""The real daemon on real OVS, following a registry that is a process of its own."""

import json

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from mcastd.lab.versions import CURRENT
from tests.support.registry import device, node, sdp, sender

pytestmark = pytest.mark.ovs

GROUP = "239.1.0.1"
PORT = 8870  # in the lab's namespace. The SDP files are on the next
CONFIG = f'[nmos]\nquery = ["http://127.0.0.1:{PORT}"]\n'


def register(net, **groups):
    """Make the registry hold a sender on h1 for each keyword, and no other. Each call changes their versions."""
    host = net.hosts["h1"]
    plant = {
        "nodes": [node("camera", eth0=host.mac)],
        "devices": [device("camera")],
        "senders": [sender(name, f"http://127.0.0.1:{PORT + 1}/{name}") for name in groups],
        "files": {name: sdp(group, source=host.address) for name, group in groups.items()},
    }
    draft = net.directory / "plant.new"
    draft.write_text(json.dumps(plant))
    draft.rename(net.directory / "plant.json")


def start_registry(net):
    command = CURRENT.command("tests.support.registry", str(net.directory / "plant.json"), str(PORT))
    return net.namespace.spawn(*command, log=net.directory / "registry.log")


async def lists(net, **groups):
    """Wait until `mcastctl channels` has just these, and return its rows."""

    async def rows():
        return json.loads(await net.daemon.ctl("--json", "channels"))

    async def matches():
        return {row["name"]: row["legs"][0]["group"] for row in await rows()} == groups

    await until(matches, f"the channels are {groups}", 30)
    return await rows()


async def is_connected(net, wanted):
    async def matches():
        return (await net.daemon.get("status"))["nmos"]["connected"] == wanted

    await until(matches, f"the registry's connection is {wanted}")


async def test_a_sender_appears_changes_and_goes_and_its_stream_is_never_cut(net):
    await net.start(shapes.ring(4), config=CONFIG)
    register(net)
    start_registry(net)
    await is_connected(net, True)
    await lists(net)
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await viewer.receives(stream)
        since = stream.sent

        register(net, Mic=GROUP)
        (row,) = await lists(net, Mic=GROUP)
        assert (row["origin"], row["bandwidth_bps"], row["viewers"]) == ("nmos", 2_736_000, 1)
        assert [each["name"] for each in await net.daemon.get("streams")] == ["Mic"]

        register(net, Mic="239.1.0.2")
        (row,) = await lists(net, Mic="239.1.0.2")
        assert row["legs"][0]["from"] == "s1:s1-h1"  # by its MAC address, since nothing is sent to that group

        register(net, Mic=GROUP)
        await lists(net, Mic=GROUP)
        register(net)
        await lists(net)
        await viewer.receives(stream, 100)
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)


async def test_killing_the_registry_loses_no_packet_and_changes_no_entry(net):
    await net.start(shapes.ring(4), config=CONFIG)
    register(net, Mic=GROUP)
    registry = start_registry(net)
    await lists(net, Mic=GROUP)
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await viewer.receives(stream, 200)
        await net.daemon.settles(streams=1)
        before = await net.entries()
        since = stream.sent

        registry.kill()
        await is_connected(net, False)
        await viewer.receives(stream, 600)
        await lists(net, Mic=GROUP)
        assert await net.entries() == before

        register(net)
        start_registry(net)
        await is_connected(net, True)
        await viewer.receives(stream, 200)
        assert await net.entries() == before

        register(net, Mic=GROUP, Guest="239.1.0.2")
        await lists(net, Mic=GROUP, Guest="239.1.0.2")
        await viewer.receives(stream)
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)

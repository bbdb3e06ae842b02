"""A second daemon without a cluster on real switches, under a stream that must lose nothing."""

import signal

import pytest

from mcastd.lab import etcd, shapes
from mcastd.lab.daemon import Daemon
from mcastd.lab.processes import LabError, until
from mcastd.lab.versions import ReleaseMissingError, released_version
from mcastd.southbound import announcements
from mcastd.southbound.announcements import Announcement, Stance

pytestmark = pytest.mark.ovs

GROUP, OTHER = "239.1.1.1", "239.1.1.2"
FIRST = '[openflow]\naudit_interval = "1s"\n'
SECOND = '[openflow]\naudit_interval = "1s"\nlisten = ["127.0.0.1:6654"]\n'


@pytest.fixture
def second(net):
    daemon = Daemon(net.namespace, net.directory / "second")
    yield daemon
    assert "Traceback" not in daemon.log.read_text()


async def add_second_controller(net):
    for switch in net.switches:
        await net.ovs.vsctl("set-controller", switch, *net.controllers, "tcp:127.0.0.1:6654")


async def becomes(daemon, role, rivals):
    """`rivals` says of each whether it serves."""

    async def has_it():
        status = await daemon.get("status")
        return status["role"] == role and [rival["serves"] for rival in status["rivals"]] == rivals

    await until(has_it, f"it is {role}, with the rivals {rivals}")


async def test_the_later_daemon_stands_aside_until_the_first_has_gone(net, second):
    first = net.daemon
    await net.start(shapes.ring(3), config=FIRST)
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 500) as stream:
        await viewer.receives(stream)
        tap = await net.hosts["h3"].tap()
        forged = announcements.encode(Announcement(1, "forged", Stance.LEADING, 0))
        tap.send(forged)
        tap.send(b"\xff" * 6 + bytes.fromhex("020000000003") + forged[12:])
        await second.start(SECOND)
        await add_second_controller(net)
        await becomes(second, "standby", [True])
        await becomes(first, "active", [False])
        await second.logs("standing aside")
        await first.logs("rival controller")
        assert not (await second.get("status"))["settled"]
        assert f"(pid {first.process.pid})" in " ".join((await second.ctl("status")).split())
        for daemon in (first, second):
            findings = (await daemon.get("doctor"))["findings"]
            named = [(each["check"], each["severity"]) for each in findings if "another daemon" in each["message"]]
            assert named == [("rival-controller", "error")]
        with pytest.raises(LabError, match="stands aside"):
            await second.get("verify")
        await (await net.hosts["h3"].join(GROUP)).receives(stream)
        assert (await first.get("verify"))["ok"]

        await first.stop(signal.SIGKILL)
        await becomes(second, "active", [])
        late = await net.hosts["h3"].join(OTHER)
        async with net.hosts["h1"].sending(OTHER, 200) as other:
            await late.receives(other)
        await viewer.receives(stream)
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)


async def test_a_lone_daemon_leaves_its_switch_to_a_cluster(net, second):
    await net.etcd.start(etcd.URL)
    await net.start(shapes.from_links((1, 2)), config=FIRST)
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 500) as stream:
        await viewer.receives(stream)
        await second.start(f'{SECOND}[cluster]\netcd = ["{etcd.URL}"]\nname = "b"\n')
        await add_second_controller(net)
        await becomes(net.daemon, "standby", [True])
        await becomes(second, "active", [False])
        await second.settles(switches=2, links=1, streams=1)
        await viewer.receives(stream)
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)


async def test_the_released_daemon_is_left_its_switches(net, second):
    try:
        with released_version() as net.daemon.version:
            await net.start(shapes.ring(3), config=FIRST)
            viewer = await net.hosts["h2"].join(GROUP)
            async with net.hosts["h1"].sending(GROUP, 500) as stream:
                await viewer.receives(stream)
                await second.start(SECOND)
                await add_second_controller(net)
                await second.logs("an older mcastd")
                late = await net.hosts["h3"].join(OTHER)
                async with net.hosts["h1"].sending(OTHER, 200) as other:
                    await becomes(second, "standby", [True])
                    await late.receives(other)
                await viewer.receives(stream)
    except ReleaseMissingError as error:
        pytest.skip(str(error))
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)

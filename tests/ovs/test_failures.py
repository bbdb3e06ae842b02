"""Each kind of failure that real OVS can be made to have, judged at the viewers' sockets."""

import signal
import time
from contextlib import asynccontextmanager

import pytest

from mcastd.lab import shapes
from mcastd.lab.network import CONTROLLER
from mcastd.lab.processes import until
from mcastd.lab.seesaw import Seesaw
from mcastd.lab.traffic import sending_in_turn

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
# Three ways from s1 to s5, in order of cost, and a bystander on s6.
SHAPE = shapes.from_links((1, 2), (2, 5), (1, 3), (3, 5), (1, 4), (4, 5), (1, 6))
WEIGHTS = '[[link]]\nbetween = ["s1", "s3"]\nweight = 2\n[[link]]\nbetween = ["s1", "s4"]\nweight = 3\n'


@asynccontextmanager
async def running(net, config=""):
    """h5 watches, and must receive again in the end. h6 watches too, and must lose nothing."""
    await net.start(SHAPE, {"h1": 1, "h5": 5, "h6": 6, "h3": 3}, WEIGHTS + config)
    viewer, bystander = [await net.hosts[name].join(GROUP) for name in ("h5", "h6")]
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        yield viewer, stream
        await viewer.receives(stream)
        await bystander.receives(stream)
    assert (viewer.duplicates, bystander.duplicates, bystander.outage(stream).lost) == (0, 0, 0)


def cable(net, port):
    return next(cable for cable in net.cables if port in cable)


async def ways(net):
    """The transit switch of each tree, the active one first."""
    trees = (await net.daemon.get("streams"))[0]["trees"]
    return [parent for tree in trees for parent, child in tree["links"] if child == "s5"]


async def events(net, kind):
    return [event for event in await net.daemon.get("events") if event["kind"] == kind]


async def passes(seconds):
    end = time.monotonic() + seconds
    await until(lambda: time.monotonic() > end, f"{seconds} s have passed")


async def test_every_link_of_a_mesh_is_covered_and_viewers_that_a_cut_does_not_touch_lose_nothing(net):
    await net.start(shapes.mesh(8), config='[protection]\nhold_down = "0s"')
    viewers = {host.switch: await host.join(GROUP) for host in list(net.hosts.values())[1:]}
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        for link in net.cables:
            for viewer in viewers.values():
                await viewer.receives(stream, 5)
            await net.daemon.settles(links=len(net.cables))
            tree, since, touched = (await net.daemon.get("streams"))[0]["trees"][0], stream.sent, set()
            for (parent, child), under in zip(tree["links"], net.cables_of(tree), strict=True):
                touched |= {child} if under == link or parent in touched else set()
            await net.cut(link)
            await net.daemon.settles(links=len(net.cables) - 1)
            await net.mend(link)
            await net.daemon.settles(links=len(net.cables))
            assert {switch for switch, viewer in viewers.items() if viewer.outage(stream, since).lost} <= touched
    assert {row["outcome"] for event in await events(net, "failover") for row in event["streams"]} == {"backup"}
    assert sum(viewer.duplicates for viewer in viewers.values()) == 0


async def test_a_second_failure_before_new_backups_and_then_the_way_back_without_loss(net):
    async with running(net) as (viewer, stream):
        await net.ip("link set s2-s5 down", "link set s3-s5 down")
        await viewer.receives(stream)
        since = stream.sent
        assert (await ways(net))[0] == "s4"
        await net.ip("link set s2-s5 up", "link set s3-s5 up")
        await net.daemon.settles(links=7)
        assert (await ways(net), viewer.outage(stream, since).lost) == (["s2", "s3"], 0)


@pytest.mark.parametrize("port", ["s1-s2", "s3-s4"])
async def test_a_failure_of_either_tree_during_a_swap(net, port):
    await Seesaw.start(net, 1)
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        searches, second = (await net.daemon.get("status"))["searches"], await net.hosts["h5"].join(GROUP)

        async def searched():
            return (await net.daemon.get("status"))["searches"] > searches

        await until(searched, "a swap begins")
        await net.cut(cable(net, port))
        await net.daemon.settles(links=4)
        await viewer.receives(stream)
        await second.receives(stream)
    assert (viewer.duplicates, second.duplicates) == (0, 0)


async def test_a_switch_that_dies_and_returns_empty(net):
    async with running(net) as (viewer, stream):
        await net.ip("link set s2-s1 down", "link set s2-s5 down")
        await net.ovs.vsctl("del-controller", "s2")
        await viewer.receives(stream)
        since = stream.sent
        assert (await net.ovs.ofctl("--no-stats", "dump-flows", "s2"), len(await events(net, "failover"))) == ("", 1)
        await net.ip("link set s2-s1 up", "link set s2-s5 up")
        await net.ovs.vsctl("set-controller", "s2", CONTROLLER)
        await net.daemon.settles(switches=6, links=7)
        await viewer.receives(stream)
        assert (await ways(net), viewer.outage(stream, since).lost) == (["s2", "s3"], 0)


async def test_a_backup_works_through_a_disconnected_switch_which_then_returns_with_stale_entries(net):
    async with running(net) as (viewer, stream):
        tag = (await net.daemon.get("streams"))[0]["trees"][1]["tag"]
        await net.ovs.vsctl("set-controller", "s3", "tcp:127.0.0.1:1")
        await net.daemon.settles(switches=5)
        await net.cut(cable(net, "s2-s5"))
        await viewer.receives(stream)
        assert (await ways(net))[0] == "s3"
        await net.cut(cable(net, "s3-s5"))
        await net.daemon.settles(links=5)
        assert tag in "".join(await net.ovs.entries("s3"))
        await net.ovs.vsctl("set-controller", "s3", CONTROLLER)
        await net.daemon.settles(switches=6)
        assert tag not in "".join(await net.ovs.entries("s3"))


@pytest.mark.heavy
@pytest.mark.parametrize("ports", [["s2-s5"], ["s2-s5", "s5-s2"]])
@pytest.mark.parametrize(("bfd", "cause"), [(True, "port not live"), (False, "probes lost")])
async def test_a_link_that_falls_silent(net, ports, bfd, cause):
    async with running(net) as (viewer, stream):
        if bfd:  # the bystander's only link goes without, since it may count as down until its session is up
            await net.enable_bfd(50, [link for link in net.cables if link.b != "s6"])
            await net.daemon.settles(links=7)
        await net.silence(*ports)
        await viewer.receives(stream)
        assert ((await events(net, "failover"))[-1]["cause"], (await ways(net))[0]) == (cause, "s3")
        await net.unsilence(*ports)
        await net.daemon.settles(links=7)
        assert await ways(net) == ["s2", "s3"]


async def test_a_flapping_link_costs_one_outage_and_is_used_at_once_when_it_is_the_only_way(net):
    async with running(net, '[protection]\nhold_down = "1h"') as (viewer, stream):
        since = None
        for _ in range(4):
            await net.cut(cable(net, "s2-s5"))
            await net.daemon.settles(links=6)
            await viewer.receives(stream)
            since = since or stream.sent
            await net.mend(cable(net, "s2-s5"))

            async def held():
                return any(link["held_s"] for link in await net.daemon.get("links"))

            await until(held, "the link is held")
            await stream.sends(200)
        assert (viewer.outage(stream, since).lost, len(await events(net, "failover"))) == (0, 1)
        await net.ip("link set s3-s5 down", "link set s4-s5 down")


async def test_a_daemon_that_was_paused_finds_every_link_alive(net):
    async with running(net) as (viewer, stream):
        for seconds in (6, 2.5, 2.5):
            net.daemon.process.send_signal(signal.SIGSTOP)
            await passes(seconds)
            net.daemon.process.send_signal(signal.SIGCONT)
            await net.daemon.get("status")
        await passes(4)
        assert {event["kind"] for event in await net.daemon.get("events")} == {"switch-connected", "link-up"}
        assert viewer.outage(stream).lost == 0


async def test_a_full_table_sheds_a_backup_for_a_new_stream(net):
    async with running(net) as (viewer, stream):
        limit = "create", "Flow_Table", "flow_limit=2", "overflow_policy=refuse"  # the miss, and one tree
        await net.ovs.vsctl("--", "--id=@t", *limit, "--", "set", "bridge", "s3", "flow_tables=2=@t")
        newcomer = await net.hosts["h3"].join("239.2.2.2")
        async with net.hosts["h1"].sending("239.2.2.2", rate=100) as other:
            await newcomer.receives(other)
            await net.daemon.settles()
            await newcomer.receives(other)
        assert (await ways(net), viewer.outage(stream).lost) == (["s2", "s4"], 0)
        await net.daemon.logs("backups shed")
        shed = {row["group"] for event in await events(net, "table-full") for row in event["streams"]}
        assert shed - {"239.2.2.2"} == {GROUP}  # the new stream's own backups end on s3 too


@pytest.mark.heavy
async def test_a_thousand_streams_start_together_and_all_fail_over(net):
    await net.start(shapes.ring(4), {"h1": 1, "h3": 3})
    groups = [f"239.1.{number >> 8}.{number & 0xFF}" for number in range(1000)]
    viewer, senders = await net.hosts["h3"].join_all(groups), await net.hosts["h1"].senders(groups)
    async with sending_in_turn(senders, 2000):
        await until(lambda: all(map(viewer.arrivals, senders)), "every stream arrives")
        await net.daemon.settles(streams=1000)
        await net.cut(net.cables_of((await net.daemon.get("streams"))[0]["trees"][0])[1])
        later = senders[0].sent + 1
        await until(lambda: all(max(viewer.arrivals(s)) >= later for s in senders), "every stream arrives again")
    (event,) = await events(net, "failover")
    assert ([row["outcome"] for row in event["streams"]], viewer.duplicates) == (["backup"] * 1000, 0)

"""Two daemons and a real etcd, under a stream that must lose nothing."""

import asyncio
import json
import shutil
import signal
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from mcastd.lab import etcd, shapes
from mcastd.lab.daemon import Daemon
from mcastd.lab.processes import LabError, until

pytestmark = pytest.mark.ovs

GROUP, OTHER = "239.1.1.1", "239.1.1.2"
OWN_URL = "http://127.0.0.2:2379"  # only a uses it, so that it can be cut off alone


def config(name):
    url, port = (OWN_URL, 6653) if name == "a" else (etcd.URL, 6654)
    return f'[openflow]\nlisten = ["127.0.0.1:{port}"]\n[cluster]\netcd = ["{url}"]\nname = "{name}"\n'


async def becomes(daemon, role, **more):
    async def has_it():
        status = await daemon.get("status")
        return status["role"] == role and all(status["cluster"][key] == value for key, value in more.items())

    await until(has_it, f"it is {role}")


async def serves_a_join(net, stream, host="h3"):
    viewer = await net.hosts[host].join(GROUP)
    await viewer.receives(stream, count=1)
    return viewer


@asynccontextmanager
async def cluster(net, rate=200):
    a, b = net.daemon, Daemon(net.namespace, net.directory / "b", '[ovsdb]\nlisten = ["127.0.0.1:6641"]\n')
    net.managers.append("tcp:127.0.0.1:6641")
    net.controllers.append("tcp:127.0.0.1:6654")
    await net.etcd.start(f"{etcd.URL},{OWN_URL}")
    await a.start(config("a"))
    await becomes(a, "active")
    await b.start(config("b"))
    await net.build(shapes.ring(4))
    await a.settles(switches=4, links=4)
    await b.settles(switches=4)
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate) as stream:
        await viewer.receives(stream)
        await a.settles()
        yield SimpleNamespace(a=a, b=b, stream=stream)
        await viewer.receives(stream)
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)
    assert "Traceback" not in b.log.read_text()


@pytest.mark.heavy
async def test_a_killed_leader_is_replaced_with_its_stored_joins(net):
    async with cluster(net, rate=1000) as c:
        await c.a.ctl("join", "s4:s4-h4", OTHER)
        with pytest.raises(LabError, match="standby; ask the leader, a"):
            await c.b.ctl("join", "s4:s4-h4", GROUP)
        assert [row["name"] for row in await c.b.get("switches")] == ["s1", "s2", "s3", "s4"]
        await c.a.stop(signal.SIGKILL)
        await serves_a_join(net, c.stream)
        assert [row["group"] for row in await c.b.get("members") if row["static"]] == [OTHER]

        await c.a.start(config("a"))
        await becomes(c.a, "standby", leader="b")
        await until(lambda: connected(c.a), "the switches have called it again")
        assert await c.b.stop() == 0
        await serves_a_join(net, c.stream, "h4")


async def connected(daemon):
    return (await daemon.get("status"))["switches"] == 4


async def test_a_paused_leader_stands_by_when_it_resumes(net):
    async with cluster(net) as c:
        c.a.process.send_signal(signal.SIGSTOP)
        late = await serves_a_join(net, c.stream)
        await c.b.settles(links=4)
        before = await net.entries()
        c.a.process.send_signal(signal.SIGCONT)
        await becomes(c.a, "standby", leader="b")
        await late.receives(c.stream)
        assert (await net.entries(), late.outage(c.stream).lost, (await c.b.get("status"))["role"]) == (
            before,
            0,
            "active",
        )


async def test_a_leader_that_is_cut_off_from_etcd_is_deposed_by_the_switches(net):
    async with cluster(net) as c:
        await net.ip("route add table local prohibit 127.0.0.2/32")
        await becomes(c.b, "active")
        await becomes(c.a, "standby")
        await c.a.logs("has a newer master")
        await serves_a_join(net, c.stream)


async def test_without_etcd_joins_and_failover_go_on_and_only_storing_stops(net):
    async with cluster(net) as c:
        await c.a.ctl("join", "s4:s4-h4", OTHER)
        await net.etcd.stop()
        since = time.monotonic()
        await until(lambda: time.monotonic() > since + 3, "its lease would have expired")
        viewer = await serves_a_join(net, c.stream, "h4")
        await c.a.settles()
        await net.cut(next(cable for cable in net.cables if (cable.a, cable.b) == ("s1", "s4")))
        await viewer.receives(c.stream)
        with pytest.raises(LabError, match="etcd"):
            await c.a.ctl("leave", "s4:s4-h4", OTHER)
        await net.etcd.start(f"{etcd.URL},{OWN_URL}")
        await becomes(c.a, "active", etcd_error=None)
        assert json.loads(await c.a.ctl("--json", "leave", "s4:s4-h4", OTHER)) == {"changed": True}


async def test_an_etcd_that_lost_its_data_still_gives_a_leader_that_the_switches_accept(net):
    async with cluster(net) as c:
        for name, leader, standby in (("a", c.a, c.b), ("b", c.b, c.a)):
            await leader.stop()
            await becomes(standby, "active")
            await leader.start(config(name))
        await asyncio.gather(c.a.stop(), c.b.stop(), net.etcd.stop())
        shutil.rmtree(net.etcd.data)
        await net.etcd.start()
        await c.b.start(config("b"))
        await net.ovs.reconnect()
        await serves_a_join(net, c.stream)


async def test_a_standby_that_wins_after_etcd_lost_its_data_has_the_stored_joins(net):
    async def is_stored():
        return OTHER in [row["group"] for row in await c.b.get("members") if row["static"]]

    async with cluster(net) as c:
        await c.a.ctl("join", "s4:s4-h4", OTHER)
        await c.stream.sends(200)  # a standby looks five times a second
        await net.etcd.stop()
        await c.a.stop(signal.SIGKILL)
        shutil.rmtree(net.etcd.data)
        await net.etcd.start()
        await until(is_stored, "the new leader has the join")


async def test_a_first_leader_whose_state_is_too_large_for_etcd_still_leads(net):
    joins = [{"dpid": "0x1", "port": "s1-h1", "group": f"239.2.0.{number}"} for number in range(200)]
    net.daemon.state.mkdir()
    (net.daemon.state / "state.json").write_text(json.dumps({"format": 1, "joins": joins, "drains": []}))
    await net.etcd.start(OWN_URL, "--max-request-bytes", "10000")
    await net.start(shapes.from_links((1, 2)), config=config("a"))
    assert len(await net.daemon.get("members")) == len(joins)
    await net.daemon.logs("not shared with the standbys")
    with pytest.raises(LabError, match=r"etcd refused the change: .* too large"):
        await net.daemon.ctl("join", "s2:s2-h2", GROUP)


async def test_an_etcd_with_its_gateway_off_is_told_how_to_turn_it_on(net):
    await net.etcd.start(OWN_URL, "--enable-grpc-gateway=false")
    await net.daemon.start(config("a"))
    await net.daemon.logs("enable-grpc-gateway: true")

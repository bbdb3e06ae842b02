"""A core domain and three edge domains on real OVS, judged at the viewers' sockets."""

import asyncio
import json
import signal

import networkx as nx
import pytest

from mcastd.lab.domains import Domains
from mcastd.lab.processes import until
from mcastd.lab.traffic import sending_in_turn

pytestmark = pytest.mark.ovs

SWITCHES = {"core": [1, 2], "a": [3, 4], "b": [5], "c": [6]}
SHAPE = nx.Graph([(1, 2), (3, 4), (1, 3), (2, 4), (1, 5), (2, 6)])  # a has two uplinks
HOSTS = {"core": 2, "a": 4, "b": 5, "c": 6}


def cable(net, port):
    return next(cable for cable in net.cables if port in cable)


async def border(daemon, port):
    return next(row for row in await daemon.get("ports") if row["port"] == port)


async def test_streams_cross_in_all_directions_once_through_failures_and_restarts(net):
    domains = Domains(net, SWITCHES)
    await domains.start(SHAPE, HOSTS)
    groups = {name: f"239.1.0.{number}" for number, name in enumerate(HOSTS, start=1)}
    senders = {name: await host.sender(groups[name]) for name, host in net.hosts.items()}
    viewers = {
        name: await host.join_all([g for n, g in groups.items() if n != name]) for name, host in net.hosts.items()
    }
    flows = [(senders[a], viewers[b]) for a in HOSTS for b in HOSTS if a != b]

    async def all_arrive():
        await asyncio.gather(*(viewer.receives(sender) for sender, viewer in flows))

    async def uplink_in_use(port, spare):
        async def is_so():
            rows = [await border(domains.daemons["a"], name) for name in (port, spare)]
            return [row["kind"] for row in rows] == ["border", "standby"]

        await until(is_so, f"{port} is in use")
        await all_arrive()

    async with sending_in_turn(list(senders.values()), 400):
        await uplink_in_use("s3-s1", spare="s4-s2")
        since = {sender: sender.sent for sender in senders.values()}
        for name, daemon in domains.daemons.items():
            await daemon.stop(signal.SIGKILL)
            await domains.start_daemon(name)
            await all_arrive()
        assert [viewer.outage(sender, since[sender]).lost for sender, viewer in flows] == [0] * 12

        await net.cut(cable(net, "s3-s1"))
        await all_arrive()
        await net.mend(cable(net, "s3-s1"))
        await uplink_in_use("s3-s1", spare="s4-s2")
        await net.silence("s3-s1", "s1-s3")
        await uplink_in_use("s4-s2", spare="s3-s1")
        untouched = [(senders[a], viewers[b]) for a in HOSTS for b in HOSTS if a != b and "a" not in (a, b)]
        assert [viewer.outage(sender, since[sender]).lost for sender, viewer in untouched] == [0] * 6

        answer = json.loads(await domains.daemons["b"].ctl("why", "s5:s5-b", groups["a"], "--json"))
        assert answer["receiving"]
        assert answer["borders"][0]["far_port"] == "s1:s1-s5"
        assert str(domains.daemons["core"].process.pid) in answer["borders"][0]["daemon"]

        viewers["b"].leave()

        async def stays_in_the_core():
            rows = await domains.daemons["core"].get("viewers")
            return not [row for row in rows if row["port"] == "s1-s5"]

        await until(stays_in_the_core, "nothing is sent to b")
    assert [viewer.duplicates for viewer in viewers.values()] == [0] * 4
    assert not [name for name, daemon in domains.daemons.items() if "Traceback" in daemon.log.read_text()]


async def test_a_ring_of_domains_is_blocked_and_floods_arrive_once(net):
    domains = Domains(net, {"a": [1], "b": [2], "c": [3]}, has_uplinks=False)
    await domains.start(nx.cycle_graph([1, 2, 3]))
    listeners = [await net.hosts[name].listen("0.0.0.0") for name in ("h2", "h3")]

    async def blocked():
        alarms = [alarm for daemon in domains.daemons.values() for alarm in await daemon.get("alarms")]
        return [alarm for alarm in alarms if alarm["kind"] == "port-blocked"]

    async with net.hosts["h1"].sending("10.0.255.255", rate=100) as broadcast:
        await until(blocked, "a border is blocked")
        for listener in listeners:
            await listener.receives(broadcast, 200)
        assert len(await blocked()) == 1
    assert [listener.duplicates for listener in listeners] == [0, 0]

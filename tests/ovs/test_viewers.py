"""Who is watching, with two kernel hosts behind one port."""

import json

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.ovs.test_peers import put_behind_a_bridge
from tests.support.reports import V6

pytestmark = pytest.mark.ovs


async def test_two_hosts_behind_one_port_are_told_apart(net, ip):
    await net.start(shapes.from_links((1, 2)), {"h1": 1, "hub": 2, "a": 2, "b": 2})
    sender, hub, a, b = net.hosts.values()
    await put_behind_a_bridge(net, hub, [a, b], "mcast_snooping 0")
    if ip is V6:
        for host in (sender, a, b):
            await host.enable_ipv6()
    names = {host.link_local if ip is V6 else host.address: host.name for host in (a, b)}

    async def watching(*expected):
        async def is_listed():
            rows = await net.daemon.get("viewers")
            found = [(row["port"], row["hidden_by"], [names[host["address"]] for host in row["hosts"]]) for row in rows]
            return found == [(hub.port, None, list(expected))]

        await until(is_listed, f"the viewers are {expected}")

    async def why(host):
        return await net.daemon.get(f"why?host={host.address6 if ip is V6 else host.address}&group={ip.group}")

    async with sender.sending(ip.group, 200) as stream:
        first, second = await a.join(ip.group), await b.join(ip.group)
        await first.receives(stream)
        await second.receives(stream)
        await watching("a", "b")
        second.leave()
        await watching("a")
        await first.receives(stream)
        assert [(await why(host))["cause"] for host in (a, b)] == ["receiving", "no-join"]
        await net.ip(f"link set {hub.port} down")

        async def leaves():
            events = json.loads(await net.daemon.ctl("--json", "events", "--kind", "viewer-left"))
            return [(names[event["host"]], event["cause"]) for event in events] == [("b", "left"), ("a", "port-down")]

        await until(leaves, "both leaves are events")

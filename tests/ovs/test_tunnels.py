"""Three hypervisors on a mesh of tunnels, each with its own ovs-vswitchd."""

import asyncio
import signal
from itertools import permutations

import pytest

from mcastd.lab.hypervisors import open_site
from mcastd.lab.processes import until
from mcastd.lab.traffic import sending_in_turn
from tests.manual.examples import example

pytestmark = pytest.mark.ovs

FULL_SIZE = 1472  # of a datagram's payload, in an IP packet of 1,500 bytes


@pytest.fixture
async def site(net):
    async with open_site(net) as opened:
        await net.daemon.start(opened.openflow_config + opened.ovsdb_config)
        await opened.start()
        yield opened


async def pings(host, other):
    """Full-sized, and each is answered once."""
    text = await host.namespace.run("ping", "-c5", "-i0.02", "-W5", "-Mdo", f"-s{FULL_SIZE}", other.address)
    assert " 5 received" in text
    assert "DUP" not in text


async def add_mesh_as_the_manual_does(site):
    """The manual gives the commands for the first hypervisor."""
    first = site.hypervisors[1]
    await first.namespace.run("sh", "-ec", example("tunnels.md", "type=vxlan").replace("br0", first.bridge))
    for one, other in permutations(site.hypervisors.values(), 2):
        if one is not first:
            await one.add_tunnel(other, "vxlan")


@pytest.mark.parametrize("kind", ["vxlan", "geneve"])
async def test_a_mesh_carries_streams_and_pings_in_all_directions(net, site, kind):
    await site.add_underlay(1600)
    await (add_mesh_as_the_manual_does(site) if kind == "vxlan" else site.add_mesh(kind))
    await net.daemon.settles(switches=3, links=3)
    hosts = list(site.hosts.values())
    groups = {host: f"239.1.1.{number}" for number, host in enumerate(hosts, start=1)}
    senders = {host: await host.sender(groups[host]) for host in hosts}
    for sender in senders.values():
        sender.size = FULL_SIZE
    viewers = [(await host.join(groups[source]), senders[source]) for host, source in permutations(hosts, 2)]
    async with sending_in_turn(list(senders.values()), 600):
        for viewer, sender in viewers:
            await viewer.receives(sender)
        await asyncio.gather(*(pings(host, other) for host, other in permutations(hosts, 2)))
    assert [viewer.duplicates for viewer, _ in viewers] == [0] * 6


async def test_a_tunnel_on_an_underlay_of_1500_is_flagged_and_avoided_until_that_is_mended(net, site):
    async def tunnel_is(mtu, too_small):
        async def is_measured():
            (row,) = (row for row in await net.daemon.get("links") if row["a_port"] == "s1-s2")
            return (row["mtu"], row["too_small"]) == (mtu, too_small)

        await until(is_measured, f"the tunnel's MTU is {mtu}")
        await net.daemon.settles()

    async def tree():
        return (await net.daemon.get("streams"))[0]["trees"][0]["ports"]

    first, second, third = site.hypervisors.values()
    h1, h2 = site.hosts["h1"], site.hosts["h2"]
    await site.add_underlay(1500)
    await asyncio.gather(first.add_tunnel(second, "vxlan"), second.add_tunnel(first, "vxlan"))
    await net.daemon.settles(switches=3, links=1)
    await tunnel_is(1450, too_small=True)
    await net.daemon.logs("link too small")
    assert "MTU 1450 < 1500" in " ".join((await net.daemon.ctl("links")).split())
    (finding,) = (each for each in (await net.daemon.get("doctor"))["findings"] if each["check"] == "mtu")
    assert "by 50" in finding["fix"]
    viewer = await h2.join("239.1.1.1")
    async with h1.sending("239.1.1.1", 500, size=FULL_SIZE) as stream:
        await net.daemon.settles(streams=1)
        assert {problem["kind"] for problem in (await net.daemon.get("verify"))["problems"]} == {"mtu"}
        assert "drops its packets of more than 1450 bytes" in " ".join((await net.daemon.ctl("streams")).split())
        answer = await net.daemon.get("why?host=s2:s2-h2&group=239.1.1.1")
        assert not answer["receiving"]
        assert "more than 1450 bytes" in answer["reason"]

        stream.size = FULL_SIZE - 50
        await viewer.receives(stream)
        # A busy OVS loses packets while it adds a port. The daemon waits meanwhile, so that all it does is counted.
        net.daemon.process.send_signal(signal.SIGSTOP)
        await asyncio.gather(first.add_cable(third), third.add_cable(second))
        await viewer.receives(stream)
        since = stream.sent
        net.daemon.process.send_signal(signal.SIGCONT)
        await net.daemon.settles(links=3)
        assert await tree() == ["s1-s3", "s3-s2"]
        stream.size = FULL_SIZE
        await viewer.receives(stream)
        await pings(h1, h2)
        assert (await net.daemon.get("verify"))["ok"]

        await asyncio.gather(first.set_underlay_mtu(1550), second.set_underlay_mtu(1550))
        await tunnel_is(1500, too_small=False)
        assert await tree() == ["s1-s2"]
        await viewer.receives(stream)
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)

"""Three hypervisors on a mesh of tunnels, each with its own ovs-vswitchd."""

import asyncio
from itertools import permutations

import pytest

from mcastd.lab.hypervisors import open_site
from mcastd.lab.traffic import sending_in_turn

pytestmark = pytest.mark.ovs

FULL_SIZE = 1472  # of a datagram's payload, in an IP packet of 1,500 bytes


@pytest.fixture
async def site(net):
    async with open_site(net) as opened:
        await net.daemon.start(opened.openflow_config)
        await opened.start()
        yield opened


async def pings(host, other):
    """Full-sized, and each is answered once."""
    text = await host.namespace.run("ping", "-c5", "-i0.02", "-W5", "-Mdo", f"-s{FULL_SIZE}", other.address)
    assert " 5 received" in text
    assert "DUP" not in text


@pytest.mark.parametrize("kind", ["vxlan", "geneve"])
async def test_a_mesh_carries_streams_and_pings_in_all_directions(net, site, kind):
    await site.add_underlay(1600)
    await site.add_mesh(kind)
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

"""Admission, policing, queues and measurements, judged at the viewers' sockets."""

from contextlib import AsyncExitStack

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.manual.examples import example
from tests.support.bandwidth import TWO_PATHS, group, profile
from tests.support.failures import link

pytestmark = pytest.mark.ovs

SIZE = 1208  # of a payload whose frame has 10,000 bits
NARROW = "".join(link(a, b, 'capacity = "10Mbps"') for a, b in TWO_PATHS.edges())
HOSTS = {"h1": 1, "h4": 4}


async def streams(net):
    return {stream["group"]: stream for stream in await net.daemon.get("streams")}


@pytest.mark.heavy
async def test_two_paths_carry_four_streams_and_the_fifth_starts_when_one_leaves(net):
    await net.start(TWO_PATHS, HOSTS, NARROW + profile('bandwidth = "4Mbps"'))
    viewers, senders = [], []
    async with AsyncExitStack() as stack:
        for number in range(5):
            viewers.append(await net.hosts["h4"].join(group(number)))
            senders.append(await stack.enter_async_context(net.hosts["h1"].sending(group(number), 400, size=SIZE)))
            await net.daemon.settles(streams=number + 1)
        await senders[0].sends(800)
        assert (viewers[4].arrivals(senders[4]), (await streams(net))[group(4)]["state"]) == ({}, "refused")
        assert "is full: 8 Mb/s of 10 Mb/s" in await net.daemon.ctl("streams")
        for row in await net.daemon.get("links"):
            assert (row["reserved_bps"], row["load_bps"][0]) == ([8e6, 0], pytest.approx(8e6, rel=0.2))
        viewers[0].leave()
        await viewers[4].receives(senders[4])
    assert [viewer.outage(sender).lost for viewer, sender in zip(viewers, senders, strict=True)] == [0] * 5


async def test_a_sender_at_three_times_its_rate_is_held_to_it(net):
    await net.start(shapes.ring(3), config=profile('bandwidth = "2Mbps"\ndscp = 46\nqueue = 1'))
    viewer, wire = await net.hosts["h2"].join(group(1)), await net.hosts["h2"].tap()
    async with net.hosts["h1"].sending(group(1), 600, size=SIZE) as stream:
        await stream.sends(3000)
    times = sorted(viewer.arrivals(stream).values())
    steady = [when for when in times if when > times[0] + 1]
    assert len(steady) * 10_000 / (steady[-1] - steady[0]) == pytest.approx(2.1e6, rel=0.06)
    assert {frame.data[15] >> 2 for frame in wire.frames_of(stream)} == {46}
    assert ["set_queue:1" in "".join(entries) for entries in (await net.entries()).values()] == [True] * 3


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("marked", "address", "vlan"),
    [(True, group(1), False), (True, group(1), True), (True, "ff05::1:1", True), (False, group(1), False)],
)
async def test_a_guaranteed_stream_loses_nothing_on_a_link_that_other_traffic_saturates(net, marked, address, vlan):
    """With the manual's own commands. Without the mark, the same stream does lose packets."""
    config = profile('bandwidth = "4.2Mbps"' + "\ndscp = 46" * marked, address) + link(1, 2, 'capacity = "10Mbps"')
    config += '[[port]]\nname = "s?-[hab]*"\naccess = 100' * vlan
    await net.start(shapes.from_links((1, 2)), {"h1": 1, "h2": 2, "a": 1, "b": 2}, config)
    for name in ("h1", "h2"):
        await net.hosts[name].enable_ipv6()
    await net.namespace.run("sh", "-ec", example("bandwidth.md", "tc qdisc"))
    viewer, other = await net.hosts["h2"].join(address), await net.hosts["b"].listen(net.hosts["b"].address)
    async with net.hosts["h1"].sending(address, 400, size=SIZE) as stream:
        await viewer.receives(stream)
        async with net.hosts["a"].sending(net.hosts["b"].address, 2000, size=SIZE) as flood:
            await stream.sends(1200)
        await viewer.receives(stream)
    assert other.outage(flood).lost > flood.sent / 3
    assert (viewer.outage(stream).lost == 0) == marked


async def test_load_routing_moves_a_stream_away_from_unicast_without_loss(net):
    hosts = HOSTS | {"a": 1, "b2": 2, "b3": 3}
    await net.start(TWO_PATHS, hosts, NARROW + profile('routing = "load"'))
    viewer = await net.hosts["h4"].join(group(1))

    async def way():
        return (await streams(net))[group(1)]["trees"][0]["links"][0][1]

    async with net.hosts["h1"].sending(group(1), 200, size=SIZE) as stream:
        await viewer.receives(stream)
        first = await way()
        target = net.hosts[f"b{first[1]}"]
        await target.listen(target.address)
        async with net.hosts["a"].sending(target.address, 600, size=SIZE):

            async def moved():
                return await way() != first

            await until(moved, "the stream has moved")
            await stream.sends(1000)
            assert (await net.daemon.get("status"))["swaps"] == 1
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)


async def test_a_measured_delay_refuses_a_viewer_beyond_the_bound(net):
    if net.namespace.rootless:
        pytest.skip("delaying a link needs root")
    await net.start(shapes.from_links((1, 2), (1, 3)), config=profile('max_delay = "100ms"'))
    await net.delay(net.cables[0], 150)
    await net.daemon.settles(links=2)
    far, near = [await net.hosts[name].join(group(1)) for name in ("h2", "h3")]
    async with net.hosts["h1"].sending(group(1), 200) as stream:
        await near.receives(stream, 100)
    assert (far.arrivals(stream), "and max_delay is 100 ms" in await net.daemon.ctl("streams")) == ({}, True)

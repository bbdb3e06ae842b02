"""What hosts' sockets receive through real Open vSwitch."""

import asyncio
import re

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from mcastd.lab.traffic import TTL

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
QUICK_LEAVES = '[membership]\nlast_member_query_interval = "200ms"\n'


async def all_receive(viewers, stream):
    await asyncio.gather(*(viewer.receives(stream) for viewer in viewers))


async def goes_dark(wire, stream):
    async def dark():
        wire.frames.clear()
        await stream.sends(100)
        return not wire.frames_of(stream)

    await until(dark, "the stream stops")


async def counts(net, view, count):
    async def reached():
        return len(await net.daemon.get(view)) == count

    await until(reached, f"there are {count} {view}")
    await net.daemon.settles()


@pytest.mark.parametrize("first", ["viewers", "sender"])
async def test_viewers_get_every_packet_once_and_unchanged_and_others_get_none(net, first):
    await net.start(shapes.mesh(8), {"near": 1} | {f"h{n}": n for n in range(1, 9)})
    versions = {"near": 3, "h2": 2, "h3": 3, "h4": 1, "h6": 2, "h7": 3}
    wires = {name: await host.tap() for name, host in net.hosts.items() if name != "h1"}
    for name, version in versions.items():
        await net.hosts[name].use_igmp(version)

    async def join():
        viewers = [await net.hosts[name].join(GROUP) for name in versions]
        await counts(net, "members", len(versions))
        return viewers

    viewers = await join() if first == "viewers" else []
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await net.daemon.settles(streams=1)
        viewers = viewers or await join()
        await stream.sends(300)
    await until(lambda: all(stream.sent - 1 in viewer.arrivals(stream) for viewer in viewers), "the last arrives")

    for viewer in viewers:
        numbers = sorted(viewer.arrivals(stream))
        assert numbers == list(range(0 if first == "viewers" else numbers[0], stream.sent))
        assert viewer.duplicates == 0
    for name, wire in wires.items():
        seen = {(frame.data[6:12].hex(":"), frame.data[22]) for frame in wire.frames_of(stream)}
        assert seen == ({(net.hosts["h1"].mac, TTL)} if name in versions else set())
    members = {member["port"]: member["version"] for member in await net.daemon.get("members")}
    assert members == {net.hosts[name].port: version for name, version in versions.items()}


@pytest.mark.parametrize("plain", [False, True])
async def test_a_leave_stops_the_stream_and_restores_the_tables(net, plain):
    """While other viewers remain, that holds only for trees that are neither improved nor protected."""
    config = f'[[profile]]\ngroups = ["{GROUP}"]\npinned = true\nprotection = "none"' if plain else ""
    await net.start(shapes.mesh(8), config=QUICK_LEAVES + config)
    await net.hosts["h6"].use_igmp(2)
    async with net.hosts["h1"].sending(GROUP) as stream:
        await net.daemon.settles(streams=1)
        joined = []
        for name in ("h3", "h6", "h4"):
            before, wire = await net.entries(), await net.hosts[name].tap()
            viewer = await net.hosts[name].join(GROUP)
            await viewer.receives(stream)
            await net.daemon.settles()
            assert await net.entries() != before
            joined.append((viewer, wire, before))
        for viewer, wire, before in reversed(joined):
            await viewer.receives(stream)
            viewer.leave()
            await goes_dark(wire, stream)
            await net.daemon.settles()
            assert await net.entries() == before or not (plain or viewer is joined[0][0])
            assert viewer.outage(stream).lost == 0


async def test_viewers_that_answer_queries_stay_and_hear_no_other_report(net):
    config = '[membership]\nquery_interval = "1s"\nquery_response_interval = "300ms"'
    await net.start(shapes.ring(3), config=config)
    hosts = [net.hosts["h2"], net.hosts["h3"]]
    for host in hosts:
        await host.use_igmp(2)
    wire, viewers = await hosts[0].tap(), [await host.join(GROUP) for host in hosts]
    async with net.hosts["h1"].sending(GROUP, rate=200) as stream:
        await until(lambda: sum(f.data[23] == 2 and f.data[38] == 0x11 for f in wire.frames) >= 5, "five queries")
        await all_receive(viewers, stream)
    assert [viewer.outage(stream).lost for viewer in viewers] == [0, 0]
    assert hosts[1].mac not in {frame.data[6:12].hex(":") for frame in wire.frames}


async def test_source_filters_choose_among_the_sources_of_a_group(net):
    await net.start(shapes.ring(4))
    h1, h2, h3, h4 = net.hosts.values()
    only_h1, not_h1 = await h3.join(GROUP, include=[h1.address]), await h4.join(GROUP, exclude=[h1.address])

    async def filtered():
        return [member["sources"] for member in await net.daemon.get("members")] == [[h1.address]] * 2

    await until(filtered, "both filters apply")
    wires = await h3.tap(), await h4.tap()
    async with h1.sending(GROUP) as first, h2.sending(GROUP) as second:
        await only_h1.receives(first)
        await not_h1.receives(second)
    assert (wires[0].frames_of(second), wires[1].frames_of(first)) == ([], [])


async def test_a_stream_offered_twice_arrives_once_and_follows_its_sender(net):
    await net.start(shapes.ring(4))
    h1, h2, h3, _ = net.hosts.values()
    await h2.namespace.run("ip", "address", "add", f"{h1.address}/32", "dev", "eth0")
    viewer = await h3.join(GROUP)
    async with h1.sending(GROUP, 200) as first:
        await viewer.receives(first)
        async with h2.sending(GROUP, 200, source=h1.address) as second:
            await second.sends(600)
            await viewer.receives(first)
            assert (viewer.arrivals(second), viewer.outage(first).lost) == ({}, 0)
    async with h2.sending(GROUP, 200, source=h1.address) as moved:
        await viewer.receives(moved)
    assert [(stream["root"], stream["mac"]) for stream in await net.daemon.get("streams")] == [("s2", h2.mac)]


async def test_an_idle_stream_is_forgotten_and_its_next_packet_still_arrives(net):
    await net.start(shapes.ring(3), config='[sources]\nidle_timeout = "1s"')
    empty, viewer = await net.entries(), await net.hosts["h2"].join(GROUP)
    await counts(net, "members", 1)
    stream = await net.hosts["h1"].sender(GROUP)
    for _ in range(2):
        stream.send_one()
        await until(lambda: len(viewer.arrivals(stream)) == stream.sent, "the packet arrives")
        await counts(net, "streams", 0)
        assert await net.entries() == empty


async def test_the_stream_survives_the_loss_of_any_link_and_again_after_it_returns(net):
    await net.start(shapes.mesh(8), config='[protection]\nhold_down = "0s"')
    viewers = [await net.hosts[name].join(GROUP) for name in ("h2", "h3", "h4", "h6", "h7")]
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await all_receive(viewers, stream)
        for cable in net.cables * 2:
            for change, links in ((net.cut, len(net.cables) - 1), (net.mend, len(net.cables))):
                await change(cable)
                await net.daemon.settles(links=links)
                await all_receive(viewers, stream)
    assert [viewer.duplicates for viewer in viewers] == [0] * len(viewers)


async def test_one_entry_at_the_root_moves_the_stream_to_a_backup_that_was_already_there(net):
    await net.start(shapes.ring(6))
    viewer = await net.hosts["h4"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        before, (active, backup) = await net.entries(), (await net.daemon.get("streams"))[0]["trees"]
        await net.cut(net.cables_of(active)[1])
        await viewer.receives(stream)
        await net.daemon.settles(links=5)
        after = await net.entries()
    changed = [(switch, entry) for switch in after for entry in after[switch] if entry not in before[switch]]
    ((switch, new),) = [(switch, entry) for switch, entry in changed if re.search("table=[123],", entry)]
    assert switch == "s1"
    assert f"set_field:{backup['tag']}->eth_src" in new


async def test_parallel_links_back_each_other_up_and_a_partition_heals(net):
    await net.start(shapes.from_links((1, 2), (1, 2)), config='[[link]]\nbetween = ["s1:s1-s2", "s2"]\nweight = 5')
    heavy, light = net.cables
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        assert [net.cables_of(tree) for tree in (await net.daemon.get("streams"))[0]["trees"]] == [[light], [heavy]]
        await net.cut(light)
        await viewer.receives(stream)
        await net.cut(heavy)
        await net.daemon.settles(links=0)
        assert (await net.daemon.get("streams"))[0]["state"] == "partial"
        await net.mend(light)
        await viewer.receives(stream)
    assert viewer.duplicates == 0


async def test_the_stream_leaves_a_switch_that_dies_with_its_carrier_up(net):
    await net.start(shapes.ring(4))
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=200) as stream:
        await viewer.receives(stream)
        await net.ovs.vsctl("del-br", (await net.daemon.get("streams"))[0]["trees"][0]["links"][0][1])
        await net.daemon.settles(switches=3, links=2)
        await viewer.receives(stream)


async def test_an_outside_switch_that_is_attached_twice_causes_no_storm(net):
    await net.start(shapes.ring(3))
    outside = net.hosts["h2"].namespace
    await net.ip(f"link add s3-z type veth peer name eth1 netns {outside.pid}", "link set s3-z up")
    await net.ovs.vsctl("add-port", "s3", "s3-z")
    bridge = ["link add z up type bridge mcast_snooping 0", "link set eth0 master z", "link set eth1 master z up"]
    await outside.run("ip", "-batch", "-", stdin="\n".join(bridge))
    await net.daemon.logs("port blocked")
    viewer = await net.hosts["h1"].join(GROUP)
    await outside.run("ip", "address", "add", "10.0.9.9/32", "dev", "z")
    await outside.run("ip", "address", "add", f"{GROUP}/32", "dev", "z", "autojoin")
    async with net.hosts["h2"].sending(GROUP, rate=200, source="10.0.9.9") as stream:
        await viewer.receives(stream, count=100)
    assert viewer.duplicates == 0
    assert {member["port"] for member in await net.daemon.get("members")} == {"s1-h1", "s2-h2"}

"""Detours on real OVS, judged at the viewers' sockets."""

import signal

import networkx as nx
import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
MESH = nx.MultiGraph([(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5)])


async def test_every_link_is_cut_and_mended_with_the_daemon_dead(net):
    await net.start(MESH)
    sender, *others = net.hosts.values()
    viewers = {host.switch: await host.join(GROUP) for host in others}
    tap = await others[1].tap()
    async with sender.sending(GROUP, rate=500) as stream:

        async def all_receive():
            for viewer in viewers.values():
                await viewer.receives(stream)

        await all_receive()
        await net.daemon.settles()
        tree = (await net.daemon.get("streams"))[0]["trees"][0]
        from_root = nx.bfs_tree(nx.Graph((cable.a, cable.b) for cable in net.cables_of(tree)), "s1")
        await net.daemon.stop(signal.SIGKILL)
        for cable in net.cables:
            since = stream.sent
            await net.cut(cable)
            await all_receive()
            await net.mend(cable)
            await all_receive()
            far_end = cable.b if from_root.has_edge(cable.a, cable.b) else cable.a
            behind = {far_end, *nx.descendants(from_root, far_end)} if cable in net.cables_of(tree) else set()
            assert not [s for s, viewer in viewers.items() if s not in behind and viewer.outage(stream, since).lost]
    assert [viewer.duplicates for viewer in viewers.values()] == [0] * 4
    assert {frame.data[:12].hex() for frame in tap.frames_of(stream)} == {"01005e010101" + sender.mac.replace(":", "")}


async def test_a_daemon_that_returns_moves_a_stream_off_its_detour_without_loss(net):
    config = '[[profile]]\ngroups = ["239.1.0.0/16"]\nprotection = "detour"\n'
    await net.start(shapes.ring(5), config=config)
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        assert (await net.daemon.get("verify"))["ok"]
        cable = net.cables_of((await net.daemon.get("streams"))[0]["trees"][0])[1]
        await net.daemon.stop(signal.SIGKILL)
        await net.cut(cable)
        await viewer.receives(stream)
        since = stream.sent
        await net.daemon.start(config)
        await net.ovs.reconnect()

        async def has_moved():
            trees = [tree for row in await net.daemon.get("streams") for tree in row["trees"]]
            return [len(tree["ports"]) for tree in trees] == [3]

        await until(has_moved, "the stream has a tree of its own")
        await viewer.receives(stream, 200)
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)


async def test_bfd_makes_a_switch_take_its_detour_round_a_silent_link(net):
    await net.start(shapes.ring(3))
    await net.enable_bfd(100, net.cables[:1])
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=200) as stream:
        await viewer.receives(stream)
        await net.daemon.settles(links=3)
        assert (await net.daemon.get("streams"))[0]["trees"][0]["ports"] == ["s1-s2"]
        await net.daemon.stop(signal.SIGKILL)
        await net.silence("s1-s2", "s2-s1")
        await viewer.receives(stream)
    assert viewer.duplicates == 0

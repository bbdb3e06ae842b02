"""The daemon goes away and comes back, under a stream of 1,000 packets a second."""

import shutil
import signal

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
QUICK = '[membership]\nquery_response_interval = "2s"\n'


async def egresses(net):
    return {egress["switch"] for stream in await net.daemon.get("streams") for egress in stream["egresses"]}


@pytest.mark.heavy
async def test_a_stop_a_kill_and_a_kill_without_state_lose_nothing(net):
    await net.start(shapes.mesh(6), config=QUICK)
    hosts = net.hosts
    steady, passing = await hosts["h3"].join(GROUP), await hosts["h2"].join(GROUP)
    talk = await hosts["h1"].listen(hosts["h1"].address)
    async with hosts["h1"].sending(GROUP) as stream, hosts["h5"].sending(hosts["h1"].address, 100) as unicast:
        await steady.receives(stream)
        await talk.receives(unicast)
        await net.daemon.settles()
        since = unicast.sent
        for how, forget, newcomer in [
            (signal.SIGTERM, False, "4"),
            (signal.SIGKILL, False, "5"),
            (signal.SIGKILL, True, "6"),
        ]:
            await net.daemon.stop(how)
            passing.leave()
            if forget:
                shutil.rmtree(net.daemon.state)
            await stream.sends(1500)  # the leaver's repeated reports go unheard too
            await net.daemon.start(QUICK)
            await net.ovs.reconnect()
            passing = await hosts["h" + newcomer].join(GROUP)
            await passing.receives(stream)
            await net.daemon.settles(switches=6, links=9, streams=1)
            assert await egresses(net) == {"s3", "s" + newcomer}
        wire = await hosts["h5"].tap()
        await steady.receives(stream)
    assert (steady.outage(stream).lost, steady.duplicates, wire.frames_of(stream)) == (0, 0, [])
    assert (talk.outage(unicast, since).lost, talk.duplicates) == (0, 0)


async def test_dialled_switches_stored_joins_and_the_audit(net):
    config = '[openflow]\nlisten = []\nconnect = ["127.0.0.1:6701", "tcp:127.0.0.1:6702"]\naudit_interval = "1s"\n'
    await net.build(shapes.from_links((1, 2)))
    for number in (1, 2):
        await net.ovs.vsctl("set-controller", f"s{number}", f"ptcp:670{number}:127.0.0.1")
    await net.daemon.start(config)
    await net.daemon.settles(switches=2, links=1)
    await net.daemon.ctl("join", "s2:s2-h2", GROUP)
    wire = await net.hosts["h2"].tap()
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await net.daemon.stop(signal.SIGKILL)
        await net.daemon.start(config)
        await until(lambda: wire.frames_of(stream), "the stored join is served")
        await net.daemon.settles(switches=2, links=1, streams=1)
        before = await net.entries()
        await net.ovs.ofctl("del-flows", "s2", "table=2")
        await net.ovs.ofctl("mod-flows", "s2", "table=3,ip,actions=dec_ttl")
        await net.ovs.ofctl("add-flow", "s1", "cookie=0x6d63617374640000,table=3,udp,tp_dst=9,actions=drop")

        async def is_repaired():
            return await net.entries() == before

        await until(is_repaired, "the audit has put all of it right")
        count = len(wire.frames_of(stream))
        await until(lambda: len(wire.frames_of(stream)) > count, "the stream is back")

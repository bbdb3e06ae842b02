"""Relays on real OVS, judged at the viewers' sockets and on the wires."""

import asyncio
import signal
from collections import Counter

import pytest

from mcastd.lab import shapes
from mcastd.lab.hosts import TTL
from mcastd.lab.processes import until
from mcastd.lab.traffic import read_payload, sending_in_turn
from mcastd.model.ports import OWN_MAC_PREFIX
from tests.support import packets
from tests.support.reports import port

pytestmark = pytest.mark.ovs

ACCESS = "".join(port(f"access = {10 * number}", f"s?-h{number}") for number in (1, 2, 3, 4))
RELAY = '[[relay]]\ngroups = ["239.1.0.0/16", "ff05::/16"]\nfrom_vlan = 10\nto_vlans = [20, 30]\n'
CHANNELS = [f"239.1.0.{number}" for number in range(1, 21)]


async def test_twenty_channels_cross_each_trunk_once_and_relayed_viewers_fare_like_those_on_the_senders_vlan(net):
    """s2 and s3 each have a box on a relayed VLAN, and a neighbour of it on the senders' VLAN."""
    config = ACCESS + port("access = 10", "s?-own?") + RELAY + '[improve]\nmin_interval = "0s"\n'
    config += "[protection]\ndetours = false\n"  # a detour may lose nothing, and may cross a trunk of the tree again
    await net.start(shapes.ring(4), {"h1": 1, "h2": 2, "h3": 3, "h4": 4, "own2": 2, "own3": 3}, config)
    viewers = {name: await net.hosts[name].join_all(CHANNELS) for name in ("h2", "h3", "own2", "own3")}
    stranger = await net.hosts["h4"].join_all(CHANNELS)
    senders = await net.hosts["h1"].senders(CHANNELS)
    trunks = {cable: await net.tap(cable) for cable in net.cables}
    short_way = net.cables[0]  # from s1 to s2

    async def all_receive():
        for viewer in viewers.values():
            await asyncio.gather(*(viewer.receives(sender, 1) for sender in senders))

    async def missed_in(upset):
        """The packets that each viewer misses, from before an upset until it has every channel again."""
        firsts = [sender.sent for sender in senders]
        await upset()
        await all_receive()
        sent = {(sender, n) for sender, first in zip(senders, firsts, strict=True) for n in range(first, sender.sent)}
        await all_receive()
        return {name: {(s.id, n) for s, n in sent if n not in each.arrivals(s)} for name, each in viewers.items()}

    async def short_way_carries(count):
        async def is_so():
            rows = await net.daemon.get("streams")
            return sum(short_way in net.cables_of(row["trees"][0]) for row in rows) == count

        await until(is_so, f"{count} streams take the short way")
        await net.daemon.settles()

    async def restart():
        await net.daemon.stop(signal.SIGKILL)
        await net.daemon.start(config)
        await net.ovs.reconnect()
        await net.daemon.settles(switches=4, links=4)

    async def swap_and_swap_back():
        await short_way_carries(20)
        for command, count in (("drain", 0), ("undrain", 20)):
            await net.daemon.ctl(command, "s1", "s2")
            await short_way_carries(count)
        assert (await net.daemon.get("status"))["swaps"] >= 40

    async def cut():
        """The daemon is held up meanwhile, so that packets are sure to be lost."""
        net.daemon.process.send_signal(signal.SIGSTOP)
        await net.cut(short_way)
        await senders[-1].sends(3)
        net.daemon.process.send_signal(signal.SIGCONT)

    async with sending_in_turn(senders, 400):
        await all_receive()
        await net.daemon.settles(switches=4)
        assert [row["vlan"] for row in await net.daemon.get("streams")] == [10] * 20
        for upset in (restart, swap_and_swap_back):
            assert await missed_in(upset) == {name: set() for name in viewers}, upset.__name__
        missed = await missed_in(cut)
    assert missed["h2"]
    assert (missed["h2"], missed["h3"]) == (missed["own2"], missed["own3"])
    assert [viewer.duplicates for viewer in viewers.values()] == [0] * 4
    assert not any(map(stranger.arrivals, senders))
    for cable, tap in trunks.items():  # the swap has led every channel over each
        crossings = Counter(filter(None, (read_payload(frame.data) for frame in tap.frames)))
        assert {sender_id for sender_id, _ in crossings} == {sender.id for sender in senders}, cable
        assert set(crossings.values()) == {1}, cable


@pytest.mark.parametrize(("group", "ttl_at"), [("239.1.0.1", 22), ("ff05::1:1", 21)])
async def test_a_routed_relay_lowers_the_ttl_on_each_vlan_of_a_port_and_keeps_ttl_1_at_home(net, group, ttl_at):
    await net.start(shapes.ring(3), {"h1": 1, "h2": 2, "tagged": 2}, ACCESS + RELAY + "routed = true\n")
    h1, h2, tagged = net.hosts.values()
    for host in (h1, h2):
        await host.enable_ipv6()
    wire, source_wire = await tagged.tap(), await h1.tap()
    for vlan in (10, 20, 30, 40):
        wire.send(packets.v3_report((packets.TO_EX, group, ()), vlan=vlan))
    viewer = await h2.join(group)
    async with h1.sending(group, rate=100) as stream:
        await viewer.receives(stream)
        await until(lambda: len(wire.frames_of(stream)) > 60, "the tagged port gets it")
    copies = [packets.split_tags(frame.data)[1] for frame in wire.frames_of(stream)[-30:]]
    own = [copy for copy in copies if copy[6:12].hex(":") == h1.mac]
    routed = [copy for copy in copies if copy[6:9] == OWN_MAC_PREFIX]
    assert ([copy[ttl_at] for copy in own], [copy[ttl_at] for copy in routed]) == ([TTL] * 10, [TTL - 1] * 20)
    assert viewer.duplicates == 0

    source = h1.address6 if ":" in group else h1.address
    mac = bytes.fromhex(h1.mac.replace(":", ""))
    for ttl, payload in ((1, b"stays at home"), (2, b"crosses over")):
        source_wire.send(packets.udp(source, group, payload, mac=mac, ttl=ttl))

    def count(payload):
        return sum(payload in frame.data for frame in wire.frames)

    await until(lambda: count(b"crosses over") == 3, "each VLAN gets the later packet")
    assert count(b"stays at home") == 1


async def test_ffmpeg_decodes_a_relayed_channel(net):
    await net.start(shapes.ring(3), config=ACCESS + RELAY)
    progress = net.directory / "decoded"
    quiet = "ffmpeg", "-nostdin", "-loglevel", "error"
    url = f"udp://{CHANNELS[0]}:5004"
    decoding = "-probesize", "50000", "-i", url, "-t", "60", "-progress", str(progress), "-f", "null", "-"
    net.hosts["h3"].namespace.spawn(*quiet, *decoding, log=net.directory / "decoder.log")
    source = "-re", "-f", "lavfi", "-i", "testsrc=size=160x120:rate=25", "-t", "60"
    output = "-c:v", "mpeg2video", "-b:v", "1M", "-g", "12", "-f", "mpegts", f"{url}?pkt_size=1316"
    net.hosts["h1"].namespace.spawn(*quiet, *source, *output, log=net.directory / "encoder.log")

    def frames():
        lines = progress.read_text().splitlines() if progress.exists() else []
        return max((int(line[6:]) for line in lines if line.startswith("frame=") and line[6:].isdigit()), default=0)

    await until(lambda: frames() >= 50, "two seconds of video are decoded", 40)

"""PIM on real OVS, with a scripted router on a host's wire. tcpdump judges what mcastd sends."""

import subprocess

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.support import packets, pim

pytestmark = pytest.mark.ovs

GROUP, ONE_SOURCE, GROUP6, OUTWARDS, UNWANTED = "239.1.1.1", "232.1.1.1", "ff05::1:1", "232.1.1.2", "232.1.1.3"
KEYS = {"address": "10.9.0.2", "rp": "10.9.9.9", "address6": "fd09::2", "rp6": "fd99::9"}
DECODED = [
    "10.9.0.2 > 224.0.0.13: PIMv2",
    "fe80::2 > ff02::d: PIMv2",
    "Hold Time Option (1), length 2, Value: 1m45s",
    "T-bit=1, LAN delay 500ms, Override interval 2500ms",
    "DR Priority Option (19), length 4, Value: 0",
    "Generation ID Option (20), length 4",
    "Address List Option (24), length 18, Value: fd09::2",
    "upstream-neighbor: 10.9.0.1",
    "upstream-neighbor: fe80::9",
    "holdtime: 3m30s",
    f"{GROUP}, joined sources: 1, pruned sources: 1 joined source #1: 10.9.9.9(SWR) pruned source #1: 10.7.0.1(SR)",
    f"{ONE_SOURCE}, joined sources: 1, pruned sources: 0 joined source #1: 10.0.0.1(S)",
    f"{ONE_SOURCE}, joined sources: 0, pruned sources: 1 pruned source #1: 10.0.0.1(S)",
    f"{GROUP6}, joined sources: 1, pruned sources: 0 joined source #1: fd99::9(SWR)",
]


async def test_a_router_is_asked_for_streams_and_gets_only_those_that_it_joins(net, tmp_path):
    await net.start(shapes.from_links((1, 2)), {"h1": 1, "h2": 2}, pim.pim_port("s1-h1", **KEYS))
    router, host = net.hosts.values()
    wire = await router.tap()
    await host.enable_ipv6()
    for address in ("10.9.0.1", "fe80::9"):
        wire.send(pim.frame(address, pim.hello()))

    def from_mcastd():
        frames = (arrival.data for arrival in wire.frames)
        return [frame for frame in frames if (message := pim.read(frame)) and message.source in ("10.9.0.2", "fe80::2")]

    def groups(part):
        """Return the groups that have had joins, or prunes."""
        messages = [message for message in map(pim.read, from_mcastd()) if isinstance(message, pim.JoinPrune)]
        return {each[0] for message in messages for each in message.groups if each[1 if part == "joins" else 2]}

    await host.join(GROUP, exclude=["10.7.0.1"])
    await host.join(GROUP6)
    viewer = await host.join(ONE_SOURCE, include=[router.address])
    await until(lambda: groups("joins") == {GROUP, GROUP6, ONE_SOURCE} and groups("prunes"), "the router has the joins")
    async with router.sending(ONE_SOURCE, rate=200) as stream:
        await viewer.receives(stream)
    viewer.leave()

    wire.send(pim.frame("10.9.0.1", pim.join_prune("10.9.0.2", (OUTWARDS, [("S", host.address)], []))))
    async with host.sending(UNWANTED, rate=200) as unwanted, host.sending(OUTWARDS, rate=200) as wanted:
        await until(lambda: len(wire.frames_of(wanted)) >= 20, "the router gets the stream that it joined")
    assert wire.frames_of(unwanted) == []
    await until(lambda: ONE_SOURCE in groups("prunes"), "the last leave is pruned")
    assert "10.9.0.1   DR, upstream" in await net.daemon.ctl("ports")
    assert "a router has joined by PIM" in await net.daemon.ctl("viewers")

    packets.write_pcap(tmp_path / "pim.pcap", from_mcastd())
    with (tmp_path / "pim.pcap").open("rb") as capture:
        dump = subprocess.run(["tcpdump", "-nvv", "-r", "-"], stdin=capture, capture_output=True, text=True, check=True)
    text = " ".join(dump.stdout.split())
    assert [words for words in DECODED if words not in text] == []
    assert text.count("(correct)") == len(from_mcastd())
    assert not any(sign in text for sign in ("[|", "invalid", "bad "))

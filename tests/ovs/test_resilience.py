"""Bad input and lost connections, under a running stream."""

import asyncio
import json
import random
import socket
import time
from contextlib import suppress

import pytest

from mcastd.lab import shapes
from mcastd.lab.network import CONTROLLER
from mcastd.lab.processes import until
from tests.support import packets
from tests.support.memory_switch import message

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"


@pytest.fixture
async def running(net):
    """A stream from h1 to h2, which must lose nothing whatever the test does."""
    await net.start(shapes.ring(3))
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=500) as stream:
        await viewer.receives(stream)
        await net.daemon.settles()
        yield net
        await viewer.receives(stream)
    assert (viewer.outage(stream).lost, viewer.duplicates) == (0, 0)


def logged(net, event):
    return [line for line in map(json.loads, net.daemon.log.read_text().splitlines()) if line["event"] == event]


async def test_bad_peers_are_dropped_with_one_line_each(running):
    loop = asyncio.get_running_loop()

    async def is_dropped(data):
        with await running.namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as peer:
            peer.setblocking(False)
            await loop.sock_connect(peer, ("127.0.0.1", 6653))
            await loop.sock_sendall(peer, data)
            heard = b""
            with suppress(ConnectionResetError):
                while more := await asyncio.wait_for(loop.sock_recv(peer, 4096), 20):
                    heard += more
            return heard

    openings = [message(0, version=1), b"GET / HTTP/1.1\r\n\r\n", b"", message(0) + b"\4\2\0\1\0\0\0\0"]
    heard = await asyncio.gather(*map(is_dropped, openings))
    assert b"OpenFlow 1.3 only" in heard[0]
    await until(lambda: len(logged(running, "connection dropped")) == len(openings), "each is logged")


async def test_malformed_igmp_is_counted_and_logged_sparingly(running):
    wire, chance = await running.hosts["h2"].tap(), random.Random(1)
    for sent in range(50, 250, 50):
        for _ in range(50):
            wire.send(packets.igmp(bytes.fromhex("2200 0000 0000 00ff") + chance.randbytes(chance.randrange(40))))

        async def counted(sent=sent):
            return sum((await running.daemon.get("status"))["ignored"].values()) >= sent

        await until(counted, "they are counted")
    await running.daemon.logs("packet ignored")
    assert len(logged(running, "packet ignored")) <= 20


async def test_a_switch_that_reconnects_keeps_its_entries_and_another_applications(running):
    ovs = running.ovs
    await ovs.ofctl("add-flow", "s2", "cookie=7,table=0,priority=1,arp,actions=drop")
    before = await running.entries()
    await ovs.vsctl("set-controller", "s2", "tcp:127.0.0.1:1")
    await running.daemon.settles(switches=2, links=3)
    since = time.monotonic()
    await until(lambda: time.monotonic() > since + 5, "lost probes alone would have taken its links down")
    await ovs.ofctl("add-flow", "s2", "cookie=0x6d63617374640000,table=3,udp,tp_dst=9,actions=dec_ttl")
    await ovs.vsctl("set-controller", "s2", CONTROLLER)
    await running.daemon.settles(switches=3, links=3)
    assert await running.entries() == before


async def test_switches_go_on_forwarding_after_sigterm(running):
    assert await running.daemon.stop() == 0
    assert not running.daemon.socket.exists()

"""A kernel host that migrates as libvirt does it, while its carrier stays up."""

import pytest

from mcastd.lab import shapes
from mcastd.lab.hypervisors import open_site
from mcastd.lab.migration import VirtualMachine
from mcastd.lab.processes import until
from tests.ovs.test_hypervisors import all_arrive, ports_are
from tests.support import packets
from tests.support.reports import V4, V6

pytestmark = pytest.mark.ovs


async def lose_the_elections(net, port):
    for query in (packets.query("10.0.0.200"), packets.query("fe80::200")):
        await net.ovs.ofctl("packet-out", "s3", f"in_port={port} packet={query.hex()} actions=table")

    async def has_lost():
        (row,) = (row for row in await net.daemon.get("ports") if row["port"] == port)
        return not any(querier["ours"] for querier in row["queriers"])

    await until(has_lost, "another querier has won")


@pytest.mark.parametrize(("mode", "deletes_first"), [("bridge", False), ("normal", True)])
async def test_a_migrants_streams_follow_it_and_it_confirms_them_under_another_querier(net, mode, deletes_first):
    config = f'[unicast]\nmode = "{mode}"\n[[port]]\nname = "*"\nrouter = false'
    await net.start(
        shapes.from_links((1, 2), (2, 3)),
        {"h1": 2, "h2": 1},
        config,
    )
    sender, guest = net.hosts.values()
    machine = await VirtualMachine.make(net, guest)
    for host in (sender, guest):
        await host.enable_ipv6()
    viewers = [await guest.join(ip.group) for ip in (V4, V6)]
    # The kernel knows nothing of this join, so no query can bring its stream back.
    mac = bytes.fromhex(guest.mac.replace(":", ""))
    machine.wire.send(packets.v3_report((packets.TO_EX, V4.other(2), ()), mac=mac))

    async with (
        sender.sending(V4.group, 200) as four,
        sender.sending(V6.group, 200) as six,
        sender.sending(V4.other(2), 200) as unconfirmed,
    ):
        await until(lambda: machine.wire.frames_of(unconfirmed), "the streams arrive")
        port = await machine.add_port("s3")
        await lose_the_elections(net, port)
        await machine.migrate("s3", port, deletes_first)
        machine.wire.frames.clear()
        await until(lambda: machine.wire.frames_of(unconfirmed), "a join that is only presumed brings its stream")
        for viewer, stream in zip(viewers, (four, six), strict=True):
            await viewer.receives(stream)

    async def confirmed():
        lasting = {(row["port"], row["group"]) for row in await net.daemon.get("members") if row["expires_s"] > 100}
        return lasting == {(port, V4.group), (port, V6.group)}

    await until(confirmed, "the guest has answered a query")
    assert [viewer.duplicates for viewer in viewers] == [0, 0]


async def test_a_migrant_with_a_tag_moves_between_two_hypervisors_on_an_ordinary_switch(net):
    async with open_site(net, 2) as site:
        await net.daemon.start(site.openflow_config + site.ovsdb_config)
        await site.start({"sender": 1, "guest": 1, "stranger": 2})
        first, second = site.hypervisors.values()
        sender, guest, stranger = site.hosts.values()
        outside = await site.add_linux_bridge("lan")
        for number, hypervisor in site.hypervisors.items():
            await hypervisor.add_uplink(f"up{number}", outside, f"to{number}", "lan")
        # The guest's cable ends at a Linux bridge, to which one hypervisor's port at a time is attached.
        taps = await site.add_linux_bridge("box")
        await first.ovs.vsctl("del-port", guest.port)
        await first.ip(f"link set {guest.port} netns {taps.pid}")
        await taps.run("ip", "link", "set", guest.port, "master", "box", "up")
        await first.add_uplink("vnet1", taps, "tap1", "box")
        await second.add_uplink("vnet2", taps, "tap2")
        await first.ovs.vsctl("set", "port", "vnet1", "tag=10", "--", "set", "port", sender.port, "tag=10")
        await second.ovs.vsctl("set", "port", "vnet2", "tag=10", "--", "set", "port", stranger.port, "tag=20")
        await ports_are(net, "access", {"vnet1": 10, "vnet2": 10, sender.port: 10, stranger.port: 20})
        await ports_are(net, "peers", {"up1": ["s2:up2"]})
        for host in (sender, guest):
            await host.enable_ipv6()
        viewers = [await guest.join(ip.group) for ip in (V4, V6)]
        unserved = await stranger.join(V4.group)
        wire = await guest.tap()
        mac = bytes.fromhex(guest.mac.replace(":", ""))
        rarp = bytes.fromhex("0001 0800 06 04 0003") + 2 * (mac + bytes(4))
        async with sender.sending(V4.group, 200) as four, sender.sending(V6.group, 200) as six:
            flows = [(four, viewers[0]), (six, viewers[1])]
            await all_arrive(flows)
            since = four.sent
            await taps.run("ip", "-batch", "-", stdin="link set tap1 nomaster\nlink set tap2 master box")
            wire.send(packets.ethernet(b"\xff" * 6, mac, eth_type=0x8035, payload=rarp))
            await first.ovs.vsctl("del-port", "vnet1")
            await all_arrive(flows)
        for stream, viewer in flows:
            assert viewer.outage(stream, since).lost < 200, "it was dark for a second"
            assert viewer.duplicates == 0
        assert not unserved.arrivals(four)

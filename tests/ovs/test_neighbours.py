"""Tags, routers, bridges and ports as hypervisors meet them."""

import socket
import struct
from contextlib import suppress

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.ovs.test_forwarding import counts
from tests.ovs.test_peers import QUICK_QUERIES, control, put_behind_a_bridge
from tests.ovs.test_upgrade import released  # noqa: F401, since it is a fixture
from tests.support import packets
from tests.support.reports import V4, V6, port

pytestmark = pytest.mark.ovs

ONE_LINK = shapes.from_links((1, 2))
_SOL_PACKET, _PACKET_AUXDATA, _HAS_VLAN = 263, 8, 0x10  # from Linux's headers


class TaggedWire:
    """The frames on a host's wire with their outer tags, which the kernel takes off before a plain tap sees them."""

    def __init__(self, tap):
        tap.capture.stop_reading()
        tap.capture.socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.send = tap.send
        self._socket = tap.capture.socket
        self._frames = []

    @property
    def frames(self):
        with suppress(BlockingIOError):
            while True:
                data, notes, _, address = self._socket.recvmsg(2048, 256)
                (details,) = (note for level, _, note in notes if level == _SOL_PACKET)
                status, control_bits, tag_type = struct.unpack("I12xHH", details)
                tag = struct.pack("!HH", tag_type, control_bits) if status & _HAS_VLAN else b""
                if address[2] != socket.PACKET_OUTGOING:
                    self._frames.append(data[:12] + tag + data[12:])
        return self._frames

    def tags_of(self, kind):
        messages = ((packets.read_control(frame), frame) for frame in self.frames)
        return {packets.split_tags(frame)[0] for message, frame in messages if message and message.kind == kind}


async def restart(net, config=""):
    await net.daemon.stop()
    await net.daemon.start(config)
    await net.ovs.reconnect()


async def port_row(net, name):
    return next(row for row in await net.daemon.get("ports") if row["port"] == name)


async def test_streams_keep_every_form_of_tag_and_queries_and_reports_have_it_too(net):
    await net.ovs.vsctl("--no-wait", "set", "Open_vSwitch", ".", "other_config:vlan-limit=2")
    await net.start(ONE_LINK, {"h1": 1, "h2": 2})
    sender, viewer = [TaggedWire(await host.tap()) for host in net.hosts.values()]
    forms = [bytes.fromhex(form) for form in ("88a8 0064", "88a8 0065 8100 0007", "8100 0066 8100 0008")]
    priority = bytes.fromhex("8100 a000")
    for tags in (*forms, priority):
        for ip in (V4, V6):
            sender.send(packets.query(ip.neighbours + "1", tags=tags))
            viewer.send(packets.v3_report((packets.TO_EX, ip.group, ()), tags=tags))
    await counts(net, "members", 8)
    await until(lambda: sender.tags_of("report") >= set(forms), "the router hears reports")

    async def every_stream_arrives(mark):
        streams = [(ip, tags) for ip in (V4, V6) for tags in (*forms, priority)]
        frames = [packets.udp(ip.hosts + "1", ip.group, mark.ljust(40), tags=tags) for ip, tags in streams]
        for frame in frames:
            sender.send(frame)
        await until(lambda: set(frames) <= set(viewer.frames), f"each stream arrives unchanged {mark}")

    await every_stream_arrives(b"through the daemon")
    await net.daemon.settles(streams=8)
    await every_stream_arrives(b"through the switches")
    viewer.frames.clear()
    await restart(net)
    await until(lambda: viewer.tags_of("query") >= set(forms), "the next run asks in each form")
    await every_stream_arrives(b"after a restart")
    assert (await net.daemon.get("verify"))["problems"] == []


@pytest.mark.heavy
async def test_an_upgrade_takes_no_packet_of_a_stream_whose_priority_tag_the_release_took_off(released, net):  # noqa: F811
    current, net.daemon.version = net.daemon.version, released
    await net.start(ONE_LINK, {"h1": 1, "h2": 2})
    sender, viewer = [TaggedWire(await host.tap()) for host in net.hosts.values()]
    await net.hosts["h2"].join(V4.group)
    sender.send(packets.udp("10.0.0.1", V4.group, vlan=0xA000))
    await counts(net, "members", 1)
    await net.daemon.settles(streams=1)
    entries = await net.entries()
    net.daemon.version = current
    await restart(net)
    await counts(net, "members", 1)
    await net.daemon.settles(streams=1)

    def deliveries(tables):
        return [entry for entry in tables["s2"] if "table=3" in entry]

    restored = "->eth_src,set_field:01:00:5e:01:01:01->eth_dst,"  # since a detour overwrites the destination
    assert deliveries(await net.entries()) == [entry.replace("->eth_src,", restored) for entry in deliveries(entries)]
    sender.send(packets.udp("10.0.0.1", V4.group, b"after".ljust(40), vlan=0xA000))
    await until(lambda: packets.udp("10.0.0.1", V4.group, b"after".ljust(40)) in viewer.frames, "it arrives as before")
    assert (await net.daemon.get("verify"))["problems"] == []


async def test_what_a_bridge_upstream_turns_into_unicast_reaches_the_viewers_socket(net):
    await net.start(ONE_LINK, {"h1": 1, "z": 2, "out": 2}, port("router = true", "s2-z"))
    h1, upstream, outside = net.hosts.values()
    for host in net.hosts.values():
        await host.enable_ipv6()
    timers = "mcast_query_interval 100 mcast_query_response_interval 10 mcast_startup_query_interval 50"
    await put_behind_a_bridge(net, upstream, [outside], f"mcast_querier 1 mcast_query_use_ifaddr 1 {timers}")
    commands = [
        "address add 10.0.0.100/16 dev z",
        "address add fe80::100/64 dev z nodad",
        "link set eth0 type bridge_slave mcast_to_unicast on mcast_router 0 mcast_flood off",
    ]
    await upstream.namespace.run("ip", "-batch", "-", stdin="\n".join(commands))
    wire = await upstream.tap()
    for group in (V4.group, V6.group, "239.255.255.250", "ff02::fb"):
        viewer = await h1.join(group)
        async with outside.sending(group, 200) as stream:
            await until(lambda s=stream: any(not f.data[0] & 1 for f in wire.frames_of(s)), "the bridge sends unicast")
            await viewer.receives(stream)
        assert viewer.duplicates == 0


async def test_a_host_with_rp_filter_on_a_vlan_of_another_subnet_stays_joined(net):
    config = QUICK_QUERIES + 'querier_address = "192.168.7.254"\n' + port("access = 100", "s?-h?")
    await net.start(ONE_LINK, config=config)
    h1, h2 = net.hosts.values()
    await h2.namespace.run("tee", "/proc/sys/net/ipv4/conf/all/rp_filter", stdin="1")
    viewer, wire = await h2.join(V4.group), await h2.tap()

    def answers():
        return [report for report in control(wire, V4, "report") if report.records[0][0] == packets.IS_EX]

    await until(lambda: len(answers()) >= 3, "it has answered for longer than a join lasts")
    async with h1.sending(V4.group, 200) as stream:
        await viewer.receives(stream)


async def test_a_router_is_known_by_its_advertisements_and_an_old_one_keeps_its_version_across_a_restart(net):
    await net.start(ONE_LINK, {"h1": 1, "advertises": 2, "old": 2})
    h1, advertiser, old = net.hosts.values()
    await h1.enable_ipv6()
    wire, old_wire = await advertiser.tap(), await old.tap()
    for ip in (V4, V6):
        await h1.join(ip.other(2))
        old_wire.send(packets.query(ip.neighbours + "9", old=True))
        wire.send(packets.router_discovery("advertisement", ip.neighbours + "8"))
        async with h1.sending(ip.group, 200) as stream:
            await until(lambda s=stream: wire.frames_of(s), "the router gets the stream")
        wire.send(packets.router_discovery("termination", ip.neighbours + "8"))
        await until(lambda ip=ip: control(wire, ip, "solicitation"), "it is asked whether it has really gone")

    async def has_gone():
        return not (await port_row(net, advertiser.port))["router"]

    await until(has_gone, "the router has gone")
    await net.daemon.logs("router may ignore reports")
    await net.daemon.stop()
    old_wire.frames.clear()
    await net.daemon.start()
    await net.ovs.reconnect()
    for ip in (V4, V6):
        reports = await until(lambda ip=ip: control(old_wire, ip, "report"), "the old router hears a report")
        assert {report.version for report in reports} == {2}
    assert (await net.daemon.get("verify"))["problems"] == []


async def test_a_tap_of_10_megabits_has_no_limit_and_the_highest_port_number_has_meters(net):
    if net.ovs.datapath != "netdev":
        pytest.skip("taps need /dev/net/tun")
    await net.start(ONE_LINK)
    await net.ip("tuntap add vnet0 mode tap", "link set vnet0 up")
    await net.namespace.run("ethtool", "-s", "vnet0", "speed", "10", "duplex", "full")
    await net.ovs.vsctl(
        "add-port", "s1", "vnet0", "--", "set", "interface", "vnet0", "type=tap", "ofport_request=65279"
    )

    async def is_edge():
        return any(row["number"] == 65279 and row["kind"] == "edge" for row in await net.daemon.get("ports"))

    await until(is_edge, "the tap is an edge")
    await net.daemon.settles()
    assert "speed: 10 Mbps now" in await net.ovs.ofctl("dump-ports-desc", "s1", "65279")
    assert [(await port_row(net, name))["capacity_bps"] for name in ("vnet0", "s1-h1")] == [None, 10**10]
    to_daemon = [flow for flow in await net.ovs.entries("s1") if "in_port=65279" in flow and "CONTROLLER" in flow]
    assert to_daemon
    assert all("meter:" in flow for flow in to_daemon)

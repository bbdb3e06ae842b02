"""What an operator tries first, on real OVS: ping, IPv6, VLANs and floods."""

import asyncio
import signal
import socket

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import LabError, until
from mcastd.lab.traffic import sending_in_turn
from tests.ovs.test_forwarding import QUICK_LEAVES, all_receive, counts, goes_dark
from tests.support import packets
from tests.support.reports import port

pytestmark = pytest.mark.ovs

BROADCAST = b"\xff" * 6


async def pings(host, address):
    """Every one of five is answered, once."""
    text = await host.namespace.run("ping", "-c5", "-i0.02", "-W5", address)
    assert (" 5 received, 0% packet loss" in text, "DUP" in text) == (True, False)


async def copies(net, sender, frames):
    """For each frame, what came in at each host. A last broadcast on each VLAN shows that all are through."""
    wires = {name: await host.tap() for name, host in net.hosts.items()}
    for number, frame in enumerate(frames):
        wires[sender].send(frame + b"<%d>" % number)
    await until(
        lambda: any(b"<%d>" % (len(frames) - 1) in f.data for w in wires.values() for f in w.frames), "the last arrives"
    )
    await net.daemon.settles()
    return [
        sorted(name for name, wire in wires.items() for f in wire.frames if f.data.endswith(b"<%d>" % n))
        for n in range(len(frames))
    ]


async def test_ping_and_tcp_work_over_both_ip_versions_and_after_a_cut(net):
    await net.start(shapes.mesh(6))
    first, *others = net.hosts.values()
    for host in net.hosts.values():
        await host.enable_ipv6()
    for cable in net.cables[:2]:
        await asyncio.gather(*(pings(first, address) for host in others for address in (host.address, host.address6)))
        links = (await net.daemon.get("status"))["links"]
        await net.cut(cable)
        await net.daemon.settles(links=links - 1)

    ends = [await host.namespace.socket(socket.AF_INET, socket.SOCK_STREAM) for host in (others[0], first)]
    ends[0].bind(("", 80))
    received = asyncio.get_running_loop().create_future()

    async def serve(reader, writer):
        received.set_result(await reader.read())
        writer.close()

    async with await asyncio.start_server(serve, sock=ends[0]):
        with ends[1] as client:
            client.setblocking(False)
            await asyncio.get_running_loop().sock_connect(client, (others[0].address, 80))
            await asyncio.get_running_loop().sock_sendall(client, bytes(range(256)) * 4000)
        assert await asyncio.wait_for(received, 20) == bytes(range(256)) * 4000


async def test_unicast_takes_the_shortest_path_and_needs_no_daemon_and_hosts_age_out(net):
    await net.start(shapes.ring(5), config='[unicast]\nhost_timeout = "3s"')
    empty, hosts = await net.entries(), list(net.hosts.values())
    for host, neighbour in zip(hosts, hosts[1:] + hosts[:1], strict=True):
        await pings(host, neighbour.address)
    await counts(net, "hosts", 0)
    assert await net.entries() == empty

    off_the_tree = [
        row["port"] for row in await net.daemon.get("ports") if row["kind"] == "trunk" and not row["floods"]
    ]
    a, b = (net.hosts[f"h{name[1]}"] for name in off_the_tree)
    await pings(a, b.address)
    await net.daemon.settles()
    await net.daemon.stop(signal.SIGKILL)
    await net.silence(*(p for cable in net.cables for p in (cable.a_port, cable.b_port) if p not in off_the_tree))
    await pings(a, b.address)


async def test_a_host_that_moves_is_found(net):
    await net.start(shapes.ring(4))
    h1, h2, h3, _ = net.hosts.values()
    await pings(h1, h2.address)
    await h2.namespace.run("ip", "address", "flush", "dev", "eth0")
    await h3.namespace.run(
        "ip", "-batch", "-", stdin=f"link set eth0 address {h2.mac}\naddress add {h2.address}/16 dev eth0"
    )

    async def moved():
        (await h3.senders(["10.0.255.255"], h2.address))[0].send_one()
        return {"mac": h2.mac, "port": h3.port}.items() <= (await net.daemon.get("hosts"))[-1].items()

    await until(moved, "the move is known")
    await net.daemon.settles()
    await pings(h1, h2.address)


async def test_floods_reach_every_other_host_once_with_no_join_and_link_protocols_reach_none(net):
    await net.start(shapes.mesh(6))
    dhcp = packets.udp("0.0.0.0", "255.255.255.255", port=67)
    stopped = [packets.ethernet(bytes.fromhex("0180c200000e"), eth_type=0x88CC), packets.v3_report((4, "ff02::fb", ()))]
    flooded = [BROADCAST + dhcp[6:], packets.ethernet(bytes.fromhex("0180c2000000"), eth_type=38)]
    flooded += [packets.udp("10.0.0.1", group) for group in ("224.0.0.251", "224.0.1.129", "239.255.255.250")]
    flooded += [
        packets.udp("fe80::1", "ff02::1:2", port=547),
        packets.ip_frame("::", "ff02::1:ff00:9", 58, b"\x87" + bytes(23)),
    ]
    flooded += [packets.ethernet(bytes.fromhex("020000000777")), packets.igmp(b"\x30" + bytes(45), "224.0.0.106")]
    others = sorted(net.hosts.keys() - {"h1"})
    assert await copies(net, "h1", stopped + flooded) == [[]] * len(stopped) + [others] * len(flooded)
    assert (await net.daemon.get("streams"), await net.daemon.get("members")) == ([], [])
    assert (await net.daemon.get("status"))["links"] == len(net.cables)


async def test_a_broadcast_is_never_doubled_or_echoed_while_links_flap(net):
    await net.start(shapes.ring(4), config='[protection]\nhold_down = "0s"')
    viewers = [await host.listen("0.0.0.0") for host in list(net.hosts.values())[1:]]
    wire = await net.hosts["h1"].tap()
    async with net.hosts["h1"].sending("10.0.255.255", rate=1000) as stream:
        for cable in net.cables * 3:
            await net.cut(cable)
            await stream.sends(60)
            await net.mend(cable)
            await stream.sends(60)
        await all_receive(viewers, stream)
    assert [viewer.duplicates for viewer in viewers] == [0, 0, 0]
    assert len({frame.data for frame in wire.frames_of(stream)}) == len(wire.frames_of(stream))


@pytest.mark.parametrize("version", [1, 2])
async def test_an_ipv6_stream_is_joined_fails_over_and_is_left(net, version):
    await net.start(shapes.ring(4), config=QUICK_LEAVES)
    h1, h2, h3, _ = net.hosts.values()
    for host in (h1, h2, h3):
        await host.enable_ipv6(version)
    wires = await h2.tap(), await h3.tap()
    async with h1.sending("ff05::1:1") as stream:
        viewer = await h3.join("ff05::1:1")
        await viewer.receives(stream)
        await net.daemon.settles()
        assert [member["version"] for member in await net.daemon.get("members")] == [version]
        await net.cut(net.cables_of((await net.daemon.get("streams"))[0]["trees"][0])[1])
        await viewer.receives(stream)
        assert {frame.data[6:12].hex(":") for frame in wires[1].frames_of(stream)} == {h1.mac}
        viewer.leave()
        await goes_dark(wires[1], stream)
    assert (viewer.duplicates, wires[0].frames_of(stream)) == (0, [])


async def test_access_ports_reach_their_own_vlan_only_and_every_entry_reads_back(net):
    config = port("access = 100", "s?-h[12]") + port("access = 200", "s3-h3") + port("vlans = [100]", "s4-h4")
    await net.start(shapes.ring(4), config=config)
    h1, h2, h3, h4 = net.hosts.values()
    for host in (h1, h2):
        await host.enable_ipv6()
    await pings(h1, h2.address)
    await h1.namespace.run("ping", "-c1", "-W5", "-Mdo", "-s1472", h2.address)
    with pytest.raises(LabError):
        await h1.namespace.run("ping", "-c1", "-W0.5", h3.address)
    tagged = await h4.tap()
    for group in ("239.1.1.1", "ff05::1:1"):
        tagged.send(packets.v3_report((packets.TO_EX, group, ()), vlan=100))
        viewer, stranger = await h2.join(group), await h3.join(group)
        async with h1.sending(group, rate=200) as stream:
            await viewer.receives(stream)
            await until(lambda stream=stream: tagged.frames_of(stream), "the tagged port gets it")
        assert (stranger.arrivals(stream), viewer.duplicates) == ({}, 0)
    assert {row["vlan"] for row in await net.daemon.get("streams")} == {100}
    assert await copies(net, "h4", [packets.ethernet(BROADCAST, vlan=vlan) for vlan in (None, 200, 100)]) == [
        [],
        [],
        ["h1", "h2"],
    ]

    await net.namespace.run("ovs-appctl", "vlog/set", "vconn:console:dbg")
    await net.namespace.run("ovs-appctl", "bridge/reconnect")
    await until(lambda: net.daemon.log.read_text().count("switch reconnected") == 4, "all are back")
    await net.daemon.settles(switches=4)
    log = (net.directory / "ovs.log").read_text()
    assert ("OFPST_FLOW reply" in log, "FLOW_MOD" in log, "METER_MOD" in log) == (True, False, False)


@pytest.mark.parametrize("mode", ["normal", "table", "drop"])
async def test_the_other_modes_hand_the_rest_on_while_streams_work_from_a_later_table(net, mode):
    config = f'[openflow]\nfirst_table = 10\n[unicast]\nmode = "{mode}"\n' + "table = 50" * (mode == "table")
    await net.daemon.start(config + '\n[sources]\nidle_timeout = "1s"')
    await net.build(shapes.from_links((1, 2)))
    await net.daemon.settles(switches=2)
    for switch in net.switches:
        await net.ovs.ofctl("add-flow", switch, "actions=goto_table:10")
        await net.ovs.ofctl("add-flow", switch, "table=50,actions=" + ("flood" if mode == "table" else "drop"))
    await net.daemon.settles(links=1)
    h1, h2 = net.hosts.values()
    viewer = await h2.join("239.1.1.1")
    async with h1.sending("239.1.1.1") as stream:
        await viewer.receives(stream, count=200)
    if mode == "drop":
        with pytest.raises(LabError):
            await h1.namespace.run("ping", "-c1", "-W0.5", h2.address)
    else:
        await pings(h1, h2.address)
    await counts(net, "streams", 0)
    assert await net.daemon.get("hosts") == []


@pytest.mark.heavy
async def test_a_port_has_room_for_4096_groups_and_4096_streams(net):
    await net.start(shapes.from_links((1, 2)))
    groups = [f"239.1.{number >> 8}.{number & 0xFF}" for number in range(4096)]
    viewer, senders = await net.hosts["h2"].join_all(groups), await net.hosts["h1"].senders(groups)
    async with sending_in_turn(senders, 1500):
        await until(lambda: all(map(viewer.arrivals, senders)), "every stream arrives", timeout=60)
    assert (await net.daemon.get("status"))["ignored"] == {}

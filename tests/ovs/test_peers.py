"""Real hosts, bridges and queriers next to the fabric, and faults that users of other products have met."""

import json

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.ovs.test_forwarding import QUICK_LEAVES, all_receive, counts, goes_dark
from tests.support import packets
from tests.support.reports import V4, V6, port

pytestmark = pytest.mark.ovs

QUICK_QUERIES = '[membership]\nquery_interval = "1s"\nquery_response_interval = "300ms"\n'


async def start(net, config="", old=False, shape=None, hosts=None):
    await net.start(shape or shapes.ring(3), hosts, config)
    for host in net.hosts.values():
        await host.enable_ipv6(1 if old else 2)
        await host.use_igmp(2 if old else 3)
    return net.hosts.values()


def address(host, ip):
    return host.address if ip is V4 else host.address6


def control(wire, ip, kind):
    messages = filter(None, (packets.read_control(frame.data) for frame in wire.frames))
    return [message for message in messages if message.kind == kind and (":" in message.source) == (ip is V6)]


async def put_behind_a_bridge(net, host, others, settings):
    """`host` becomes a Linux bridge, and `others` are unplugged from the fabric and plugged into that."""
    commands = [f"link add z type bridge {settings}", "address flush dev eth0", "link set eth0 master z"]
    for other in others:
        await net.ovs.vsctl("del-port", other.port)
        await net.ip(f"link set {other.port} netns {host.namespace.pid}")
        commands.append(f"link set {other.port} master z up")
    await host.namespace.run("ip", "-batch", "-", stdin="\n".join([*commands, "link set z up"]))


async def test_an_excluded_source_never_arrives_and_later_ones_do(net, ip):
    h1, h2, h3, h4 = await start(net, shape=shapes.ring(4))
    viewer, wire = await h4.join(ip.group, exclude=[address(h1, ip)]), await h4.tap()

    async def filtered():
        return [member["sources"] for member in await net.daemon.get("members")] == [[address(h1, ip)]]

    await until(filtered, "the filter applies")
    async with h1.sending(ip.group, 200) as first, h2.sending(ip.group, 200) as second:
        await viewer.receives(second)
        async with h3.sending(ip.group, 200) as third:
            await viewer.receives(third)
    assert wire.frames_of(first) == []


async def test_an_any_source_viewer_gets_a_source_that_another_asked_for_by_name(net, ip):
    h1, h2, h3 = await start(net)
    anyone = await h2.join(ip.group)
    await counts(net, "members", 1)
    by_name = await h3.join(ip.group, include=[address(h1, ip)])
    async with h1.sending(ip.group, 200) as stream:
        await all_receive([anyone, by_name], stream)


async def test_old_hosts_do_not_hear_each_other_and_a_leave_gets_two_queries(net, ip):
    h1, h2, h3 = await start(net, QUICK_QUERIES + 'last_member_query_interval = "200ms"', old=True)
    wire, viewers = await h2.tap(), [await host.join(ip.group) for host in (h2, h3)]
    async with h1.sending(ip.group, 200) as stream:
        await until(lambda: len(control(wire, ip, "query")) >= 4, "four rounds of queries")
        await all_receive(viewers, stream)
        viewers[0].leave()
        await counts(net, "members", 1)
    assert [viewer.outage(stream).lost for viewer in viewers] == [0, 0]
    assert h3.mac not in {frame.data[6:12].hex(":") for frame in wire.frames if packets.read_control(frame.data)}
    assert [(q.destination, q.group) for q in control(wire, ip, "query") if q.group] == [(ip.group, ip.group)] * 2


@pytest.mark.parametrize("bridge", ["mcast_snooping 0", "mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2"])
async def test_of_two_viewers_behind_a_bridge_one_leaves_and_the_other_loses_nothing(net, ip, bridge):
    config = QUICK_QUERIES + 'fast_leave = true\nquerier_address = "10.0.0.254"\nlast_member_query_interval = "300ms"'
    h1, middle, a, b = await start(net, config, hosts={"h1": 1, "z": 2, "a": 3, "b": 3})
    await put_behind_a_bridge(net, middle, [a, b], bridge)
    wire, viewers = await middle.tap(), [await host.join(ip.group) for host in (a, b)]
    async with h1.sending(ip.group, 200) as stream:
        await all_receive(viewers, stream)
        viewers[0].leave()
        await stream.sends(600)
        await viewers[1].receives(stream)
        viewers[1].leave()
        await goes_dark(wire, stream)
    assert (viewers[1].outage(stream).lost, viewers[1].duplicates) == (0, 0)


@pytest.mark.parametrize(
    "version", ["mcast_igmp_version 2 mcast_mld_version 1", "mcast_igmp_version 3 mcast_mld_version 2"]
)
async def test_a_bridges_querier_upstream_learns_the_fabrics_groups_and_streams_pass_both_ways(net, ip, version):
    h1, h2, upstream, outside = await start(net, QUICK_LEAVES, hosts={"h1": 1, "h2": 2, "z": 3, "out": 3})
    viewer = await h2.join(ip.group)
    timers = "mcast_query_interval 100 mcast_query_response_interval 30 mcast_startup_query_interval 50"
    timers += " mcast_membership_interval 250 mcast_last_member_interval 20"
    await put_behind_a_bridge(net, upstream, [outside], f"mcast_querier 1 mcast_query_use_ifaddr 1 {timers} {version}")
    addresses = "address add 10.0.0.100/16 dev z\naddress add fe80::100/64 dev z nodad"
    await upstream.namespace.run("ip", "-batch", "-", stdin=addresses)
    await upstream.namespace.run("bridge", "link", "set", "dev", "eth0", "mcast_flood", "off")

    async def known():
        table = json.loads(await upstream.namespace.run("bridge", "-j", "mdb", "show"))[0]["mdb"]
        return any((entry["port"], entry["grp"]) == ("eth0", ip.group) for entry in table)

    await until(known, "the group is in the bridge's table")
    async with outside.sending(ip.group, 200) as inbound, h1.sending(ip.other(2), 200) as outbound:
        wire = await upstream.tap()
        await viewer.receives(inbound)
        await inbound.sends(700)  # longer than the bridge keeps a member that doesn't answer
        await viewer.receives(inbound)
        leaving = [frame.data for frame in wire.frames_of(outbound)]
        assert (viewer.outage(inbound).lost, len(leaving) > 100, len(set(leaving))) == (0, True, len(leaving))
        viewer.leave()

        async def forgotten():
            return not await known()

        await until(forgotten, "the group has left the bridge's table")


async def test_a_lower_querier_silences_a_port_for_as_long_as_it_speaks(net, ip):
    _, h2, h3 = await start(net, QUICK_QUERIES + f'{ip.querier_key} = "{ip.neighbours}50"')
    rival, wire, elsewhere = await h2.tap(), await h2.tap(), await h3.tap()

    def ours(tap):
        return [query for query in control(tap, ip, "query") if query.source == ip.neighbours + "50"]

    async def speak(source, rounds):
        goal = len(ours(elsewhere)) + rounds
        await until(
            lambda: rival.send(packets.query(source, interval=1)) or len(ours(elsewhere)) >= goal, "rounds pass"
        )

    for source, silenced in ((ip.nobody, False), (ip.neighbours + "40", True)):
        await speak(source, 1)
        wire.frames.clear()
        await speak(source, 2)
        assert (ours(wire) == []) == silenced
    await until(lambda: ours(wire), "mcastd resumes")


async def test_a_host_that_ignores_queries_from_no_address_stays_joined(net):
    h1, h2, _ = await start(net, QUICK_QUERIES + 'querier_address = "10.0.0.254"')
    wire, answered = await h2.tap(), 0
    async with h1.sending(V4.group, 200) as stream:
        await net.daemon.settles(streams=1)
        while answered < 5:
            await until(
                lambda n=answered: [q.source for q in control(wire, V4, "query")].count("10.0.0.254") > n, "a query"
            )
            wire.send(packets.old_report(0x16, V4.group))
            answered += 1
    numbers = [int.from_bytes(frame.data[50:54]) for frame in wire.frames_of(stream)]
    assert len(numbers) > 300
    assert len(numbers) == len(set(numbers)) == max(numbers) - min(numbers) + 1
    assert "no querier address" not in net.daemon.log.read_text()


async def test_a_bridge_with_spanning_tree_that_is_attached_twice_blocks_one_port_and_its_host_is_served(net):
    h1, middle, behind = await start(net, hosts={"h1": 1, "z": 2, "a": 3})
    await net.ip(f"link add s3-z type veth peer name eth1 netns {middle.namespace.pid}", "link set s3-z up")
    await net.ovs.vsctl("add-port", "s3", "s3-z")
    await put_behind_a_bridge(net, middle, [behind], "stp_state 1 forward_delay 200 hello_time 100 mcast_snooping 0")
    await middle.namespace.run("ip", "link", "set", "eth1", "master", "z", "up")

    async def blocks():
        ports = json.loads(await middle.namespace.run("bridge", "-j", "link", "show"))
        return sorted(row["state"] for row in ports) == ["blocking", "forwarding", "forwarding"]

    await until(blocks, "the bridge has seen its own BPDUs")
    viewer = await behind.join(V4.group)
    async with h1.sending(V4.group, 200) as stream:
        await viewer.receives(stream)
    assert viewer.duplicates == 0


async def test_two_routers_that_offer_one_stream_give_viewers_one_copy(net):
    h1, h2, h3 = await start(net, port("router = true", "s[12]-h?"))
    await h2.namespace.run("ip", "address", "add", f"{h1.address}/32", "dev", "eth0")
    viewer = await h3.join(V4.group)
    async with h1.sending(V4.group, 200) as first:
        await viewer.receives(first)
        async with h2.sending(V4.group, 200, source=h1.address) as second:
            await second.sends(500)
    assert (viewer.arrivals(second), viewer.duplicates, viewer.outage(first).lost) == ({}, 0, 0)


async def test_a_switch_that_returns_empty_is_refilled_with_no_new_report(net):
    h1, h2, _ = await start(net)
    wire = await h2.tap()
    wire.send(packets.v3_report((packets.TO_EX, V4.group, ())))  # and nobody answers a query
    async with h1.sending(V4.group, 200) as stream:
        await until(lambda: wire.frames_of(stream), "the stream arrives")
        await net.ovs.ofctl("del-flows", "s2")
        await goes_dark(wire, stream)
        await net.namespace.run("ovs-appctl", "bridge/reconnect", "s2")
        await until(lambda: wire.frames_of(stream), "the stream is back")


async def test_mcastctl_joins_and_leaves_for_a_port_and_lists_it(net, ip):
    h1, h2, _ = await start(net)
    wire = await h2.tap()
    async with h1.sending(ip.group, 200) as stream:
        await net.daemon.ctl("join", "s2:s2-h2", ip.group)
        await until(lambda: wire.frames_of(stream), "the stream arrives")
        assert "static" in await net.daemon.ctl("members")
        await net.daemon.ctl("leave", "s2:s2-h2", ip.group)
        await goes_dark(wire, stream)
    assert ["s2", "s2-h2", "edge", "all", "mcastd"] in [
        line.split()[:5] for line in (await net.daemon.ctl("ports")).splitlines()
    ]

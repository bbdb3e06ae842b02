"""OVS's VLANs and bonds, and hypervisors that share an ordinary switch, on real OVS."""

import asyncio
from itertools import permutations

import pytest

from mcastd.lab.bonds import MEMBERS, MODES, bonded_site, members_work
from mcastd.lab.hypervisors import open_site
from mcastd.lab.processes import until
from mcastd.lab.traffic import sending_in_turn

pytestmark = pytest.mark.ovs

GROUP, GROUP6, BROADCAST = "239.1.1.1", "ff05::1:1", "10.0.255.255"


async def all_arrive(flows):
    await asyncio.gather(*(viewer.receives(sender) for sender, viewer in flows))


async def pings(host, other):
    """Three pings come back, and none twice."""
    output = await host.namespace.run("ping", "-c", "3", "-i", "0.02", "-w", "10", other.address)
    assert " 3 received" in output
    assert "duplicates" not in output


async def ports_are(net, key, expected):
    async def agree():
        found = {row["port"]: row[key] for row in await net.daemon.get("ports")}
        return all(found.get(name) == value for name, value in expected.items())

    await until(agree, f"the ports' {key} is {expected}")
    await net.daemon.settles()


@pytest.mark.parametrize("mode", ["bridge", "normal"])
async def test_ports_with_other_tags_stay_apart_even_across_a_restart_without_the_database(net, mode):
    async with open_site(net, 1) as site:
        config = site.openflow_config + site.ovsdb_config + f'[unicast]\nmode = "{mode}"\n'
        await net.daemon.start(config)
        await site.start({"a": 1, "b": 1, "c": 1})
        hypervisor = site.hypervisors[1]
        tags = {"s1-a": 100, "s1-b": 200, "s1-c": 100}
        await hypervisor.ovs.vsctl(
            *(word for name, tag in tags.items() for word in ("--", "set", "port", name, f"tag={tag}"))
        )
        await ports_are(net, "access", tags)
        a, b, c = site.hosts.values()
        wire = await b.tap()
        stranger, viewer, listener = await b.join(GROUP), await c.join(GROUP), await c.listen(BROADCAST)
        stream, flood = await a.senders([GROUP, BROADCAST])
        async with sending_in_turn([stream, flood], 400):
            await all_arrive([(stream, viewer), (flood, listener)])
            await pings(a, c)
            since = stream.sent
            await net.daemon.stop()
            await hypervisor.namespace.run(
                "ovs-appctl", "-t", "ovsdb-server", "ovsdb-server/remove-remote", "ptcp:6640:192.0.2.1"
            )
            await net.daemon.start(config)
            await hypervisor.ovs.reconnect()
            await net.daemon.settles(switches=1, streams=1)
            await all_arrive([(stream, viewer), (flood, listener)])
        assert viewer.outage(stream, since).lost == 0
        assert not stranger.arrivals(stream)
        assert not [frame for frame in wire.frames if frame.data[6:12].hex(":") == a.mac]


@pytest.mark.parametrize("mode", MODES)
async def test_a_bond_is_one_port_and_survives_the_loss_of_either_member(net, mode):
    async with bonded_site(net, mode) as site:
        hosts = site.hosts
        flows = []
        for number, (source, target) in enumerate((("in1", "out1"), ("out1", "in1"))):
            groups = [f"239.{number + 1}.0.{index}" for index in (1, 2, 3)]
            viewer = await hosts[target].join_all(groups)
            flows += [(sender, viewer) for sender in await hosts[source].senders(groups)]
        listeners = [await hosts[name].listen(BROADCAST) for name in ("in2", "out2")]
        for name in ("in1", "out1"):
            flood = await hosts[name].sender(BROADCAST)
            flows += [(flood, listener) for listener in listeners]
        async with sending_in_turn(list({sender for sender, _ in flows}), 800):
            await all_arrive(flows)
            for member in MEMBERS:
                await site.hypervisors[2].ip(f"link set {member} down")
                await all_arrive(flows)
                await pings(hosts["in2"], hosts["out2"])
                await site.hypervisors[2].ip(f"link set {member} up")
                await members_work(net, mode)
                await all_arrive(flows)
            await pings(hosts["out1"], hosts["out2"])
        assert [viewer.duplicates for _, viewer in flows] == [0] * len(flows)
        assert "No problems" in await net.daemon.ctl("verify")


async def test_a_configured_lag_spreads_streams_over_a_static_port_channel(net):
    async with open_site(net, 2) as site:
        inside, outside = site.hypervisors.values()
        lag = '[[port]]\nname = "eth[12]"\nlag = "uplink"\n'
        await net.daemon.start(f"{site.openflow_config}allowed_dpids = [1]\n{lag}")
        await site.start({"in": 1, "out": 2})
        await outside.ovs.vsctl("del-controller", outside.bridge)
        for name in MEMBERS:
            await inside.ip(f"link add {name} type veth peer name {name} netns {outside.namespace.pid}")
            for end in (outside, inside):
                await end.ip(f"link set {name} up")
                await end.ovs.vsctl("add-port", end.bridge, name)
        for source, target in (("eth1", "s2-out"), ("eth2", "s2-out"), ("s2-out", "eth2")):
            flow = f"in_port={source},actions=output:{target}"
            await outside.namespace.run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", outside.bridge, flow)
        await ports_are(net, "kind", {"eth1": "member", "eth2": "member", "uplink": "edge"})
        groups = [f"239.1.0.{index}" for index in range(1, 13)]
        viewer = await site.hosts["out"].join_all(groups)
        senders = await site.hosts["in"].senders(groups)
        async with sending_in_turn(senders, 600):
            await all_arrive([(sender, viewer) for sender in senders])
            await net.daemon.settles(streams=len(groups))
            await pings(site.hosts["in"], site.hosts["out"])
            tables = await inside.namespace.run(
                "ovs-ofctl", "-O", "OpenFlow13", "--names", "dump-flows", inside.bridge, "table=3"
            )
            assert all(name in tables for name in MEMBERS)
            await inside.ip("link set eth1 down")
            await ports_are(net, "up", {"eth1": False})
            await all_arrive([(sender, viewer) for sender in senders])
        assert viewer.duplicates == 0


@pytest.mark.parametrize("snooping", [False, True])
async def test_three_hypervisors_on_one_linux_bridge_carry_everything_once(net, snooping):
    async with open_site(net, 3) as site:
        await net.daemon.start(site.openflow_config + site.ovsdb_config)
        await site.start()
        outside = await site.add_linux_bridge("lan", snooping)
        for number, hypervisor in site.hypervisors.items():
            await hypervisor.add_uplink(f"up{number}", outside, f"to{number}", "lan")
        if snooping:  # with no querier, it would flood
            await outside.run(
                "ip",
                "link",
                "set",
                "lan",
                "type",
                "bridge",
                "mcast_querier",
                "1",
                "mcast_query_response_interval",
                "100",
            )
        await ports_are(net, "peers", {"up1": ["s2:up2", "s3:up3"], "up3": ["s1:up1", "s2:up2"]})
        hosts = list(site.hosts.values())
        for host in hosts:
            await host.enable_ipv6()
        viewers = {(host, group): await host.join(group) for host in hosts for group in (GROUP, GROUP6)}
        senders = {(host, group): await host.sender(group) for host, group in viewers}
        pairs = list(permutations(hosts, 2))
        flows = [(senders[one, group], viewers[other, group]) for one, other in pairs for group in (GROUP, GROUP6)]
        async with sending_in_turn(list(senders.values()), 600):
            await all_arrive(flows)
            await asyncio.gather(*(pings(one, other) for one, other in pairs))
            await net.daemon.settles(streams=18)
            assert {row["state"] for row in await net.daemon.get("streams")} == {"forwarding"}
            await site.hypervisors[1].add_cable(site.hypervisors[2])
            await ports_are(net, "kind", {"up1": "edge", "up2": "looped", "up3": "edge"})
            await all_arrive(flows)
            await pings(hosts[1], hosts[2])
        assert "No problems" in await net.daemon.ctl("verify")
        assert [viewer.duplicates for viewer in viewers.values()] == [0] * len(viewers)


async def test_a_transparent_firewall_between_two_vlans_passes(net):
    async with open_site(net, 1) as site:
        await net.daemon.start(site.openflow_config + site.ovsdb_config)
        await site.start({"a": 1, "b": 1})
        hypervisor = site.hypervisors[1]
        firewall = await site.add_linux_bridge("firewall")
        for host, tag in (("a", 10), ("b", 20)):
            await hypervisor.add_uplink(f"fw{tag}", firewall, f"to{tag}")
            await hypervisor.ovs.vsctl(
                "set", "port", f"s1-{host}", f"tag={tag}", "--", "set", "port", f"fw{tag}", f"tag={tag}"
            )
        await ports_are(net, "access", {"fw10": 10, "fw20": 20})
        for tag in (10, 20):
            await firewall.run("ip", "link", "set", f"to{tag}", "master", "firewall")
        a, b = site.hosts.values()
        viewer = await b.join(GROUP)
        async with a.sending(GROUP, 200) as stream:
            await viewer.receives(stream)
            await pings(a, b)
        await ports_are(net, "peers", {"fw10": ["s1:fw20"]})
        assert viewer.duplicates == 0

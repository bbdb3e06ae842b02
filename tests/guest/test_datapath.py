"""What only a real kernel has: OVS's module, VLAN interfaces, tunnels, and multicast routing."""

import itertools
import json

import pytest

from tests.guest.machine import until
from tests.guest.network import Host
from tests.guest.service import CONFIG, CONFIG_FILE

FRR_CONFIG = """
ip pim rp 10.0.0.1 224.0.0.0/4
interface eth0
 ip pim
 ip igmp
interface outside
 ip pim
 ip igmp
"""


def test_a_stream_on_the_kernel_datapath_reaches_only_its_viewer_and_survives_a_cut(machine, service, net):
    a, b, c = bridges = [net.bridge() for _ in range(3)]
    for ends in itertools.combinations(bridges, 2):
        net.cable(*ends)
    sender = net.host(a, "10.0.0.1")
    receiver = net.host(b, "10.0.0.2")
    bystander = net.host(c, "10.0.0.3")
    service.finds_links(3, bridges)
    group = net.new_group()
    viewer = net.watch(receiver, group)
    net.send(sender, group, size=3000)  # in three fragments
    first = viewer.receives()
    net.pings(sender, bystander)
    assert group in machine.run("ovs-appctl dpctl/dump-flows system@ovs-system")
    assert viewer.faults(since=first) == (0, 0)

    machine.run(f"ip link set {a}-{b} down")
    viewer.receives()
    assert viewer.faults(since=first)[1] == 0
    capture = f"ip netns exec {bystander.name} timeout 8 tcpdump -ni eth0 -c 1 udp and dst {group}"
    assert "0 packets captured" in machine.attempt(capture)[1]
    assert "1 packet captured" in machine.attempt(capture.replace(bystander.name, receiver.name))[1]


def test_the_kernel_datapath_goes_round_each_cut_link_with_the_daemon_stopped(machine, service, net):
    a, b, c = bridges = [net.bridge() for _ in range(3)]
    cables = list(itertools.combinations(bridges, 2))
    for ends in cables:
        net.cable(*ends)
    sender = net.host(a, "10.0.0.1")
    hosts = {b: net.host(b, "10.0.0.2"), c: net.host(c, "10.0.0.3")}
    service.finds_links(3, bridges)
    group = net.new_group()
    viewers = {bridge: net.watch(host, group) for bridge, host in hosts.items()}
    net.send(sender, group)
    firsts = {bridge: viewer.receives() for bridge, viewer in viewers.items()}
    until(lambda: service.get("status")["settled"], "the detours are in place")
    [stream] = [stream for stream in service.get("streams") if stream["group"] == group]
    tree = {port.partition("-")[2]: port.partition("-")[0] for port in stream["trees"][0]["ports"]}

    machine.run("systemctl stop mcastd")
    try:
        for ends in cables:
            since = {bridge: viewer.numbers()[-1] for bridge, viewer in viewers.items()}
            for state in ("down", "up"):
                machine.run(f"ip link set {'-'.join(ends)} {state}")
                for viewer in viewers.values():
                    viewer.receives()
            for bridge, viewer in viewers.items():
                path = [{bridge, tree[bridge]}, {tree[bridge], tree.get(tree[bridge])}]
                assert set(ends) in path or viewer.faults(since[bridge]) == (0, 0)
    finally:
        machine.run("systemctl start mcastd")
    assert [viewer.faults(firsts[bridge])[1] for bridge, viewer in viewers.items()] == [0, 0]


def test_vlan_interfaces_and_tagged_ports_get_only_their_own_vlan(service, net):
    a = net.bridge()
    b = net.bridge()
    net.cable(a, b)
    sender = net.host(a, "10.0.0.1", vlan=100)
    neighbour = net.host(b, "10.0.0.2", vlan=100)
    stranger = net.host(b, "10.0.0.3", vlan=200)
    tenant = net.host(b, "10.0.0.4", port_settings="tag=100")
    other_tenant = net.host(b, "10.0.0.5", port_settings="tag=300")
    group = net.new_group()
    outsiders = [net.watch(host, group) for host in (stranger, other_tenant)]
    insiders = [net.watch(host, group) for host in (neighbour, tenant)]
    net.send(sender, group, size=1472)
    firsts = [viewer.receives() for viewer in insiders]
    net.pings(sender, neighbour)
    net.pings(sender, tenant)

    def joined_vlans():
        return {member["vlan"] for member in service.get("members") if member["group"] == group}

    until(lambda: joined_vlans() == {100, 200, 300}, "every host has joined on its own VLAN")
    insiders[0].receives()
    assert [viewer.faults(first) for viewer, first in zip(insiders, firsts, strict=True)] == [(0, 0)] * 2
    assert [viewer.numbers() for viewer in outsiders] == [[], []]


def test_adopt_refuses_if_the_way_to_the_daemon_is_a_tunnel_over_a_vlan_interface_of_the_bridge(machine, service, net):
    net.underlay()
    namespace, bridge = net.hypervisor("192.168.77.1", controller=None)
    machine.run(f"""
        ip -n {namespace} link set {bridge} up
        ip -n {namespace} link add link {bridge} name vlan10 up type vlan id 10
        ip -n {namespace} address add 10.10.0.1/24 dev vlan10
        ip -n {namespace} link add tunnel up type vxlan id 7 remote 10.10.0.2 dstport 4790
        ip -n {namespace} address add 10.20.0.1/24 dev tunnel
    """)
    inside = f"ip netns exec {namespace} env OVS_RUNDIR=/run/{namespace}"
    targets = "--controller tcp:10.10.0.2 --controller tcp:10.20.0.2"
    status, output = machine.attempt(f"{inside} mcastctl --json adopt {bridge} --dry-run {targets}")
    assert status == 1
    messages = [finding["message"] for finding in json.loads(output)["findings"] if finding["check"] == "in-band"]
    assert len(messages) == 2
    assert "through vlan10" in messages[0]
    assert "through tunnel" in messages[1]


@pytest.mark.parametrize("kind", ["vxlan", "geneve"])
def test_three_hypervisors_on_a_tunnel_mesh(service, net, kind):
    net.underlay()
    addresses = ["192.168.77.1", "192.168.77.2", "192.168.77.3"]
    bridges = []
    hosts = []
    for number, address in enumerate(addresses, start=1):
        namespace, bridge = net.hypervisor(address)
        for remote in addresses:
            if remote != address:
                net.tunnel(bridge, kind, remote)
        bridges.append(bridge)
        hosts.append(net.host(bridge, f"10.0.0.{number}", inside=namespace))
    service.finds_links(3, bridges)

    viewers = []
    for sender in hosts:
        group = net.new_group()
        viewers += [net.watch(host, group) for host in hosts if host != sender]
        net.send(sender, group, size=1472)
    firsts = [viewer.receives(10) for viewer in viewers]
    for pair in itertools.combinations(hosts, 2):
        net.pings(*pair)
    assert [viewer.faults(first) for viewer, first in zip(viewers, firsts, strict=True)] == [(0, 0)] * 6


def test_frr_routes_streams_both_ways_once_the_querier_address_that_mcastd_asks_for_is_set(machine, service, net):
    machine.write(CONFIG_FILE, CONFIG.partition("[membership]")[0])
    machine.run("systemctl reload mcastd")
    a = net.bridge()
    b = net.bridge()
    net.cable(a, b)
    router = net.host(a, "10.0.0.1").name
    inside = net.host(b, "10.0.0.2")
    outside = Host(net.namespace("h"), "10.9.0.2")
    machine.write(f"/etc/frr/{router}/pimd.conf", FRR_CONFIG)
    machine.run(f"""
        ip -n {router} link add outside up type veth peer name eth0 netns {outside.name}
        ip -n {router} address add 10.9.0.1/24 dev outside
        ip -n {outside.name} link set eth0 up
        ip -n {outside.name} address add {outside.address}/24 dev eth0
        ip -n {outside.name} route add default via 10.9.0.1
        ip -n {inside.name} route add default via 10.0.0.1
        ip netns exec {router} sysctl -qw net.ipv4.ip_forward=1
        install -d -o frr -g frr /run/frr /run/frr/{router}
        touch /etc/frr/{router}/zebra.conf
        for daemon in zebra pimd; do
            options="-N {router} -P 0 -f /etc/frr/{router}/$daemon.conf --daemon"
            ip netns exec {router} /usr/lib/frr/$daemon $options >> /run/{router}.log 2>&1
        done
    """)
    group = net.new_group()
    inner_viewer = net.watch(inside, group)
    net.send(outside, group)
    service.logs("router may ignore reports", "--priority warning")
    service.logs("set membership.querier_address", "--priority warning")
    errors = [finding["check"] for finding in service.get("doctor")["findings"] if finding["severity"] == "error"]
    assert errors == ["querier-address"]

    machine.write(CONFIG_FILE, CONFIG)
    machine.run("systemctl reload mcastd")
    group = net.new_group()
    outer_viewer = net.watch(outside, group)
    net.send(inside, group)
    for viewer in (inner_viewer, outer_viewer):
        first = viewer.receives()
        viewer.receives()
        assert viewer.faults(since=first) == (0, 0)

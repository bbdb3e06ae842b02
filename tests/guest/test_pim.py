"""PIM against FRR, with IGMP off on the routers' interfaces.

The routers' eth0 is on the fabric, in 10.0.0.0/24. Each has a LAN of its own beyond it, with one host.
"""

import json

import pytest

from tests.guest.machine import until
from tests.guest.network import Host
from tests.guest.service import CONFIG, CONFIG_FILE
from tests.manual.examples import example

RP = "10.9.9.9"  # each upstream router has it
FROM_THE_MANUAL = example("pim.md", "ip pim rp")  # which names that RP, and ends within `interface eth0`
FRR_CONFIG = f"""
{FROM_THE_MANUAL.rstrip()}
 ip pim hello 5 20
interface lo
 ip pim
interface outside
 ip pim
 ip igmp
"""


class Router:
    """FRR in a namespace. It is the RP, or else has a route to the RP and to 10.8.0.0/24 through `next_hop`."""

    def __init__(self, machine, net, bridge, address, lan, next_hop=None):
        self._machine = machine
        self.name = name = net.host(bridge, address).name
        self.address = address
        self.host = Host(net.namespace("h"), f"{lan}.2")
        routes = [f"route add {to} via {next_hop}" for to in (RP, "10.8.0.0/24")]
        machine.write(f"/etc/frr/{name}/pimd.conf", FRR_CONFIG)
        machine.write(f"/run/{name}.batch", "\n".join(routes if next_hop else [f"address add {RP}/32 dev lo"]) + "\n")
        machine.run(f"""
            ip -n {name} link add outside up type veth peer name eth0 netns {self.host.name}
            ip -n {name} address add {lan}.1/24 dev outside
            ip -n {name} -batch /run/{name}.batch
            ip -n {self.host.name} link set eth0 up
            ip -n {self.host.name} address add {self.host.address}/24 dev eth0
            ip -n {self.host.name} route add default via {lan}.1
            ip netns exec {name} sysctl -qw net.ipv4.ip_forward=1
            install -d -o frr -g frr /run/frr /run/frr/{name}
            touch /etc/frr/{name}/zebra.conf /etc/frr/{name}/vtysh.conf
            for daemon in zebra pimd; do
                options="-N {name} -P 0 -f /etc/frr/{name}/$daemon.conf --daemon"
                ip netns exec {name} /usr/lib/frr/$daemon $options >> /run/{name}.log 2>&1
            done
        """)

    def show(self, what):
        return json.loads(self._machine.run(f"vtysh -N {self.name} -d pimd -c 'show ip pim {what} json'"))

    def forwards(self, group):
        """Return whether the kernel sends the stream of its host into the fabric."""
        routes = json.loads(self._machine.run(f"ip -n {self.name} -json mroute show"))
        routes = [route for route in routes if (route["src"], route["dst"]) == (self.host.address, group)]
        return any(hop["oif"] == "eth0" for route in routes for hop in route.get("multipath", []))

    def kill(self):
        """End it with no goodbye. The kernel then drops its routes."""
        self._machine.run(f"ip netns pids {self.name} | xargs kill -9")


@pytest.fixture
def fabric(net):
    """Two bridges, and a host on the second."""
    a = net.bridge()
    b = net.bridge()
    net.cable(a, b)
    return a, b, net.host(b, "10.0.0.100")


def speak_pim(machine, tables):
    """Give each router's port a `pim` table."""
    entries = (f'[[port]]\nname = "{router.name}"\npim = {{ {keys} }}\n' for router, keys in tables.items())
    machine.write(CONFIG_FILE, CONFIG + "".join(entries))
    machine.run("systemctl reload mcastd")


def arrives_whole(viewer):
    first = viewer.receives()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)


def groups_sent_to(service, router):
    return {row["group"] for row in service.get("viewers") if row["port"] == router.name}


def test_streams_come_in_while_they_are_joined_and_the_dr_sees_local_senders(machine, service, net, fabric):
    a, _, inside = fabric
    router = Router(machine, net, a, "10.0.0.1", "10.8.0")
    speak_pim(machine, {router: f'address = "10.0.0.2", rp = "{RP}"'})
    any_source = net.new_group()
    one_source = net.new_group().replace("239.", "232.")
    for group in (any_source, one_source):
        net.send(router.host, group)
    viewers = {
        any_source: net.watch(inside, any_source),
        one_source: net.watch(inside, one_source, source=router.host.address),
    }
    for group, viewer in viewers.items():
        arrives_whole(viewer)
        assert router.forwards(group)
    assert router.show("neighbor")["eth0"]["10.0.0.2"]["drPriority"] == 0
    for group, viewer in viewers.items():
        viewer.leave()
        until(lambda group=group: not router.forwards(group), f"FRR stops sending {group}", timeout=60)

    net.watch(inside, any_source, blocked=router.host.address)
    until(lambda: "SGRpt" in str(router.show("join")), "FRR has the (S,G,rpt) prune", timeout=60)
    until(lambda: not router.forwards(any_source), "FRR holds the source back", timeout=30)
    arrives_whole(net.watch(inside, any_source))

    outwards = net.new_group()
    net.send(inside, outwards)
    arrives_whole(net.watch(router.host, outwards))
    assert [each for each in service.get("doctor")["findings"] if each["check"].startswith("pim")] == []


def test_a_second_router_takes_over(machine, service, net, fabric):
    a, b, inside = fabric
    first = Router(machine, net, a, "10.0.0.1", "10.8.0")
    second = Router(machine, net, b, "10.0.0.3", "10.8.0")
    keys = f'rp = "{RP}", upstream = ["{first.address}", "{second.address}"]'
    speak_pim(machine, {first: f'address = "10.0.0.2", {keys}', second: f'address = "10.0.0.4", {keys}'})
    until(lambda: sum(len(pim["neighbours"]) for row in service.get("ports") for pim in row["pim"]) == 2, "both greet")
    group = net.new_group()
    for router in (first, second):
        net.send(router.host, group)
    viewer = net.watch(inside, group)
    arrives_whole(viewer)
    assert (first.forwards(group), second.forwards(group)) == (True, False)

    first.kill()
    until(lambda: second.forwards(group), "the second router forwards")
    arrives_whole(net.watch(inside, group))


@pytest.mark.parametrize("next_hop", ["10.0.0.4", "10.0.0.1"], ids=["mcastd", "the upstream router"])
def test_a_downstream_router_gets_only_what_it_joined_and_a_restart_loses_nothing(
    machine, service, net, fabric, next_hop
):
    a, b, inside = fabric
    upstream = Router(machine, net, a, "10.0.0.1", "10.8.0")
    downstream = Router(machine, net, b, "10.0.0.3", "10.7.0", next_hop)
    tables = {upstream: f'address = "10.0.0.2", rp = "{RP}"', downstream: 'address = "10.0.0.4", upstream = []'}
    speak_pim(machine, tables)
    any_source, only_inside = net.new_group(), net.new_group()
    one_source = net.new_group().replace("239.", "232.")
    for group in (any_source, one_source, only_inside):
        net.send(upstream.host, group)
    viewers = [
        net.watch(downstream.host, any_source),
        net.watch(downstream.host, one_source, source=upstream.host.address),
        net.watch(inside, only_inside),
    ]
    for viewer in viewers:
        viewer.receives()
    firsts = [viewer.receives() for viewer in viewers]
    assert groups_sent_to(service, downstream) == {any_source, one_source}
    assert only_inside not in machine.run(f"ip netns exec {downstream.name} tcpdump -nc 40 -i eth0 udp")

    machine.run("systemctl restart mcastd")
    service.has_recovered()
    until(lambda: service.get("status")["provisional"] == 0, "every viewer has joined again")
    for viewer, first in zip(viewers, firsts, strict=True):
        viewer.receives()
        assert viewer.faults(since=first) == (0, 0)

    for viewer in viewers[:2]:
        viewer.leave()
    until(lambda: not groups_sent_to(service, downstream), "the downstream router gets nothing", timeout=90)
    until(lambda: not upstream.forwards(one_source), "the upstream router stops", timeout=60)

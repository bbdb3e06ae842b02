"""`doctor` on real OVS: each trap is found, and its own command mends it."""

import json
import socket
from itertools import combinations

import pytest

from mcastd.lab import shapes
from mcastd.lab.hypervisors import open_site
from mcastd.lab.processes import LabError, until
from tests.support import packets

pytestmark = pytest.mark.ovs

QUERIER = '[membership]\nquerier_address = "10.0.0.254"\n'
TRAPS = {
    "in-band": "remove bridge s1 other_config disable-in-band",
    "fail-mode": "del-fail-mode s1",
    "stp": "set bridge s2 rstp_enable=true",
    "protocols": "set bridge s3 protocols=OpenFlow10",
    "rate-limit": "set controller s2 controller_rate_limit=100",
    "dot1q-tunnel": "set port s1-h1 vlan_mode=dot1q-tunnel tag=7",
    "rival-controller": "set-controller s1 tcp:127.0.0.1:6653 tcp:127.0.0.1:6654",
}


async def finds(net, *checks):
    async def findings():
        found = (await net.daemon.get("doctor"))["findings"]
        return sorted(finding["check"] for finding in found) == sorted(checks) and [found]

    (found,) = await until(findings, f"doctor finds just {checks}")
    return found


async def mend(net, findings):
    for finding in findings:
        await net.namespace.run("sh", "-c", finding["fix"])


async def test_each_trap_is_found_and_its_command_mends_it(net):
    net.managers = []
    await net.start(shapes.from_links((1, 2), (2, 3)), config=QUERIER)
    await mend(net, (await finds(net, "ovsdb", "ovsdb", "ovsdb"))[:1])
    await finds(net)
    for command in TRAPS.values():
        await net.ovs.vsctl(*command.split())
    found = await finds(net, *TRAPS)
    with pytest.raises(LabError):
        await net.daemon.ctl("doctor")
    await mend(net, found)
    await finds(net)
    assert json.loads(await net.daemon.ctl("doctor", "--json")) == {"ok": True, "findings": []}

    await net.ovs.vsctl("set", "port", "s2-h2", "protected=true", "--", "set", "port", "s2", "protected=true")
    await finds(net, "protected")
    assert "warning: protected on s2" in await net.daemon.ctl("doctor")


async def test_an_arp_from_the_controllers_address_arrives_once_in_a_ring(net):
    async def copies(mark):
        """Count at h3. A broadcast that no hidden flow matches follows the ARP, and shows that it is through."""
        request = bytes.fromhex("0001080006040001") + mac + socket.inet_aton("127.0.0.1") + bytes(6)
        request += socket.inet_aton("10.0.0.99") + mark
        sender.send(packets.ethernet(b"\xff" * 6, mac, eth_type=0x0806, payload=request))
        await until(lambda: any(mark in frame.data for frame in wire.frames), "the ARP arrives")
        sender.send(packets.ethernet(b"\xff" * 6, mac, payload=mark.upper()))
        await until(lambda: any(mark.upper() in frame.data for frame in wire.frames), "the broadcast arrives")
        return sum(mark in frame.data for frame in wire.frames)

    await net.start(shapes.ring(3), config=QUERIER)
    mac = bytes.fromhex(net.hosts["h1"].mac.replace(":", ""))
    sender = await net.hosts["h1"].tap()
    wire = await net.hosts["h3"].tap()
    assert await copies(b"as the readme says") == 1

    # Without that setting, every switch would flood the same frame. A trace shows that, and starts no storm.
    for switch in net.switches:
        await net.ovs.vsctl("remove", "bridge", switch, "other_config", "disable-in-band")
    found = await finds(net, "in-band", "in-band", "in-band")
    for switch in net.switches:
        arp = "in_port=1,arp,arp_op=1,arp_spa=127.0.0.1,dl_dst=ff:ff:ff:ff:ff:ff"
        assert "NORMAL" in await net.namespace.run("ovs-appctl", "ofproto/trace", switch, arp)
    await mend(net, found)
    await finds(net)
    await net.daemon.settles(switches=3, links=3)
    assert await copies(b"as doctor says") == 1


async def test_an_arp_from_the_gateways_mac_arrives_once_in_a_ring(net):
    """In-band control also has a hidden flow for the next hop to the controller, which only a remote one has."""
    async with open_site(net, 3) as site:
        await net.daemon.start(site.openflow_config + site.ovsdb_config + QUERIER)
        await site.start({"h1": 1, "h3": 3})
        for one, other in combinations(site.hypervisors.values(), 2):
            await one.add_cable(other)
        await net.daemon.settles(switches=3, links=3)
        (management,) = json.loads(await net.namespace.run("ip", "-json", "link", "show", "management"))
        gateway = bytes.fromhex(management["address"].replace(":", ""))
        sender, wire = await site.hosts["h1"].tap(), await site.hosts["h3"].tap()
        request = bytes.fromhex("0001080006040001") + gateway + socket.inet_aton("10.0.0.1") + bytes(6)
        request += socket.inet_aton("10.0.0.99")
        sender.send(packets.ethernet(b"\xff" * 6, gateway, eth_type=0x0806, payload=request))
        sender.send(packets.ethernet(b"\xff" * 6, gateway, payload=b"the end"))
        await until(lambda: any(b"the end" in frame.data for frame in wire.frames), "the broadcast after it arrives")
        await net.daemon.settles(switches=3, links=3)
        assert sum(request in frame.data for frame in wire.frames) == 1

        # Without that setting, the same frame would be flooded. A trace shows that, and starts no storm.
        first = site.hypervisors[1]
        await first.ovs.vsctl("remove", "bridge", "s1", "other_config", "disable-in-band")
        await finds(net, "in-band")

        async def is_flooded():
            arp = f"in_port=1,arp,arp_op=1,dl_src={management['address']},dl_dst=ff:ff:ff:ff:ff:ff"
            return "NORMAL" in await first.namespace.run("ovs-appctl", "ofproto/trace", "s1", arp)

        await until(is_flooded, "a hidden flow matches the gateway's MAC")

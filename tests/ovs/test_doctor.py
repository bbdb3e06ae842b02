"""`doctor` on real OVS: each trap is found, and its own command mends it."""

import json
import socket

import pytest

from mcastd.lab import shapes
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

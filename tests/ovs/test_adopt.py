"""`mcastctl adopt` on real OVS, with bridges that are in use."""

import json
import os
import signal
import socket

import pytest

from mcastd.lab import shapes
from mcastd.lab.bonds import bonded_site, members_work
from mcastd.lab.daemon import Daemon
from mcastd.lab.hypervisors import DAEMON_ADDRESS, open_site
from mcastd.lab.processes import until
from mcastd.ovsdb.settings import BRIDGE_SETTINGS

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
OWN_ADDRESS = "10.0.0.200"
ENTRIES = [
    ("add-meter", "meter=5,kbps,burst,stats,band=type=drop,rate=1000,burst_size=100"),
    ("add-meter", "meter=6,pktps,band=type=drop,rate=50"),
    ("add-group", "group_id=2,type=all,bucket=output:1"),
    ("add-group", "group_id=1,type=indirect,bucket=group:2"),
    ("add-flow", "cookie=0x7,priority=9,udp,tp_dst=9,actions=meter:5,group:1"),
    ("add-flow", "table=3,ip,nw_proto=2,actions=load:1->NXM_NX_REG0[],resubmit(,4)"),
]


async def start(net, with_entries=True):
    """One standalone bridge, as Debian makes it, with two hosts on VLAN 100."""
    shape = shapes.from_links()
    shape.add_node(1)
    await net.daemon.start()
    await net.build(shape, {"h1": 1, "h2": 1}, standalone=["stp_enable=false"])
    await net.ovs.vsctl(
        "clear", "bridge", "s1", "protocols", "--", "remove", "bridge", "s1", "other_config", "disable-in-band"
    )
    await net.ovs.vsctl("set", "port", "s1-h1", "tag=100", "--", "set", "port", "s1-h2", "tag=100")
    for command, entry in ENTRIES if with_entries else ():
        await net.ovs.ofctl(command, "s1", entry)
    return await snapshot(net)


async def snapshot(net):
    columns = "--columns=controller,fail_mode,other_config,protocols"
    settings = await net.ovs.vsctl(columns, "list", "bridge", "s1", "--", "get-manager")
    groups = sorted((await net.ovs.ofctl("dump-groups", "s1")).splitlines())
    return [*settings.splitlines(), *groups, *await net.ovs.entries("s1")]


def command(net, *words, api=None):
    return net.daemon.version.command("mcastd.cli.mcastctl", "--socket", str(api or net.daemon.socket), *words)


async def adopt(net, *words, status=0, api=None, inside=None):
    namespace = inside or net.namespace
    printed = await namespace.run("sh", "-c", '"$@"; echo $?', "sh", *command(net, "adopt", *words, api=api))
    text, _, exit_status = printed.rstrip().rpartition("\n")
    assert int(exit_status) == status, text
    return json.loads(text) if "--json" in words else text


async def is_put_back(net, before):
    log = net.directory / "mcastd-adopt" / "s1.log"
    await until(lambda: "has been put back" in log.read_text(), "the bridge is put back")
    assert await snapshot(net) == before


async def pings(host, address):
    output = await host.namespace.run("ping", "-c", "3", "-i", "0.05", "-w", "10", address)
    assert "duplicates" not in output


def errors(answer):
    return sorted(finding["check"] for finding in answer["findings"] if finding["severity"] == "error")


async def test_a_confirmed_bridge_stays_attached_until_it_is_reverted(net):
    before = await start(net)
    assert " ".join(BRIDGE_SETTINGS) in await adopt(net, "s1", "--dry-run")
    assert await snapshot(net) == before

    assert "mcastctl adopt s1 --confirm" in await adopt(net, "s1")
    assert "waits to be confirmed" in (await adopt(net, "s1", "--json", status=1))["error"]
    assert await adopt(net, "s1", "--confirm", "--json") == {"changed": True}
    await net.daemon.settles(switches=1)
    assert [switch["database"] for switch in await net.daemon.get("switches")] == ["connected"]
    assert (await net.daemon.get("doctor"))["ok"]
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await viewer.receives(stream)
    assert "s1 is attached already" in await adopt(net, "s1")

    await adopt(net, "s1", "--revert")
    assert await snapshot(net) == before
    assert (net.directory / "mcastd-adopt" / "s1.log").read_text() == ""


async def test_an_unconfirmed_bridge_is_put_back_after_the_login_has_died(net):
    before = await start(net)
    output = net.directory / "login.log"
    words = command(net, "adopt", "s1", "--revert-after", "1s", "--controller", "tcp:127.0.0.1")
    login = net.namespace.spawn("sh", "-c", '"$@"; sleep 60', "sh", *words, log=output)
    await until(lambda: "--confirm" in output.read_text(), "the bridge is attached")
    os.killpg(login.pid, signal.SIGKILL)
    await is_put_back(net, before)
    assert "put it back already" in (await adopt(net, "s1", "--confirm", "--json", status=1))["error"]


async def test_a_bridge_is_put_back_at_once_if_adopt_dies_half_way(net):
    before = await start(net)
    with await net.namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as mute:
        mute.bind(("127.0.0.1", 6699))
        mute.listen()
        words = command(net, "adopt", "s1", "--manager", "tcp:127.0.0.1:6699", "--revert-after", "1h")
        process = net.namespace.spawn(*words, log=net.directory / "adopt.log")
        await until(lambda: net.ovs.vsctl("get-manager"), "adopt has begun")
        os.killpg(process.pid, signal.SIGKILL)
        await is_put_back(net, before)


async def test_nothing_changes_if_a_check_fails(net):
    net.go_without_database()
    await start(net, with_entries=False)
    await net.ovs.vsctl("set", "bridge", "s1", "stp_enable=true", "--", "set-controller", "s1", "tcp:127.0.0.1:6654")
    before = await snapshot(net)
    answer = await adopt(net, "s1", "--controller", "tcp:127.0.0.1:6655", "--json", status=1)
    assert errors(answer) == ["controller", "ovsdb", "rival-controller", "stp"]
    assert await snapshot(net) == before

    await net.ovs.vsctl("set", "bridge", "s1", "stp_enable=false", "--", "del-controller", "s1")
    await net.ip("address add 192.0.2.1/24 dev s1-h1")
    before = await snapshot(net)
    elsewhere = net.directory / "no.sock"
    answer = await adopt(net, "s1", "--controller", "tcp:192.0.2.2", "--json", status=1, api=elsewhere)
    assert errors(answer) == ["in-band", "ovsdb"]
    assert "own-address" in [finding["check"] for finding in answer["findings"]]
    await adopt(net, "s2", status=2)
    await adopt(net, "s1", "--controller", "6653", status=2)
    await adopt(net, "s1", "--confirm", "--dry-run", status=2)
    assert await snapshot(net) == before
    assert list((net.directory / "mcastd-adopt").iterdir()) == []


async def test_a_daemon_on_another_machine_is_named_by_its_targets(net):
    await start(net, with_entries=False)
    targets = "--controller", "tcp:127.0.0.1:6653", "--manager", "tcp:127.0.0.1:6640"
    answer = await adopt(net, "s1", *targets, "--revert-after", "0", "--json", api=net.directory / "no.sock")
    assert (answer["changed"], answer["revert_after_s"], answer["findings"]) == (True, None, [])
    assert [switch["database"] for switch in await net.daemon.get("switches")] == ["connected"]
    assert not (net.directory / "mcastd-adopt" / "s1.unconfirmed").exists()


async def test_a_tagged_patch_port_to_a_managed_bridge_is_refused_until_its_command_has_run(net):
    await net.start(shapes.from_links((1, 2)))
    commands = [
        f"add-br other -- set bridge other datapath_type={net.ovs.datapath}",
        "add-port other to-s1 -- set interface to-s1 type=patch options:peer=to-other",
        "add-port s1 to-other tag=10 -- set interface to-other type=patch options:peer=to-s1",
    ]
    await net.ovs.vsctl(*" -- ".join(commands).split())
    answer = await adopt(net, "other", "--json", status=1)
    assert errors(answer) == ["link-vlans"]
    (fix,) = (finding["fix"] for finding in answer["findings"] if finding["check"] == "link-vlans")
    await net.namespace.run("sh", "-c", fix)
    assert errors(await adopt(net, "other", "--json", "--dry-run")) == []


async def test_the_local_daemon_is_not_believed_about_a_bridge_that_calls_another(net):
    """The hypervisor has an idle daemon, which reads its database and listens on every address."""
    async with open_site(net, 1) as site:
        await net.daemon.start(f'{site.openflow_config}[ovsdb]\nlisten = ["{DAEMON_ADDRESS}:6640"]\n')
        await site.start({"a": 1, "b": 1, "c": 1})
        hypervisor = site.hypervisors[1]
        a, b, c = site.hosts.values()
        await hypervisor.ovs.vsctl("del-controller", "s1", "--", "set-manager", "ptcp:6641")
        for host, tag in ((a, 100), (b, 100), (c, 200)):
            await hypervisor.ovs.vsctl("set", "port", host.port, f"tag={tag}")
        idle = Daemon(hypervisor.namespace, net.directory / "hv1")
        await idle.start('[openflow]\nlisten = ["0.0.0.0:6653"]\n[ovsdb]\nconnect = ["tcp:127.0.0.1:6641"]\n')

        async def reads_the_bridge():
            return (await idle.get("setup"))["bridges"]

        await until(reads_the_bridge, "the idle daemon reads the database")
        words = "s1", "--json", "--revert-after", "0", "--controller", f"tcp:{DAEMON_ADDRESS}"
        there = {"api": idle.socket, "inside": hypervisor.namespace}
        assert errors(await adopt(net, *words, status=1, **there)) == ["ovsdb"]
        assert errors(await adopt(net, *words, "--controller", "tcp:127.0.0.1", status=1, **there)) == ["ovsdb"]

        await idle.stop()
        await idle.start('[openflow]\nlisten = ["0.0.0.0:6653"]\n')
        assert (await adopt(net, *words, "--manager", f"tcp:{DAEMON_ADDRESS}", **there))["findings"] == []
        viewer = await b.join(GROUP)
        await c.join(GROUP)
        outsider = await c.tap()
        async with a.sending(GROUP, 200) as stream:
            await viewer.receives(stream)
        assert outsider.frames_of(stream) == []


async def test_a_bridge_with_a_bond_and_the_machines_own_address_carries_both_once_it_is_attached(net):
    async with bonded_site(net, "balance-slb") as site:
        hypervisor = site.hypervisors[1]
        outside = site.hosts["out1"]
        await hypervisor.ovs.vsctl("del-controller", "s1", "--", "del-fail-mode", "s1")
        # The kernel also sees what arrives on the bridge's ports, and would answer ARP there with their MAC addresses.
        await hypervisor.namespace.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/conf/all/arp_ignore")
        await hypervisor.ip(f"address add {OWN_ADDRESS}/16 dev s1", "link set s1 up")
        await pings(outside, OWN_ADDRESS)

        words = "s1", "--json", "--revert-after", "0", "--controller", f"tcp:{DAEMON_ADDRESS}"
        there = {"api": net.directory / "no.sock", "inside": hypervisor.namespace}
        assert errors(await adopt(net, *words, status=1, **there)) == ["ovsdb"]

        await net.daemon.stop()
        await hypervisor.ovs.vsctl("set-manager", f"ptcp:6641:{hypervisor.address}")
        await net.daemon.start(
            f'{site.openflow_config}allowed_dpids = [1]\n[ovsdb]\nconnect = ["tcp:{hypervisor.address}:6641"]\n'
        )
        answer = await adopt(net, *words, **there)
        assert sorted(finding["check"] for finding in answer["findings"]) == ["ovsdb", "own-address"]
        await members_work(net, "balance-slb")
        # The bond may have had this address on its other port. It is then found again only by an ARP request.
        await outside.namespace.run("ip", "neighbour", "flush", "all")
        await pings(outside, OWN_ADDRESS)
        viewer = await site.hosts["in1"].join(GROUP)
        async with outside.sending(GROUP, 200) as stream:
            await viewer.receives(stream)
        assert viewer.duplicates == 0

        await adopt(net, "s1", "--revert", **there)
        await pings(outside, OWN_ADDRESS)

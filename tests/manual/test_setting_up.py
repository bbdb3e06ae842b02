"""The manual's commands that make, attach and detach bridges, typed as they are printed, on real OVS."""

import asyncio
import os
import re
import shutil

import pytest

from mcastd.lab.processes import until
from tests.manual.examples import example

pytestmark = pytest.mark.ovs

# Mininet kills processes by name, deletes files in /tmp and raises sysctls. These words hide the machine's from it.
_CONFINE = 'mount -t tmpfs tmpfs /tmp && mount --bind -o ro /proc/sys /proc/sys && exec sh -c "$0"'
CONFINED = "unshare", "--pid", "--ipc", "--uts", "--kill-child", "--mount-proc", "sh", "-c", _CONFINE
PROMPT = "mininet> "


def needs_tap_devices(net):
    if net.ovs.datapath != "netdev":
        pytest.skip("the example makes bridges on the netdev datapath, which needs root and /dev/net/tun")


async def add_standalone_bridge(net):
    await net.ovs.vsctl("add-br", "br0", "--", "set", "bridge", "br0", f"datapath_type={net.ovs.datapath}")


async def test_a_bridge_is_attached_and_detached_in_each_way(net, reader):
    async def detach():
        await reader.runs(example("running.md", "del-fail-mode"))
        await net.daemon.settles(switches=0)
        assert await net.ovs.vsctl("get-controller", "br0", "--", "get-manager") == ""
        assert await net.ovs.entries("br0") == ["priority=0 actions=NORMAL"]

    (reader.home / "mcastd.toml").write_text(example("README.md", "[ovsdb]"))
    _needs_a_network, start_daemon = example("README.md", "mcastd --config").splitlines()
    log = await reader.starts(start_daemon)
    await until(net.daemon.socket.exists, "mcastd listens")
    await until((net.daemon.state / "mcastd" / "discovery.key").exists, "mcastd keeps its state in the lab")
    await add_standalone_bridge(net)
    await reader.runs(example("README.md", "set-manager"))
    await net.daemon.settles(switches=1)

    await net.ovs.vsctl("set-fail-mode", "br0", "standalone")
    await reader.sees(example("attaching.md", "$ mcastctl doctor"))
    await detach()

    await reader.runs(example("README.md", "adopt br0 --confirm"))
    await net.daemon.settles(switches=1)
    await reader.runs("mcastctl adopt br0 --revert")
    await net.daemon.settles(switches=0)

    await reader.sees(example("attaching.md", "adopt br0 --confirm\nbr0"), r"\S+(?=/mcastd-adopt/)")
    await net.daemon.settles(switches=1)
    await detach()
    assert "Traceback" not in log.read_text()


async def test_a_bridge_connects_with_the_certificates_that_the_manual_makes(net, reader):
    net.go_without_database()
    await net.ip("address add 10.0.0.21/32 dev lo")
    await add_standalone_bridge(net)
    await net.ovs.vsctl("set", "bridge", "br0", "other_config:datapath-id=0000000000000001")
    await reader.runs(f"cd {reader.home}\n" + example("security.md", "openssl req"))
    await net.daemon.start(example("security.md", "allowed_dpids").replace("/etc/mcastd", str(reader.home)))
    await net.ovs.reconnect()
    await net.daemon.settles(switches=1)


async def test_two_bridges_made_by_hand_have_a_link_and_a_host(net, reader):
    needs_tap_devices(net)
    net.go_without_database()
    await net.daemon.start()
    await reader.runs(example("running.md", "ip netns add"))
    await net.daemon.settles(switches=2, links=1)
    await reader.runs("ip -n h1 link set eth0 up; ip -n h1 address add 239.1.1.1/32 dev eth0 autojoin")

    async def has_joined():
        return ("a-h1", "239.1.1.1") in [(each["port"], each["group"]) for each in await net.daemon.get("members")]

    await until(has_joined, "the host's report has reached mcastd")


@pytest.mark.skipif(not (shutil.which("mn") and shutil.which("iperf")), reason="needs Debian's mininet and iperf")
async def test_mininet_carries_a_stream_over_a_cut(net, reader):
    async def types(line):
        mininet.stdin.write(f"{line}\n".encode())
        return (await asyncio.wait_for(mininet.stdout.readuntil(PROMPT.encode()), 60)).decode()

    async def datagrams_received():
        return int(re.search(r"Udp: (\d+)", await types("h3 cat /proc/net/snmp"))[1])

    async def iperf_receives():
        return "connected with 10.0.0.1" in await types("sh cat /tmp/received")

    async def has_failed_over():
        return [event for event in await net.daemon.get("events") if event["kind"] == "failover"]

    needs_tap_devices(net)
    net.go_without_database()
    ping, receive, send, cut = example("running.md", "mininet> pingall").replace(PROMPT, "").splitlines()
    mininet = await asyncio.create_subprocess_exec(
        *("setpriv", "--pdeathsig", "KILL", *reader.enter, *CONFINED, example("running.md", "mn --custom")),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        env={**os.environ, **reader.variables},
    )
    try:
        await asyncio.wait_for(mininet.stdout.readuntil(PROMPT.encode()), 60)
        await net.daemon.start()
        await net.daemon.settles(switches=4, links=4)
        assert "0% dropped (12/12 received)" in await types(ping)
        await types(receive)
        await types(send)
        await until(iperf_receives, "iperf receives the stream")
        await net.daemon.settles(streams=1)
        await types(cut)
        await until(has_failed_over, "the stream has failed over")
        at_the_cut = await datagrams_received()

        async def receives_more():
            return await datagrams_received() > at_the_cut + 20

        await until(receives_more, "iperf receives the stream after the cut")
    finally:
        mininet.kill()
        await mininet.wait()

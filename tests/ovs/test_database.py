"""Reading real ovsdb-server in each way, and the README's set-up."""

import json
import re
import shlex
import signal
from pathlib import Path

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.ovs.test_security import files, pki  # noqa: F401

pytestmark = pytest.mark.ovs

README = Path(__file__).resolve().parents[2] / "README.md"
GROUP = "239.1.1.1"


async def databases_are(daemon, state):
    async def are():
        return {switch["database"] for switch in await daemon.get("switches")} == {state}

    await until(are, f"each switch's database is {state}")


def stored_ports(daemon):
    path = daemon.state / "bridges.json"
    bridges = json.loads(path.read_text())["bridges"] if path.exists() else []
    return {port["name"]: port for bridge in bridges for port in bridge["ports"]}


async def test_the_lab_is_set_up_as_the_readme_says(net):
    """Apart from what makes a bridge in the first place, the lab runs the README's commands and no others."""
    section = README.read_text().split("## Use it with your own bridges")[1].split("\n## ")[0]
    documented = re.findall(r"^sudo ovs-vsctl (.*)$", section.replace("\\\n", ""), re.MULTILINE)
    (config,) = re.findall(r"```toml\n(.*?)```", section, re.DOTALL)
    ran = []
    vsctl = net.ovs.vsctl

    async def recording(*words):
        ran.append(shlex.join(words))
        return await vsctl(*words)

    def commands(lines):
        return [command.split() for line in lines for command in f" {line}".split(" -- ") if command.strip()]

    net.ovs.vsctl = recording
    shape = shapes.from_links()
    shape.add_node(1)
    await net.start(shape)
    making = [
        ["add-br", "s1"],
        ["set", "bridge", "s1", f"datapath_type={net.ovs.datapath}", "other_config:datapath-id=0000000000000001"],
        ["add-port", "s1", "s1-h1"],
    ]
    setting_up = [command for command in commands(ran) if command not in making]
    assert setting_up == commands(line.replace("br0", "s1") for line in documented)
    assert net.daemon.config.read_text().split("[state]")[0] == config
    await databases_are(net.daemon, "connected")


async def test_every_kind_of_connection_gives_the_rows(net, pki):  # noqa: F811
    net.go_without_database()
    await net.start(shapes.from_links((1, 2)))
    await databases_are(net.daemon, None)
    assert net.daemon.log.read_text().count('"no database"') == 1
    await net.ovs.vsctl("set-ssl", f"{pki}/switch.key", f"{pki}/switch.pem", f"{pki}/ca.pem")
    tls = f"[openflow]\n{files(pki)}"
    ways = [
        (f'connect = ["unix:{net.directory}/db.sock"]', None),
        ('connect = ["tcp:127.0.0.1:6641"]', "ptcp:6641:127.0.0.1"),
        (f'connect = ["ssl:127.0.0.1:6642"]\n{tls}', "pssl:6642:127.0.0.1"),
        (f'listen = ["127.0.0.1:6643"]\n{tls}', "ssl:127.0.0.1:6643"),
    ]
    for tag, (keys, manager) in enumerate(ways, start=100):
        await net.daemon.stop()
        await net.ovs.vsctl("set", "port", "s1-h1", f"tag={tag}")
        await net.daemon.start(f"[ovsdb]\n{keys}")
        if manager:
            await net.ovs.set_managers(manager)
        await databases_are(net.daemon, "connected")
        await until(lambda tag=tag: stored_ports(net.daemon).get("s1-h1", {}).get("tag") == tag, "the tag is stored")

    await net.ovs.vsctl("del-manager")
    await databases_are(net.daemon, "disconnected")
    await net.daemon.stop()
    await net.daemon.start(f"[ovsdb]\n{keys}")
    await net.ovs.vsctl("set-ssl", f"{pki}/stranger.key", f"{pki}/stranger.pem", f"{pki}/ca.pem")
    await net.ovs.set_managers(manager)
    await net.daemon.logs("TLS failed: self-signed certificate")
    await databases_are(net.daemon, "disconnected")


async def test_rows_outlast_the_database_and_the_daemon_but_not_the_section(net):
    await net.start(shapes.from_links((1, 2)))
    await net.ovs.vsctl("set", "port", "s1-h1", "tag=100", "--", "set", "port", "s2-h2", "tag=100")
    await until(lambda: stored_ports(net.daemon).get("s2-h2", {}).get("tag") == 100, "the tags are stored")
    await net.daemon.settles()
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await viewer.receives(stream)
        await net.daemon.settles(streams=1)
        ports = [(port["port"], port["access"]) for port in await net.daemon.get("ports")]
        since = stream.sent
        await net.ovs.vsctl("del-manager")
        await databases_are(net.daemon, "disconnected")
        await net.daemon.stop(signal.SIGKILL)
        await net.daemon.start()
        await net.ovs.reconnect()
        await net.daemon.settles(switches=2, links=1, streams=1)
        await databases_are(net.daemon, "disconnected")
        assert [(port["port"], port["access"]) for port in await net.daemon.get("ports")] == ports
        await viewer.receives(stream)
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)

    await net.daemon.stop()
    net.go_without_database()
    await net.daemon.start()
    await databases_are(net.daemon, None)
    assert stored_ports(net.daemon) == {}

"""A switch that has gone stays listed across a restart and a takeover, until it is forgotten."""

import base64
import json
import shutil
import signal
import sys

import pytest

from mcastd.lab import etcd, shapes
from mcastd.lab.processes import LabError, until
from tests.ovs.test_cluster import GROUP, OTHER, OWN_URL, becomes, cluster, config

pytestmark = pytest.mark.ovs

_POST = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1], sys.argv[2].encode()).read().decode())"


async def missing(daemon):
    """Return the switches that are not connected, and the links that are down."""
    switches = [row["name"] for row in await daemon.get("switches") if not row["connected"]]
    links = [f"{row['a']}-{row['b']}" for row in await daemon.get("links") if not row["up"]]
    return switches, links


async def turn_off(net, switch):
    await net.ovs.vsctl("del-br", switch)
    for cable in net.cables:
        if switch in (cable.a, cable.b):
            await net.cut(cable)


async def ask_etcd(net, method, **fields):
    body = json.dumps({name: base64.b64encode(value.encode()).decode() for name, value in fields.items()})
    return json.loads(await net.namespace.run(sys.executable, "-c", _POST, f"{etcd.URL}/v3/kv/{method}", body))


async def etcd_has(net, key, words):
    async def has_them():
        items = (await ask_etcd(net, "range", key=key)).get("kvs", [])
        return any(words in base64.b64decode(item["value"]) for item in items)

    await until(has_them, f"{key} holds {words}")


async def test_a_switch_that_is_deleted_while_the_daemon_is_stopped(net):
    daemon = net.daemon
    await net.start(shapes.ring(4))
    await daemon.stop()
    await turn_off(net, "s3")
    await daemon.start()
    await net.ovs.reconnect()
    await daemon.settles(switches=3, links=2)
    assert await missing(daemon) == (["s3"], ["s2-s3", "s3-s4"])

    with pytest.raises(LabError, match="cannot forget s2: it is connected"):
        await daemon.ctl("forget", "s2")
    assert await daemon.ctl("forget", "s2", "s3") == "Forgot the link s2:s2-s3 - s3:s3-s2.\n"
    assert await daemon.ctl("forget", "s3") == "Forgot the switch s3.\nForgot the link s3:s3-s4 - s4:s4-s3.\n"
    assert await missing(daemon) == ([], [])
    await daemon.stop(signal.SIGKILL)
    await daemon.start()
    assert [row["name"] for row in await daemon.get("switches")] == ["s1", "s2", "s4"]


async def test_a_new_leader_lists_the_missing_switch_and_counts_its_viewers(net):
    async with cluster(net) as c:
        viewer = await net.hosts["h3"].join(GROUP)
        await viewer.receives(c.stream)
        await turn_off(net, "s3")
        await etcd_has(net, "/mcastd/inventory", b'"s3-h3"')
        assert await missing(c.b) == ([], [])
        with pytest.raises(LabError, match="standby; ask the leader, a"):
            await c.b.ctl("forget", "s3")

        await c.a.stop(signal.SIGKILL)
        await becomes(c.b, "active")
        await c.b.settles(switches=3, links=2)
        assert await missing(c.b) == (["s3"], ["s2-s3", "s3-s4"])
        assert [row["state"] for row in await c.b.get("streams")] == ["partial"]

        await c.b.ctl("forget", "s3")
        await c.b.stop(signal.SIGKILL)
        await c.a.start(config("a"))
        await becomes(c.a, "active")
        assert [row["name"] for row in await c.a.get("switches")] == ["s1", "s2", "s4"]
    assert not (c.a.state / "inventory.json").exists()


async def test_a_damaged_inventory_is_kept_aside_and_one_that_etcd_lost_is_written_again(net):
    urls = f"{etcd.URL},{OWN_URL}"
    await net.etcd.start(urls)
    await ask_etcd(net, "put", key="/mcastd/inventory", value='{"format": 2}')
    await net.start(shapes.from_links((1, 2)), config=config("a"))
    await net.daemon.logs("a newer mcastd wrote it")
    (line,) = (json.loads(line) for line in net.daemon.log.read_text().splitlines() if "kept_as" in line)
    await etcd_has(net, line["kept_as"], b'{"format": 2}')
    await etcd_has(net, "/mcastd/inventory", b"s1-s2")

    await net.etcd.stop()
    shutil.rmtree(net.etcd.data)
    await net.etcd.start(urls)
    await etcd_has(net, "/mcastd/inventory", b"s1-s2")


async def test_an_inventory_that_is_too_large_for_etcd_does_not_hinder_joins(net):
    rows = [{"dpid": dpid, "name": f"old{dpid}", "missing_since": None, "viewers": []} for dpid in range(100, 400)]
    net.daemon.state.mkdir()
    (net.daemon.state / "inventory.json").write_text(json.dumps({"format": 1, "switches": rows, "links": []}))
    await net.etcd.start(OWN_URL, "--max-request-bytes", "10000")
    await net.start(shapes.from_links((1, 2)), config=config("a"))
    await net.daemon.logs("the inventory is not stored")
    assert json.loads(await net.daemon.ctl("--json", "join", "s2:s2-h2", OTHER)) == {"changed": True}
    assert len(await net.daemon.get("switches")) == len(rows) + 2
    assert net.daemon.log.read_text().count("the inventory is not stored") == 1

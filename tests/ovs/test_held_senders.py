"""A channel with `from` and no `source` on real OVS, judged at the viewer's socket."""

import pytest

from mcastd.lab.processes import until
from tests.support.bandwidth import TWO_PATHS, group
from tests.support.bookings import channel

pytestmark = pytest.mark.ovs


async def test_only_the_camera_reaches_the_viewer_despite_a_rival_port_and_a_stray_address(net):
    config = channel("Camera", group(1), 1, [4], source=None, bandwidth="6Mbps")
    await net.start(TWO_PATHS, {"h1": 1, "h2": 2, "h4": 4}, config)
    viewer = await net.hosts["h4"].join(group(1))
    await net.hosts["h1"].namespace.run("ip", "address", "add", "10.0.0.77/32", "dev", "eth0")

    async def has_rival():
        return "s2-h2" in [row["port"] for row in await net.daemon.get("alarms") if row["kind"] == "rival-source"]

    async with net.hosts["h2"].sending(group(1), 100) as rival:
        async with net.hosts["h1"].sending(group(1), 100, source="10.0.0.77") as stray:
            await viewer.receives(stray, 1)
        async with net.hosts["h1"].sending(group(1), 100) as camera:
            await viewer.receives(camera, 100)
            await until(has_rival, "the rival has an alarm")
            assert [row["source"] for row in await net.daemon.get("streams")] == ["10.0.0.1"]
    assert (viewer.arrivals(rival), viewer.duplicates) == ({}, 0)

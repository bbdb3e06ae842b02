"""A standby source on real OVS, when the main source is sending but its switch is cut off."""

import pytest

from mcastd.lab import shapes
from tests.support.bandwidth import group
from tests.support.bookings import channel

pytestmark = pytest.mark.ovs

DIAMOND = shapes.from_links((1, 2), (1, 3), (2, 4), (3, 4))
SHOW = channel("Show", group(1), 1, [4], standby={"source": "10.0.0.2", "from": "s2:s2-h2"}, bandwidth="6Mbps")


async def test_a_standby_stands_in_for_a_main_source_that_is_cut_off_with_no_overlap(net):
    await net.start(DIAMOND, config=SHOW)
    viewer = await net.hosts["h4"].join(group(1))
    cables = net.cables[:2]
    async with net.hosts["h1"].sending(group(1), 200) as main, net.hosts["h2"].sending(group(1), 200) as standby:
        await viewer.receives(main, 400)
        assert "Its standby source, 10.0.0.2, would take over" in await net.daemon.ctl("whatif", "s1")
        assert viewer.arrivals(standby) == {}
        for cable in cables:
            await net.cut(cable)
        await viewer.receives(standby, 100)
        for cable in cables:
            await net.mend(cable)
        await viewer.receives(main, 100, timeout=30)
    stood_in = viewer.arrivals(standby).values()
    first, last = min(stood_in), max(stood_in)
    assert [at for at in viewer.arrivals(main).values() if first <= at <= last] == []
    events = await net.daemon.get("events")
    assert [event["to"] for event in events if event["kind"] == "changeover"] == ["standby", "main"]

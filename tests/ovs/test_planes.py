"""Taking the blue plane down, judged as a SMPTE 2022-7 receiver would: by the numbers that arrive on either leg."""

import json

import pytest

from mcastd.lab.traffic import sending_in_turn
from tests.support.bandwidth import profile
from tests.support.failures import link
from tests.support.planes import LEAF_SPINE, SPINES

pytestmark = pytest.mark.ovs

RED, BLUE, PLAIN = "239.1.0.1", "239.2.0.1", "239.3.0.1"
# The red spine is the dearer way, so only its plane keeps the red leg there.
CONFIG = '[protection]\nhold_down = "0s"\n' + profile('pair = ["239.2.0.0/24"]') + SPINES + link(1, 4, "weight = 50")


async def test_with_blue_drained_and_cut_a_merging_receiver_loses_nothing(net):
    await net.start(LEAF_SPINE, {"h1": 1, "h2": 2}, CONFIG)
    viewers = [await net.hosts["h2"].join(address) for address in (RED, BLUE, PLAIN)]
    senders = [await net.hosts["h1"].sender(address) for address in (RED, BLUE, PLAIN)]
    blue_cables = [cable for cable in net.cables if "s5" in cable]
    assert len(blue_cables) == 3

    async def on_blue(command):
        return json.loads(await net.daemon.ctl(command, "--plane", "blue", "--json"))

    async with sending_in_turn(senders, 600):
        await net.daemon.settles(links=6, streams=3)
        for viewer, sender in zip(viewers, senders, strict=True):
            await viewer.receives(sender)
        first = senders[0].sent
        assert (await on_blue("whatif"))["harmless"]
        assert (await on_blue("drain"))["moved"] == 2
        for cable in blue_cables:
            await net.cut(cable)
        await net.daemon.settles(links=3)
        while_down = senders[0].sent
        await senders[0].sends(200)
        for cable in blue_cables:
            await net.mend(cable)
        await net.daemon.settles(links=6)
        assert (await on_blue("undrain"))["changed"]
        await viewers[1].receives(senders[1])
        last = senders[0].sent
        await senders[0].sends(100)
    red, blue, plain = (set(viewer.arrivals(sender)) for viewer, sender in zip(viewers, senders, strict=True))
    assert set(range(first, last)) - red == set()
    assert set(range(first, last)) - plain == set()
    assert blue.isdisjoint(range(while_down, while_down + 190))

"""Two live trees, judged as a SMPTE 2022-7 receiver would: by the numbers that arrive on either leg."""

import signal

import pytest

from mcastd.lab import shapes
from mcastd.lab.traffic import sending_in_turn
from tests.support.bandwidth import profile
from tests.support.failures import link

pytestmark = pytest.mark.ovs

RED, BLUE, SINGLE = "239.1.0.1", "239.2.0.1", "239.3.0.1"
QUICK = '[protection]\nhold_down = "0s"\n[improve]\nmin_interval = "0s"\n'
# Each receiver has a red and a blue interface, which for the second are on different switches.
HOSTS = {"red": 1, "blue": 2, "r1": 4, "b1": 4, "r2": 5, "b2": 6}


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("paired", [False, True])
async def test_cutting_and_restoring_each_link_loses_no_number(net, paired, paused):
    await net.start(
        shapes.mesh(6), HOSTS, QUICK + profile('pair = ["239.2.0.0/24"]' if paired else 'protection = "dual"')
    )
    legs = [("red", "r", RED), ("blue", "b", BLUE)][: 1 + paired]
    senders = [await net.hosts[name].sender(address) for name, _, address in legs]
    receivers = [[await net.hosts[f"{side}{n}"].join(address) for _, side, address in legs] for n in (1, 2)]

    async def all_is_well(links):
        await net.daemon.settles(links=links, streams=len(legs))
        await senders[0].sends(20)

    async with sending_in_turn(senders, 400 * len(senders)):
        await all_is_well(len(net.cables))
        first = senders[0].sent
        if paused:
            net.daemon.process.send_signal(signal.SIGSTOP)
        for cable in net.cables:
            await net.cut(cable)
            await (senders[0].sends(100) if paused else all_is_well(len(net.cables) - 1))
            await net.mend(cable)
            for viewers in receivers if paused else ():
                for viewer, sender in zip(viewers, senders, strict=True):
                    await viewer.receives(sender, 5)
            await (senders[0].sends(40) if paused else all_is_well(len(net.cables)))
        last = senders[0].sent
        await senders[0].sends(100)
    for viewers in receivers:
        arrived = [set(viewer.arrivals(sender)) for viewer, sender in zip(viewers, senders, strict=True)]
        copies = sum(map(len, arrived)) + viewers[0].duplicates
        assert set(range(first, last)).difference(*arrived) == set()
        assert 1.5 * senders[0].sent < copies < 2 * senders[0].sent  # the cuts did hit


@pytest.mark.parametrize("paired", [False, True])
async def test_after_a_cut_one_leg_and_the_single_stream_stay_on_air(net, paired):
    ring = shapes.ring(4)
    config = QUICK + profile('bandwidth = "4Mbps"', "239.0.0.0/8")
    config += profile('pair = ["239.2.0.0/24"]' if paired else 'protection = "dual"')
    config += "".join(link(a, b, 'capacity = "10Mbps"') for a, b in ring.edges())
    await net.start(ring, {"h1": 1, "h3": 3}, config)
    groups = [SINGLE, RED, BLUE][: 2 + paired]
    viewers = [await net.hosts["h3"].join(address) for address in groups]
    senders = [await net.hosts["h1"].sender(address) for address in groups]
    legs = list(zip(viewers, senders, strict=True))[1:]

    async def copies_of_the_pair():
        """How many copies of each packet arrive, over the next 100."""
        await net.daemon.settles(streams=len(groups))
        before = sum(len(viewer.arrivals(sender)) + viewer.duplicates for viewer, sender in legs)
        first = senders[1].sent
        await senders[1].sends(100)
        after = sum(len(viewer.arrivals(sender)) + viewer.duplicates for viewer, sender in legs)
        return round((after - before) / (senders[1].sent - first))

    async with sending_in_turn(senders, 200 * len(senders)):
        assert await copies_of_the_pair() == 2
        first = senders[1].sent
        (single,) = [stream for stream in await net.daemon.get("streams") if stream["group"] == SINGLE]
        cable = next(cable for cable in net.cables if all(end in cable for end in single["trees"][0]["links"][0]))
        await net.cut(cable)
        await net.daemon.settles(links=3)
        assert await copies_of_the_pair() == 1
        await viewers[0].receives(senders[0])
        await net.mend(cable)
        await net.daemon.settles(links=4)
        assert await copies_of_the_pair() == 2
        await viewers[0].receives(senders[0])
        last = senders[1].sent
        await senders[1].sends(100)
    assert set(range(first, last)).difference(*(viewer.arrivals(sender) for viewer, sender in legs)) == set()

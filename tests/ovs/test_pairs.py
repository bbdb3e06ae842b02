"""Two live trees, judged as a SMPTE 2022-7 receiver would: by the numbers that arrive on either leg."""

import signal

import pytest

from mcastd.lab import shapes
from mcastd.lab.traffic import sending_in_turn
from tests.support.bandwidth import profile

pytestmark = pytest.mark.ovs

RED, BLUE = "239.1.0.1", "239.2.0.1"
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

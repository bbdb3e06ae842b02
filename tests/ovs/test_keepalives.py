"""Keepalives on real OVS, in a fabric that hundreds of patch ports make large."""

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC

pytestmark = [pytest.mark.ovs, pytest.mark.heavy]

GROUP = "239.1.1.1"
PATCHES = 256  # between s3 and s4. At this size, each end of a sound link probes in every second interval


def patch(bridge, peer, number):
    name = f"{bridge}-p{number}"
    return f"-- add-port {bridge} {name} -- set interface {name} type=patch options:peer={peer}-p{number}".split()


def answers(tap):
    return sum(frame.data[6:12] == BOUNCED_MAC and b"keepalive" in frame.data for frame in tap.frames)


def probes(tap):
    return sum(frame.data[6:12] not in (BOUNCE_MAC, BOUNCED_MAC) and b"mcastd " in frame.data for frame in tap.frames)


async def test_keepalives_take_the_place_of_probes_and_find_a_silent_link(net):
    await net.build(shapes.from_links((1, 2), (1, 3), (2, 3), (3, 4)), {"h1": 1, "h2": 2})
    ends = ("s3", "s4"), ("s4", "s3")
    await net.ovs.vsctl(*(word for number in range(PATCHES) for end in ends for word in patch(*end, number)))
    await net.daemon.start('[protection]\nprobe_interval = "500ms"')
    await net.daemon.settles(links=4 + PATCHES)
    tap = await net.tap(next(cable for cable in net.cables if "s1-s2" in cable))
    await until(lambda: answers(tap) >= 2, "keepalives come back", timeout=30)
    tap.frames.clear()
    await until(lambda: answers(tap) >= 10, "ten more come back", timeout=30)
    assert 0 < probes(tap) < 1.5 * answers(tap)  # an answer that is not recognised draws a probe from each end

    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, rate=100) as stream:
        await viewer.receives(stream)
        await net.silence("s1-s2")
        await net.daemon.settles(links=3 + PATCHES)
        await viewer.receives(stream)
    assert viewer.duplicates == 0

"""An upgrade from the released daemon to this one, under traffic, judged by the numbered packets that hosts get."""

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from mcastd.lab.traffic import read_payload, sending_in_turn
from mcastd.lab.versions import CURRENT, ReleaseMissingError, released_version

pytestmark = [pytest.mark.ovs, pytest.mark.heavy]

BACKED_UP, DUAL, METERED, STORED = GROUPS = ["239.1.1.1", "239.1.1.2", "239.1.1.3", "239.1.1.4"]
RATE = 200 * len(GROUPS)
DRAINED = "s2"
CONFIG = f"""
[membership]
query_response_interval = "2s"

[[profile]]
groups = ["{DUAL}"]
protection = "dual"

[[profile]]
groups = ["{METERED}"]
bandwidth = "2Mbps"
"""


@pytest.fixture
def released():
    try:
        with released_version() as version:
            yield version
    except ReleaseMissingError as error:
        pytest.skip(str(error))


async def streams(net):
    return {stream["group"]: stream for stream in await net.daemon.get("streams")}


async def settles(net):
    await net.daemon.settles(switches=len(net.switches), links=len(net.cables), streams=len(GROUPS))


async def assert_every_feature_is_in_use(net):
    rows = await streams(net)
    roles = {group: {tree["role"] for tree in row["trees"]} for group, row in rows.items()}
    assert roles[BACKED_UP] == {"active", "backup"}
    assert roles[DUAL] == {"red", "blue"}

    assert rows[METERED]["policed"]
    at_root = await net.ovs.ofctl("dump-flows", "s1", f"table=1,ip,nw_dst={METERED}")
    assert "meter:" in at_root

    members = await net.daemon.get("members")
    assert [(member["port"], member["group"]) for member in members if member["static"]] == [("s6-h6", STORED)]

    assert (await net.daemon.get("status"))["drains"] == [DRAINED]
    live_trees = [tree for row in rows.values() for tree in row["trees"] if tree["role"] != "backup"]
    assert not [link for tree in live_trees for link in tree["links"] if DRAINED in link]


def numbers_on(wire, sender):
    """Return the numbers of the sender's packets on a host's wire, in order, with each copy listed."""
    return sorted(read_payload(frame.data)[1] for frame in wire.frames_of(sender))


async def test_an_upgrade_from_the_release_loses_nothing(released, net):
    net.daemon.version = released
    await net.start(shapes.mesh(6), config=CONFIG)
    hosts = net.hosts
    await net.daemon.ctl("join", "s6:s6-h6", STORED)
    await net.daemon.ctl("drain", DRAINED)
    viewers = {
        BACKED_UP: await hosts["h3"].join(BACKED_UP),
        DUAL: await hosts["h5"].join(DUAL),
        METERED: await hosts["h4"].join(METERED),
    }
    # No socket on h6 joins, and a viewer's socket does not say which packets came twice. So these two are tapped.
    wires = {STORED: await hosts["h6"].tap(), DUAL: await hosts["h5"].tap()}

    # Packets that are sent while a stream is being learnt are not judged, so each phase has its own numbering.
    first_senders = dict(zip(GROUPS, await hosts["h1"].senders(GROUPS), strict=True))
    async with sending_in_turn(list(first_senders.values()), RATE):
        for group, viewer in viewers.items():
            await viewer.receives(first_senders[group])
        await settles(net)
    await assert_every_feature_is_in_use(net)
    key = (net.daemon.state / "discovery.key").read_bytes()

    senders = dict(zip(GROUPS, await hosts["h1"].senders(GROUPS), strict=True))
    async with sending_in_turn(list(senders.values()), RATE):
        await senders[BACKED_UP].sends(100)
        assert await net.daemon.stop() == 0
        await senders[BACKED_UP].sends(100)
        net.daemon.version = CURRENT
        await net.daemon.start(CONFIG)
        await net.ovs.reconnect()
        await settles(net)
        await assert_every_feature_is_in_use(net)
        verified = await net.daemon.get("verify")
        await senders[BACKED_UP].sends(400)  # past the removal of whatever the new daemon has replaced

    assert (verified["problems"], verified["streams"]) == ([], len(GROUPS))
    assert (net.daemon.state / "discovery.key").read_bytes() == key

    # One more packet of each stream follows the others down its trees, so that none is still on its way.
    last = {group: sender.sent for group, sender in senders.items()}
    for sender in senders.values():
        sender.send_one()

    def last_packets_have_arrived():
        at_sockets = all(last[group] in viewer.arrivals(senders[group]) for group, viewer in viewers.items())
        stored_copies = numbers_on(wires[STORED], senders[STORED]).count(last[STORED])
        dual_copies = numbers_on(wires[DUAL], senders[DUAL]).count(last[DUAL])
        return at_sockets and stored_copies >= 1 and dual_copies >= 2

    await until(last_packets_have_arrived, "the last packet of each stream has arrived")
    sent = {group: list(range(sender.sent)) for group, sender in senders.items()}
    for group, viewer in viewers.items():
        assert sorted(viewer.arrivals(senders[group])) == sent[group], group
    assert (viewers[BACKED_UP].duplicates, viewers[METERED].duplicates) == (0, 0)
    assert numbers_on(wires[STORED], senders[STORED]) == sent[STORED]
    assert numbers_on(wires[DUAL], senders[DUAL]) == sorted(2 * sent[DUAL])

    async with sending_in_turn(list(senders.values()), RATE):
        (active,) = (tree for tree in (await streams(net))[BACKED_UP]["trees"] if tree["role"] == "active")
        await net.cut(net.cables_of(active)[0])
        for group, viewer in viewers.items():
            await viewer.receives(senders[group])
    failovers = [event for event in await net.daemon.get("events") if event["kind"] == "failover"]
    outcomes = [row["outcome"] for event in failovers for row in event["streams"] if row["group"] == BACKED_UP]
    assert outcomes == ["backup"]
    assert viewers[BACKED_UP].duplicates == 0

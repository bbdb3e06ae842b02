"""Traffic of real devices, replayed into an edge port."""

from functools import partial

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.support import packets

pytestmark = pytest.mark.ovs

# For each capture: the members that are left, who is then querier, whether there is a router, and how many frames pass.
RESULTS = {
    "packetnet-IGMPv3_Multihost": ({}, "192.168.129.1", True, 0),
    "pcpp-IcmpV6_Generic": ({"ff05::1:3": 2}, None, False, 0),
    "tcpdump-IGMP_V1": ({"224.0.1.24": 1, "224.0.1.60": 1, "239.255.255.254": 1}, "10.0.200.151", True, 0),
    "tcpdump-IGMP_V2": ({"225.1.1.5": 2, "225.10.10.10": 2}, "192.168.1.2", True, 0),
    "tcpdump-LLDP_and_CDP": ({}, None, False, 4),
    "tcpdump-PIMv2_hellos": ({}, None, True, 6),
    "tcpdump-icmpv6": ({}, "fe80::b2a8:6eff:fe0c:d4e8", True, 1),
    "tcpdump-igmpv3-queries": ({}, "192.2.0.2", True, 0),
    "tcpdump-lldp_mudurl": ({}, None, False, 0),
    "tcpdump-mtrace": ({}, None, False, 1),  # the answer is for a host on the same port
    "tcpdump-ptp": ({}, None, False, 5),
}
END = packets.ethernet(b"\xff" * 6, payload=b"the end")


def test_every_capture_has_its_result(shared):
    assert {path.stem for path in (shared / "captures").iterdir()} == RESULTS.keys()


@pytest.mark.parametrize("name", RESULTS)
async def test_a_capture(net, shared, name):
    members, querier, router, passing = RESULTS[name]
    await net.start(shapes.ring(3))
    wire, far = await net.hosts["h1"].tap(), await net.hosts["h2"].tap()
    frames = packets.read_pcap(shared / "captures" / f"{name}.pcap")

    async def port_row():
        return next(row for row in await net.daemon.get("ports") if row["port"] == "s1-h1")

    async def has_read(count):
        counters = (await port_row())["counters"]
        return counters.get("reports", 0) + counters.get("queries", 0) == count

    for count, frame in enumerate(frames, start=1):
        wire.send(frame)
        if "Multihost" in name:  # OVS sorts a burst by flow, and here the order of queries and reports decides
            await until(partial(has_read, count), "the daemon has read the frame")
        if "mtrace" in name:
            await until(lambda: net.daemon.get("hosts"), "its sender is known")
            await net.daemon.settles()
    wire.send(END)
    await until(lambda: any(frame.data.startswith(END) for frame in far.frames), "all have passed")

    async def as_expected():
        row = await port_row()
        found = {member["group"]: member["version"] for member in await net.daemon.get("members")}
        rivals = [q["address"] for q in row["queriers"] if not q["ours"]]
        return (found, rivals, row["router"]) == (members, [querier] if querier else [], router) and row

    assert set((await until(as_expected, "members and routers are right"))["ignored"]) <= {
        "another device's LLDP",
        "any-source join in the SSM range",
    }
    assert sum(frame.data in frames for frame in far.frames) == passing
    status = await net.daemon.get("status")
    assert (status["links"], status["streams"]) == (3, 0)

"""A kernel host that migrates as libvirt does it, while its carrier stays up."""

import pytest

from mcastd.lab import shapes
from mcastd.lab.migration import VirtualMachine
from mcastd.lab.processes import until
from tests.support import packets
from tests.support.reports import V4, V6

pytestmark = pytest.mark.ovs


async def lose_the_elections(net, port):
    for query in (packets.query("10.0.0.200"), packets.query("fe80::200")):
        await net.ovs.ofctl("packet-out", "s3", f"in_port={port} packet={query.hex()} actions=table")

    async def has_lost():
        (row,) = (row for row in await net.daemon.get("ports") if row["port"] == port)
        return not any(querier["ours"] for querier in row["queriers"])

    await until(has_lost, "another querier has won")


@pytest.mark.parametrize(("mode", "deletes_first"), [("bridge", False), ("normal", True)])
async def test_a_migrants_streams_follow_it_and_it_confirms_them_under_another_querier(net, mode, deletes_first):
    config = f'[unicast]\nmode = "{mode}"\n[[port]]\nname = "*"\nrouter = false'
    await net.start(
        shapes.from_links((1, 2), (2, 3)),
        {"h1": 2, "h2": 1},
        config,
    )
    sender, guest = net.hosts.values()
    machine = await VirtualMachine.make(net, guest)
    for host in (sender, guest):
        await host.enable_ipv6()
    viewers = [await guest.join(ip.group) for ip in (V4, V6)]
    # The kernel knows nothing of this join, so no query can bring its stream back.
    mac = bytes.fromhex(guest.mac.replace(":", ""))
    machine.wire.send(packets.v3_report((packets.TO_EX, V4.other(2), ()), mac=mac))

    async with (
        sender.sending(V4.group, 200) as four,
        sender.sending(V6.group, 200) as six,
        sender.sending(V4.other(2), 200) as unconfirmed,
    ):
        await until(lambda: machine.wire.frames_of(unconfirmed), "the streams arrive")
        port = await machine.add_port("s3")
        await lose_the_elections(net, port)
        await machine.migrate("s3", port, deletes_first)
        machine.wire.frames.clear()
        await until(lambda: machine.wire.frames_of(unconfirmed), "a join that is only presumed brings its stream")
        for viewer, stream in zip(viewers, (four, six), strict=True):
            await viewer.receives(stream)

    async def confirmed():
        lasting = {(row["port"], row["group"]) for row in await net.daemon.get("members") if row["expires_s"] > 100}
        return lasting == {(port, V4.group), (port, V6.group)}

    await until(confirmed, "the guest has answered a query")
    assert [viewer.duplicates for viewer in viewers] == [0, 0]

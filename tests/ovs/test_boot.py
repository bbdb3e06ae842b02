"""A daemon that starts before its machine has the address to listen on."""

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import LabError

pytestmark = pytest.mark.ovs

CONFIG = '[openflow]\nlisten = ["10.77.0.1:6653", "[fd77::1]:6653"]\n'


async def test_a_service_waits_for_its_address_and_a_command_does_not(net):
    with pytest.raises(LabError, match=r"cannot listen on 10\.77\.0\.1:6653: Cannot assign requested address"):
        await net.daemon.start(CONFIG)

    command = net.daemon.version.command("mcastd.cli.mcastd", "--config", str(net.daemon.config))
    net.namespace.spawn("env", f"NOTIFY_SOCKET={net.directory}/notify", *command, log=net.daemon.log)
    await net.daemon.logs("an address that this machine does not have yet", times=2)
    await net.daemon.logs('"started"')
    await net.ip("address add 10.77.0.1/32 dev lo")
    net.controllers = ["tcp:10.77.0.1:6653"]
    await net.build(shapes.from_links((1, 2)))
    await net.daemon.settles(switches=2, links=1)

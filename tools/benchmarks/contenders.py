"""Three ways to run the same ring of six bridges, with a sender on s1 and a viewer on s4."""

import asyncio
import json
import sys
from typing import Protocol

from mcastd.lab import shapes
from mcastd.lab.network import CONTROLLER, Cable, Network
from mcastd.lab.processes import until
from mcastd.lab.versions import Version
from mcastd.membership import igmp
from mcastd.membership.messages import Query
from mcastd.model.addresses import group_mac
from mcastd.model.frames import ETH_IPV4, Frame, encode_frame
from tools.benchmarks import minimal
from tools.benchmarks.released import daemon_name

GROUP = "239.1.1.1"
RING, HOSTS = shapes.ring(6), {"h1": 1, "h4": 4}
NO_HOLD = '[protection]\nhold_down = "0s"\n'  # only shortens the wait between cuts
_SNOOPING_QUERY_INTERVAL = 2


class Contender(Protocol):
    name: str

    async def start(self, net: Network) -> None: ...
    async def comes_to_rest(self, net: Network) -> None: ...
    async def middle_link(self, net: Network) -> Cable:
        """The second of the three links that carry the stream."""


def cable_at(net: Network, port: str) -> Cable:
    return next(cable for cable in net.cables if port in cable)


async def start_minimal(net: Network) -> None:
    await net.build(RING, HOSTS, ["fail_mode=secure"])
    listing = await net.ovs.vsctl("--format=json", "--columns=name,ofport", "list", "Interface")
    numbers = {name: number for name, number in json.loads(listing)["data"] if "-" in name}
    sender, log = net.hosts["h1"], net.directory / "minimal.log"
    net.namespace.spawn(
        sys.executable,
        minimal.__file__,
        GROUP,
        sender.address,
        sender.mac,
        json.dumps(numbers),
        log=log,
    )
    await until(lambda: "listening" in log.read_text(), "the minimal controller listens")
    await net.ovs.vsctl(*(word for name in net.switches for word in ("--", "set-controller", name, CONTROLLER)))
    await until(lambda: "ready" in log.read_text(), "the minimal controller has its switches")


class Mcastd:
    def __init__(self, version: Version) -> None:
        self.name = daemon_name(version)
        self._version = version

    async def start(self, net: Network) -> None:
        net.daemon.version = self._version
        await net.start(RING, HOSTS, '[membership]\nlast_member_query_interval = "50ms"\n' + NO_HOLD)

    async def comes_to_rest(self, net: Network) -> None:
        await net.daemon.settles(links=len(net.cables))

    async def middle_link(self, net: Network) -> Cable:
        return net.cables_of((await net.daemon.get("streams"))[0]["trees"][0])[1]


class Minimal:
    name = "minimal controller"

    async def start(self, net: Network) -> None:
        await start_minimal(net)

    async def comes_to_rest(self, net: Network) -> None:
        """It has nothing to work out."""

    async def middle_link(self, net: Network) -> Cable:
        return cable_at(net, "s2-s3")


class Snooping:
    """OVS on its own. The sender's host is the querier, and asks far more often than the usual 125 s."""

    name = "snooping + RSTP"

    async def start(self, net: Network) -> None:
        settings = ["rstp_enable=true", "mcast_snooping_enable=true"]
        await net.build(RING, HOSTS, [*settings, "other_config:mcast-snooping-disable-flood-unregistered=true"])
        await net.ovs.vsctl(
            *("set", "bridge", "s1", "other_config:rstp-priority=4096"),
            *(
                w
                for h in net.hosts.values()
                for w in ("--", "set", "port", h.port, "other_config:rstp-port-admin-edge=true")
            ),
        )
        self._querier = asyncio.create_task(self._query(net))

    async def comes_to_rest(self, net: Network) -> None:
        await asyncio.sleep(2 * _SNOOPING_QUERY_INTERVAL)

    async def middle_link(self, net: Network) -> Cable:
        state = await net.ovs.vsctl("get", "port", "s4-s3", "rstp_status:rstp_port_state")
        return cable_at(net, "s2-s3" if "Forwarding" in state else "s6-s5")

    async def _query(self, net: Network) -> None:
        host = net.hosts["h1"]
        wire, mac = await host.tap(), bytes.fromhex(host.mac.replace(":", ""))
        address = bytes(map(int, host.address.split(".")))
        ((group, packet),) = igmp.encode(Query(None, 0.1, robustness=2, interval=125), address)
        frame = encode_frame(Frame(group_mac(group), mac, None, ETH_IPV4, packet))
        while wire.capture.socket.fileno() >= 0:
            wire.send(frame)
            wire.frames.clear()
            await asyncio.sleep(_SNOOPING_QUERY_INTERVAL)

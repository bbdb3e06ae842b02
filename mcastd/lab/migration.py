"""A kernel host that migrates between switches as a virtual machine does under libvirt.

Such a guest never sees its carrier drop, and so repeats no join. Here its cable ends at a Linux bridge that stands for
the hypervisors' taps, and one tap at a time is attached to that.
"""

from __future__ import annotations

import asyncio
import itertools

from mcastd.lab.hosts import Host, Tap
from mcastd.lab.network import Network
from mcastd.lab.processes import Namespace, until
from mcastd.model.addresses import BROADCAST_MAC

_RARP_GAPS = 0.05, 0.15, 0.25, 0.35, 0  # after each of QEMU's five announcements
_RARP_HEADER = bytes.fromhex("8035 0001 0800 06 04 0003")


class VirtualMachine:
    """Owns a host's ports. `host.switch` and `host.port` say where it is."""

    def __init__(self, net: Network, host: Host, taps: Namespace, wire: Tap) -> None:
        self.host = host
        self.wire = wire
        self._net = net
        self._taps = taps
        self._numbers = itertools.count()

    @classmethod
    async def make(cls, net: Network, host: Host) -> VirtualMachine:
        """Turn a host into a virtual machine, with a new port on the same switch."""
        machine = cls(net, host, net.namespace.child(), await host.tap())
        await machine._taps.disable_ipv6()
        await net.ovs.vsctl("del-port", host.port)
        await net.ip(f"link set {host.port} netns {machine._taps.pid}")
        await machine._taps.ip("link add box up type bridge mcast_snooping 0", f"link set {host.port} master box up")
        host.port = await machine.add_port(host.switch)
        await machine._taps.ip(f"link set {host.port} master box")
        return machine

    async def add_port(self, switch: str) -> str:
        """Make a port whose carrier is up, but which leads nowhere yet. Return its name once it is an edge."""
        name = f"{self.host.name}-vnet{next(self._numbers)}"
        await self._net.ip(f"link add {name} type veth peer name {name} netns {self._taps.pid}", f"link set {name} up")
        await self._taps.ip(f"link set {name} up")
        await self._net.ovs.vsctl("add-port", switch, name)

        async def is_edge() -> bool:
            return any(row["port"] == name and row["kind"] == "edge" for row in await self._net.daemon.get("ports"))

        await until(is_edge, f"{name} is an edge")
        await self._net.daemon.settles()
        return name

    async def migrate(self, switch: str, port: str, deletes_first: bool = False) -> None:
        """Move to a port that `add_port` has made. The old port is deleted after the RARPs, or else before them."""
        old = self.host.port
        if deletes_first:
            await self._net.ovs.vsctl("del-port", old)
        await self._taps.ip(f"link set {old} nomaster", f"link set {port} master box")
        self.host.switch = switch
        self.host.port = port
        mac = bytes.fromhex(self.host.mac.replace(":", ""))
        rarp = BROADCAST_MAC + mac + _RARP_HEADER + 2 * (mac + bytes(4))
        for gap in _RARP_GAPS:
            self.wire.send(rarp.ljust(60, b"\0"))
            await asyncio.sleep(gap)
        if not deletes_first:
            await self._net.ovs.vsctl("del-port", old)
        await self._net.ip(f"link del {old}")

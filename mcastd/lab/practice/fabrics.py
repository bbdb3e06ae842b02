"""The two networks that a practice shell can have. Each is built for a daemon that already runs."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from mcastd.lab import shapes
from mcastd.lab.hypervisors import Hypervisor, Site
from mcastd.lab.network import Network
from mcastd.lab.processes import Namespace

_LEAF_OF_HOST = {"h1": 1, "h2": 1, "h3": 2, "h4": 2, "h5": 3, "h6": 3}
_LEAF_SPINE = """\
Spines s4 and s5 are each linked to the leaves s1, s2 and s3.
Hosts h1 and h2 are on s1, h3 and h4 on s2, and h5 and h6 on s3. Host hN has the address 10.0.0.N."""
_HYPERVISORS = """\
Hypervisors hv1 and hv2 each have a standalone bridge br0, whose port eno1 leads to one ordinary switch.
vm1 is on hv1, and vm2 and vm3 are on hv2. vm3 is on VLAN 20, and the others are on VLAN 10."""


class _Guest(NamedTuple):
    name: str
    hypervisor: int
    port: str
    vlan: int


_GUESTS = _Guest("vm1", 1, "vnet0", 10), _Guest("vm2", 2, "vnet0", 10), _Guest("vm3", 2, "vnet1", 20)


class Machine(NamedTuple):
    """A place where `on` can run a command."""

    namespace: Namespace
    ovs_directory: Path | None = None  # if the machine has an Open vSwitch of its own


class Fabric(NamedTuple):
    description: str
    machines: dict[str, Machine]


async def build_leaf_spine(net: Network) -> Fabric:
    """Build five bridges with six hosts, and wait until the daemon has found every link."""
    await net.build(shapes.leaf_spine(leaves=3, spines=2), _LEAF_OF_HOST)
    await net.daemon.settles(switches=len(net.switches), links=len(net.cables))
    return Fabric(_LEAF_SPINE, {name: Machine(host.namespace) for name, host in net.hosts.items()})


async def build_hypervisors(net: Network, site: Site) -> Fabric:
    """Build two hypervisors on an ordinary switch, with three guests. No bridge has a controller yet."""
    switch = await site.add_linux_bridge("switch")
    await asyncio.gather(*(_start(hypervisor, net, switch) for hypervisor in site.hypervisors.values()))
    machines = {f"hv{number}": Machine(each.namespace, each.directory) for number, each in site.hypervisors.items()}
    for guest in _GUESTS:
        host = await site.add_host(guest.name, guest.hypervisor, guest.port)
        await site.hypervisors[guest.hypervisor].ovs.vsctl("set", "port", guest.port, f"tag={guest.vlan}")
        machines[guest.name] = Machine(host.namespace)
    return Fabric(_HYPERVISORS, machines)


async def _start(hypervisor: Hypervisor, net: Network, switch: Namespace) -> None:
    hypervisor.bridge = "br0"
    await hypervisor.start_standalone(net.namespace)
    await hypervisor.add_uplink("eno1", switch, f"hv{hypervisor.number}", master="switch")

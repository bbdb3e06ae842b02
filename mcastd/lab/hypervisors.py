"""Hypervisors: each has its own network namespace, ovsdb-server and ovs-vswitchd, and one bridge with kernel hosts.

They reach the lab's daemon over a management network, which is a Linux bridge in the lab's own namespace. Hypervisor N
has the bridge sN. Its other ports are up to the test: uplinks into some other namespace, or tunnels over an underlay.
"""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager
from itertools import combinations
from pathlib import Path

from mcastd.lab.hosts import INTERFACE, Host
from mcastd.lab.network import Network
from mcastd.lab.ovs import Ovs, ovs_variables
from mcastd.lab.processes import Namespace, until
from mcastd.ovsdb.settings import BRIDGE_SETTINGS

DAEMON_ADDRESS = "192.0.2.254"
_DATABASE_PORT = 6640
_MANAGEMENT = "management"
_UNDERLAY = "underlay"
_WIRE = "wire"  # a hypervisor's interface on the underlay
_LARGEST_MTU = 9500


class Hypervisor:
    def __init__(self, number: int, parent: Namespace, directory: Path) -> None:
        directory.mkdir()
        self.number = number
        self.bridge = f"s{number}"
        self.address = f"192.0.2.{number}"  # on the management network
        self.database = f"tcp:{self.address}:{_DATABASE_PORT}"  # where its ovsdb-server listens
        self.underlay_address = f"198.51.100.{number}"
        self.directory = directory
        self.namespace = parent.child(ovs_variables(directory))
        self.ovs = Ovs(self.namespace, directory)

    async def ip(self, *commands: str) -> None:
        await self.namespace.ip(*commands)

    async def start(self, lab: Namespace) -> None:
        """Join the management network, and start OVS with a bridge that calls the daemon."""
        await self.start_standalone(lab)
        controller = "set-controller", self.bridge, f"tcp:{DAEMON_ADDRESS}:6653"
        await self.ovs.vsctl("set", "bridge", self.bridge, *BRIDGE_SETTINGS, "--", *controller)

    async def start_standalone(self, lab: Namespace) -> None:
        """Join the management network, and start OVS with a bridge that has no controller."""
        outside = f"manage{self.number}"
        await self.namespace.disable_ipv6()
        await lab.ip(
            f"link add {outside} type veth peer name {_MANAGEMENT} netns {self.namespace.pid}",
            f"link set {outside} master {_MANAGEMENT} up",
        )
        await self.ip(
            "link set lo up", f"address add {self.address}/24 dev {_MANAGEMENT}", f"link set {_MANAGEMENT} up"
        )
        await self.ovs.start()
        await self._appctl("-t", "ovsdb-server", "ovsdb-server/add-remote", f"ptcp:{_DATABASE_PORT}:{self.address}")
        settings = f"datapath_type={self.ovs.datapath}", f"other_config:datapath-id={self.number:016x}"
        await self.ovs.vsctl("add-br", self.bridge, "--", "set", "bridge", self.bridge, *settings)

    async def add_host(self, host: Host) -> None:
        await self.ip(
            f"link add {host.port} type veth peer name {INTERFACE} netns {host.namespace.pid}",
            f"link set {host.port} up",
        )
        await host.configure()
        await self.ovs.vsctl("add-port", self.bridge, host.port)

    async def add_uplink(self, port: str, outside: Namespace, peer: str, master: str | None = None) -> None:
        """Give the bridge a port whose other end is `peer` in another namespace, there on the Linux bridge `master`."""
        await self.ip(f"link add {port} type veth peer name {peer} netns {outside.pid}", f"link set {port} up")
        await outside.ip(f"link set {peer} master {master} up" if master else f"link set {peer} up")
        await self.ovs.vsctl("add-port", self.bridge, port)

    async def add_cable(self, other: "Hypervisor") -> None:
        """Join the two bridges by a veth pair, with ports such as s1-s2 and s2-s1."""
        far_port = f"{other.bridge}-{self.bridge}"
        await self.add_uplink(f"{self.bridge}-{other.bridge}", other.namespace, far_port)
        await other.ovs.vsctl("add-port", other.bridge, far_port)

    async def join_underlay(self, outside: Namespace, mtu: int) -> None:
        """Plug into the underlay. The userspace datapath sends tunnels' packets through a second bridge of its own."""
        peer = f"{_WIRE}{self.number}"
        # The kernel also sees what arrives on the wire, and would answer ARP there with the wrong MAC address.
        await self.ip(
            f"link add {_WIRE} mtu {mtu} type veth peer name {peer} mtu {_LARGEST_MTU} netns {outside.pid}",
            f"link set {_WIRE} arp off up",
        )
        await outside.ip(f"link set {peer} master {_UNDERLAY} up")
        settings = f"datapath_type={self.ovs.datapath}", f"other_config:hwaddr={self._underlay_mac}"
        await self.ovs.vsctl(
            "add-br", _UNDERLAY, "--", "set", "bridge", _UNDERLAY, *settings, "--", "add-port", _UNDERLAY, _WIRE
        )
        subnet = f"{self.underlay_address}/24"
        if self.ovs.datapath == "dummy":
            await self._appctl("netdev-dummy/ip4addr", _UNDERLAY, subnet)
            await self._appctl("ovs/route/add", subnet, _UNDERLAY)
        else:
            await self.ip(f"address add {subnet} dev {_UNDERLAY}", f"link set {_UNDERLAY} up")

        async def has_route() -> bool:
            return f"SRC {self.underlay_address}" in await self._appctl("ovs/route/show")

        await until(has_route, "OVS has a route to the underlay")

    async def set_underlay_mtu(self, mtu: int) -> None:
        await self.ip(f"link set {_WIRE} mtu {mtu}")

    async def add_tunnel(self, other: "Hypervisor", kind: str, *options: str) -> None:
        """Add this end of a tunnel, as a port such as s1-s2. `kind` is an interface type, such as vxlan or geneve."""
        port = f"{self.bridge}-{other.bridge}"
        await self._appctl("tnl/neigh/set", _UNDERLAY, other.underlay_address, other._underlay_mac)
        settings = f"type={kind}", f"options:remote_ip={other.underlay_address}", *options
        await self.ovs.vsctl("add-port", self.bridge, port, "--", "set", "interface", port, *settings)

    @property
    def _underlay_mac(self) -> str:
        return f"02:00:00:01:00:{self.number:02x}"

    async def _appctl(self, *arguments: str) -> str:
        return await self.namespace.run("ovs-appctl", "-vsyslog:off", *arguments)


class Site:
    """Some hypervisors, and their hosts. The daemon is the lab's, and must listen as `openflow_config` says."""

    openflow_config = f'[openflow]\nlisten = ["{DAEMON_ADDRESS}:6653"]\n'

    def __init__(self, lab: Network, count: int, cleanup: ExitStack) -> None:
        self.hypervisors = {
            number: Hypervisor(number, lab.namespace, lab.directory / f"hv{number}") for number in range(1, count + 1)
        }
        self.hosts: dict[str, Host] = {}
        self._lab = lab
        self._cleanup = cleanup

    @property
    def ovsdb_config(self) -> str:
        """The section that has the daemon call every hypervisor's database."""
        targets = ", ".join(f'"{hypervisor.database}"' for hypervisor in self.hypervisors.values())
        return f"[ovsdb]\nconnect = [{targets}]\n"

    async def start(self, hosts: Mapping[str, int] | None = None) -> None:
        """Start every hypervisor. `hosts` gives each host's; by default hN sits on hypervisor N."""
        await asyncio.gather(*(each.start(self._lab.namespace) for each in self.hypervisors.values()))
        placed = {f"h{number}": number for number in self.hypervisors} if hosts is None else hosts
        await asyncio.gather(*(self.add_host(name, number) for name, number in placed.items()))

    async def add_host(self, name: str, number: int, port: str | None = None) -> Host:
        hypervisor = self.hypervisors[number]
        host = Host(name, len(self.hosts) + 1, hypervisor.bridge, self._lab.namespace.child(), self._cleanup)
        host.port = port or host.port
        self.hosts[name] = host
        await hypervisor.add_host(host)
        return host

    async def add_linux_bridge(self, name: str, snooping: bool = False) -> Namespace:
        """Make an ordinary switch in a namespace of its own, and return that."""
        namespace = self._lab.namespace.child()
        await namespace.disable_ipv6()
        await namespace.ip(f"link add {name} up type bridge mcast_snooping {snooping:d}")
        return namespace

    async def add_underlay(self, mtu: int) -> None:
        """Join every hypervisor to one IP network, over which tunnels can run."""
        outside = await self.add_linux_bridge(_UNDERLAY)
        await asyncio.gather(*(each.join_underlay(outside, mtu) for each in self.hypervisors.values()))

    async def add_mesh(self, kind: str, *options: str) -> None:
        """Add a tunnel between every two hypervisors."""
        for one, other in combinations(self.hypervisors.values(), 2):
            await asyncio.gather(one.add_tunnel(other, kind, *options), other.add_tunnel(one, kind, *options))


@asynccontextmanager
async def open_site(lab: Network, count: int = 3) -> AsyncIterator[Site]:
    """Add the management network to a lab. Start the daemon next, and then the site."""
    await lab.namespace.ip(
        f"link add {_MANAGEMENT} up type bridge mcast_snooping 0",
        f"address add {DAEMON_ADDRESS}/24 dev {_MANAGEMENT}",
    )
    with ExitStack() as cleanup:
        yield Site(lab, count, cleanup)

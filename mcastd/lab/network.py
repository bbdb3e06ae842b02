"""A whole lab: bridges, the cables between them, hosts, and the daemon."""

from __future__ import annotations

import asyncio
import shutil
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mcastd.lab.daemon import Daemon
from mcastd.lab.etcd import Etcd
from mcastd.lab.hosts import INTERFACE, Host, Tap
from mcastd.lab.ovs import Ovs, ovs_variables
from mcastd.lab.processes import Namespace, check_programs, until
from mcastd.lab.shapes import Shape
from mcastd.ovsdb.settings import BRIDGE_SETTINGS

CONTROLLER = "tcp:127.0.0.1:6653"  # on the lab's own loopback
MANAGER = "tcp:127.0.0.1:6640"
OVSDB_SECTION = '[ovsdb]\nlisten = ["127.0.0.1:6640"]\n'
_MAX_DIRECTORY = 60  # leaves room for the names of unix sockets


class Cable(NamedTuple):
    a: str
    a_port: str
    b: str
    b_port: str


class Network:
    def __init__(self, directory: Path, namespace: Namespace, cleanup: ExitStack) -> None:
        self.directory = directory
        self.namespace = namespace
        self.ovs = Ovs(namespace, directory)
        self.daemon = Daemon(namespace, directory, OVSDB_SECTION)
        self.etcd = Etcd(namespace, directory)
        self.controllers = [CONTROLLER]  # what new bridges are given
        self.managers = [MANAGER]  # what `build` gives the database
        self.switches: list[str] = []
        self.cables: list[Cable] = []
        self.hosts: dict[str, Host] = {}
        self._cleanup = cleanup

    def go_without_database(self) -> None:
        """Leave the database out of the set-up. Call this before `start`."""
        self.daemon.ovsdb = ""
        self.managers = []

    async def start(self, shape: Shape, hosts: Mapping[str, int] | None = None, config: str = "") -> None:
        """Start mcastd and a fabric for it, and wait until it has found every link."""
        await self.daemon.start(config)
        await self.build(shape, hosts)
        await self.daemon.settles(switches=len(self.switches), links=len(self.cables))

    async def build(self, shape: Shape, hosts: Mapping[str, int] | None = None, standalone: Sequence[str] = ()) -> None:
        """`hosts` gives each host's switch; by default hN sits on sN.

        With `standalone` settings, the bridges take those instead of a controller.
        """
        self.switches = [f"s{number}" for number in sorted(shape)]
        seen: Counter[tuple[int, int]] = Counter()
        for a, b in sorted((min(ends), max(ends)) for ends in shape.edges()):
            suffix = f".{seen[a, b]}" if seen[a, b] else ""
            seen[a, b] += 1
            self.cables.append(Cable(f"s{a}", f"s{a}-s{b}{suffix}", f"s{b}", f"s{b}-s{a}{suffix}"))
        placed = {f"h{number}": number for number in sorted(shape)} if hosts is None else hosts
        for number, (name, switch) in enumerate(placed.items(), start=1):
            self.hosts[name] = Host(name, number, f"s{switch}", self.namespace.child(), self._cleanup)

        ports = [end for cable in self.cables for end in (cable[:2], cable[2:])]
        ports += [(host.switch, host.port) for host in self.hosts.values()]
        await self.ip(
            *(f"link add {cable.a_port} type veth peer name {cable.b_port}" for cable in self.cables),
            *(
                f"link add {h.port} type veth peer name {INTERFACE} netns {h.namespace.pid}"
                for h in self.hosts.values()
            ),
            *(f"link set {port} up" for _, port in ports),
        )
        await asyncio.gather(*(host.configure() for host in self.hosts.values()))
        if self.managers and not standalone:
            await self.ovs.set_managers(*self.managers)
        commands = [word for name in self.switches for word in self._bridge(name, standalone)]
        await self.ovs.vsctl(*commands, *(word for end in ports for word in ("--", "add-port", *end)))

    async def ip(self, *commands: str) -> None:
        await self.namespace.ip(*commands)

    async def cut(self, cable: Cable) -> None:
        await self.ip(f"link set {cable.a_port} down")

    async def mend(self, cable: Cable) -> None:
        await self.ip(f"link set {cable.a_port} up")

    async def tap(self, cable: Cable) -> Tap:
        """Listen at the end of a cable that `cut` leaves alone."""
        return await Tap.open(self.namespace, cable.b_port, self._cleanup)

    async def restart_switch(self, name: str) -> None:
        """It loses its entries, meters and connections. Its ports keep their numbers and their carriers."""
        ports = (await self.ovs.vsctl("list-ports", name)).split()
        numbers = await self.ovs.vsctl(*(word for port in ports for word in ("--", "get", "interface", port, "ofport")))
        commands = self._bridge(name, ())
        for port, number in zip(ports, numbers.split(), strict=True):
            commands += "--", "add-port", name, port, "--", "set", "interface", port, f"ofport_request={number}"
        await self.ovs.vsctl("del-br", name)
        await self.ovs.vsctl(*commands)

    async def silence(self, *ports: str) -> None:
        """Drop all that these ports send, with their carriers up."""
        await self._tc(f"qdisc replace dev {port} root pfifo limit 0" for port in ports)

    async def unsilence(self, *ports: str) -> None:
        await self._tc(f"qdisc del dev {port} root" for port in ports)

    async def lose(self, port: str, share: float, only: str = "ether type != 0x88cc") -> None:
        """Have a port lose a share of its frames before they reach the device, so that no counter of it shows them.

        `only` is a match of nftables. By default it spares the probes.
        """
        check_programs({"nftables": ["nft"]})
        table = f"netdev lose-{port}"
        hook = f'type filter hook egress device "{port}" priority 0'
        drop = f"{only} numgen random mod 10000 < {share * 10000:.0f} drop"
        rules = [f"add table {table}", f"delete table {table}"]
        if share:
            rules.append(f"table {table} {{ chain out {{ {hook}; {drop}; }}; }}")
        await self.namespace.run("nft", "-f", "-", stdin="\n".join([*rules, ""]))

    async def delay(self, cable: Cable, milliseconds: float) -> None:
        """Lead the cable through wirefilter, which delays both directions. This needs root, and makes new ports."""
        check_programs({"vde-switch": ["vde_switch"], "vde-wirefilter": ["wirefilter"]})
        hub, log = self.directory / f"{cable.a_port}.hub", self.directory / "vde.log"
        await self.ovs.vsctl("del-port", cable.a_port, "--", "del-port", cable.b_port)
        await self.ip(f"link del {cable.a_port}")
        # Each program ends with its standard input, so that is a pipe which it holds open itself.
        held = "sh", "-c", 'p=$1; shift; mkfifo "$p" && exec "$@" <>"$p"', "sh"
        self.namespace.spawn(
            *held, f"{hub}.1", "vde_switch", "--hub", "--tap", "vde-" + cable.a_port, "--sock", str(hub), log=log
        )
        await until((hub / "ctl").exists, "vde_switch listens")
        ends = f"{hub}:tap://vde-{cable.b_port}"
        self.namespace.spawn(*held, f"{hub}.2", "wirefilter", "-v", ends, "-d", f"{milliseconds:g}", log=log)

        async def has_tap() -> bool:
            return f"vde-{cable.b_port}:" in await self.namespace.run("ip", "link")

        await until(has_tap, "wirefilter has made its tap")
        await self.ip(*(f"link set vde-{port} name {port} up" for port in (cable.a_port, cable.b_port)))
        await self.ovs.vsctl("add-port", *cable[:2], "--", "add-port", *cable[2:])

    async def enable_bfd(self, milliseconds: int, cables: Sequence[Cable]) -> None:
        """On both ends of each cable. Returns when each session is up, and runs at this interval."""
        ports = [port for cable in cables for port in (cable.a_port, cable.b_port)]
        settings = "bfd:enable=true", f"bfd:min_rx={milliseconds}", f"bfd:min_tx={milliseconds}"
        await self.ovs.vsctl(*(word for port in ports for word in ("--", "set", "interface", port, *settings)))
        await self.bfd_is_up(milliseconds)

    async def bfd_is_up(self, milliseconds: int) -> None:
        async def is_fast() -> bool:
            report = await self.namespace.run("ovs-appctl", "-vsyslog:off", "bfd/show")
            lines = "Local Session State: up", f"Remote Minimum TX Interval: {milliseconds}ms"
            return all(report.count(line) == report.count("Local Session State") > 0 for line in lines)

        await until(is_fast, "BFD is up on every link")

    def cables_of(self, tree: Mapping[str, Any]) -> list[Cable]:
        """The cables under a tree as the API describes it."""
        by_port = {port: cable for cable in self.cables for port in (cable.a_port, cable.b_port)}
        return [by_port[port] for port in tree["ports"]]

    async def entries(self) -> dict[str, list[str]]:
        return {switch: await self.ovs.entries(switch) for switch in self.switches}

    async def _tc(self, commands: Iterable[str]) -> None:
        await self.namespace.run("tc", "-batch", "-", stdin="\n".join(commands))

    def _bridge(self, name: str, standalone: Sequence[str]) -> list[str]:
        """Return the commands that make a bridge, and then set it up as the README says."""
        words = ["--", "add-br", name, "--", "set", "bridge", name, f"datapath_type={self.ovs.datapath}"]
        words.append(f"other_config:datapath-id={int(name[1:]):016x}")
        if standalone:
            return [*words, "protocols=OpenFlow13", "other_config:disable-in-band=true", *standalone]
        return [*words, "--", "set", "bridge", name, *BRIDGE_SETTINGS, "--", "set-controller", name, *self.controllers]


@asynccontextmanager
async def open_lab() -> AsyncIterator[Network]:
    """An empty lab with its own OVS. Leaving the block removes every trace of it, and can't be interrupted."""
    check_programs()
    with ExitStack() as cleanup:
        parent = tempfile.gettempdir()
        directory = Path(tempfile.mkdtemp(prefix="mcastd-", dir=parent if len(parent) < _MAX_DIRECTORY else "/tmp"))
        cleanup.callback(shutil.rmtree, directory, ignore_errors=True)
        namespace = Namespace.create(directory, ovs_variables(directory))
        cleanup.callback(namespace.close)
        network = Network(directory, namespace, cleanup)
        await namespace.disable_ipv6()
        await network.ip("link set lo up")
        await network.ovs.start()
        yield network

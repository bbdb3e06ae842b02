"""Several daemons in one lab, each with some of its switches."""

import asyncio
from collections.abc import Mapping, Sequence

from mcastd.lab.daemon import Daemon
from mcastd.lab.network import Network
from mcastd.lab.shapes import Shape

CORE_PORT = 6700  # on which the first domain's daemon listens. The others have the next ones


class Domains:
    """Owns a daemon for each domain. Each cable between two domains has borders at its ends."""

    def __init__(self, network: Network, switches: Mapping[str, Sequence[int]], has_uplinks: bool = True) -> None:
        """The first domain is the core. With `has_uplinks`, any other's cables are its uplinks, in their order."""
        self.daemons = {name: Daemon(network.namespace, network.directory / name) for name in switches}
        self._network = network
        self._has_uplinks = has_uplinks
        self._domain_of = {f"s{number}": name for name, numbers in switches.items() for number in numbers}
        self._ports = {name: CORE_PORT + index for index, name in enumerate(switches)}
        self._shared_config = ""

    async def start(self, shape: Shape, hosts: Mapping[str, int] | None = None, config: str = "") -> None:
        """Build the fabric, start the daemons, and wait until each has found its links."""
        network = self._network
        self._shared_config = config
        network.go_without_database()
        network.controllers = []
        await network.build(shape, hosts)
        await asyncio.gather(*map(self.start_daemon, self.daemons))

    async def start_daemon(self, name: str) -> None:
        network = self._network
        switches = [switch for switch, domain in self._domain_of.items() if domain == name]
        await self.daemons[name].start(self._config(name))
        for switch in switches:  # a new record makes OVS call at once
            await network.ovs.vsctl("set-controller", switch, f"tcp:127.0.0.1:{self._ports[name]}")
        links = [cable for cable in network.cables if cable.a in switches and cable.b in switches]
        await self.daemons[name].settles(switches=len(switches), links=len(links))

    def _config(self, name: str) -> str:
        config = f'[openflow]\nlisten = ["127.0.0.1:{self._ports[name]}"]\n{self._shared_config}'
        is_core = name == next(iter(self.daemons))
        for number, port in enumerate(self._borders(name), start=1):
            config += f'[[port]]\nname = "{port}"\nkind = "border"\n'
            if self._has_uplinks and not is_core:
                config += f"uplink = {number}\n"
        return config

    def _borders(self, name: str) -> list[str]:
        borders = []
        for cable in self._network.cables:
            ends = {self._domain_of[cable.a]: cable.a_port, self._domain_of[cable.b]: cable.b_port}
            if len(ends) == 2 and name in ends:
                borders.append(ends[name])
        return borders

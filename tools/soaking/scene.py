"""The soak's fabric, and the truth about it: who sends, who has joined, and which links are cut."""

import signal
from contextlib import AsyncExitStack
from typing import NamedTuple

from mcastd.lab import shapes
from mcastd.lab.network import Cable, Network
from mcastd.lab.traffic import Sender, Viewer

_RATE = 20
_SWITCHES = 6
_HOSTS = {f"h{number}": (number - 1) % _SWITCHES + 1 for number in range(1, 10)}
_DUAL = "239.3.0.1"
# The timers are short, so that a leave which nobody heard expires before a check gives up.
_CONFIG = f"""
[membership]
query_interval = "4s"
query_response_interval = "1s"
last_member_query_interval = "200ms"
[sources]
idle_timeout = "3s"
[protection]
max_hold_down = "2s"
[[profile]]
groups = ["239.2.0.0/16"]
protection = "none"
[[profile]]
groups = ["{_DUAL}"]
protection = "dual"
[[profile]]
groups = ["239.4.0.0/16"]
bandwidth = "1Mbps"
"""
GROUPS = ["239.1.0.1", "239.1.0.2", "239.1.0.3", "239.2.0.1", _DUAL, "239.4.0.1", "239.4.0.2", "ff0e::1:1"]


class Pair(NamedTuple):
    host: str
    group: str


class Scene:
    def __init__(self, net: Network) -> None:
        self.net = net
        self.viewers: dict[Pair, Viewer] = {}
        self.senders: dict[Pair, Sender] = {}
        self.cuts: list[Cable] = []
        self.restarted: list[str] = []  # the switches, in turn
        self._sending: dict[Pair, AsyncExitStack] = {}
        self._past_duplicates = 0

    @property
    def daemon_runs(self) -> bool:
        return self.net.daemon.process.poll() is None

    @property
    def duplicates(self) -> int:
        return self._past_duplicates + sum(map(self._duplicates_of, self.viewers))

    async def open(self) -> None:
        await self.net.start(shapes.mesh(_SWITCHES), _HOSTS, _CONFIG)
        for host in self.net.hosts.values():
            await host.enable_ipv6()

    async def close(self) -> None:
        for pair in list(self.senders):
            await self.stop_sending(pair)

    async def join(self, pair: Pair) -> None:
        self.viewers[pair] = await self.net.hosts[pair.host].join(pair.group)

    def leave(self, pair: Pair) -> None:
        self._past_duplicates += self._duplicates_of(pair)
        self.viewers.pop(pair).leave()

    async def send(self, pair: Pair) -> None:
        stack = self._sending[pair] = AsyncExitStack()
        self.senders[pair] = await stack.enter_async_context(self.net.hosts[pair.host].sending(pair.group, _RATE))

    async def stop_sending(self, pair: Pair) -> None:
        del self.senders[pair]
        await self._sending.pop(pair).aclose()

    async def cut(self, cable: Cable) -> None:
        self.cuts.append(cable)
        await self.net.cut(cable)

    async def mend(self, cable: Cable) -> None:
        self.cuts.remove(cable)
        await self.net.mend(cable)

    async def restart_switch(self, switch: str) -> None:
        self.restarted.append(switch)
        await self.net.restart_switch(switch)

    async def kill_daemon(self) -> None:
        await self.net.daemon.stop(signal.SIGKILL)

    async def start_daemon(self) -> None:
        await self.net.daemon.start(_CONFIG)

    def source(self, pair: Pair) -> str:
        host = self.net.hosts[pair.host]
        return host.address6 if ":" in pair.group else host.address

    def _duplicates_of(self, pair: Pair) -> int:
        """Two live trees are meant to bring each packet twice."""
        return 0 if pair.group == _DUAL else self.viewers[pair].duplicates

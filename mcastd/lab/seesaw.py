"""A fabric whose best tree changes on demand, to put swaps under traffic.

The viewer on s2 is best served by the link from s1, until h5 joins too: then the way round by s3, s4 and s5 is
cheaper. So each join or leave of h5 swaps every stream between a path of one hop and a path of four.
"""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

from mcastd.lab import shapes
from mcastd.lab.network import Network
from mcastd.lab.processes import until
from mcastd.lab.traffic import Sender, Viewer, sending_in_turn

_WEIGHTS = {(1, 2): 10, (1, 3): 2, (3, 4): 2, (4, 5): 2, (2, 5): 5}
_CONFIG = '[improve]\nmin_interval = "0s"\n[membership]\nlast_member_query_interval = "20ms"\n' + "".join(
    f'[[link]]\nbetween = ["s{a}", "s{b}"]\nweight = {weight}\n' for (a, b), weight in _WEIGHTS.items()
)


class Tally(NamedTuple):
    swaps: int
    received: int
    lost: int
    duplicates: int
    reordered: int  # packets that arrived after one that was sent later


class Seesaw:
    def __init__(self, net: Network, groups: list[str], senders: list[Sender], viewer: Viewer) -> None:
        self._net = net
        self._groups = groups
        self._senders = senders
        self._viewer = viewer

    @classmethod
    async def start(cls, net: Network, streams: int, config: str = "") -> Seesaw:
        await net.start(shapes.from_links(*_WEIGHTS), {"h1": 1, "h2": 2, "h5": 5}, _CONFIG + config)
        groups = [f"239.1.{number >> 8}.{number & 0xFF}" for number in range(streams)]
        return cls(net, groups, await net.hosts["h1"].senders(groups), await net.hosts["h2"].join_all(groups))

    async def run(self, rounds: int, rate: float) -> Tally:
        """Swap every stream `rounds` times, under `rate` packets a second in all."""
        daemon, senders, viewer, count = self._net.daemon, self._senders, self._viewer, len(self._groups)
        async with sending_in_turn(senders, rate):
            await until(lambda: all(map(viewer.arrivals, senders)), "every stream arrives")
            await self._costs(10)
            before, second = (await daemon.get("status"))["swaps"], None
            for done in range(1, rounds + 1):
                if second is None:
                    second = await self._net.hosts["h5"].join_all(self._groups)
                else:
                    second.leave()
                    second = None
                await self._swaps(before + done * count)
                await self._costs(11 if second else 10)
            await senders[-1].sends(max(1, 500 // count))
        await until(lambda: all(s.sent - 1 in viewer.arrivals(s) for s in senders), "the last packets arrive")

        arrived = [list(viewer.arrivals(sender)) for sender in senders]
        return Tally(
            swaps=(await daemon.get("status"))["swaps"] - before,
            received=sum(map(len, arrived)),
            lost=sum(viewer.outage(sender).lost for sender in senders),
            duplicates=viewer.duplicates,
            reordered=sum(
                number < latest
                for numbers in arrived
                for latest, number in zip(accumulate(numbers, max), numbers, strict=True)
            ),
        )

    async def _swaps(self, count: int) -> None:
        """Polling the list of streams instead would take CPU that the switches need."""

        async def reached() -> bool:
            return bool((await self._net.daemon.get("status"))["swaps"] >= count)

        await until(reached, f"there were {count} swaps", timeout=40)

    async def _costs(self, cost: int) -> None:
        async def reached() -> bool:
            streams = [s for s in await self._net.daemon.get("streams") if s["group"] in self._groups]
            return [[tree["cost"] for tree in s["trees"][:1]] for s in streams] == [[cost]] * len(self._groups)

        await until(reached, f"every tree costs {cost}", timeout=40)
        await self._senders[-1].sends(max(2, 300 // len(self._groups)))

"""Single joins and failovers on a loaded fabric, each timed until the switches' entries serve it."""

import asyncio
from collections import Counter
from collections.abc import Callable
from random import Random
from time import monotonic

from mcastd.lab.processes import LabError
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.switch import Switch

_REPORT_INTERVAL = 0.05  # far less than a real host's, so that a lost report adds little to a measurement
_TIMEOUT = 300


class Trials:
    """Chooses joins and cuts, and times them.

    It owns each switch's `on_flow_mods`. A viewer that has joined stays, and a link that is cut is never mended.
    """

    def __init__(self, fabric: Fabric, streams: list[Stream]) -> None:
        self._fabric = fabric
        self._chance = Random(0)
        self._streams = self._chance.sample(streams, len(streams))
        self._cuts: Counter[Switch] = Counter()
        self._waiting: dict[asyncio.Future[float], Callable[[], bool]] = {}
        for switch in fabric.switches.values():
            switch.on_flow_mods = self._on_flow_mods

    async def join(self, since: float | None = None) -> float:
        """Join a running stream on a switch that it does not reach yet, and repeat the report until it is served.

        Returns the seconds from `since`, or else from the first report.
        """
        stream = self._chance.choice([stream for stream in self._streams if self._has_room(stream)])
        reached = {host.switch for host in (stream.sender, *stream.viewers)}
        viewer = self._chance.choice([hosts[0] for hosts in self._fabric.hosts if hosts[0].switch not in reached])
        reports = viewer.join(stream.group)

        async def repeat_report() -> None:
            while True:
                await asyncio.sleep(_REPORT_INTERVAL)
                viewer.report(reports)

        started = since or monotonic()
        viewer.report(reports)
        repeating = asyncio.create_task(repeat_report())
        try:
            served_at = await self._when(lambda: self._fabric.delivers(stream, viewer), "a join")
        finally:
            repeating.cancel()
        stream.viewers.append(viewer)
        return served_at - started

    async def failover(self, since: float | None = None) -> float:
        """Cut a link on which a stream leaves its root, and wait until it reaches all of its viewers without that.

        Returns the seconds from `since`, or else from the cut.
        """
        stream = self._stream_to_cut()
        root = stream.sender.switch
        port = stream.root_ports()[0]
        self._cuts[root] += 1
        started = since or monotonic()
        self._fabric.cut(root, port)
        served_at = await self._when(lambda: self._fabric.delivers_to_all(stream), "a failover")
        return served_at - started

    def _has_room(self, stream: Stream) -> bool:
        return len(stream.viewers) + 1 < len(self._fabric.hosts)

    def _stream_to_cut(self) -> Stream:
        """Choose a stream that flows, from a root that has lost the fewest links, so that none is cut off."""
        for stream in sorted(self._streams, key=lambda stream: self._cuts[stream.sender.switch]):
            if self._fabric.delivers_to_all(stream):
                return stream
        raise LabError("no stream reaches all of its viewers")

    async def _when(self, is_served: Callable[[], bool], what: str) -> float:
        """Return the time at which the flow-mods came that made `is_served` true."""
        served: asyncio.Future[float] = asyncio.get_running_loop().create_future()
        self._waiting[served] = is_served
        try:
            return await asyncio.wait_for(served, _TIMEOUT)
        except TimeoutError:
            raise LabError(f"{what} was not served in {_TIMEOUT} s") from None
        finally:
            del self._waiting[served]

    def _on_flow_mods(self) -> None:
        now = monotonic()
        for served, is_served in self._waiting.items():
            if not served.done() and is_served():
                served.set_result(now)

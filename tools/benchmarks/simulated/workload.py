"""What the large benchmarks give a daemon to do: streams to load, and reloads that change no forwarding."""

import asyncio

from mcastd.lab.processes import LabError
from tools.benchmarks.simulated.daemon import Daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.pacing import offer

LEAVES, SPINES = 192, 8
EGRESSES = 10  # of each stream

# With this config, no periodic round of queries falls into a measurement.
RARE_QUERIES = '[membership]\nquery_interval = "1h"\n'

# Each is added to the end of RARE_QUERIES, after those before it. No stream has a group that they name.
HARMLESS_CHANGES = {
    "timer": 'last_member_query_interval = "500ms"\n',
    "profile": '[[profile]]\ngroups = ["239.200.0.0/16"]\nrouting = "shortest"\n',
    "rule": '[[rule]]\naction = "deny"\ngroups = ["239.201.0.0/16"]\n',
    "port": '[[port]]\nname = "p*"\nmax_groups = 5000\n',  # a higher limit, on every port
}

_WINDOW = 16  # streams that have begun, and don't yet reach all of their viewers
_STILL_TIME = 1.0
_MOST_WAITS_FOR_REST = 120


async def load_streams(fabric: Fabric, streams: list[Stream]) -> None:
    """Start each stream and join its viewers, as fast as the daemon serves them."""

    def begin(stream: Stream) -> None:
        stream.sender.start_sending(stream.group)
        for viewer in stream.viewers:
            viewer.report(viewer.join(stream.group))

    await offer(fabric, streams, begin, fabric.delivers_to_all, _WINDOW)


async def come_to_rest(daemon: Daemon, fabric: Fabric) -> None:
    """Wait until the daemon says that it has settled, and has written to no switch for a second."""
    for _ in range(_MOST_WAITS_FOR_REST):
        before = fabric.writes()
        await asyncio.sleep(_STILL_TIME)
        await daemon.settles()
        if fabric.writes() == before:
            return
    raise LabError("mcastd says that it has settled, but does not stop writing to the switches")

"""How long an alarm takes on a simulated fabric: for a sender that stops, and a link that loses 4%."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Any

from mcastd.lab.processes import LabError
from mcastd.model.addresses import format_address
from tools.benchmarks.simulated.daemon import Daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.tables import Loss

_SENDERS = 8
_LOSS = 0.04
_POLL_TIME = 0.1
_TIMEOUT = 180


async def time_alarms(daemon: Daemon, fabric: Fabric, streams: list[Stream]) -> dict[str, list[float]]:
    """Return the seconds from each fault to its alarm. The faults are then mended."""
    stopped = streams[:_SENDERS]
    began = monotonic()
    for stream in stopped:
        stream.sender.switch.tables.stopped[stream.ingress_match] = began
    root = streams[-1].sender.switch
    far_switch, far_port = fabric.far_end(root, streams[-1].root_ports()[0])
    far_switch.tables.losses[far_port] = Loss(_LOSS, began)

    waits = {format_address(stream.group): "a silent sender" for stream in stopped}
    waits["link-lossy"] = "a link that loses 4%"
    times: dict[str, list[float]] = {what: [] for what in waits.values()}

    def note(alarms: list[Any]) -> bool:
        for alarm in alarms:
            for key in (alarm["kind"], *(stream["group"] for stream in alarm["streams"])):
                if key in waits:
                    times[waits.pop(key)].append(monotonic() - began)
        return not waits

    await _until(daemon, note, "every fault has its alarm")
    for stream in stopped:
        stream.sender.switch.tables.stopped.clear()
    far_switch.tables.losses.clear()
    await _until(daemon, lambda alarms: not alarms, "every alarm has cleared")
    return times


async def _until(daemon: Daemon, holds: Callable[[list[Any]], bool], what: str) -> None:
    deadline = monotonic() + _TIMEOUT
    while not holds(alarms := await daemon.get("alarms")):
        if monotonic() > deadline:
            raise LabError(f"not within {_TIMEOUT} s: {what}; the alarms are {alarms}")
        await asyncio.sleep(_POLL_TIME)

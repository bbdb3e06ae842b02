"""What must hold once the upsets have paused."""

import asyncio
from time import monotonic

from mcastd.lab.processes import LabError
from tools.soaking.alarms import alarms_at_rest
from tools.soaking.scene import Pair, Scene
from tools.soaking.strays import strays

_TIMEOUT = 20  # less than an audit's interval, and more than a member's life with no report
_PACKETS = 5


async def check(scene: Scene) -> list[str]:
    """Mend every link, and wait until all is right. Returns what is still wrong at the timeout."""
    for cable in list(scene.cuts):
        await scene.mend(cable)
    deadline = monotonic() + _TIMEOUT
    while True:
        faults = await _api_errors(scene) or await strays(scene.net) or await _delivery_faults(scene)
        faults = faults or await alarms_at_rest(scene)
        if not faults or monotonic() > deadline:
            break
        await asyncio.sleep(0.5)
    if scene.duplicates:
        faults.append(f"{scene.duplicates} packets came twice")
    _, traceback, rest = scene.net.daemon.log.read_text(errors="replace").partition("Traceback")
    return [*faults, f"the daemon logged a {traceback}{rest[:3000]}"] if traceback else faults


async def _api_errors(scene: Scene) -> list[str]:
    """Return each way in which the API differs from the truth."""
    net = scene.net
    status, members, streams = [await net.daemon.get(name) for name in ("status", "members", "streams")]
    whole = {"settled": True, "switches": len(net.switches), "links": len(net.cables), "awaited": []}
    truth = {f"member {net.hosts[host].port} {group}" for host, group in scene.viewers}
    truth |= {f"stream {scene.source(pair)} {pair.group}" for pair in scene.senders}
    listed = {f"member {member['port']} {member['group']}" for member in members}
    listed |= {f"stream {stream['source']} {stream['group']}" for stream in streams}
    return [
        *(f"status has {key} {status[key]}, not {value}" for key, value in whole.items() if status[key] != value),
        *(f"the API lacks {item}" for item in sorted(truth - listed)),
        *(f"the API still has {item}" for item in sorted(listed - truth)),
    ]


async def _delivery_faults(scene: Scene) -> list[str]:
    """Check that each viewer's socket receives each stream of its group, and that no other host's wire does."""
    taps = {name: await host.tap() for name, host in scene.net.hosts.items()}
    others = [(name, pair) for name in taps for pair in scene.senders if name != pair.host]
    served = [(name, pair) for name, pair in others if Pair(name, pair.group) in scene.viewers]
    silences = await asyncio.gather(*(_silence(scene, name, pair) for name, pair in served))
    for tap in taps.values():
        tap.capture.close()
    return [fault for fault in silences if fault] + [
        f"{name} has not joined, but gets {pair.group} from {pair.host}"
        for name, pair in others
        if (name, pair) not in served and taps[name].frames_of(scene.senders[pair])
    ]


async def _silence(scene: Scene, name: str, pair: Pair) -> str | None:
    try:
        await scene.viewers[Pair(name, pair.group)].receives(scene.senders[pair], _PACKETS, timeout=3)
    except LabError:
        return f"{name} has joined {pair.group}, but gets nothing from {pair.host}"
    return None

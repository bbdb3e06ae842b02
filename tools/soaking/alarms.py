"""Whether each alarm has a cause among the upsets."""

from collections import Counter
from collections.abc import Hashable, Iterator
from time import monotonic
from typing import Any

from tools.soaking.scene import GROUPS, Scene

_MEMORY = 15.0  # for which an alarm may outlast its cause: OVS may take 8 s to call again, and a link 3 s to be found


class AlarmChecker:
    """Owns the times at which each possible cause was last true, and the verdicts so far."""

    def __init__(self, scene: Scene) -> None:
        self.false_alarms: list[str] = []
        self.counts: Counter[str] = Counter()  # of true alarms
        self._scene = scene
        self._last_true: dict[Hashable, float] = {}
        self._restarts_seen = 0
        self._judged: set[tuple[str, str, str]] = set()

    async def look(self, ask_daemon: bool) -> None:
        """Note what is true now. Call this after each upset."""
        self._last_true |= dict.fromkeys(self._causes(), monotonic())
        if not (ask_daemon and self._scene.daemon_runs):
            return
        for alarm in await self._scene.net.daemon.get("alarms"):
            key = alarm["kind"], alarm["since"], alarm["message"]
            if not self._has_cause(alarm):
                self.false_alarms.append(f"a false alarm: {alarm['kind']}: {alarm['message']}")
            elif key not in self._judged:
                self._judged.add(key)
                self.counts[alarm["kind"]] += 1

    def _causes(self) -> Iterator[Hashable]:
        scene = self._scene
        for switch in scene.restarted[self._restarts_seen :]:
            yield from ("a fault", switch)
            yield from (cable.a_port for cable in scene.net.cables if switch in (cable.a, cable.b))
        self._restarts_seen = len(scene.restarted)
        for cable in scene.cuts:
            yield from ("a fault", cable.a_port)
        yield from _stopped(scene)

    def _was_true(self, cause: Hashable) -> bool:
        return monotonic() < self._last_true.get(cause, -_MEMORY) + _MEMORY

    def _has_cause(self, alarm: Any) -> bool:
        match alarm["kind"]:
            case "link-down":
                return self._was_true(alarm["port"])
            case "switch-down":
                return self._was_true(alarm["switch"])
            case "stream-silent" | "no-source":
                return all(self._was_true((stream["source"], stream["group"])) for stream in alarm["streams"])
            case "viewer-cut-off" | "leg-down" | "unprotected":
                return self._was_true("a fault")
        return False


async def alarms_at_rest(scene: Scene) -> list[str]:
    """With every link mended, only senders that have stopped may be named, and every group without one must be."""
    alarms = await scene.net.daemon.get("alarms")
    stopped = set(_stopped(scene))
    named = {(stream["source"], stream["group"]) for alarm in alarms for stream in alarm["streams"]}
    faults = [
        f"an alarm has outlasted its cause: {alarm['message']}"
        for alarm in alarms
        if alarm["kind"] not in ("stream-silent", "no-source")
        or any((stream["source"], stream["group"]) not in stopped for stream in alarm["streams"])
    ]
    unsent = {pair.group for pair in scene.viewers if (None, pair.group) in stopped}
    return faults + [f"{group} has no sender, and no alarm" for group in unsent - {group for _, group in named}]


def _stopped(scene: Scene) -> Iterator[tuple[str | None, str]]:
    """Yield each source and group that is not being sent, with None for a group that nobody sends."""
    sent = {(scene.source(pair), pair.group) for pair in scene.senders}
    for group in GROUPS:
        sources = [host.address6 if ":" in group else host.address for host in scene.net.hosts.values()]
        idle = [source for source in sources if (source, group) not in sent]
        yield from ((source, group) for source in idle)
        if len(idle) == len(sources):
            yield None, group

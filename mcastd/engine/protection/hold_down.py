"""Keeping a link that has just returned out of use, for longer each time that it fails."""

from dataclasses import dataclass

from mcastd.model.deadlines import Backoff, Deadlines
from mcastd.model.topology import Link, Topology

_MEMORY = 30.0  # a link that has stayed up for this long beyond its longest hold is trusted again


@dataclass(frozen=True, slots=True)
class Settings:
    first: float = 1.0
    longest: float = 8.0


class HoldDown:
    def __init__(self, settings: Settings) -> None:
        self.held: Deadlines[Link] = Deadlines()
        self._delays: Backoff[Link] = Backoff(settings.first, settings.longest, memory=settings.longest + _MEMORY)
        self._down: dict[Link, float] = {}  # the hold that awaits each
        self._checked: Topology | None = None

    def on_down(self, link: Link, now: float) -> None:
        self.held.cancel(link)
        self._down[link] = self._delays.strike(link, now)

    def on_up(self, link: Link, now: float) -> float:
        """How long the link is held. One that is seen for the first time is not."""
        delay = self._down.pop(link, 0)
        if delay:
            self._delays.remember(link, delay, now)
            self.held.set(link, now + delay)
            self._checked = None
        return delay

    def forget(self, link: Link) -> None:
        self._down.pop(link, None)

    def release(self, topology: Topology, now: float) -> list[Link]:
        """The links whose time is over, or else those that are the only way between two parts of the fabric."""
        if not self.held:
            return []
        if due := self.held.pop_due(now):
            return due
        if topology is self._checked:
            return []
        self._checked, disconnected, needed = topology, topology.disconnected, []
        part = topology.parts(
            {link for link in topology.weights if link.tail in disconnected or link.head in disconnected}
        )
        for link in self.held.in_order():
            a, b = (part.setdefault(end, end) for end in (link.tail, link.head))
            if a != b and not disconnected & {link.tail, link.head}:
                part = {switch: a if name == b else name for switch, name in part.items()}
                self.held.cancel(link)
                needed.append(link)
        return needed

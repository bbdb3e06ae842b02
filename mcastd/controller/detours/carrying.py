"""Watching the detours that carry streams round a dead link, until the engine has moved those to new trees."""

from mcastd.controller.events import DetourChanged, DetourFollowed
from mcastd.engine.engine import Engine
from mcastd.engine.streams import Leg
from mcastd.fabric.events import Cause, LinkDown
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.topology import Link

_BOTH_ENDS_TIME = 0.05  # in which the second end of a dead link reports it too
_LOOK_INTERVAL = 1.0


class Carrying:
    """Owns the dead links whose detours may be in use. If one does not carry, its streams are repaired at once."""

    def __init__(self, model: Model, engine: Engine) -> None:
        self._model = model
        self._engine = engine
        self._looks: Deadlines[Link] = Deadlines()

    def tasks(self) -> list[Task]:
        return [timer_task("check a detour in use", Priority.TIMER, self._looks, self._look, routine=True)]

    def legs_detoured(self, event: LinkDown, now: float) -> set[Leg]:
        """Return the legs that the switches carry round a link which has just failed, and begin to watch it."""
        legs: set[Leg] = set()
        if event.cause not in (Cause.CARRIER, Cause.NOT_LIVE):  # the switches have noticed nothing
            return legs
        model = self._model
        for link in (event.link, event.link.reverse()):
            if self._has_whole_detour(link):
                on_link = model.engine.live_on(link)
                legs.update(leg for leg in on_link if model.detours.taken_by(leg, model.engine.active_tag(leg), link))
                self._looks.set(link, now + _BOTH_ENDS_TIME)
        return legs

    def on_followed(self, event: DetourFollowed, now: float) -> None:
        if detour := self._model.detours.active.get(event.port):
            self._looks.set(detour.link, now + _LOOK_INTERVAL)

    def on_change(self, event: LinkDown | DetourChanged, now: float) -> None:
        """A dead switch shows as one dead link after another, and takes the first one's detour with it."""
        for link in self._looks.in_order():
            if not self._has_whole_detour(link):
                self._engine.on_detour_lost(link)

    def _look(self, link: Link, now: float) -> None:
        """A switch takes a detour only if its own port has gone down. One that is disconnected can't say so."""
        is_dead = not self._model.links.is_up(link.canonical())
        seems_up = self._model.ports.kind(link.ends()[0]) is not None
        if is_dead and seems_up and self._model.switches.is_connected(link.tail):
            self._engine.on_detour_lost(link)
        elif is_dead and (self._model.engine.is_in_use(link) or self._model.recovered.roots):
            self._looks.set(link, now + _LOOK_INTERVAL)

    def _has_whole_detour(self, link: Link) -> bool:
        detour = self._model.detours.of(link)
        return detour is not None and all(self._model.links.is_up(hop.canonical()) for hop in detour.path)

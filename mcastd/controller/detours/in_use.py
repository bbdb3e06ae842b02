"""Watching the detours that carry streams round a dead link, until the engine has moved those to new trees."""

from mcastd.controller.events import DetourChanged, DetourFollowed
from mcastd.engine.engine import Engine
from mcastd.engine.streams import Leg
from mcastd.fabric.events import Cause, LinkDown, LinkUp
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.topology import Link

_RETURN_TIME = 0.05  # in which the far end of a link that is up again gets its entries back
_LOOK_INTERVAL = 1.0


class DetoursInUse:
    """Owns the dead links whose detours may be in use. If one does not carry, its streams are repaired at once.

    While one does, its trunk's groups prefer it. A port that regains its carrier is not yet a trunk at the far end, and
    may have a host on it by now.
    """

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
                self._looks.set(link, now)
        return legs

    def on_followed(self, event: DetourFollowed, now: float) -> None:
        if detour := self._model.detours.active.get(event.port):
            self._looks.set(detour.link, now)

    def on_link_up(self, event: LinkUp, now: float) -> None:
        for link in self._looks.in_order():
            if link.tail_end() in event.link.ends():
                self._looks.set(link, now + _RETURN_TIME)

    def on_change(self, event: LinkDown | DetourChanged, now: float) -> None:
        """Have the streams repaired whose detour has broken.

        A dead switch shows as one dead link after another, and breaks the first link's detour.
        """
        for link in self._looks.in_order():
            if not self._has_whole_detour(link):
                self._engine.on_detour_lost(link)

    def _look(self, link: Link, now: float) -> Events:
        """Have a trunk's groups prefer its detour for as long as its link is dead, and streams may be on it."""
        model = self._model
        trunk = link.tail_end()
        may_have_streams = model.engine.is_in_use(link) or bool(model.recovered.roots)
        is_carrying = may_have_streams and model.links.leaving(trunk) is None and self._has_whole_detour(link)
        if is_carrying:
            self._looks.set(link, now + _LOOK_INTERVAL)
        if is_carrying == (trunk in model.detours.preferred):
            return None
        model.detours.preferred ^= {trunk}
        return [DetourChanged(trunk)]

    def _has_whole_detour(self, link: Link) -> bool:
        detour = self._model.detours.of(link)
        return detour is not None and self._model.links.are_up(detour.path)

"""Saying when the fabric's parts have merged or split."""

from mcastd.fabric.events import PartsChanged
from mcastd.forwarding.model import Model
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Events, Priority, Task


class PartChanges:
    """Owns the parts as they were last announced."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._announced: object = None
        self._is_stale = False

    def tasks(self) -> list[Task]:
        def due() -> float | None:
            return AT_ONCE if self._is_stale else None

        return [Task("find the parts", Priority.FAILURE, due, self._announce)]

    def on_change(self, event: object, now: float) -> None:
        """Take any event after which the parts, their peers or the trunks that are awaited may be others."""
        self._is_stale = True

    def _announce(self, now: float) -> Events:
        self._is_stale = False
        partition = self._model.partition
        old = self._announced
        open_parts_matter = bool(self._model.segments.peers or self._model.audience.relays)
        self._announced = partition.groups(), open_parts_matter and partition.open_parts()
        return [PartsChanged()] if self._announced != old else None

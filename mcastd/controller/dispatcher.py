"""Handing each event to the handlers that have asked for it."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from mcastd.model.scheduler import Events

E = TypeVar("E")


class Dispatcher:
    """Owns the handlers of each type of event.

    An event goes to all of its handlers, in order. The events that they return are then handled in the same way,
    before the next event. A handler that raises an exception costs only its own work.
    """

    def __init__(self, on_error: Callable[[str, Exception, float], None]) -> None:
        self._on_error = on_error
        self._handlers: dict[type, tuple[Callable[[Any, float], Events], ...]] = {}

    def on(self, kind: type[E], *handlers: Callable[[E, float], Events]) -> None:
        """Give a type of event its handlers. Each is called with the event and the time."""
        assert kind not in self._handlers
        self._handlers[kind] = handlers

    def also(self, handler: Callable[[Any, float], Events], *kinds: type) -> None:
        """Add one handler to several types of event, after those that they have."""
        for kind in kinds:
            self._handlers[kind] = (*self._handlers.get(kind, ()), handler)

    def dispatch(self, events: Iterable[object], now: float) -> None:
        for event in events:
            consequences: list[object] = []
            for handler in self._handlers[type(event)]:
                try:
                    if returned := handler(event, now):
                        consequences += returned
                except Exception as error:
                    self._on_error(f"handle {type(event).__name__}", error, now)
            if consequences:
                self.dispatch(consequences, now)

"""Telling the engine each port's capacity: the config's for the port, or else for its link, or else its speed."""

from math import inf

from mcastd.engine.engine import Engine
from mcastd.fabric.events import LinkDescribed, LinkGone, LinkUp, PortChanged
from mcastd.forwarding.model import Model
from mcastd.model.ports import Port


class Capacities:
    """Derives a port's capacity again whenever the port or its link changes. It keeps no state."""

    def __init__(self, model: Model, engine: Engine) -> None:
        self._model = model
        self._engine = engine

    def on_port(self, change: PortChanged, now: float) -> None:
        self._update(change.port)

    def on_link(self, event: LinkUp | LinkGone | LinkDescribed, now: float) -> None:
        for port in event.link.ends():
            self._update(port)

    def _update(self, port: Port) -> None:
        """A port that is down keeps its last capacity, since it reports no speed."""
        record = self._model.ports.get(port)
        if record is None:
            self._engine.on_capacity(port, inf)
        elif record.up:
            link = None if record.is_edge else self._model.links.at(port)  # a host may have taken a dead link's place
            described = link and self._model.links[link].description.capacity
            self._engine.on_capacity(port, record.policy.capacity or described or record.info.speed or inf)
        elif record.policy.capacity:  # a booking may need it before its host is plugged in
            self._engine.on_capacity(port, record.policy.capacity)

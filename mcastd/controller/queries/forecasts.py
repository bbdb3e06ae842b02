"""Asking what a failure or a drain would do, with the engine and the table of links as they were at one moment."""

from collections.abc import Iterable

from mcastd.engine.engine import Engine
from mcastd.engine.forecast import Forecaster, Forecasting
from mcastd.fabric.link_table import LinkTable
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link


class Forecasts:
    """Holds copies, so the daemon goes on while a forecast is worked out, and no forecast changes anything."""

    def __init__(self, engine: Engine, links: LinkTable) -> None:
        self._forecaster = Forecaster(engine)
        self._links = links.copy()

    def failure(self, links: Iterable[Link]) -> Forecasting:
        """Foretell the loss of these links. They are taken to be reported in the order of their switches' IDs."""
        cables = sorted({link.canonical() for link in links})
        return self._forecaster.failure(self._links.copy().rehearse_failures(cables))

    def drain(self, links: list[Link]) -> Forecasting:
        """Foretell a drain of these links, with none of them kept as the last way."""
        return self._forecaster.drain(self._links.topology.without_links(links), links)

    def drain_of_transit(self, switch: SwitchId) -> Forecasting:
        topology = self._links.topology
        return self._forecaster.drain(topology.with_no_transit(topology.no_transit | {switch}), [])

"""The daemon's engine on a virtual clock, with switches that confirm everything at once."""

from dataclasses import replace
from time import perf_counter

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.engine import Engine
from mcastd.engine.improver import SearchSettings
from mcastd.engine.jobs import Lane
from mcastd.engine.protection import keeper
from mcastd.engine.routes import Routes
from mcastd.engine.tags import Tags
from mcastd.model.streams import Stream
from mcastd.sim import methods
from mcastd.sim.network import Network


class Runner:
    def __init__(self, network: Network, method: str, settings: SearchSettings) -> None:
        self.routes = Routes(Tags(0), confirmed=lambda owner: True)
        self.engine = Engine(self.routes, replace(settings, min_interval=0), keeper.Settings())
        self.now = 0.0
        self.search_times: list[float] = []
        self._network = network
        self._method = method
        self.engine.on_topology(network.topology, self.now)

    def tree(self, stream: Stream) -> Tree:
        return self.routes.active_tree(self.routes.by_stream[stream])

    def work(self) -> None:
        """Do what the daemon does at once, and leave the background task."""
        while self.engine.busy:
            self.engine.step(self.now)
        self.engine.admission.verdicts.clear()

    def settle(self) -> None:
        engine, routes = self.engine, self.routes
        while not engine.settled:
            if engine.busy:
                self.work()
            elif routes.has_changes:
                routes.take_deliveries()
                trees, roots = routes.take_changes()
                for tag in trees:
                    engine.on_tree_confirmed(tag, self.now)
                for stream in roots:
                    routes.on_root_confirmed(stream, self.now)
            elif not any(map(self._search, Lane)):
                self.now = max(self.now, engine.next_deadline() or 0)
                engine.on_timer(self.now)

    def _search(self, lane: Lane) -> bool:
        if job := self.engine.take_job(lane):
            started = perf_counter()
            result = methods.run(self._method, job.request._replace(names=self._network.names), watchful=True)
            self.search_times.append(perf_counter() - started)
            self.engine.on_result(lane, result, self.now)
        return job is not None

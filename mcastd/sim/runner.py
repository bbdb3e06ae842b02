"""The daemon's engine on a virtual clock, with switches that confirm everything at once."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from math import inf
from time import perf_counter

from mcastd.engine.algorithms.constraints import Load
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.engine import Engine
from mcastd.engine.events import JoinInterrupted, RootChanged, TreeChanged
from mcastd.engine.jobs import Job, Lane
from mcastd.engine.settings import EngineSettings, SearchSettings
from mcastd.engine.tags import Tags
from mcastd.model.profiles import Profile
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Scheduler
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link
from mcastd.sim import quantities
from mcastd.sim.methods import Method
from mcastd.sim.network import Network


class Runner:
    """Owns the virtual clock, and runs the engine's tasks and searches."""

    def __init__(self, network: Network, method: Method, settings: SearchSettings) -> None:
        self.engine = Engine(Tags(0), is_confirmed=lambda tag: True)
        self.now = 0.0
        self.search_times: list[float] = []
        self._network = network
        self._method = method
        self._delays, self._file_loads = quantities.link_state(network) if method.is_users else ({}, {})
        self._changed_trees: KeyQueue[Tag] = KeyQueue()
        self._changed_roots: KeyQueue[Stream] = KeyQueue()
        tasks = self.engine.tasks()
        self._all_tasks = Scheduler(tasks, lambda: 0, self._take, _raise)
        foreground = [task for task in tasks if task.priority in (Priority.FAILURE, Priority.SERVICE)]
        self._foreground = Scheduler(foreground, lambda: 0, self._take, _raise)
        self.engine.configure(EngineSettings(replace(settings, min_interval=0)))
        self._take(self.engine.on_topology(network.topology, (), True, self.now) or (), self.now)

    def add_stream(self, stream: Stream, root: int, profile: Profile, rate: int) -> None:
        """Add a stream that the runner's method routes."""
        self.engine.add_stream(stream, root, replace(profile, routing=self._method.name), routing=self._method.routing)
        self.engine.on_rate(stream, rate, self.now)

    def tree(self, stream: Stream) -> Tree:
        queries = self.engine.queries
        return queries.active_tree(queries.demands[stream].legs[0])

    def work(self) -> None:
        """Do what the daemon does at once, and leave the background tasks."""
        while self._is_due(self._foreground):
            self._foreground.run(self.now)

    def settle(self) -> None:
        """Do everything, and move the clock on whenever there is only waiting left."""
        while True:
            if self._is_due(self._all_tasks):
                self._all_tasks.run(self.now)
            elif self._changed_trees:
                self._take(self.engine.on_tree_confirmed(self._changed_trees.take(), self.now), self.now)
            elif self._changed_roots:
                self.engine.on_root_confirmed(self._changed_roots.take(), self.now)
            elif any(map(self._search, Lane)):
                continue
            elif self._all_tasks.idle:
                return
            else:
                self.now = self._all_tasks.next_deadline() or self.now

    def _is_due(self, scheduler: Scheduler) -> bool:
        due = scheduler.next_deadline()
        return due is not None and due <= self.now

    def _take(self, events: Iterable[object], now: float) -> None:
        for event in events:
            match event:
                case TreeChanged():
                    self._changed_trees.put(event.tag)
                case RootChanged():
                    self._changed_roots.put(event.stream)
                case JoinInterrupted():
                    self._take(self.engine.resume_join(event, now), now)

    def _search(self, lane: Lane) -> bool:
        if job := self.engine.take_job(lane):
            request = job.request._replace(names=self._network.names)
            if self._method.is_users:
                request = request.with_link_state(self._delays, self._loads_beside(job))
            started = perf_counter()
            result = self._method.plan(request)
            self.search_times.append(perf_counter() - started)
            self._take(self.engine.on_result(lane, result, self.now), self.now)
        return job is not None

    def _loads_beside(self, job: Job) -> dict[Link, Load]:
        """Return the file's loads, with the traffic of the other streams. An experiment's capacities win."""
        queries = self.engine.queries
        traffic = Counter[Link]()
        for stream, demand in queries.demands.items():
            if stream != job.stream:
                traffic.update(dict.fromkeys(self.tree(stream).links, demand.traffic))
        loads = {}
        for link, in_file in self._file_loads.items():
            capacity = queries.capacity(link)
            loads[link] = Load(in_file.others + traffic[link], capacity if capacity < inf else in_file.capacity)
        return loads


def _raise(task: str, error: Exception, now: float) -> None:
    raise error

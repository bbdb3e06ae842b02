"""The engine's components: how they are connected, the order of their tasks, and what a copy takes over."""

from collections.abc import Callable, Iterable

from mcastd.engine.background_search import BackgroundSearch
from mcastd.engine.balancer import Balancer
from mcastd.engine.bandwidth.admission import Admission
from mcastd.engine.bandwidth.leavers import Leaver, Leavers
from mcastd.engine.bandwidth_table import BandwidthTable
from mcastd.engine.events import EngineEvent
from mcastd.engine.jobs import WorkerJobs
from mcastd.engine.link_state import LinkState
from mcastd.engine.protection.backup_planner import BackupPlanner
from mcastd.engine.protection.failover import Failover
from mcastd.engine.protection.full_tables import FullTables
from mcastd.engine.protection.pairs import Pairs
from mcastd.engine.pruning import Pruning
from mcastd.engine.refusals import Refusals
from mcastd.engine.reservations import Reservations
from mcastd.engine.reviews import Reviews
from mcastd.engine.streams import Demand, Leg
from mcastd.engine.swaps import Swaps
from mcastd.engine.tags import Tags
from mcastd.engine.trees import Trees
from mcastd.engine.upkeep import Upkeep
from mcastd.model.scheduler import Task
from mcastd.model.streams import Stream, Tag


class EngineComponents:
    """Builds each component once, and gives it the other components that it may call."""

    def __init__(
        self, tags: Tags, is_confirmed: Callable[[Tag], bool], find_leavers: Callable[[float], Iterable[Leaver]]
    ) -> None:
        self.demands: dict[Stream, Demand] = {}
        self.outbox: list[EngineEvent] = []  # the events that have yet to be returned, except for changes of trees
        self.bandwidth: BandwidthTable[Leg] = BandwidthTable()  # what streams have reserved
        self.traffic: BandwidthTable[Leg] = BandwidthTable()  # the measured rates of streams with `routing = "load"`
        demands = self.demands
        outbox = self.outbox
        bandwidth = self.bandwidth
        traffic = self.traffic
        self.reservations = reservations = Reservations(bandwidth, traffic, outbox)
        self.trees = trees = Trees(tags, reservations, is_confirmed)
        self.links = links = LinkState(trees, reservations, bandwidth, traffic)
        self.reviews = reviews = Reviews(demands)
        self.swaps = swaps = Swaps(trees, links)
        self.pruning = pruning = Pruning(trees, links)
        self.refusals = refusals = Refusals(reservations, outbox)
        leavers = Leavers(demands, trees, bandwidth, reservations, find_leavers)
        self.admission = Admission(trees, links, bandwidth, reservations, refusals, swaps, pruning, leavers, outbox)
        self.pairs = pairs = Pairs(trees, links, bandwidth, reservations, refusals, swaps)
        self.failover = failover = Failover(trees, links)
        self.full_tables = full_tables = FullTables(trees, links, reviews, outbox)
        self.backups = backups = BackupPlanner(trees, links, full_tables)
        self.background_search = search = BackgroundSearch(trees, links, swaps, pairs)
        self.balancer = Balancer(trees, links, bandwidth, traffic, refusals, swaps, search, backups)
        self.jobs = WorkerJobs([search, backups])
        self.upkeep = Upkeep(
            trees, links, reviews, swaps, refusals, self.admission, pairs, failover, backups, search, outbox
        )

    def tasks(self) -> list[Task]:
        """Return the tasks of all components. Tasks of one priority run in this order, so joins go before leaves."""
        in_order = (
            self.trees,
            self.swaps,
            self.full_tables,
            self.backups,
            self.upkeep,
            self.pruning,
            self.admission,
            self.reservations,
            self.failover,
            self.background_search,
            self.balancer,
        )
        return [task for component in in_order for task in component.tasks()]

    def copy_from(self, other: "EngineComponents") -> None:
        """Take over all of another engine's state that decides a failover or an admission."""
        self.demands.update(other.demands)
        self.bandwidth.copy_from(other.bandwidth)
        self.traffic.copy_from(other.traffic)
        self.reservations.copy_from(other.reservations)
        self.pairs.copy_from(other.pairs)
        self.trees.copy_from(other.trees)
        self.links.copy_from(other.links)
        self.swaps.copy_from(other.swaps)
        self.pruning.copy_from(other.pruning)
        self.refusals.copy_from(other.refusals)
        self.failover.copy_from(other.failover)
        self.upkeep.copy_from(other.upkeep)

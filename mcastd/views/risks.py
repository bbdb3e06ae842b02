"""What each single failure would cost, as JSON values.

Where only the wiring decides, one look at each tree tells. A failure is rehearsed wherever more than that may decide:
bandwidth, a delay bound, a drain, a plane, or a switch that is not connected.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Set
from functools import cached_property
from math import inf

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.forecast import Forecast
from mcastd.engine.streams import Demand
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, SharedRisk
from mcastd.views import pairs as pair_views
from mcastd.views.exposure import covered_risks, cut_off, exposed, lacks_second_leg, viewers_of
from mcastd.views.losses import Loss, explain_losses, losses, no_path, served
from mcastd.views.order import in_order
from mcastd.views.values import Row, identify, name_risk

_NO_SECOND_LEG = "a paired stream loses packets, because its viewers get no second leg"


def risks(queries: Queries, now: float) -> Iterator[Row | None]:
    """Yield the single points of failure first, and then the risks with most receivers behind them."""
    findings = _Findings(queries, now)
    for demand in in_order(queries.engine.demands):
        yield None
        if demand is not None:
            findings.look_at(demand)
    forecasts = None
    for risk in findings.candidates():
        yield None
        topology = queries.last_resort()
        has_ended = isinstance(risk, SharedRisk) and risk not in topology.risks  # by a reload
        if not has_ended and findings.needs_rehearsal(risk):
            forecasts = forecasts or queries.forecasts()
            forecast = yield from forecasts.failure(analysis.links_of(risk, topology))
            yield from findings.take_forecast(risk, forecast)
    rows = []
    for row in findings.rows():
        rows.append(row)
        yield None
    yield from sorted(rows, key=worst_first)


def worst_first(row: Row) -> tuple[bool, int, str]:
    return not row["single_point"], -sum(len(stream["receivers"]) for stream in row["streams"]), row["name"]


class _Findings:
    """Owns the rows for each risk so far, and what it takes to tell which of them need a rehearsal."""

    def __init__(self, queries: Queries, now: float) -> None:
        self._queries = queries
        self._now = now
        self._found: dict[tuple[Risk, bool], dict[Stream, Row]] = {}  # for a risk, and whether it is a single point
        self._doubtful: dict[Risk, None] = {}
        self._displaced: Counter[Risk] = Counter()  # the bandwidth that would look for another way
        self._backup_links: defaultdict[Risk, set[Link]] = defaultdict(set)  # where that bandwidth may fail over to
        self._ceiling = 1.0  # the least share of a link that any of those streams may fill

    def look_at(self, demand: Demand) -> None:
        """Add each risk that no backup covers, as if the stream were alone and any path would do."""
        queries = self._queries
        engine = queries.engine
        leg = demand.legs[0]
        topology = queries.last_resort()
        backups = engine.ready_backups(leg)
        self._note_limits(demand, backups)
        covered = covered_risks(queries, leg, backups)
        if lacks_second_leg(queries, demand, self._now):  # a pair should lose no packet, and a failover loses some
            covered = set()
        uncovered = {risk: hit for risk, hit in exposed(queries, engine, demand).items() if risk not in covered}
        if not uncovered:
            return
        fatal = [cut_off(queries, engine.active_tree(each)) for each in demand.legs]
        paths = pair_views.paths(queries, demand)
        for risk, hit in uncovered.items():
            ports = {port for viewers in hit for port in viewers.ports()}
            unreachable = frozenset().union(*(egresses.get(risk, ()) for egresses in fatal))
            lost = {port: no_path(queries, port.switch) for port in ports if port.switch in unreachable}
            self._add(risk, demand, lost, ports.difference(lost), paths)
            may_get_other_colour = lost and leg.twin and not leg.sibling
            keeps_to_a_plane = leg.colour is not None and topology.has_planes
            if queries.drains or topology.disconnected or may_get_other_colour or keeps_to_a_plane:
                self._doubtful[risk] = None

    def candidates(self) -> list[Risk]:
        """Return the risks that may need a rehearsal."""
        return list(dict.fromkeys([*self._doubtful, *self._displaced]))

    def needs_rehearsal(self, risk: Risk) -> bool:
        if risk in self._doubtful:
            return True
        # A stream that ends frees its ports, and whoever waits for those may displace others.
        may_end_streams = isinstance(risk, SwitchId) or (risk, True) in self._found
        return (may_end_streams and self._queries.engine.has_refusals) or self._may_lack_bandwidth(risk)

    def _may_lack_bandwidth(self, risk: Risk) -> bool:
        """Return whether a backup or a repair may need a link that can't take all that a failure displaces."""
        topology = self._queries.topology
        free_on = self._free_bandwidth
        tight = {link for link, free in free_on.items() if free < self._displaced[risk]}
        if not tight:
            return False
        has_closed_links = self._queries.drains or topology.disconnected or topology.has_planes
        if has_closed_links or not tight.isdisjoint(self._backup_links[risk]):
            return True
        return analysis.may_lack_bandwidth(risk, self._queries.last_resort(), free_on, self._displaced[risk])

    @cached_property
    def _free_bandwidth(self) -> dict[Link, float]:
        """What is free on each link. Read it only after every stream has been looked at."""
        engine = self._queries.engine
        links = self._queries.topology.weights
        return {link: engine.limit(link, self._ceiling) - engine.reserved(link) for link in links}

    def take_forecast(self, risk: Risk, forecast: Forecast) -> Iterator[None]:
        """Replace a risk's rows by what its rehearsal has shown."""
        queries = self._queries
        self._found.pop((risk, True), None)
        self._found.pop((risk, False), None)
        failed = {risk} if isinstance(risk, SwitchId) else set()
        for demand in forecast.touched:
            yield None
            if demand.root in failed or demand.legs[0].ended:
                continue
            lost = {
                port: loss
                for port, loss in losses(queries, forecast, demand, failed).items()
                if port.switch not in failed
            }
            if lost:
                for port in _saved_by_partner(queries, forecast, demand, failed):
                    lost.pop(port, None)
            repairable: set[Port] = set()
            if forecast.repaired.intersection(demand.legs) or lacks_second_leg(queries, demand, self._now):
                hit = exposed(queries, forecast.before, demand).get(risk, ())
                if risk not in covered_risks(queries, demand.legs[0], backups=[]):  # by a detour
                    repairable = {port for viewers in hit for port in viewers.ports()}.difference(lost)
            if lost or repairable:
                self._add(risk, demand, lost, repairable, pair_views.paths(queries, demand))

    def rows(self) -> Iterator[Row]:
        for (risk, is_single_point), streams in self._found.items():
            in_turn = sorted(streams, key=lambda stream: (stream.group, stream.source))
            rows = [streams[stream] for stream in in_turn]
            yield name_risk(self._queries, risk) | {
                "single_point": is_single_point,
                "no_daemon": False,
                "streams": rows,
            }

    def _note_limits(self, demand: Demand, backups: list[Tree]) -> None:
        """Note each failure that would make a stream with a bandwidth or a delay bound change its tree."""
        profile = demand.profile
        if not profile.may_refuse:
            return
        self._ceiling = min(self._ceiling, profile.max_threshold)
        backup_links = {link for backup in backups for link in backup.links}
        for tree in map(self._queries.engine.active_tree, demand.legs):
            risks = [*analysis.risks_of(tree, self._queries.last_resort()), *tree.egresses | {tree.root}]
            self._displaced.update(dict.fromkeys(risks, profile.bandwidth))
            for risk in risks:
                self._backup_links[risk] |= backup_links
            if profile.max_delay < inf:
                self._doubtful |= dict.fromkeys(risks)

    def _add(
        self,
        risk: Risk,
        demand: Demand,
        lost: Mapping[Port, Loss],
        repairable: Set[Port],
        paths: Mapping[SwitchId, list[Row]],
    ) -> None:
        queries = self._queries
        is_alone = lacks_second_leg(queries, demand, self._now)
        for is_single_point, ports in ((True, sorted(lost)), (False, sorted(repairable))):
            if ports:
                row = identify(queries, demand.stream) | {"receivers": list(map(queries.describe, ports))}
                row |= explain_losses(queries, lost if is_single_point else {})
                if is_alone and not is_single_point:
                    row["reason"] = _NO_SECOND_LEG
                if demand.legs[0].twin:
                    egresses = dict.fromkeys(port.switch for port in ports)
                    row["paths"] = [path for egress in egresses for path in paths.get(egress, ())]
                self._found.setdefault((risk, is_single_point), {})[demand.stream] = row


def _saved_by_partner(queries: Queries, forecast: Forecast, demand: Demand, failed: Set[SwitchId]) -> list[Port]:
    """Return the viewers of a paired stream that would get the other colour, whatever became of this one."""
    leg = demand.legs[0]
    twin = leg.twin
    if twin is None or leg.sibling:
        return []
    lost = losses(queries, forecast, twin.demand, failed)
    left = served(queries, forecast.after, twin.demand).difference(lost)
    stuck_on_drains = forecast.before.active_tree(twin).egresses - forecast.before.dependable_egresses(twin)
    saved = [port for port in left if port.switch not in stuck_on_drains]
    hit = {port.switch for port in lost if port.number not in leg.wanted.get(port.switch, ())}
    for on_egress in viewers_of(queries, forecast.before, leg).values():
        for viewers in on_egress:
            has_joined_alone = viewers.numbers.isdisjoint(twin.wanted.get(viewers.egress, ()))
            if has_joined_alone and viewers.partners and hit.isdisjoint(viewers.partners):
                saved += viewers.ports()
    return saved

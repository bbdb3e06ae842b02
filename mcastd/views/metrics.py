"""The controller's present state as metrics. A None among them is a chance for the event loop to run.

No label names a stream, a group or a host, and the two kinds whose values come from outside are capped.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice, product
from math import inf

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from mcastd.controller.queries import Queries
from mcastd.health.alarms import AlarmKind
from mcastd.model.topology import Link
from mcastd.views.alarms import health_of
from mcastd.views.exposure import is_unprotected
from mcastd.views.fabric import switches
from mcastd.views.streams import state_of
from mcastd.views.values import Row

MAX_LINKS = 2048  # that have series of their own
MAX_REASONS = 64

_DIRECTION = "switch", "port", "peer"
_NAME = 64  # characters of a label's value


def gauges(queries: Queries, status: Row, now: float) -> Iterator[Metric | None]:
    yield _by("build_info", "The daemon's version", "version", {status["version"]: 1})
    roles = {role: int(status["role"] == role) for role in ("active", "standby")}
    yield _by("role", "1 for the role that this daemon has", "role", roles)
    yield _one("settled", "1 if nothing is queued, being swapped or unconfirmed", status["settled"])
    yield _one(
        "rivals", "Other daemons on the same switches that share no cluster with this one", len(status["rivals"])
    )
    if cluster := status["cluster"]:
        yield _one("etcd_up", "1 if etcd can be reached", not cluster["etcd_error"])
    yield from _alarms(queries)
    yield from _switches(queries, now)
    yield from _links(queries)
    yield from _streams(queries)
    yield _by("channels", "Channels, by where they come from", "origin", status["channels"])
    if nmos := status["nmos"]:
        yield _one("nmos_up", "1 if the NMOS registry is being followed", nmos["connected"])
    yield from _members(queries)
    yield from _pim(queries)
    yield _ignored(queries.ignored)
    yield CounterMetricFamily(
        "mcastd_policed_packets", "Packets that streams' meters dropped", queries.totals["policed"]
    )


def _alarms(queries: Queries) -> Iterator[Metric | None]:
    counts = Counter(dict.fromkeys(product(AlarmKind, ("critical", "warning")), 0))
    for alarm in queries.health.alarms():
        counts[alarm.kind, "critical" if alarm.is_critical else "warning"] += 1
        yield None
    family = GaugeMetricFamily("mcastd_alarms", "What is wrong now", labels=["kind", "severity"])
    for (kind, severity), count in counts.items():
        family.add_metric([kind.value, severity], count)
    yield family


def _switches(queries: Queries, now: float) -> Iterator[Metric | None]:
    states, drained = Counter(connected=0, disconnected=0), 0
    for row in switches(queries, now):
        states["connected" if row["connected"] else "disconnected"] += 1
        drained += row["drained"]
        yield None
    yield _by("switches", "Switches that are configured or have connected", "state", states)
    yield _one("switches_drained", "Switches that are drained", drained)


def _links(queries: Queries) -> Iterator[Metric | None]:
    states = Counter(up=0, down=0, drained=0)
    busiest = 0.0
    is_up = GaugeMetricFamily("mcastd_link_up", "1 if the link on this port is up", labels=_DIRECTION)
    loads = GaugeMetricFamily(
        "mcastd_link_load_bytes_per_second", "What this port sends to its peer", labels=_DIRECTION
    )
    shares = GaugeMetricFamily(
        "mcastd_link_utilization_ratio", "That load, as a share of the capacity", labels=_DIRECTION
    )
    losses = GaugeMetricFamily(
        "mcastd_link_loss_ratio", "The share of what this port sends that does not reach its peer", labels=_DIRECTION
    )
    links = queries.links()
    named = set[tuple[str, str]]()
    for index, (link, record) in enumerate(links.items()):
        up = record.up
        states["drained" if queries.drains_on(link) else "up" if up else "down"] += 1
        capacity, ends = queries.engine.capacity(link), link.ends()
        for port, peer in (ends, ends[::-1]):
            load = queries.loads(port)[1]
            share = load / capacity if load is not None and 0 < capacity < inf else None
            busiest = max(busiest, share or 0)
            place = queries.names_of(port)
            if index < MAX_LINKS and place not in named:  # a switch may give two ports one name
                named.add(place)
                labels = [*place, queries.switch_name(peer.switch)]
                loss = queries.health.loss(Link.between(port, peer))
                for family, value in ((is_up, int(up)), (loads, load and load / 8), (shares, share), (losses, loss)):
                    if value is not None:
                        family.add_metric(labels, value)
        yield None
    yield _by("links", "Links; one that is drained counts as that, whether up or down", "state", states)
    yield _one("links_too_small", "Links whose MTU is too small for the edges' frames", len(queries.small_links()))
    yield _one("links_avoided", "Links that streams are kept off for their loss", len(queries.health.avoided_links()))
    yield _one("links_omitted", "Links that have no series of their own", max(0, len(links) - MAX_LINKS))
    yield _one("busiest_link_utilization_ratio", "The highest utilization of any link, either way", busiest)
    yield from (is_up, loads, shares, losses)


def _streams(queries: Queries) -> Iterator[Metric | None]:
    states, unprotected = Counter(forwarding=0, partial=0, refused=0, idle=0), 0
    unhealthy = 0
    for demand in list(queries.engine.demands.values()):
        if not demand.legs[0].ended:
            states[state_of(queries, demand)] += 1
            unprotected += is_unprotected(queries, demand)
            unhealthy += health_of(queries, demand) != "ok"
        yield None
    yield _by("streams", "Streams", "state", states)
    yield _one("streams_unhealthy", "Streams that some alarm is about", unhealthy)
    yield _one("streams_unprotected", "Streams that ask for protection, and lack it for some link", unprotected)


def _members(queries: Queries) -> Iterator[Metric | None]:
    kinds = Counter(joined=0, static=0, pim=0)
    for port in queries.ports():
        kinds["joined"] += len(queries.members.on_port(port))
        kinds["pim"] += len(queries.pim.members_on(port))
        if static := queries.members.static_on(port):
            kinds["static"] += len(static.by_prefix)
        yield None
    yield _by("members", "Groups that ports have joined", "kind", kinds)


def _pim(queries: Queries) -> Iterator[Metric | None]:
    interfaces = queries.pim.interfaces()
    neighbours = sum(len(each.neighbours) for each in interfaces)
    yield _one("pim_neighbours", "PIM neighbours of the ports that have pim", neighbours)
    alone = sum(not each.neighbours for each in interfaces)
    yield _one("pim_ports_alone", "Ports that speak PIM to no neighbour, counted for each IP version", alone)
    groups = sum(each.joined_groups for each in interfaces)
    yield _one("pim_joined_groups", "Groups that mcastd has joined at upstream routers", groups)


def _ignored(counts: Mapping[str, int]) -> Metric:
    """The first reasons keep their places, so that no series ever falls."""
    kept = Counter[str]()
    for reason, count in islice(counts.items(), MAX_REASONS):
        kept[reason[:_NAME]] += count
    kept["other"] += sum(counts.values()) - kept.total()
    family = CounterMetricFamily("mcastd_ignored_packets", "Packets and joins that were ignored", labels=["reason"])
    for reason, count in kept.items():
        family.add_metric([reason], count)
    return family


def _one(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"mcastd_{name}", text, value)


def _by(name: str, text: str, label: str, values: Mapping[str, int]) -> Metric:
    family = GaugeMetricFamily(f"mcastd_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

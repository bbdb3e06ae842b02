"""What is wrong now, as JSON values."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.health.alarms import NO_TRAFFIC, AlarmKind
from mcastd.views.mtu import small_links_of
from mcastd.views.values import Row, date, identify

_NAMED = 100  # streams in one row


def alarms(queries: Queries, now: float) -> Iterator[Row | None]:
    """Yield the alarms, the worst first, and of equals the oldest. Each names every stream that it is about."""
    ranked = []
    for alarm in queries.health.alarms():
        ranked.append((alarm.summary(), alarm))
        yield None
    for summary, alarm in sorted(ranked, key=lambda pair: (pair[0].rank, pair[1].since)):
        streams = []
        for traffic in alarm.traffic():
            streams.append(identify(queries, traffic))
            yield None
        yield {
            "kind": summary.kind.value,
            "severity": summary.severity,
            "since": date(alarm.since),
            "message": summary.message,
            "switch": summary.switch,
            "port": summary.port,
            **(identify(queries, summary.traffic) if summary.traffic else NO_TRAFFIC),
            "count": max(1, len(streams)),
            "streams": streams,
        }


def shortened(row: Row) -> Row:
    """Return an alarm's row with only its first streams. Filters must see them all."""
    return row | {"streams": row["streams"][:_NAMED]}


def count_alarms(queries: Queries) -> dict[str, int]:
    critical = sum(alarm.is_critical for alarm in queries.health.alarms())
    return {"critical": critical, "warning": len(queries.health.alarms()) - critical}


def health_of(queries: Queries, demand: Demand) -> str:
    """Return the kind of a stream's worst alarm, or else "ok"."""
    ranks = faults_of(queries, demand)
    return ranks[min(ranks)].value if ranks else "ok"


def faults_of(queries: Queries, demand: Demand) -> dict[tuple[bool, int], AlarmKind]:
    """Return the kinds of a stream's alarms under their ranks, counting those of the links that it crosses."""
    ranks = {finding.rank: finding.kind for finding in queries.health.findings_of(demand.stream)}
    if any(map(queries.health.lossy_links_on, demand.legs)):
        ranks[AlarmKind.LINK_LOSSY.rank(is_critical=len(demand.legs) == 1)] = AlarmKind.LINK_LOSSY
    if small_links_of(queries, demand):
        ranks[AlarmKind.LINK_MTU.rank(is_critical=True)] = AlarmKind.LINK_MTU
    return ranks

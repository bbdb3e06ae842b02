"""What each host on a port wants of one group, so that the last one's leave needs no queries."""

from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.messages import Record, RecordType

_MAX_SIZE = 256  # hosts and their sources together


class Tracker:
    """Owns each host's filter. Until `blind_until` there may be other hosts, which it has not heard."""

    def __init__(self, blind_until: float) -> None:
        self._hosts: dict[bytes, tuple[Filter, float]] = {}
        self._blind_until = blind_until

    def on_record(self, host: bytes | None, record: Record, until: float, now: float) -> Filter | None:
        """All that the hosts want, or None if some may be unknown. So is `host`, if it may speak for others too."""
        self._hosts = {name: known for name, known in self._hosts.items() if known[1] > now}
        if host is not None:
            wanted = _after(self._hosts.pop(host, (NOTHING,))[0], record)
            if wanted != NOTHING:
                self._hosts[host] = wanted, until
        if host is None or sum(1 + len(wanted.sources) for wanted, _ in self._hosts.values()) > _MAX_SIZE:
            self._hosts.clear()
            self._blind_until = until
        return None if now < self._blind_until else union(wanted for wanted, _ in self._hosts.values())


def _after(wanted: Filter, record: Record) -> Filter:
    """IS_IN only adds, since it may be part of a long list, or the answer to a query about some sources."""
    if record.type in (RecordType.IS_EX, RecordType.TO_EX):
        return Filter(True, record.sources)
    if record.type is RecordType.TO_IN and (wanted.exclude or not record.sources):
        return Filter(False, record.sources)
    grows = (record.type is RecordType.BLOCK) == wanted.exclude
    return Filter(wanted.exclude, wanted.sources | record.sources if grows else wanted.sources - record.sources)

"""What each host on a port wants of one group, so that the last one's leave needs no queries."""

from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.messages import Record, RecordType

_MAX_SIZE = 256  # hosts and their sources together


class Tracker:
    def __init__(self) -> None:
        self._hosts: dict[bytes, tuple[Filter, float]] = {}
        self._blind_until = 0.0

    def on_record(self, host: bytes | None, record: Record, until: float, now: float) -> Filter | None:
        """All that the hosts want, or None if some may be unknown. So is `host`, if it may speak for others too."""
        self._hosts = {name: known for name, known in self._hosts.items() if known[1] > now}
        if host is not None:
            wish = _after(self._hosts.pop(host, (NOTHING,))[0], record)
            if wish != NOTHING:
                self._hosts[host] = wish, until
        if host is None or sum(1 + len(wish.sources) for wish, _ in self._hosts.values()) > _MAX_SIZE:
            self._hosts.clear()
            self._blind_until = until
        return None if now < self._blind_until else union(wish for wish, _ in self._hosts.values())


def _after(wish: Filter, record: Record) -> Filter:
    """IS_IN only adds, since it may be part of a long list, or the answer to a query about some sources."""
    if record.type in (RecordType.IS_EX, RecordType.TO_EX):
        return Filter(True, record.sources)
    if record.type is RecordType.TO_IN and (wish.exclude or not record.sources):
        return Filter(False, record.sources)
    grows = (record.type is RecordType.BLOCK) == wish.exclude
    return Filter(wish.exclude, wish.sources | record.sources if grows else wish.sources - record.sources)

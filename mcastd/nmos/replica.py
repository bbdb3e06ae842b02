"""mcastd's copy of one kind of resource in the registry."""

from mcastd.nmos.messages import Change
from mcastd.nmos.resources import Kind, Resource

MAX_RESOURCES = 32_768  # of each kind
GRACE = 15.0  # a node notices within 12 s that its registry has restarted or failed, and registers again


class Replica:
    """Owns the last good state of each resource of a kind.

    A new connection removes nothing at once. IS-04 doesn't mark the end of a registry's first messages, and a registry
    that has just restarted is empty. So each known resource becomes *unconfirmed* until the registry names it again.
    The unconfirmed ones are removed once the registry has confirmed none for `GRACE` seconds.
    """

    def __init__(self, kind: Kind) -> None:
        self.resources: dict[str, Resource | None] = {}  # None: it has never been readable
        self._kind = kind
        self._faults: dict[str, str] = {}
        self._unconfirmed: set[str] = set()
        self._grace_ends = 0.0
        self._has_overflowed = False

    def on_connected(self, now: float) -> None:
        self._unconfirmed = set(self.resources)
        self._grace_ends = now + GRACE
        self._has_overflowed = False

    def apply(self, change: Change, now: float) -> None:
        if change.id in self._unconfirmed:
            self._unconfirmed.remove(change.id)
            self._grace_ends = now + GRACE
        self._faults.pop(change.id, None)
        if change.resource is None and change.fault is None:
            self.resources.pop(change.id, None)
        elif change.id not in self.resources and len(self.resources) >= MAX_RESOURCES:
            self._has_overflowed = True
        elif change.fault:
            self.resources.setdefault(change.id, None)
            self._faults[change.id] = change.fault
        else:
            self.resources[change.id] = change.resource

    def forgotten(self, now: float) -> list[Change]:
        """Return the removal of each resource that is still unconfirmed, once the grace has ended."""
        if now < self._grace_ends:
            return []
        return [Change(resource_id) for resource_id in self._unconfirmed]

    def problems(self) -> list[str]:
        found = [f"NMOS {self._kind.singular} {its_id} can't be read: {why}" for its_id, why in self._faults.items()]
        if self._has_overflowed:
            found.insert(0, f"the registry has more than {MAX_RESOURCES:,} {self._kind}; the rest are left out")
        return found

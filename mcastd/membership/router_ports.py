"""Where multicast routers are: on ports that the config names, and where they show themselves."""

from collections.abc import Container, Mapping

from mcastd.membership.messages import Dialect, Segment
from mcastd.model.addresses import Address, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, SwitchId

_LONGEST = 86400.0  # a hello may say "for ever"
_MAX_ON_A_SEGMENT = 8


def may_learn(policy: PortPolicy, segment: Segment) -> bool:
    """Return whether a router that shows itself gets every stream. One to which mcastd speaks PIM does not."""
    return policy.router is None and not policy.speaks_pim(segment.vlan, segment.family)


class RouterPorts:
    """Owns the routers. A port is configured, or has routers that were learnt, but not both.

    A router that has queried in an older version is taken to speak that for as long as it is known, since it falls
    silent when it loses the election.
    """

    def __init__(self) -> None:
        self._configured: dict[Port, PortPolicy] = {}
        self._learnt: dict[tuple[Vlan, int], dict[Port, dict[Address, float]]] = {}  # each with its lifetime
        self._older: dict[Segment, dict[Address, Dialect]] = {}
        self._timers: Deadlines[tuple[Segment, Address]] = Deadlines()

    def __contains__(self, segment: Segment) -> bool:
        policy = self._configured.get(segment.port)
        return policy.carries(segment.vlan) if policy else segment.port in self._learnt.get(segment[1:], ())

    @property
    def is_empty(self) -> bool:
        """Whether no port has a router, configured or learnt."""
        return not (self._configured or self._learnt)

    def ports(self, vlan: Vlan, family: int) -> list[Port]:
        configured = [port for port, policy in self._configured.items() if policy.carries(vlan)]
        return [*configured, *self._learnt.get((vlan, family), ())]

    def configured(self) -> Mapping[Port, PortPolicy]:
        return self._configured

    def learnt_on(self, port: Port) -> list[tuple[Segment, Address]]:
        return [
            (Segment(port, *vlan_family), a) for vlan_family, known in self._learnt.items() for a in known.get(port, ())
        ]

    def addresses(self, segment: Segment) -> list[Address | None]:
        """Return the addresses of a segment's routers. None stands for a configured one, whose address is not known."""
        if segment.port in self._configured:
            return [None] if segment in self else []
        return list(self._learnt.get(segment[1:], {}).get(segment.port, ()))

    def has_any(self, port: Port) -> bool:
        return port in self._configured or bool(self.learnt_on(port))

    def dialect(self, segment: Segment) -> Dialect:
        """Return the oldest version that a segment's routers speak."""
        return min(self._older.get(segment, {}).values(), default=Dialect.SOURCE_FILTERS)

    def known_on(self, port: Port) -> list[tuple[Segment, Address, Dialect]]:
        """Return a port's learnt routers, and the older ones of a configured port, each with its version."""
        known = dict.fromkeys(self.learnt_on(port), Dialect.SOURCE_FILTERS)
        for segment in self._older_segments(port):
            known |= {(segment, address): dialect for address, dialect in self._older[segment].items()}
        return [(segment, address, dialect) for (segment, address), dialect in known.items()]

    def ports_with_known(self) -> set[Port]:
        learnt = {port for known in self._learnt.values() for port in known}
        return learnt | {segment.port for segment in self._older}

    def set_policy(self, port: Port, policy: PortPolicy | None, is_edge: bool) -> None:
        """Keep only the routers that a port's policy allows. None stands for a port that takes no hosts."""
        self._configured.pop(port, None)
        if policy and policy.router and is_edge:
            self._configured[port] = policy
        for segment, address in self.learnt_on(port):
            if policy is None or not (may_learn(policy, segment) and policy.carries(segment.vlan)):
                self._remove(segment, address)
        for segment in self._older_segments(port):
            if segment not in self:
                del self._older[segment]

    def set_dialect(self, segment: Segment, address: Address, dialect: Dialect) -> bool:
        """Note the version of a router's general query. Return whether that is news.

        Nothing shows when a configured port's router is replaced, so there only the last to have queried counts.
        """
        addresses = self.addresses(segment)
        is_configured = None in addresses
        if not (is_configured or address in addresses):
            return False
        before = self._older.pop(segment, {})
        after = {other: older for other, older in before.items() if other != address and not is_configured}
        if dialect is not Dialect.SOURCE_FILTERS:
            after[address] = dialect
        if after:
            self._older[segment] = after
        return after != before

    def end_by(self, segment: Segment, address: Address, when: float) -> None:
        """Remove a router at this time at the latest, unless it is seen again."""
        if (segment, address) in self._timers:
            self._timers.bring_forward((segment, address), when)

    def on_router_seen(self, segment: Segment, address: Address, seconds: float, now: float) -> bool:
        """Note a router for some `seconds`, where 0 is its goodbye. Return whether it is new."""
        key = segment, address
        if not seconds:
            self.end_by(segment, address, now)
            return False
        routers = self._learnt.setdefault(segment[1:], {}).setdefault(segment.port, {})
        new = address not in routers and len(routers) < _MAX_ON_A_SEGMENT
        if new or address in routers:
            routers[address] = min(seconds, _LONGEST)
            self._timers.set(key, max(now + routers[address], self._timers.get(key, now)))
        return new

    def renew(self, switch: SwitchId, now: float) -> None:
        """Restart the timers of a switch's routers, which could not be heard while the switch was away."""
        for vlan_family, known in self._learnt.items():
            for port in [port for port in known if port.switch == switch]:
                for address, seconds in known[port].items():
                    self._timers.set((Segment(port, *vlan_family), address), now + seconds)

    def expire(self, now: float, disconnected: Container[SwitchId]) -> list[Segment]:
        """Remove routers that have fallen silent, and return their segments."""
        silent = self._timers.pop_due(now, limit=16)
        due = [(segment, address) for segment, address in silent if segment.port.switch not in disconnected]
        for segment, address in due:
            self._remove(segment, address)
        return list(dict(due))

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _older_segments(self, port: Port) -> list[Segment]:
        return [segment for segment in self._older if segment.port == port]

    def _remove(self, segment: Segment, address: Address) -> None:
        older = self._older.get(segment, {})
        if older.pop(address, None) and not older:
            del self._older[segment]
        self._timers.cancel((segment, address))
        known = self._learnt[segment[1:]]
        del known[segment.port][address]
        if not known[segment.port]:
            del known[segment.port]
        if not known:
            del self._learnt[segment[1:]]

"""Where multicast routers are: on ports that the config names, and where their queries or PIM hellos arrive."""

from mcastd.membership.messages import Segment
from mcastd.model.addresses import Address, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port

_LONGEST = 86400.0  # a hello may say "for ever"


class RouterPorts:
    def __init__(self) -> None:
        self._configured: dict[Port, PortPolicy] = {}
        self._learnt: dict[tuple[Vlan, int], dict[Port, Address]] = {}
        self._timers: Deadlines[Segment] = Deadlines()

    def __contains__(self, segment: Segment) -> bool:
        policy = self._configured.get(segment.port)
        return policy.carries(segment.vlan) if policy else segment in self._timers

    def ports(self, vlan: Vlan, family: int) -> list[Port]:
        configured = [port for port, policy in self._configured.items() if policy.carries(vlan)]
        return [*configured, *self._learnt.get((vlan, family), ())]

    def learnt_on(self, port: Port) -> dict[Segment, Address]:
        return {Segment(port, *domain): known[port] for domain, known in self._learnt.items() if port in known}

    def configure(self, port: Port, policy: PortPolicy) -> None:
        self._configured[port] = policy

    def on_sign(self, segment: Segment, address: Address, seconds: float, now: float) -> bool:
        """Whether the router is new. With no time at all, it says goodbye."""
        new, until = segment not in self._timers, now + min(seconds, _LONGEST)
        if seconds:
            self._learnt.setdefault(segment[1:], {})[segment.port] = address
            self._timers.set(segment, max(until, self._timers.get(segment, until)))
        elif not new and self._learnt[segment[1:]][segment.port] == address:
            self._timers.set(segment, now)
        return new and bool(seconds)

    def forget(self, port: Port) -> None:
        self._configured.pop(port, None)
        for segment in self.learnt_on(port):
            self._remove(segment)

    def expire(self, now: float) -> list[Segment]:
        gone = self._timers.pop_due(now, limit=16)
        for segment in gone:
            self._remove(segment)
        return gone

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _remove(self, segment: Segment) -> None:
        self._timers.cancel(segment)
        del self._learnt[segment[1:]][segment.port]
        if not self._learnt[segment[1:]]:
            del self._learnt[segment[1:]]

"""Where multicast routers are: on ports that the config names, and where their queries or PIM hellos arrive."""

from collections.abc import Container

from mcastd.membership.messages import Segment
from mcastd.model.addresses import Address, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, SwitchId

_LONGEST = 86400.0  # a hello may say "for ever"
_MAX_ON_A_SEGMENT = 8


class RouterPorts:
    def __init__(self) -> None:
        self._configured: dict[Port, PortPolicy] = {}
        self._learnt: dict[tuple[Vlan, int], dict[Port, dict[Address, float]]] = {}  # each with its lifetime
        self._timers: Deadlines[tuple[Segment, Address]] = Deadlines()

    def __contains__(self, segment: Segment) -> bool:
        policy = self._configured.get(segment.port)
        return policy.carries(segment.vlan) if policy else segment.port in self._learnt.get(segment[1:], ())

    def ports(self, vlan: Vlan, family: int) -> list[Port]:
        configured = [port for port, policy in self._configured.items() if policy.carries(vlan)]
        return [*configured, *self._learnt.get((vlan, family), ())]

    def learnt_on(self, port: Port) -> list[tuple[Segment, Address]]:
        return [(Segment(port, *domain), a) for domain, known in self._learnt.items() for a in known.get(port, ())]

    def addresses(self, segment: Segment) -> list[Address | None]:
        """None stands for a configured router, whose address is not known."""
        if segment.port in self._configured:
            return [None] if segment in self else []
        return list(self._learnt.get(segment[1:], {}).get(segment.port, ()))

    def configure(self, port: Port, policy: PortPolicy) -> None:
        self._configured[port] = policy

    def on_router_seen(self, segment: Segment, address: Address, seconds: float, now: float) -> bool:
        """Whether the router is new. With no time at all, the router says goodbye."""
        key = segment, address
        if not seconds:
            if key in self._timers:
                self._timers.set(key, now)
            return False
        routers = self._learnt.setdefault(segment[1:], {}).setdefault(segment.port, {})
        new = address not in routers and len(routers) < _MAX_ON_A_SEGMENT
        if new or address in routers:
            routers[address] = min(seconds, _LONGEST)
            self._timers.set(key, max(now + routers[address], self._timers.get(key, now)))
        return new

    def renew(self, switch: SwitchId, now: float) -> None:
        """Its routers could not be heard while it was away."""
        for domain, known in self._learnt.items():
            for port, routers in known.items():
                for address, seconds in routers.items() if port.switch == switch else ():
                    self._timers.set((Segment(port, *domain), address), now + seconds)

    def forget(self, port: Port) -> None:
        self._configured.pop(port, None)
        for segment, address in self.learnt_on(port):
            self._remove(segment, address)

    def expire(self, now: float, disconnected: Container[SwitchId]) -> list[Segment]:
        """Returns the segments that have lost a router."""
        due = [key for key in self._timers.pop_due(now, limit=16) if key[0].port.switch not in disconnected]
        for segment, address in due:
            self._remove(segment, address)
        return list(dict(due))

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def _remove(self, segment: Segment, address: Address) -> None:
        self._timers.cancel((segment, address))
        known = self._learnt[segment[1:]]
        del known[segment.port][address]
        if not known[segment.port]:
            del known[segment.port]
        if not known:
            del self._learnt[segment[1:]]

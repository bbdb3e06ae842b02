"""Which neighbour is the designated router (RFC 7761, 4.3.2), and which one gets mcastd's joins.

The fabric floods PIM, so the routers on several ports of one VLAN are on one LAN, and hold one election.
"""

from collections.abc import Collection, Iterable
from ipaddress import ip_address
from math import inf

from mcastd.membership.pim.messages import TRIGGERED_HELLO_DELAY
from mcastd.membership.pim.neighbours import Designated, Neighbour
from mcastd.model.addresses import Address, is_link_local_unicast
from mcastd.model.pim import PimSettings, usual_subnet
from mcastd.model.prefixes import prefix_set

OWN_DR_PRIORITY = 0
_ANSWER_TIME = TRIGGERED_HELLO_DELAY + 1.0


def undecided_until(routers: Collection[Neighbour]) -> float:
    """Return until when a choice among routers should wait for those that are only remembered.

    After a restart, the first to answer may not be the one that is forwarding, and joins to it would double streams.
    """
    if len(routers) < 2:
        return -inf
    return max((router.since + _ANSWER_TIME for router in routers if router.hello is None), default=-inf)


def designated_router(routers: Collection[Neighbour]) -> Neighbour | None:
    """Return the router that wins the election, if mcastd is left out of it."""
    candidates = _heard(routers) or routers
    priorities = _priorities(candidates)
    return max(candidates, key=lambda each: (priorities.get(each, 0), each.address, each.since), default=None)


def would_win(address: Address, routers: Collection[Neighbour]) -> bool:
    """Return whether routers take mcastd for their DR, although it has the lowest priority."""
    winner = designated_router(routers)
    if winner is None or len(_heard(routers)) < len(routers):
        return False
    return (OWN_DR_PRIORITY, address) > (_priorities(routers).get(winner, OWN_DR_PRIORITY), winner.address)


def choose_upstream(listed: tuple[Address, ...] | None, routers: Collection[Neighbour]) -> Neighbour | None:
    """Return the first of the listed routers that is there, or with no list, the DR."""
    if listed is None:
        return designated_router(routers)
    present = [router for address in listed for router in routers if address in router.addresses]
    return next(iter(_heard(present) or present), None)


def designate(router: Neighbour, settings: PimSettings) -> Designated:
    """Return a DR with its subnets: mcastd's own, and the likely one of each of its addresses outside that."""
    others = [address for address in router.addresses if ip_address(address) not in settings.subnet]
    subnets = [usual_subnet(address) for address in others if not is_link_local_unicast(address)]
    if not settings.subnet.is_link_local:
        subnets.append(settings.subnet)
    return Designated(router.address, prefix_set(subnets))


def _heard(routers: Iterable[Neighbour]) -> list[Neighbour]:
    return [router for router in routers if router.hello]


def _priorities(routers: Collection[Neighbour]) -> dict[Neighbour, int]:
    """Return each router's priority. If one has none, no priority counts."""
    priorities = {each: each.hello.dr_priority for each in routers if each.hello and each.hello.dr_priority is not None}
    return priorities if len(priorities) == len(routers) else {}

"""Looking a channel's ports up, and saying what keeps any of them from being used. This changes nothing."""

from typing import NamedTuple

from mcastd.fabric.channel_table import Hold
from mcastd.forwarding.model import Model
from mcastd.membership.filters import EVERYTHING, Filter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Vlan
from mcastd.model.channels import Feed, PortName
from mcastd.model.policy import SEND
from mcastd.model.ports import Port, PortKind
from mcastd.model.relays import Relays
from mcastd.model.words import name_vlan


class Placed(NamedTuple):
    """A feed, with those of its ports that can be used. One that is merely down can."""

    feed: Feed
    hold: Hold | None
    joins: dict[MemberKey, Filter]
    problems: list[str]


def place(feed: Feed, model: Model) -> Placed:
    problems = []
    port = None
    vlan = feed.vlan
    if feed.sender:
        try:
            port, vlan = _find_sender(feed, feed.sender, model)
        except LookupError as error:
            problems.append(str(error))
    wanted = Filter(False, frozenset([feed.source])) if feed.source else EVERYTHING
    joins = {}
    for name in feed.receivers:
        try:
            receiver = _find_edge(name, model)
            sent_on = vlan if port else vlan or model.ports.policy(receiver).access
            on_vlan = receiver_vlan(feed._replace(vlan=sent_on), receiver, model)
            _check_vlan(receiver, on_vlan, model)
            if receiver == port:
                raise LookupError(f"{name} is the sender's own port")
            joins[MemberKey(receiver, on_vlan, feed.group)] = wanted
        except LookupError as error:
            problems.append(str(error))
    hold = Hold(port, vlan, feed.source, feed.group, frozenset(key.port for key in joins)) if port else None
    return Placed(feed, hold, joins, problems)


def receiver_vlan(feed: Feed, port: Port, model: Model) -> Vlan:
    """Return the VLAN on which a port joins a feed: `feed.vlan`, or without that, an access VLAN that a relay feeds."""
    policy = model.ports.policy(port)
    if not policy.carries(feed.vlan) and is_relayed(model.audience.relays, feed, policy.access):
        return policy.access
    return feed.vlan


def is_relayed(relays: Relays, feed: Feed, vlan: Vlan) -> bool:
    """Return whether a relay leads a feed from `feed.vlan` to another VLAN."""
    relay = relays.into(vlan, feed.group)
    return relay is not None and relay.from_vlan == feed.vlan and (not feed.source or relay.passes(feed.source))


def what_stays(old: Placed, new: list[Placed]) -> Placed | None:
    """Return a feed with only those receivers that a changed channel still has, or None if its stream is to go."""
    successors = [placed for placed in new if placed.feed.overlaps(old.feed) and not _moves(old.hold, placed.hold)]
    if not successors:
        return None
    joins = {key: wanted for key, wanted in old.joins.items() if any(key in placed.joins for placed in successors)}
    if joins == old.joins:
        return old
    hold = old.hold and old.hold._replace(receivers=frozenset(key.port for key in joins))
    return old._replace(hold=hold, joins=joins)


def _moves(old: Hold | None, new: Hold | None) -> bool:
    return old is not None and new is not None and old.port != new.port


def _find_sender(feed: Feed, name: PortName, model: Model) -> tuple[Port, Vlan]:
    port = _find_edge(name, model)
    policy = model.ports.policy(port)
    vlan = feed.vlan or policy.access
    _check_vlan(port, vlan, model)
    if not policy.allows(SEND, vlan, feed.source, feed.group):
        raise LookupError(f"a rule denies {feed} on {name}")
    return port, vlan


def _find_edge(name: PortName, model: Model) -> Port:
    """Look a port up, or the LAG that it is in. Raise LookupError unless hosts may be there."""
    port = _uplink_in_use(model.ports.edge_of(model.ports.find(*name)), model)
    record = model.ports.get(port)
    if record is None:
        raise LookupError(f"the LAG of {name} is not ready")
    if record.kind is PortKind.TRUNK:
        raise LookupError(f"{name} is a fabric port, and has no hosts")
    if record.kind is PortKind.LOOPED:
        raise LookupError(f"{name} is blocked, since it loops to another port")
    return port


def _uplink_in_use(port: Port, model: Model) -> Port:
    """Return the uplink that now does the job of another. Any other port stands for itself."""
    if model.ports.policy(port).uplink is None:
        return port
    for other in model.borders.contacts:
        is_in_use = model.ports.policy(other).uplink is not None and other not in model.borders.standbys
        if is_in_use and model.partition.are_joined(other.switch, port.switch):
            return other
    return port


def _check_vlan(port: Port, vlan: Vlan, model: Model) -> None:
    if not model.ports.policy(port).carries(vlan):
        what = name_vlan(vlan)
        raise LookupError(f"{model.ports.describe(port)} does not carry {what}")

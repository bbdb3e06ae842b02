"""The plant as a registry describes it: from grains and SDP files to a `Registered`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from mcastd.model.addresses import Mac, is_host_mac, parse_mac
from mcastd.model.channels import Channel, Lineup, Registered, tidy_name, with_suffix
from mcastd.model.printable import printable
from mcastd.nmos.clashes import ClashResolver, SenderChannel
from mcastd.nmos.manifests import Manifest, Manifests
from mcastd.nmos.messages import Change, read_grain
from mcastd.nmos.replica import Replica
from mcastd.nmos.resources import Bound, Device, Kind, Node, Receiver, Sender

MAX_PROBLEMS = 10  # that are listed in full; the rest are only counted


class Summary(NamedTuple):
    registered: Registered
    senders: int = 0  # the active RTP senders, with or without a channel
    problems: tuple[str, ...] = ()  # the first few
    problem_count: int = 0
    notes: tuple[str, ...] = ()  # the first few, on SDP files that were used in part


def empty_summary() -> Summary:
    return Summary(Registered(Lineup()))


class Plant:
    """Owns all that has been learnt from registries and senders. It outlasts each connection."""

    def __init__(self) -> None:
        self.manifests = Manifests()
        self._replicas = {kind: Replica(kind) for kind in Kind}
        self._resolver = ClashResolver()

    def on_connected(self, now: float) -> None:
        for replica in self._replicas.values():
            replica.on_connected(now)
        self.manifests.on_connected()

    def on_message(self, kind: Kind, message: str | bytes, now: float) -> None:
        """Apply a grain. Raises NmosError, having changed nothing, if the message isn't one."""
        self._apply(kind, read_grain(kind, message), now)

    def drop_forgotten(self, kind: Kind, now: float) -> bool:
        """Remove what the registry hasn't confirmed in time since it was connected. Return whether there was any."""
        removals = self._replicas[kind].forgotten(now)
        self._apply(kind, removals, now)
        return bool(removals)

    def summarise(self, last: Registered) -> Summary:
        """Work out the channels and receivers. If they equal `last`, the summary holds `last` itself."""
        manifests = self.manifests.of_sender
        asked = {
            SenderChannel(sender_id, number): channel
            for sender_id, manifest in manifests.items()
            for number, channel in enumerate(self._channels_of(sender_id, manifest))
        }
        lineup, clashes = self._resolver.resolve(asked)
        registered = Registered(lineup, frozenset(self._receivers()))
        if registered == last:
            registered = last
        problems = [problem for replica in self._replicas.values() for problem in replica.problems()]
        notes = []
        for sender_id, manifest in manifests.items():
            if manifest.fault:
                problems.append(f"{_name(sender_id, manifest.sender)}: {manifest.fault}")
            if manifest.note:
                notes.append(f"{_name(sender_id, manifest.sender)}: {manifest.note}")
        problems += clashes
        return Summary(registered, len(manifests), _first_few(problems), len(problems), _first_few(notes))

    def _apply(self, kind: Kind, changes: Iterable[Change], now: float) -> None:
        replica = self._replicas[kind]
        for change in changes:
            replica.apply(change, now)
            if kind is Kind.SENDERS:
                sender = replica.resources.get(change.id)
                self.manifests.on_sender(change.id, sender if isinstance(sender, Sender) and sender.is_wanted else None)

    def _channels_of(self, sender_id: str, manifest: Manifest) -> Iterator[Channel]:
        """Yield the channels of a sender's SDP, with the sender's label and MAC addresses."""
        label = tidy_name(manifest.sender.label or "")
        leg_count = sum(len(channel.legs) for channel in manifest.channels)
        macs = iter(_mac_of_each_leg(self._macs(manifest.sender), leg_count))
        for number, channel in enumerate(manifest.channels, start=1):
            name = label or channel.name
            if label and len(manifest.channels) > 1:
                name = with_suffix(label, str(number))
            legs = tuple(leg._replace(mac=next(macs)) for leg in channel.legs)
            yield replace(channel, name=name, legs=legs, place=f"NMOS sender {sender_id}")

    def _receivers(self) -> Iterator[tuple[Mac, Mac]]:
        for receiver in self._replicas[Kind.RECEIVERS].resources.values():
            if isinstance(receiver, Receiver) and receiver.may_use_multicast:
                match self._macs(receiver):
                    case [bytes(red), bytes(blue)] if red != blue:
                        yield red, blue

    def _macs(self, bound: Bound) -> list[Mac | None]:
        """Return the address of each interface that a sender or a receiver is bound to, or None if it is unknown."""
        device = self._replicas[Kind.DEVICES].resources.get(bound.device_id)
        node = self._replicas[Kind.NODES].resources.get(device.node_id) if isinstance(device, Device) else None
        interfaces = node.interfaces if isinstance(node, Node) else ()
        port_ids = {interface.name: interface.port_id for interface in interfaces}
        return [_host_mac(port_ids.get(name)) for name in bound.interface_bindings]


def _host_mac(port_id: str | None) -> Mac | None:
    """Read a `port_id`, unless it is no host's address, as with the zeros of a loopback interface."""
    mac = parse_mac(port_id or "")
    return mac if mac and is_host_mac(mac) else None


def _mac_of_each_leg(bound: list[Mac | None], leg_count: int) -> list[Mac | None]:
    """Match interfaces to legs by their order. If their numbers differ, only a MAC that all share can be used."""
    if len(bound) == leg_count:
        return bound
    only = bound[0] if len(set(bound)) == 1 else None
    return [only] * leg_count


def _first_few(messages: list[str]) -> tuple[str, ...]:
    return tuple(map(printable, messages[:MAX_PROBLEMS]))


def _name(sender_id: str, sender: Sender) -> str:
    label = tidy_name(sender.label or "")
    return f'"{label}" (NMOS sender {sender_id})' if label else f"NMOS sender {sender_id}"

"""The events that the controller's own components return. Those of the packages below it are defined there."""

from collections.abc import Collection
from dataclasses import dataclass

from mcastd.bridging.hosts import HostKey
from mcastd.fabric.channel_table import Hold
from mcastd.forwarding.owners import Owner
from mcastd.forwarding.readback import Found
from mcastd.membership import mrd
from mcastd.membership.messages import Query, Segment
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.channels import Feed
from mcastd.model.frames import Datagram, Frame, TagForm
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import EntryPoint, Stream
from mcastd.model.topology import Link
from mcastd.southbound.batch import Change
from mcastd.southbound.events import SwitchDumped

# Switches and links


@dataclass(slots=True)
class SwitchReleased:
    """A switch has listed its entries, and need not wait for its database, or no longer."""

    dumped: SwitchDumped


@dataclass(slots=True)
class BridgeKnown:
    """A database has described this switch for the first time."""

    switch: SwitchId


@dataclass(slots=True)
class SwitchArriving:
    """A switch has listed its entries, and is about to be set up."""

    switch: SwitchId


@dataclass(slots=True)
class SwitchRecovered:
    """A switch's first dump has been read, and its ports are in the table."""

    switch: SwitchId
    found: Found


@dataclass(slots=True)
class MetersChanged:
    """A switch has turned out to have fewer meters than it claimed."""

    switch: SwitchId


@dataclass(slots=True)
class ChangesInDoubt:
    """A switch has gone away, and may never have made these changes."""

    switch: SwitchId
    changes: list[tuple[Owner, Change]]


@dataclass(slots=True)
class UnclaimedChanged:
    """A switch has other entries than before that an earlier run wrote, and that no owner has claimed."""

    switch: SwitchId


@dataclass(slots=True)
class MtuChanged:
    """A link has been found too small, too small by another amount, or large enough again."""

    link: Link


# Packets, by what they are


@dataclass(slots=True)
class PortFrame:
    port: Port
    frame: Frame


class LldpHeard(PortFrame):
    __slots__ = ()


class ForeignProbeHeard(PortFrame):
    """A frame looks like one of mcastd's probes, but is signed with another key."""

    __slots__ = ()


class HelloHeard(PortFrame):
    """A neighbour's hello has come to a border, or the border's own has come back."""

    __slots__ = ()


class RingProbeHeard(PortFrame):
    """A broadcast probe of another domain's border has come to one of this domain's."""

    __slots__ = ()


class MtuProbeHeard(PortFrame):
    __slots__ = ()


class HostHeard(PortFrame):
    """A frame came from a MAC address that is not known on this port. The switch has already sent it on."""

    __slots__ = ()


class RarpHeard(PortFrame):
    """A RARP, which a hypervisor sends for a virtual machine that has arrived. The switch has already sent it on."""

    __slots__ = ()


class RarpReleased(PortFrame):
    """A RARP that its port did not pass on while it was being probed, and that must now be flooded."""

    __slots__ = ()


class UnknownIgmpHeard(PortFrame):
    """IGMP that is not about membership, and must be flooded (RFC 4541, 2.1.1)."""

    __slots__ = ()


@dataclass(slots=True)
class PortDatagram:
    port: Port
    frame: Frame
    datagram: Datagram


class MembershipHeard(PortDatagram):
    """A message of IGMP, MLD or Multicast Router Discovery, not yet decoded."""

    __slots__ = ()


class PeerReportHeard(MembershipHeard):
    """A report that another part has handed over. It speaks for that part's hosts, and has no address."""

    __slots__ = ()


class PimHeard(PortDatagram):
    __slots__ = ()


class JoinPruneHeard(MembershipHeard):
    """A PIM Join/Prune, not yet decoded, on a VLAN where some port speaks PIM."""

    __slots__ = ()


@dataclass(slots=True)
class BpduHeard:
    port: Port
    data: bytes
    was_flooded: bool  # by the switch, to all of its ports but the blocked ones


@dataclass(slots=True)
class StreamMissed:
    """A multicast packet matched no stream's entry."""

    stream: Stream
    entry: EntryPoint
    data: bytes


class PacketToForward(StreamMissed):
    """A packet came in at its stream's entry point, so its viewers must get it."""

    __slots__ = ()


# What the packets say


@dataclass(slots=True)
class ProbeTimed:
    """A probe has crossed a link, and gives a sample of its delay."""

    link: Link
    sent: float


@dataclass(slots=True)
class BroadcastProbeHeard:
    """One real port has heard another through something outside the fabric."""

    port: Port
    wire_vlan: Vlan
    origin: Port
    vlan: Vlan  # the one that it was sent for


@dataclass(slots=True)
class LagProbeReturned:
    """One member of a LAG has heard another's broadcast probe, on the VLAN that it was sent on."""

    port: Port


@dataclass(slots=True)
class TunnelFrameHeard:
    """A frame that is no probe has come through a tunnel which is not yet an edge or a trunk."""

    port: Port


@dataclass(slots=True)
class ActiveMemberChanged:
    """A LAG that is not aggregated uses another member, which outside switches take for another port."""

    port: Port


@dataclass(slots=True)
class SwitchBehindPort:
    """LLDP shows that a port leads to somebody else's switch."""

    port: Port


@dataclass(slots=True)
class HostMoved:
    """A host of another port was heard here, which may show a loop."""

    port: Port
    wire_vlan: Vlan


@dataclass(slots=True)
class HostChanged:
    """A host has been learnt or removed, or needs other entries than before."""

    key: HostKey


@dataclass(slots=True)
class QueryHeard:
    segment: Segment
    query: Query
    source: Address


@dataclass(slots=True)
class QueryTaken:
    """A query has been through the election. With a `lifetime` its sender is a real querier, and so a router."""

    heard: QueryHeard
    lifetime: float | None


@dataclass(slots=True)
class RouterDiscoveryHeard:
    segment: Segment
    message: mrd.Message
    source: Address


@dataclass(slots=True)
class RoutersChanged:
    """A port has other multicast routers than before, or one of them speaks another version."""

    port: Port


@dataclass(slots=True)
class TagFormHeard:
    """A host or a router that mcastd must speak to uses other VLAN tags than a single 802.1Q tag."""

    port: Port
    wire_vlan: Vlan
    form: TagForm


@dataclass(slots=True)
class TagFormsChanged:
    port: Port


# Borders and outside switches


@dataclass(slots=True)
class BorderChanged:
    """A border that is up has another state than before, or its far end has begun or ceased to forward."""

    port: Port


@dataclass(slots=True)
class AnnounceHosts:
    """Outside switches may know the inside hosts by another way than this edge."""

    port: Port


# PIM


@dataclass(slots=True)
class PimStarted:
    """mcastd begins to send hellos on a segment, with a new generation ID."""

    segment: Segment


@dataclass(slots=True)
class NeighboursChanged:
    """A segment has other PIM neighbours or settings than before, or a neighbour has other options."""

    segment: Segment


@dataclass(slots=True)
class NeighbourReleased:
    """A port no longer speaks PIM to a router, which is now one like any other."""

    segment: Segment
    address: Address
    holdtime: float


@dataclass(slots=True)
class DesignatedChanged:
    """A port has gained or lost a designated router, or that has other subnets."""

    port: Port


# Viewers and streams


@dataclass(slots=True)
class MemberInDoubt:
    """A new config may not allow this member. It has been dropped, and keeps its streams until its hosts answer."""

    key: MemberKey


@dataclass(slots=True)
class HostLeftMember:
    """One of a member's hosts has moved to another port."""

    key: MemberKey
    mac: Mac


@dataclass(slots=True)
class ViewersPresumed:
    """A port is taken to want these streams, until its hosts have had time to say so."""

    port: Port
    streams: list[Stream]


@dataclass(slots=True)
class AskHosts:
    """A port's hosts are to be sent a general query at once."""

    port: Port
    vlans: Collection[Vlan] | None  # None stands for all of the port's


@dataclass(slots=True)
class VlanInUse:
    """Traffic has been seen on a VLAN, so that VLAN must be queried and probed."""

    vlan: Vlan


@dataclass(slots=True)
class StreamStarted:
    """The engine has been given a stream, which was learnt or is being adopted."""

    stream: Stream


@dataclass(slots=True)
class StreamChanged:
    """A stream has another profile, meter or hold."""

    stream: Stream


@dataclass(slots=True)
class RelaysChanged:
    """A new config has other relays."""


# Channels


@dataclass(slots=True)
class FeedChanged:
    """The streams of a feed may now belong to another channel, or to none, or have another profile or hold."""

    feed: Feed
    is_of_registry: bool  # its channel came from NMOS


@dataclass(slots=True)
class FeedComing:
    """A feed is about to be placed. Its running streams change now, unless they will need more bandwidth."""

    feed: Feed


@dataclass(slots=True)
class HoldWanted:
    """A hold's stream should be in the table of sources."""

    hold: Hold
    mac: Mac | None  # the sender's, if the channel gives it
    is_new_mac: bool  # the channel gave another before, or none


@dataclass(slots=True)
class ChannelChanged:
    """A channel has come, changed or gone, or so has one of its ports."""

    name: str


# Detours


@dataclass(slots=True)
class DetourSwitchesChanged:
    """These switches have begun to take detours, or have stopped."""

    switches: set[SwitchId]


@dataclass(slots=True)
class DetoursFound:
    """A switch has been read. Its detours are recovered before its trees, which may depend on them."""

    switch: SwitchId
    found: Found


@dataclass(slots=True)
class DetourChanged:
    """A trunk has another detour than before, or none, or its detour has gained or lost enough free bandwidth."""

    port: Port


@dataclass(slots=True)
class DetourFollowed:
    """The detour that an earlier run had given a dead trunk has been adopted, or has proved to lead nowhere."""

    port: Port


# Health


@dataclass(slots=True)
class SenderHealthChanged:
    """A stream has fallen silent, exceeds its bandwidth or has a rival, or that is over."""

    stream: Stream


@dataclass(slots=True)
class LossHinted:
    """A direction of a link may be losing packets, and is worth testing."""

    direction: Link


@dataclass(slots=True)
class LossProven:
    """A stream's counters show that a direction of a link loses more than is allowed."""

    direction: Link
    share: float


@dataclass(slots=True)
class LossTestChanged:
    """Test frames are now counted at this port, or no longer."""

    port: Port


@dataclass(slots=True)
class LossRoundEnded:
    direction: Link
    sent: int
    lost: int
    was_idle: bool  # no stream crossed that direction as the round began


@dataclass(slots=True)
class LossTestStalled:
    """No round of test frames could be counted for a long time."""

    direction: Link


@dataclass(slots=True)
class LossyLinksChanged:
    """A link has been found lossy, or clean again."""

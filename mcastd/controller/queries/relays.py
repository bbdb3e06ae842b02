"""What the views, the diagnostics and the checks may ask about relays."""

from mcastd.engine.streams import Demand
from mcastd.forwarding.deliveries import served_vlans
from mcastd.forwarding.model import Model
from mcastd.membership.joins import JoinOrigin
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port
from mcastd.model.relays import Relays
from mcastd.model.streams import Stream


class RelayQueries:
    """A read-only view of the VLANs on which viewers want streams, and get them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._audience = model.audience

    @property
    def table(self) -> Relays:
        return self._audience.relays

    def streams_for(self, vlan: Vlan, group: Address) -> list[Stream]:
        """Return the streams that a join on a VLAN may get, with the relayed ones first."""
        return self._audience.streams_for(vlan, group)

    def viewer_vlans(self, stream: Stream) -> list[Vlan]:
        """Return the VLANs on which joins may want a stream: its own, and those in use to which it is relayed."""
        return self._audience.joins.viewer_vlans(stream.vlan, stream.group)

    def reaches(self, stream: Stream, vlan: Vlan) -> bool:
        """Return whether a stream is on a VLAN, or is relayed to it."""
        return vlan == stream.vlan or self.table.carrying(stream, vlan) is not None

    def is_superseded(self, stream: Stream, port: Port) -> bool:
        """Return whether a port would get the same source and group from a relay, in place of a stream."""
        return self._audience.is_superseded(stream, port.switch)

    def has_router(self, stream: Stream, port: Port) -> bool:
        """Return whether a router on a port takes a stream."""
        return JoinOrigin.ROUTER in self._audience.reasons(stream, port)

    def vlans_at(self, stream: Stream, port: Port) -> tuple[Vlan, ...]:
        """Return the VLANs on which a viewer wants a stream."""
        return self._audience.vlans_at(stream, port)

    def served_vlans(self, demand: Demand, port: Port) -> tuple[Vlan, ...]:
        """Return the VLANs on which a viewer that has been let in gets a stream."""
        return served_vlans(self._model, demand, port)

    def refused_copies(self, demand: Demand) -> dict[Port, tuple[Vlan, ...]]:
        """Return the ports that get a stream on some VLANs, each with the VLANs whose copies were refused."""
        if not demand.profile.may_refuse:
            return {}
        return {port: vlans for port in demand.copies if (vlans := self.refused_vlans(demand, port))}

    def refused_vlans(self, demand: Demand, port: Port) -> tuple[Vlan, ...]:
        """Return the VLANs for whose copies a port lacks bandwidth, if it gets the stream on another."""
        vlans = self.vlans_at(demand.stream, port)[len(self.served_vlans(demand, port)) :]
        return vlans if vlans and port.number in self._model.engine.admitted(demand, port.switch) else ()

"""What the views, the diagnostics and the checks may ask about borders."""

from mcastd.fabric.borders import BorderState, Contact
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, PortKind, SwitchId


class BorderQueries:
    """A read-only view of the edges that lead to other domains."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def has_any(self) -> bool:
        """Whether the config names any border."""
        return self._model.settings.has_borders

    def all(self) -> list[Port]:
        """Return every border, even one that is down."""
        ports = self._model.ports
        if not self.has_any:
            return []
        return sorted(port for port in ports.all() if ports.policy(port).is_border and ports.edge_of(port) == port)

    def contact(self, port: Port) -> Contact | None:
        """Return what has been heard on a port, if it is a border that is up."""
        return self._model.borders.contacts.get(port)

    def has_failed(self, port: Port) -> bool:
        """Return whether a border is down or silent. So is an unheard uplink, if another of its part is heard."""
        contact = self.contact(port)
        if contact is None or contact.state is BorderState.SILENT:
            return True
        spares = self._working_uplinks(port)
        return contact.state is BorderState.UNHEARD and any(spare.has_echoed for spare in spares)

    def has_spare(self, port: Port) -> bool:
        """Return whether a border is an uplink, and its part has another that works."""
        return bool(self._working_uplinks(port))

    def _working_uplinks(self, besides: Port) -> list[Contact]:
        policy = self._model.ports.policy
        if policy(besides).uplink is None:
            return []
        return [
            contact
            for port, contact in self._model.borders.contacts.items()
            if port != besides
            and policy(port).uplink is not None
            and contact.state is not BorderState.SILENT
            and self._model.partition.are_joined(port.switch, besides.switch)
        ]

    def stands_by(self, port: Port) -> bool:
        return self._model.ports.edge_of(port) in self._model.borders.standbys

    def in_use(self, switch: SwitchId, vlan: Vlan) -> list[Port]:
        """Return the borders by which a VLAN's streams may come to a switch."""
        model = self._model
        return sorted(
            port
            for port, contact in model.borders.contacts.items()
            if model.ports.kind(port) is PortKind.EDGE
            and not contact.leads_nowhere
            and model.ports.policy(port).carries(vlan)
            and model.partition.are_joined(port.switch, switch)
        )

"""What the views, the diagnostics and the checks may ask about borders."""

from mcastd.fabric.borders import Contact
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, PortKind, SwitchId


class BorderQueries:
    """A read-only view of the edges that lead to other domains."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def all(self) -> list[Port]:
        """Return every border, even one that is down."""
        ports = self._model.ports
        if not self._model.settings.has_borders:
            return []
        return sorted(port for port in ports.all() if ports.policy(port).is_border and ports.edge_of(port) == port)

    def contact(self, port: Port) -> Contact | None:
        """Return what has been heard on a port, if it is a border that is up."""
        return self._model.borders.contacts.get(port)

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

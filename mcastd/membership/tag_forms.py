"""How each port's neighbours tag their IGMP and MLD, so that mcastd can answer in kind.

A host on an 802.1ad VLAN, or behind two tags, never sees a query that has one 802.1Q tag.
"""

from collections.abc import Collection, Container

from mcastd.model.addresses import Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import TagForm
from mcastd.model.ports import Port, SwitchId

MAX_ON_A_VLAN = 64  # of one port. Each query and report is sent once in each form
MAX_ON_A_PORT = 1024


class TagForms:
    """Owns the forms other than the plain one that each port has lately heard on each VLAN."""

    def __init__(self) -> None:
        self._forms: dict[Port, dict[Vlan, dict[TagForm, float]]] = {}  # each with its lifetime
        self._timers: Deadlines[tuple[Port, Vlan, TagForm]] = Deadlines()

    def ports(self) -> list[Port]:
        return list(self._forms)

    def of(self, port: Port, vlan: Vlan) -> Collection[TagForm]:
        return self._forms.get(port, {}).get(vlan, {}).keys()

    def on_port(self, port: Port) -> list[tuple[Vlan, TagForm]]:
        return [(vlan, form) for vlan, forms in self._forms.get(port, {}).items() for form in forms]

    def has_room(self, port: Port, vlan: Vlan) -> bool:
        on_port = sum(map(len, self._forms.get(port, {}).values()))
        return len(self.of(port, vlan)) < MAX_ON_A_VLAN and on_port < MAX_ON_A_PORT

    def note(self, port: Port, vlan: Vlan, form: TagForm, lifetime: float, now: float) -> None:
        self._forms.setdefault(port, {}).setdefault(vlan, {})[form] = lifetime
        self._timers.set((port, vlan, form), now + lifetime)

    def remove(self, port: Port, vlan: Vlan, form: TagForm) -> None:
        self._timers.cancel((port, vlan, form))
        by_vlan = self._forms[port]
        del by_vlan[vlan][form]
        if not by_vlan[vlan]:
            del by_vlan[vlan]
        if not by_vlan:
            del self._forms[port]

    def expire(self, now: float, disconnected: Container[SwitchId]) -> list[Port]:
        """Remove some of the forms that are no longer heard, though they could be. Return their ports."""
        changed = []
        for port, vlan, form in self._timers.pop_due(now, limit=16):
            if port.switch in disconnected:
                self.note(port, vlan, form, self._forms[port][vlan][form], now)
            else:
                self.remove(port, vlan, form)
                changed.append(port)
        return changed

    def next_deadline(self) -> float | None:
        return self._timers.next()

"""Learning which kinds of VLAN tag each port's hosts and routers put on their frames."""

from mcastd.controller.events import SwitchRecovered, TagFormHeard, TagFormsChanged
from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.messages import Segment
from mcastd.membership.settings import RFC_DEFAULTS
from mcastd.model.addresses import FAMILIES, Vlan
from mcastd.model.frames import TagForm
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task


class Tagging:
    """Keeps the table of tag forms. A form is listed only while its port takes hosts, and has its VLAN tagged."""

    def __init__(self, model: Model, members: Members, journal: Journal) -> None:
        self._model = model
        self._forms = model.tag_forms
        self._members = members
        self._journal = journal

    def tasks(self) -> list[Task]:
        return [Task("expire tag forms", Priority.TIMER, self._forms.next_deadline, self._expire, routine=True)]

    def on_heard(self, event: TagFormHeard, now: float) -> Events:
        return self._learn(event.port, event.wire_vlan, event.form, now)

    def on_recovered(self, event: SwitchRecovered, now: float) -> Events:
        """Keep an earlier run's forms, or its viewers would never hear the queries that they must now answer."""
        events: list[object] = []
        for number, vlan, form in event.found.tag_forms:
            events += self._learn(Port(event.switch, number), vlan, form, now)
        return events

    def on_port(self, change: PortChanged, now: float) -> Events:
        port = change.port
        gone = [(vlan, form) for vlan, form in self._forms.on_port(port) if not self._is_tagged(port, vlan)]
        for vlan, form in gone:
            self._forms.remove(port, vlan, form)
        return [TagFormsChanged(port)] if gone else None

    def _is_tagged(self, port: Port, wire_vlan: Vlan) -> bool:
        record = self._model.ports.get(port)
        return bool(wire_vlan and record and record.takes_hosts and record.policy.admits(wire_vlan))

    def _learn(self, port: Port, vlan: Vlan, form: TagForm, now: float) -> list[TagFormsChanged]:
        if not self._is_tagged(port, vlan):
            return []
        is_new = form not in self._forms.of(port, vlan)
        if is_new and not self._forms.has_room(port, vlan):
            self._journal.ignore(port, "too many inner VLANs", now)
            return []
        settings = [self._members.settings(Segment(port, vlan, family)) for family in FAMILIES]
        lifetime = max(each.membership_interval for each in (RFC_DEFAULTS, *settings))
        self._forms.note(port, vlan, form, lifetime, now)
        return [TagFormsChanged(port)] if is_new else []

    def _expire(self, now: float) -> Events:
        return map(TagFormsChanged, self._forms.expire(now, self._model.links.topology.disconnected))

"""Putting hosts' joins and leaves into the history."""

from sys import intern

from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.router import MemberHostChanged
from mcastd.membership.tracking import Step


class ViewerLog:
    """Records each change under the names that its switch and port have at the time."""

    def __init__(self, model: Model, members: Members, journal: Journal) -> None:
        self._switches = model.switches
        self._ports = model.ports
        self._members = members
        self._journal = journal

    def on_host(self, event: MemberHostChanged, now: float) -> None:
        port = event.key.port
        switch_name = intern(self._switches.name(port.switch))  # a switch with no name gives a new text each time
        self._journal.history.viewers.add(now, switch_name, self._ports.name(port), event.key, event.change)

    def on_port(self, change: PortChanged, now: float) -> None:
        """Record a leave for each host of a port that is about to lose its members."""
        if change.takes_hosts or change.old is None:
            return
        switch_name = self._switches.name(change.port.switch)
        cause = _cause(change)
        for key, member in self._members.members_on(change.port).items():
            for leave in member.tracker.everyone(Step.LEFT, cause):
                self._journal.history.viewers.add(now, switch_name, change.old.name, key, leave)


def _cause(change: PortChanged) -> str:
    if change.new is None:
        return "port-gone"
    return "not-an-edge" if change.new.up else "port-down"

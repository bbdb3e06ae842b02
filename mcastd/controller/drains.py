"""Links that an operator has emptied, by themselves or with their switch.

They leave the topology while they still work, so streams and paths move off them make-before-break. As few as can be
stay in it, to keep the fabric in one piece: a drained switch keeps one link, and a failure may bring others back.
"""

from networkx.utils import UnionFind

from mcastd.controller.events import Event
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.stored import Drain, Stored
from mcastd.engine.engine import Engine
from mcastd.fabric import findings
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


class Drains:
    def __init__(self, fabric: Fabric, engine: Engine, journal: Journal) -> None:
        self.rows: frozenset[Drain] = frozenset()
        self.spare: set[Link] = set()  # up, and out of the topology
        self._fabric = fabric
        self._engine = engine
        self._journal = journal
        self._checked: Topology | None = None

    @property
    def busy(self) -> bool:
        return bool(self.rows or self.spare) and self._engine.topology is not self._checked

    def reasons(self, link: Link) -> set[Drain]:
        """The drains that cover it."""
        if not self.rows:
            return set()
        port_name = self._fabric.port_name
        return {Drain(end.switch, name) for end in link.ends() for name in (None, port_name(end))} & self.rows

    def name(self, row: Drain) -> str:
        return self._fabric.names[row.switch] + (f":{row.port}" if row.port else "")

    def on_stored(self, stored: Stored, now: float) -> None:
        for row in self.rows ^ stored.drains if self._fabric.switches else ():  # at a start, nothing has changed
            kind, target = "undrained" if row in self.rows else "drained", self.name(row)
            self._journal.events.add(Event(kind, now, {"switch": self._fabric.names[row.switch], "port": row.port}))
            self._journal.info(kind, target=target)
        self.rows, self._checked = stored.drains, None

    def on_link(self, change: findings.LinkEffect, now: float) -> None:
        if isinstance(change, findings.LinkDown):
            self.spare.discard(change.link)

    def step(self, now: float) -> None:
        """This comes before the engine's step, so that a repair can use a drained link that it needs."""
        if not self.busy:
            return
        topology = self._engine.topology
        near = {link.canonical() for switch, _ in self.rows for link, _ in topology.into.get(switch, ())}
        in_use = set(filter(self.reasons, near))
        part = topology.parts({way for link in in_use for way in (link, link.reverse())})
        parts: UnionFind[SwitchId] = UnionFind()
        usable = set()
        for link in sorted(in_use | self.spare, key=lambda link: (len(self.reasons(link)), link in self.spare, link)):
            a, b = (parts[part.get(switch, switch)] for switch in (link.tail, link.head))
            if a != b or not self.reasons(link):
                parts.union(a, b)
                usable.add(link)
        entering, leaving = sorted(usable & self.spare), in_use - usable
        self.spare = (self.spare | in_use) - usable
        if entering or leaving:
            self._engine.on_topology(self._fabric.with_links(topology.without_links(leaving), entering), now)
        self._checked = self._engine.topology

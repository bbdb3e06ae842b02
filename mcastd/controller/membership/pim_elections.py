"""Finding each LAN's designated router, and the router that gets each port's joins."""

from collections.abc import Callable, Hashable

from mcastd.controller.events import DesignatedChanged, NeighboursChanged, PimStarted
from mcastd.controller.journal import Journal
from mcastd.controller.membership.pim_speakers import PimSpeakers
from mcastd.fabric.events import PartsChanged, SwitchReady
from mcastd.forwarding.model import Model
from mcastd.membership.messages import Segment
from mcastd.membership.pim import election
from mcastd.membership.pim.neighbours import Designated, Neighbour
from mcastd.membership.pim.speaker import Speaker
from mcastd.model.addresses import Vlan, format_address
from mcastd.model.deadlines import Deadlines
from mcastd.model.pim import PimSettings
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.southbound.events import Disconnected

WOULD_WIN_REASON = "mcastd can't register senders with the RP, as a designated router must"
WOULD_WIN_FIX = "give a router there a DR priority above 0, or give mcastd a lower address than the routers'"


class PimElections:
    """Keeps the designated routers in the table of neighbours, and owns the segments on which mcastd would win.

    A *LAN* is a part's `pim` ports of one VLAN and subnet. It has one DR. Ports with the same `upstream` also share one
    choice of a router, so that a stream is asked for once: only the port that has that router sends joins.
    """

    def __init__(self, model: Model, speakers: PimSpeakers, journal: Journal) -> None:
        self.would_win: set[Segment] = set()
        self._model = model
        self._neighbours = model.neighbours
        self._speakers = speakers
        self._journal = journal
        self._due: Deadlines[tuple[Vlan, int]] = Deadlines()  # by VLAN and family

    def tasks(self) -> list[Task]:
        return [timer_task("elect PIM routers", Priority.TIMER, self._due, self._elect, routine=True)]

    def on_segment(self, event: NeighboursChanged | PimStarted, now: float) -> Events:
        segment = event.segment
        self._due.bring_forward((segment.vlan, segment.family), now)
        if self._speakers.at(segment) is None:
            self.would_win.discard(segment)
            return self._designate(segment, None)
        if any(each.hello is None for each in self._neighbours.on(segment).values()):
            return self._elect((segment.vlan, segment.family), now)  # at once, since a DR may be getting streams
        return None

    def on_fabric(self, event: PartsChanged | SwitchReady | Disconnected, now: float) -> None:
        for speaker in self._speakers.all():
            self._due.bring_forward((speaker.segment.vlan, speaker.segment.family), now)

    def _elect(self, vlan_family: tuple[Vlan, int], now: float) -> Events:
        self._due.cancel(vlan_family)
        events: list[object] = []
        for lan in self._grouped(vlan_family, lambda settings: settings.subnet):
            events += self._elect_designated(lan, now)
        for speakers in self._grouped(vlan_family, _choice_of):
            self._choose_upstream(speakers, now)
        return events

    def _grouped(self, vlan_family: tuple[Vlan, int], key: Callable[[PimSettings], Hashable]) -> list[list[Speaker]]:
        """Return a VLAN's speakers in groups, each of one part and one key."""
        groups: dict[Hashable, list[Speaker]] = {}
        for speaker in self._speakers.on_vlan(*vlan_family):
            part = self._model.partition.part_of(speaker.segment.port.switch)
            groups.setdefault((part, key(speaker.settings)), []).append(speaker)
        return list(groups.values())

    def _must_wait(self, routers: list[Neighbour], now: float) -> bool:
        """Return whether a choice must wait for some router's hello. It is then made again when the wait is over."""
        until = election.undecided_until(routers)
        if until > now:
            _, vlan, family = routers[0].segment
            self._due.bring_forward((vlan, family), until)
        return until > now

    def _elect_designated(self, lan: list[Speaker], now: float) -> list[object]:
        routers = self._speakers.routers_of(lan)
        if self._must_wait(routers, now):
            return []
        winner = election.designated_router(routers)
        if winner and winner.hello is None and self._model.partition.is_open(winner.segment.port.switch):
            return []  # after a restart, the rest of its LAN has yet to be found
        events: list[object] = []
        for speaker in lan:
            segment = speaker.segment
            is_here = winner is not None and winner.segment == segment
            events += self._designate(
                segment, election.designate(winner, speaker.settings) if winner and is_here else None
            )
            if not (is_here and election.would_win(speaker.settings.address, routers)):
                self.would_win.discard(segment)
            elif segment not in self.would_win:
                self.would_win.add(segment)
                name = self._model.ports.describe(segment.port)
                self._journal.warn(
                    "pim would win the DR election", now, port=name, reason=WOULD_WIN_REASON, hint=WOULD_WIN_FIX
                )
        return events

    def _designate(self, segment: Segment, designated: Designated | None) -> list[object]:
        old = self._neighbours.designated.pop(segment, None)
        if designated:
            self._neighbours.designated[segment] = designated
        return [DesignatedChanged(segment.port)] if designated != old else []

    def _choose_upstream(self, speakers: list[Speaker], now: float) -> None:
        """Give the joins to one router. The next stands in for one whose switch is not connected.

        It does so until the first has been heard again, since that may have died while its switch was away.
        """
        speakers = [each for each in speakers if self._model.switches.is_connected(each.segment.port.switch)]
        up_to_date = [each for each in speakers if not each.awaits_router]
        if any(each.upstream.router for each in up_to_date):
            speakers = up_to_date
        if not speakers:
            return
        routers = self._speakers.routers_of(speakers)
        if self._must_wait(routers, now):
            for speaker in speakers:
                if not speaker.upstream.groups:  # any other keeps its joins where they are
                    self._speakers.set_router(speaker, None)
            return
        chosen = election.choose_upstream(speakers[0].settings.upstream, routers)
        for speaker in speakers:
            address = chosen.address if chosen and chosen.segment == speaker.segment else None
            if address and address != speaker.upstream.router:
                name = self._model.ports.describe(speaker.segment.port)
                self._journal.warn("pim upstream chosen", now, "info", port=name, address=format_address(address))
            self._speakers.set_router(speaker, address)


def _choice_of(settings: PimSettings) -> Hashable:
    """Return what the ports that share a choice of upstream have in common: their list, or else their LAN."""
    return settings.subnet if settings.upstream is None else settings.upstream

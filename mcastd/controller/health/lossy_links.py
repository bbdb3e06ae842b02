"""The verdict on each direction of a link, and whether the link is avoided.

    clean ──hint──► suspect ──test frames, or a stream's counters──► lossy ──test frames──► held down ──► clean

A link that loses no test frame once it is empty was probably only congested, and would be again. So it is held down for
much longer than one that was faulty and has been mended. Each relapse makes the time longer.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from mcastd.config.sections import HealthSection
from mcastd.controller.events import (
    LossHinted,
    LossProven,
    LossRoundEnded,
    LossTestChanged,
    LossTestStalled,
    LossyLinksChanged,
    SwitchRecovered,
)
from mcastd.controller.health.link_counters import LinkCounters
from mcastd.controller.health.loss_tests import TIME_TO_EMPTY, LossTests
from mcastd.fabric.events import LinkDown, LinkGone, LinkUp, ProbeLost
from mcastd.forwarding.model import Model
from mcastd.health.trial import Trial
from mcastd.model.deadlines import Backoff, Deadlines
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.topology import Link

DEAD_LOSS = 0.5  # a leg that crosses a link with this much loss protects nothing
_MAX_SUSPECTS = 4
_QUIET_TIME = 30.0  # after a hint has come to nothing, in which that direction's hints are ignored
_PROBE_MEMORY = 120.0
_ROUNDS_TO_LEAVE = 2  # a stream that is still on a lossy link after these has nowhere else to go
_REST = 5.0  # between the rounds of a link that is still lossy
_FIRST_HOLD, _CONGESTED_HOLD, _LONGEST_HOLD = 10.0, 90.0, 3600.0
_RECENT = 12.0
_MUCH = 3  # the factor by which a lossy link must change for its figure to be revised


@dataclass(slots=True)
class _LinkTest:
    """A direction that is being tested."""

    trial: Trial
    began: float
    loss: float | None = None  # as last revised. None while it is only a suspect
    rounds: int = 0
    was_idle: bool = False  # in its last round
    is_faulty: bool = False  # it has lost test frames even after all the streams that would leave it had left
    is_inherited: bool = False  # an earlier run was testing it, so it is avoided until it has proven clean

    def note_round(self, event: LossRoundEnded) -> None:
        self.rounds += 1
        was_just_emptied = event.was_idle and not self.was_idle
        self.was_idle = event.was_idle
        if was_just_emptied:
            self.is_faulty = event.lost > 0  # what was lost before may have been crowded out by the streams
        elif event.lost > 0 and (event.was_idle or self.rounds > _ROUNDS_TO_LEAVE):
            self.is_faulty = True


class LossyLinks:
    """Owns the verdicts and the hold-downs, and tells the table of links which to avoid."""

    def __init__(self, model: Model, counters: LinkCounters, tests: LossTests, settings: HealthSection) -> None:
        self._model = model
        self._counters = counters
        self._tests = tests
        self._settings = settings
        self._under_test: dict[Link, _LinkTest] = {}
        self._lossy: dict[Link, float] = {}  # the `loss` of each test that has one
        self._quiet: Deadlines[Link] = Deadlines()
        self._lost_probes: Deadlines[Link] = Deadlines()
        self._held: Deadlines[Link] = Deadlines()
        self._held_for: dict[Link, float] = {}  # the loss that each of those had
        self._holds: Backoff[Link] = Backoff(_FIRST_HOLD, _LONGEST_HOLD, memory=2 * _LONGEST_HOLD)
        self._were_tested: set[Port] = set()

    def task(self) -> Task:
        return timer_task("end a lossy link's hold-down", Priority.TIMER, self._held, self._end_hold, routine=True)

    @property
    def lossy(self) -> Mapping[Link, float]:
        """The lossy directions, each with its loss. That figure changes only with a large change of the loss."""
        return self._lossy

    def loss(self, direction: Link) -> float | None:
        """Return the share of packets that a direction loses. It is 0 if none shows, and None if nothing is known."""
        test = self._under_test.get(direction)
        estimate = self._counters.estimate(direction)
        if test and test.loss is not None:
            if estimate and estimate.shows_loss:
                return min(estimate.share, 1)
            is_near = test.loss / _MUCH < test.trial.share < test.loss * _MUCH
            return test.trial.share if test.trial.is_mature and is_near else test.loss
        if estimate is None:
            return 0 if direction in self._held or direction in self._quiet else None
        return min(estimate.share, 1) if estimate.shows_loss else 0

    def held_until(self, link: Link) -> float | None:
        """Return when a link that has proven clean again will return to use."""
        return max((self._held.get(each, 0) for each in (link, link.reverse()) if each in self._held), default=None)

    def configure(self, settings: HealthSection) -> list[object]:
        """Take new settings. A link that a higher `max_loss` allows is clean at once."""
        self._settings = settings
        self._counters.max_loss = settings.max_loss
        events: list[object] = []
        for direction in [*self._under_test, *self._held_for]:
            if self._lossy.get(direction, self._held_for.get(direction, 1)) < settings.max_loss:
                events += self._forget(direction)
            self._update_avoidance(direction)
        return events

    def on_probe_lost(self, event: ProbeLost, now: float) -> Events:
        """Test a link at its second lost probe. One may as well be the doing of a switch, or of a busy daemon."""
        self._lost_probes.pop_due(now)
        is_second = event.direction in self._lost_probes
        self._lost_probes.set(event.direction, now + _PROBE_MEMORY)
        return [LossHinted(event.direction)] if is_second else None

    def on_hint(self, event: LossHinted, now: float) -> Events:
        direction = event.direction
        self._quiet.pop_due(now)
        is_full = len(self._under_test) - len(self._lossy) >= _MAX_SUSPECTS
        if direction in self._under_test or direction in self._quiet or is_full:
            return None
        self._under_test[direction] = _LinkTest(Trial(is_known_lossy=False), now)
        return self._tests.start(direction, now)

    def on_proven(self, event: LossProven, now: float) -> Events:
        if not self._model.links.is_up(event.direction.canonical()):
            return None
        if event.direction in self._lossy:
            return self._revise(event.direction, event.share)
        return self._mark_lossy(event.direction, event.share, now)

    def on_round(self, event: LossRoundEnded, now: float) -> Events:
        direction = event.direction
        test = self._under_test[direction]
        if test.loss is None and not test.is_inherited and event.lost >= event.sent:
            # Probes pass, so this may be a filter or a counter. Only a stream can show that the link is dead.
            return [LossTestStalled(direction)]
        trial = test.trial
        trial.add(event.sent, event.lost, self._settings.max_loss)
        test.note_round(event)
        if test.loss is None and trial.proves_lossy:
            return self._mark_lossy(direction, self._best_figure(direction, trial, test.began), now)
        if test.loss is None and trial.proves_clean:
            self._quiet.set(direction, now + _QUIET_TIME)
            return self._forget(direction)
        if trial.proves_lossy:
            self._tests.rest(direction, now + _REST)
            is_telling = event.lost >= event.sent / 10 > 0  # so much is no matter of chance, even in one round
            is_queued_behind_streams = not event.was_idle and self._counters.estimate(direction) is not None
            if (is_telling or trial.is_mature) and not is_queued_behind_streams:
                return self._revise(direction, event.lost / event.sent if is_telling else trial.share)
        elif test.loss is not None and trial.proves_clean and not self._still_loses_streams(direction, now):
            return self._hold_down(direction, test.loss, test.is_faulty, now)
        return None

    def on_stalled(self, event: LossTestStalled, now: float) -> Events:
        """Give a suspect up. A lossy link whose switch can't count test frames is tried again after a hold-down."""
        direction = event.direction
        if direction not in self._lossy:
            self._quiet.set(direction, now + _QUIET_TIME)
            return self._forget(direction)
        if self._tests.can_test(direction) and not self._still_loses_streams(direction, now):
            return self._hold_down(direction, self._lossy[direction], was_faulty=False, now=now)
        return None

    def on_recovered(self, event: SwitchRecovered, now: float) -> None:
        self._were_tested.update(Port(event.switch, number) for number in event.found.tested)

    def on_link_up(self, event: LinkUp, now: float) -> Events:
        """Go on with the tests of an earlier run, so that a restart puts no stream back on a lossy link."""
        events: list[object] = []
        for direction in (event.link, event.link.reverse()):
            far_end = direction.head_end()
            if far_end in self._were_tested and direction not in self._under_test:
                self._under_test[direction] = _LinkTest(Trial(is_known_lossy=False), now, is_inherited=True)
                events += self._tests.start(direction, now)
                self._update_avoidance(direction)
            self._were_tested.discard(far_end)
        return events

    def on_link_lost(self, event: LinkDown | LinkGone, now: float) -> Events:
        """Forget a link that has gone. One that is only down stays lossy, since loss also makes links flap."""
        events: list[object] = []
        for direction in (event.link, event.link.reverse()):
            is_suspect = direction in self._under_test and direction not in self._lossy
            if is_suspect or isinstance(event, LinkGone):
                events += self._forget(direction)
            elif direction in self._lossy:
                events += self._test_lossy(direction, now)
        return events

    def _mark_lossy(self, direction: Link, loss: float, now: float) -> list[object]:
        self._under_test[direction] = _LinkTest(Trial(is_known_lossy=True), now, loss)
        self._lossy[direction] = loss
        self._held.cancel(direction)
        self._held_for.pop(direction, None)
        self._counters.start_anew(direction)
        self._update_avoidance(direction)
        return [*self._test_lossy(direction, now + TIME_TO_EMPTY), LossyLinksChanged()]

    def _test_lossy(self, direction: Link, when: float) -> list[LossTestChanged]:
        """While a stream shows that the link is still lossy, test frames could only add to its load."""
        return self._tests.start(direction, when, wait_while=partial(self._still_loses_streams, direction))

    def _revise(self, direction: Link, loss: float) -> Events:
        """Take a new figure for a lossy link, if it is much worse or much better than the old."""
        old = self._lossy[direction]
        is_much = not old / _MUCH < loss < old * _MUCH or (old < DEAD_LOSS) != (loss < DEAD_LOSS)
        if not is_much or loss <= self._settings.max_loss:
            return None
        self._lossy[direction] = self._under_test[direction].loss = loss
        self._counters.start_anew(direction)
        self._update_avoidance(direction)
        return [LossyLinksChanged()]

    def _best_figure(self, direction: Link, trial: Trial, began: float) -> float:
        """Return a direction's loss by its witness, or else by its test frames, of which a full queue drops more."""
        estimate = self._counters.estimate(direction, since=began)
        return min(estimate.share, 1) if estimate and estimate.shows_loss else trial.share

    def _still_loses_streams(self, direction: Link, now: float) -> bool:
        """Return whether a stream that has stayed on the link loses packets."""
        return self._counters.loses_more_than(direction, self._settings.max_loss, since=now - _RECENT)

    def _hold_down(self, direction: Link, loss: float, was_faulty: bool, now: float) -> list[object]:
        hold = self._holds.strike(direction, now)
        if not was_faulty:
            hold = min(max(2 * hold, _CONGESTED_HOLD), _LONGEST_HOLD)
            self._holds.remember(direction, hold, now)
        events = self._end_test(direction)
        self._held.set(direction, now + hold)
        self._held_for[direction] = loss
        self._counters.start_anew(direction)
        return events

    def _end_hold(self, direction: Link, now: float) -> None:
        del self._held_for[direction]
        self._update_avoidance(direction)

    def _end_test(self, direction: Link) -> list[object]:
        self._under_test.pop(direction, None)
        was_lossy = self._lossy.pop(direction, None) is not None
        return [*self._tests.stop(direction), *([LossyLinksChanged()] if was_lossy else [])]

    def _forget(self, direction: Link) -> list[object]:
        """End a direction's test. Its hold-down ends too, unless the test was of a mere suspicion."""
        is_suspect = direction in self._under_test and direction not in self._lossy
        if not is_suspect or direction.canonical() not in self._model.links:
            self._held.cancel(direction)
            self._held_for.pop(direction, None)
        events = self._end_test(direction)
        self._update_avoidance(direction)
        return events

    def _update_avoidance(self, direction: Link) -> None:
        """Tell the table whether to avoid a link, which is used in both directions or in neither."""
        link = direction.canonical()
        losses = [loss for each in (link, link.reverse()) if (loss := self._reason_to_avoid(each)) is not None]
        if link in self._model.links:
            self._model.links.set_avoided(link, max(losses) if losses and self._settings.avoid_lossy_links else None)

    def _reason_to_avoid(self, direction: Link) -> float | None:
        if direction in self._under_test and self._under_test[direction].is_inherited:
            return self._settings.max_loss
        return self._lossy.get(direction, self._held_for.get(direction))

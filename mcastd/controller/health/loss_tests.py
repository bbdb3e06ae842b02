"""Testing a direction of a link with rounds of frames that the daemon has its switch send.

That needs no stream on the link, so it can prove an emptied link clean. The far switch counts the frames, and is read
only after a round has ended, so no frame is on its way.
"""

from collections import Counter
from collections.abc import Callable, Generator
from typing import TypeAlias

from mcastd.controller.events import LossRoundEnded, LossTestChanged, LossTestStalled
from mcastd.forwarding import loss_test
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import LossCounter
from mcastd.model.deadlines import Deadlines
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import NO_COUNTER
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_BURSTS, _FRAMES_IN_A_BURST, _BURST_INTERVAL = 40, 5, 0.05
TIME_TO_EMPTY = 1.5
_MOST_OF_CAPACITY = 0.1
_TESTS_AT_FULL_RATE = 8  # more than this are all slowed down
_COUNTING_TIME = 0.6  # for the far switch's counter to be updated
_SLOW_COUNTER_WAITS = 16  # some hardware updates its counters only every ten seconds
_ANSWER_POLL, _ANSWER_POLLS = 0.1, 20
_RETRY_TIME, _RETRIES = 1.0, 20

# A test yields the seconds that it wants to wait, or the outcome of a round.
_Steps: TypeAlias = Generator[float | LossRoundEnded, None, None]
_Condition: TypeAlias = Callable[[float], bool]


def _never(now: float) -> bool:
    return False


class LossTests:
    """Owns the tests that are running, and the model's `tested_ports`, which has the far end of each."""

    def __init__(self, model: Model, connections: Switches, reconciler: Reconciler) -> None:
        self._model = model
        self._connections = connections
        self._reconciler = reconciler
        self._tests: dict[Link, _Steps] = {}
        self._waits: dict[Link, _Condition] = {}
        self._now = 0.0  # the time of the present step, for a test to read
        self._retries: Counter[Link] = Counter()  # since each test's last round
        self._timers: Deadlines[Link] = Deadlines()

    def task(self) -> Task:
        return timer_task("test a link for loss", Priority.TIMER, self._timers, self._step, routine=True)

    def can_test(self, direction: Link) -> bool:
        """Return whether a link is up, and both of its switches are connected."""
        is_connected = self._model.switches.is_connected
        is_up = self._model.links.is_up(direction.canonical())
        return is_up and is_connected(direction.tail) and is_connected(direction.head)

    def start(self, direction: Link, when: float, wait_while: _Condition = _never) -> list[LossTestChanged]:
        """Have a direction tested from some time on, and give up a round in progress.

        No round begins at a time for which `wait_while` holds.
        """
        self._waits[direction] = wait_while
        self._tests[direction] = self._test(direction)
        self._timers.set(direction, when)
        far_end = direction.head_end()
        self._model.tested_ports.add(far_end)
        return [LossTestChanged(far_end)]

    def rest(self, direction: Link, until: float) -> None:
        """Put a direction's next round off."""
        self._timers.set(direction, until)

    def stop(self, direction: Link) -> list[LossTestChanged]:
        if self._tests.pop(direction, None) is None:
            return []
        self._timers.cancel(direction)
        del self._waits[direction]
        del self._retries[direction]
        far_end = direction.head_end()
        self._model.tested_ports.discard(far_end)
        return [LossTestChanged(far_end)]

    def _step(self, direction: Link, now: float) -> Events:
        """Take a test one step on. While its link or either switch is away, it waits, and then begins again."""
        self._now = now
        step = next(self._tests[direction], None) if self.can_test(direction) else None
        if step is None:
            return self._retry(direction, now)
        if isinstance(step, LossRoundEnded):
            del self._retries[direction]
            self._timers.set(direction, now + _BURST_INTERVAL)
            return [step]
        self._timers.set(direction, now + step)
        return None

    def _retry(self, direction: Link, now: float) -> Events:
        self._tests[direction] = self._test(direction)
        self._timers.set(direction, now + _RETRY_TIME)
        self._retries[direction] += 1
        return None if self._retries[direction] % _RETRIES else [LossTestStalled(direction)]

    def _test(self, direction: Link) -> _Steps:
        """Run round after round. End if the counter can't be read, or has been reset."""
        if not self._reconciler.is_confirmed(LossCounter(direction.head_end())):
            return
        before = yield from self._read(direction)
        was_idle = True
        while before is not None:
            while self._waits[direction](self._now):
                yield from self._wait_out(direction)
            if not was_idle and not self._model.engine.is_in_use(direction):
                yield TIME_TO_EMPTY  # the last stream may have only just left
            was_idle = not self._model.engine.is_in_use(direction)
            sent = yield from self._send(direction)
            after = before
            for _ in range(_SLOW_COUNTER_WAITS):
                yield _COUNTING_TIME
                latest = yield from self._read(direction)
                if latest is None or latest < after:
                    return
                has_settled = latest - before >= sent or latest == after > before
                after = latest
                if has_settled:
                    break
            yield LossRoundEnded(direction, sent, sent - (after - before), was_idle)
            before = after

    def _wait_out(self, direction: Link) -> Generator[float, None, None]:
        """Wait until a round may begin, and then until the queues have emptied of a stream that has just left."""
        while self._waits[direction](self._now):
            yield _RETRY_TIME
        yield TIME_TO_EMPTY

    def _send(self, direction: Link) -> Generator[float, None, int]:
        """Send a round, and return how many frames it had.

        Each frame has a packet-out of its own. OVS's userspace datapath loses the copies of one all together or not at
        all, and a trial needs frames that are lost independently.
        """
        size = min(loss_test.PACKET_SIZE, self._model.links[direction.canonical()].small_mtu or loss_test.PACKET_SIZE)
        frame = loss_test.frame(size)
        outputs = [Output(direction.tail_port)]
        burst_time = 8 * len(frame) * _FRAMES_IN_A_BURST / max(self._model.engine.capacity(direction), 1)
        sent = 0
        for _ in range(_BURSTS):
            for _ in range(_FRAMES_IN_A_BURST):
                if self._connections.requests.send_packet(direction.tail, outputs, frame):
                    sent += 1
            crowding = max(1, len(self._tests) / _TESTS_AT_FULL_RATE)
            yield max(_BURST_INTERVAL * crowding, burst_time / _MOST_OF_CAPACITY)
        return sent

    def _read(self, direction: Link) -> Generator[float, None, int | None]:
        """Return the far end's count, or None if it gives none."""
        lookup = self._connections.requests.look_up(direction.head, loss_test.counter(direction.head_port))
        for _ in range(_ANSWER_POLLS):
            if lookup is None or lookup.done:
                break
            yield _ANSWER_POLL
        return lookup.found.packets if lookup and lookup.found and lookup.found.packets != NO_COUNTER else None

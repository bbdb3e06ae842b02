"""Which meter holds each stream to its bandwidth, at its root."""

from collections.abc import Mapping

from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream


class Policers:
    """Owns the IDs of the streams' meters. They are in the lower half of a switch's IDs, and are used highest first.

    No two streams of one root have the same ID. A stream that wants a meter and can't have one is listed with None.
    """

    def __init__(self, switches: SwitchTable) -> None:
        self._switches = switches
        self._roots: dict[Stream, SwitchId] = {}
        self._numbers: dict[SwitchId, dict[Stream, int | None]] = {}
        self._taken: dict[SwitchId, set[int]] = {}
        self._last: dict[SwitchId, int] = {}

    def meter(self, stream: Stream) -> int | None:
        root = self._roots.get(stream)
        return None if root is None else self._numbers[root][stream]

    def at_root(self, switch: SwitchId) -> Mapping[Stream, int | None]:
        """Return the streams of a root that want a meter, each with its ID."""
        return self._numbers.get(switch, {})

    def highest(self, switch: SwitchId) -> int:
        """Return the highest ID that a stream's meter can have, or 0 if the switch can't police."""
        record = self._switches[switch]
        return record.max_meter // 2 if record.can_police else 0

    def misfits(self, switch: SwitchId) -> list[Stream]:
        """Return the streams that lack a meter which the switch may now have, or have one that it doesn't."""
        highest = self.highest(switch)
        numbers = self._numbers.get(switch, {})
        return [stream for stream, number in numbers.items() if (highest if number is None else number > highest)]

    def assign(self, stream: Stream, root: SwitchId, preferred: int | None = None) -> bool:
        """Give a stream a meter: the one that it has, or else `preferred`, or else any. Return whether it got one."""
        preferred = self.meter(stream) or preferred
        self.release(stream)
        taken = self._taken.setdefault(root, set())
        fits = preferred and preferred <= self.highest(root) and preferred not in taken
        number = preferred if fits else self._free_number(root)
        self._roots[stream] = root
        self._numbers.setdefault(root, {})[stream] = number
        if number is not None:
            taken.add(number)
        return number is not None

    def release(self, stream: Stream) -> None:
        root = self._roots.pop(stream, None)
        if root is not None and (number := self._numbers[root].pop(stream)):
            self._taken[root].remove(number)

    def _free_number(self, switch: SwitchId) -> int | None:
        """Take the IDs in turn, so that one is not used again while its removal is on the way."""
        highest = self.highest(switch)
        taken = self._taken[switch]
        number = min(self._last.get(switch, 1), highest + 1)
        while len(taken) < highest:
            number = number - 1 or highest
            if number not in taken:
                self._last[switch] = number
                return number
        return None

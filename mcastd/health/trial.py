"""Weighing rounds of test frames, until they prove a link lossy or clean.

This is Wald's sequential test, between half of `max_loss` and twice as much.
"""

from collections import deque
from math import log

_PROOF = 9.0  # the logarithm of the odds at which a verdict is given
_MOST_FOR_A_ROUND = 6.0  # so that one burst of loss proves nothing
_HARMLESS = -5.0  # enough to drop a mere suspicion
_STILL_LOSSY = 3.0  # once a link is lossy, evidence piles up no further than this
_PER_LOST_FRAME = log(4)
_ROUNDS_SHOWN = 5


class Trial:
    """Owns the evidence of one direction's test frames."""

    def __init__(self, is_known_lossy: bool) -> None:
        self._is_known_lossy = is_known_lossy
        self._evidence = 0.0
        self._rounds: deque[tuple[int, int]] = deque(maxlen=_ROUNDS_SHOWN)

    @property
    def proves_lossy(self) -> bool:
        return self._evidence >= (_STILL_LOSSY if self._is_known_lossy else _PROOF)

    @property
    def proves_clean(self) -> bool:
        return self._evidence <= (-_PROOF if self._is_known_lossy else _HARMLESS)

    @property
    def is_mature(self) -> bool:
        """Whether there have been enough rounds for `share` to be near the truth."""
        return len(self._rounds) == _ROUNDS_SHOWN

    @property
    def share(self) -> float:
        """The loss in the latest rounds."""
        return max(0, sum(lost for _, lost in self._rounds)) / max(1, sum(sent for sent, _ in self._rounds))

    def add(self, sent: int, lost: int, max_loss: float) -> None:
        """Take a round. `lost` is negative if frames of the round before were counted late."""
        self._rounds.append((sent, lost))
        self._evidence += min(lost * _PER_LOST_FRAME - 1.5 * max_loss * sent, _MOST_FOR_A_ROUND)
        self._evidence = max(self._evidence, -_PROOF)
        if self._is_known_lossy:
            self._evidence = min(self._evidence, _STILL_LOSSY)

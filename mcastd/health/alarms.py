"""The table of alarms.

A check looks at one *subject*, such as a stream, and returns *findings*. A finding that has lasted for its delay is
raised. Findings of one kind and cause get an alarm each only while they are few. The rest share one, so that one dead
encoder or cable is not a thousand alarms.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Address, Vlan, format_address
from mcastd.model.streams import Stream
from mcastd.model.words import some

_NAMED = 100  # findings of one alarm whose places are looked at


class AlarmKind(StrEnum):
    """The kinds of alarm. Within a severity the worst is first."""

    RIVAL_CONTROLLER = "rival-controller"
    SWITCH_DOWN = "switch-down"
    VIEWER_CUT_OFF = "viewer-cut-off"
    STREAM_SILENT = "stream-silent"
    VIEWER_REFUSED = "viewer-refused"
    STREAM_POLICED = "stream-policed"
    LEG_DOWN = "leg-down"
    LINK_LOSSY = "link-lossy"
    LINK_MTU = "link-mtu"
    LINK_DOWN = "link-down"
    NEIGHBOUR_DOWN = "neighbour-down"
    NOT_HELD = "not-held"
    NO_SOURCE = "no-source"
    RIVAL_SOURCE = "rival-source"
    UNBOOKED = "unbooked"
    PORT_BLOCKED = "port-blocked"
    UNPROTECTED = "unprotected"

    def rank(self, is_critical: bool) -> tuple[bool, int]:
        """Return a sort key that puts the worst first."""
        return not is_critical, _ORDER[self]


_ORDER = {kind: index for index, kind in enumerate(AlarmKind)}

# For each kind that may be found many times at once: how many findings of one cause get alarms of their own, and the
# message of the alarm that the rest share.
_SHARED_ALARMS = {
    AlarmKind.STREAM_SILENT: (8, "{count} streams from {places} have stopped; check the sender and its cable."),
    AlarmKind.STREAM_POLICED: (
        8,
        "{count} streams from {places} exceed their bandwidth; slow the senders, or raise the bandwidth.",
    ),
    AlarmKind.RIVAL_SOURCE: (
        8,
        "{count} streams are dropped at {places}, since they also enter elsewhere; check the sender's address.",
    ),
    AlarmKind.NO_SOURCE: (8, "{count} groups have viewers, such as on {places}, and no sender; start their senders."),
    AlarmKind.NOT_HELD: (8, "{count} channels lack a path or a port that they name; see mcastctl channels."),
    AlarmKind.UNBOOKED: (8, "{count} streams from {places} are in no channel; book them, or stop them."),
    AlarmKind.LEG_DOWN: (8, "{count} streams have only one leg, because of a fault at {places}; see mcastctl streams."),
    AlarmKind.VIEWER_REFUSED: (8, "{count} streams are refused to viewers on {places}; see mcastctl why."),
    AlarmKind.VIEWER_CUT_OFF: (
        0,
        "{count} streams don't reach viewers on {places}; mend the links or switches on the way.",
    ),
    AlarmKind.UNPROTECTED: (0, "{count} streams lack the protection that they ask for; see mcastctl risks."),
}


class Traffic(NamedTuple):
    """The stream that a finding is about, or with no source, the group."""

    vlan: Vlan
    source: Address | None
    group: Address

    @staticmethod
    def of(stream: Stream) -> "Traffic":
        return Traffic(stream.vlan, stream.source, stream.group)

    def identify(self) -> dict[str, str | int | None]:
        source = format_address(self.source) if self.source else None
        return {"source": source, "group": format_address(self.group), "vlan": self.vlan}


NO_TRAFFIC = dict.fromkeys(("name", "source", "group", "vlan"))


class GroupSubject(NamedTuple):
    vlan: Vlan
    group: Address


class ChannelSubject(NamedTuple):
    name: str


class Finding(NamedTuple):
    kind: AlarmKind
    is_critical: bool
    message: str  # one sentence, which ends with what to do
    cause: Hashable = None  # tells a subject's findings of one kind apart, and joins those of different subjects
    switch: str | None = None
    port: str | None = None
    traffic: Traffic | None = None
    delay: float = 0  # for which it must last, so that a change in progress raises nothing
    for_many: str | None = None  # the message of a shared alarm with this cause, in place of its kind's

    @property
    def rank(self) -> tuple[bool, int]:
        return self.kind.rank(self.is_critical)

    @property
    def severity(self) -> str:
        return "critical" if self.is_critical else "warning"


_Cause: TypeAlias = tuple[AlarmKind, Hashable]


@dataclass(slots=True, eq=False)
class _Record:
    finding: Finding
    since: float
    has_lasted: bool = False  # it has lasted for its delay
    alarm: "Alarm | None" = None


@dataclass(slots=True, eq=False)
class Alarm:
    """One or more findings of one kind and cause. Once it is cleared, it keeps the last of them."""

    since: float
    is_shared: bool
    records: dict[_Record, None] = field(default_factory=dict)

    @property
    def kind(self) -> AlarmKind:
        return next(iter(self.records)).finding.kind

    @property
    def is_critical(self) -> bool:
        return any(record.finding.is_critical for record in self.records)

    def traffic(self, most: int | None = None) -> list[Traffic]:
        """Return the streams or groups that it is about."""
        return [traffic for record in islice(self.records, most) if (traffic := record.finding.traffic)]

    def summary(self) -> Finding:
        """Return the one finding, or one that stands for all."""
        first = next(iter(self.records)).finding
        if len(self.records) == 1:
            return first
        findings = [record.finding for record in islice(self.records, _NAMED)]
        places = dict.fromkeys(":".join(filter(None, (f.switch, f.port))) for f in findings)
        message = (first.for_many or _SHARED_ALARMS[first.kind][1]).format(
            count=len(self.records), places=some(list(filter(None, places))) or "their sources"
        )
        switch = first.switch if all(f.switch == first.switch for f in findings) else None
        port = first.port if len(places) == 1 else None
        return Finding(first.kind, self.is_critical, message, first.cause, switch, port)


class AlarmTable:
    """Owns each subject's findings, and the alarms that were last published."""

    def __init__(self) -> None:
        self._records: dict[Hashable, dict[_Cause, _Record]] = {}
        self._alarms: dict[_Cause, list[Alarm]] = {}
        self._to_raise: defaultdict[_Cause, dict[_Record, None]] = defaultdict(dict)  # since the last publication
        self._ended: list[_Record] = []  # likewise
        self._changed: dict[Alarm, None] = {}  # likewise, those with more findings, or one of another severity

    def __len__(self) -> int:
        """Count the subjects that have findings."""
        return len(self._records)

    @property
    def has_news(self) -> bool:
        return bool(self._to_raise or self._ended or self._changed)

    def alarms(self) -> list[Alarm]:
        return [alarm for alarms in self._alarms.values() for alarm in alarms]

    def findings_of(self, subject: Hashable) -> list[Finding]:
        """Return a subject's findings that have been raised."""
        return [record.finding for record in self._records.get(subject, {}).values() if record.alarm]

    def update(self, subject: Hashable, findings: Iterable[Finding], now: float) -> float | None:
        """Replace a subject's findings. Return when the next will have lasted for its delay, or None if it has none."""
        old = self._records.pop(subject, {})
        new: dict[_Cause, _Record] = {}
        raise_at = inf
        for finding in findings:
            cause = finding.kind, finding.cause
            record = old.pop(cause) if cause in old else new.get(cause, _Record(finding, now))
            new[cause] = record
            if record.alarm and record.finding.is_critical != finding.is_critical:
                self._changed[record.alarm] = None
            record.finding = finding
            if record.has_lasted:
                continue
            if now >= record.since + finding.delay:
                record.has_lasted = True
                self._to_raise[cause][record] = None
            else:
                raise_at = min(raise_at, record.since + finding.delay)
        for cause, record in old.items():
            if record.alarm:
                self._ended.append(record)
            elif record.has_lasted:
                del self._to_raise[cause][record]
        if not new:
            return None
        self._records[subject] = new
        return raise_at

    def publish(self) -> tuple[list[Alarm], list[Alarm], list[Alarm]]:
        """Make the alarms follow the findings. Return those that are raised, changed and cleared."""
        raised = [alarm for cause, records in self._to_raise.items() for alarm in self._raise(cause, list(records))]
        self._to_raise.clear()
        by_alarm: defaultdict[Alarm, list[_Record]] = defaultdict(list)
        for record in self._ended:
            assert record.alarm
            by_alarm[record.alarm].append(record)
        self._ended.clear()
        cleared = []
        for alarm, records in by_alarm.items():
            if len(records) == len(alarm.records):
                self._clear(alarm)
                cleared.append(alarm)
            else:
                for record in records:
                    del alarm.records[record]
        changed = [alarm for alarm in self._changed if alarm not in cleared]
        self._changed.clear()
        return raised, changed, cleared

    def _raise(self, cause: _Cause, records: list[_Record]) -> list[Alarm]:
        """Give findings their alarms, and return those that are new."""
        if not records:
            return []
        alarms = self._alarms.setdefault(cause, [])
        shared = next((alarm for alarm in alarms if alarm.is_shared), None)
        few = _SHARED_ALARMS[cause[0]][0] if cause[0] in _SHARED_ALARMS else inf
        if shared:
            self._changed[shared] = None
            new = []
            assigned = [shared] * len(records)
        elif len(alarms) + len(records) > few:
            new = [Alarm(min(record.since for record in records), is_shared=True)]
            assigned = new * len(records)
        else:
            new = assigned = [Alarm(record.since, is_shared=False) for record in records]
        for record, alarm in zip(records, assigned, strict=True):
            record.alarm = alarm
            alarm.records[record] = None
        alarms += new
        return new

    def _clear(self, alarm: Alarm) -> None:
        finding = next(iter(alarm.records)).finding
        cause = finding.kind, finding.cause
        self._alarms[cause].remove(alarm)
        if not self._alarms[cause]:
            del self._alarms[cause]

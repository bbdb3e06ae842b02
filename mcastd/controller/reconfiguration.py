"""Applying a new config to the live model.

Each part is given its new settings at once. Then every port, link, member and stream is compared with what the config
now says of it, a few at a time, and only one that differs is changed. Joins and failovers go on meanwhile.
"""

from mcastd.config.compiled import CompiledConfig
from mcastd.controller.events import RelaysChanged
from mcastd.controller.history import Notice
from mcastd.controller.parts import Parts
from mcastd.fabric.channel_table import Origin
from mcastd.fabric.events import SwitchReady
from mcastd.model.scheduler import JobQueue, Priority, Steps, Task

_LONGEST_WAIT = 1.0
_STILL_TIME = 10.0  # with no new switch, before the config's entries that match nothing are logged


class Reconfiguration:
    """Owns the config that is in force. New ones are applied one after the other, each to its end."""

    def __init__(self, parts: Parts, config: CompiledConfig) -> None:
        self.config = config
        self._applied = config  # the last that was applied to its end
        self._parts = parts
        self._jobs = JobQueue()
        self._warn_at: float | None = None
        self._resume_by: float | None = None  # set while the job waits for the switches

    @property
    def in_progress(self) -> bool:
        return bool(self._jobs)

    @property
    def has_failed(self) -> bool:
        """Whether a fault of mcastd's own has left the last config half applied."""
        return not self._jobs and self._applied is not self.config

    def tasks(self) -> list[Task]:
        """A reload has a timer's share of each turn. In the background, new backups could hold it up for minutes."""
        apply = self._jobs.task("apply a new config", Priority.TIMER)

        def due() -> float | None:
            is_waiting = self._resume_by is not None and not self._parts.reconciler.is_idle
            return self._resume_by if is_waiting else apply.due()

        return [
            apply._replace(due=due),
            Task("log unmatched entries", Priority.TIMER, lambda: self._warn_at, self._log_unmatched, routine=True),
        ]

    def start(self, config: CompiledConfig) -> None:
        self._jobs.add(self._apply(config))

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._warn_at = now + _STILL_TIME

    def _apply(self, new: CompiledConfig) -> Steps:
        p = self._parts
        old = self._applied
        self.config = new
        if p.model.settings.bridges and not new.pipeline.bridges:
            yield from self._drop_hosts()
        p.engine.set_reconfiguring(True)
        try:
            yield self._give_settings(old, new)
            delays = self._configured_delays()
            yield from self._describe_fabric()
            while p.channels.is_busy:
                yield None
            yield from p.members.update_ports(old.groups, old.membership, self._jobs.now)
            p.pim_members.configure(new.groups)
            yield from p.senders.check(None)
            yield from p.streams.update_profiles(delays != self._configured_delays(), self._jobs.now)
            yield from p.bridge.reconfigure(new.file.unicast.max_hosts)
        finally:
            p.engine.set_reconfiguring(False)
        if _capacities(old) != _capacities(new):
            p.engine.review_all()  # a link may now be large enough for backups
        self._applied = new
        p.journal.history.add(Notice("reloaded", self._jobs.now, {}))
        if p.connections.current:
            self._warn_at = self._jobs.now + _STILL_TIME

    def _drop_hosts(self) -> Steps:
        """Have the switches stop writing locators before any stops bridging, or it would flood them to hosts."""
        yield from self._parts.bridge.reconfigure(max_hosts=0)
        self._resume_by = self._jobs.now + _LONGEST_WAIT
        yield None
        self._resume_by = None

    def _give_settings(self, old: CompiledConfig, new: CompiledConfig) -> list[object]:
        p = self._parts
        file = new.file
        now = self._jobs.now
        p.model.settings = new.pipeline
        p.marks.on_settings(old.pipeline)
        p.failures.on_settings(old.pipeline)
        p.model.switches.configure(new.descriptions.switch_names)
        p.model.ports.configure(new.descriptions)
        p.model.links.configure(new.descriptions, file.protection.holds())
        p.discovery.set_interval(file.protection.probe_interval, now)
        p.absences.configure(file.openflow.forget_after, now)
        p.arrivals.configure(new.bandwidths)
        p.measurements.configure(file.measure, file.protection.probe_interval, now)
        p.stream_counters.configure(file, now)
        p.sender_health.silent_after = file.health.silent_after
        p.mtu_probing.probe_interval = file.protection.probe_interval
        p.self_check.interval = file.openflow.audit_interval
        p.reports.configure(new.groups, new.membership)
        p.members.configure(new)
        p.provisional.configure(new.membership)
        p.routers.configure(new.groups, now)
        p.peers.configure(new.groups, now)
        p.border_reports.configure(new.groups, now)
        p.pim_speakers.configure(new.groups, now)
        p.senders.configure(new.groups, file.sources.max_streams)
        p.senders.has_registry = file.nmos.is_used
        p.model.channels.profiles = new.profiles
        p.model.channels.ranges = new.paired_ranges
        p.channels.set_lineup(Origin.CONFIG, new.channels, place_all=True)
        p.engine.configure(new.engine)
        p.adoption.max_backups = file.protection.max_backups
        events = p.lossy_links.configure(file.health) + p.switch_groups.configure(file.protection.detours, now)
        if new.relays.all != p.model.audience.relays.all:
            p.model.audience.set_relays(new.relays)
            events.append(RelaysChanged())
        return events + p.connections.configure(file.openflow.audit_interval, new.allowed_switches, now)

    def _describe_fabric(self) -> Steps:
        """Look every port and link up in the new config."""
        model = self._parts.model
        for port in model.ports.all():
            if (record := model.ports.get(port)) and record.lag:
                yield self._parts.lags.derive(port)
            elif record:
                yield self._parts.discovery.update_policy(port, self._jobs.now)
        for link in model.links.all():
            yield model.links.describe(link) if link in model.links else None
        yield model.links.publish_delays()

    def _configured_delays(self) -> set[object]:
        links = self._parts.model.links
        return {(link, links[link].description.delay) for link in links.all() if links[link].description.delay}

    def _log_unmatched(self, now: float) -> None:
        self._warn_at = None
        for entry in self.config.descriptions.unmatched():
            self._parts.journal.warn("config entry matches nothing", now, entry=entry)


def _capacities(config: CompiledConfig) -> list[object]:
    """Return what the config says of the room on links."""
    file = config.file
    return [
        file.unicast.reserve,
        *(link for link in file.link if link.capacity),
        *(port for port in file.port if port.capacity),
    ]

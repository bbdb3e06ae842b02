"""Applying a new config to the live model.

Each component is given its new settings at once. Then every port, link, member and stream is compared with what the
config now says of it, a few at a time, and only one that differs is changed. Joins and failovers go on meanwhile.
"""

from mcastd.config.compiled import CompiledConfig
from mcastd.controller.components import Components
from mcastd.controller.events import RelaysChanged
from mcastd.controller.history import Notice
from mcastd.fabric.channel_table import ChannelOrigin
from mcastd.fabric.events import SwitchReady
from mcastd.model.scheduler import JobQueue, Priority, Steps, Task

_LONGEST_WAIT = 1.0
_STILL_TIME = 10.0  # with no new switch, before the config's entries that match nothing are logged


class Reconfiguration:
    """Owns the config that is in force. New ones are applied one after the other, each to its end."""

    def __init__(self, components: Components, config: CompiledConfig) -> None:
        self.config = config
        self._applied = config  # the last that was applied to its end
        self._components = components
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
        """Return the tasks of a reload.

        A reload has a timer's share of each turn. In the background, new backups could hold it up for minutes.
        """
        apply = self._jobs.task("apply a new config", Priority.TIMER)

        def due() -> float | None:
            is_waiting = self._resume_by is not None and not self._components.reconciler.is_idle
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
        c = self._components
        old = self._applied
        self.config = new
        if c.model.settings.bridges and not new.pipeline.bridges:
            yield from self._drop_hosts()
        c.engine.set_reconfiguring(True)
        try:
            yield self._give_settings(old, new)
            delays = self._configured_delays()
            yield from self._describe_fabric()
            while c.channels.is_busy:
                yield None
            yield from c.members.update_ports(old.groups, old.membership, self._jobs.now)
            c.pim_members.configure(new.groups)
            yield from c.senders.check(None)
            yield from c.streams.update_profiles(delays != self._configured_delays(), self._jobs.now)
            yield from c.host_learning.reconfigure(new.file.unicast.max_hosts)
        finally:
            c.engine.set_reconfiguring(False)
        if _capacities(old) != _capacities(new):
            c.engine.review_all()  # a link may now be large enough for backups
        self._applied = new
        c.journal.history.add(Notice("reloaded", self._jobs.now, {}))
        if c.connections.current:
            self._warn_at = self._jobs.now + _STILL_TIME

    def _drop_hosts(self) -> Steps:
        """Have the switches stop writing locators before any stops bridging, or it would flood them to hosts."""
        yield from self._components.host_learning.reconfigure(max_hosts=0)
        self._resume_by = self._jobs.now + _LONGEST_WAIT
        yield None
        self._resume_by = None

    def _give_settings(self, old: CompiledConfig, new: CompiledConfig) -> list[object]:
        c = self._components
        file = new.file
        now = self._jobs.now
        c.model.settings = new.pipeline
        c.marks.on_settings(old.pipeline)
        c.failures.on_settings(old.pipeline)
        c.model.switches.configure(new.descriptions.switch_names)
        c.model.ports.configure(new.descriptions)
        c.model.links.configure(new.descriptions, file.protection.holds())
        c.discovery.set_interval(file.protection.probe_interval, now)
        c.absences.configure(file.openflow.forget_after, now)
        c.switch_setup.configure(new.bandwidths)
        c.measurements.configure(file.measure, file.protection.probe_interval, now)
        c.stream_counters.configure(file, now)
        c.sender_health.silent_after = file.health.silent_after
        c.mtu_probing.probe_interval = file.protection.probe_interval
        c.self_check.interval = file.openflow.audit_interval
        c.reports.configure(new.groups, new.membership)
        c.members.configure(new)
        c.provisional.configure(new.membership)
        c.routers.configure(new.groups, now)
        c.peers.configure(new.groups, now)
        c.border_reports.configure(new.groups, now)
        c.pim_speakers.configure(new.groups, now)
        c.senders.configure(new.groups, file.sources.max_streams)
        c.senders.has_registry = file.nmos.is_used
        c.model.channels.profiles = new.profiles
        c.model.channels.ranges = new.paired_ranges
        c.channels.set_lineup(ChannelOrigin.CONFIG, new.channels, place_all=True)
        c.engine.configure(new.engine)
        c.adoption.max_backups = file.protection.max_backups
        events = c.lossy_links.configure(file.health) + c.switch_groups.configure(file.protection.detours, now)
        if new.relays.all != c.model.audience.relays.all:
            c.model.audience.set_relays(new.relays)
            events.append(RelaysChanged())
        return events + c.connections.configure(file.openflow.audit_interval, new.allowed_switches, now)

    def _describe_fabric(self) -> Steps:
        """Look every port and link up in the new config."""
        model = self._components.model
        for port in model.ports.all():
            if (record := model.ports.get(port)) and record.lag:
                yield self._components.lags.derive(port)
            elif record:
                yield self._components.discovery.update_policy(port, self._jobs.now)
        for link in model.links.all():
            yield model.links.describe(link) if link in model.links else None
        yield model.links.publish_delays()

    def _configured_delays(self) -> set[object]:
        links = self._components.model.links
        return {(link, links[link].description.delay) for link in links.all() if links[link].description.delay}

    def _log_unmatched(self, now: float) -> None:
        self._warn_at = None
        for entry in self.config.descriptions.unmatched():
            self._components.journal.warn("config entry matches nothing", now, entry=entry)


def _capacities(config: CompiledConfig) -> list[object]:
    """Return what the config says of the bandwidth that streams may reserve."""
    file = config.file
    return [
        file.unicast.reserve,
        *(link for link in file.link if link.capacity),
        *(port for port in file.port if port.capacity),
    ]

"""The order in which the controller's tasks run."""

from mcastd.controller.alarms.checker import AlarmChecker
from mcastd.controller.components import Components
from mcastd.controller.reconfiguration import Reconfiguration
from mcastd.model.scheduler import Priority, Task, paused_while


def tasks_in_order(c: Components, reconfiguration: Reconfiguration, checker: AlarmChecker) -> list[Task]:
    """Return every task. Within a priority they run in this order, which takes a join through in a single turn."""

    def is_reading() -> bool:
        return c.connections.is_decoding or bool(c.switch_jobs)

    def is_reading_or_finding_links() -> bool:
        return is_reading() or c.adoption.waits_for_links

    # After a restart no stream can be served until its switches are read and its links found. Answers would delay that.
    asking = [
        c.members.query_task(),
        c.pim_speakers.start_task(),
        *c.provisional.tasks(),
        *c.mtu_probing.tasks(),
        c.measurements.counting_task(),
        c.stream_counters.task(),
        c.link_counters.task(),
        c.connections.audit_task(),
    ]
    return [
        *c.model.links.tasks(),
        *c.part_changes.tasks(),
        *c.loops.tasks(),
        *c.connections.tasks(),
        *c.rivals.tasks(),
        c.switch_jobs.task("set up or drop a switch", Priority.SERVICE),
        *c.port_updates.tasks(),
        *c.row_updates.tasks(),
        *c.host_announcer.tasks(),
        *c.border_links.tasks(),
        *(paused_while(is_reading, task) for task in c.probing.tasks()),
        *(paused_while(is_reading_or_finding_links, task) for task in asking),
        *c.absences.tasks(),
        *c.measurements.tasks(),
        *c.channels.tasks(),
        *c.held_streams.tasks(),
        *c.standby_sources.tasks(),
        *c.nmos_interfaces.tasks(),
        *c.senders.tasks(),
        *c.sender_health.tasks(),
        c.loss_tests.task(),
        c.lossy_links.task(),
        *c.packets.tasks(),
        *c.reports.tasks(),
        *c.members.tasks(),
        *c.host_moves.tasks(),
        *c.tagging.tasks(),
        *c.routers.tasks(),
        *c.peers.tasks(),
        *c.pim_neighbours.tasks(),
        *c.pim_members.tasks(),
        *c.pim_elections.tasks(),
        *c.pim_speakers.tasks(),
        *c.border_reports.tasks(),
        *c.model.audience.tasks(),
        *reconfiguration.tasks(),
        *c.recovery.tasks(),
        *c.engine.tasks(),
        *c.timed_detours.tasks(),
        *c.reconciler.tasks(),
        *c.first_packets.tasks(),
        *c.flooding.tasks(),
        *c.host_learning.tasks(),
        *c.failures.tasks(),
        *c.detours_in_use.tasks(),
        *c.detour_planner.tasks(),
        *c.switch_groups.tasks(),
        checker.task(),
        c.witnesses.task(),
        *c.self_check.tasks(),
        *c.journal.tasks(),
    ]

"""The order in which the controller's tasks run."""

from mcastd.controller.alarms.checker import AlarmChecker
from mcastd.controller.parts import Parts
from mcastd.controller.reconfiguration import Reconfiguration
from mcastd.model.scheduler import Priority, Task, paused_while


def tasks_in_order(p: Parts, reconfiguration: Reconfiguration, checker: AlarmChecker) -> list[Task]:
    """Return every task. Within a priority they run in this order, which takes a join through in a single turn."""

    def is_reading() -> bool:
        return p.connections.is_decoding or bool(p.switch_jobs)

    def is_reading_or_finding_links() -> bool:
        return is_reading() or p.adoption.waits_for_links

    # After a restart no stream can be served until its switches are read and its links found. Answers would delay that.
    asking = [
        p.members.query_task(),
        p.pim_speakers.start_task(),
        *p.provisional.tasks(),
        *p.mtu_probing.tasks(),
        p.measurements.counting_task(),
        p.stream_counters.task(),
        p.link_counters.task(),
        p.connections.audit_task(),
    ]
    return [
        *p.model.links.tasks(),
        *p.part_changes.tasks(),
        *p.loops.tasks(),
        *p.connections.tasks(),
        *p.rivals.tasks(),
        p.switch_jobs.task("set up or drop a switch", Priority.SERVICE),
        *p.port_updates.tasks(),
        *p.row_updates.tasks(),
        *p.host_announcer.tasks(),
        *p.border_links.tasks(),
        *(paused_while(is_reading, task) for task in p.probing.tasks()),
        *(paused_while(is_reading_or_finding_links, task) for task in asking),
        *p.absences.tasks(),
        *p.measurements.tasks(),
        *p.channels.tasks(),
        *p.held_streams.tasks(),
        *p.standbys.tasks(),
        *p.interfaces.tasks(),
        *p.senders.tasks(),
        *p.sender_health.tasks(),
        p.loss_tests.task(),
        p.lossy_links.task(),
        *p.packets.tasks(),
        *p.reports.tasks(),
        *p.members.tasks(),
        *p.moves.tasks(),
        *p.tagging.tasks(),
        *p.routers.tasks(),
        *p.peers.tasks(),
        *p.pim_neighbours.tasks(),
        *p.pim_members.tasks(),
        *p.pim_elections.tasks(),
        *p.pim_speakers.tasks(),
        *p.border_reports.tasks(),
        *p.model.audience.tasks(),
        *reconfiguration.tasks(),
        *p.recovery.tasks(),
        *p.engine.tasks(),
        *p.timed_detours.tasks(),
        *p.reconciler.tasks(),
        *p.first_packets.tasks(),
        *p.flooding.tasks(),
        *p.bridge.tasks(),
        *p.failures.tasks(),
        *p.carrying.tasks(),
        *p.detour_planner.tasks(),
        *p.switch_groups.tasks(),
        checker.task(),
        p.witnesses.task(),
        *p.self_check.tasks(),
        *p.journal.tasks(),
    ]

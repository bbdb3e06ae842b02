"""The check for bookings that the config overrides. A reload refuses such a config, but a start can't."""

import shlex

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.diagnostics.procedures import Procedure
from mcastd.fabric.channel_table import ChannelOrigin
from mcastd.model.channels import describe_clash


def overridden_bookings(queries: Queries) -> Procedure[list[DoctorFinding]]:
    table = queries.channels.table
    findings = []
    for channel in table.lineup(ChannelOrigin.BOOKED):
        yield 0
        if rival := table.overridden_by(channel, ChannelOrigin.BOOKED):
            message = f"{describe_clash(channel, rival)}. The config wins, so the booking is not listed or held."
            unbook = shlex.join(["mcastctl", "unbook", channel.name])
            fix = f"run {unbook}, or take the other channel out of the config and reload"
            findings.append(DoctorFinding("overridden-booking", Severity.WARNING, None, message, fix))
    return findings

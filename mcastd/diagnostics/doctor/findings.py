"""What a check finds."""

import shlex
from enum import StrEnum
from typing import NamedTuple


class Severity(StrEnum):
    ERROR = "error"  # traffic is harmed now, or will be at the next ordinary event
    WARNING = "warning"


class DoctorFinding(NamedTuple):
    check: str
    severity: Severity
    switch: str | None  # its name, or None if the finding is about the daemon
    message: str
    fix: str  # a command for the switch's machine wherever one will do, and otherwise what to change


def vsctl_line(*arguments: str) -> str:
    """Return a command of ovs-vsctl, quoted for the shell. Names come from switches, and may hold anything."""
    return shlex.join(["ovs-vsctl", *arguments])


def has_error(findings: list[DoctorFinding]) -> bool:
    return any(finding.severity is Severity.ERROR for finding in findings)

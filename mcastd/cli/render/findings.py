"""What `doctor` and `adopt` say. Commands are never folded, so that they can be copied."""

import shlex
from typing import Any

from rich.console import Console

from mcastd.cli.render.common import say

_STYLES = {"error": "bold red", "warning": "yellow"}


def show_doctor(console: Console, answer: Any) -> None:
    findings = answer["findings"]
    _show_findings(console, findings)
    errors = sum(finding["severity"] == "error" for finding in findings)
    if findings:
        say(console, f"Errors: {errors}. Warnings: {len(findings) - errors}.", "bold red" if errors else "yellow")
    else:
        say(console, "No problems.", "green")


def show_adopt(console: Console, answer: Any) -> None:
    bridge = answer["bridge"]
    _show_findings(console, answer["findings"])
    if not answer["ok"]:
        say(console, f"A check failed, so {bridge} has not been changed.", "bold red")
        return
    if not answer["commands"]:
        say(console, f"{bridge} is attached already.", "green")
        return
    say(console, "Ran:" if answer["changed"] else "Would run:")
    for command in answer["commands"]:
        say(console, f"  {command}")
    if not answer["changed"]:
        say(console, f"Flows that this would save and erase: {answer['flows']}. Nothing has been changed.")
        return
    say(console, f"{bridge} is attached. Its old flows and settings are in {answer['backup']}.", "green")
    if seconds := answer["revert_after_s"]:
        say(console, f"It will be put back in {seconds:g} s, unless you run:", "bold yellow")
        say(console, f"  {shlex.join(['mcastctl', 'adopt', bridge, '--confirm'])}")


def _show_findings(console: Console, findings: Any) -> None:
    for finding in findings:
        where = f" on {finding['switch']}" if finding["switch"] else ""
        say(console, f"{finding['severity']}: {finding['check']}{where}", _STYLES[finding["severity"]])
        say(console, f"  {finding['message']}")
        say(console, f"  Fix: {finding['fix']}")
        console.print()

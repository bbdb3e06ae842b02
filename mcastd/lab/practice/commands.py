"""The commands that a practice shell has on its PATH. Each is a small shell script."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from mcastd.lab.daemon import Daemon
from mcastd.lab.ovs import ovs_variables
from mcastd.lab.practice.fabrics import Machine

SUMMARY = """\
  on HOST COMMAND...     runs any command on a host
  on HOST send GROUP     sends numbered packets; see send --help
  on HOST receive GROUP  joins a group, and counts the packets; see receive --help
  restart-mcastd         stops the daemon and starts it again
  exit                   removes the fabric, and this directory with mcastd.toml and mcastd.log"""

# The command is killed when the shell ends, so that a job in the background doesn't outlive the fabric.
_ON = """\
case $1 in
{cases}
*) echo "on: the first word must be one of {names}" >&2; exit 2 ;;
esac
shift
[ $# -gt 0 ] || {{ echo "on: give a command to run there" >&2; exit 2; }}
exec nsenter --target "$target" --net setpriv --pdeathsig KILL "$@"
"""
# Deleting the file asks the session for a daemon. It writes the new process ID there, or "none" if the start failed.
_RESTART = """\
mcastd --check --config {config} > /dev/null || exit
old=$(cat {pid_file})
rm -f {pid_file}
[ "$old" = none ] || kill "$old"
for _ in $(seq 300); do
    sleep 0.1
    [ -s {pid_file} ] && break
done
grep -qs '[0-9]' {pid_file} && exit 0
echo "restart-mcastd: the daemon has not come back; see mcastd.log" >&2
exit 1
"""


def write_commands(directory: Path, daemon: Daemon, pid_file: Path, machines: Mapping[str, Machine]) -> None:
    """Make `directory`, with a script for each command."""

    def running(module: str, *arguments: str) -> str:
        return f'exec {shlex.join(daemon.version.command(module, *arguments))} "$@"\n'

    cases = "\n".join(_case(name, machine) for name, machine in machines.items())
    scripts = {
        "mcastd": running("mcastd.cli.mcastd", "--config", str(daemon.config)),  # never the machine's own config
        "mcastctl": running("mcastd.cli.mcastctl", "--socket", str(daemon.socket)),
        "send": running("mcastd.lab.practice.streams", "send"),
        "receive": running("mcastd.lab.practice.streams", "receive"),
        "on": _ON.format(cases=cases, names=", ".join(machines)),
        "restart-mcastd": _RESTART.format(config=shlex.quote(str(daemon.config)), pid_file=shlex.quote(str(pid_file))),
    }
    directory.mkdir()
    for name, script in scripts.items():
        (directory / name).write_text(f"#!/bin/sh\n{script}", encoding="utf-8")
        (directory / name).chmod(0o755)


def _case(name: str, machine: Machine) -> str:
    """Return the branch of `on` that chooses a machine's namespace, and its own Open vSwitch if it has one."""
    steps = [f"target={machine.namespace.pid}"]
    if machine.ovs_directory:
        steps += [f"export {key}={shlex.quote(path)}" for key, path in ovs_variables(machine.ovs_directory).items()]
    return f"{name}) {'; '.join(steps)} ;;"

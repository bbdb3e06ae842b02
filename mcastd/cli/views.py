"""`mcastctl status`, and the lists with their filters."""

from typing import Any

import click

from mcastd.api.client import TIMEOUT, get
from mcastd.api.lists import CHOICES, FILTERS
from mcastd.cli import names
from mcastd.cli.calls import PATIENCE, calling, daemon_command, show
from mcastd.cli.options import Options

_FILTERS = {
    "switch": ("NAME", "Only rows with this switch, or a pattern such as 'leaf*'.", names.switches),
    "port": ("NAME", "Only rows with this port, or a pattern.", names.ports),
    "vlan": ("ID", 'Only rows on this VLAN, or "untagged".', lambda *_: ["untagged"]),
    "group": ("PREFIX", "Only rows with this group, channel or URL, or a group in this prefix.", names.groups),
    "name": ("NAME", "Only rows of this channel, or a pattern.", names.channels),
    "source": ("PREFIX", "Only rows with this source, or one in this prefix.", names.sources),
    "host": ("PREFIX", "Only rows with this host, or one in this prefix.", lambda *_: []),
    "mac": ("ADDRESS", "Only this address, or a pattern.", names.macs),
}


def _filter(name: str, key: str) -> click.Option:
    words = CHOICES.get((name, key), ())
    metavar, text, candidates = _FILTERS.get(key) or (key.upper(), f"One of {', '.join(words)}.", lambda *_: words)
    return click.Option([f"--{key}"], metavar=metavar, help=text, shell_complete=names.offer(candidates))


def _filtered(command: click.Command) -> click.Command:
    name = str(command.name)
    command.params[:0] = [_filter(name, key) for key in FILTERS.get(name, ())]
    return command


def _show(options: Options, name: str, query: dict[str, Any]) -> None:
    with calling():
        answer = get(options.daemon, name, query, PATIENCE if name == "risks" else TIMEOUT)  # it rehearses failures
    show(options, name, answer)


def _view(name: str, summary: str, *lines: str) -> click.Command:
    @daemon_command(name, *(f"{name} {line}" for line in lines), name=name)
    def command(options: Options, **query: Any) -> None:
        _show(options, name, query)

    command.help = summary
    return _filtered(command)


status = _view("status", "Show counts, drains, and whether the fabric has settled.", "--json")
alarms = _view("alarms", "List what is wrong now, the worst first.", "--severity critical", "--group 239.1.1.1")
switches = _view("switches", "List the switches.", "--state disconnected", "--switch 'leaf*'")
links = _view("links", "List the links between switches.", "--switch s1", "--state down")
ports = _view("ports", "List the ports, with their kinds, queriers and counters.", "--switch s1 --kind edge")
hosts = _view("hosts", "List the MAC addresses that have been learnt.", "--vlan 100", "--mac '02:00:*'")
members = _view("members", "List each port's groups and source filters.", "--group 239.1.0.0/16 --switch s3")
channels = _view("channels", "List the named channels, with their health.", "--origin booked", "--name 'Camera*'")
viewers = _view("viewers", "List who is watching each stream, and since when.", "--group 239.1.1.1", "--host 10.0.0.3")


@_filtered
@daemon_command("risks", "risks --kind switch", "risks --no-daemon")
@click.option("--no-daemon", is_flag=True, help="List what would be lost while no daemon runs, with only detours.")
def risks(options: Options, no_daemon: bool, **query: Any) -> None:
    """List the single points of failure, and what no backup covers."""
    if no_daemon:
        query["no_daemon"] = "true"
    _show(options, "risks", query)


@_filtered
@daemon_command("streams --brief", "streams --group 239.1.1.1", "streams --state partial")
@click.option("--brief", is_flag=True, help="Print one line for each stream.")
def streams(options: Options, brief: bool, **query: Any) -> None:
    """Show each stream with its trees and viewers, and what its backups cover."""
    with calling():
        answer = get(options.daemon, "streams/brief" if brief else "streams", query)
    show(options, "brief streams" if brief and answer else "streams", answer)


@_filtered
@daemon_command("events --switch s1", "events --follow --viewers", "events --follow --kind failover --json")
@click.option(
    "--follow", "-f", is_flag=True, help="Keep printing new events until Ctrl-C, one a line, also with --json."
)
@click.option("--viewers", "of_viewers", is_flag=True, help="List hosts' joins and leaves, and no other events.")
def events(options: Options, follow: bool, of_viewers: bool, **query: Any) -> None:
    """List recent alarms, failovers, reloads, and changes of links and switches."""
    if of_viewers:
        query["viewers"] = "true"
    if follow:
        from mcastd.cli.follow import follow_events

        follow_events(options, query)
    else:
        _show(options, "events", query)

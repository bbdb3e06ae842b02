"""The `mcastctl` command. Each subcommand imports what it needs, so that the quick ones start quickly."""

import json
import sys

import click

from mcastd import __version__
from mcastd.cli.options import Options, fail, json_option, pass_options, printable, socket_option
from mcastd.cli.plan import plan
from mcastd.cli.simulate import simulate
from mcastd.daemon.paths import find_socket

_VIEWS = {
    "status": "Show counts, and whether the fabric has settled.",
    "switches": "List the switches.",
    "links": "List the links between switches.",
    "ports": "List the ports, with their kinds, queriers and counters.",
    "hosts": "List the MAC addresses that have been learnt.",
    "members": "List each port's groups and source filters.",
    "streams": "Show each stream with its trees, and what its backups cover.",
    "risks": "List the single points of failure, and what no backup covers.",
    "events": "List recent failovers, and changes of links and switches.",
}


@click.group(commands=[plan, simulate], context_settings={"help_option_names": ["-h", "--help"]})
@socket_option
@json_option
@click.version_option(__version__, message="mcastctl %(version)s")
def main() -> None:
    """Look into a running mcastd, try it out with `demo`, or study trees with `plan` and `simulate`."""


def _add_view(name: str, summary: str) -> None:
    @main.command(name, help=summary)
    @socket_option
    @json_option
    @pass_options
    def show(options: Options) -> None:
        from mcastd.api.client import ApiError, get

        try:
            value = get(options.socket or find_socket(), name)
        except ApiError as error:
            fail(error, 1)
        if options.json:
            click.echo(json.dumps(value, indent=2))
        else:
            from mcastd.cli.render import render

            render(name, value)


for _name, _summary in _VIEWS.items():
    _add_view(_name, _summary)


def _add_static(name: str, summary: str, done: str) -> None:
    @main.command(name, help=summary)
    @click.argument("place", metavar="SWITCH:PORT")
    @click.argument("group")
    @click.option("--source", metavar="ADDRESS", help="Only this sender's stream.")
    @click.option("--vlan", type=int, help="By default the port's access VLAN, or else untagged.")
    @socket_option
    @json_option
    @pass_options
    def change(options: Options, place: str, group: str, source: str | None, vlan: int | None) -> None:
        from mcastd.api.client import ApiError, BadRequestError, post

        switch, _, port = place.partition(":")
        if not (switch and port):
            raise click.BadParameter("write it like s1:eth3", param_hint="SWITCH:PORT")
        body = {"switch": switch, "port": port, "group": group, "source": source, "vlan": vlan}
        try:
            answer = post(options.socket or find_socket(), name, body)
        except ApiError as error:
            fail(error, 2 if isinstance(error, BadRequestError) else 1)
        said = f"{place} {'has' if answer['changed'] else 'had already'} {done} {group}"
        click.echo(json.dumps(answer) if options.json else printable(said))


_add_static("join", "Join a group, or a prefix of groups, for a port, until `leave`.", "joined")
_add_static("leave", "Undo a `join`.", "left")


@main.command()
@click.option("--keep", is_flag=True, help="Leave the fabric running until Ctrl-C, and show how to explore it.")
@click.option("--dual", is_flag=True, help="Send on two live trees, so that the cut loses nothing.")
@json_option
@pass_options
def demo(options: Options, keep: bool, dual: bool) -> None:
    """Stream across a private Open vSwitch fabric, cut a link, and measure the outage."""
    from mcastd.cli.demo import run_demo
    from mcastd.lab.processes import LabError

    try:
        sys.exit(run_demo(keep, dual, options.json))
    except LabError as error:
        fail(error, 1)


if __name__ == "__main__":
    main(prog_name="mcastctl")

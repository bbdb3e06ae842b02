"""The subcommands that change something: `join`, `leave`, `drain`, `undrain`, `forget` and `reload`."""

import json

import click

from mcastd.api.client import post
from mcastd.cli import names
from mcastd.cli.calls import PATIENCE, calling, daemon_command, show
from mcastd.cli.options import Options
from mcastd.cli.targets import plane_option, target
from mcastd.model.printable import printable


def _static(name: str, summary: str, done: str) -> click.Command:
    @daemon_command(f"{name} s3:eth1 239.1.1.1", f"{name} s3:eth1 232.1.1.1 --source 10.0.0.1 --vlan 100", name=name)
    @click.argument("place", metavar="SWITCH:PORT", shell_complete=names.offer(names.edges))
    @click.argument("group", shell_complete=names.offer(names.groups))
    @click.option(
        "--source",
        metavar="ADDRESS",
        help="Only the stream from this source.",
        shell_complete=names.offer(names.sources),
    )
    @click.option("--vlan", type=int, metavar="ID", help="By default the port's access VLAN, or else untagged.")
    def command(options: Options, place: str, group: str, source: str | None, vlan: int | None) -> None:
        switch, _, port = place.partition(":")
        if not (switch and port):
            raise click.BadParameter("write it like s1:eth3", param_hint="SWITCH:PORT")
        body = {"switch": switch, "port": port, "group": group, "source": source, "vlan": vlan}
        with calling():
            answer = post(options.daemon, name, body)
        said = f"{place} {'has' if answer['changed'] else 'had already'} {done} {group}"
        click.echo(json.dumps(answer) if options.json else printable(said))

    command.help = summary
    return command


join = _static("join", "Make a port get a group, a prefix or range of groups, or a channel, until `leave`.", "joined")
leave = _static("leave", "Undo a `join`.", "left")


@daemon_command("drain s2", "drain s1 s2", "drain s1:eth3", "drain --transit s3", "drain --plane blue")
@click.argument("a", required=False, shell_complete=names.offer(names.targets))
@click.argument("b", required=False, shell_complete=names.offer(names.targets))
@click.option("--transit", is_flag=True, help="Move only the streams that pass through switch A.")
@plane_option
def drain(options: Options, transit: bool, **named: str | None) -> None:
    """Move traffic off a switch, a link or a plane without loss, until `undrain`.

    The target is switch A, the link on A if it is SWITCH:PORT, or the links between A and B. drain returns when the
    traffic has moved. If a viewer would be cut off, drain changes nothing and exits with 1. With --transit, the
    switch's own viewers and senders keep their streams.
    """
    _change(options, "drain", target(**named) | ({"transit": True} if transit else {}))


@daemon_command("undrain s2", "undrain s1 s2", "undrain s1:eth3", "undrain --plane blue")
@click.argument("a", required=False, shell_complete=names.offer(names.drains))
@click.argument("b", required=False, shell_complete=names.offer(names.targets))
@plane_option
def undrain(options: Options, **named: str | None) -> None:
    """Put a drained switch, link or plane back into use."""
    _change(options, "undrain", target(**named))


@daemon_command("forget s2", "forget s1 s2", "forget s1:eth3")
@click.argument("a", shell_complete=names.offer(names.missing))
@click.argument("b", required=False, shell_complete=names.offer(names.missing_beyond))
def forget(options: Options, **body: object) -> None:
    """Stop listing a switch or a link that is gone for good.

    The target is switch A with its links and viewers, the link on A if it is SWITCH:PORT, or the links between A
    and B. If the switch is connected or one of the links is up, forget changes nothing and exits with 1. A switch or
    a link that comes back is listed again.
    """
    _change(options, "forget", body)


@daemon_command("reload", "reload --json")
def reload(options: Options) -> None:
    """Have the daemon read its config file again.

    A bad file changes nothing, and exits with 2. Keys that need a restart are named, and the rest apply.
    """
    _change(options, "reload", {})


def _change(options: Options, name: str, body: dict[str, object]) -> None:
    with calling(json_refusal=options.json, faults=name == "reload"):
        answer = post(options.daemon, name, body, PATIENCE)
    show(options, name, answer)

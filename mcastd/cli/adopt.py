"""`mcastctl adopt`. It runs on the switch's machine, whether or not the daemon does."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from mcastd.cli.calls import daemon_command, show
from mcastd.cli.options import Options, fail
from mcastd.model.printable import printable
from mcastd.model.units import parse_duration

if TYPE_CHECKING:
    from mcastd.ovsdb.targets import OvsTarget

_LONGEST = 86400.0


def _seconds(context: click.Context, parameter: click.Parameter, text: str) -> float:
    try:
        seconds = parse_duration(f"{text}s" if text[-1:].isdigit() else text)
    except ValueError as error:
        raise click.BadParameter(printable(str(error))) from None
    if seconds > _LONGEST:
        raise click.BadParameter("expected at most 24h")
    return seconds


@daemon_command(
    "adopt br0 --dry-run",
    "adopt br0 --revert-after 5m",
    "adopt br0 --confirm",
    "adopt br0 --controller tcp:10.0.0.21:6653 --manager tcp:10.0.0.21:6640",
)
@click.argument("bridge")
@click.option(
    "--controller",
    "controllers",
    multiple=True,
    metavar="TARGET",
    help="Where the bridge calls mcastd. Repeat it for a cluster. By default, where this machine's daemon listens.",
)
@click.option(
    "--manager",
    "managers",
    multiple=True,
    metavar="TARGET",
    help="Where OVS's database calls mcastd. Repeat it for a cluster.",
)
@click.option("--dry-run", is_flag=True, help="Run the checks and show the commands, but change nothing.")
@click.option(
    "--revert-after",
    default="60s",
    show_default=True,
    metavar="DURATION",
    callback=_seconds,
    help="The time allowed for --confirm. With 0, no confirmation is needed.",
)
@click.option("--confirm", is_flag=True, help="Keep a bridge that has just been attached.")
@click.option("--revert", is_flag=True, help="Put a bridge back as it was before it was attached.")
def adopt(
    options: Options,
    bridge: str,
    controllers: tuple[str, ...],
    managers: tuple[str, ...],
    dry_run: bool,
    revert_after: float,
    confirm: bool,
    revert: bool,
) -> None:
    """Attach a bridge of this machine to mcastd, and put it back unless that is confirmed in time.

    adopt checks the bridge, saves its flows and settings, and connects its database and then the bridge itself. If a
    check fails, adopt changes nothing and exits with 1.
    """
    from mcastd.attach import steps
    from mcastd.attach.plan import AttachRequest
    from mcastd.ovsdb.targets import controller_target, manager_target

    if confirm or revert:
        _refuse_other_options("confirm" if confirm else "revert")
        with _explaining(options):
            if confirm:
                changed = steps.confirm(bridge)
            else:
                steps.revert(bridge)
                changed = True
        said = f"{bridge} stays attached." if confirm else f"{bridge} has been put back."
        click.echo(json.dumps({"changed": changed}) if options.json else printable(said))
        return

    request = AttachRequest(
        bridge,
        _targets(controllers, controller_target, "--controller"),
        _targets(managers, manager_target, "--manager"),
        options.daemon,
    )
    with _explaining(options):
        answer = steps.rehearse(request) if dry_run else steps.attach(request, revert_after)
    show(options, "adopt", answer)
    sys.exit(0 if answer["ok"] else 1)


def _refuse_other_options(given: str) -> None:
    context = click.get_current_context()
    for name in context.params.keys() - {"bridge", given}:
        if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
            raise click.UsageError(f"--{given} takes only the bridge, and no other option of adopt")


def _targets(texts: tuple[str, ...], read: Callable[[str], "OvsTarget | None"], option: str) -> list["OvsTarget"]:
    targets = []
    for text in texts:
        target = read(text)
        if target is None:
            raise click.BadParameter("write it like tcp:10.0.0.21:PORT or ssl:10.0.0.21:PORT", param_hint=option)
        if target not in targets:
            targets.append(target)
    return targets


@contextmanager
def _explaining(options: Options) -> Iterator[None]:
    from mcastd.attach.machine import AttachError, NoSuchBridgeError

    try:
        yield
    except (AttachError, OSError) as error:
        problem = str(error)
        if "Permission denied" in problem:
            problem += "; run adopt as root"
        if options.json:
            click.echo(json.dumps({"error": problem}, indent=2))
        fail(problem, status=2 if isinstance(error, NoSuchBridgeError) else 1)

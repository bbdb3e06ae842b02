"""The `mcastd` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

from mcastd import __version__
from mcastd.config.paths import SYSTEM_CONFIG
from mcastd.model.printable import printable

if TYPE_CHECKING:
    from mcastd.config.sections import Config
    from mcastd.config.toml_file import TomlFile


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--config",
    "named",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help=f"The config file. By default {SYSTEM_CONFIG} if it exists, or else built-in defaults.",
)
@click.option("--check", is_flag=True, help="Validate the config, and that the service can read it, and exit.")
@click.version_option(__version__, message="mcastd %(version)s")
def main(named: Path | None, check: bool) -> None:
    """Run the multicast controller in the foreground, logging to stderr."""
    from mcastd.config.file import ConfigError, find_config, parse_config
    from mcastd.config.toml_file import TomlFile

    path = find_config(named)
    try:
        file = TomlFile.read(path) if path else TomlFile(SYSTEM_CONFIG, "")
        config = parse_config(file)
    except ConfigError as error:
        _fail(str(error), status=2)
    if check:
        if path:
            _check_files(config, file)
        for note in config.channels.files.notes:
            click.echo(printable(note), err=True)
        click.echo(f"{path}: ok" if path else f"{SYSTEM_CONFIG} does not exist, so the defaults apply")
        return

    import uvloop

    from mcastd.daemon.logs import logging_to_stderr
    from mcastd.daemon.service import StartError, serve

    try:
        with logging_to_stderr():
            uvloop.run(serve(config, path))
    except StartError as error:
        _fail(f"mcastd: {file.error([str(error)]) if path else error}", status=1)


def _check_files(config: "Config", file: "TomlFile") -> None:
    """Exit with 2 unless the files that the config names can be used, also by the service if this is its config."""
    from mcastd.config.api import TokenError
    from mcastd.config.routing_functions import missing_functions
    from mcastd.daemon import service_check, tls
    from mcastd.daemon.unit_file import read_unit

    if problems := list(missing_functions(config)):
        _fail(str(file.error(problems)), status=2)
    if unit := read_unit():
        if problems := service_check.problems(unit, config, file.path):
            _fail(str(file.error(problems)), status=2)
        config = service_check.with_real_files(unit, config, file.path)
    try:
        tls.for_switches(config.openflow, calling=False)
        if config.cluster:
            tls.for_etcd(config.cluster)
        config.api.read_token()
    except (tls.TlsError, TokenError) as error:
        _fail(str(file.error([str(error)])), status=2)


def _fail(message: str, status: int) -> NoReturn:
    from mcastd.daemon.systemd import priority_prefix

    for line in message.splitlines():
        click.echo(priority_prefix("error") + line, err=True)
    sys.exit(status)


if __name__ == "__main__":
    main(prog_name="mcastd")

"""The `mcastd` command."""

import sys
from pathlib import Path

import click

from mcastd import __version__
from mcastd.config.paths import SYSTEM_CONFIG


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--config",
    "named",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help=f"The config file. By default {SYSTEM_CONFIG} if it exists, or else built-in defaults.",
)
@click.option("--check", is_flag=True, help="Validate the config and exit.")
@click.version_option(__version__, message="mcastd %(version)s")
def main(named: Path | None, check: bool) -> None:
    """Run the multicast controller in the foreground, logging to stderr."""
    from mcastd.config.file import ConfigError, find_config, load_config
    from mcastd.config.sections import Config

    path = find_config(named)
    try:
        config = load_config(path) if path else Config()
    except ConfigError as error:
        click.echo(error, err=True)
        sys.exit(2)
    if check:
        from mcastd.config.api import TokenError
        from mcastd.daemon import tls

        try:
            tls.for_switches(config.openflow, calling=False)
            if config.cluster:
                tls.for_etcd(config.cluster)
            config.api.read_token()
        except (tls.TlsError, TokenError) as error:
            click.echo(f"{path}: {error}", err=True)
            sys.exit(2)
        click.echo(f"{path}: ok" if path else f"{SYSTEM_CONFIG} does not exist, so the defaults apply")
        return

    import uvloop

    from mcastd.daemon.logs import logging_to_stderr
    from mcastd.daemon.service import StartError, serve

    try:
        with logging_to_stderr():
            uvloop.run(serve(config, path))
    except StartError as error:
        click.echo(f"mcastd: {error}", err=True)
        sys.exit(1)


if __name__ == "__main__":
    main(prog_name="mcastd")

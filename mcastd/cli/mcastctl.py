"""The `mcastctl` command. Only the subcommand that is run is imported, so that the quick ones start quickly."""

import sys
from importlib import import_module
from keyword import iskeyword
from pathlib import Path

import click

from mcastd import __version__
from mcastd.cli.options import Options, examples, fail, json_option, pass_options, socket_option

# For each section of the help: its modules, and their commands.
_SECTIONS = {
    "Show the state": {"views": "status alarms events switches links ports hosts members channels streams viewers"},
    "Find faults and risks": {"questions": "why verify doctor whatif", "views": "risks"},
    "Manage channels and viewers": {"importing": "import", "booking": "book unbook", "changes": "join leave"},
    "Maintain the fabric": {"adopt": "adopt", "changes": "drain undrain forget reload"},
    "Plan on a topology file": {"export": "export", "plan": "plan", "simulate": "simulate"},
    "Get started": {"mcastctl": "demo", "completion": "completion"},
}
_MODULES = {name: module for part in _SECTIONS.values() for module, names in part.items() for name in names.split()}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """A name that is wrong loads them all, so that click can suggest one."""
        for name in ({cmd_name} if cmd_name in _MODULES else set(_MODULES)).difference(self.commands):
            function_name = f"{name}_" if iskeyword(name) else name
            self.add_command(getattr(import_module(f"mcastd.cli.{_MODULES[name]}"), function_name))
        return self.commands.get(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, part in _SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in " ".join(part.values()).split()))
            with formatter.section(title):
                formatter.write_dl([(f"{command.name:10}", command.get_short_help_str(200)) for command in commands])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples("status", "why 10.0.0.3 239.1.1.1", "--json streams --state partial", "drain --help"),
)
@socket_option
@json_option
@click.version_option(__version__, message="mcastctl %(version)s")
def main() -> None:
    """Operate a running mcastd, try it out with `demo`, or study trees with `plan` and `simulate`.

    Exits with 0 on success, 1 if the answer is no or the daemon can't be reached, and 2 for bad usage or input.
    """


@main.command(epilog=examples("demo", "demo --dual --keep", "demo --shell", "demo --shell --config conf/iptv.toml"))
@click.option("--keep", is_flag=True, help="Leave the fabric running until Ctrl-C, and show how to explore it.")
@click.option("--dual", is_flag=True, help="Send on two live trees, so that a cut loses nothing.")
@click.option("--shell", is_flag=True, help="Measure nothing, and open a shell on a private practice fabric.")
@click.option("--config", type=click.Path(path_type=Path), metavar="FILE", help="With --shell: the daemon's config.")
@click.option("--hypervisors", is_flag=True, help="With --shell: build two hypervisors whose bridges you then adopt.")
@json_option
@pass_options
def demo(options: Options, keep: bool, dual: bool, shell: bool, config: Path | None, hypervisors: bool) -> None:
    """Stream across a private Open vSwitch fabric, and measure a cut with the daemon and one without."""
    if shell and (keep or dual or options.json):
        raise click.UsageError("--shell can't be used with --keep, --dual or --json")
    if not shell and (config or hypervisors):
        raise click.UsageError("--config and --hypervisors need --shell")

    from mcastd.cli.demo import run_demo
    from mcastd.config.file import ConfigError
    from mcastd.lab.practice.session import run_practice
    from mcastd.lab.processes import LabError

    try:
        sys.exit(run_practice(config, hypervisors) if shell else run_demo(keep, dual, options.json))
    except ConfigError as error:
        fail(*str(error).split("\n"), status=2)
    except LabError as error:
        fail(*str(error).split("\n"), status=1)


if __name__ == "__main__":
    main(prog_name="mcastctl")

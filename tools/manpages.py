"""Writes a man page for `mcastd`, for `mcastctl` and for each of its commands: `python manpages.py DIRECTORY`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click
from click_man.core import generate_man_page

from mcastd import __version__
from mcastd.cli import mcastctl, mcastd

_SEE_ALSO = ".SH SEE ALSO\nmcastd(1), mcastctl(1), and the manual in /usr/share/doc/mcastd\n"


def write_pages(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for name, command in (("mcastd", mcastd.main), ("mcastctl", mcastctl.main)):
        contexts = list(_with_subcommands(click.Context(command, info_name=name)))
        for context in contexts:  # click-man would cut each summary at 45 characters
            context.command.short_help = context.command.get_short_help_str(200)
        for context in contexts:
            (directory / f"{context.command_path.replace(' ', '-')}.1").write_text(_page(context), encoding="utf-8")


def _with_subcommands(context: click.Context) -> Iterator[click.Context]:
    yield context
    if isinstance(context.command, click.Group):
        for name in context.command.list_commands(context):
            if command := context.command.get_command(context, name):
                yield from _with_subcommands(click.Context(command, parent=context, info_name=name))


def _page(context: click.Context) -> str:
    page: str = generate_man_page(context, version=__version__).replace("\b\n", "")
    _, _, examples = (context.command.epilog or "").partition("Examples:\n")
    if examples:
        escaped = examples.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("~", r"\(ti")
        page += f".SH EXAMPLES\n.nf\n{escaped}\n.fi\n"
    return page + _SEE_ALSO


if __name__ == "__main__":
    write_pages(Path(sys.argv[1]))

"""`mcastctl why`, `verify`, `whatif` and `doctor`. They change nothing."""

import sys
from ipaddress import ip_address
from typing import Any

import click

from mcastd.api.client import get
from mcastd.cli import names
from mcastd.cli.calls import PATIENCE, calling, daemon_command, show
from mcastd.cli.options import Options
from mcastd.cli.targets import plane_option, target


@daemon_command(
    "why 10.0.0.3 239.1.1.1", "why 10.0.0.3", "why 239.1.1.1 --seconds 10", "why s3:eth1 232.1.1.1 --source 10.0.0.1"
)
@click.argument("host", shell_complete=names.offer(names.edges))
@click.argument("group", required=False, shell_complete=names.offer(names.groups))
@click.option(
    "--source", metavar="ADDRESS", help="Only the stream from this source.", shell_complete=names.offer(names.sources)
)
@click.option("--vlan", type=int, metavar="ID", help="Only on this VLAN.")
@click.option("--seconds", type=click.FloatRange(1, 60), help="Watch for this long, as for a slow stream. [default: 1]")
def why(options: Options, host: str | None, group: str | None, seconds: float | None, **query: object) -> None:
    """Say whether a host gets a group, and if not, why not.

    HOST is an IP address, a MAC address or SWITCH:PORT. GROUP may be a channel's name or a URL. With only a HOST, each
    of its groups is followed, and with only a GROUP, each of its viewers. Exits with 1 unless all are receiving.
    """
    if group is None and _is_group(host or ""):
        host, group = None, host
    query |= {"host": host, "group": group, "seconds": seconds}
    sys.exit(0 if _ask(options, "why", query)["receiving"] else 1)


def _is_group(word: str) -> bool:
    try:
        return ip_address(word.strip()).is_multicast
    except ValueError:
        return False


@daemon_command("verify", "verify --json")
def verify(options: Options) -> None:
    """Check the switches' real tables for loops, black holes, leaks and stray entries.

    Exits with 1 if it finds a problem.
    """
    sys.exit(0 if _ask(options, "verify", {})["ok"] else 1)


@daemon_command("whatif s2", "whatif s1 s2", "whatif s1:eth3", "whatif --plane blue")
@click.argument("a", required=False, shell_complete=names.offer(names.targets))
@click.argument("b", required=False, shell_complete=names.offer(names.targets))
@plane_option
def whatif(options: Options, **named: str | None) -> None:
    """Show what the loss of a switch, a link or a plane would do to streams and load.

    The target is switch A, the link on A if it is SWITCH:PORT, or the links between A and B. Any answer exits with 0.
    """
    _ask(options, "whatif", target(**named))


@daemon_command("doctor", "doctor --json")
def doctor(options: Options) -> None:
    """Check the set-up for known traps, and say how to mend each.

    Exits with 1 if it finds an error, and with 0 if there are only warnings.
    """
    sys.exit(0 if _ask(options, "doctor", {})["ok"] else 1)


def _ask(options: Options, name: str, query: dict[str, object]) -> Any:
    with calling(json_refusal=options.json):
        answer = get(options.daemon, name, query, PATIENCE)
    show(options, name, answer)
    return answer

"""Who is watching, as a table, and as lines under a stream."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from mcastd.cli.render.common import local_time, print_long_table, source_filter, with_names

_HIDDEN_BY = {
    "old-version": "hosts can't be told apart, since they speak IGMPv1, IGMPv2 or MLDv1",
    "no-address": "hosts can't be told apart, since reports come with no address",
    "switch": "a switch behind the port may hide hosts",
    "peer": "the hosts are listed in another part of the fabric",
    "border": "the hosts are listed in another domain",
    "router": "a router, whose hosts are not known",
    "static": "a static join",
    "too-many": "more hosts than can be listed",
    "not-yet-known": "hosts have yet to answer a query",
}


def show_viewers(console: Console, viewers: Any) -> None:
    lines = [(viewer, line) for viewer in viewers for line in _described_lines(viewer, viewer["vlan"])]
    keys = "group", "source", "vlan", "switch", "port", "state"
    rows = [(*(viewer[key] for key in keys), *line) for viewer, line in lines]
    headings = ["Group", "Source", "VLAN", "Switch", "Port", "State", "Host", "Since", "Details"]
    print_long_table(console, *with_names(headings, rows, [viewer for viewer, _ in lines]))


def describe_viewer(switch: str, viewer: Any, stream_vlan: int | None) -> Iterator[str]:
    """Yield a line for each host of a port, and one for those that are not known."""
    for host, since, details in _described_lines(viewer, stream_vlan):
        yield "  ".join(filter(None, [f"{switch}:{viewer['port']}", host, since and f"since {since}", details]))


def _described_lines(viewer: Any, stream_vlan: int | None) -> Iterator[tuple[str | None, str | None, str]]:
    """Yield a port's lines, with its description and its relayed copies ahead of the details."""
    for host, since, details in _lines(viewer):
        yield host, since, ", ".join(filter(None, [viewer.get("description"), _copies(viewer, stream_vlan), details]))


def _copies(viewer: Any, stream_vlan: int | None) -> str | None:
    """Say on which VLANs a port wants a stream, unless that is only the stream's own."""
    vlans = viewer.get("vlans", [stream_vlan])
    if vlans == [stream_vlan]:
        return None
    names = {vlan: "untagged" if vlan is None else f"VLAN {vlan}" for vlan in vlans}
    return "to " + " + ".join(
        f"{name} (lacks bandwidth)" if vlan in viewer["refused_vlans"] else name for vlan, name in names.items()
    )


def _lines(viewer: Any) -> Iterator[tuple[str | None, str | None, str]]:
    """Yield the address, the time of joining and the details of each host, and then of those that are not known."""
    for host in viewer["hosts"]:
        yield host["address"], local_time(host["since"]), ", ".join(filter(None, [host["mac"], source_filter(host)]))
    if hidden_by := viewer["hidden_by"]:
        last = f"; the last to report was {viewer['last_reporter']}" if viewer["last_reporter"] else ""
        details = _HIDDEN_BY.get(hidden_by, hidden_by)
        if hidden_by == "router" and "pim" in viewer["via"]:
            details = "a router has joined by PIM"
        if hidden_by == "static" and viewer.get("booked_by"):
            details = f'booked by "{viewer["booked_by"]}"'
        yield None, local_time(viewer["since"]), details + last
    elif not viewer["hosts"]:
        yield None, local_time(viewer["since"]), "no host wants it any more"

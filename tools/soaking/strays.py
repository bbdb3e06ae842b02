"""Comparing the switches' entries, as ovs-ofctl prints them, with the API's trees and members.

Both sides are put into the same few words. None of the daemon's code for entries is used, so it can't vouch for itself.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from mcastd.lab.network import Network

_INGRESS, _TREE, _DELIVER, _LEARN = 1, 2, 3, 5


async def strays(net: Network) -> list[str]:
    """Each entry that the API does not account for, and each that it calls for in vain."""
    streams, members, ports = [await net.daemon.get(name) for name in ("streams", "members", "ports")]
    wanted = Counter(f"{port['switch']}: floods from {port['port']}" for port in ports if _is_flooding_trunk(port))
    for stream in streams:
        wanted.update([*_wanted_trees(net, stream), *_wanted_deliveries(stream, members)])
    held: Counter[str] = Counter()
    for switch in net.switches:
        flows = await net.ovs.ofctl("--no-stats", "--names", "dump-flows", switch)
        meters = await net.ovs.ofctl("dump-meters", switch)
        flows = _with_first_buckets(flows, await net.ovs.ofctl("--names", "dump-groups", switch))
        found = [*filter(None, map(_read, flows.replace('"', "").splitlines())), *_unused_meters(flows, meters)]
        held.update(f"{switch}: {entry}" for entry in found)
    return [f"stray on {entry}" for entry in held - wanted] + [f"missing on {entry}" for entry in wanted - held]


def _with_first_buckets(flows: str, groups: str) -> str:
    """Write each output to a group as what that does while its link works."""
    first = dict(re.findall(r"group_id=(\d+),type=ff,bucket=watch_port:[^,]+,actions=([^,\n]+)", groups))
    return re.sub(r"group:(\d+)", lambda found: first[found[1]], flows)


def _is_flooding_trunk(port: dict[str, Any]) -> bool:
    return bool(port["floods"] and port["kind"] == "trunk")


def _wanted_trees(net: Network, stream: dict[str, Any]) -> Iterator[str]:
    far_ends = {cable.a_port: cable.b_port for cable in net.cables} | {c.b_port: c.a_port for c in net.cables}
    live = []
    for tree in stream["trees"]:
        outputs: dict[str, list[str]] = {}
        for (tail, _), port in zip(tree["links"], tree["ports"], strict=True):
            outputs.setdefault(tail, []).append(port)
        for (_, head), port in zip(tree["links"], tree["ports"], strict=True):
            yield f"{head}: tree {tree['tag']} from {far_ends[port]} to {_listed(outputs.get(head, ()))}"
        if tree["role"] != "backup":
            live += [f"{tree['tag']}>{port}" for port in outputs.get(stream["root"], ())]
    entry = stream["port"] + (" policed" if stream["policed"] else "")
    yield f"{stream['root']}: ingress {stream['source']} {stream['group']} from {entry} to {_listed(live)}"


def _wanted_deliveries(stream: dict[str, Any], members: list[dict[str, Any]]) -> Iterator[str]:
    outputs: dict[str, list[str]] = {}
    for member in members:
        if member["group"] == stream["group"] and member["port"] != stream["port"]:
            outputs.setdefault(member["switch"], []).append(member["port"])
    for switch, ports in outputs.items():
        yield f"{switch}: deliver {stream['source']} {stream['group']} to {_listed(ports)}"


def _read(line: str) -> str | None:
    """None for an entry that belongs to neither a stream nor the flood tree."""
    match, _, actions = line.partition(" actions=")
    fields = dict(re.findall(r"(\w+)=([^, ]+)", match))
    table, port = int(fields.get("table", 0)), fields.get("in_port")
    stream = " ".join(fields.get(f"nw_{end}") or fields.get(f"ipv6_{end}", "any") for end in ("src", "dst"))
    outputs = _listed(re.findall(r"output:([^,]+)", actions))
    if table == _LEARN and fields.get("priority") == "1" and actions == "goto_table:8":
        return f"floods from {port}"
    if table not in (_INGRESS, _TREE, _DELIVER) or (fields.get("priority"), actions) == ("0", "drop"):
        return None
    if table == _TREE:
        return f"tree {fields.get('dl_src')} from {port} to {outputs}"
    if table == _DELIVER:
        return f"deliver {stream} to {outputs}"
    if stream == "any any" and "CONTROLLER" in actions:
        return None
    policed = " policed" if "meter:" in actions else ""
    return f"ingress {stream} from {port}{policed} to {_listed(_tagged_outputs(actions))}"


def _tagged_outputs(actions: str) -> Iterator[str]:
    tag = ""
    for written, port in re.findall(r"set_field:([^,]+)->eth_src|output:([^,]+)", actions):
        tag = written or tag
        if port:
            yield f"{tag}>{port}"


def _unused_meters(flows: str, meters: str) -> list[str]:
    unused = set(re.findall(r"meter=(\d+)", meters)) - set(re.findall(r"meter:(\d+)", flows))
    return [f"meter {number}" for number in sorted(unused)]


def _listed(names: Iterable[str]) -> str:
    return ",".join(sorted(names)) or "nowhere"

"""Answers that are lists, as tables."""

import re
from collections.abc import Iterator
from datetime import datetime
from math import ceil
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.common import clock, print_table, print_table_with, rates, say, state, stream_name, with_names
from mcastd.model.ports import LOCAL_PORT
from mcastd.model.units import format_rate
from mcastd.model.words import on_vlan, percent, some


def show_status(console: Console, status: Any) -> None:
    rows = [(key.capitalize(), status[key]) for key in ("version", "role", "switches", "links", "streams")]
    rows.append(("Settled", state("yes" if status["settled"] else "no")))
    rows += [("Alarms", _count_alarms(status["alarms"]))] if "alarms" in status else []
    rows += [(key.capitalize(), status[key]) for key in ("searches", "swaps", "audits")]
    if counts := [f"{count} {origin}" for origin, count in status.get("channels", {}).items() if count]:
        rows.append(("Channels", ", ".join(counts)))
    if nmos := status.get("nmos"):
        following = f"following {nmos['registry']}"
        rows.append(("NMOS", following if nmos["connected"] else Text(nmos["error"] or "connecting", "red")))
        rows += [("NMOS", Text(problem, "yellow")) for problem in nmos["problems"]]
        rows += [("NMOS", note) for note in nmos["notes"]]
    if cluster := status["cluster"]:
        rows += [("Name", cluster["name"]), ("Leader", cluster["leader"] or "unknown")]
        rows.append(("etcd", Text(error, "red") if (error := cluster["etcd_error"]) else state("up")))
    rows += [("Rival", Text(rival["message"], "red")) for rival in status.get("rivals", ())]
    transit = status.get("transit_drains", ())
    rows += [
        ("Drained", Text(f"{name}, of transit only" if name in transit else name, "yellow"))
        for name in status["drains"]
    ]
    if status.get("recovering"):
        rows.append(("Recovering", "the lists may still lack streams"))
    rows += [("Avoided", Text(f"{name}, because it loses packets", "yellow")) for name in status.get("avoided", ())]
    if status["provisional"]:
        rows.append(("Provisional", f"{status['provisional']} viewers have yet to answer a query"))
    rows += [("Awaited", f"the switch behind {port} has yet to connect") for port in status["awaited"]]
    rows += [("Unmatched", f"{key} of the config matches nothing so far") for key in status["unmatched"]]
    rows += [("Ignored", f"{count} x {reason}") for reason, count in status["ignored"].items()]
    print_table(console, ["", ""], rows, header=False)


def _count_alarms(counts: Any) -> Text:
    parts = [Text.assemble(f"{count} ", state(severity)) for severity, count in counts.items() if count]
    return Text.assemble(Text(", ").join(parts), "; see mcastctl alarms") if parts else Text("none", "green")


def show_alarms(console: Console, alarms: Any) -> None:
    def since(alarm: Any) -> str:
        return datetime.fromisoformat(alarm["since"]).astimezone().strftime("%Y-%m-%d %H:%M:%S")

    rows = ((state(alarm["severity"]), alarm["kind"], since(alarm), alarm["message"]) for alarm in alarms)
    print_table(console, ["Severity", "Kind", "Since", "What is wrong"], rows)


def show_switches(console: Console, switches: Any) -> None:
    rows = (
        (
            s["name"],
            s["dpid"],
            _with_drain(state("yes" if s["connected"] else "no"), s),
            s["peer"],
            state("full" if s["full"] else "ok"),
            state(s.get("database") or "none"),
        )
        for s in switches
    )
    headings = ["Switch", "DPID", "Connected", "From", "Tables", "Database"]
    print_table_with(console, headings, rows, "Plane", [s.get("plane") for s in switches])
    if lacking := [s for s in switches if s.get("detour_problem")]:
        console.print()
    for switch in lacking:
        say(console, f"{switch['name']} has no detours, since {switch['detour_problem']}.", "yellow")


def show_links(console: Console, links: Any) -> None:
    rows = (
        (
            link["a"],
            link["a_port"],
            link["b"],
            link["b_port"],
            _with_loss(_with_mtu(_with_drain(_link_state(link), link), link), link),
            link["weight"],
            link["capacity_bps"] and format_rate(link["capacity_bps"]),
            rates(link["reserved_bps"]),
            rates(link["load_bps"]),
            _loss(link.get("loss", ())),
            None if link["delay_ms"] is None else f"{link['delay_ms']:.1f} ms",
            ", ".join(link["risks"]) or None,
            _detours(link),
        )
        for link in links
    )
    print_table_with(
        console,
        [
            "Switch",
            "Port",
            "Switch",
            "Port",
            "State",
            "Weight",
            "Capacity",
            "Reserved Mb/s",
            "Load Mb/s",
            "Loss",
            "Delay",
            "Risks",
            "Detour",
        ],
        rows,
        "Plane",
        [link.get("plane") for link in links],
    )


def _detours(link: Any) -> str | None:
    """Name the switches between a link's ends: once if both directions take the same ones, and otherwise for each."""
    there, back = link.get("detours", (None, None))
    if not (there or back):
        return None
    room_there, room_back = link["detour_has_room"]
    if there and back and there == back[::-1] and room_there == room_back:
        return _detour(there, room_there)
    return f"{_detour(there, room_there)} / {_detour(back, room_back)}"


def _detour(switches: list[str] | None, has_room: bool | None) -> str:
    if switches is None:
        return "-"
    way = some(switches[1:-1], " ", most=4) or "parallel link"
    return way if has_room else f"{way} (lacks bandwidth)"


def _link_state(link: Any) -> Text:
    return Text(f"held {ceil(link['held_s'])}s", "yellow") if link["held_s"] else state("up" if link["up"] else "down")


def _loss(shares: Any) -> str | None:
    if all(share is None for share in shares):
        return None
    return " / ".join("-" if share is None else percent(share) for share in shares)


def _with_loss(text: Text, link: Any) -> Text:
    words = [state(word) for word in ("lossy", "avoided") if link.get(word)]
    if link.get("avoided") and link.get("avoided_s"):
        words[-1].append(f" {ceil(link['avoided_s'])}s")
    return Text(", ").join([text, *words])


def _with_mtu(text: Text, link: Any) -> Text:
    if not link.get("too_small"):
        return text
    return Text.assemble(text, ", ", (f"MTU {link['mtu']} < {link['mtu_needed']}", "red"))


def _with_drain(text: Text, row: Any) -> Text:
    extent = " of transit" if row.get("transit_only") else ""
    return Text.assemble(text, ", ", state("drained"), extent) if row["drained"] else text


def _about_border(kind: str, border: Any) -> list[str]:
    words = [kind if kind == "border" else f"{kind} border"]
    if border["far_port"]:
        words.append(f"with {border['far_port']}")
    if border["state"] != "up":
        words.append(f"({border['state']})")
    elif kind == "border" and border["far_end_forwards"] is False:
        words.append("(unused at its far end)")
    return words


def show_ports(console: Console, ports: Any) -> None:
    """Print the table of ports.

    A bridge's own interface is left out while it is down. Drops, errors and what was ignored follow in tables.
    """

    def kind(port: Any) -> Text:
        if not (port["up"] and port["connected"]):
            return state("down" if port["connected"] else "unknown")
        border = port.get("border")
        words = _about_border(port["kind"], border) if border else [port["kind"]]
        words += [flag for flag in ("router", "pim", "floods") if port.get(flag)]
        if port.get("lag"):
            words.append(f"of {port['lag']}")
        if port.get("members"):
            words.append("on " + some([member["port"] for member in port["members"] if member["active"]]))
        if port.get("peers"):
            words.append(f"with {some(port['peers'])}")
        if port.get("loops_to"):
            words.append(f"(in a ring with {port['loops_to']})" if border else f"to {port['loops_to']}")
        return Text(" ".join(words))

    def vlans(port: Any) -> str:
        if port.get("awaits_row"):
            return "none yet"
        mark = "n" if port.get("native") == "tagged" else "u"
        if port["vlans"] is None:
            return f"all, {port['access']}{mark}" if port["access"] else "all"
        names = [str(vlan or "untagged") + mark * (vlan == (port["access"] or 0)) for vlan in port["vlans"]]
        return some(names, " ") or "none"

    def queriers(port: Any) -> str:
        others = [f"{q['address']}{on_vlan(q['vlan'])}" for q in port["queriers"] if not q["ours"]]
        ours = {querier["protocol"] for querier in port["queriers"] if querier["ours"]}
        return some([*others, f"mcastd ({min(ours)})" if len(ours) == 1 else "mcastd"] if ours else others, "\n")

    shown = [port for port in ports if port["up"] or port["number"] != LOCAL_PORT]
    shown.sort(key=lambda port: [_in_natural_order(port[key]) for key in ("switch", "port")])
    rows = (
        (
            p["switch"],
            p["port"],
            kind(p),
            vlans(p),
            queriers(p) or None,
            p["groups"],
            p["streams"],
            p["counters"]["reports"],
        )
        for p in shown
    )
    headings = ["Switch", "Port", "Kind", "VLANs", "Querier", "Groups", "Streams", "Reports"]
    print_table_with(console, headings, rows, "Description", [p.get("description") for p in shown])
    if neighbours := [row for port in shown for row in _pim_neighbours(port)]:
        console.print()
        headings = ["Switch", "Port", "VLAN", "PIM address", "Neighbour", "Role", "Priority", "Uptime", "Timer"]
        print_table(console, headings, neighbours)
    if faulty := [p for p in shown if any(p.get("dropped", ())) or any(p.get("errors", ()))]:
        console.print()
        counts = ((p["switch"], p["port"], *p["dropped"], *p["errors"]) for p in faulty)
        print_table(console, ["Switch", "Port", "Dropped in", "Dropped out", "Errors in", "Errors out"], counts)
    if ignored := [(p["switch"], p["port"], count, why) for p in shown for why, count in p["ignored"].items()]:
        console.print()
        print_table(console, ["Switch", "Port", "Ignored", "Reason"], ignored)


def _pim_neighbours(port: Any) -> Iterator[tuple[Any, ...]]:
    """Yield a row for each PIM neighbour of a port, and one for each IP version in which it has none."""
    for pim in port.get("pim", ()):
        place = port["switch"], port["port"], pim["vlan"], pim["address"]
        if not pim["neighbours"]:
            yield *place, "none", None, None, None, None
        for each in pim["neighbours"]:
            roles = [name for key, name in (("dr", "DR"), ("upstream", "upstream")) if pim[key] == each["address"]]
            if each.get("asserts_won"):
                roles.append("assert winner")
            timer = _timer(each)
            yield *place, each["address"], ", ".join(roles) or None, each["dr_priority"], clock(each["uptime_s"]), timer


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split("([0-9]+)", name)]


def show_hosts(console: Console, hosts: Any) -> None:
    rows = (
        (*(host[key] for key in ("switch", "port", "vlan", "mac", "locator")), clock(host["uptime_s"]))
        for host in hosts
    )
    print_table(console, ["Switch", "Port", "VLAN", "MAC", "Locator", "Uptime"], rows)


def _timer(row: Any) -> str | None:
    """A PIM neighbour or its join may last for ever."""
    return None if row["expires_s"] is None else clock(row["expires_s"])


def show_members(console: Console, members: Any) -> None:
    rows = (
        (
            *(member[key] for key in ("switch", "port", "vlan", "group", "mode")),
            " ".join(member["sources"]) or None,
            member["version"] or ("PIM" if member.get("pim") else None),
            "static" if member["static"] else _timer(member),
            None if member["uptime_s"] is None else clock(member["uptime_s"]),
        )
        for member in members
    )
    headings = ["Switch", "Port", "VLAN", "Group", "Mode", "Sources", "V", "Timer", "Uptime"]
    print_table(console, *with_names(headings, rows, members))


def _effect(risk: Any) -> Text:
    if risk["single_point"]:
        return state("cut off")
    return state("needs the daemon" if risk.get("no_daemon") else "needs repair")


def show_risks(console: Console, risks: Any) -> None:
    def delays(stream: Any) -> str:
        both = [path["delay_ms"] for path in stream.get("paths", ()) if None not in path["delay_ms"]]
        return "  (red {:g} ms, blue {:g} ms)".format(*max(both)) if both else ""

    rows = (
        (
            risk["kind"],
            risk["name"],
            _effect(risk),
            some([f"{stream_name(s)} to {some(s['receivers'], ', ')}{delays(s)}" for s in risk["streams"]], "\n"),
        )
        for risk in risks
    )
    print_table(console, ["Kind", "If this fails", "Effect", "On"], rows)
    reasons: dict[str, list[str]] = {}
    for risk in risks:
        for stream in risk["streams"]:
            reasons.setdefault(risk["name"], []).extend(filter(None, (stream.get("reason") or "").split("; ")))
    if any(reasons.values()):
        console.print()
    for name, found in reasons.items():
        if found:
            console.print(Text(f"If {name} fails, {some(list(dict.fromkeys(found)), '; ')}."), soft_wrap=True)

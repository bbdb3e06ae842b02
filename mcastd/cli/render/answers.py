"""What the commands that ask or change something say: the verdict first, and then the evidence."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.common import (
    clock,
    count,
    describe_detour,
    link_name,
    print_table,
    rates,
    say,
    state,
    stream_name,
    with_name,
)
from mcastd.model.units import format_rate
from mcastd.model.words import on_vlan, percent, some

_FATES = {
    "backup": ("moves to a backup", "green"),
    "detour": ("takes a detour, then a new tree", "green"),
    "twin": ("continues on its other leg", "green"),
    "repair": ("is repaired", "yellow"),
    "partial": ("loses some receivers", "red"),
    "lost": ("loses every receiver", "red"),
}


def show_why(console: Console, answer: Any) -> None:
    say(console, answer["reason"], "bold green" if answer["receiving"] else "bold red")
    if answer["advice"]:
        say(console, answer["advice"])
    console.print()
    if "answers" in answer:
        _show_each(console, answer)
        return
    rows = [("Cause", answer["cause"]), ("Member", _member(answer["member"])), ("Source", _source(answer["source"]))]
    rows += [("Alarm", message) for message in answer.get("alarms", ())]
    print_table(console, ["", ""], rows, header=False)
    if answer["hops"]:
        console.print()
        hops = (
            (
                *(hop[key] for key in ("role", "switch", "table", "in_port", "out_port")),
                state(hop["entry"]),
                Text("0", "red") if hop["rate_pps"] == 0 else hop["rate_pps"] and f"{hop['rate_pps']:.10g}",
                None if hop["rate_bps"] is None else format_rate(hop["rate_bps"]),
                Text(f"{percent(hop['loss'])} lost on the way here" if hop.get("loss") else "", "red"),
            )
            for hop in answer["hops"]
        )
        print_table(console, ["Tree", "Switch", "Table", "In", "Out", "Entry", "Packets/s", "Rate", ""], hops)


def _show_each(console: Console, answer: Any) -> None:
    """Print a line for each viewer of a group, or for each group of a host."""
    rows = [
        (
            each["port"],
            with_name(each, each["group"]),
            Text(each["cause"], "green" if each["receiving"] else "red"),
            each["reason"],
        )
        for each in answer["answers"]
    ]
    if rows:
        print_table(console, ["Port", "Group", "Cause", "Reason"], rows)
    if answer["omitted"]:
        say(console, f"{answer['omitted']} more were not followed; name both a host and a group to ask about one.")


def _member(member: Any) -> str:
    if member is None:
        return "none"
    sources = some(member["sources"])
    if member["mode"] == "include":
        wanted = f"only {sources}"
    elif sources:
        wanted = f"all but {sources}"
    else:
        wanted = "any source"
    protocol = "MLD" if ":" in member["group"] else "IGMP"
    facts = [f"{protocol}v{member['version']}"] if member["version"] else []
    if member.get("pim"):
        facts.append("PIM")
    if member["static"]:
        facts.append("static")
    elif member["expires_s"] is not None:
        facts.append(f"expires in {clock(member['expires_s'])}")
    where = f"{member['switch']}:{member['port']}{on_vlan(member['vlan'])}"
    return f"{where} wants {member['group']} from {wanted} ({', '.join(facts)})"


def _source(source: Any) -> str:
    if source is None:
        return "none"
    rate = f", at {format_rate(source['rate_bps'])}" if source["rate_bps"] else ""
    return f"{stream_name(source)} enters at {source['port']} from {source['mac']}{rate}"


def show_verify(console: Console, answer: Any) -> None:
    read = f"{count(answer['entries'], 'entry', 'entries')} on {count(answer['switches'], 'switch', 'switches')}"
    done = f"Read {read}, and followed {count(answer['streams'], 'stream')}."
    if answer["ok"]:
        say(console, f"No problems. {done}", "green")
        return
    say(console, f"{count(answer['found'], 'problem')}. {done}", "bold red")
    console.print()
    print_table(console, ["", ""], ((Text(p["kind"], "red"), p["message"]) for p in answer["problems"]), header=False)
    if more := answer["found"] - len(answer["problems"]):
        say(console, f"and {more} more")


def show_whatif(console: Console, answer: Any) -> None:
    streams, links = answer["streams"], answer["links"]
    cut_off = {receiver for stream in streams for receiver in _left_without(stream)}
    overloaded = sum(link["overloaded"] for link in links)
    effects = [f"touch {count(len(streams), 'stream')}", f"cut off {count(len(cut_off), 'receiver')}"]
    verdict = f"{', '.join(effects)}, and overload {count(overloaded, 'link')}" if streams else "touch no stream"
    colour = "red" if cut_off or overloaded else "yellow"
    if answer["harmless"]:
        colour = "green"
    say(console, f"Losing {answer['target']} would {verdict}.", f"bold {colour}")
    if streams:
        console.print()
        fates = (
            (stream_name(stream), _fate(stream), some(_left_without(stream)) or None)
            for stream in sorted(streams, key=lambda stream: not stream["cut_off"])
        )
        print_table(console, ["Stream", "Outcome", "Cut off"], fates)
        if sentences := [sentence for stream in streams for sentence in _explain_fate(stream)]:
            console.print()
        for sentence in sentences:
            say(console, sentence)
    if links:
        console.print()
        reserves = any(any(link.get("reserved_after_bps", ())) for link in links)
        loads = (
            (
                link_name(link),
                rates(link["load_bps"]),
                rates(link["after_bps"]),
                *([rates(link["reserved_after_bps"])] if reserves else []),
                link["capacity_bps"] and format_rate(link["capacity_bps"]),
                state("overloaded" if link["overloaded"] else "ok"),
            )
            for link in sorted(links, key=lambda link: not link["overloaded"])
        )
        reserved_heading = ["Reserved Mb/s"] if reserves else []
        print_table(console, ["Link", "Load Mb/s", "After Mb/s", *reserved_heading, "Capacity", "State"], loads)


def _left_without(stream: Any) -> Any:
    """Return the receivers that would get neither a stream nor a source that takes over from it."""
    return (stream.get("changeover") or stream)["cut_off"]


def _fate(stream: Any) -> Text:
    if change := stream.get("changeover"):
        return Text(f"changes to its {change['to']} source", "red" if change["cut_off"] else "yellow")
    return Text(*_FATES[stream["outcome"]])


def _explain_fate(stream: Any) -> Iterator[str]:
    for loss in stream.get("losses", ()):
        yield f"{stream_name(stream)} would not reach {some(loss['receivers'])}: {loss['reason']}."
    if detours := stream.get("detours"):
        ways = some(list(map(describe_detour, detours)), " and ")
        yield f"{stream_name(stream)} would take {ways} at once, even with no daemon."
    if change := stream.get("changeover"):
        source = f"Its {change['to']} source, {change['source']},"
        condition = ", if it is admitted" if change["needs_admission"] else ""
        yield f"{source} would take over for {some(change['receivers'])} after a gap{condition}."


def show_drain(console: Console, answer: Any) -> None:
    was = "is drained" if answer["changed"] else "was already drained"
    if answer.get("transit"):
        was += " of transit"
    ended = answer.get("ended", 0)
    what = f"{count(answer['moved'] - ended, 'stream')} moved"
    if ended:
        what += f", and {count(ended, 'leg')} ended where the viewers get the other leg"
    say(console, f"{answer['target']} {was}; {what}.")
    outcome = "stays in use"
    if plane := answer.get("plane"):
        outcome = f"is closed to {plane} legs. It stays open to other traffic"
    for link in answer["kept"]:
        say(console, f"{link} {outcome}, as the only way to what is behind it.", "yellow")


def show_undrain(console: Console, answer: Any) -> None:
    say(console, f"{answer['target']} {'is no longer' if answer['changed'] else 'was not'} drained.")


def show_forget(console: Console, answer: Any) -> None:
    if answer["switch"]:
        say(console, f"Forgot the switch {answer['switch']}.")
    for link in answer["links"]:
        say(console, f"Forgot the link {link}.")
    if answer["configured"]:
        say(console, f"{answer['switch']} stays listed until its [[switch]] is removed from the config.", "yellow")


def show_reload(console: Console, answer: Any) -> None:
    say(console, "The new config is in force." if answer["changed"] else "Reloaded; nothing in force has changed.")
    if keys := answer["needs_restart"]:
        say(console, f"These apply only after a restart: {', '.join(keys)}", "yellow")

"""The answer to `status`, as a table of names and values."""

from typing import Any

from rich.console import Console
from rich.text import Text

from mcastd.cli.render.common import print_table, state


def show_status(console: Console, status: Any) -> None:
    rows = [(key.capitalize(), status[key]) for key in ("version", "role", "switches", "links", "streams")]
    rows.append(("Settled", state("yes" if status["settled"] else "no")))
    if "alarms" in status:
        rows.append(("Alarms", _count_alarms(status["alarms"])))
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

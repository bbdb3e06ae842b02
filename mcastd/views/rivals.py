"""The other daemons that are connected to the same switches, as JSON values and in words."""

from mcastd.controller.queries import Queries
from mcastd.model.words import some
from mcastd.views.values import Row


def rivals(queries: Queries) -> list[Row]:
    rows = []
    for rival in queries.rivals():
        switches = list(map(queries.switch_name, rival.switches))
        if not rival.serves:
            message = f"{rival.name} is also connected to {some(switches)}, and stands aside"
        elif queries.is_aside:
            message = f"{rival.name} serves {some(switches)}, so this daemon stands aside and writes to no switch"
        else:
            message = f"{rival.name} also serves {some(switches)}, and the two will delete each other's entries"
        rows.append({"name": rival.name, "serves": rival.serves, "switches": switches, "message": message})
    return rows

"""No red leg crosses the blue plane, and no blue leg the red one."""

from tests.histories.history import require
from tests.histories.survey import Survey

# After one of these a leg may be on the wrong plane, until it has been swapped.
_REPAINTING = {"reload", "reload_at_rest", "restart", "restart_at_rest", "take_over"}
_REPAINTING |= {"book", "change_booking", "unbook", "register"}


def check_listed_planes(survey):
    policy = survey.policy
    for row in survey.scene.world.view("switches"):
        require(row["plane"] == policy.get(f"switch/{int(row['dpid'], 16)}/plane"), "wrong plane of a switch", row)
    for (first, second), row in survey.links.items():
        planes = policy.planes(first[0], second[0])
        require(row["plane"] == ("cross" if len(planes) > 1 else min(planes, default=None)), "wrong plane", row)


def check_packets_keep_to_their_planes(survey):
    """Each link that a stream's packets cross is open to one of its colours, and to both if they cross it twice."""
    wires = survey.scene.world.wires
    for stream, trace in survey.traces.items():
        colours = survey.policy.colours(stream)
        for place, copies in trace.departures.items():
            if place in wires:
                allowed = sum(survey.policy.is_open(colour, place[0], wires[place][0]) for colour in colours)
                require(copies <= allowed, "packets cross the other plane", (stream, place))


def check_trees_keep_to_their_planes(survey):
    """That holds for backups too."""
    for stream, row in survey.streams.items():
        colours = survey.policy.colours(stream)
        for tree in row["trees"]:
            colour = colours[0] if len(colours) == 1 else tree["role"]
            for names in tree["links"]:
                ends = [survey.switches.get(name) for name in names]
                is_open = None in ends or survey.policy.is_open(colour, *ends)
                require(is_open, "tree crosses the other plane", (stream, tree))


def check_no_graft_or_repair_strays(scene):
    if scene.policy.sets("plane") and not scene.recent.operations & _REPAINTING:
        check_trees_keep_to_their_planes(Survey(scene))

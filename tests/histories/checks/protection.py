"""Backups and dual trees are as good as the fabric allows."""

from math import inf

from tests.histories.history import require, require_equal

_TAG_PREFIX = bytes.fromhex("0e6d63")

# Any other operation may end a stream or empty a switch, and then both colours are rightly new at once.
_GENTLE = {"join", "send", "cut", "mend", "flap", "kill_switch", "step", "run", "talk", "rest", "cut_at_rest"}


def _is_unhindered(survey, stream):
    """Whether only the wiring limits a stream's trees."""
    profile = survey.policy.profile(stream)
    if survey.scene.world.stored.drains or profile.max_delay < inf:
        return False
    if any(row["too_small"] for row in survey.links.values()):
        return False
    return not profile.bandwidth or survey.has_ample_room


def check_coverage(survey):
    """With backups enough, each failure that can be survived is covered."""
    if survey.policy.get("protection/max_backups") != 16:
        return
    for stream, row in survey.streams.items():
        if row["protection"] == "backup" and _is_unhindered(survey, stream):
            is_covered = all(count["covered"] == count["survivable"] for count in row["coverage"].values())
            require(is_covered, "failure is not covered", (stream, row["coverage"]))


def check_dual_trees(survey):
    """The two paths to a viewer share only the cables that every path must use."""
    scene = survey.scene
    if not survey.policy.swaps_freely or survey.policy.sets("risks"):
        return
    cables = scene.working_cables()
    for stream, trace in survey.traces.items():
        profile = survey.policy.profile(stream)
        if profile.protection != "dual" or profile.pinned or profile.max_skew < inf:
            continue
        if not _is_unhindered(survey, stream) or survey.policy.is_confined(stream):
            continue
        entry = survey.entry_port(stream)
        for cable in cables:
            component = scene.components([other for other in cables if other != cable])
            joined = {name for name in trace.arrivals if component[scene.hosts[name].place[0]] == component[entry[0]]}
            without = scene.tracer.follow(entry, survey.entry_frame(stream), scene.world.silent | set(cable))
            require_equal(set(without.arrivals), joined, "both colours share a link")


def check_colours_swap_in_turn(scene):
    """No flow-mod replaces both of a stream's live trees under a viewer. Once all viewers are cut off, both end."""
    before = scene.notes.pop("colours", {})
    if not scene.recent.operations <= _GENTLE:
        return
    now = scene.notes["colours"] = {}
    for offer in scene.offers:
        stream = scene.stream_of(offer)
        if stream and scene.policy.profile(stream).protection == "dual":
            trace = scene.trace(offer)
            tags = {frame[6:12] for frame in trace.first_outputs if frame[6:9] == _TAG_PREFIX}
            now[offer] = tags, set(trace.arrivals)
            old_tags, old_viewers = before.get(offer, (set(), set()))
            if len(old_tags) == len(tags) == 2 and old_viewers & set(trace.arrivals):
                require(old_tags & tags, "both colours swapped at once", offer)

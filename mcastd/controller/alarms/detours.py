"""Why a stream takes no detour round a link, in words."""

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Leg
from mcastd.model.topology import Link


def why_none_is_taken(leg: Leg) -> str:
    """Explain a leg that takes no detours at all."""
    if leg.colour is not None:
        return "red and blue legs take no detours"
    return f'a stream with protection = "{leg.profile.protection}" takes no detours'


def why_no_detour(queries: Queries, leg: Leg, link: Link) -> str:
    """Explain a link of a leg's active tree round which the leg would take no detour."""
    if not leg.takes_detours:
        return why_none_is_taken(leg)
    if not queries.config.protection.detours:
        return "protection.detours is false"
    for switch in (link.tail, link.head):
        if lack := queries.detours.lack_of(switch):
            return f"{queries.switch_name(switch)} has no detours, since {lack}"
    way = f"from {queries.describe(link.tail_end())} to {queries.switch_name(link.head)}"
    if queries.detours.of(link) is None:
        return f"the link {way} has no detour"
    if leg.profile.bandwidth and queries.detours.lacks_room(link):
        return f"the detour {way} has too little free bandwidth for what is reserved on that link"
    return f"the detour {way} is not known to be within max_delay"

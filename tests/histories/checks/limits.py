"""The limits on members, sources, streams and hosts."""

from collections import Counter
from math import inf

from tests.histories.history import require


def check_limits(survey):
    excess = exceeded_limit(survey, survey.policy)
    require(excess is None, "limit exceeded", excess)


def exceeded_limit(survey, policy):
    """Describe a limit of `policy` that the surveyed fabric is above, or return None."""
    members = Counter(place for place, _, _ in survey.members)
    streams = Counter(map(survey.entry_port, survey.streams))
    hosts = Counter(place for place, _, _ in survey.learnt_hosts)
    sources = Counter()
    counts = [
        ("members", members.total(), policy.get("membership/max_groups", inf)),
        ("streams", streams.total(), policy.get("sources/max_streams", inf)),
        ("hosts", hosts.total(), policy.get("unicast/max_hosts", inf)),
    ]
    for (place, _, group), row in survey.members.items():
        if not row["static"]:
            count = len(row["sources"])
            sources[place] += count
            counts.append((f"sources of {group}", count, policy.get("membership/max_sources_per_group", inf)))
    for host in survey.scene.online_hosts():
        place = host.place
        port = policy.port(place[0], survey.scene.port_name(place))
        counts.append((f"members on {port.name}", members[place], port.max_groups))
        counts.append((f"streams on {port.name}", streams[place], port.max_streams))
        counts.append((f"hosts on {port.name}", hosts[place], policy.get("unicast/max_hosts_per_port", inf)))
        counts.append((f"sources on {port.name}", sources[place], policy.get("membership/max_sources_per_port", inf)))
    return next((f"{count} {what}, of {limit}" for what, count, limit in counts if count > limit), None)


def has_room_for_stream(survey, place):
    on_port = sum(survey.entry_port(stream) == place for stream in survey.streams)
    if on_port >= survey.scene.port_policy(place).max_streams:
        return False
    return len(survey.streams) < survey.policy.get("sources/max_streams", inf)


def has_room_for_member(survey, place):
    on_port = sum(member_place == place for member_place, _, _ in survey.members)
    if on_port >= survey.scene.port_policy(place).max_groups:
        return False
    return len(survey.members) < survey.policy.get("membership/max_groups", inf)


def limits_sources(survey):
    """Whether a filter may lack sources that its host named. It stays so until the host's next report."""
    policies = survey.scene.recent.policies
    return any(policy.sets("max_sources_per_port", "max_sources_per_group") for policy in policies)

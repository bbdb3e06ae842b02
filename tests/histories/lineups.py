"""What channels mean, written from the manual. A channel is a dict of the keys of its `[[channel]]` entry."""

from typing import NamedTuple


class Feed(NamedTuple):
    """A leg of a channel, or its standby."""

    name: str
    role: str  # "only", "red", "blue", "main" or "standby"
    group: str
    source: str | None
    vlan: int | None
    sender: str | None
    to: tuple

    def matches(self, stream):
        return stream.group == self.group and self.source in (None, stream.source) and self.vlan in (None, stream.vlan)

    def overlaps(self, other):
        pairs = (self.source, other.source), (self.vlan, other.vlan)
        return self.group == other.group and all(None in pair or pair[0] == pair[1] for pair in pairs)


def feeds_of(channel):
    if "legs" in channel:
        legs = dict(zip(("red", "blue"), channel["legs"], strict=True))
    elif "standby" in channel:
        legs = {"main": channel, "standby": channel | {"from": None} | channel["standby"]}
    else:
        legs = {"only": channel}
    return [
        Feed(
            channel["name"],
            role,
            leg["group"],
            leg.get("source"),
            leg.get("vlan"),
            leg.get("from"),
            tuple(leg.get("to", ())),
        )
        for role, leg in legs.items()
    ]


def clash(channel, other):
    """Whether two channels have one name, or share a stream."""
    share = any(feed.overlaps(its) for feed in feeds_of(channel) for its in feeds_of(other))
    return share or channel["name"] == other["name"]


def any_clash(channels, others):
    return any(clash(channel, other) for channel in channels for other in others)


def is_stand_in(stream):
    """Whether a listed stream only keeps the place of one whose source is not known."""
    return stream.source in ("0.0.0.0", "::")

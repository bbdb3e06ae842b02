"""What a config means, written from the manual. It shares no code with the daemon, so that it can judge the daemon."""

from fnmatch import fnmatchcase
from functools import lru_cache
from ipaddress import ip_address, ip_network
from math import inf
from typing import NamedTuple

from tests.histories.config import BASE, channels, entries, relays, rules, switch_name
from tests.histories.lineups import any_clash, feeds_of

UNTAGGED = 0  # the VLAN of untagged traffic. A frame's *tag* is what it has on the wire: a VLAN ID, or None
_ROUTINGS_FOR_PAIRS = "steiner", "l2bm", "load", "fewest-entries"
_UNITS = {"Mbps": 1e6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "%": 0.01}


class Stream(NamedTuple):
    vlan: int
    source: str
    group: str

    def on(self, vlan):
        """The stream as the viewers on a VLAN know it."""
        return Stream(vlan, self.source, self.group)


class Relay(NamedTuple):
    groups: list
    from_vlan: int
    to_vlans: list
    routed: bool

    @classmethod
    def of(cls, entry):
        from_vlan, *to_vlans = (UNTAGGED if v == "untagged" else v for v in (entry["from_vlan"], *entry["to_vlans"]))
        return cls(entry["groups"], from_vlan, to_vlans, entry.get("routed", False))


class Profile(NamedTuple):
    routing: str = "steiner"
    pinned: bool = False
    protection: str = "backup"
    bandwidth: int = 0
    priority: int = 0
    max_delay: float = inf
    max_skew: float = inf
    disjoint: str = "links"
    dscp: int | None = None
    is_paired: bool = False
    unbooked: str = "allow"


def quantity(value):
    """A rate in bits a second, a duration in seconds, or a share of 1."""
    number = value.rstrip("Mbpsmh%")
    return float(number) * _UNITS[value.removeprefix(number)]


@lru_cache(maxsize=4096)
def _is_within(address, prefix):
    return ip_address(address) in ip_network(prefix)


def is_among(address, prefixes):
    return any(_is_within(address, prefix) for prefix in prefixes)


class Policy:
    """One config, with the booked and registered channels. It never changes, so it keeps its answers."""

    def __init__(self, config, booked=(), registered=()):
        self.config = config
        self.has_registry = "nmos/query" in config
        self.configured = channels(config)
        self.booked = booked
        self.registered = registered if self.has_registry else ()
        counting = [each for each in self.registered if not any_clash([each], [*self.configured, *booked])]
        lineups = {"config": self.configured, "booked": booked, "nmos": counting}
        self.origins = {channel["name"]: origin for origin, lineup in lineups.items() for channel in lineup}
        self.channels = {channel["name"]: channel for lineup in lineups.values() for channel in lineup}
        self.feeds = [feed for channel in self.channels.values() for feed in feeds_of(channel)]
        self.standbys = [tuple(feeds_of(channel)) for channel in self.channels.values() if "standby" in channel]
        self.relays = [Relay.of(entry) for entry in relays(config)]
        self._keys = BASE | config
        self._ports = {}
        self._profiles = {}
        self._links = entries(config, "link")

    def but(self, **changes):
        """The policy with another `config`, or other channels `booked` or `registered`."""
        return Policy(**{"config": self.config, "booked": self.booked, "registered": self.registered} | changes)

    def get(self, path, default=None):
        return self._keys.get(path, default)

    def amount(self, path, default=None):
        return quantity(self.get(path, default))

    def sets(self, *keys):
        """Whether any section or entry has one of these keys."""
        in_channels = any(key in channel for channel in self.channels.values() for key in keys)
        return in_channels or any(path.rpartition("/")[2] in keys for path in self.config)

    @property
    def bridges(self):
        return self.get("unicast/mode", "bridge") == "bridge"

    @property
    def swaps_freely(self):
        return self.get("improve/enabled", True) and self.get("improve/max_impact", "100%") == "100%"

    @property
    def has_detours(self):
        return self.get("protection/detours", True)

    def takes_detours(self, stream):
        """Whether a stream may take detours. A red or a blue leg may not."""
        is_protected = self.profile(stream).protection in ("backup", "detour")
        return self.has_detours and is_protected and self.colours(stream) == [None]

    def is_flooded(self, group):
        return is_among(group, self.get("membership/flooded_groups", []))

    def is_source_specific(self, group):
        return is_among(group, self.get("membership/ssm_ranges", ["232.0.0.0/8"]))

    def mapped_sources(self, group):
        for prefix, keys in entries(self.config, "ssm_map").items():
            if is_among(group, [prefix]):
                return keys["sources"]
        return []

    def relay_into(self, vlan, group):
        """The relay that brings a group to a VLAN, or None."""
        return next((each for each in self.relays if vlan in each.to_vlans and is_among(group, each.groups)), None)

    def relay_of(self, stream, vlan):
        """The relay by which a stream, or a feed with a VLAN, reaches another VLAN, or None."""
        relay = self.relay_into(vlan, stream.group)
        return relay if relay and relay.from_vlan == stream.vlan else None

    def viewer_vlans(self, stream):
        """A stream's own VLAN, and those to which it is relayed."""
        taking = [each for each in self.relays if each.from_vlan == stream.vlan and is_among(stream.group, each.groups)]
        return list(dict.fromkeys([stream.vlan, *(vlan for relay in taking for vlan in relay.to_vlans)]))

    def link(self, first, second):
        """The keys of the `[[link]]` entry between two switches."""
        return self._links.get(f"{min(first, second)}-{max(first, second)}", {})

    def planes(self, first, second):
        """The planes that the links between two switches touch."""
        marks = self.link(first, second).get("plane"), *(self.get(f"switch/{end}/plane") for end in (first, second))
        return set(marks) - {None}

    def is_open(self, colour, first, second):
        """Whether a leg of a colour, or of none, may take the links between two switches."""
        return colour is None or self.planes(first, second) <= {colour}

    def colours(self, stream):
        """The colour of each of a stream's legs, or None for a leg that has none."""
        if self.profile(stream).protection == "dual":
            return ["red", "blue"]
        if (feed := self.feed_of(stream)) and feed.role in ("red", "blue"):
            return [feed.role]
        for prefix, keys in entries(self.config, "profile").items():
            if "pair" in keys and is_among(stream.group, [prefix, *keys["pair"]]):
                return ["blue" if is_among(stream.group, keys["pair"]) else "red"]
            if stream.vlan in keys.get("pair_vlans", []) and is_among(stream.group, [prefix]):
                return ["red" if stream.vlan == keys["pair_vlans"][0] else "blue"]
        return [None]

    def is_confined(self, stream):
        """Whether planes may keep a stream off some links."""
        return self.colours(stream) != [None] and self.sets("plane")

    def port(self, switch, name):
        if (switch, name) not in self._ports:
            self._ports[switch, name] = PortPolicy(self, switch, name)
        return self._ports[switch, name]

    def feed_of(self, stream):
        """The leg or standby of a channel that a stream is, or None."""
        return next((feed for feed in self.feeds if feed.matches(stream)), None)

    def has_standby(self, stream):
        """Whether a stream is one of a channel's two sources."""
        return any(feed.matches(stream) for feeds in self.standbys for feed in feeds)

    def refuses(self, stream):
        """Whether a stream may not start, for want of a channel."""
        return self.profile(stream).unbooked == "refuse"

    def profile(self, stream):
        return self._profile(stream.group, self.feed_of(stream))

    def profile_of_feed(self, feed):
        return self._profile(feed.group, feed)

    def profiles_of(self, group):
        """Each profile that some stream of a group could have."""
        return [self._profile(group, feed) for feed in (None, *self.feeds) if feed is None or feed.group == group]

    def _profile(self, group, feed):
        if (group, feed) not in self._profiles:
            self._profiles[group, feed] = self._find_profile(group, feed)
        return self._profiles[group, feed]

    def _find_profile(self, group, feed):
        """For each key a channel wins, and then the longest prefix.

        A blue leg of a profile's pair takes the red one's keys, unless it has its own.
        """
        found = []
        for prefix, keys in entries(self.config, "profile").items():
            if is_among(group, keys.get("pair", [])):
                found.append((ip_network(prefix).prefixlen, 0, keys))
            if is_among(group, [prefix]):
                found.append((ip_network(prefix).prefixlen, 1, keys))
        merged = {}
        for _, _, keys in sorted(found, key=lambda item: item[:2]):
            merged |= keys
        merged["is_paired"] = "pair" in merged or "pair_vlans" in merged
        if feed:
            merged |= self.channels[feed.name] | {"unbooked": "allow"}
            has_two_legs = feed.role in ("red", "blue")
            if has_two_legs and merged.get("protection") == "dual":
                merged["protection"] = "backup"
            if (has_two_legs or merged.get("protection") == "dual") and merged.get(
                "routing"
            ) not in _ROUTINGS_FOR_PAIRS:
                merged["routing"] = "steiner"
        for key in merged.keys() & {"bandwidth", "max_delay", "max_skew"}:
            merged[key] = quantity(merged[key])
        return Profile(**{key: value for key, value in merged.items() if key in Profile._fields})


class PortPolicy:
    """What one config says about the port that has one name."""

    def __init__(self, policy, switch, name):
        self.policy = policy
        self.switch = switch
        self.name = name
        self.full_name = f"{switch_name(policy.config, switch)}:{name}"
        self.keys = {}
        self.static_joins = []
        for pattern, keys in entries(policy.config, "port").items():
            if fnmatchcase(name, pattern):
                self.keys |= keys
                self.static_joins += keys.get("static", [])
        self.access = self.keys.get("access")
        self.router = self.keys.get("router")
        self.max_groups = self.keys.get("max_groups", policy.get("membership/max_groups_per_port", inf))
        self.max_streams = self.keys.get("max_streams", policy.get("sources/max_streams_per_port", inf))
        self.rules = [rule for rule in rules(policy.config) if self._is_named_by(rule)]

    def carries(self, vlan):
        if self.access is None:
            return "vlans" not in self.keys or (vlan or "untagged") in self.keys["vlans"]
        return vlan == self.access or vlan in self.keys.get("vlans", [])

    def vlan_of(self, tag):
        """The VLAN of a frame that arrives with this tag, or None if the port drops it."""
        if tag is not None and tag == self.access:
            return None
        vlan = tag or self.access or UNTAGGED
        return vlan if self.carries(vlan) else None

    def tag_of(self, vlan):
        """The tag with which a frame of this VLAN leaves."""
        return None if vlan in (self.access, UNTAGGED) else vlan

    def allows(self, direction, vlan, address, group):
        for rule in self.rules:
            if rule.get("to", direction) != direction:
                continue
            if "vlans" in rule and (vlan or "untagged") not in rule["vlans"]:
                continue
            if "groups" in rule and not is_among(group, rule["groups"]):
                continue
            if "hosts" in rule and not (address and is_among(address, rule["hosts"])):
                continue
            return rule["action"] == "allow"
        return True

    def _is_named_by(self, rule):
        name = switch_name(self.policy.config, self.switch)
        return fnmatchcase(name, rule.get("switch", "*")) and fnmatchcase(self.name, rule.get("port", "*"))

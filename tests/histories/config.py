"""The configs that histories use: which keys vary, and how they are written as TOML.

A history's config is a flat dict, so that a reload can change one key and the shrinker can drop one:

| path | in the file |
|---|---|
| `membership/fast_leave` | that key of `[membership]` |
| `profile/239.1.0.1/priority` | that key of the `[[profile]]` for one group or prefix |
| `port/*-h1/access` | that key of the `[[port]]` for a pattern of names |
| `link/1-2/weight` | that key of the `[[link]]` between switches 1 and 2 |
| `switch/1/name`, `vlan/10/querier_address`, `ssm_map/232.0.0.0/8/sources` | likewise |
| `rule/1` | a whole `[[rule]]`. Rules are in the order of their numbers |
| `relay/1` | a whole `[[relay]]` |
| `channel/One` | a whole `[[channel]]`, but for its name |
"""

import json
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mcastd.config.file import ConfigError, load_config
from tests.histories.history import switches_of

# What a config has unless it says otherwise. Waits are short and routine messages rare, so that histories run quickly.
# No entry idles out by itself, and no audit hides a fault by repairing it.
BASE = {
    "membership/last_member_query_interval": "100ms",
    "membership/query_response_interval": "1s",
    "health/silent_after": "1h",
    "measure/interval": "1h",
    "openflow/audit_interval": "1h",
    "protection/hold_down": "200ms",
    "protection/max_hold_down": "1s",
    "protection/probe_interval": "10s",
    "sources/idle_timeout": "1h",
    "unicast/host_timeout": "1h",
}

RED, BLUE = "239.1.0.2", "239.2.0.2"
ON_TWO_VLANS = "239.1.0.3"
SOURCE_SPECIFIC = "232.1.0.1"
VLANS = 10, 20


class Setting(NamedTuple):
    """A key that histories with `feature` may set. `{group}` and the like are filled in by `Draw`."""

    feature: str
    path: str
    values: object  # a list to choose from, or a function of a `Draw`
    count: int = 1  # how often it is drawn for a first config, at most


def _rule(draw):
    rule = {"action": draw.one_of("deny", "deny", "allow"), "to": draw.one_of("send", "receive", "receive")}
    narrowings = {
        "groups": [draw.group()],
        "hosts": [draw.address(RED)],
        "port": draw.port(),
        "switch": draw.one_of(f"s{draw.switch()}", "core*"),
        "vlans": [draw.one_of("untagged", *VLANS)],
    }
    for key in draw.some_of(list(narrowings), 1, 2):
        rule[key] = narrowings[key]
    return rule


def _static_joins(draw):
    group = draw.group()
    join = draw.one_of({"group": group}, {"group": group, "source": draw.address(group)}, {"group": "239.1.0.0/16"})
    if tag := draw.tag():
        join["vlan"] = tag
    return [join]


def draw_channel(draw, has_ports=True):
    """The keys of a channel, but for its name. A registry's has no ports and no standby."""
    first, second = draw.some_of(list(draw.hosts)[:2], 2, 2)
    shape = draw.one_of("one leg", "one leg", "one leg", "two legs", *["standby"] * 3 * draw.has("standbys"))
    to = draw.some_of([host for host in draw.hosts if host != first], 0, 3) if has_ports else []
    channel = _leg(draw, first, draw.group(), to, has_ports)
    group = channel["group"]
    to = [host for host in to if host != second]
    if shape == "two legs":
        other = _leg(draw, second, draw.one_of(group, draw.group()), to, has_ports)
        if other["group"] == group:
            channel["source"] = draw.address_of(first, group)
            other["source"] = draw.address_of(second, group)
        channel = {"legs": [channel, other]}
    elif shape == "standby" and has_ports:
        standby = _leg(draw, second, group, [], has_ports)
        channel = _leg(draw, first, group, to, has_ports) | {"source": draw.address_of(first, group)}
        channel["standby"] = {key: standby[key] for key in ("from", "mac") if key in standby}
        channel["standby"]["source"] = draw.address_of(second, group)
    keys = {
        "bandwidth": None if draw.has("bonds") else draw.one_of(None, *_megabits(2, 4, 6, 6)),
        "priority": draw.one_of(None, None, 1, 2),
        "protection": draw.one_of(None, None, "none", "dual" if draw.has("dual") and "group" in channel else None),
    }
    return channel | {key: value for key, value in keys.items() if value}


def _leg(draw, sender, group, to, has_ports):
    keys = {
        "group": group,
        "source": draw.one_of(None, *[draw.address_of(sender, group)] * 2),
        "vlan": draw.tag(),
        "from": has_ports and draw.one_of(None, *[draw.first_port_of(sender)] * 4),
        "mac": draw.one_of(None, None, draw.mac_of(sender), "02:00:00:00:00:99"),
        "to": [draw.first_port_of(host) for host in to],
    }
    return {key: value for key, value in keys.items() if value}


def _megabits(*numbers):
    return [f"{number}Mbps" for number in numbers]


SETTINGS = [
    Setting("alarms", "health/silent_after", ["3s"], count=3),
    Setting("channels", "channel/{channel}", draw_channel, 2),
    Setting("unbooked", "profile/{groups}/unbooked", ["refuse", "refuse", "flag"], 3),
    Setting("trees", "profile/{groups}/routing", ["steiner", "shortest", "l2bm", "load", "fewest-entries"], 4),
    Setting("trees", "profile/{groups}/pinned", [True, False]),
    Setting("trees", "profile/{groups}/protection", ["none", "backup"]),
    Setting("trees", "profile/{groups}/dscp", [0, 34, 46]),
    Setting("trees", "profile/{groups}/queue", [1, 2]),
    Setting("trees", "link/{link}/weight", [1, 2, 3, 5, 9], 6),
    Setting("backups", "protection/max_backups", [1, 4, 16, 16, 16], 3),
    Setting("backups", "link/{link}/risks", [["a"], ["b"], ["a", "b"]], 4),
    Setting("search", "improve/enabled", [True, False]),
    Setting("search", "improve/budget", ["5ms", "10ms"]),
    Setting("search", "improve/min_gain", ["0%", "20%"]),
    Setting("search", "improve/min_interval", ["0s", "2s"]),
    Setting("search", "improve/max_impact", ["50%", "100%"]),
    Setting("bandwidth", "profile/{groups}/bandwidth", _megabits(2, 3, 4, 5, 6), 10),
    Setting("bandwidth", "profile/{group}/priority", [0, 1, 2], 4),
    Setting("bandwidth", "profile/{group}/threshold", ["10%", "50%"]),
    Setting("bandwidth", "port/{port}/capacity", _megabits(8, 16, 100), 2),
    Setting("bandwidth", "port/*-h*/capacity", _megabits(16, 100), 2),
    Setting("bandwidth", "link/{link}/capacity", _megabits(5, 20, 100), 2),
    Setting("bandwidth", "unicast/reserve", ["0%", "20%", "50%"]),
    Setting("bandwidth", "bandwidth/headroom", ["0%", "25%"]),
    Setting("bandwidth", "bandwidth/burst", ["100ms", "1s"]),
    Setting("delays", "profile/{groups}/max_delay", ["3ms", "5ms", "9ms"], 4),
    Setting("delays", "link/{link}/delay", ["1ms", "2ms", "4ms"], 6),
    Setting("delays", "measure/delay_as_weight", [True, False]),
    Setting("dual", "profile/{group}/protection", ["dual"], 4),
    Setting("dual", "profile/{group}/disjoint", ["links", "switches"]),
    Setting("dual", "profile/{group}/max_skew", ["1ms", "5ms"]),
    Setting("pairs", f"profile/{RED}/pair", [[BLUE]], 5),
    Setting("pairs", f"profile/{ON_TWO_VLANS}/pair_vlans", [list(VLANS)]),
    Setting("planes", "link/{link}/plane", ["red", "blue"], 8),
    Setting("planes", "switch/{switch}/plane", ["red", "blue"], 2),
    Setting("names", "port/{port}/description", ["Room 101", "Studio"]),
    Setting("vlans", "port/*-h*/access", list(VLANS)),
    Setting("vlans", "port/{port}/access", list(VLANS), 3),
    Setting("vlans", "port/{port}/vlans", [[10], [20], [10, 20], ["untagged", 10]], 2),
    Setting("vlans", "vlan/10/querier_address", ["10.0.10.254"]),
    Setting("rules", "rule/{digit}", _rule, 3),
    Setting("static joins", "port/{port}/static", _static_joins, 2),
    Setting("routers", "port/{port}/router", [True, True, False], 2),
    Setting("limits", "membership/max_groups_per_port", [1, 2]),
    Setting("limits", "membership/max_groups", [2, 4]),
    Setting("limits", "membership/max_sources_per_group", [1]),
    Setting("limits", "membership/max_sources_per_port", [1, 2]),
    Setting("limits", "sources/max_streams_per_port", [1, 2]),
    Setting("limits", "sources/max_streams", [2, 3]),
    Setting("limits", "unicast/max_hosts", [1, 3]),
    Setting("limits", "unicast/max_hosts_per_port", [0, 1]),
    Setting("limits", "port/{port}/max_groups", [0, 1, 3]),
    Setting("limits", "port/{port}/max_streams", [0, 1, 3]),
    Setting("ssm", "membership/ssm_ranges", [[], ["232.0.0.0/8", "239.1.0.0/24"], ["232.0.0.0/8", "ff05::1:0/112"]]),
    Setting("ssm", "ssm_map/232.0.0.0/8/sources", lambda draw: [draw.address(RED)], 2),
    Setting("floods", "membership/flooded_groups", lambda draw: draw.one_of([], [draw.group()], [draw.group()])),
    Setting("floods", "unicast/mode", ["bridge", "bridge", "drop", "normal"]),
    Setting("names", "switch/{switch}/name", lambda draw: f"core{draw.digit()}", 2),
    Setting("timers", "membership/fast_leave", [True, False]),
    Setting("timers", "port/{port}/fast_leave", [True, False]),
    Setting("timers", "membership/querier_address", ["10.0.0.254"]),
    Setting("timers", "membership/query_interval", ["20s", "60s"]),
    Setting("timers", "membership/query_response_interval", ["2s", "10s"]),
    Setting("timers", "membership/last_member_query_interval", ["300ms", "1s"]),
    Setting("timers", "membership/robustness", [1, 3]),
    Setting("timers", "sources/idle_timeout", ["30m", "2h"]),
    Setting("timers", "unicast/host_timeout", ["30m", "2h"]),
    Setting("timers", "protection/probe_interval", ["1s", "2s"]),
    Setting("timers", "protection/hold_down", ["0s", "1s"]),
    Setting("timers", "protection/max_hold_down", ["2s", "8s"]),
    Setting("timers", "measure/interval", ["1s", "5s"]),
    Setting("timers", "openflow/audit_interval", ["5s", "25s"]),
]


def changed(config, changes):
    """The config after a reload's changes. A value of None takes its key out."""
    merged = config | changes
    return {path: value for path, value in merged.items() if value is not None}


def switch_name(config, switch):
    return config.get(f"switch/{switch}/name", f"s{switch}")


def entries(config, section):
    """The keys of each `[[section]]` entry, by what the entry is about, in the order of the file."""
    found = {}
    for path, value in sorted(config.items()):
        if path.startswith(f"{section}/"):
            subject, _, key = path.removeprefix(f"{section}/").rpartition("/")
            found.setdefault(subject, {})[key] = value
    return found


def rules(config):
    return [rule for path, rule in sorted(config.items()) if path.startswith("rule/")]


def relays(config):
    return [relay for path, relay in sorted(config.items()) if path.startswith("relay/")]


def channels(config):
    found = [(path.partition("/"), keys) for path, keys in sorted(config.items())]
    return [{"name": name, **keys} for (section, _, name), keys in found if section == "channel"]


def channels_toml(entries):
    return f"channel = {_value(entries)}\n"


def to_toml(config):
    subjects = {
        "profile": lambda groups: {"groups": [groups]},
        "port": lambda pattern: {"name": pattern},
        "link": lambda link: {"between": [switch_name(config, switch) for switch in switches_of(link)]},
        "switch": lambda dpid: {"dpid": int(dpid), "name": switch_name(config, dpid)},
        "vlan": lambda vlan: {"id": int(vlan)},
        "ssm_map": lambda groups: {"groups": [groups]},
    }
    lines = []
    for path, value in sorted((BASE | config).items()):
        section, _, key = path.partition("/")
        if section not in subjects and section not in ("rule", "relay", "channel"):
            lines.append(f"{section}.{key} = {_value(value)}")
    for section, describe in subjects.items():
        tables = [describe(subject) | keys for subject, keys in entries(config, section).items()]
        if section == "port":
            tables.append({"mtu": 1500})  # an MTU that is only assumed would let backups use small links
        if tables:
            lines.append(f"{section} = {_value(tables)}")
    if rules(config):
        lines.append(f"rule = {_value(rules(config))}")
    if relays(config):
        lines.append(f"relay = {_value(relays(config))}")
    if channels(config):
        lines.append(channels_toml(channels(config)))
    return "\n".join(lines) + "\n"


def is_valid(config):
    """Whether `mcastd --check` would pass it."""
    return _passes_check(to_toml(config))


@lru_cache(maxsize=1024)
def _passes_check(text):
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(text)
        file.flush()
        try:
            load_config(Path(file.name))
        except ConfigError:
            return False
    return True


def _value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value)

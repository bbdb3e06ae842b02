"""Reading the config file, and saying exactly what is wrong with a bad one."""

import os
import re
import tomllib
from collections.abc import Hashable, Iterable, Iterator
from difflib import get_close_matches
from ipaddress import IPv6Network
from itertools import islice
from pathlib import Path
from types import UnionType
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mcastd.config.channels import clashes, misfits
from mcastd.config.fabric import plane_conflicts
from mcastd.config.paths import SYSTEM_CONFIG
from mcastd.config.pim import PimSection
from mcastd.config.ports import PortSection, RuleSection
from mcastd.config.profiles import profile_conflicts
from mcastd.config.relays import relay_conflicts
from mcastd.config.sections import Config
from mcastd.forwarding.entries import Table
from mcastd.media.text import EncodingError, decode_text
from mcastd.membership.groups import Groups
from mcastd.model.channels import Channel, Lineup, describe_clash
from mcastd.model.pairings import PairedRanges
from mcastd.model.policy import RECEIVE
from mcastd.model.prefixes import format_prefix
from mcastd.model.printable import printable
from mcastd.model.words import name_vlan

_MAX_BYTES = 4 * 1024 * 1024
_LINK_LOCAL = IPv6Network("fe80::/10")
_MAX_PROBLEMS = 50  # that are shown
_MAX_CONFLICTS = 10_000  # that are looked for: each of N entries can conflict with each of N others
# What a reload can't change: whole sections, and keys of [openflow].
_FIXED_SECTIONS = "api", "state", "cluster", "ovsdb"
_FIXED_OPENFLOW = "listen", "connect", "first_table", "certificate", "key", "ca"
_EXPECTED = {
    "missing": "this key is required",
    "model_type": "expected a table",
    "dict_type": "expected a table",
    "list_type": "expected a list",
    "string_type": "expected a string",
    "int_type": "expected a whole number",
    "bool_type": "expected true or false, without quotes",
    "too_short": "expected at least one item",
}


class ConfigError(Exception):
    """One line for each problem, each with the file and the key."""

    def __init__(self, path: Path, problems: list[str], *, may_be_more: bool = False) -> None:
        if len(problems) > _MAX_PROBLEMS:
            hidden = len(problems) - _MAX_PROBLEMS
            count = f"at least {hidden}" if may_be_more else str(hidden)
            problems = [*problems[:_MAX_PROBLEMS], f"and {count} more problems"]
        super().__init__("\n".join(printable(f"{path}: {_shorten(problem)}") for problem in problems))


def load_config(path: Path) -> Config:
    """Read and check a file. Raises ConfigError with its problems."""
    try:
        config = Config.model_validate(read_toml(path))
    except ValidationError as error:
        raise ConfigError(path, [explain(details, Config) for details in error.errors()]) from None
    _check(path, config)
    return config


def find_config(named: Path | None) -> Path | None:
    """The file that was named, or else the system's if it exists."""
    return named or (SYSTEM_CONFIG if os.path.lexists(SYSTEM_CONFIG) else None)


def reload_config(named: Path | None, running: Config, booked: Iterable[Channel] = ()) -> tuple[Config, list[str]]:
    """Read the config again, but keep the running values of the keys that need a restart.

    Returns that config, and those of these keys that the file would change. A channel that clashes with one that is
    `booked` is a fault.
    """
    path = find_config(named)
    new = load_config(path) if path else Config()
    if problems := list(_new_clashes(new, running, booked)):
        raise ConfigError(path or SYSTEM_CONFIG, problems)
    held = [
        f"openflow.{key}" for key in _FIXED_OPENFLOW if getattr(new.openflow, key) != getattr(running.openflow, key)
    ]
    for name in _FIXED_SECTIONS:
        before = dict(getattr(running, name) or {})
        after = dict(getattr(new, name) or {})
        held += [f"{name}.{key}" for key in before | after if before.get(key) != after.get(key)]
    if held:
        kept = {name: getattr(running, name) for name in _FIXED_SECTIONS}
        kept_keys = {key: getattr(running.openflow, key) for key in _FIXED_OPENFLOW}
        kept["openflow"] = new.openflow.model_copy(update=kept_keys)
        new = new.model_copy(update=kept)
        _check(path or SYSTEM_CONFIG, new, f"that is, until a restart applies {', '.join(held)}")
    return new, held


def _new_clashes(new: Config, running: Config, booked: Iterable[Channel]) -> Iterator[str]:
    """One message for each booking that a new or changed channel would override."""
    unchanged = Lineup(running.all_channels())
    fresh = Lineup(channel for channel in new.all_channels() if unchanged.get(channel.name) != channel)
    for channel in booked:
        yield from (f"{describe_clash(rival, channel)}; unbook that first" for rival in fresh.rivals(channel))


def _check(path: Path, config: Config, *notes: str) -> None:
    """Raise ConfigError if keys that are each valid conflict. `notes` are added after the problems."""
    if problems := list(islice(_conflicts(config), _MAX_CONFLICTS)):
        raise ConfigError(path, [*problems, *notes], may_be_more=len(problems) == _MAX_CONFLICTS)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. Raises ConfigError if that fails."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ConfigError(path, [f"larger than the limit of {_MAX_BYTES >> 20} MiB"])
        text = decode_text(data)
        return tomllib.loads(text)
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except EncodingError as error:
        problem = str(error)
    except RecursionError:
        problem = "not valid TOML: values are nested too deeply"
    except ValueError as error:
        problem = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", problem):  # quoting it shows characters that an editor hides
            quoted = text.split("\n")[int(place[1]) - 1]
            if "token" not in quoted.lower():
                problem += f": {quoted}"
    raise ConfigError(path, [problem])


def explain(details: ErrorDetails, model: type[BaseModel], *, is_json: bool = False) -> str:
    """One of pydantic's errors in `model`, as the key and what was expected there, in the words of TOML or JSON."""
    location = details["loc"]
    kind = details["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if kind == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        close = get_close_matches(str(location[-1])[:64], known, n=1, cutoff=0.75)
        advice = f'did you mean "{close[0]}"?' if close else f"expected one of {', '.join(known)}"
        return f"{key}: unknown key; {advice}"
    if is_json and kind in ("model_type", "dict_type"):
        return f"{key}: expected a JSON object" if key else "expected a JSON object"
    if kind == "list_type" and len(location) == 1 and not is_json:
        return f"{key}: expected a list of tables; write [[{key}]]"
    if location[-1:] == ("pair_vlans",):
        return f"{key}: expected two VLANs, like [100, 200]"
    if kind == "model_type" and location[-1:] == ("standby",):
        return f'{key}: expected a table, like {{ source = "10.0.0.2" }}'
    if kind == "model_type" and location[-1:] == ("pim",):
        return f'{key}: expected a table, like {{ address = "10.9.0.2", rp = "10.9.9.9" }}'
    if kind == "too_long":
        return f"{key}: expected at most {details['ctx']['max_length']} items"
    if kind == "model_type" and "static" in location:
        return f'{key}: expected a table, like {{ group = "239.1.1.1" }}'
    message = details["msg"].removeprefix("Value error, ").replace("Input should be", "expected a value")
    return f"{key or 'the whole'}: {_EXPECTED.get(kind, message)}"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys that the table at `location` may have."""
    section: Any = model
    for part in location:
        section = get_args(section)[0] if isinstance(part, int) else section.model_fields[part].annotation
        section = get_args(section)[0] if isinstance(section, UnionType) else section
    return [field.alias or name for name, field in section.model_fields.items()]


def _conflicts(config: Config) -> Iterator[str]:
    """One message for each problem between keys that are each valid alone."""
    timers = config.membership.settings()
    if timers.query_response_interval > timers.query_interval:
        yield (
            f"membership.query_response_interval: {timers.query_response_interval:g}s is longer than "
            f"query_interval, which is {timers.query_interval:g}s"
        )
    if not config.protection.detours:
        for name, sections in (("profile", config.profile), ("channel", config.channel)):
            for index in (index for index, section in enumerate(sections) if section.protection == "detour"):
                yield f'{name}[{index}].protection: "detour" protects nothing while protection.detours is false'
    holds = config.protection.holds()
    if holds.first > holds.longest:
        yield f"protection.hold_down: {holds.first:g}s is longer than max_hold_down, which is {holds.longest:g}s"
    yield from _repeats("openflow.listen[{}]", config.openflow.listen)
    yield from _repeats("openflow.connect[{}]", config.openflow.connect)
    if not (config.openflow.listen or config.openflow.connect):
        yield "openflow.listen: expected at least one item, unless openflow.connect names the switches"
    yield from _repeats("switch[{}].dpid", (switch.dpid for switch in config.switch))
    yield from _repeats("switch[{}].name", (switch.name for switch in config.switch))
    yield from _repeats("link[{}].between", (frozenset(link.between) for link in config.link))
    yield from _repeats("vlan[{}].id", (vlan.id for vlan in config.vlan))
    yield from plane_conflicts(config.switch, config.link)
    yield from _tls_conflicts(config)
    yield from _ovsdb_conflicts(config)
    yield from profile_conflicts(config)
    yield from _channel_conflicts(config)
    yield from relay_conflicts(config.relay)
    yield from _group_conflicts(config)
    yield from _unicast_conflicts(config)
    yield from _port_conflicts(config)
    yield from _database_conflicts(config)


def _channel_conflicts(config: Config) -> Iterator[str]:
    channels = config.all_channels()
    yield from clashes(channels)
    rest = config.profiles(), PairedRanges(config.pairs()), config.special_groups()
    for channel in channels:
        yield from (f"{channel.label}: {problem}" for problem in misfits(channel, *rest))


def _port_conflicts(config: Config) -> Iterator[str]:
    for index, port in enumerate(config.port):
        if port.vlans:
            if port.access and None in port.vlans:
                yield f'port[{index}].vlans: untagged frames are on VLAN {port.access} here; leave out "untagged"'
            for number, entry in enumerate(port.static):
                if entry.vlan and entry.vlan != port.access and entry.vlan not in port.vlans:
                    yield f"port[{index}].static[{number}].vlan: {entry.vlan} is not among the port's vlans"
        if port.pim:
            yield from _pim_conflicts(f"port[{index}].pim", port, port.pim)
            tables = [each.pim for each in config.port if each.pim]
            yield from port.pim.unreachable_routers(f"port[{index}].pim", tables)
        edge_keys = port.model_fields_set - {"switch", "name", "external_ids", "kind", "capacity", "description"}
        if port.kind == "trunk" and edge_keys:
            yield f"port[{index}].{min(edge_keys)}: a trunk has no hosts, and carries every VLAN"
        elif port.uplink is not None and port.kind != "border":
            yield f'port[{index}].uplink: only a border can be an uplink; add kind = "border" to this entry'
        if port.kind == "border" and (older := _older_version(port)):
            yield f"port[{index}].{older}: a border needs IGMPv3 and MLDv2 to name sources; leave this out"


def _pim_conflicts(place: str, port: PortSection, pim: PimSection) -> Iterator[str]:
    yield from pim.conflicts(place)
    yield from _repeats(place + ".upstream[{}]", pim.upstream)
    if port.kind == "border":
        yield f"{place}: a border speaks IGMP and MLD to another mcastd; put pim on the router's own port"
    vlan = pim.vlan or port.access
    if port.vlans and vlan not in port.vlans and (vlan is None or vlan != port.access):
        yield f"{place}.vlan: the port's vlans don't have {name_vlan(vlan)}; name one of them here"


def _older_version(port: PortSection) -> str | None:
    if port.igmp_version in (1, 2):
        return "igmp_version"
    return "mld_version" if port.mld_version == 1 else None


def _database_conflicts(config: Config) -> Iterator[str]:
    if config.ovsdb.connect or config.ovsdb.listen:
        return
    keys = [f"port[{index}]" for index, port in enumerate(config.port) if port.external_ids]
    keys += [f"rule[{index}]" for index, rule in enumerate(config.rule) if rule.external_ids]
    for key in keys:
        yield f"{key}.external_ids: only OVS's database has them; add [ovsdb]"


def _tls_conflicts(config: Config) -> Iterator[str]:
    missing = [key for key in ("certificate", "key", "ca") if getattr(config.openflow, key) is None]
    if 0 < len(missing) < 3:
        yield f"openflow.{missing[0]}: TLS needs all of certificate, key and ca"
    if cluster := config.cluster:
        if bool(cluster.certificate) != bool(cluster.key):
            yield f"cluster.{'key' if cluster.certificate else 'certificate'}: a certificate and its key go together"
        if (cluster.ca or cluster.certificate) and not all(url.startswith("https:") for url in cluster.etcd):
            yield "cluster.etcd: with a ca or a certificate, each URL must start with https://"


def _ovsdb_conflicts(config: Config) -> Iterator[str]:
    ovsdb = config.ovsdb
    yield from _repeats("ovsdb.connect[{}]", (remote.address for remote in ovsdb.connect))
    yield from _repeats("ovsdb.listen[{}]", (listener.endpoint for listener in ovsdb.listen))
    needs_tls = "ssl: needs openflow.certificate, openflow.key and openflow.ca"
    for index, remote in enumerate(ovsdb.connect):
        if remote.uses_tls and config.openflow.ca is None:
            yield f"ovsdb.connect[{index}]: {needs_tls}"
    for index, listener in enumerate(ovsdb.listen):
        if listener.uses_tls and config.openflow.ca is None:
            yield f"ovsdb.listen[{index}]: {needs_tls}"
        if listener.endpoint in config.openflow.listen:
            yield f"ovsdb.listen[{index}]: {listener.endpoint} is in openflow.listen too; databases need another port"


def _group_conflicts(config: Config) -> Iterator[str]:
    groups = config.special_groups()
    for index, port in enumerate(config.port):
        for number, entry in enumerate(port.static):
            try:
                groups.check_join(entry.group, entry.source)
            except ValueError as error:
                yield f"port[{index}].static[{number}]: {error}"
    for index, rule in enumerate(config.rule):
        yield from _rule_conflicts(f"rule[{index}]", rule, groups)
    for index, section in enumerate(config.ssm_map):
        source_bits = {len(source) * 8 for source in section.sources}
        for prefix in section.groups:
            if not all(end.packed in groups.ssm for end in (prefix.network_address, prefix.broadcast_address)):
                yield f"ssm_map[{index}].groups: {format_prefix(prefix)} is not within membership.ssm_ranges"
            if source_bits != {prefix.max_prefixlen}:
                yield f"ssm_map[{index}].sources: each must have the IP version of {format_prefix(prefix)}"


def _rule_conflicts(place: str, rule: RuleSection, groups: Groups) -> Iterator[str]:
    group_versions = {prefix.version for prefix in rule.groups} or {4, 6}
    host_versions = {prefix.version for prefix in rule.hosts} or {4, 6}
    if group_versions.isdisjoint(host_versions):
        yield f"{place}.hosts: they are of another IP version than the groups, so the rule never applies"
    elif rule.to == RECEIVE and any(hosts.version == 6 and not hosts.overlaps(_LINK_LOCAL) for hosts in rule.hosts):
        yield f"{place}.hosts: IPv6 hosts join from their link-local addresses; list those, or name ports"
    if rule.action == "deny":
        for prefix in filter(groups.is_all_flooded, rule.groups):
            yield f"{place}.groups: {format_prefix(prefix)} is flooded, and no rule applies to it"


def _unicast_conflicts(config: Config) -> Iterator[str]:
    unicast = config.unicast
    last = config.openflow.first_table + Table.LEARN
    if unicast.mode != "table":
        if unicast.table is not None:
            yield 'unicast.table: it applies only with mode = "table"'
    elif unicast.table is None or unicast.table <= last:
        yield f'unicast.table: mode = "table" needs the number of a table after mcastd\'s, so {last + 1} or more'


def _repeats(key: str, values: Iterable[Hashable]) -> Iterator[str]:
    """One message for each value that an earlier item has too. `key` has a place for the index."""
    first: dict[Hashable, int] = {}
    for index, value in enumerate(values):
        if first.setdefault(value, index) != index:
            yield f"{key.format(index)}: the same as {key.format(first[value])}"


def _shorten(text: str) -> str:
    return text if len(text) <= 300 else f"{text[:150]} ... {text[-140:]}"

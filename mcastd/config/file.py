"""Reading the config file, and saying exactly what is wrong with a bad one."""

import codecs
import os
import re
import tomllib
from collections.abc import Hashable, Iterable, Iterator
from difflib import get_close_matches
from ipaddress import IPv6Network
from pathlib import Path
from types import UnionType
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mcastd.config.paths import SYSTEM_CONFIG
from mcastd.config.profiles import profile_conflicts
from mcastd.config.sections import Config
from mcastd.forwarding.entries import Table
from mcastd.model.policy import RECEIVE
from mcastd.model.prefixes import format_prefix
from mcastd.model.printable import printable

_MAX_BYTES = 4 * 1024 * 1024
_LINK_LOCAL = IPv6Network("fe80::/10")
_MAX_PROBLEMS = 50
# What a reload can't change: whole sections, and keys of [openflow].
_FIXED_SECTIONS = "api", "state", "cluster"
_FIXED_OPENFLOW = "listen", "connect", "first_table", "certificate", "key", "ca"
_EXPECTED = {
    "missing": "this key is required",
    "model_type": "expected a table",
    "list_type": "expected a list",
    "string_type": "expected a string",
    "int_type": "expected a whole number",
    "bool_type": "expected true or false, without quotes",
    "too_short": "expected at least one item",
}


class ConfigError(Exception):
    """One line for each problem, each with the file and the key."""

    def __init__(self, path: Path, problems: list[str]) -> None:
        if len(problems) > _MAX_PROBLEMS:
            problems = [*problems[:_MAX_PROBLEMS], f"and {len(problems) - _MAX_PROBLEMS} more problems"]
        super().__init__("\n".join(printable(f"{path}: {_shorten(problem)}") for problem in problems))


def load_config(path: Path) -> Config:
    try:
        config = Config.model_validate(_read(path))
    except ValidationError as error:
        raise ConfigError(path, [explain(details, Config) for details in error.errors()]) from None
    if problems := list(_conflicts(config)):
        raise ConfigError(path, problems)
    return config


def find_config(named: Path | None) -> Path | None:
    return named or (SYSTEM_CONFIG if os.path.lexists(SYSTEM_CONFIG) else None)


def reload_config(named: Path | None, running: Config) -> tuple[Config, list[str]]:
    """The file's config, with the running values for the keys that need a restart; and those of them that differ."""
    path = find_config(named)
    new = load_config(path) if path else Config()
    held = [
        f"openflow.{key}" for key in _FIXED_OPENFLOW if getattr(new.openflow, key) != getattr(running.openflow, key)
    ]
    for name in _FIXED_SECTIONS:
        before, after = (dict(getattr(config, name) or {}) for config in (running, new))
        held += [f"{name}.{key}" for key in before | after if before.get(key) != after.get(key)]
    if held:
        openflow = new.openflow.model_copy(update={key: getattr(running.openflow, key) for key in _FIXED_OPENFLOW})
        new = new.model_copy(update={name: getattr(running, name) for name in _FIXED_SECTIONS} | {"openflow": openflow})
        if problems := list(_conflicts(new)):
            raise ConfigError(path or SYSTEM_CONFIG, [*problems, f"that is, until a restart applies {', '.join(held)}"])
    return new, held


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ConfigError(path, [f"larger than the limit of {_MAX_BYTES >> 20} MiB"])
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"line {line} is not valid {error.encoding.upper()}; save the file as UTF-8"
    except RecursionError:
        problem = "not valid TOML: values are nested too deeply"
    except ValueError as error:
        problem = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", problem):  # quoting it shows characters that an editor hides
            quoted = text.split("\n")[int(place[1]) - 1]
            problem += "" if "token" in quoted.lower() else f": {quoted}"
    raise ConfigError(path, [problem])


def explain(details: ErrorDetails, model: type[BaseModel]) -> str:
    location, kind = details["loc"], details["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if kind == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        close = get_close_matches(str(location[-1])[:64], known, n=1, cutoff=0.75)
        advice = f'did you mean "{close[0]}"?' if close else f"expected one of {', '.join(known)}"
        return f"{key}: unknown key; {advice}"
    if kind == "list_type" and len(location) == 1:
        return f"{key}: expected a list of tables; write [[{key}]]"
    if location[-1:] == ("pair_vlans",):
        return f"{key}: expected two VLANs, like [100, 200]"
    if kind == "model_type" and "static" in location:
        return f'{key}: expected a table, like {{ group = "239.1.1.1" }}'
    message = details["msg"].removeprefix("Value error, ").replace("Input should be", "expected a value")
    return f"{key or 'the whole'}: {_EXPECTED.get(kind, message)}"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    section: Any = model
    for part in location:
        section = get_args(section)[0] if isinstance(part, int) else section.model_fields[part].annotation
        section = get_args(section)[0] if isinstance(section, UnionType) else section
    return list(section.model_fields)


def _conflicts(config: Config) -> Iterator[str]:
    timers = config.membership.settings()
    if timers.query_response_interval > timers.query_interval:
        yield (
            f"membership.query_response_interval: {timers.query_response_interval:g}s is longer than "
            f"query_interval, which is {timers.query_interval:g}s"
        )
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
    yield from _tls_conflicts(config)
    yield from profile_conflicts(config)
    yield from _group_conflicts(config)
    yield from _unicast_conflicts(config)
    for index, port in enumerate(config.port):
        if port.access and port.vlans and None in port.vlans:
            yield f'port[{index}].vlans: untagged frames are on VLAN {port.access} here; leave out "untagged"'
        for number, entry in enumerate(port.static if port.vlans else ()):
            if entry.vlan and entry.vlan not in {port.access, *(port.vlans or ())}:
                yield f"port[{index}].static[{number}].vlan: {entry.vlan} is not among the port's vlans"
        if port.kind == "trunk" and (others := sorted(port.model_fields_set - {"switch", "name", "kind", "capacity"})):
            yield f"port[{index}].{others[0]}: a trunk has no hosts, and carries every VLAN"


def _tls_conflicts(config: Config) -> Iterator[str]:
    missing = [key for key in ("certificate", "key", "ca") if getattr(config.openflow, key) is None]
    if 0 < len(missing) < 3:
        yield f"openflow.{missing[0]}: TLS needs all of certificate, key and ca"
    if cluster := config.cluster:
        if bool(cluster.certificate) != bool(cluster.key):
            yield f"cluster.{'key' if cluster.certificate else 'certificate'}: a certificate and its key go together"
        if (cluster.ca or cluster.certificate) and not all(url.startswith("https:") for url in cluster.etcd):
            yield "cluster.etcd: with a ca or a certificate, each URL must start with https://"


def _group_conflicts(config: Config) -> Iterator[str]:
    groups = config.special_groups()
    for index, port in enumerate(config.port):
        for number, entry in enumerate(port.static):
            try:
                groups.check_join(entry.group, entry.source)
            except ValueError as error:
                yield f"port[{index}].static[{number}]: {error}"
    for index, rule in enumerate(config.rule):
        versions = [{prefix.version for prefix in prefixes} or {4, 6} for prefixes in (rule.groups, rule.hosts)]
        if versions[0].isdisjoint(versions[1]):
            yield f"rule[{index}].hosts: they are of another IP version than the groups, so the rule never applies"
        elif rule.to == RECEIVE and any(p.version == 6 and not p.overlaps(_LINK_LOCAL) for p in rule.hosts):
            yield f"rule[{index}].hosts: IPv6 hosts join from their link-local addresses; list those, or name ports"
        for prefix in filter(groups.is_all_flooded, rule.groups if rule.action == "deny" else ()):
            yield f"rule[{index}].groups: {format_prefix(prefix)} is flooded, and no rule applies to it"
    for index, section in enumerate(config.ssm_map):
        for prefix in section.groups:
            if not all(end.packed in groups.ssm for end in (prefix.network_address, prefix.broadcast_address)):
                yield f"ssm_map[{index}].groups: {format_prefix(prefix)} is not within membership.ssm_ranges"
            if any(len(source) * 8 != prefix.max_prefixlen for source in section.sources):
                yield f"ssm_map[{index}].sources: each must have the IP version of {format_prefix(prefix)}"


def _unicast_conflicts(config: Config) -> Iterator[str]:
    unicast, after = config.unicast, config.openflow.first_table + Table.LEARN
    if unicast.mode != "table":
        if unicast.table is not None:
            yield 'unicast.table: it applies only with mode = "table"'
    elif unicast.table is None or unicast.table <= after:
        yield f'unicast.table: mode = "table" needs the number of a table after mcastd\'s, so {after + 1} or more'


def _repeats(key: str, values: Iterable[Hashable]) -> Iterator[str]:
    first: dict[Hashable, int] = {}
    for index, value in enumerate(values):
        if first.setdefault(value, index) != index:
            yield f"{key.format(index)}: the same as {key.format(first[value])}"


def _shorten(text: str) -> str:
    return text if len(text) <= 300 else f"{text[:150]} ... {text[-140:]}"

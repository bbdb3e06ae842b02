"""Finding keys of the config that are each valid alone, but contradict each other."""

from collections.abc import Hashable, Iterable, Iterator
from ipaddress import IPv6Network

from mcastd.config.channels import clashes, misfits
from mcastd.config.fabric import plane_conflicts
from mcastd.config.pim import PimSection
from mcastd.config.ports import PortSection, RuleSection
from mcastd.config.profiles import profile_conflicts
from mcastd.config.relays import relay_conflicts
from mcastd.config.routing_functions import missing_packages
from mcastd.config.sections import Config
from mcastd.forwarding.entries import Table
from mcastd.membership.groups import Groups
from mcastd.model.pairings import PairedRanges
from mcastd.model.policy import RECEIVE
from mcastd.model.prefixes import format_prefix
from mcastd.model.words import name_vlan

_LINK_LOCAL = IPv6Network("fe80::/10")


def conflicts(config: Config) -> Iterator[str]:
    """Yield a message for each conflict. The first key that a message names is the one to correct."""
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
    yield from missing_packages(config)
    yield from _channel_conflicts(config)
    yield from relay_conflicts(config.relay)
    yield from _group_conflicts(config)
    yield from _unicast_conflicts(config)
    yield from _port_conflicts(config)
    yield from _database_conflicts(config)


def _channel_conflicts(config: Config) -> Iterator[str]:
    channels = config.all_channels()
    yield from clashes(channels)
    profiles = config.profiles()
    ranges = PairedRanges(config.pairs())
    groups = config.special_groups()
    for channel in channels:
        for problem in misfits(channel, profiles, ranges, groups):
            yield f"{channel.label}: {problem}"


def _port_conflicts(config: Config) -> Iterator[str]:
    pim_tables = [port.pim for port in config.port if port.pim]
    for index, port in enumerate(config.port):
        if port.vlans:
            if port.access and None in port.vlans:
                yield f'port[{index}].vlans: untagged frames are on VLAN {port.access} here; leave out "untagged"'
            for number, entry in enumerate(port.static):
                if entry.vlan and entry.vlan != port.access and entry.vlan not in port.vlans:
                    yield f"port[{index}].static[{number}].vlan: {entry.vlan} is not among the port's vlans"
        if port.pim:
            yield from _pim_conflicts(f"port[{index}].pim", port, port.pim)
            yield from port.pim.unreachable_routers(f"port[{index}].pim", pim_tables)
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
                for prefix in entry.groups:
                    groups.check_join(prefix, entry.source)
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

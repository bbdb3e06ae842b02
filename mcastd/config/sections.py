"""The keys of the config file, with their types, defaults and bounds."""

import platform
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mcastd.bridging.hosts import MAX_HOSTS
from mcastd.config import paths, values
from mcastd.config.api import ApiSection
from mcastd.config.channel_tables import ChannelSection
from mcastd.config.channels import ChannelsSection
from mcastd.config.fabric import LinkSection, SwitchSection
from mcastd.config.group_ranges import read_groups, split_alike
from mcastd.config.nmos import NmosSection
from mcastd.config.ovsdb import OvsdbSection
from mcastd.config.ports import PortSection, RuleSection
from mcastd.config.profile_keys import ProfileKeys
from mcastd.config.relays import MAX_RELAYS, RelaySection
from mcastd.config.values import CommaList, Endpoint, Flag, Groups, Limit, Section, Timeout, duration, one_of, whole
from mcastd.engine.settings import MAX_BACKUPS, SearchSettings
from mcastd.fabric.link_table import HoldDownTimes
from mcastd.forwarding.entries import LAST_TABLE, Table
from mcastd.membership import groups
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import IPV4, IPV6, Address, Vlan, parse_address
from mcastd.model.channels import Channel
from mcastd.model.pairings import PairedRange
from mcastd.model.profiles import UNBOOKED, Profiles

_PTP = "224.0.1.129", "224.0.1.130/31", "224.0.1.132", "ff05::181", "ff08::181", "ff0e::181"
_SSDP = "239.255.255.250", "ff05::c", "ff08::c", "ff0e::c"
_SSM = "232.0.0.0/8", *(f"ff3{scope:x}::/32" for scope in range(16))


_File = Annotated[Path | None, PlainValidator(values.path)]


class OpenFlowSection(Section):
    listen: CommaList[Annotated[Endpoint, PlainValidator(values.openflow_endpoint)]] = [
        Endpoint("127.0.0.1", values.OPENFLOW_PORT)
    ]
    connect: CommaList[Annotated[Endpoint, PlainValidator(values.switch_endpoint)]] = []
    audit_interval: Annotated[float, duration("1s", "1h")] = 25.0
    forget_after: Annotated[float, duration("1s", "8760h")] = 86400.0
    certificate: _File = None
    key: _File = None
    ca: _File = None
    allowed_dpids: CommaList[Annotated[int, PlainValidator(values.dpid)]] = Field(default=[], min_length=1)
    first_table: Annotated[int, whole(0, LAST_TABLE - max(Table))] = 0


class StateSection(Section):
    dir: Annotated[Path, PlainValidator(values.path)] = Field(default_factory=paths.default_state)


class ClusterSection(Section):
    etcd: CommaList[Annotated[str, PlainValidator(values.etcd_url)]] = Field(min_length=1)
    name: Annotated[str, AfterValidator(values.name)] = Field(default_factory=platform.node)
    prefix: Annotated[str, AfterValidator(values.label)] = "/mcastd"
    lease: Timeout = 2
    certificate: _File = None
    key: _File = None
    ca: _File = None


class MembershipSection(Section):
    """The `[membership]` table. The timers' upper bounds are the largest values that a query can carry."""

    query_interval: Annotated[float, duration("200ms", "31744s")] = 125.0
    query_response_interval: Annotated[float, duration("100ms", "3174s")] = 10.0
    last_member_query_interval: Annotated[float, duration("10ms", "3174s")] = 1.0
    robustness: Annotated[int, whole(1, 7)] = 2
    querier_address: Annotated[Address, PlainValidator(values.igmp_querier)] = bytes(IPV4)
    # So high that a real router wins the election.
    mld_querier_address: Annotated[Address, PlainValidator(values.mld_querier)] = parse_address(
        "fe80::ffff:ffff:ffff:1"
    )
    igmp_version: Annotated[int, whole(1, 3)] = 3
    mld_version: Annotated[int, whole(1, 2)] = 2
    fast_leave: Flag = False
    flooded_groups: Groups = [ip_network(group) for group in (*_PTP, *_SSDP)]
    ssm_ranges: Groups = [ip_network(prefix) for prefix in _SSM]
    max_groups_per_port: Limit = 4096
    max_sources_per_group: Limit = 1024
    max_sources_per_port: Limit = 8192
    max_groups: Limit = 262_144
    max_sources: Limit = 1_048_576

    def settings(self) -> MembershipSettings:
        keys = {key: value for key, value in self if key in MembershipSettings.__dataclass_fields__}
        if "query_response_interval" not in self.model_fields_set:
            keys["query_response_interval"] = min(self.query_response_interval, self.query_interval / 2)
        return MembershipSettings(**keys)


class SourcesSection(Section):
    idle_timeout: Timeout = 210
    max_streams_per_port: Limit = 16384
    max_streams: Limit = 65536


class UnicastSection(Section):
    mode: Annotated[str, one_of("bridge", "normal", "table", "drop")] = "bridge"
    table: Annotated[int | None, whole(0, LAST_TABLE)] = None
    reserve: Annotated[float, PlainValidator(values.share)] = 0.0
    host_timeout: Timeout = 300
    max_hosts_per_port: Limit = 1024
    max_hosts: Annotated[int, whole(0, MAX_HOSTS)] = 16384


class BandwidthSection(Section):
    headroom: Annotated[float, PlainValidator(values.share)] = 0.05
    burst: Annotated[float, duration("2ms", "10s")] = 0.25


class MeasureSection(Section):
    interval: Annotated[float, duration("100ms", "1h")] = 1.0
    delay_as_weight: Flag = False


class HealthSection(Section):
    silent_after: Annotated[float, duration("1s", "1h")] = 3.0
    max_loss: Annotated[float, PlainValidator(values.loss)] = 0.01
    avoid_lossy_links: Flag = True


class ImproveSection(Section):
    enabled: Flag = True
    budget: Annotated[float, duration("1ms", "60s")] = 0.025
    min_gain: Annotated[float, PlainValidator(values.share)] = 0.01
    min_interval: Annotated[float, duration("0s", "24h")] = 1.0
    max_impact: Annotated[float, PlainValidator(values.share)] = 1.0

    def settings(self) -> SearchSettings:
        return SearchSettings(**dict(self))


class ProtectionSection(Section):
    detours: Flag = True
    max_backups: Annotated[int, whole(1, MAX_BACKUPS)] = 4
    probe_interval: Annotated[float, duration("100ms", "60s")] = 1.0
    hold_down: Annotated[float, duration("0s", "1h")] = 1.0
    max_hold_down: Annotated[float, duration("0s", "1h")] = 8.0

    def holds(self) -> HoldDownTimes:
        """Return both times. If only one is set, the other's default is moved as far as it must be to agree."""
        first = self.hold_down
        longest = self.max_hold_down
        if "hold_down" not in self.model_fields_set:
            first = min(first, longest)
        if "max_hold_down" not in self.model_fields_set:
            longest = max(first, longest)
        return HoldDownTimes(first, longest)


class ProfileSection(ProfileKeys):
    groups: Groups = Field(min_length=1)
    unbooked: Annotated[str, one_of(*UNBOOKED)] = "allow"
    pair: Groups = Field(default=[], min_length=1)
    pair_vlans: CommaList[Annotated[int, values.VLAN]] = Field(default=[], min_length=2, max_length=2)

    @model_validator(mode="before")
    @classmethod
    def _split_ranges_alike(cls, table: Any) -> Any:
        """Rewrite `groups` and `pair` as prefixes that match one for one, which ranges such as 1-20 and 31-50 don't."""
        if not (isinstance(table, dict) and "pair" in table):
            return table
        try:
            written: list[Any] = [values.split_at_commas(table.get(key)) for key in ("groups", "pair")]
            ranges = [(read_groups(red), read_groups(blue)) for red, blue in zip(*written, strict=True)]
        except (TypeError, ValueError):  # each key's own check reports this
            return table
        pairs = [pair for red, blue in ranges for pair in split_alike(red, blue)]
        return table | {"groups": [str(red) for red, _ in pairs], "pair": [str(blue) for _, blue in pairs]}

    def pairs(self) -> list[tuple[PairedRange, PairedRange]]:
        """Return the red and the blue side of each pair that the entry makes."""
        if not (self.pair or self.pair_vlans):
            return []
        red_vlan, blue_vlan = self.pair_vlans or (None, None)
        prefixes = zip(self.groups, self.pair or self.groups, strict=False)
        return [(PairedRange(red, red_vlan), PairedRange(blue, blue_vlan)) for red, blue in prefixes]


class VlanSection(Section):
    id: Annotated[int, values.VLAN]
    querier_address: Annotated[Address | None, PlainValidator(values.igmp_querier)] = None
    mld_querier_address: Annotated[Address | None, PlainValidator(values.mld_querier)] = None


class SsmMapSection(Section):
    groups: Groups = Field(min_length=1)
    sources: CommaList[Annotated[Address, PlainValidator(values.source)]] = Field(min_length=1)


class Config(Section):
    openflow: OpenFlowSection = Field(default_factory=OpenFlowSection)
    ovsdb: OvsdbSection = Field(default_factory=OvsdbSection)
    api: ApiSection = Field(default_factory=ApiSection)
    state: StateSection = Field(default_factory=StateSection)
    cluster: ClusterSection | None = None
    membership: MembershipSection = Field(default_factory=MembershipSection)
    sources: SourcesSection = Field(default_factory=SourcesSection)
    improve: ImproveSection = Field(default_factory=ImproveSection)
    protection: ProtectionSection = Field(default_factory=ProtectionSection)
    unicast: UnicastSection = Field(default_factory=UnicastSection)
    bandwidth: BandwidthSection = Field(default_factory=BandwidthSection)
    measure: MeasureSection = Field(default_factory=MeasureSection)
    health: HealthSection = Field(default_factory=HealthSection)
    channels: ChannelsSection = Field(default_factory=ChannelsSection)
    nmos: NmosSection = Field(default_factory=NmosSection)
    switch: list[SwitchSection] = []
    link: list[LinkSection] = []
    profile: list[ProfileSection] = []
    channel: list[ChannelSection] = []
    vlan: list[VlanSection] = []
    relay: list[RelaySection] = Field(default=[], max_length=MAX_RELAYS)
    port: list[PortSection] = []
    rule: list[RuleSection] = []
    ssm_map: list[SsmMapSection] = []

    def differs_from(self, other: "Config") -> bool:
        """Return whether two configs set different keys or values.

        A key that is set to its default counts, since it overrides a wider profile, or bounds another key.
        """
        return _as_written(self) != _as_written(other)

    def querier_addresses(self) -> dict[tuple[Vlan, int], Address]:
        shared = self.membership
        addresses: dict[tuple[Vlan, int], Address] = {
            (None, IPV4): shared.querier_address,
            (None, IPV6): shared.mld_querier_address,
        }
        for vlan in self.vlan:
            addresses[vlan.id, IPV4] = vlan.querier_address or shared.querier_address
            addresses[vlan.id, IPV6] = vlan.mld_querier_address or shared.mld_querier_address
        return addresses

    def special_groups(self) -> groups.Groups:
        mappings = [(prefix, frozenset(section.sources)) for section in self.ssm_map for prefix in section.groups]
        return groups.Groups(self.membership.flooded_groups, self.membership.ssm_ranges, mappings)

    def profiles(self) -> Profiles:
        """Return the profiles. An entry also applies to the groups in its `pair`, unless they set the key too."""
        paired = [(prefix, section.keys_set()) for section in self.profile for prefix in section.pair]
        return Profiles(
            paired + [(prefix, section.keys_set()) for section in self.profile for prefix in section.groups]
        )

    def all_channels(self) -> list[Channel]:
        """Return the channels of the entries, and then those of the files."""
        entries = [section.channel(f"channel[{index}]") for index, section in enumerate(self.channel)]
        return [*entries, *self.channels.files.channels]

    def pairs(self) -> dict[tuple[PairedRange, PairedRange], int]:
        """Return each pair, with the index of its profile. A pair that is stated both ways round counts once."""
        found: dict[tuple[PairedRange, PairedRange], int] = {}
        for index, section in enumerate(self.profile):
            for red, blue in section.pairs():
                if (blue, red) not in found:
                    found.setdefault((red, blue), index)
        return found


def _as_written(value: object) -> object:
    if isinstance(value, Section):
        return {key: _as_written(getattr(value, key)) for key in value.model_fields_set}
    return [_as_written(item) for item in value] if isinstance(value, list) else value

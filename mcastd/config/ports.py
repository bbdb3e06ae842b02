"""The config's entries about ports: `[[port]]` and `[[rule]]`."""

import unicodedata
from fnmatch import fnmatchcase
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mcastd.config import values
from mcastd.config.group_ranges import read_groups
from mcastd.config.pim import PimSection
from mcastd.config.values import CommaList, Flag, Groups, Limit, Section, one_of, whole
from mcastd.model.addresses import Address
from mcastd.model.policy import RECEIVE, SEND, Rule, StaticJoin
from mcastd.model.ports import GREATEST_MTU, LEAST_MTU, PortKind
from mcastd.model.prefixes import Prefix, prefix_set
from mcastd.model.vlans import VlanSet

_Pattern = Annotated[str, PlainValidator(values.port_name)]
_Vlans = Annotated[VlanSet | None, PlainValidator(values.vlans)]
_ExternalIds = dict[str, _Pattern]
_LONGEST_DESCRIPTION = 200


def _description(value: object) -> str | None:
    """One line of text. An empty one takes away what an earlier entry gave."""
    if not isinstance(value, str):
        raise ValueError('expected text in quotes, like "Room 101"')
    text = value.strip()
    if len(text) > _LONGEST_DESCRIPTION:
        raise ValueError(f"expected at most {_LONGEST_DESCRIPTION} characters, not {len(text)}")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError("expected one line of text, with no control characters" + values.invisible_in(text))
    return text or None


class _StaticKeys(Section):
    source: Annotated[Address | None, PlainValidator(values.source)] = None
    vlan: Annotated[int | None, values.VLAN] = None


class StaticEntry(_StaticKeys):
    """A static join of one group or prefix, as a request gives it."""

    group: Annotated[Prefix, PlainValidator(values.group_prefix)]

    def join(self, access: int | None) -> StaticJoin:
        """Return the join that this makes on a port whose access VLAN is `access`."""
        return StaticJoin(self.group, self.source, self.vlan or access)


class _StaticItem(_StaticKeys):
    """One item of a port's `static` list. Its group may be a range, and a bare group stands for a whole item."""

    groups: Annotated[list[Prefix], PlainValidator(read_groups)] = Field(alias="group")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_group(cls, item: object) -> object:
        return {"group": item} if isinstance(item, str) else item

    def joins(self, access: int | None) -> list[StaticJoin]:
        return [StaticJoin(prefix, self.source, self.vlan or access) for prefix in self.groups]


class PortSection(Section):
    """A `[[port]]` entry: settings for the ports that match `switch`, `name` and `external_ids`."""

    switch: _Pattern = "*"
    name: _Pattern = "*"
    external_ids: _ExternalIds = Field(default={}, min_length=1)
    description: Annotated[str | None, PlainValidator(_description)] = None
    lag: Annotated[str | None, AfterValidator(values.name)] = None
    kind: Annotated[str | None, one_of("edge", "trunk", "border")] = None
    uplink: Annotated[int | None, whole(0, 65535)] = None
    router: Flag | None = None
    pim: PimSection | None = None
    capacity: Annotated[int | None, PlainValidator(values.rate)] = None
    mtu: Annotated[int | None, whole(LEAST_MTU, GREATEST_MTU)] = None
    access: Annotated[int | None, values.VLAN] = None
    vlans: _Vlans = None
    fast_leave: Flag | None = None
    igmp_version: Annotated[int | None, whole(1, 3)] = None
    mld_version: Annotated[int | None, whole(1, 2)] = None
    max_groups: Limit | None = None
    max_sources: Limit | None = None
    max_streams: Limit | None = None
    max_hosts: Limit | None = None
    static: CommaList[_StaticItem] = []

    def static_joins(self, access: int | None) -> list[StaticJoin]:
        """Return the joins that `static` makes on a port whose access VLAN is `access`."""
        return [join for item in self.static for join in item.joins(access)]

    def keys_set(self) -> dict[str, Any]:
        """The fields of `PortPolicy` that this entry sets, but for its static joins."""
        names = self.model_fields_set - {"switch", "name", "external_ids", "static"}
        keys = {key: value for key, value in self if key in names}
        if self.kind:
            keys["kind"] = PortKind.TRUNK if self.kind == "trunk" else PortKind.EDGE
            keys["is_border"] = self.kind == "border"
        if self.pim:
            keys["pim"] = self.pim.policy()
        return keys


class RuleSection(Section):
    """A `[[rule]]` entry: who may send or receive on the ports that match `switch`, `port` and `external_ids`."""

    action: Annotated[str, one_of("allow", "deny")]
    to: Annotated[str | None, one_of(SEND, RECEIVE)] = None
    groups: Groups = Field(default=[], min_length=1)
    hosts: CommaList[Annotated[Prefix, PlainValidator(values.hosts)]] = Field(default=[], min_length=1)
    switch: _Pattern = "*"
    port: _Pattern = "*"
    external_ids: _ExternalIds = Field(default={}, min_length=1)
    vlans: _Vlans = None

    def rule(self) -> Rule:
        """The rule in the form that `PortPolicy` applies."""
        groups = prefix_set(self.groups) if self.groups else None
        hosts = prefix_set(self.hosts) if self.hosts else None
        return Rule(self.action == "allow", self.to, groups, hosts, self.vlans)


def matches(pattern: str, *names: str) -> bool:
    """Whether a shell-style pattern matches any of `names`. A name with brackets in it also matches itself."""
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)

"""A config, with the lookups that the controller needs. Building those is slow, so it is done on a thread."""

from mcastd.config.descriptions import ConfigDescriptions
from mcastd.config.sections import Config
from mcastd.engine.settings import EngineSettings
from mcastd.forwarding.model import PipelineSettings
from mcastd.model.channels import Lineup
from mcastd.model.pairings import PairedRanges
from mcastd.model.relays import Relays


class CompiledConfig:
    """Holds a checked config, and the lookups that are built from it. Only one active controller may use it."""

    def __init__(self, config: Config) -> None:
        unicast = config.unicast
        self.file = config
        self.allowed_switches = frozenset(config.openflow.allowed_dpids)
        self.descriptions = ConfigDescriptions(config)
        self.groups = config.special_groups()
        self.membership = config.membership.settings()
        self.querier_addresses = config.querier_addresses()
        self.vlans_with_address = frozenset(vlan.id for vlan in config.vlan if vlan.querier_address)
        self.profiles = config.profiles()
        self.paired_ranges = PairedRanges(config.pairs())
        self.relays = Relays(section.relay() for section in config.relay)
        self.channels = Lineup(config.all_channels())
        self.engine = EngineSettings(config.improve.settings(), config.protection.max_backups, unicast.reserve)
        self.bandwidths = {profile.bandwidth for profile in config.profile if profile.bandwidth}
        self.pipeline = PipelineSettings(
            unicast_mode=unicast.mode,
            unicast_table=None if unicast.table is None else unicast.table - config.openflow.first_table,
            flooded=tuple(self.groups.flooded_prefixes),
            idle_timeout=config.sources.idle_timeout,
            host_timeout=unicast.host_timeout,
            headroom=config.bandwidth.headroom,
            burst=config.bandwidth.burst,
            has_borders=any(port.kind == "border" for port in config.port),
        )

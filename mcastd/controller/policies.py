"""Each port's policy, put together from the entries of the config that match it."""

from dataclasses import replace

from mcastd.config.ports import matches
from mcastd.config.sections import Config
from mcastd.model.policy import PortPolicy


class Policies:
    def __init__(self, config: Config) -> None:
        membership = config.membership
        self.default = PortPolicy(
            fast_leave=membership.fast_leave,
            igmp_version=membership.igmp_version,
            mld_version=membership.mld_version,
            max_groups=membership.max_groups_per_port,
            max_sources=membership.max_sources_per_port,
            max_streams=config.sources.max_streams_per_port,
            max_hosts=config.unicast.max_hosts_per_port,
        )
        self._sections = {f"port[{index}]": section for index, section in enumerate(config.port)}
        self._rules = {f"rule[{index}]": (section, section.rule()) for index, section in enumerate(config.rule)}
        self.unmatched = dict.fromkeys([*self._sections, *self._rules])

    def of(self, switch: tuple[str, str], port: tuple[str, str]) -> PortPolicy:
        """Each is given by its name and its number. For each key the last entry wins, and static joins add up."""
        sections = {k: s for k, s in self._sections.items() if matches(s.switch, *switch) and matches(s.name, *port)}
        rules = {k: r for k, (s, r) in self._rules.items() if matches(s.switch, *switch) and matches(s.port, *port)}
        for key in (*sections, *rules):
            self.unmatched.pop(key, None)
        if not (sections or rules):
            return self.default
        policy = replace(self.default, **{k: v for section in sections.values() for k, v in section.keys_set().items()})
        static = tuple(entry.join(policy.access) for section in sections.values() for entry in section.static)
        return replace(policy, static=static, rules=tuple(rules.values()))

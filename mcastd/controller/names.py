"""What people call each switch, and what the config says about a link between two of them."""

from itertools import product

from mcastd.config.sections import Config, LinkSection
from mcastd.model.ports import Port, SwitchId, format_dpid


class Names:
    def __init__(self, config: Config) -> None:
        self.configured = {switch.dpid: switch.name for switch in config.switch}
        self._names = dict(self.configured)
        self._links = {frozenset(link.between): link for link in config.link}
        self._unmatched = {id(link): f"link[{index}]" for index, link in enumerate(config.link)}

    def __getitem__(self, switch: SwitchId) -> str:
        return self._names.get(switch) or format_dpid(switch)

    def suggest(self, switch: SwitchId, name: str) -> None:
        """Use a switch's own name, unless the config gives one. Of two bridges called br0, the first keeps it."""
        if switch not in self.configured and name and ":" not in name and name not in self._names.values():
            self._names[switch] = name

    def forget(self, switch: SwitchId) -> None:
        if switch not in self.configured:
            self._names.pop(switch, None)

    def link(self, a: Port, a_name: str, b: Port, b_name: str) -> list[LinkSection]:
        """The descriptions of a link. Those that name its ports come before those that name only the switches."""
        ends = sorted(product(self._spellings(a, a_name), self._spellings(b, b_name)), key=_ports_named)
        sections = [section for pair in reversed(ends) if (section := self._links.get(frozenset(pair)))]
        for section in sections:
            self._unmatched.pop(id(section), None)
        return sections

    def unmatched(self) -> list[str]:
        return list(self._unmatched.values())

    def _spellings(self, port: Port, port_name: str) -> list[str]:
        switches = (format_dpid(port.switch), self[port.switch])
        return [switch + suffix for switch in switches for suffix in ("", f":{port.number}", f":{port_name}")]


def _ports_named(ends: tuple[str, str]) -> int:
    return sum(":" in end for end in ends)

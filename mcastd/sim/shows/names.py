"""The switches and ports of a topology file, under the names that a show and its answer use."""

from collections import Counter
from collections.abc import Iterable

from mcastd.config.compiled import CompiledConfig
from mcastd.model.channels import PortName
from mcastd.model.planes import PLANES
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.model.words import name_stream
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network


class FileNames:
    """The `FabricNames` of a topology file. It owns the edge ports, each of which exists once it has been named."""

    drained_links: frozenset[Link] = frozenset()

    def __init__(self, network: Network, config: CompiledConfig, mentioned: Iterable[str]) -> None:
        """`mentioned` are the names of switches that the channels use."""
        self._network = network
        self._config = config
        self._lab_names = _lab_names(network)
        if self._lab_names.keys().isdisjoint(mentioned):
            self._switch_names = [_own_name(network, node) for node in range(len(network.names))]
        else:
            self._switch_names = list(self._lab_names)
            network.note("nodes are named as in the lab: s1, s2 and so on")
        self._port_names = self._name_fabric_ports()
        self._edges: dict[tuple[SwitchId, str], Port] = {}
        self._planes = {
            node: read_plane(text, f'the node "{network.names[node]}"') for node, text in network.planes.items()
        }
        for switch in config.file.switch:
            if switch.plane and switch.name in self._switch_names:
                self._planes[self._switch_names.index(switch.name)] = switch.plane

    def find_edge(self, name: PortName) -> Port:
        """Return the edge port of this name. Raise InputError unless exactly one node has the switch's name."""
        switch = self._lab_names.get(name.switch)
        if switch is None:
            switch = self._network.find(name.switch)
        unused_number = len(self._network.links) + len(self._edges) + 1  # a fabric port has the index of its link
        port = self._edges.setdefault((switch, name.port), Port(switch, unused_number))
        self._port_names[port] = name.port
        return port

    def switch_name(self, switch: SwitchId) -> str:
        return self._switch_names[switch]

    def port_name(self, port: Port) -> str:
        return self._port_names[port]

    def describe(self, port: Port) -> str:
        return f"{self.switch_name(port.switch)}:{self.port_name(port)}"

    def link_name(self, link: Link) -> str:
        return " - ".join(map(self.describe, link.ends()))

    def link_ends(self, link: Link) -> dict[str, str]:
        a_port, b_port = map(self.port_name, link.ends())
        return {"a": self.switch_name(link.tail), "a_port": a_port, "b": self.switch_name(link.head), "b_port": b_port}

    def name_stream(self, stream: Stream) -> str:
        channel = self._config.channels.of_stream(stream)
        return f'"{channel.name}" ({name_stream(stream)})' if channel else name_stream(stream)

    def switch_plane(self, switch: SwitchId) -> str | None:
        return self._planes.get(switch)

    def _name_fabric_ports(self) -> dict[Port, str]:
        """Name each end of a link for its two switches, and number the later ones of parallel links."""
        names = {}
        seen = Counter[frozenset[SwitchId]]()
        for index, (a, b, _) in enumerate(self._network.links):
            ends = frozenset((a, b))
            seen[ends] += 1
            suffix = f"#{seen[ends]}" if seen[ends] > 1 else ""
            names[Port(a, index)] = f"{self.switch_name(a)}-{self.switch_name(b)}{suffix}"
            names[Port(b, index)] = f"{self.switch_name(b)}-{self.switch_name(a)}{suffix}"
        return names


def read_plane(text: object, owner: str) -> str:
    """Return the plane that an attribute names. `owner` is its node or link, for the message."""
    plane = str(text).strip().lower()
    if plane not in PLANES:
        raise InputError(f'{owner} has the plane "{text!s:.40}"; expected {" or ".join(PLANES)}')
    return plane


def _own_name(network: Network, node: int) -> str:
    """Return a node's label if that leads back to it alone, and otherwise its id."""
    label = network.labels.get(node, "").strip()
    return label if network.named(label) == [node] else str(network.names[node])


def _lab_names(network: Network) -> dict[str, int]:
    """Return the lab's name for each node, in order, if the nodes have nothing but numbers.

    Generators count from 0 and the lab from 1, so node 0 comes after the last. That keeps a ring as it is.
    """
    ids = list(map(str, network.names))
    has_labels = any(label != ids[node] for node, label in network.labels.items())
    if has_labels or not all(text.isdecimal() for text in ids):
        return {}
    zero = "0" if str(len(ids)) in ids else str(len(ids))
    return {f"s{zero if text == '0' else text}": node for node, text in enumerate(ids)}

"""An engine that knows a topology file's links, as a daemon's would know a live fabric's."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from mcastd.config.compiled import CompiledConfig
from mcastd.engine.engine import Engine
from mcastd.engine.tags import Tags
from mcastd.fabric.descriptions import LinkDescription, PortNames
from mcastd.model.planes import is_open_to, plane_of_link
from mcastd.model.ports import Port, format_dpid
from mcastd.model.profiles import Profile
from mcastd.model.topology import Link, Topology
from mcastd.model.words import some
from mcastd.sim import quantities
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network
from mcastd.sim.shows.names import FileNames, read_plane
from mcastd.sim.weights import PLANE

_NONE_FREE = 0.1  # bits a second. It rounds to none, and a routing can still divide by it

_Described = dict[Link, LinkDescription]  # what the config says of each link, in the file's order


def build_engine(
    network: Network,
    names: FileNames,
    config: CompiledConfig,
    profiles: Sequence[Profile],
    capacity: int | None,
    delay: str | None,
) -> Engine:
    """Return an engine with no streams. What the config says of a link wins over the file, and that over `capacity`.

    `profiles` are those of the streams to come, and `delay` is the attribute that holds delays.
    """
    described = _describe_links(network, names, config)
    capacities = _capacities(network, described, capacity)
    if described and not capacities and any(profile.bandwidth for profile in profiles):
        raise InputError('no link has a "capacity" or a "bandwidth", so any show would fit; give --capacity')
    is_timed = any(min(profile.max_delay, profile.max_skew) < inf for profile in profiles)

    engine = Engine(Tags(0), is_confirmed=lambda tag: True)
    engine.configure(config.engine)
    engine.on_topology(_topology(network, names, described), (), improved=True, now=0)
    engine.on_delays(_delays(network, described, delay, is_timed))
    for link, free in capacities.items():
        for port in link.ends():
            engine.on_capacity(port, free)
    return engine


def _describe_links(network: Network, names: FileNames, config: CompiledConfig) -> _Described:
    descriptions = config.descriptions
    dpids = {name: format_dpid(dpid) for dpid, name in descriptions.switch_names.items()}

    def spell(port: Port) -> PortNames:
        switch = names.switch_name(port.switch)
        return PortNames(switch, dpids.get(switch, switch), (names.port_name(port),))

    links = map(network.link, range(len(network.links)))
    described = {link: descriptions.of_link(*map(spell, link.ends())) for link in links}
    if unmatched := [entry for entry in descriptions.unmatched() if entry.startswith("link")]:
        network.note(f"entries of the config that match no link, and are left out: {some(unmatched)}")
    return described


def _topology(network: Network, names: FileNames, described: _Described) -> Topology:
    topology = network.topology.with_links((link, said.weight) for link, said in described.items() if said.weight)
    topology = topology.with_risks((link, said.risks) for link, said in described.items())
    planes = {}
    for (link, said), origins in zip(described.items(), network.origins, strict=True):
        in_file = [
            read_plane(origin.attributes[PLANE], str(origin)) for origin in origins if PLANE in origin.attributes
        ]
        own = [said.plane] if said.plane else in_file
        plane = plane_of_link([*own, names.switch_plane(link.tail), names.switch_plane(link.head)])
        planes[link] = planes[link.reverse()] = plane

    def closed_to(colour: int) -> frozenset[Link]:
        return frozenset(link for link, plane in planes.items() if not is_open_to(colour, plane))

    return replace(topology, off_plane=(closed_to(0), closed_to(1)))


def _capacities(network: Network, described: _Described, default: int | None) -> dict[Link, float]:
    """Return what streams may use of each link that has a limit. The engine has one figure for both directions."""
    in_file = quantities.capacities(network, "have that of the config or of --capacity, or else no limit")
    loads = quantities.loads(network)
    found = {}
    for link, said in described.items():
        directions = link, link.reverse()
        free = min((said.capacity or in_file.get(way, default or inf)) - loads.get(way, 0) for way in directions)
        if free < inf:
            found[link] = max(free, _NONE_FREE)
    if found and not in_file and len(found) < len(described):
        network.note(f"links that have no capacity, and so no limit: {len(described) - len(found)}")
    return found


def _delays(network: Network, described: _Described, attribute: str | None, is_timed: bool) -> dict[Link, float]:
    """Return the delay of each direction. The file need have none, unless a bound needs more than the config gives."""
    delays = {}
    is_needed = is_timed and any(said.delay is None for said in described.values())
    if is_needed or attribute or quantities.has_delays(network):
        delays = quantities.delays(network, attribute)
    for link, said in described.items():
        if said.delay is not None:
            delays[link] = delays[link.reverse()] = said.delay
    return delays

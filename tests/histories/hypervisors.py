"""Operations on what hypervisors have: a database, bonds, and uplinks to one ordinary switch."""

from mcastd.model.database import Bond
from tests.histories.registry import operation


@operation("database", 1)
def connect_database(scene):
    """From now on, the daemon is told of each change to a port."""
    scene.has_database = True


@operation("bonds", 2, lambda draw: (draw.host(),))
def bond(scene, name):
    """A host's port gives way to an LACP bond of the same name."""
    host = scene.hosts.get(name)
    if host and host.place and not host.members:
        switch = host.place[0]
        bond_name = scene.port_name(host.place)
        scene.world.delete_port(host.place)
        host.members = scene.add_bond(switch, Bond(bond_name, uses_lacp=True))
        host.place = host.members[0]


@operation("bonds", 4, lambda draw: (*draw.earlier("bond"), draw.one_of(0, 1), draw.one_of(False, True)))
def set_member(scene, name, index, works):
    """A member of a host's bond fails, or returns. The host sends on that one if it can."""
    host = scene.hosts.get(name)
    if host and host.members:
        (scene.world.mend if works else scene.world.cut)([host.members[index]])
        working = [place for place in (host.members[index], *host.members) if scene.world.port(place).carrier]
        host.place = next(iter(working), host.place)


@operation("outside", 5, lambda draw: (draw.switch(), draw.one_of("port", "port", "LACP bond", "plain bond")))
def add_uplink(scene, switch, kind="port"):
    """A switch gets another way to the one ordinary switch."""
    if switch not in scene.world.switches:
        return
    scene.floods_may_loop |= not all(map(scene.is_controlled, scene.world.switches))
    name = f"up{len(scene.uplinks)}"
    if kind == "port":
        places = [scene.add_port(switch, name)]
    else:
        places = scene.add_bond(switch, Bond(name, uses_lacp=kind == "LACP bond"))
    scene.hub.bundles += [list(places)] if kind == "LACP bond" else [[place] for place in places]
    scene.uplinks[name] = places


@operation("outside", 3, lambda draw: (f"up{draw.digit() // 2}", draw.one_of(0, 1), draw.one_of(False, True)))
def set_uplink(scene, name, index, works):
    """An uplink, or one of its members, fails or returns. Until the daemon hears of that, it has its old entries."""
    if places := scene.uplinks.get(name):
        scene.floods_may_loop |= works
        (scene.world.mend if works else scene.world.cut)([places[index % len(places)]])

"""What can happen in a history. Hosts, cables and switches go by name, and one that is not there makes a no-op."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from mcastd.api.server import RequestError
from mcastd.diagnostics import forgetting, targets
from mcastd.fabric.link_table import Drain
from tests.histories.checks.safety import INGRESS_TABLE, tree_rules
from tests.histories.config import changed
from tests.histories.history import switches_of
from tests.histories.hosts import Join, Offer, Router, address_of
from tests.histories.registry import operation
from tests.histories.scene import add_new
from tests.support import packets

# Time


@operation("always", 0)
def step(scene, messages):
    """Deliver a few messages, so that the next operation meets work that is half done."""
    scene.step(messages)


@operation("always", 0)
def run(scene, seconds):
    scene.run(seconds)


@operation("pauses", 1, lambda draw: (draw.one_of(1, 5),))
def pause(scene, seconds):
    """The daemon stands still, while the clock goes on."""
    scene.world.now += seconds


# Viewers and senders


def _join_arguments(draw):
    group = draw.group()
    sources = [draw.address(group) for _ in range(draw.one_of(1, 1, 2))]
    mode = draw.one_of("any", "include", "exclude") if draw.has("filters") or draw.has("ssm") else "any"
    if mode == "any":
        return draw.host(), group, draw.tag()
    return draw.host(), group, draw.tag(), mode, sorted(set(sources))


@operation("always", 12, _join_arguments)
def join(scene, name, group, tag=None, mode="exclude", sources=()):
    if not (host := scene.hosts.get(name)):
        return
    if (group, tag) in host.wishes:
        # While a host changes its filter, it may be sent any source.
        add_new(scene.recent.joins[name], [Join(group, tag, True, ())])
    if host.is_old:
        host.join(group, vlan=tag)
    else:
        host.join(group, vlan=tag, **{mode: sources})


@operation("always", 4, lambda draw: draw.earlier("join")[:3])
def leave(scene, name, group, tag=None):
    host = scene.hosts.get(name)
    if host and (group, tag) in host.wishes:
        host.leave(group, tag)


@operation("always", 7, lambda draw: (draw.sender(), draw.group(), draw.tag()))
def send(scene, name, group, tag=None):
    """A host sends a packet, and goes on sending whenever the fabric comes to rest."""
    send_as(scene, name, name, group, tag)


@operation("moving senders", 1, lambda draw: (draw.host(), *draw.earlier("send")))
def send_as(scene, name, owner, group, tag=None):
    """A host sends with another's address, as a second router or a spare encoder does."""
    if name in scene.hosts:
        offer = Offer(name, address_of(owner, group), group, tag)
        add_new(scene.offers, [offer])
        scene.send(offer)


@operation("moving senders", 2, lambda draw: (draw.sender(), draw.host()))
def move_sender(scene, old, new):
    """One host's streams now come from another host. The old port stays up."""
    if new not in scene.hosts or old == new:
        return
    for offer in [offer for offer in scene.offers if offer.host == old]:
        scene.offers.remove(offer)
        add_new(scene.offers, [offer._replace(host=new)])
        scene.send(offer._replace(host=new))


@operation("always", 0.5, lambda draw: draw.earlier("send")[:2])
def stop_sending(scene, name, group):
    """A sender stops, and its switch finds the stream idle at once."""
    for offer in [offer for offer in scene.offers if (offer.host, offer.group) == (name, group)]:
        scene.offers.remove(offer)
        if scene.hosts[name].is_online:
            for rule in scene.trace(offer).first_rules:
                if rule.table == INGRESS_TABLE:
                    rule.last_used = -inf


@operation("unicast", 4, lambda draw: (draw.host(), draw.one_of(None, draw.host()), draw.tag()))
def talk(scene, name, other=None, tag=None):
    """A host sends a frame to another, or with None, a broadcast."""
    if host := scene.hosts.get(name):
        scene.emit(host, host.to(scene.hosts.get(other), vlan=tag))


@operation("routers", 1.5, lambda draw: (draw.host(), draw.one_of(4, 4, 6), draw.tag()))
def start_router(scene, name, version=4, tag=None):
    if host := scene.hosts.get(name):
        add_new(host.routers, [Router(version, tag)])
        host.say_hello(Router(version, tag))


@operation("routers", 0.7, lambda draw: draw.earlier("start_router"))
def stop_router(scene, name, version=4, tag=None):
    host = scene.hosts.get(name)
    if host and Router(version, tag) in host.routers:
        host.routers.remove(Router(version, tag))
        host.say_hello(Router(version, tag), holdtime=0)


# Cables


@operation("cuts", 4, lambda draw: (draw.cable(),))
def cut(scene, cable):
    if cable in scene.cables:
        scene.world.cut(scene.cables[cable])


@operation("cuts", 4, lambda draw: draw.one_of(draw.earlier("cut"), (draw.cable(),)))
def mend(scene, cable):
    if cable in scene.cables:
        scene.world.mend(scene.cables[cable])


@operation("cuts", 1, lambda draw: (draw.cable(),))
def flap(scene, cable):
    for _ in range(3):
        cut(scene, cable)
        mend(scene, cable)
        scene.run(0.06)


@operation("cuts", 0.7, lambda draw: (draw.switch(),))
def kill_switch(scene, switch):
    """All of a switch's cables lose their carrier."""
    for name, ends in scene.cables.items():
        if switch in (ends[0][0], ends[1][0]):
            cut(scene, name)


@operation("silence", 1.5, lambda draw: (draw.cable(), draw.one_of([0], [1], [0, 1])))
def silence(scene, cable, ends=(0, 1)):
    """A cable loses all that these ends send, and keeps its carrier."""
    if cable in scene.cables:
        scene.floods_may_loop = True  # its ends may pass for edges, and later come back to life
        scene.world.silent |= {scene.cables[cable][end] for end in ends}


@operation("silence", 1, lambda draw: draw.earlier("silence")[:1])
def end_silence(scene, cable):
    scene.world.silent -= set(scene.cables.get(cable, ()))


@operation("bfd", 1.5, lambda draw: (draw.cable(), draw.one_of(False, False, True)))
def set_bfd(scene, cable, live):
    ends = scene.cables.get(cable)
    if ends and scene.world.port(ends[0]).carrier:
        scene.world.set_ports(ends, live=live)


@operation("bandwidth", 1.5, lambda draw: (draw.any_port(), draw.one_of(5, 10, 20)))
def set_speed(scene, port, megabits):
    if place := _find_port(scene, port):
        scene.world.set_ports([place], speed=megabits * 1000)


@operation("moving delays", 2, lambda draw: (draw.cable(), draw.one_of(0, 2, 4, 9, 20), draw.one_of(0, 2, 5)))
def slow_down(scene, cable, milliseconds, seconds=0):
    """A cable's delay changes, and the daemon has some seconds to measure it."""
    if cable in scene.cables:
        scene.world.delays |= dict.fromkeys(scene.cables[cable], milliseconds / 1000)
        scene.run(seconds)


@operation("mtus", 3, lambda draw: (draw.cable(), draw.one_of(1400, 1450, 1450, 9000), draw.one_of([0], [1], [0, 1])))
def set_mtu(scene, cable, mtu, ends=(0, 1)):
    """A cable loses the frames over this size that these ends send, as a tunnel does."""
    if cable in scene.cables:
        scene.world.mtus |= {scene.cables[cable][end]: mtu for end in ends}


@operation("mtus", 1.5, lambda draw: draw.earlier("set_mtu")[:1])
def mend_mtu(scene, cable):
    set_mtu(scene, cable, 9000)


# Switches


@operation("lost switches", 2, lambda draw: (draw.switch(),))
def disconnect(scene, switch):
    if switch in scene.world.channels:
        scene.world.disconnect(switch)


@operation("lost switches", 1.5, lambda draw: draw.earlier("disconnect"))
def connect(scene, switch):
    if switch in scene.world.switches and switch not in scene.world.channels:
        scene.world.connect(switch)


@operation("lost switches", 0.7, lambda draw: draw.earlier("disconnect"))
def forget(scene, switch):
    """A switch that is not connected is turned off, and an operator has it forgotten unless a link is still up."""
    if switch in scene.world.switches and switch not in scene.world.channels:
        kill_switch(scene, switch)
        scene.run(0.1)
        queries = scene.world.queries
        with suppress(RequestError):
            forgetting.check(queries, targets.find(queries, {"a": hex(switch)}))
            scene.world.controller.forget_switch(switch)


@operation("lost switches", 1.5, lambda draw: draw.one_of(draw.earlier("stall"), (draw.switch(),)))
def stall(scene, switch):
    """A control connection stops passing messages, or passes them again."""
    if switch in scene.world.channels:
        scene.world.channels[switch].stalled ^= True


@operation("wiped switches", 1.5, lambda draw: (draw.switch(),))
def wipe(scene, switch):
    """A switch reconnects with empty tables."""
    if switch in scene.world.switches:
        _empty_tables(scene, switch)
        scene.world.connect(switch)


@operation("wiped switches", 1, lambda draw: (draw.switch(),))
def remember_trees(scene, switch):
    if switch in scene.world.switches:
        scene.old_trees[switch] = tree_rules(scene.world.switches[switch])


@operation("wiped switches", 1, lambda draw: draw.earlier("remember_trees"))
def restore_trees(scene, switch):
    """A switch reconnects with the tree entries that it had at `remember_trees`, less any whose group is gone."""
    if switch not in scene.old_trees:
        return
    rules = scene.world.switches[switch].rules
    for rule in tree_rules(scene.world.switches[switch]):
        del rules[rule.key]
    groups = scene.world.switches[switch].groups
    rules.update({rule.key: rule for rule in scene.old_trees[switch] if rule.groups <= groups.keys()})
    scene.world.connect(switch)


@operation("full tables", 1.5, lambda draw: (draw.switch(), draw.one_of(0, 1, 2)))
def fill_table(scene, switch, free=0):
    """A switch has room for only so many more entries, until the next rest."""
    if found := scene.world.switches.get(switch):
        found.capacity = len(found.rules) + free


def _empty_tables(scene, switch):
    scene.world.switches[switch].rules.clear()
    scene.world.switches[switch].meters.clear()
    scene.world.switches[switch].groups.clear()


def _power_off(scene, switch):
    disconnect(scene, switch)
    _empty_tables(scene, switch)
    scene.old_trees.pop(switch, None)


# Ports. One is named by its host, as "h1", or by its cable and end, as ("1-2", 0).


def _find_port(scene, port):
    if isinstance(port, str):
        return scene.hosts[port].place if port in scene.hosts else None
    cable, end = port
    return scene.cables[cable][end] if cable in scene.cables else None


def _move_plugs(scene, moves):
    """Move whatever is plugged into some ports to others. `moves` gives the new port for each old one."""
    world = scene.world
    for host in scene.hosts.values():
        host.place = moves.get(host.place, host.place)
    world.silent = {moves.get(place, place) for place in world.silent}
    world.delays = {moves.get(place, place): delay for place, delay in world.delays.items()}
    world.mtus = {moves.get(place, place): mtu for place, mtu in world.mtus.items()}
    world.in_flight = [item for item in world.in_flight if item[1] not in moves]
    for places in (*scene.hub.bundles, *scene.uplinks.values()):
        places[:] = [moves.get(place, place) for place in places]
    scene.database.columns = {moves.get(place, place): row for place, row in scene.database.columns.items()}
    world.wires = {}
    for name, ends in scene.cables.items():
        scene.wire(name, *(moves.get(end, end) for end in ends))


@operation("ports", 1, lambda draw: (draw.host(),))
def bounce_port(scene, name):
    """A host's port loses its carrier for a moment."""
    if place := _find_port(scene, name):
        places = scene.hosts[name].members or [place]
        scene.world.cut(places)
        scene.world.mend(places)


@operation("ports", 0.7, lambda draw: (draw.host(),))
def delete_port(scene, name):
    if place := _find_port(scene, name):
        scene.world.delete_port(place)
        scene.hosts[name].place = None


@operation("ports", 1.5, lambda draw: (*draw.one_of(draw.earlier("delete_port"), (draw.host(),)), draw.switch()))
def add_port(scene, name, switch):
    """A host gets a new port, on any switch. If it had one, that is deleted."""
    if name in scene.hosts and switch in scene.world.switches:
        delete_port(scene, name)
        scene.hosts[name].place = scene.add_host_port(name, switch)


@operation("migration", 2.5, lambda draw: (draw.host(), draw.switch(), draw.one_of(0, 1), draw.one_of(False, True)))
def migrate(scene, name, switch, early=1, deletes_first=False):
    """A host moves as a virtual machine does, to a port that was made `early` seconds before, and sends a RARP."""
    if name not in scene.hosts or switch not in scene.world.switches or not scene.hosts[name].is_online:
        return
    host = scene.hosts[name]
    old, new = host.place, scene.add_host_port(name, switch)
    scene.run(early)
    if deletes_first:
        delete_port(scene, name)
        scene.step(40)
    host.place = new
    scene.note_changes()
    scene.emit(host, packets.rarp(host.mac))
    if not deletes_first:
        scene.step(40)
        scene.world.delete_port(old)


@operation("ports", 0.7, lambda draw: (draw.host(), draw.host()))
def reuse_number(scene, old, new):
    """One host's port is deleted, and a second later its number goes to a new port for another host."""
    place = _find_port(scene, old)
    if not place or new not in scene.hosts or old == new or not scene.is_controlled(place[0]):
        return
    delete_port(scene, old)
    scene.run(1)
    delete_port(scene, new)
    switch, number = place
    scene.hosts[new].place = scene.world.add_port(switch, scene.host_port_name(new, switch), number)


@operation("ports", 1, lambda draw: (draw.any_port(), f"h{draw.digit()}"))
def rename_port(scene, port, label):
    """A host's port takes a name such as "s1-h3", and so that name's policy. A trunk's new name has no policy."""
    if place := _find_port(scene, port):
        name = f"s{place[0]}-{label}" if isinstance(port, str) else f"s{place[0]}-to{label}"
        scene.world.set_ports([place], name=scene.unused_name(place[0], name).encode())


@operation("ports", 1, lambda draw: (draw.any_port(),))
def renumber_port(scene, port):
    """A port is deleted, and added again with the same name and a new number."""
    if not (old := _find_port(scene, port)):
        return
    state = replace(scene.world.port(old))
    scene.world.delete_port(old)
    new = scene.add_port(old[0], state.name.decode())
    scene.world.switches[old[0]].outbox.pop()  # it comes back in its old state, which the next line reports
    scene.world.switches[old[0]].ports[new[1]] = state
    scene.world.switches[old[0]].report_port(new[1], reason=0)
    _move_plugs(scene, {old: new})


@operation("ports", 1, lambda draw: (draw.switch(), draw.digit(), draw.digit()))
def swap_numbers(scene, switch, first, second):
    """A switch restarts, and two of its ports have each other's numbers. It has yet to connect."""
    places = [place for place in scene.places() if place[0] == switch]
    if not places:
        return
    one, other = places[first % len(places)], places[second % len(places)]
    _power_off(scene, switch)
    ports = scene.world.switches[switch].ports
    ports[one[1]], ports[other[1]] = ports[other[1]], ports[one[1]]
    _move_plugs(scene, {one: other, other: one})


@operation("recabling", 1, lambda draw: (draw.cable(), draw.cable()))
def cross_cables(scene, first, second):
    """Two cables exchange their far ends with no loss of carrier, as at a cross-connect."""
    working = scene.working_cables()
    if first == second or scene.cables.get(first) not in working or scene.cables.get(second) not in working:
        return
    (near, far), (other_near, other_far) = scene.cables[first], scene.cables[second]
    if near[0] != other_far[0] and other_near[0] != far[0]:
        scene.floods_may_loop = True
        scene.wire(first, near, other_far)
        scene.wire(second, other_near, far)


@operation("recabling", 1, lambda draw: (draw.host(), draw.cable(), draw.one_of(0, 1), draw.one_of(False, True)))
def plug_into_trunk(scene, name, cable, end, while_off=False):
    """A cable is pulled out, and a host is plugged into one of its ports.

    A daemon that can't hear the switch could not tell this from a silent link. So then the switch is off meanwhile.
    """
    if name not in scene.hosts or cable not in scene.cables:
        return
    place = scene.cables[cable][end]
    if while_off or not scene.is_controlled(place[0]):
        _power_off(scene, place[0])
    cut(scene, cable)
    scene.unwire(cable)
    scene.old_trees.pop(place[0], None)
    scene.run(1)
    delete_port(scene, name)
    scene.hosts[name].place = place
    scene.world.mend([place])


@operation("recabling", 0.7, lambda draw: (draw.cable(),))
def remove_cable(scene, cable):
    """Both ports of a cable are deleted."""
    if cable in scene.cables:
        for end in scene.unwire(cable):
            scene.world.delete_port(end)


@operation("recabling", 1, lambda draw: draw.one_of(draw.earlier("remove_cable"), (draw.new_cable(),)))
def add_cable(scene, cable):
    if cable not in scene.cables and set(switches_of(cable)) <= scene.world.switches.keys():
        scene.add_cable(cable)


# The operator


@operation("restarts", 1.5, lambda draw: (draw.absent_switches(),))
def restart(scene, absent=()):
    """A new daemon starts, and all but some switches connect to it.

    A blocked uplink is known only by its switch's entries, or by probes that the other uplink's switch reports.
    """
    uplinked = {places[0][0] for places in scene.uplinks.values()}
    has_lost_entries = any(not scene.world.switches[switch].rules for switch in uplinked)
    scene.floods_may_loop |= has_lost_entries and not uplinked.isdisjoint(absent)
    scene.start_daemon(absent)


@operation("takeovers", 1.5)
def take_over(scene):
    """A new daemon goes on with the old one's connections, as a standby does when it is elected."""
    scene.take_over()


@operation("reloads", 2, lambda draw: (draw.config_changes(),))
def reload(scene, changes):
    config = changed(scene.policy.config, changes)
    if scene.accepts(config):
        scene.reload(config)


@operation("drains", 2, lambda draw: draw.one_of(draw.earlier("drain"), (draw.switch(),), ((draw.cable(), 0),)))
def drain(scene, target):
    """Drain a switch or a trunk's port, or undrain it if it is drained."""
    if isinstance(target, int):
        row = Drain(target, None) if target in scene.world.switches else None
    else:
        place = _find_port(scene, target)
        row = place and Drain(place[0], scene.port_name(place))
    if row:
        stored = scene.world.stored
        scene.world.store(stored._replace(drains=stored.drains ^ {row}))


@operation("drains", 1.5, lambda draw: draw.one_of(draw.earlier("drain_transit"), (draw.switch(),)))
def drain_transit(scene, switch):
    """Drain a switch of the streams that pass through it, or undrain it if it is so drained."""
    if switch in scene.world.switches:
        stored = scene.world.stored
        scene.world.store(stored._replace(drains=stored.drains ^ {Drain(switch, None, transit=True)}))


def _stored_join_arguments(draw):
    group = draw.group()
    return draw.host(), group, draw.tag(), draw.one_of(None, None, draw.address(group))


@operation("static joins", 2, _stored_join_arguments)
def store_join(scene, name, group, vlan=None, source=None):
    """`mcastctl join`, for a host's port. The daemon may refuse it."""
    _request(scene, scene.world.join, name, {"group": group, "vlan": vlan, "source": source})


@operation("static joins", 1, lambda draw: draw.earlier("store_join"))
def store_leave(scene, name, group, vlan=None, source=None):
    _request(scene, scene.world.leave, name, {"group": group, "vlan": vlan, "source": source})


def _request(scene, call, name, fields):
    if place := _find_port(scene, name):
        request = {"switch": hex(place[0]), "port": scene.port_name(place)}
        request |= {key: value for key, value in fields.items() if value is not None}
        with suppress(RequestError):
            call(request)

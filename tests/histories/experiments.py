"""Operations that first let the fabric come to rest, then make one change, and judge what it costs."""

from collections import Counter
from contextlib import contextmanager
from math import inf

from mcastd.api.server import RequestError
from mcastd.diagnostics import draining, targets
from mcastd.model.channels import Lineup
from tests.histories import operations
from tests.histories.checks import detours, limits, service
from tests.histories.config import changed
from tests.histories.forecasts import Prophecy
from tests.histories.history import require, require_equal
from tests.histories.hosts import is_joined
from tests.histories.registry import experiment
from tests.histories.resting import come_to_rest, come_to_rest_unprompted
from tests.histories.survey import Survey

_FLOOD_TABLE = 8
_LOSS_TEST = 650
_UNKNOWN_MAC = "00:00:00:00:00:00"
_GO_TO_FLOOD_TABLE = bytes.fromhex("0001000808000000")


@experiment("always", 1)
def rest(scene):
    come_to_rest(scene)


@experiment("always", 1)
def verify(scene):
    come_to_rest(scene)
    leave_rest(scene, "rest")
    problems = scene.world.verify()["problems"]
    expected = sum(len(stream["small_links"]) for stream in scene.world.view("streams"))
    require(sum(problem["kind"] == "mtu" for problem in problems) == expected, "verify misses a small link")
    problems = [problem for problem in problems if problem["kind"] != "mtu"]
    require(not problems, "verify finds problems", problems)


def leave_rest(scene, name):
    scene.is_at_rest = False
    scene.recent.operations.add(name)
    scene.note_changes()


@contextmanager
def keeping(scene, deliveries, kind):
    """Require after each flow-mod that these deliveries go on."""
    usual_checks = scene.world.after_each_change

    def check():
        usual_checks()
        lost = deliveries - scene.deliveries()
        require(not lost, kind, sorted(lost, key=repr))

    scene.world.after_each_change = check
    try:
        yield
    finally:
        scene.world.after_each_change = usual_checks


def of_lone_streams(scene, deliveries):
    """Leave out the streams that several hosts offer, or that have a standby, since the daemon chooses among them."""
    offers = Counter(map(scene.stream_of, scene.offers))
    lone = {
        stream for stream, count in offers.items() if count == 1 and stream and not scene.policy.has_standby(stream)
    }
    return {delivery for delivery in deliveries if scene.stream_of(delivery.offer) in lone}


def of_unreserved_streams(scene, deliveries):
    """Leave out floods, which pause at a cut, and the streams that may be displaced or refused."""
    kept = set()
    for delivery in of_lone_streams(scene, deliveries):
        profile = scene.policy.profile(scene.stream_of(delivery.offer))
        if not scene.policy.is_flooded(delivery.offer.group) and not profile.bandwidth and profile.max_delay == inf:
            kept.add(delivery)
    return kept


# Failures


@experiment("cuts", 3, lambda draw: (draw.cable(),))
def cut_at_rest(scene, cable):
    """A cut costs other viewers nothing, and does what was foretold. One that is covered is mended at once."""
    before = come_to_rest(scene)
    ends = scene.cables.get(cable)
    if ends not in scene.working_cables() or not _can_be_foretold(before):
        return
    prophecy = Prophecy(before, [ends])
    hit = [stream for stream, trace in before.traces.items() if any(end in trace.departures for end in ends)]
    entries = {stream: (before.entry_port(stream), before.entry_frame(stream)) for stream in hit}
    is_alone = {
        stream: row["protection"] != "dual" and not row["paired_with"] for stream, row in before.streams.items()
    }
    # Repairs of a broken colour, and viewers that get the room which a failover frees, take further flow-mods.
    only_fails_over = all(is_alone[stream] for stream in hit) and not before.has_refusals

    scene.world.flow_mods.clear()
    prophecy.fail()
    leave_rest(scene, "cut_at_rest")
    with keeping(scene, of_unreserved_streams(scene, scene.deliveries()), "bystander loses packets"):
        with _without_worker(scene):
            scene.run(0)
            if not prophecy.lists_a_risk:
                require(not prophecy.in_the_dark(), "covered cut is not mended at once", cable)
            if not prophecy.lists_a_risk and only_fails_over:
                count = len(scene.world.stream_mods())
                moved = len([stream for stream in hit if not _stays_on_detour(before, stream, entries[stream])])
                require(count == moved, "covered cut takes more flow-mods", f"{count} for {moved} streams")
            prophecy.require_fulfilled()
        come_to_rest_unprompted(scene)


@experiment("cuts", 2, lambda draw: (draw.switch(),))
def kill_switch_at_rest(scene, switch):
    """The loss of all of a switch's cables does what was foretold."""
    before = come_to_rest(scene)
    cables = [ends for ends in scene.working_cables() if switch in (ends[0][0], ends[1][0])]
    if not cables or not _can_be_foretold(before):
        return
    prophecy = Prophecy(before, cables, switch)
    # Where streams compete for room, which of two equals gets it depends on whose link is reported first.
    prophecy.fail(in_order=not before.has_ample_room)
    leave_rest(scene, "kill_switch")
    with _without_worker(scene):
        prophecy.require_fulfilled()
    come_to_rest_unprompted(scene)


def _stays_on_detour(before, stream, entry):
    """Whether a stream that may take detours still leaves its root with the tag that it had before a cut."""
    traces = before.traces[stream], before.scene.tracer.trace(*entry)
    old_tags, tags = ({frame[6:12] for frame in trace.first_outputs} for trace in traces)
    return before.policy.takes_detours(stream) and tags == old_tags


def _can_be_foretold(survey):
    """No forecast knows of a changeover that is to come."""
    return not any(map(survey.policy.has_standby, survey.streams))


@contextmanager
def _without_worker(scene):
    """No forecast counts on the luck of a search."""
    scene.world.worker_stalled = True
    try:
        yield
    finally:
        scene.world.worker_stalled = False


# Drains


@experiment("drains", 3, lambda draw: (draw.switch(),))
def drain_transit_at_rest(scene, switch):
    """A drain of transit that the daemon accepts costs no packet, and leaves no stream passing through."""
    before = come_to_rest(scene)
    world = scene.world
    if switch not in world.switches:
        return
    target = targets.find_to_drain(world.queries, {"a": hex(switch), "transit": True})
    try:
        world.carry_out(draining.check(world.queries, target))
    except RequestError:
        return
    deliveries = of_lone_streams(scene, before.deliveries)
    leave_rest(scene, "drain")
    with keeping(scene, deliveries, "drain of transit takes packets"):
        world.store(draining.with_drain(world.stored, target))
        after = come_to_rest_unprompted(scene)
    trunks = {place for place in world.wires if place[0] == switch}
    for stream, trace in after.traces.items():
        passes = after.entry_port(stream)[0] != switch and trunks.intersection(trace.departures)
        is_new_viewer = stream not in before.traces or trace.arrivals.keys() - before.traces[stream].arrivals.keys()
        require(not passes or is_new_viewer, "stream passes through a drained switch", stream)


@experiment("planes", 4, lambda draw: (draw.one_of("red", "blue"),))
def drain_plane_at_rest(scene, plane):
    """A drain of a plane that the daemon accepts takes no packet but those of one leg of a pair."""
    before = come_to_rest(scene)
    world = scene.world
    try:
        target = targets.find_to_drain(world.queries, {"plane": plane})
        world.carry_out(draining.check(world.queries, target))
    except RequestError:
        return
    deliveries = of_lone_streams(scene, before.deliveries)
    deliveries = {each for each in deliveries if scene.policy.colours(scene.stream_of(each.offer)) != [plane]}
    deliveries = {each for each in deliveries if not scene.policy.is_flooded(each.offer.group)}
    leave_rest(scene, "drain")
    with keeping(scene, deliveries, "drain of a plane takes packets"):
        world.store(draining.with_drain(world.stored, target))
        world.carry_out(draining.emptied(world.queries, target), scene.send_all)
        come_to_rest_unprompted(scene)
    leave_rest(scene, "drain")
    world.store(draining.without_drain(world.queries, world.stored, target))
    come_to_rest(scene)


# Failures beside other troubles


@experiment("cuts", 1.5, lambda draw: (draw.cable(), draw.switch(), draw.one_of("disconnect", "fill_table")))
def cut_beside_trouble(scene, cable, switch, trouble):
    """With one switch disconnected or full, a cut leaves no viewer dark who has a path round that switch."""
    before = of_unreserved_streams(scene, come_to_rest(scene).deliveries)
    if scene.cables.get(cable) not in scene.working_cables():
        return
    getattr(operations, trouble)(scene, switch)
    operations.cut(scene, cable)
    leave_rest(scene, "cut_beside_trouble")
    others = [ends for ends in scene.working_cables() if switch not in (ends[0][0], ends[1][0])]
    component = scene.components(others)
    owed = set()
    for delivery in before:
        root = scene.hosts[delivery.offer.host].place[0]
        egress = scene.hosts[delivery.viewer].place[0]
        if scene.policy.is_confined(scene.stream_of(delivery.offer)):
            continue
        if switch not in (root, egress) and component[root] == component[egress]:
            owed.add(delivery)
    scene.run(3)
    dark = owed - scene.deliveries()
    require(not dark, "dark beside a troubled switch", sorted(dark, key=repr))


# Migration


@experiment("migration", 4, lambda draw: (draw.host(), draw.switch(), draw.one_of(False, True)))
def migrate_at_rest(scene, name, switch, deletes_first=False):
    """A viewer that answers no query has its streams again within a second, wherever a path leads to it."""
    before = come_to_rest(scene)
    host = scene.hosts.get(name)
    if not host or not host.is_online or switch not in scene.world.switches:
        return
    old_port = scene.port_policy(host.place)
    had = set()
    for delivery in of_unreserved_streams(scene, before.deliveries):
        if delivery.viewer == name and is_joined(host, old_port, host.joins, scene.as_seen(delivery)):
            had.add(delivery)
    leave_rest(scene, "migrate_at_rest")
    host.answers = False
    operations.migrate(scene, name, switch, 1, deletes_first)
    scene.run(0.9)
    host.answers = True
    new_port = scene.port_policy(host.place)
    same_policy = all(getattr(old_port, key) == getattr(new_port, key) for key in ("keys", "rules"))
    has_limits = scene.policy.sets("max_groups", "max_groups_per_port", "max_sources_per_port", "max_sources_per_group")
    if same_policy and not has_limits:
        component = scene.components(scene.working_cables())
        owed = {d for d in had if component[scene.hosts[d.offer.host].place[0]] == component[switch]}
        dark = {d for d in owed - scene.deliveries() if not scene.policy.is_confined(scene.stream_of(d.offer))}
        require(not dark, "migrant is dark", sorted(dark, key=repr))
    come_to_rest(scene)


# Restarts and reloads


@experiment("restarts", 3, lambda draw: (draw.absent_switches(),))
def restart_at_rest(scene, absent=()):
    """A restart takes no packet from any viewer, and what was known stays listed."""
    before = of_lone_streams(scene, come_to_rest(scene).deliveries)
    switches, links = _known_fabric(scene)
    leave_rest(scene, "restart_at_rest")
    with keeping(scene, before, "restart takes packets"):
        scene.start_daemon(absent)
        if absent:
            # Another part's streams are kept for an absent one only as long as for any viewer that doesn't answer.
            scene.run(1.5 if scene.uplinks else 4)
            _require_listed(scene, switches, links)
            for switch in absent:
                operations.connect(scene, switch)
        come_to_rest_unprompted(scene)
    _require_listed(scene, switches, links)


def _known_fabric(scene):
    """The switches that are listed, and the two switches of each listed link."""
    numbers = Survey(scene).switches
    links = Counter(frozenset((numbers.get(row["a"]), numbers.get(row["b"]))) for row in scene.world.view("links"))
    return set(numbers.values()), links


def _require_listed(scene, switches, links):
    listed_switches, listed_links = _known_fabric(scene)
    require(switches <= listed_switches, "restart forgets a switch", switches - listed_switches)
    require(links <= listed_links, "restart forgets a link", links - listed_links)


@experiment("reloads", 5, lambda draw: (draw.config_changes(),))
def reload_at_rest(scene, changes):
    config = changed(scene.policy.config, changes)
    if not scene.accepts(config):
        return
    before = come_to_rest(scene)
    if config == scene.policy.config:
        _reload_unchanged(scene, before)
    else:
        _reload_changed(scene, before, config)


def _reload_unchanged(scene, before):
    """Such a reload sends no flow-mod, and makes no event but `reloaded`."""
    world = scene.world
    deliveries = before.deliveries
    leave_rest(scene, "rest")
    if any(row["mac"] == _UNKNOWN_MAC for row in before.streams.values()):
        scene.reload(scene.policy.config)  # it gives a held stream any MAC that a report has shown meanwhile
    is_calm = _wait_for_calm(scene)
    last_event = max((event["id"] for event in world.view("events")), default=0)
    world.flow_mods.clear()
    with keeping(scene, of_lone_streams(scene, deliveries), "unchanged reload takes packets"):
        scene.reload(scene.policy.config)
        scene.run(1 if is_calm else 0)
        # A test for loss may begin or end at any time, since it follows from probes that were late.
        changes = [data for _, data in world.flow_mods if int.from_bytes(data[30:32]) != _LOSS_TEST]
        require(not changes, "unchanged reload sends flow-mods", len(changes))
        kinds = {event["kind"] for event in world.view("events") if event["id"] > last_event}
        kinds -= {"alarm-raised", "alarm-changed", "alarm-cleared"}  # they follow their causes by seconds
        require(kinds <= {"reloaded"}, "unchanged reload makes events", sorted(kinds))
        come_to_rest_unprompted(scene)


def _wait_for_calm(scene):
    """Wait for the entries that drop refused streams to go. Returns whether the daemon will now stay still."""
    scene.run(3.1)
    follows_measurements = "slow_down" in scene.operations or scene.policy.get("measure/interval") != "1h"
    may_change_over = bool(scene.policy.standbys) and scene.policy.amount("health/silent_after") <= 3
    return not (follows_measurements or may_change_over) and scene.world.view("status")["settled"]


def _reload_changed(scene, before, config):
    """Such a reload ends where a fresh start would, except that what ran keeps running while it fits."""
    ran = of_lone_streams(scene, before.deliveries)
    protected = _streams_that_still_fit(before, scene.policy.but(config=config))
    protected_ran = {delivery for delivery in ran if scene.stream_of(delivery.offer) in protected}
    old_members, old_hosts = before.members, before.learnt_hosts
    changed_keys = {path for path in config | scene.policy.config if config.get(path) != scene.policy.config.get(path)}

    leave_rest(scene, "reload_at_rest")
    scene.reload(config)
    scene.run(0.2)
    _require_vlans_are_carried(scene)
    after = come_to_rest_unprompted(scene)

    wanted, _ = service.wanted_and_owed(after)
    still_the_same = {delivery for delivery in protected_ran if scene.stream_of(delivery.offer) in protected}
    lost = (still_the_same & wanted) - after.deliveries
    lost = {delivery for delivery in lost if not _is_refused_member(after, delivery)}
    if not limits.limits_sources(before) and not limits.limits_sources(after):
        require(not lost, "reload stops a stream that fits", sorted(lost, key=repr))
    if all(path.rpartition("/")[2].startswith(("max_groups", "max_hosts")) for path in changed_keys):
        _require_oldest_stay(old_members, after.members, "limit removes an older member")
        _require_oldest_stay(old_hosts, after.learnt_hosts, "limit removes an older host")

    fresh = _start_afresh(scene)
    if not _is_constrained(after) and not _is_constrained(fresh):
        found = of_lone_streams(scene, after.deliveries)
        require_equal(found, of_lone_streams(fresh.scene, fresh.deliveries), "reload differs from a fresh start")


def _is_refused_member(survey, delivery):
    """Whether a limit keeps a viewer from joining. It may have had the stream in another way, as by a static join."""
    place = survey.scene.hosts[delivery.viewer].place
    stream = survey.scene.as_seen(delivery)
    return (place, stream.vlan, stream.group) not in survey.members and not limits.has_room_for_member(survey, place)


def _start_afresh(scene):
    """Survey a new fabric and daemon, with the same wiring, config and wishes."""
    fresh = scene.fresh_copy()
    fresh.start_daemon()
    return come_to_rest(fresh)


def _require_vlans_are_carried(scene):
    for place, vlan, group in Survey(scene).members:
        require(scene.port_policy(place).carries(vlan), "member outlives its VLAN", (place, vlan, group))


def _is_constrained(survey):
    """Whether a limit, a full link or a delay bound decides who is served. That depends on who came first."""
    wanted, _ = service.wanted_and_owed(survey)
    is_late = any(egress["late"] for row in survey.streams.values() for egress in row["egresses"])
    is_spared = any(map(survey.policy.refuses, survey.streams))  # since it was running, beside a registry
    return is_late or is_spared or wanted != survey.deliveries or limits.limits_sources(survey)


def _streams_that_still_fit(before, policy):
    """The streams that a new policy gives no reason to stop: all that ran fits as it lies, and none outranks them."""
    scene = before.scene
    if limits.exceeded_limit(before, policy):
        return set()
    proposed = Survey(scene, policy)
    proposed.traces = before.traces
    inward = Counter()
    for stream in before.streams:
        if before.served_places(stream):
            inward[before.entry_port(stream)] += proposed.rate(stream)
    loads = [*proposed.loads.items(), *inward.items()]
    all_fits = all(load <= proposed.capacity(place) for place, load in loads)
    groups = {offer.group for offer in scene.offers} | {stream.group for stream in before.streams}
    top_priority = max((profile.priority for group in groups for profile in policy.profiles_of(group)), default=0)
    all_fits &= not any(feed.sender and feed.to for feed in policy.feeds)  # a held path may displace its equals
    streams = set()
    for stream in before.streams:
        profile = policy.profile(stream)
        if profile.max_delay < inf or policy.is_confined(stream):
            continue
        if not profile.bandwidth or (all_fits and profile.priority == top_priority):
            streams.add(stream)
    return streams


def _require_oldest_stay(before, after, kind):
    """On each port, nothing goes while something newer stays."""
    for key in before.keys() - after.keys():
        for other in after:
            age = before[other]["uptime_s"] if other in before else 0
            require(other[0] != key[0] or age >= before[key]["uptime_s"] - 0.1, kind, (key, other))


# The end


@experiment("always", 0)
def wind_down(scene):
    """With every cable mended and everyone gone, the switches hold what they would after a fresh start."""
    world = scene.world
    leave_rest(scene, "wind_down")
    world.silent.clear()
    scene.set_policy(scene.policy.but(booked=(), registered=()))
    world.store(world.stored._replace(channels=Lineup()))
    scene.tell_registry()
    if scene.policy.configured:
        scene.reload({path: value for path, value in scene.policy.config.items() if not path.startswith("channel/")})
    for ends in scene.cables.values():
        if not all(world.port(end).live for end in ends):
            world.mend(ends)
    in_use = world.wires.keys() | {place for host in scene.hosts.values() for place in (host.place, *host.members)}
    for place in scene.places():
        if place not in in_use:
            world.delete_port(place)
    come_to_rest(scene)

    leave_rest(scene, "wind_down")
    for host in scene.hosts.values():
        for group, tag in list(host.wishes):
            host.leave(group, tag)
        host.routers.clear()
    come_to_rest(scene)

    leave_rest(scene, "wind_down")
    scene.offers.clear()
    for host in scene.hosts.values():
        operations.bounce_port(scene, host.name)  # a port that goes down takes its streams and hosts along
    scene.run(2.1)
    _wait_for_link_tests(scene)
    come_to_rest(scene)
    require_equal(_lasting_entries(scene), _lasting_entries(_start_afresh(scene).scene), "entries are left behind")


def _wait_for_link_tests(scene):
    """Let the tests for loss end, each of which then removes its entry."""
    for _ in range(60):
        if is_testing_links(scene.world):
            scene.run(1)


def is_testing_links(world):
    """Whether some switch has an entry that counts test frames, as it has for a while after probes were lost."""
    return any(rule.priority == _LOSS_TEST for switch in world.switches.values() for rule in switch.rules.values())


def _lasting_entries(scene):
    """Every rule, meter and trunk's group, but for what stays wherever failures have moved it.

    That is the flood tree, and the paths of detours, which are checked at each rest.
    """
    entries = set()
    for number, switch in scene.world.switches.items():
        entries |= {(number, "meter", meter, settings.hex()) for meter, settings in switch.meters.items()}
        if scene.can_take_detours(number):  # another keeps its groups until it has refused something
            entries |= {
                (number, "group", group) for group in switch.groups if group >> 24 == detours.TRUNK_GROUPS >> 24
            }
        hops = {rule.key for rule in detours.hop_rules(switch)}
        for rule in switch.rules.values():
            if rule.table != _FLOOD_TABLE and rule.instructions != _GO_TO_FLOOD_TABLE and rule.key not in hops:
                fields = tuple(sorted(rule.fields.items()))
                entries.add((number, rule.table, rule.priority, fields, rule.instructions.hex()))
    return entries

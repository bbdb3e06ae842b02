"""Operations and experiments on channels: bookings, a registry, and standby sources."""

from mcastd.api.server import RequestError
from mcastd.diagnostics.bookings import shows
from tests.histories import operations
from tests.histories.checks import service
from tests.histories.config import channels_toml, draw_channel
from tests.histories.experiments import keeping, leave_rest, of_lone_streams, of_unreserved_streams
from tests.histories.history import require
from tests.histories.holds import hold_of
from tests.histories.lineups import any_clash, feeds_of
from tests.histories.policy import UNTAGGED
from tests.histories.registry import experiment, operation
from tests.histories.resting import come_to_rest, come_to_rest_unprompted
from tests.histories.survey import Survey
from tests.support import bookings

_NAMES = "A", "B", "C"
_TIME_TO_REPAIR = 3.0
_PACKET_INTERVAL = 0.25
_LONGEST_RETURN = 14.0  # for a main source, which must have sent for 10 s


def _draw_show(draw, names=_NAMES, has_ports=True):
    """A few channels that don't clash with each other."""
    show = []
    for name in draw.some_of(names, 1, draw.one_of(1, 1, 3)):
        channel = {"name": name, **draw_channel(draw, has_ports)}
        if not any_clash([channel], show):
            show.append(channel)
    return show


# Bookings


@operation("channels", 7, lambda draw: (_draw_show(draw),))
def book(scene, show, dry_run=False):
    """`mcastctl book`, which changes any booked channel of the same name. Returns the answer, or None."""
    policy = scene.policy
    kept = [channel for channel in policy.booked if all(channel["name"] != other["name"] for other in show)]
    scene.note_changes()
    try:
        answer = bookings.book(scene.world, channels_toml(show), dry_run, settle=False)
    except RequestError:
        return None
    require(not (answer["ok"] and any_clash(show, [*policy.configured, *kept])), "show that clashes is accepted", show)
    if answer["ok"] and not dry_run:
        scene.set_policy(policy.but(booked=[*kept, *show]))
    return answer


def _draw_change(draw):
    """An earlier show, with one key of a channel drawn again."""
    channel, *others = draw.earlier("book")[0]
    fresh = draw_channel(draw)
    key = draw.one_of("bandwidth", "priority", "protection", "to", "from", "mac")
    changed = {name: value for name, value in channel.items() if name != key}
    if key in fresh:
        changed[key] = fresh[key]
    return ([changed, *others],)


@operation("channels", 3, _draw_change)
def change_booking(scene, show):
    book(scene, show)


@operation("channels", 2, lambda draw: (draw.some_of(_NAMES, 1, 2),))
def unbook(scene, names):
    scene.set_policy(scene.policy.but(booked=[each for each in scene.policy.booked if each["name"] not in names]))
    stored = scene.world.stored
    scene.world.store(stored._replace(channels=shows.without(stored.channels, set(names))))


@operation("channels", 1, lambda draw: (draw.host(), draw.one_of(False, True)))
def set_carrier(scene, name, is_up):
    """A host is turned off, or on."""
    host = scene.hosts.get(name)
    if host and host.place:
        (scene.world.mend if is_up else scene.world.cut)(host.members or [host.place])


@experiment("channels", 12, lambda draw: (_draw_show(draw), draw.one_of(draw.cable(), draw.cable(), draw.switch())))
def book_at_rest(scene, show, failure=None):
    """A dry run or a refusal changes nothing. A show that is accepted is held, and survives what its answer says."""
    names = {channel["name"] for channel in show}
    if in_the_way := [
        each["name"] for each in scene.policy.booked if each["name"] not in names and any_clash([each], show)
    ]:
        leave_rest(scene, "unbook")
        unbook(scene, in_the_way)
    before = come_to_rest(scene)
    world = scene.world
    entries = world.contents()
    reserved = _reservations(scene)
    foretold = book(scene, show, dry_run=True)
    if foretold is None:
        return
    scene.run(0)
    require((world.contents(), _reservations(scene)) == (entries, reserved), "dry run changes something", show)

    old_policy = scene.policy
    ran = of_lone_streams(scene, before.deliveries)
    answer = book(scene, show)
    require(answer["ok"] == foretold["ok"], "dry run gives another answer", (foretold, answer))
    if not answer["ok"]:
        scene.run(0)
        require((world.contents(), _reservations(scene)) == (entries, reserved), "refusal changes something", show)
        return

    leave_rest(scene, "book")
    own = {each for each in ran if _names_of(scene.stream_of(each.offer), old_policy, scene.policy) & names}
    with keeping(scene, _not_displaced(scene, ran - own, show, answer), "booking cuts off a viewer"):
        scene.run(0.5)
    after = come_to_rest_unprompted(scene)
    for channel in show:
        for hold in _holds_on_air(after, channel):
            dark = set(hold.receivers) - _reached(after, hold)
            require(not dark, "accepted show is not held", (hold, dark))
    lost = (own & service.wanted_and_owed(after)[0]) - after.deliveries
    lost = {
        each for each in of_lone_streams(scene, lost) if _names_of(scene.stream_of(each.offer), scene.policy) & names
    }
    lost = {each for each in lost if not _is_further_copy(after, each)}
    require(not lost, "booking cuts off its own viewer", lost)
    _fail_unless_at_risk(after, show, answer, failure)


def _is_further_copy(survey, delivery):
    """Whether a port gets the same stream on another VLAN. A booking answers for one copy on each port."""
    return any((other.offer, other.viewer) == (delivery.offer, delivery.viewer) for other in survey.deliveries)


def _reservations(scene):
    return [row["reserved_bps"] for view in ("links", "ports") for row in scene.world.view(view)]


def _names_of(stream, *policies):
    return {feed.name for policy in policies if (feed := policy.feed_of(stream))}


def _not_displaced(scene, deliveries, show, answer):
    """The deliveries that a show may not end: all but the lower priorities and second legs that its answer lists."""
    policy = scene.policy
    priority = max(policy.profile_of_feed(feed).priority for channel in show for feed in feeds_of(channel))
    listed = {(row["vlan"] or UNTAGGED, row["source"], row["group"]) for row in answer["displaced"]}
    kept = set()
    for delivery in deliveries:
        stream = scene.stream_of(delivery.offer)
        is_leg = policy.colours(stream) in (["red"], ["blue"])
        if stream not in listed or not (is_leg or policy.profile(stream).priority < priority):
            kept.add(delivery)
    return kept


def _holds_on_air(survey, channel):
    """The holds of a channel that was just accepted, each of whose ports must be one that can be used."""
    holds = []
    for feed in feeds_of(channel):
        hold = hold_of(survey.scene, feed)
        require(not feed.sender or (hold and len(hold.receivers) == len(feed.to)), "unusable port is booked", feed)
        if hold and survey.is_on_air(feed):
            holds.append(hold)
    return holds


def _reached(survey, hold):
    """The receivers of a hold that its stream would be sent to."""
    return {place for stream in survey.streams_of(hold) for place in survey.served_places(stream)} & set(hold.receivers)


def _fail_unless_at_risk(survey, show, answer, failure):
    """Fail a cable or a switch. Each channel that was not said to be at risk from that must go on."""
    scene = survey.scene
    if failure in scene.world.switches:
        name = next(name for name, number in survey.switches.items() if number == failure)
        fail = operations.kill_switch
    elif scene.cables.get(failure) in scene.working_cables():
        ends = set(scene.cables[failure])
        row = next(row for places, row in survey.links.items() if set(places) == ends)
        name = f"{row['a']}:{row['a_port']} - {row['b']}:{row['b_port']}"
        fail = operations.cut
    else:
        return
    at_risk = {channel for row in answer["at_risk"] if row["failure"] == name for channel in row["channels"]}
    safe = [channel for channel in show if channel["name"] not in at_risk and "standby" not in channel]
    leave_rest(scene, "cut")
    fail(scene, failure)
    scene.run(_TIME_TO_REPAIR)
    after = Survey(scene)
    for channel in safe:
        holds = _holds_on_air(after, channel)
        if not holds or any(failure == hold.place[0] for hold in holds):
            continue
        wanting = set.intersection(*(set(hold.receivers) for hold in holds))
        dark = {place for place in wanting if place[0] != failure}.difference(*(_reached(after, h) for h in holds))
        require(not dark, "risk was not listed", (channel["name"], name, dark, answer["at_risk"]))
    come_to_rest(scene)


# A registry


@operation("registry", 3, lambda draw: (draw.one_of([], *[_draw_show(draw, ("A", "X", "Y"), has_ports=False)] * 2),))
def register(scene, channels):
    """The registry now lists these channels, and no others."""
    if scene.policy.has_registry:
        scene.set_policy(scene.policy.but(registered=channels))
        scene.tell_registry()


@experiment("registry", 3)
def empty_registry_at_rest(scene):
    """No running stream is ended because the registry has forgotten it."""
    ran = come_to_rest(scene).deliveries
    ran = of_unreserved_streams(scene, ran)
    leave_rest(scene, "register")
    register(scene, [])
    ran = {each for each in of_unreserved_streams(scene, ran) if not scene.policy.sets("plane")}
    with keeping(scene, ran, "registry ends a stream"):
        come_to_rest_unprompted(scene)


# Standby sources


@experiment("standbys", 8, lambda draw: (draw.one_of(None, None, "restart", "take_over"),))
def change_over(scene, meanwhile=None):
    """With both sources sending, viewers get the main one. While that is silent, they get the standby."""
    if not scene.policy.standbys or scene.policy.amount("health/silent_after") > 3:
        return
    main, standby = scene.policy.standbys[0]
    for feed in (main, standby):
        hold = hold_of(scene, feed)
        for host in scene.online_hosts():
            if host.address_for(feed.group) == feed.source:
                operations.send(scene, host.name, feed.group, hold and scene.port_policy(hold.place).tag_of(hold.vlan))
    leave_rest(scene, "send")
    survey = come_to_rest(scene)
    offers = [_only_offer(survey, feed) for feed in (main, standby)]
    if None in offers:
        return
    component = scene.components(survey.links)
    if len({component[scene.hosts[offer.host].place[0]] for offer in offers}) > 1:
        return  # then the paths to the viewers decide, and not only who is sending
    leave_rest(scene, "change_over")
    _require_on_air(scene, main, scene.offers, _LONGEST_RETURN)
    others = [offer for offer in scene.offers if offer != offers[0]]
    _require_on_air(scene, standby, others, 5)
    if meanwhile:
        getattr(operations, meanwhile)(scene)
        leave_rest(scene, "restart")
    _require_on_air(scene, main, scene.offers, _LONGEST_RETURN + 5)
    come_to_rest(scene)


def _only_offer(survey, feed):
    """The offer of a feed, if there is just one, and its stream enters there."""
    scene = survey.scene
    offers = [offer for offer in scene.offers if (offer.source, offer.group) == (feed.source, feed.group)]
    streams = [stream for stream in survey.streams if feed.matches(stream)]
    if len(offers) == 1 and streams == [scene.stream_of(offers[0])]:
        return offers[0] if survey.entry_port(streams[0]) == scene.hosts[offers[0].host].place else None
    return None


def _require_on_air(scene, feed, offers, seconds):
    """Send some offers steadily, for at least a second, until a feed is the one of its channel that is on air."""
    start = scene.world.now
    waited = 0
    while waited < 1 or not Survey(scene).is_on_air(feed):
        require(waited < seconds, "wrong source is on air", feed)
        for offer in offers:
            for _ in range(4):
                scene.send(offer)
        scene.run(_PACKET_INTERVAL)
        waited = scene.world.now - start

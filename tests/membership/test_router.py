from socket import inet_aton
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from mcastd.membership.audience import Audience, ViewersChanged
from mcastd.membership.filters import EVERYTHING, NOTHING, Filter, union
from mcastd.membership.messages import Query, Record, RecordType, Solicitation
from mcastd.membership.querier import Querier
from mcastd.membership.router import FilterChanged, GroupRecords, JoinRefused, MemberKey, Router
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import FAMILIES
from mcastd.model.ports import Port
from mcastd.model.relays import Relays
from mcastd.model.streams import Stream

PORT = Port(1, 1)
GROUP = inet_aton("239.1.1.1")


def wish(group, kind=RecordType.TO_EX, sources=()):
    return GroupRecords(MemberKey(PORT, None, inet_aton(group)), [Record(kind, inet_aton(group), frozenset(sources))])


def started_querier(settings, member_vlans=()):
    querier = Querier({(None, family): bytes(family) for family in FAMILIES}, lambda port: member_vlans)
    querier.set_port(PORT, dict.fromkeys(FAMILIES, settings), None, 0)
    querier.start(PORT, 0)
    return querier


def queries(querier, now):
    return [sent for sent in querier.on_timer(now) if isinstance(sent.message, Query)]


def test_the_querier_starts_quickly_and_then_keeps_its_interval():
    querier, times = started_querier(MembershipSettings(query_interval=100, robustness=3)), []
    while len(times) < 5:
        now = querier.next_deadline()
        sent = querier.on_timer(now)
        assert [each.segment.family for each in sent] == [4, 16]
        if now == 0.1:
            assert all(isinstance(each.message, Solicitation) for each in sent)
        else:
            assert [each.message.group for each in sent] == [None, None]
            times.append(now)
    assert times == [0, 25, 50, 150, 250]


def test_a_vlan_with_members_is_queried_too():
    assert [sent.segment.vlan for sent in queries(started_querier(MembershipSettings(), [7]), 0)] == [None, None, 7, 7]


def test_only_changes_are_announced():
    router, key = Router(lambda segment: MembershipSettings()), MemberKey(PORT, None, GROUP)
    assert router.on_records(wish("239.1.1.1"), 0) == [FilterChanged(key, EVERYTHING)]
    assert router.on_records(wish("239.1.1.1"), 1) == router.on_records(wish("239.2.2.2", RecordType.TO_IN), 1) == []
    assert router.forget(PORT) == [FilterChanged(key, NOTHING)]
    assert router.next_deadline() is None


def test_past_a_limit_newcomers_are_refused_and_members_stay():
    router = Router(lambda segment: MembershipSettings(max_groups_per_port=1, max_sources_per_group=2))
    router.on_records(wish("239.1.1.1", RecordType.ALLOW, "ab"), 0)
    newcomer = wish("239.2.2.2")
    assert router.on_records(newcomer, 0) == [JoinRefused(newcomer.key, "too many groups on one port")]
    assert router.on_records(wish("239.1.1.1", RecordType.ALLOW, "c"), 0) == [
        JoinRefused(MemberKey(PORT, None, GROUP), "too many sources in one filter")
    ]
    assert [member.filter.sources for member in router.members_on(PORT).values()] == [{"a", "b"}]


@given(st.lists(st.builds(Filter, st.booleans(), st.frozensets(st.sampled_from("abc")))))
def test_a_union_admits_what_any_part_does(filters):
    assert [union(filters).admits(s) for s in "abcd"] == [any(part.admits(s) for part in filters) for s in "abcd"]


def test_a_switch_wants_a_stream_from_its_first_join_to_its_last_leave():
    audience = Audience(SimpleNamespace(is_fed_from_outside=lambda switch: False), Relays())
    stream = Stream(None, b"a", GROUP)
    audience.add_stream(stream, PORT)
    changed = [ViewersChanged(stream, 2)]

    def change(port, wish):
        return audience.set_filter(MemberKey(port, None, GROUP), wish), audience.outputs(stream)

    assert change(PORT, EVERYTHING) == ([], {})  # a stream never leaves by the port that it came in on
    assert change(Port(2, 1), EVERYTHING) == (changed, {2: {1}})
    assert change(Port(2, 2), Filter(False, frozenset([b"a"]))) == (changed, {2: {1, 2}})
    assert change(Port(2, 1), NOTHING) == (changed, {2: {2}})
    assert change(Port(2, 2), Filter(True, frozenset([b"a"]))) == (changed, {})


def test_room_that_the_first_refused_viewer_does_not_take_is_offered_to_the_next():
    router = Router(lambda segment: MembershipSettings(max_groups=1))
    for group in ("239.1.1.1", "239.1.1.2", "239.1.1.3", "239.1.1.4"):
        router.on_records(wish(group), 0)
    router.evict(wish("239.1.1.1").key, "a test")

    def asked(now):
        return [effect.message.group[-1] for effect in router.on_timer(now)]

    assert (asked(0), asked(1), asked(2)) == ([2], [], [3])
    router.on_records(wish("239.1.1.3"), 2)
    assert asked(4) == []

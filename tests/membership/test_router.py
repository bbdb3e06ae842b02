from socket import inet_aton

from mcastd.membership.audience import Audience, Change
from mcastd.membership.member import NOTHING, Filter
from mcastd.membership.messages import Dialect, Record, RecordType, Report
from mcastd.membership.router import FilterChanged, MemberKey, Refused, Router
from mcastd.membership.settings import Settings
from mcastd.model.ports import Port
from mcastd.model.streams import Stream

PORT = Port(1, 1)
GROUP = inet_aton("239.1.1.1")
ANY_SOURCE = Filter(True, frozenset())


def report(*groups, kind=RecordType.TO_EX, sources=()):
    return Report(Dialect.SOURCE_FILTERS, tuple(Record(kind, inet_aton(g), frozenset(sources)) for g in groups))


def test_the_querier_starts_quickly_and_then_keeps_its_interval():
    router, times = Router(Settings(query_interval=100, robustness=3)), []
    router.start_querying(PORT, 0)
    while len(times) < 5:
        times.append(router.next_deadline())
        assert [sent.query.group for sent in router.on_timer(times[-1])] == [None]
    assert times == [0, 25, 50, 150, 250]


def test_a_vlan_with_members_is_queried_too():
    router = Router(Settings())
    router.on_report(PORT, 7, report("239.1.1.1"), 0)
    router.start_querying(PORT, 0)
    assert [sent.vlan for sent in router.on_timer(0)] == [None, 7]


def test_only_changes_are_announced():
    router, key = Router(Settings()), MemberKey(PORT, None, GROUP)
    assert router.on_report(PORT, None, report("239.1.1.1", "224.0.0.251"), 0) == [FilterChanged(key, ANY_SOURCE)]
    assert router.on_report(PORT, None, report("239.1.1.1"), 1) == []
    assert router.on_report(PORT, None, report("239.2.2.2", kind=RecordType.TO_IN), 1) == []
    assert router.forget(PORT) == [FilterChanged(key, NOTHING)]
    assert router.next_deadline() is None


def test_past_a_limit_newcomers_are_refused_and_members_stay():
    router = Router(Settings(max_groups_per_port=1, max_sources_per_group=2))
    router.on_report(PORT, None, report("239.1.1.1", kind=RecordType.ALLOW, sources="ab"), 0)
    assert router.on_report(PORT, None, report("239.2.2.2"), 0) == [Refused(PORT, "too many groups on one port")]
    third = report("239.1.1.1", kind=RecordType.ALLOW, sources="c")
    assert router.on_report(PORT, None, third, 0) == [Refused(PORT, "too many sources in a port's filters")]
    assert [member.filter.sources for _, member in router.members()] == [{"a", "b"}]


def test_only_a_switchs_first_join_and_last_leave_are_marked_for_the_engine():
    audience, stream = Audience(), Stream(None, b"a", GROUP)
    audience.add_stream(stream, PORT)

    def change(port, wish):
        return audience.set_filter(MemberKey(port, None, GROUP), wish)

    assert change(PORT, ANY_SOURCE) == []  # a stream never leaves by the port that it came in on
    assert change(Port(2, 1), ANY_SOURCE) == [Change(stream, 2, first=True, last=False)]
    assert change(Port(2, 2), Filter(False, frozenset([b"a"]))) == [Change(stream, 2, first=False, last=False)]
    assert change(Port(2, 1), NOTHING) == [Change(stream, 2, first=False, last=False)]
    assert change(Port(2, 2), Filter(True, frozenset([b"a"]))) == [Change(stream, 2, first=False, last=True)]

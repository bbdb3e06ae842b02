"""Sources are single letters here: the state machine treats addresses as opaque."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.member import Member
from mcastd.membership.messages import Dialect, Record, RecordType, Reporter
from mcastd.membership.settings import MembershipSettings
from mcastd.model.frames import PLAIN_TAG

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = RecordType


def tell(member, kind, sources="", now=0, dialect=Dialect.SOURCE_FILTERS, host=None):
    record = Record(kind, "G", frozenset(sources))
    if host is not None:
        member.tracker.on_record(record, Reporter(host, host, None, PLAIN_TAG), None, member.settings, now)
    return member.on_record(record, dialect, now)


def run(member, until):
    queries = []
    while (now := member.next_deadline()) <= until:
        queries += [(now, query) for query in member.on_timer(now)]
    return queries


def include(sources):
    return Filter(False, frozenset(sources))


def exclude(sources=""):
    return Filter(True, frozenset(sources))


@pytest.fixture
def member():
    return Member("G", MembershipSettings(), 0)


def check_row(member, queries, at_once, asked, unanswered, old_timers_out):
    """The state just after a record at 100 s, once its queries went unanswered, and once the timers of 0 s end."""
    assert member.filter == at_once
    assert ["".join(query.sources) or "G" for query in queries] == asked
    run(member, 102)
    assert member.filter == unanswered
    run(member, 260)
    assert member.filter == old_timers_out
    run(member, 360)
    assert member.filter == NOTHING


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        (IS_IN, (include("abc"), [], include("abc"), include("bc"))),
        (ALLOW, (include("abc"), [], include("abc"), include("bc"))),
        (TO_IN, (include("abc"), ["a"], include("bc"), include("bc"))),
        (BLOCK, (include("ab"), ["b"], include("a"), NOTHING)),
        (IS_EX, (exclude("c"), [], exclude("c"), exclude("bc"))),
        (TO_EX, (exclude("c"), ["b"], exclude("bc"), exclude("bc"))),
    ],
)
def test_include_ab_hears_bc(member, kind, row):
    tell(member, IS_IN, "ab")
    check_row(member, tell(member, kind, "bc", now=100), *row)


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        (IS_IN, (exclude("c"), [], exclude("c"), include("bde"))),
        (ALLOW, (exclude("c"), [], exclude("c"), include("bde"))),
        (TO_IN, (exclude("c"), ["G", "a"], include("bde"), include("bde"))),
        (BLOCK, (exclude("cd"), ["be"], exclude("bcde"), NOTHING)),
        (IS_EX, (exclude("d"), [], exclude("d"), exclude("bd"))),
        (TO_EX, (exclude("d"), ["be"], exclude("bde"), exclude("bde"))),
    ],
)
def test_exclude_requesting_ab_blocking_cd_hears_bde(member, kind, row):
    tell(member, IS_EX, "cd")
    tell(member, ALLOW, "ab")
    check_row(member, tell(member, kind, "bde", now=100), *row)


def test_a_repeated_leave_gets_two_queries_and_no_more_time(member):
    tell(member, IS_EX)
    assert len(tell(member, TO_IN, now=10)) == 1
    assert tell(member, TO_IN, now=10.4) == []
    assert [(now, query.group, query.suppress) for now, query in run(member, 12)] == [(11, "G", False)]
    assert member.filter == NOTHING


def test_a_second_viewer_keeps_the_group_and_the_next_query_is_suppressed(member):
    tell(member, IS_EX)
    tell(member, TO_IN, now=10)
    tell(member, IS_EX, now=10.5)
    assert [query.suppress for _, query in run(member, 100)] == [True]
    assert member.filter == exclude()


def test_answered_and_unanswered_sources_are_asked_about_apart(member):
    tell(member, ALLOW, "ab")
    tell(member, BLOCK, "ab", now=10)
    tell(member, IS_IN, "a", now=10.5)
    assert [(query.sources, query.suppress) for _, query in run(member, 100)] == [(("a",), True), (("b",), False)]
    assert member.filter == include("a")


def test_nobody_blocks_a_source_while_a_version_2_host_is_present(member):
    tell(member, IS_EX, dialect=Dialect.JOIN_LEAVE)
    assert tell(member, BLOCK, "a", now=1) == tell(member, TO_EX, "b", now=100) == []
    run(member, 259)
    assert (member.filter, member.dialect(259), member.dialect(260)) == (exclude(), 2, 3)
    assert tell(member, BLOCK, "a", now=261)


@pytest.mark.parametrize("dialect", [Dialect.JOIN_LEAVE, Dialect.SOURCE_FILTERS])
def test_nobody_leaves_while_a_version_1_host_is_present(member, dialect):
    tell(member, IS_EX, dialect=Dialect.JOIN_ONLY)
    assert tell(member, TO_IN, now=1, dialect=dialect) == []
    assert member.next_deadline() == 260


wishes = st.builds(Filter, st.booleans(), st.frozensets(st.sampled_from("abc")))


@pytest.mark.parametrize("fast_leave", [False, True])
@given(st.lists(st.tuples(st.integers(0, 2), wishes, st.sampled_from([0, 0.3, 1.5, 5])), max_size=15))
def test_hosts_that_share_a_port_always_get_what_they_want_and_in_the_end_no_more(fast_leave, changes):
    member, hosts, now = Member("G", MembershipSettings(fast_leave=fast_leave), 0), [NOTHING] * 3, 0

    def answer(when):
        for host, wish in enumerate(hosts):
            tell(member, IS_EX if wish.exclude else IS_IN, wish.sources, when, host=host)

    def wanted():
        return {source for source in "abcd" if any(wish.admits(source) for wish in hosts)}

    def admitted():
        return {source for source in "abcd" if member.filter.admits(source)}

    def wait(end):
        while (due := member.next_deadline()) <= end:
            if member.on_timer(due):
                answer(due)
            assert admitted() >= wanted()
        return end

    for index, wish, pause in changes:
        old, hosts[index] = hosts[index], wish
        if old.exclude != wish.exclude:
            queries = tell(member, TO_EX if wish.exclude else TO_IN, wish.sources, now, host=index)
        else:
            more, fewer = wish.sources - old.sources, old.sources - wish.sources
            allow, block = (fewer, more) if wish.exclude else (more, fewer)
            queries = tell(member, ALLOW, allow, now, host=index) + tell(member, BLOCK, block, now, host=index)
        if queries:
            answer(now)
        assert admitted() >= wanted()
        if fast_leave and not wanted():
            assert member.filter == NOTHING
        now = wait(now + pause)
    for _ in range(8):
        answer(now)
        now = wait(now + 125)
    assert admitted() == wanted()

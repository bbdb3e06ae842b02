"""PIM's codec and state machines, by themselves."""

import random
from collections import Counter
from math import inf

import pytest

from mcastd.membership.filters import EVERYTHING, NOTHING, Filter
from mcastd.membership.messages import Segment
from mcastd.membership.pim import codec, election
from mcastd.membership.pim.member import PimMember
from mcastd.membership.pim.messages import SHARED, Assert, GroupSet, Hello, JoinEntries, JoinPrune, PruneDelay
from mcastd.membership.pim.neighbours import MAX_ON_A_SEGMENT, HelloResult, Neighbour, Neighbours
from mcastd.membership.pim.upstream import Upstream, Wanted
from mcastd.model.addresses import IPV4
from mcastd.model.frames import ETH_TYPES, Frame, MalformedError, decode_frame, decode_ip, encode_frame
from mcastd.model.ports import Port
from tests.support import pim
from tests.support.packets import packed

G, RP, A, B, R1, R2 = map(packed, ["239.1.1.1", "10.9.9.9", "10.7.0.1", "10.7.0.2", "10.9.0.1", "10.9.0.3"])
SEGMENT = Segment(Port(1, 1), None, IPV4)
FAMILIES = pytest.mark.parametrize(
    ("router", "group", "source"), [("10.9.0.1", "239.1.1.1", "10.7.0.1"), ("fe80::1", "ff05::1", "fd07::1")]
)


def decode(router, body):
    return codec.decode(decode_ip(decode_frame(pim.frame(router, body))))


def frames(message, source, mtu=1500):
    packets = codec.encode(message, source, mtu)
    assert all(len(packet) <= mtu for _, packet in packets)
    return [encode_frame(Frame(bytes(6), bytes(6), None, ETH_TYPES[len(source)], packet)) for _, packet in packets]


def samples(router, group, source):
    """Each kind of message, as bytes and as a value."""
    r, g, s = map(packed, (router, group, source))
    return [
        (pim.hello(0xFFFF, 7, 9, [source], (0x8000 | 500, 2500)), Hello(inf, 7, 9, PruneDelay(), (s,))),
        (
            pim.join_prune(router, (group, [("*", router), ("S", source)], [("rpt", source)])),
            JoinPrune(r, 210, (GroupSet(g, JoinEntries(r, (s,)), JoinEntries(rpt_sources=(s,))),)),
        ),
        (pim.assertion(group, source, rpt=True), Assert(g, s, True, 110, 20)),
    ]


# The codec


@FAMILIES
def test_bytes_and_values_agree(router, group, source):
    for body, message in samples(router, group, source):
        assert decode(router, body) == message
        if not isinstance(message, Assert):
            (sent,) = (decode_ip(decode_frame(frame)) for frame in frames(message, packed(router)))
            assert sent.payload == decode_ip(decode_frame(pim.frame(router, body))).payload


def test_a_hello_may_have_unknown_options_and_addresses_of_the_other_version():
    body = pim.hello(secondary=["fe80::1", "10.8.0.1"]) + bytes.fromhex("fdec 0003 010203")
    assert decode("10.9.0.1", body) == Hello(105, 1, 1, None, (packed("10.8.0.1"),))


def test_a_group_that_is_too_large_is_split_and_its_rpt_prunes_stay_with_the_shared_join():
    sources = tuple(bytes([10, 7, 0, number]) for number in range(1, 201))
    message = JoinPrune(R1, 210, (GroupSet(G, JoinEntries(RP, sources), JoinEntries(rpt_sources=sources)),))
    (_, joins, prunes), *rest = (group for frame in frames(message, R2, 576) for group in pim.read(frame).groups)
    assert (joins, prunes) == ([("*", "10.9.9.9")], [("rpt", f"10.7.0.{number}") for number in range(1, 66)])
    assert [entry for _, joins, prunes in rest for entry in joins + prunes] == [
        ("S", f"10.7.0.{n}") for n in range(1, 201)
    ]


@FAMILIES
def test_damaged_messages_are_decoded_or_refused_with_a_fixed_phrase(router, group, source):
    chance = random.Random(7)
    bodies = [body for body, _ in samples(router, group, source)]
    outcomes = Counter()
    for _ in range(4000):
        body = bytearray(chance.choice(bodies))
        for _ in range(chance.randint(1, 3)):
            at = chance.choice([0, *range(4, len(body))])
            body[at : at + chance.choice([1, 1, 1, 4])] = [chance.choice([0, 1, 2, 255, chance.randrange(256)])]
        body[2:4] = b"\0\0"  # so that the checksum is right, and the rest is read
        try:
            outcomes[type(decode(router, bytes(body[: chance.choice([None, chance.randint(4, 60)])]))).__name__] += 1
        except MalformedError as error:
            outcomes[str(error)] += 1
    assert outcomes.keys() - {"NoneType"} == {
        "Hello",
        "JoinPrune",
        "Assert",
        "truncated PIM",
        "unknown PIM version",
        "bad length of a PIM option",
        "bad source in a PIM join or prune",
        "unknown encoding of a PIM address",
        "PIM address of the other IP version",
        "PIM group is not multicast",
    }


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (pim.frame("10.9.0.1", pim.hello())[:-1] + b"\xee", "bad PIM checksum"),
        (pim.frame("fe80::1", pim.hello())[:-1] + b"\xee", "bad PIM checksum"),
        (pim.frame("10.9.0.1", pim.hello(), fragment=0x2000), "fragmented PIM"),
        (pim.frame("0.0.0.0", pim.hello()), "PIM from a bad address"),
        (pim.frame("fd00::1", pim.hello()), "PIM from a bad address"),
    ],
)
def test_a_bad_packet_is_refused(frame, reason):
    with pytest.raises(MalformedError, match=reason):
        codec.decode(decode_ip(decode_frame(frame)))


# Neighbours


@pytest.mark.parametrize(
    ("priorities", "winner", "mcastd_wins"),
    [((5, 1), R1, False), ((1, 1), R2, False), ((5, None), R2, True), ((0, 0), R2, True)],
)
def test_the_dr_has_the_highest_priority_and_then_address_unless_some_router_has_no_priority(
    priorities, winner, mcastd_wins
):
    routers = [
        Neighbour(SEGMENT, address, 0, Hello(dr_priority=p)) for address, p in zip((R1, R2), priorities, strict=True)
    ]
    assert election.designated_router(routers).address == winner
    assert election.would_win(packed("10.9.0.200"), routers) == mcastd_wins
    assert not election.would_win(packed("10.9.0.2"), routers)


def test_a_prune_waits_for_the_slowest_router_if_all_say_how_slow_they_are():
    table = Neighbours()
    delays = []
    for address, delay in ((R1, PruneDelay(1, 1)), (R2, PruneDelay(0.1, 4)), (A, None)):
        table.on_hello(SEGMENT, address, Hello(prune_delay=delay), (), 0)
        delays.append(table.prune_delay(SEGMENT))
    assert delays == [0, 5, 3]


def test_forged_hellos_do_not_keep_a_listed_router_out():
    table = Neighbours()
    for number in range(MAX_ON_A_SEGMENT):
        table.on_hello(SEGMENT, number.to_bytes(4), Hello(), [R1], 0)
    assert [table.on_hello(SEGMENT, each, Hello(), [R1], 0) for each in (R2, R1)] == [
        HelloResult.NO_ROOM,
        HelloResult.FOUND,
    ]


# Upstream


class Joining:
    """The upstream state of one group, which R1 is asked for."""

    def __init__(self, wanted):
        self.upstream = Upstream(lambda group: self.wanted, RP)
        self.upstream.set_router(R1)
        self.now = 0
        self.first = self.change(wanted)

    def change(self, wanted):
        self.wanted = wanted
        self.upstream.touch([G])
        return self.sent()

    def sent(self, after=0):
        self.now += after
        return {each.upstream: each.groups[0][1:] for each in self.upstream.on_timer(self.now)}

    def hear_assert(self, sender, source=A, is_rpt=False, preference=110, metric=20):
        self.upstream.on_assert(sender, Assert(G, source, is_rpt, preference, metric), self.now)
        return self.sent()


ONLY_A = Wanted(frozenset([A]))
NONE = JoinEntries()
JOIN_A = JoinEntries(sources=(A,))


def test_a_sources_joins_go_to_the_best_asserter_until_it_cancels_or_falls_silent():
    joining = Joining(ONLY_A)
    assert joining.hear_assert(R2, B) == joining.hear_assert(R2, is_rpt=True) == joining.hear_assert(R1) == {}
    assert joining.hear_assert(R2, metric=21) == {}
    assert joining.hear_assert(R2) == {R2: (JOIN_A, NONE)}  # the higher address
    assert joining.hear_assert(R2, A, True, 0x7FFF_FFFF, 0xFFFF_FFFF) == {R1: (JOIN_A, NONE), R2: (NONE, JOIN_A)}
    joining.hear_assert(R2)
    assert joining.sent(after=179) == {R2: (JOIN_A, NONE)}
    assert joining.sent(after=1) == {R1: (JOIN_A, NONE), R2: (NONE, JOIN_A)}


def test_the_last_leave_is_pruned_at_the_asserts_winner():
    joining = Joining(ONLY_A)
    joining.hear_assert(R2)
    assert joining.change(Wanted()) == {R2: (NONE, JOIN_A)}
    assert joining.upstream.next_deadline() is None


@pytest.mark.parametrize(
    ("wanted", "prunes", "override"),
    [
        (ONLY_A, JOIN_A, JOIN_A),
        (ONLY_A, JoinEntries(RP), JOIN_A),
        (ONLY_A, JoinEntries(rpt_sources=(A,)), JOIN_A),
        (ONLY_A, JoinEntries(sources=(B,)), None),
        (Wanted(excluded=frozenset([B])), JOIN_A, JoinEntries(rpt_sources=(A,))),
        (Wanted(excluded=frozenset([B])), JoinEntries(rpt_sources=(B,)), None),
    ],
)
def test_a_prune_is_overridden_only_if_it_would_stop_a_wanted_stream(wanted, prunes, override):
    joining = Joining(wanted)
    joining.upstream.on_overheard(R2, GroupSet(G, prunes=prunes))
    assert joining.sent() == {}
    joining.upstream.on_overheard(R1, GroupSet(G, prunes=prunes))
    assert joining.sent() == ({R1: (override, NONE)} if override else {})


def test_nothing_is_pruned_while_some_viewer_has_yet_to_join_again():
    joining = Joining(Wanted(frozenset([A]), frozenset([B]), is_complete=False))
    assert joining.first == {R1: (JoinEntries(RP, (A,)), NONE)}
    assert joining.change(Wanted(is_complete=False)) == {}
    joining.wanted = Wanted()
    assert joining.sent(after=1) == {R1: (NONE, JoinEntries(RP, (A,)))}
    assert joining.upstream.joined(G).get(SHARED) is None


def test_a_group_with_no_prune_to_hold_back_costs_nothing_until_its_next_join():
    joining = Joining(Wanted(frozenset([A]), is_complete=False))
    assert joining.upstream.next_deadline() == 60


def test_the_periodic_joins_go_out_however_busy_the_fabric_is():
    groups = [bytes([239, 1, high, low]) for high in range(4) for low in range(256)]
    upstream = Upstream(lambda group: ONLY_A, None)
    upstream.set_router(R1)
    sent = Counter()
    for now in [*range(10), *range(60, 100)]:
        upstream.touch(groups)
        sent.update(each.group for message in upstream.on_timer(now) for each in message.groups)
    assert sent == dict.fromkeys(groups, 2)


# Downstream


def test_an_rpt_prune_waits_for_an_override_and_lasts_only_while_it_is_repeated():
    member = PimMember(0)
    all_but_a = Filter(True, frozenset([A]))

    def filter_at(now, joins=NONE, prunes=NONE, holdtime=210):
        member.on_group_set(R1, GroupSet(G, joins, prunes), now + holdtime, now + 3, room=10)
        member.advance(now)
        return member.filter

    prune = JoinEntries(rpt_sources=(A,))
    assert filter_at(0, JoinEntries(RP), prune) == filter_at(2, joins=prune) == filter_at(4) == EVERYTHING
    assert filter_at(10, JoinEntries(RP), prune) == EVERYTHING
    assert filter_at(13) == filter_at(20, JoinEntries(RP), prune) == all_but_a
    assert filter_at(30, JoinEntries(RP)) == filter_at(40, prunes=prune, holdtime=10) == EVERYTHING
    assert [filter_at(now) for now in (43, 50, 239, 240)] == [all_but_a, EVERYTHING, EVERYTHING, NOTHING]

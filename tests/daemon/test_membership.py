"""The router state machine through the whole daemon, judged by where packets go."""

import random

import pytest

from tests.support import packets
from tests.support.packets import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN
from tests.support.reports import V4, arriving, build, emit, heard, send, tell


# Each row of RFC 3376, 6.4 and RFC 3810, 7.4: what arrives at once, after the queries, and after the older timers.
@pytest.mark.parametrize(
    ("start", "kind", "letters", "row"),
    [
        ("include", IS_IN, "bc", ("abc", 0, "abc", "bc")),
        ("include", ALLOW, "bc", ("abc", 0, "abc", "bc")),
        ("include", TO_IN, "bc", ("abc", 1, "bc", "bc")),
        ("include", BLOCK, "bc", ("ab", 1, "a", "")),
        ("include", IS_EX, "bc", ("abdez", 0, "abdez", "adez")),
        ("include", TO_EX, "bc", ("abdez", 1, "adez", "adez")),
        ("exclude", IS_IN, "bde", ("abdez", 0, "abdez", "bde")),
        ("exclude", ALLOW, "bde", ("abdez", 0, "abdez", "bde")),
        ("exclude", TO_IN, "bde", ("abdez", 2, "bde", "bde")),
        ("exclude", BLOCK, "bde", ("abez", 1, "az", "")),
        ("exclude", IS_EX, "bde", ("abcez", 0, "abcez", "acez")),
        ("exclude", TO_EX, "bde", ("abcez", 1, "acz", "acz")),
    ],
)
def test_each_row_of_the_state_tables(ip, start, kind, letters, row):
    world, every = build(), "abcdez"
    send(world, ip, every)
    if start == "exclude":
        tell(world, ip, IS_EX, "cd")
    tell(world, ip, ALLOW, "ab")
    world.run(100)
    heard(world, ip, "query")
    tell(world, ip, kind, letters)
    seen = [arriving(world, ip, every), len(heard(world, ip, "query"))]
    for seconds in (2.01, 158, 100):
        world.run(seconds)
        seen.append(arriving(world, ip, every))
    assert seen == [*row, ""]


def test_while_an_old_host_is_there_no_source_is_blocked(ip):
    world = build()
    send(world, ip, "ab")
    emit(world, packets.old_report(0x16, ip.group))
    assert [row["version"] for row in world.view("members")] == [2 if ip is V4 else 1]
    world.run(100)
    tell(world, ip, TO_EX, "a")
    tell(world, ip, BLOCK, "b")
    world.run(165)
    assert (arriving(world, ip, "ab"), world.view("members")[0]["version"]) == ("ab", 3 if ip is V4 else 2)
    tell(world, ip, BLOCK, "b")
    world.run(2.01)
    assert arriving(world, ip, "ab") == "a"


def test_a_leave_gets_two_queries_to_the_group_and_about_it(ip):
    world = build()
    emit(world, packets.old_report(0x16, ip.group))
    heard(world, ip, "query")
    emit(world, packets.old_report(0x17, ip.group))
    world.run(5)
    assert [(query.destination, query.group) for query in heard(world, ip, "query")] == [(ip.group, ip.group)] * 2
    assert world.view("members") == []


@pytest.mark.parametrize("seed", range(6))
def test_many_hosts_on_each_port_get_what_a_simple_model_says(ip, seed):
    """The model: a port gets a source if any host there admits it."""
    chance, world = random.Random(seed), build(f"membership.fast_leave = {str(seed % 2 == 0).lower()}")
    send(world, ip, "abc")
    wishes = {(at, host): (False, "") for at in ("h2", "h3") for host in range(1, 6)}

    def wanted(at):
        here = [wish for (place, _), wish in wishes.items() if place == at]
        return "".join(s for s in "abc" if any((s in letters) != exclude for exclude, letters in here))

    def live(seconds):
        for _ in range(int(seconds / 0.5)):
            for at in ("h2", "h3"):
                if heard(world, ip, "query", at):
                    for (place, host), (exclude, letters) in wishes.items():
                        if place == at and (exclude or letters):
                            tell(world, ip, IS_EX if exclude else IS_IN, letters, host=host, at=at)
                assert set(arriving(world, ip, "abc", at=at)) >= set(wanted(at))
            world.run(0.5)

    for _ in range(40):
        at, host = key = chance.choice(list(wishes))
        (was, old), (exclude, new) = (
            wishes[key],
            (chance.random() < 0.2, "".join(chance.sample("abc", chance.randint(0, 2)))),
        )
        wishes[key] = exclude, new
        if was != exclude:
            tell(world, ip, TO_EX if exclude else TO_IN, new, host=host, at=at)
        else:
            for kind, letters in zip(
                (BLOCK, ALLOW) if exclude else (ALLOW, BLOCK), (set(new) - set(old), set(old) - set(new)), strict=True
            ):
                tell(world, ip, kind, sorted(letters), host=host, at=at)
        live(chance.choice([0.5, 3]))
    for _ in range(5):
        world.run(124)
        live(1.5)
    assert [arriving(world, ip, "abc", at=at) for at in ("h2", "h3")] == [wanted("h2"), wanted("h3")]

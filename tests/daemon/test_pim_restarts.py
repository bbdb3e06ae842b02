"""PIM through restarts, takeovers and reloads, with the whole daemon in memory."""

import pytest

from tests.support import pim
from tests.support.pim import run
from tests.support.pim_worlds import SELDOM, SHARED, V4, A, B, G, join_prunes, reload, viewers, watching
from tests.support.reports import build


@pytest.mark.parametrize("how", ["restart", "take_over"])
def test_a_restart_loses_nothing_in_either_direction(how):
    config = V4.port(upstream=["10.9.0.1", "10.9.0.5"]) + V4.port("s3-h3", own=4, upstream=[])
    world, upstream = watching(config)
    spare = upstream.beside("10.9.0.5").start()
    downstream = V4.router(world, "h3", 3)
    downstream.ask("10.9.0.4", V4.ssm, ("S", B))
    downstream.ask(upstream.address, G, ("S", A))  # nothing prompts it to repeat this
    world.hosts["h2"].join(G, exclude=[A])
    run(world, 3)
    flows = [("h1", A, G, {"h3"}), ("h1", B, G, {"h2"}), ("h2", B, V4.ssm, {"h3"}), ("h2", V4.near, G, {"h1"})]
    for sender, source, group, expected in flows:
        assert viewers(world, source, group, sender) == expected
    join_prunes(upstream)

    def check():
        for sender, source, group, expected in flows:
            assert world.viewers(world.hosts[sender], group, source=source) == expected

    world.after_each_change = check
    world.restart(SELDOM + config, settle=False) if how == "restart" else world.take_over(SELDOM + config)
    run(world, 100)
    check()
    assert [prunes for _, _, prunes in join_prunes(upstream) if prunes] == []
    assert spare.joins == set()
    assert world.queries.settled


def test_a_stream_that_its_router_pruned_while_no_daemon_ran_ends_in_time():
    config = V4.port("s3-h3", upstream=[])
    world = build(config)
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", A))
    assert viewers(world, A) == {"h3"}
    router.own.clear()
    world.restart(SELDOM + config, settle=False)
    run(world, 95)
    assert viewers(world, A) == set()


def test_nothing_expires_while_the_switch_is_away():
    world = build(V4.port("s3-h3", upstream=[]))
    router = V4.router(world, "h3", 3, holdtime=35)
    router.say(pim.join_prune(V4.own, (G, [("S", A)], []), holdtime=20))
    assert viewers(world, A) == {"h3"}
    world.disconnect(3)
    run(world, 40)
    world.switches[3].outbox.clear()
    world.connect(3)
    run(world, 5)
    assert viewers(world, A) == {"h3"}


def test_a_reload_adds_changes_and_removes_pim():
    world, router = watching("")
    assert viewers(world, A) == viewers(world, V4.near) == {"h1"}

    def check():
        assert world.viewers(world.hosts["h2"], G, source=V4.near) == {"h1"}

    world.after_each_change = check
    reload(world, V4.port())
    assert (router.joins, viewers(world, A)) == ({SHARED}, set())
    reload(world, V4.port(rp="10.9.9.8"))
    assert router.joins == {(G, "*", "10.9.9.8")}
    join_prunes(router)
    reload(world, V4.port(rp="10.9.9.8", own=7))
    assert (list(router.neighbours), join_prunes(router)) == (["10.9.0.7"], [(G, [("*", "10.9.9.8")], [])])
    reload(world, "")
    assert (router.neighbours, router.joins, viewers(world, A)) == ({}, set(), {"h1"})
    world.check_tables()

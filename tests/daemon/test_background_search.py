"""The background search and its swaps, on in-memory switches."""

import itertools

import pytest

from mcastd.engine.algorithms.routing.interface import Plan
from mcastd.engine.jobs import Lane
from mcastd.lab import shapes
from tests.support.forks import passes_in_a_fork
from tests.support.world import World

GROUP = "239.1.1.1"
# With a viewer on s2 alone, the link from s1 is best. With one on s3 too, greedy adds 5, where s1-s4-s3-s2 costs 11.
WEIGHTS = {(1, 2): 10, (2, 3): 5, (3, 4): 3, (1, 4): 3, (2, 5): 1, (3, 6): 1}
GREEDY, BEST = 15, 11
NO_DETOURS = "protection.detours = false\n"  # a full switch would give up its detours, and so have room


def build(config="", seed=0):
    links = "".join(f'[[link]]\nbetween = ["s{a}", "s{b}"]\nweight = {w}\n' for (a, b), w in WEIGHTS.items())
    world = World(shapes.from_links(*WEIGHTS), config=f"{config}\n{links}", seed=seed)
    world.hosts["h1"].send(GROUP)
    world.hosts["h2"].join(GROUP)
    world.settle()
    world.hosts["h3"].join(GROUP)
    world.drain()
    return world


def active(world):
    return world.view("streams")[0]["trees"][0]


def count(world, what):
    return world.view("status")[what]


def viewers(world):
    return world.viewers(world.hosts["h1"], GROUP)


def profile(settings):
    return f'[[profile]]\ngroups = ["239.1.0.0/16"]\n{settings}'


def test_a_greedy_tree_is_swapped_under_a_fresh_tag_and_then_left_alone():
    world = build()
    before = active(world)
    assert (before["cost"], "lower_bound" in before, count(world, "settled")) == (GREEDY, False, False)
    world.settle()
    assert (active(world)["cost"], active(world)["lower_bound"], count(world, "swaps")) == (BEST, BEST, 1)
    assert active(world)["tag"] != before["tag"]
    assert world.view("streams")[0]["trees"][1]["role"] == "backup"
    searches = count(world, "searches")
    world.run(200)
    assert count(world, "searches") == searches


def test_a_swap_waits_before_it_rewrites_the_root_and_again_before_it_deletes():
    world, times = build(), {}
    world.run(0.02)
    old = bytes.fromhex(active(world)["tag"].replace(":", ""))

    def note():
        data = world.flow_mods[-1][1]
        step = "root" if data[24] == 1 else "delete" if old in data else "install"
        times.setdefault(step, world.now)

    world.after_each_change = note
    world.settle()
    assert list(times) == ["install", "root", "delete"]
    assert [b - a for a, b in itertools.pairwise(times.values())] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize(
    ("config", "cost"),
    [
        ("improve.enabled = false", GREEDY),
        ('improve.min_gain = "27%"', GREEDY),
        ('improve.min_gain = "26%"', BEST),
        ('improve.max_impact = "99%"', GREEDY),
        (profile("pinned = true"), GREEDY),
        (profile('pinned = true\n[[profile]]\ngroups = ["239.1.1.1"]\npinned = false'), BEST),
        (profile('routing = "shortest"'), 16),
    ],
)
def test_the_guard_and_profiles(config, cost):
    world = build(config)
    world.run(10)
    assert (active(world)["cost"], viewers(world)) == (cost, {"h2", "h3"})


def test_a_pinned_tree_still_fails_over_and_then_stays():
    world = build(profile("pinned = true"))
    world.settle()
    world.cut(world.cable(2, 3))
    world.settle()
    tag = active(world)["tag"]
    world.mend(world.cable(2, 3))
    world.run(10)
    assert (viewers(world), active(world)["tag"], count(world, "searches")) == ({"h2", "h3"}, tag, 0)


@pytest.mark.parametrize(("routing", "cost"), [("steiner", BEST), ("shortest", 16)])
def test_a_link_that_returns_is_used_again(routing, cost):
    world = build(profile(f'routing = "{routing}"'))
    world.cut(world.cable(3, 4))
    world.settle()
    assert active(world)["cost"] == GREEDY
    world.mend(world.cable(3, 4))
    world.settle()
    assert active(world)["cost"] == cost


def test_a_stream_is_swapped_at_most_once_in_an_interval():
    world, swapped = build('improve.min_interval = "3s"\nmembership.last_member_query_interval = "10ms"'), []
    for _ in range(1000):
        world.run(0.01)
        if count(world, "swaps") > len(swapped):
            swapped.append(world.now)
            (world.hosts["h3"].leave if world.hosts["h3"].wishes else world.hosts["h3"].join)(GROUP)
    assert len(swapped) == 4
    assert min(b - a for a, b in itertools.pairwise(swapped)) >= 3


def test_joins_and_leaves_during_a_search_are_replayed_on_its_result():
    world = build()
    world.worker_stalled = True
    world.run(0.1)
    world.hosts["h6"].join(GROUP)
    world.run(0.1)
    assert (viewers(world), active(world)["cost"]) == ({"h2", "h3", "h6"}, GREEDY + 1)
    searches, world.worker_stalled = count(world, "searches"), False
    world.run(0.3)
    assert (viewers(world), active(world)["cost"], count(world, "searches")) == ({"h2", "h3", "h6"}, BEST + 1, searches)
    assert "lower_bound" not in active(world)


def test_steady_churn_does_not_put_the_swap_off():
    world = build('membership.last_member_query_interval = "10ms"\nmembership.robustness = 1')
    for _ in range(10):
        world.hosts["h5"].join(GROUP)
        world.run(0.015)
        world.hosts["h5"].leave(GROUP)
        world.run(0.015)
    assert active(world)["cost"] == BEST


def test_the_stream_with_the_most_to_gain_goes_first_but_none_waits_for_ever():
    world = World(shapes.ring(16), config=profile('protection = "none"'))
    world.worker_stalled = True
    for distance in range(3, 9):
        world.hosts[f"h{distance + 1}"].join(f"239.1.1.{distance}")
        world.hosts["h1"].send(f"239.1.1.{distance}")
        world.run(0.1)
    order, answer = [], world.answer
    world.answer = lambda lane: (order.append(world.jobs[lane].stream.group[3]), answer(lane))
    world.worker_stalled = False
    world.settle()
    assert order == [3, 8, 7, 4, 6, 5]


def test_a_swap_that_a_switch_refuses_is_given_up_and_tried_again():
    world = build(NO_DETOURS)
    world.run(0.02)
    world.switches[4].capacity = len(world.switches[4].rules)
    world.run(8)
    assert (active(world)["cost"], viewers(world)) == (GREEDY, {"h2", "h3"})
    world.switches[4].capacity += 10
    world.run(8)
    assert active(world)["cost"] == BEST


def test_a_swap_that_is_always_refused_is_tried_ever_more_seldom():
    world = build(NO_DETOURS + profile('protection = "none"'))
    world.switches[4].capacity = len(world.switches[4].rules)
    world.run(80)
    searches = count(world, "searches")
    world.run(120)
    assert count(world, "searches") <= searches + 6


def test_a_users_function_decides_the_tree_whatever_it_costs():
    world = build(profile('routing = "tests.support.algorithms:spanning"'))
    world.hosts["h3"].leave(GROUP)
    world.run(5)
    assert (active(world)["cost"], viewers(world)) == (11, {"h2"})


def test_a_function_that_fails_is_logged_and_costs_the_stream_nothing(logs):
    world = build(profile('routing = "tests.support.algorithms:cyclic"'))
    world.settle()
    assert (active(world)["cost"], viewers(world)) == (GREEDY, {"h2", "h3"})
    assert [(line["event"], line["group"]) for line in logs[-1:]] == [("routing failed", GROUP)]


def hanging(world, hangs):
    """Lose the users' worker on each job for which `hangs` is true. Returns the list of its jobs, as (time, group)."""
    answer, jobs = world.answer, []

    def lose_or_answer(lane):
        group = world.jobs[lane].stream.group[3]
        jobs.extend([(world.now, group)] * (lane is Lane.USERS))
        if lane is Lane.OWN or not hangs(group):
            return answer(lane)
        del world.jobs[lane]
        return world.controller.on_worker_lost(lane, "hung", world.now)

    world.answer = lose_or_answer
    return jobs


def start_users_streams(world, numbers):
    for number in numbers:
        world.hosts["h2"].join(f"239.2.0.{number}")
        world.hosts["h1"].send(f"239.2.0.{number}")


USERS = '[[profile]]\ngroups = ["239.2.0.0/16"]\nrouting = "tests.support.algorithms:spanning"'


def test_a_routing_that_costs_a_worker_is_paused_while_others_go_on():
    world = build(USERS)
    jobs = hanging(world, lambda group: True)
    start_users_streams(world, range(10))
    world.run(20)
    assert [round(b - a) for (a, _), (b, _) in itertools.pairwise(jobs)] == [2, 4, 8]
    assert active(world)["cost"] == BEST


def test_a_stream_on_which_a_function_hangs_goes_last_and_is_then_left_alone():
    world = build(USERS)
    jobs = hanging(world, lambda group: group == 1)
    start_users_streams(world, [1])
    world.run(0.5)
    start_users_streams(world, [2])
    world.run(200)
    assert [group for _, group in jobs] == [1, 2, 1, 1]


def test_a_swap_waits_for_every_switch_to_confirm_the_new_tree():
    world = build()
    world.run(0.02)
    world.channels[4].stalled = True
    world.run(2)
    assert (active(world)["cost"], viewers(world)) == (GREEDY, {"h2", "h3"})
    world.channels[4].stalled = False
    world.run(0.09)
    assert active(world)["cost"] == GREEDY
    world.channels[6].stalled = True
    world.hosts["h6"].join(GROUP)
    world.controller.on_data(world.channels[6].connection, world.switches[6].outbox.pop(), world.now)
    world.run(1)
    assert count(world, "swaps") == 0
    world.channels[6].stalled = False
    world.drain()
    assert (active(world)["cost"], viewers(world)) == (BEST + 1, {"h2", "h3", "h6"})


def test_churn_behind_a_slow_switch_does_not_put_the_swap_off():
    world = build('membership.last_member_query_interval = "10ms"\nmembership.robustness = 1')
    switch, late = world.switches[2], []
    handle = switch.handle

    def handle_slowly(data, now):
        count, frames = len(switch.outbox), handle(data, now)
        late.extend((now + 0.04, reply) for reply in switch.outbox[count:])
        del switch.outbox[count:]
        return frames

    switch.handle = handle_slowly
    for tick in range(200):
        if tick % 10 in (0, 4):
            (world.hosts["h5"].leave if tick % 10 else world.hosts["h5"].join)(GROUP)
        while late and late[0][0] <= world.now:
            switch.outbox.append(late.pop(0)[1])
        world.run(0.005)
    assert active(world)["cost"] == BEST


def test_a_swap_whose_gain_has_left_is_cancelled():
    world = build()
    world.run(0.08)
    leave(world)
    world.settle()
    assert (active(world)["cost"], count(world, "swaps")) == (10, 0)


def test_a_dead_switch_elsewhere_hides_no_proof():
    world = build()
    world.disconnect(6)
    world.cut(world.cable(3, 6))
    world.settle()
    assert active(world)["lower_bound"] == BEST


def test_a_result_far_from_its_bound_is_searched_twice_more():
    world = build()
    world.settle()
    before, answer = count(world, "searches"), world.controller.on_answer
    world.controller.on_answer = lambda lane, result, now: answer(
        lane, result._replace(lower_bound=5) if isinstance(result, Plan) else result, now
    )
    world.hosts["h5"].join(GROUP)
    world.run(60)
    assert count(world, "searches") == before + 3


# Each gives the viewers who must not miss a packet because of it.
def join(world):
    world.hosts["h5"].join(GROUP)
    return {"h2", "h3"}


def leave(world):
    world.cut([world.hosts["h3"].place])
    world.hosts["h3"].wishes.clear()
    return {"h2"}


def cut(a, b):
    def act(world):
        world.cut(world.cable(a, b))
        return set()

    return act


def disconnect(switch):
    def act(world):
        world.disconnect(switch)
        return {"h2", "h3"}

    return act


def move_the_sender(world):
    world.cut([world.hosts["h1"].place])
    world.mend([world.hosts["h1"].place])
    return set()


EVENTS = {"join": join, "leave": leave, "sender replugged": move_the_sender}
EVENTS |= {f"cut {a}-{b}": cut(a, b) for a, b in [(1, 2), (2, 3), (3, 4)]}
EVENTS |= {f"disconnect {switch}": disconnect(switch) for switch in (1, 2, 4)}


def meet(world, event):
    """Let an event happen now. No viewer that it spares misses a packet, and the tree ends up the best."""
    served = EVENTS[event](world)

    def check():
        now = viewers(world)
        assert served <= now <= {"h2", "h3", "h5"}
        served.update(now & {"h5"})

    world.after_each_change = check
    world.run(0.5)
    if event.startswith("cut"):
        assert viewers(world) == {"h2", "h3"}
    for switch in world.switches.keys() - world.channels.keys():
        world.connect(switch)
    world.run(0.5)
    world.hosts["h1"].send(GROUP)
    world.settle()
    assert viewers(world) == {name for name, host in world.hosts.items() if host.wishes}
    assert active(world)["cost"] == active(world)["lower_bound"]
    assert len(world.queries.engine.all_tags()) == len(world.view("streams")[0]["trees"])


def test_anything_can_happen_at_every_step_of_a_swap(logs):
    for step in itertools.count():
        world = build('protection.probe_interval = "60s"\nmeasure.interval = "1h"', step)  # or most steps are theirs
        for _ in range(step):
            if not world.step():
                world.now = world.controller.next_deadline()
        for event in EVENTS:
            assert passes_in_a_fork(logs, meet, world, event), f"{event} at step {step}"
        if world.queries.settled:
            assert step > 20
            return

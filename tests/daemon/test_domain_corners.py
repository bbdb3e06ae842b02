"""Domains beside the other features: restarts with something absent, LAGs, drains, channels and limits."""

import pytest

from mcastd.diagnostics import draining, targets
from mcastd.diagnostics.doctor.report import doctor
from tests.daemon.test_domains import GROUP, QUICK, ask, run_sending, star
from tests.support.domains import Network

S = "b1", GROUP
LAG = '[[port]]\nname = "%s"\nkind = "border"\nlag = "%s"\n%s\n'


def watching(config=""):
    net = star(config)
    net.hosts["a2"].join(GROUP)
    run_sending(net, 1, S)
    assert seen(net) == {"a2"}
    return net


def seen(net, sender="b1", **options):
    return net.viewers(net.hosts[sender], GROUP, **options)


def finish(net, procedure):
    try:
        while True:
            run_sending(net, next(procedure), S)
    except StopIteration as done:
        return done.value


def pair(*cables, a="", b="", switches=1):
    net = Network()
    net.add("a", switches, a)
    net.add("b", switches, b)
    net.cables = [net.plug(("a", 1, x), ("b", 1, y)) for x, y in cables]
    net.add_host("a1", "a")
    net.add_host("b1", "b")
    net.run(4)
    return net


def test_core_restarts_while_the_viewers_daemon_is_away():
    net = watching(QUICK)
    net["a"].kill()
    run_sending(net, 5, S)
    net["core"].kill()
    net["core"].start()
    run_sending(net, 3, S)
    assert seen(net) == {"a2"}, "lost at once"
    run_sending(net, 22, S)
    assert seen(net) == {"a2"}, ("lost later", net.entered(net.hosts["b1"], GROUP))


def test_site_restarts_while_the_viewers_switch_is_disconnected():
    net = watching(QUICK)
    net["a"].restart(QUICK + net["a"].config.removeprefix(QUICK), switches=[1])
    run_sending(net, 3, S)
    assert seen(net) == {"a2"}, "lost at once"
    run_sending(net, 22, S)
    assert seen(net) == {"a2"}, ("lost later", net.entered(net.hosts["b1"], GROUP))


def test_uplink_on_a_disconnected_switch_is_not_chosen():
    net = watching()
    net.cut(net.cables["a"])
    run_sending(net, 2, S)
    net.mend(net.cables["a"])
    run_sending(net, 1, S)
    net["a"].disconnect(1)
    run_sending(net, 15, S)
    assert seen(net) == {"a2"}, [net["a"].port_row(name)["kind"] for name in ("up1", "up2")]


def test_restart_without_the_switch_of_the_active_uplink():
    net = watching()
    host = net.hosts["a2"]
    net["a"].restart(net["a"].config, switches=[2])
    run_sending(net, 20, S, check=lambda: net.receivers(host, host.to(None)))
    assert net.storms == 0


def test_a_border_may_be_a_lag():
    config = LAG % ("e[12]", "x", "")
    net = pair(("e1", "e1"), ("e2", "e2"), a=config, b=config)
    net.hosts["a1"].join(GROUP)
    run_sending(net, 4, S)
    assert seen(net) == {"a1"}
    for cable in net.cables:
        net.cut(cable)
        run_sending(net, 5, S)
        assert seen(net) == {"a1"}
        net.mend(cable)
        run_sending(net, 5, S)
        assert seen(net) == {"a1"}
    assert net["a"].alarms() == net["b"].alarms() == []


def test_why_does_not_blame_a_spare_uplink():
    net = star()
    net.cut(net.cables["spare"])
    net.hosts["a2"].join(GROUP)
    net.run(1)
    assert "Mend" not in ask(net, "a", host=net.hosts["a2"].address, group=GROUP)["advice"]


def test_drain_moves_the_uplink():
    net = watching()
    a = net["a"]
    target = targets.find_to_drain(a.queries, {"a": "s1", "b": None, "transit": True})
    finish(net, draining.check(a.queries, target))
    a.store(draining.with_drain(a.stored, target))
    kept = finish(net, draining.emptied(a.queries, target))
    run_sending(net, 6, S)
    assert a.port_row("up1")["kind"] == "standby", kept


def test_channel_survives_the_second_uplink():
    net = watching()
    channel = f'[[channel]]\nname = "c"\ngroup = "{GROUP}"\nsource = "{net.hosts["b1"].address}"\n'
    channel += 'from = "s1:up1"\nto = ["s1:a1"]\nbandwidth = "1Mbps"\n'
    net["a"].reload(channel + net["a"].config)
    run_sending(net, 2, S)
    assert seen(net) == {"a1", "a2"}
    net.cut(net.cables["a"])
    run_sending(net, 8, S)
    assert seen(net) == {"a1", "a2"}, net["a"].alarms()
    assert net["a"].alarms() == [("link-down", "up1")]


def test_one_host_does_not_fill_every_border():
    net = star("[membership]\nmax_groups_per_port = 8\n")
    for number in range(8):
        net.hosts["c1"].join(f"239.9.9.{number}")
    net.run(2)
    net.hosts["a2"].join(GROUP)
    run_sending(net, 3, S)
    assert seen(net) == {"a2"}, {n: d.alarms() for n, d in net.domains.items()}


def test_unwatched_channel_from_beyond_raises_no_alarm():
    net = star()
    channel = f'[[channel]]\nname = "c"\ngroup = "{GROUP}"\nsource = "{net.hosts["b1"].address}"\n'
    channel += 'from = "s1:up1"\nbandwidth = "1Mbps"\n'
    net["a"].reload(channel + net["a"].config)
    net.hosts["a2"].join(GROUP)
    run_sending(net, 3, S)
    net.hosts["a2"].leave(GROUP)
    run_sending(net, 20, S)
    assert net["a"].alarms() == []


def test_a_silent_border_is_still_alarmed_after_a_restart():
    net = watching()
    net.silence(net.cables["a"])
    run_sending(net, 8, S)
    assert net["a"].alarms() == [("link-down", "up1")]
    net["a"].kill()
    net["a"].start()
    run_sending(net, 15, S, check=lambda: seen(net) == {"a2"} or pytest.fail("lost"))
    assert net["a"].alarms() == [("link-down", "up1")]


def test_crossed_uplink_numbers_raise_an_alarm():
    net = pair(("up1", "up2"), ("up2", "up1"))
    net.run(10)
    assert net["a"].alarms() == net["b"].alarms() == [("link-down", "up1")]


RELAY = '[[relay]]\ngroups = ["239.1.0.0/16"]\nfrom_vlan = 10\nto_vlans = [20]\n'


@pytest.mark.parametrize(("vlans", "advice"), [("10, 20", "--vlan 10`"), ("20", "Add VLAN 10 to the vlans of s1:up1")])
def test_why_asks_the_neighbour_about_a_relays_own_vlan(vlans, advice):
    net = pair(("up1", "to-a"), a=RELAY + f'[[port]]\nname = "up1"\nvlans = [{vlans}]\n')
    net.hosts["a1"].join(GROUP, vlan=20)
    net.run(1)
    assert advice in ask(net, "a", host="s1:a1", group=GROUP)["advice"]


def test_why_says_that_a_relay_belongs_beyond_the_border_where_sender_and_viewer_are():
    net = pair(("up1", "to-a"), b=RELAY)
    sender = net.add_host("a2", "a")
    net.hosts["a1"].join(GROUP, vlan=20)
    net.hosts["b1"].join(GROUP, vlan=10)
    net.run(2, meanwhile=lambda: sender.send(GROUP, vlan=10))
    assert "add the [[relay]] in" in ask(net, "b", host="s1:to-a", group=GROUP, vlan="20")["advice"]


def test_doctor_names_both_ends_of_a_cable_that_is_a_border_at_one():
    net = pair(("up1", "plain"))
    net.run(6)
    for domain in net.domains.values():
        findings = finish(net, doctor(domain.queries, {}, []))["findings"]
        assert "border" in [finding["check"] for finding in findings]

"""What an operator does to a fabric that is in use, through `mcastctl`."""

import asyncio
import itertools
import json
import re
import signal
from contextlib import asynccontextmanager

import pytest

from mcastd.api.client import RefusedError, get, post
from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.support.service import MCASTCTL, run

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
DETOUR = shapes.from_links((1, 2), (2, 3), (1, 4), (4, 5), (5, 3))  # from s1 to s3, the way through s2 is shorter
HOSTS = {"h1": 1, "h2": 2, "h3": 3}
BAD = '[membership]\nrobustness = "two"\n'
GOOD = '[[link]]\nbetween = ["s1", "s2"]\nweight = 10\n[[port]]\nswitch = "s2"\nname = "s2-h2"\nvlans = [7]\n'


async def ask(net, *words):
    return json.loads(await net.daemon.ctl("--json", *words))


async def fails(net, status, *words):
    """`ctl` raises on any status but 0, and keeps no output."""
    done = await asyncio.to_thread(run, *MCASTCTL, "--socket", net.daemon.socket, "--json", *words)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


async def path(net):
    return [child for _, child in (await net.daemon.get("streams"))[0]["trees"][0]["links"]]


@asynccontextmanager
async def losing_nothing(net):
    """A stream, and known unicast, from h1 to h3."""
    await net.start(DETOUR, HOSTS)
    h1, h3 = net.hosts["h1"], net.hosts["h3"]
    viewer, talk = await h3.join(GROUP), await h3.listen(h3.address)
    async with h1.sending(GROUP, 500) as stream, h1.sending(h3.address, 200) as unicast:
        await viewer.receives(stream)
        await talk.receives(unicast)
        await net.daemon.settles(streams=1)
        assert {h1.port, h3.port} <= {host["port"] for host in await net.daemon.get("hosts")}
        since = stream.sent, unicast.sent
        yield stream
        await viewer.receives(stream)
        await talk.receives(unicast)
    assert (viewer.outage(stream, since[0]).lost, viewer.duplicates) == (0, 0)
    assert (talk.outage(unicast, since[1]).lost, talk.duplicates) == (0, 0)


@pytest.mark.heavy
async def test_draining_a_transit_switch_and_undraining_it_lose_nothing(net):
    async def uses_the_short_way():
        return await path(net) == ["s2", "s3"]

    async with losing_nothing(net) as stream:
        assert await uses_the_short_way()
        assert "has viewers" in (await fails(net, 1, "drain", "s3"))["error"]
        drained = await ask(net, "drain", "s2")
        assert (drained["moved"], await path(net)) == (1, ["s4", "s5", "s3"])
        spare = next(cable for cable in net.cables if "s2" in cable and cable.a_port not in drained["kept"][0])
        await net.silence(spare.a_port, spare.b_port)  # whatever still crossed s2 would be lost
        await stream.sends(50)
        await net.unsilence(spare.a_port, spare.b_port)
        assert (await net.daemon.get("status"))["drains"] == ["s2"]
        assert await net.daemon.ctl("undrain", "s2") == "s2 is no longer drained.\n"
        await until(uses_the_short_way, "the stream is back on s2")


@pytest.mark.heavy
async def test_a_drain_of_transit_loses_nothing_and_the_switch_keeps_its_own_viewer_and_sender(net):
    async def paths():
        trees = {stream["group"]: stream["trees"][0] for stream in await net.daemon.get("streams")}
        return [child for _, child in trees[GROUP]["links"]]

    async def uses_the_short_way():
        return await paths() == ["s2", "s3"]

    async with losing_nothing(net) as stream:
        h1, h2, h3 = net.hosts.values()
        viewers = await h2.join("239.1.1.2"), await h3.join("239.1.1.3")
        async with h1.sending("239.1.1.2", 200) as to_s2, h2.sending("239.1.1.3", 200) as from_s2:
            own = list(zip(viewers, (to_s2, from_s2), strict=True))
            await net.daemon.settles(streams=3)
            for viewer, sender in own:
                await viewer.receives(sender)
            since = [to_s2.sent, from_s2.sent]
            assert "has viewers" in (await fails(net, 1, "drain", "s2"))["error"]
            assert await net.daemon.ctl("drain", "--transit", "s2") == "s2 is drained of transit; 1 stream moved.\n"
            assert await paths() == ["s4", "s5", "s3"]
            await net.daemon.stop(signal.SIGKILL)
            await net.daemon.start()
            await net.daemon.settles(switches=5, links=5, streams=3)
            await stream.sends(100)
            assert ((await net.daemon.get("status"))["transit_drains"], await paths()) == (["s2"], ["s4", "s5", "s3"])
            await net.daemon.ctl("undrain", "s2")
            await until(uses_the_short_way, "the stream is back on s2")
            for viewer, sender in own:
                await viewer.receives(sender)
        assert [viewer.outage(sender, first).lost for (viewer, sender), first in zip(own, since, strict=True)] == [0, 0]


@pytest.mark.heavy
async def test_bad_and_good_reloads_lose_nothing_and_changing_back_restores_the_forwarding(net):
    async def forwarding():
        """A new tree has a new tag, so tags are left out."""
        await net.daemon.settles(switches=5, links=5, streams=1)
        entries = await net.entries()
        return {name: sorted(re.sub(r"0e:6d:63[0-9a-f:]{9}", "TAG", e) for e in entries[name]) for name in entries}

    async def is_as_before():
        return await forwarding() == before

    async def hang_up(config, logged):
        count = net.daemon.log.read_text().count(logged)
        net.daemon.configure(config)
        net.daemon.process.send_signal(signal.SIGHUP)
        await net.daemon.logs(logged, count + 1)

    async with losing_nothing(net):
        before = await forwarding()
        net.daemon.configure(BAD)
        assert "membership.robustness" in (await fails(net, 2, "reload"))["error"]
        assert await is_as_before()
        net.daemon.configure(GOOD + '[openflow]\nlisten = ["127.0.0.1:6654"]')
        assert await ask(net, "reload") == {"changed": True, "needs_restart": ["openflow.listen"]}
        assert not await is_as_before()
        assert await path(net) == ["s4", "s5", "s3"]
        await hang_up(BAD, "config refused")
        await hang_up("", '"reloaded"')
        await until(is_as_before, "the switches hold what they held at first")


async def test_what_is_asked_just_after_a_reload_waits_until_the_streams_are_known_again(net):
    async def after_a_reload(call, name, request):
        net.daemon.configure(f'[improve]\nbudget = "{next(budgets)}ms"')
        await asyncio.to_thread(post, net.daemon.socket, "reload", {})
        return await asyncio.to_thread(call, net.daemon.socket, name, request)

    budgets = itertools.count(30)
    await net.start(DETOUR, HOSTS)
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 50) as stream:
        await viewer.receives(stream)
        await net.daemon.settles(streams=1)
        assert (await after_a_reload(get, "verify", {}))["streams"] == 1
        assert not (await after_a_reload(get, "whatif", {"a": "s3"}))["harmless"]
        assert (await after_a_reload(get, "why", {"host": "s3:s3-h3", "group": GROUP}))["receiving"]
        with pytest.raises(RefusedError, match="has viewers"):
            await after_a_reload(post, "drain", {"a": "s3"})


async def test_why_and_verify_read_the_real_tables(net):
    no_repairs = '[openflow]\naudit_interval = "1h"'
    await net.start(shapes.from_links((1, 2), (2, 3)), config=no_repairs)
    h2, h3 = net.hosts["h2"], net.hosts["h3"]
    viewer = await h3.join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as stream:
        await viewer.receives(stream)
        await net.daemon.settles(streams=1)
        receiving, verified, absent = await asyncio.gather(
            ask(net, "why", h3.address, GROUP), ask(net, "verify"), fails(net, 1, "why", f"s2:{h2.port}", GROUP)
        )
        assert (receiving["cause"], absent["cause"]) == ("receiving", "no-join")
        assert [hop["switch"] for hop in receiving["hops"] if hop["rate_pps"] > 0] == ["s1", "s2", "s3", "s3"]
        assert (verified["ok"], verified["switches"], verified["streams"]) == (True, 3, 1)

        await net.ovs.ofctl("del-flows", "s2", "table=2,dl_src=0e:6d:63:00:00:00/ff:ff:ff:00:00:00")
        await net.ovs.ofctl("mod-flows", "s3", "table=3,ip,actions=drop")
        await net.ovs.ofctl("add-flow", "s1", "table=3,priority=7,udp,actions=drop")
        stopped, verified = await asyncio.gather(fails(net, 1, "why", h3.address, GROUP), fails(net, 1, "verify"))
    assert (stopped["cause"], stopped["hops"][0]["rate_pps"] > 0) == ("stopped", True)
    assert "stops at s2" in stopped["reason"]
    found = {(problem["kind"], problem["switch"]) for problem in verified["problems"]}
    assert found == {("missing", "s2"), ("black-hole", "s2"), ("altered", "s3"), ("stray", "s1")}

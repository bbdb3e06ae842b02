"""Bookings, pairs and standbys on real OVS, through `mcastctl`, judged at the hosts' sockets."""

import json
import signal
import time

import pytest

from mcastd.lab import etcd, shapes
from mcastd.lab.processes import LabError, until
from mcastd.lab.traffic import sending_in_turn
from tests.support.bandwidth import TWO_PATHS, group, profile
from tests.support.bookings import channel
from tests.support.failures import link

pytestmark = pytest.mark.ovs

NARROW = "".join(link(a, b, 'capacity = "10Mbps"') for a, b in TWO_PATHS.edges()) + profile('bandwidth = "6Mbps"')
QUICK = '[protection]\nhold_down = "0s"\n[improve]\nmin_interval = "0s"\n'


async def book(net, text):
    """Return the exit status and the JSON of `mcastctl book`."""
    path = net.directory / "show.toml"
    path.write_text(text)
    words = "--socket", str(net.daemon.socket), "--json", "book", str(path)
    printed = await net.namespace.run(
        "sh", "-c", '"$@"; echo $?', "sh", *net.daemon.version.command("mcastd.cli.mcastctl", *words)
    )
    answer, status = printed.rstrip().rsplit("\n", 1)
    return int(status), json.loads(answer)


def cameras(net, *numbers):
    """Only the first has its sender's MAC address."""
    macs = {1: net.hosts["h1"].mac}
    return "".join(channel(f"Camera {n}", group(n), 1, [4], bandwidth="6Mbps", mac=macs.get(n)) for n in numbers)


async def test_a_show_is_booked_whole_or_not_at_all_and_keeps_its_room_through_a_restart(net):
    await net.start(TWO_PATHS, config=NARROW)
    status, answer = await book(net, cameras(net, 1, 2, 3))
    assert (status, answer["ok"], "is full" in answer["refused"][0]["reason"]) == (1, False, True)
    assert await net.daemon.get("channels") == []
    status, answer = await book(net, cameras(net, 1, 2))
    assert (status, {name for risk in answer["at_risk"] for name in risk["channels"]}) == (0, {"Camera 1", "Camera 2"})
    assert json.loads((net.daemon.state / "state.json").read_text())["format"] == 2

    await net.daemon.stop(signal.SIGKILL)
    await net.daemon.start(NARROW)
    viewers = {number: await net.hosts["h4"].join(group(number)) for number in (1, 2, 3)}
    async with net.hosts["h1"].sending(group(3), 200) as unbooked:

        async def is_refused():
            return [row["state"] for row in await net.daemon.get("streams") if not row["name"]] == ["refused"]

        await until(is_refused, "the unbooked stream is refused")
        await net.daemon.settles(switches=4, links=4)
        net.daemon.process.send_signal(signal.SIGSTOP)  # so no packet can come by way of the daemon
        async with net.hosts["h1"].sending(group(1), 500) as known:
            await viewers[1].receives(known, 100)
        net.daemon.process.send_signal(signal.SIGCONT)
        async with net.hosts["h1"].sending(group(2), 500) as unknown:
            await viewers[2].receives(unknown, 300)
        for number, sender in ((1, known), (2, unknown)):
            assert (min(viewers[number].arrivals(sender)), viewers[number].outage(sender).lost) == (0, 0)
            assert viewers[number].duplicates == 0
        assert viewers[3].arrivals(unbooked) == {}
        assert "No problems" in await net.daemon.ctl("verify")
        assert "Unbooked Camera 2" in await net.daemon.ctl("unbook", "Camera 2")
        await viewers[3].receives(unbooked)


async def test_a_booking_with_no_source_is_relayed_from_its_first_packet(net):
    await net.start(TWO_PATHS, config=NARROW)
    assert (await book(net, channel("Camera", group(1), 1, [4], source=None)))[0] == 0
    viewer = await net.hosts["h4"].listen(group(1))
    await net.hosts["h4"].join(group(1))
    async with net.hosts["h1"].sending(group(1), 500) as sender:
        await viewer.receives(sender, 300)
    assert (min(viewer.arrivals(sender)), viewer.outage(sender).lost, viewer.duplicates) == (0, 0, 0)


async def test_one_group_from_two_sources_loses_no_number_at_any_cut(net):
    legs = [{"group": group(1), "source": f"10.0.0.{number}"} for number in (1, 2)]
    await net.start(shapes.mesh(6), {"red": 1, "blue": 1, "h4": 4}, QUICK + channel("Pair", None, legs=legs))
    viewer = await net.hosts["h4"].join(group(1))
    senders = [await net.hosts[name].sender(group(1)) for name in ("red", "blue")]
    async with sending_in_turn(senders, 800):
        await net.daemon.settles(streams=2)
        red, blue = [set(net.cables_of(stream["trees"][0])) for stream in await net.daemon.get("streams")]
        assert red.isdisjoint(blue)
        first = senders[0].sent
        net.daemon.process.send_signal(signal.SIGSTOP)  # so only the other leg can cover a cut
        for cable in net.cables:
            await net.cut(cable)
            await senders[0].sends(100)
            await net.mend(cable)
            for sender in senders:
                await viewer.receives(sender, 20)
        last = senders[0].sent
        await senders[0].sends(100)
    assert set(range(first, last)).difference(*map(viewer.arrivals, senders)) == set()
    assert all(viewer.outage(sender).lost for sender in senders)


async def test_a_standby_takes_over_and_hands_back_with_no_overlap(net):
    await net.start(shapes.ring(4), config=channel("Show", group(1), source="10.0.0.1", standby={"source": "10.0.0.2"}))
    viewer = await net.hosts["h3"].join(group(1))
    async with net.hosts["h2"].sending(group(1), 300) as standby:
        async with net.hosts["h1"].sending(group(1), 300) as main:
            await viewer.receives(main, 1500)
        stopped = time.time()
        await viewer.receives(standby, timeout=4.5)
        print(f"the standby came after {min(viewer.arrivals(standby).values()) - stopped:.2f} s")
        async with net.hosts["h1"].sending(group(1), 300) as again:
            await viewer.receives(again, 200)
    spans = [sorted(viewer.arrivals(sender).values()) for sender in (main, standby, again)]
    assert spans[0][-1] < spans[1][0] < spans[1][-1] < spans[2][0]
    assert "is now on air from its standby source" in await net.daemon.ctl("events", "--group", "Show")


async def test_a_booking_that_etcd_cannot_store_is_refused(net):
    await net.etcd.start(etcd.URL)
    await net.start(TWO_PATHS, config=f'[cluster]\netcd = ["{etcd.URL}"]\n')
    assert (await book(net, channel("Small", group(1))))[0] == 0
    large = "".join(channel(f"{n} {'x' * 190}", f"239.2.{n >> 8}.{n & 255}") for n in range(8000))
    status, answer = await book(net, large)
    assert (status, "etcd" in answer["error"]) == (1, True)
    assert [row["name"] for row in await net.daemon.get("channels")] == ["Small"]


async def test_the_configs_files_are_read_again_at_a_reload(net):
    playlist = net.directory / "lineup.m3u"
    playlist.write_text(f"#EXTM3U\n#EXTINF:-1,News\nrtp://@{group(1)}:5004\n")
    await net.start(shapes.from_links((1, 2)), config=f"[channels]\nfiles = {json.dumps([str(playlist)])}\n")
    viewer = await net.hosts["h2"].join(group(1))
    async with net.hosts["h1"].sending(group(1), 200) as sender:
        await viewer.receives(sender)
        assert '10.0.0.2 on s2:s2-h2 is getting "News"' in await net.daemon.ctl("why", "10.0.0.2", "News")
        playlist.write_text(playlist.read_text().replace("News", "Nachrichten"))
        await net.daemon.ctl("reload")
        assert "Nachrichten" in await net.daemon.ctl("streams", "--brief")
        await book(net, channel("Sport", group(2)))
        playlist.write_text(playlist.read_text() + f"#EXTINF:-1,Other\nrtp://@{group(2)}:5004\n")
        with pytest.raises(LabError, match=r'"Other" \(.*lineup.m3u:\d\) and "Sport" \(booked\) are both on'):
            await net.daemon.ctl("reload")
        await viewer.receives(sender)
    assert viewer.outage(sender).lost == 0

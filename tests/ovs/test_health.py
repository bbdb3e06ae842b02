"""Alarms on real OVS: links that drop packets before the device, a real encoder that dies, and a real meter."""

import json
import signal

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tests.support.bandwidth import TWO_PATHS, profile
from tests.support.failures import link

pytestmark = pytest.mark.ovs

GROUP = "239.1.0.1"


async def has_alarms(net, *kinds, timeout):
    async def matches():
        return sorted(alarm["kind"] for alarm in await net.daemon.get("alarms")) == sorted(kinds)

    await until(matches, f"the alarms are {kinds}", timeout)
    return await net.daemon.get("alarms")


async def goes_by(net, switch, timeout=10):
    async def has_moved():
        (stream,) = await net.daemon.get("streams")
        return stream["trees"][0]["links"][0] == ["s1", switch]

    await until(has_moved, f"the stream goes by {switch}", timeout)


async def why(net, *words):
    """Return the answer of `mcastctl why`, which exits with 1 unless the host is receiving."""
    command = net.daemon.version.command("mcastd.cli.mcastctl", "--socket", str(net.daemon.socket), "--json", "why")
    return json.loads(await net.namespace.run("sh", "-c", '"$@"; true', "sh", *command, *words))


@pytest.mark.parametrize(("share", "only", "within"), [(0.04, "udp dport 5004", 15), (0.02, "ether type ip", 60)])
async def test_a_lossy_link_is_named_and_the_stream_then_loses_nothing(net, share, only, within):
    """The first filter spares test frames, so only the stream's own counters can show its loss."""
    await net.start(TWO_PATHS, config=link(1, 3, "weight = 3"))
    viewer = await net.hosts["h4"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 500) as sender:
        await viewer.receives(sender, 1500)
        await net.lose("s2-s4", share, only)
        (alarm,) = await has_alarms(net, "link-lossy", timeout=within)
        assert (alarm["switch"], alarm["port"]) == ("s2", "s2-s4")
        await goes_by(net, "s3")
        await sender.sends(100)
        moved_at = sender.sent
        (row,) = [row for row in await net.daemon.get("links") if row["lossy"]]
        assert row["loss"][0] == pytest.approx(share, rel=0.6)
        await viewer.receives(sender, 2500)
        if only == "ether type ip":
            await net.lose("s2-s4", 0)
            await has_alarms(net, timeout=40)
            # The filter went after about one round of test frames. If that lost none, the link passes for congested.
            (row,) = [row for row in await net.daemon.get("links") if row["avoided_s"]]
            assert row["avoided_s"] <= 10 or 80 < row["avoided_s"] <= 90
            await goes_by(net, "s2", timeout=row["avoided_s"] + 10)
            await viewer.receives(sender, 200)
    assert viewer.outage(sender).lost > 0
    assert (viewer.outage(sender, since=moved_at).lost, viewer.duplicates) == (0, 0)


async def test_why_names_a_lossy_hop_and_a_meter(net):
    await net.start(shapes.from_links((1, 2), (2, 3)), config=profile('bandwidth = "1Mbps"'))
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 300, size=1000) as sender:
        await viewer.receives(sender)
        await has_alarms(net, "stream-policed", timeout=10)
        assert (await why(net, "10.0.0.3"))["cause"] == "policed"
        assert "exceeds its 1 Mb/s" in await net.daemon.ctl("alarms")
        sender.size = 0
        await has_alarms(net, timeout=15)
        assert (await why(net, GROUP))["cause"] == "receiving"
        await net.lose("s2-s3", 0.2)
        answer = await why(net, "10.0.0.3", GROUP)
    assert (answer["cause"], "from s2:s2-s3 to s3:s3-s2" in answer["reason"]) == ("lossy", True)


async def test_killing_a_real_encoder_raises_its_alarm(net):
    await net.start(shapes.ring(4))
    progress = net.directory / "decoded"
    quiet = "ffmpeg", "-nostdin", "-loglevel", "error"
    url = f"udp://{GROUP}:5004"

    def start_encoder():
        source = "-re", "-f", "lavfi", "-i", "testsrc=size=320x240:rate=25", "-t", "90"
        output = "-c:v", "mpeg2video", "-b:v", "1M", "-g", "12", "-f", "mpegts", f"{url}?pkt_size=1316&ttl=4"
        return net.hosts["h1"].namespace.spawn(*quiet, *source, *output, log=net.directory / "encoder.log")

    def frames():
        lines = progress.read_text().splitlines() if progress.exists() else []
        return max((int(line[6:]) for line in lines if line.startswith("frame=") and line[6:].isdigit()), default=0)

    decoding = "-probesize", "50000", "-i", url, "-t", "90", "-progress", str(progress), "-f", "null", "-"
    net.hosts["h3"].namespace.spawn(*quiet, *decoding, log=net.directory / "decoder.log")
    encoder = start_encoder()
    await until(lambda: frames() >= 150, "six seconds of video are decoded", 40)
    await has_alarms(net, timeout=1)
    encoder.send_signal(signal.SIGKILL)
    (alarm,) = await has_alarms(net, "stream-silent", timeout=5)
    assert (alarm["group"], alarm["port"], alarm["severity"]) == (GROUP, "s1-h1", "critical")
    assert "stream-silent" in await net.daemon.ctl("streams", "--brief")
    start_encoder()
    await has_alarms(net, timeout=10)


async def test_a_frozen_daemon_wakes_to_no_alarm(net):
    await net.start(shapes.ring(4))
    viewer = await net.hosts["h3"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 200) as sender:
        await viewer.receives(sender, 1200)
        net.daemon.process.send_signal(signal.SIGSTOP)
        await viewer.receives(sender, 800)
        net.daemon.process.send_signal(signal.SIGCONT)
        await viewer.receives(sender, 1600)
    assert [event for event in await net.daemon.get("events") if event["kind"] == "alarm-raised"] == []

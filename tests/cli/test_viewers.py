"""What `viewers`, `events --viewers` and `streams --brief` print."""

import re

from tests.support import packets
from tests.support.desk import GROUP


async def lines(desk, *words):
    return [re.sub(r"\d{4}-\d\d-\d\d [\d:.]+", "TIME", line) for line in await desk.lines(*words)]


async def test_viewers_and_their_joins_and_leaves(desk):
    desk.world.hosts["h2"].join(GROUP, exclude=["10.0.0.9"])
    desk.world.hosts["h6"].emit(packets.old_report(0x16, GROUP, source="10.0.0.6"))
    desk.world.run(2)
    assert await lines(desk, "viewers") == [
        "Group Source VLAN Switch Port State Host Since Details",
        "239.1.1.1 10.0.0.1 - s2 s2-h2 served 10.0.0.2 TIME 02:00:00:00:00:02, not from 10.0.0.9",
        "239.1.1.1 10.0.0.1 - s3 s3-h3 served 10.0.0.3 TIME 02:00:00:00:00:03",
        "239.1.1.1 10.0.0.1 - s6 s6-h6 served - TIME hosts can't be told apart, since they speak IGMPv1, IGMPv2 or"
        " MLDv1; the last to report was 10.0.0.6",
    ]
    desk.world.cut(desk.world.cable(3, 6))
    desk.world.hosts["h2"].leave(GROUP)
    desk.world.settle()
    assert [line.split()[4] for line in await lines(desk, "viewers", "--state", "cut-off")] == ["Port", "s6-h6"]
    assert (await lines(desk, "events", "--viewers", "--switch", "s2"))[1:] == [
        "TIME viewer-joined s2:s2-h2 239.1.1.1 not from 10.0.0.9; host 10.0.0.2",
        "TIME viewer-left s2:s2-h2 239.1.1.1 not from 10.0.0.9; host 10.0.0.2; it sent a leave",
    ]


async def test_brief_streams_have_a_line_each(desk):
    desk.world.hosts["h2"].send("239.2.2.2", vlan=7)
    desk.world.settle()
    heading, *rows = [line.split() for line in await desk.lines("streams", "--brief")]
    assert heading == ["Group", "Source", "VLAN", "Root", "State", "Health", "Rate", "Viewers"]
    assert [(*row[:5], row[-1]) for row in rows] == [
        ("239.1.1.1", "10.0.0.1", "-", "s1", "forwarding", "1"),
        ("239.2.2.2", "10.0.0.2", "7", "s2", "idle", "0"),
    ]
    assert len(await desk.lines("streams", "--brief", "--switch", "s3")) == 2
    assert await desk.lines("streams", "--brief", "--vlan", "9") == ["No streams."]

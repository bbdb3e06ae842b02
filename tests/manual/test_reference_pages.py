"""The reference pages' examples of a running fabric print what the pages show, on real OVS.

Starting a fabric costs more than an example does, so each test leads one fabric through the examples of many pages.
"""

import json
import re
from contextlib import ExitStack
from datetime import date

import networkx as nx
import pytest
import yaml

from mcastd.lab import shapes
from mcastd.lab.daemon import Daemon
from mcastd.lab.hosts import Tap
from mcastd.lab.processes import until
from tests.manual.examples import example
from tests.manual.pages import steps_of_block
from tests.manual.reader import comes_to_show
from tests.support import packets, pim
from tests.support.bandwidth import TWO_PATHS, WIDE_EDGES, group, profile
from tests.support.failures import link
from tests.support.planes import switch

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"
RING_WITH_SPUR = shapes.from_links((1, 2), (2, 3), (3, 4), (4, 1), (3, 5))
NO_HOLD_DOWN = '[protection]\nhold_down = "0s"\n'
SOME_LOAD = r"(?<![\d.])0\.(?!00)\d\d"
MEASURED_RATE = r"(?<=  forwarding)(  [\d.]+ [kM]?b/s)?"  # which a stream has only after its first seconds


async def add_port(net, bridge, port):
    """Add a port whose name a page chose. Return the name of the far end of its wire."""
    far_end = f"{port}-far"
    await net.ip(f"link add {port} up type veth peer name {far_end}", f"link set {far_end} up")
    await net.ovs.vsctl("add-port", bridge, port)
    await has_row(net, "ports", port=port)
    return far_end


async def has_row(net, listing, timeout=20, **fields):
    async def found():
        return [row for row in await net.daemon.get(listing) if fields.items() <= row.items()]

    await until(found, f"{listing} has a row with {fields}", timeout)


async def leave(net, port, *viewers):
    async def has_left():
        return port not in [member["port"] for member in await net.daemon.get("members")]

    for viewer in viewers:
        viewer.leave()
    await until(has_left, f"{port} has left")
    await net.daemon.settles()


async def test_following_a_stream_round_a_ring(net, reader):
    await net.start(RING_WITH_SPUR, config=NO_HOLD_DOWN)
    hosts = net.hosts
    viewer = await hosts["h3"].join(GROUP)
    await net.daemon.ctl("drain", "s4")  # of two equal paths, the pages show the one through s2
    async with hosts["h1"].sending(GROUP, 100) as stream:
        await viewer.receives(stream)
        await net.daemon.ctl("undrain", "s4")
        await reader.sees(example("README.md", "$ mcastctl streams"), MEASURED_RATE)
        await reader.sees(example("cli.md", "$ mcastctl why"), r"expires in [\d:]+")
        await reader.sees(example("failures.md", "$ mcastctl risks --no-daemon"))
        await reader.sees(example("cli.md", "$ mcastctl whatif s2"), SOME_LOAD)
        assert GROUP not in await reader.runs(example("cli.md", "--state partial"))

        await reader.sees(example("cli.md", "$ mcastctl drain --transit"))
        await net.daemon.ctl("undrain", "s2")
        await net.cut(net.cables[1])  # s1-s4, so that the stream goes back through s2
        await net.daemon.settles(links=4)
        await net.mend(net.cables[1])
        await net.daemon.settles(links=5)
        await reader.sees(example("cli.md", "$ mcastctl drain s3"))

        (follow,) = steps_of_block(example("membership.md", "--follow"))
        output = await reader.starts(follow.command)
        await until(lambda: "10.0.0.3" in output.read_text(), "the command has printed the earlier events")
        passing = await hosts["h2"].join(GROUP)
        await passing.receives(stream)
        await leave(net, "s2-h2", passing)
        await comes_to_show(output, follow.output)

        with ExitStack() as cleanup:
            router = await Tap.open(net.namespace, await add_port(net, "s4", "core"), cleanup)
            router.send(packets.query("10.0.0.200"))
            choosy = await hosts["h2"].join(GROUP, exclude=["10.0.0.9"])
            await choosy.receives(stream)
            await reader.sees(example("membership.md", "$ mcastctl viewers"))
        await net.ovs.vsctl("del-port", "core")
        await leave(net, "s2-h2", choosy)

        await leave(net, "s3-h3", viewer)
        viewer = await hosts["h5"].join(GROUP)
        await viewer.receives(stream)
        await reader.sees(example("failures.md", "$ mcastctl risks\n"))

        await reader.runs(example("cli.md", "mcastctl export"))
        exported = nx.read_graphml(reader.home / "fabric.graphml")
        assert (len(exported), len(exported.edges)) == (5, 5)

        await net.ovs.vsctl("del-br", "s5")
        await net.daemon.settles(switches=4, links=4)
        await reader.sees(example("cli.md", "$ mcastctl forget"))


async def test_bandwidth_channels_and_alarms_on_two_paths(net, reader):
    narrow = "".join(link(a, b, 'capacity = "10Mbps"') for a, b in TWO_PATHS.edges())
    await net.start(TWO_PATHS, config=NO_HOLD_DOWN + WIDE_EDGES + narrow + profile('bandwidth = "4Mbps"'))
    hosts = net.hosts

    for name, count in (("two-cameras", 2), ("three-cameras", 3)):
        (reader.home / f"{name}.toml").write_text("".join(map(camera, range(1, count + 1))))
    await reader.sees(example("channels.md", "$ mcastctl book"))
    await add_port(net, "s3", "eth1")
    async with hosts["h1"].sending(GROUP, 100) as stream:
        viewer = await hosts["h4"].join(GROUP)
        await viewer.receives(stream)
        printed = await reader.runs(example("channels.md", 'mcastctl why 10.0.0.4 "Camera 1"'))
    assert all(words in printed for words in ('is getting "Camera 1"', "s4-h4", "eth1"))
    await reader.runs('mcastctl leave s3:eth1 "Camera 1"; mcastctl unbook "Camera 1"')
    await leave(net, "s4-h4", viewer)

    viewers = []
    for number in range(1, 6):
        viewers.append(await hosts["h4"].join(group(number)))
        async with hosts["h1"].sending(group(number), 100) as stream:
            await (viewers[-1].receives(stream) if number < 5 else has_row(net, "streams", state="refused"))
    await reader.sees(example("bandwidth.md", "$ mcastctl streams"), r"(?<=viewer-refused).*(?=\(may have)")
    await leave(net, "s4-h4", *viewers)

    viewer = await hosts["h4"].join(GROUP)
    async with hosts["h1"].sending(GROUP, 500) as stream:
        await viewer.receives(stream)
        await net.lose("s2-s4", 0.2, "ether type ip")
        await has_row(net, "alarms", timeout=60, kind="link-lossy")
    await has_row(net, "alarms", kind="stream-silent")
    await reader.sees(example("alarms.md", "$ mcastctl alarms"), r"(?<=loses )[\d.]+%")


def camera(number):
    route = 'source = "10.0.0.1"\nfrom = "s1:s1-h1"\nto = ["s4:s4-h4"]\nbandwidth = "6Mbps"\n'
    return f'[[channel]]\nname = "Camera {number}"\ngroup = "239.1.1.{number}"\n{route}'


async def test_two_live_trees_and_a_standby_source(net, reader):
    delays = link(1, 2, 'delay = "1ms"') + link(2, 4, 'delay = "1ms"') + link(4, 5, 'delay = "1ms"')
    delays += link(1, 3, 'delay = "1.1ms"') + link(3, 4, 'delay = "2ms"')
    channel = example("channels.md", 'standby = { source = "10.0.0.2" }')
    dual = profile('protection = "dual"\nmax_skew = "5ms"', GROUP)
    planes = switch(2, "red") + switch(3, "blue")
    await net.start(shapes.from_links(*TWO_PATHS.edges(), (4, 5)), config=delays + planes + dual + channel)
    hosts = net.hosts

    viewers = [await hosts[name].join(GROUP) for name in ("h4", "h5")]
    async with hosts["h1"].sending(GROUP, 100) as stream:
        for viewer in viewers:
            await viewer.receives(stream)
        await reader.sees(example("dual.md", "unprotected: both use"))
    for viewer, port in zip(viewers, ("s4-h4", "s5-h5"), strict=True):
        await leave(net, port, viewer)

    viewer = await hosts["h4"].join("239.1.1.3")
    async with hosts["h1"].sending("239.1.1.3", 100) as main, hosts["h2"].sending("239.1.1.3", 100):
        await viewer.receives(main)
        await reader.sees(example("cli.md", "$ mcastctl whatif s1"))
        printed = await reader.runs(example("dual.md", "mcastctl drain --plane"))
    assert all(words in printed for words in ("Losing the blue plane", "plane is drained", "no longer drained"))


async def test_the_api_static_joins_pim_bfd_and_a_rival(net, reader):
    def moved(text):
        return text.replace("/etc/mcastd/", f"{reader.home}/")

    api = moved(example("api.md", "token_file"))
    await reader.runs(f"{api.partition('make it with: ')[2].strip()} > token")
    config = api.removeprefix("[api]\n") + NO_HOLD_DOWN + example("pim.md", 'name = "exchange"')
    await net.start(shapes.ring(3), config=config)

    printed = await reader.runs(moved(example("api.md", "/v1/drain")).replace("curl ", "curl -fsS -w '\\n' "))
    status, streams, drain = map(json.loads, printed.splitlines())
    assert (status["switches"], streams, drain["changed"]) == (3, [], True)
    await net.daemon.ctl("undrain", "s2")

    prometheus = yaml.safe_load(example("monitoring.md", "scrape_configs"))
    (target,) = prometheus["scrape_configs"][0]["static_configs"][0]["targets"]
    assert "mcastd_" in await reader.runs(f"curl -fsS http://{target}/metrics")
    assert [(reader.home / "conf" / name).is_file() for name in prometheus["rule_files"]] == [True]

    await add_port(net, "s1", "recorder")
    joining, leaving = example("membership.md", "mcastctl join").splitlines()
    await reader.runs(joining)
    await has_row(net, "members", port="recorder", static=True)
    await reader.runs(leaving)
    assert await net.daemon.get("members") == []

    with ExitStack() as cleanup:
        router = await Tap.open(net.namespace, await add_port(net, "s1", "exchange"), cleanup)
        await net.daemon.settles()
        router.send(pim.frame("10.9.0.1", pim.hello()))
        await reader.sees(example("pim.md", "PIM address"))

    output = await reader.starts(example("api.md", "/v1/events/stream").replace("curl ", "curl -s "))
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 100) as stream:
        await viewer.receives(stream)
        await until(output.read_text, "curl has connected")
        await net.cut(net.cables[0])
        await until(lambda: '"failover"' in output.read_text(), "curl has printed the failover")
    await net.mend(net.cables[0])

    await reader.runs(example("failures.md", "bfd:enable"))
    await net.bfd_is_up(50)

    later = Daemon(net.namespace, net.directory / "later")
    await later.start('[openflow]\nlisten = ["127.0.0.1:6654"]\n')
    for name in net.switches:
        await net.ovs.vsctl("set-controller", name, *net.controllers, "tcp:127.0.0.1:6654")
    asking_later = example("availability.md", "Rival").replace("$ mcastctl", f"$ mcastctl --socket {later.socket}")
    await until(lambda: "rival controller" in later.log.read_text(), "the later daemon has heard the first")
    await reader.sees(asking_later, r"(?<=mcastd on )\S+ \(pid \d+\)")


async def test_a_daemon_starts_with_the_stored_files_that_the_manual_shows(net):
    net.daemon.state.mkdir()
    (net.daemon.state / "state.json").write_text(example("availability.md", '"joins"'))
    inventory = example("running.md", '"missing_since"')
    of_today = re.sub(r"\d{4}-\d\d-\d\d", str(date.today()), inventory)  # or mcastd would forget the missing switch
    (net.daemon.state / "inventory.json").write_text(of_today)
    await net.daemon.start()
    await has_row(net, "channels", name="Camera 1")
    await has_row(net, "switches", name="s2", connected=False, drained=True)
    await has_row(net, "links", a="s1", a_port="eth1", b="s2")


async def test_the_test_that_the_manual_gives_as_a_model_passes(net):
    names = {"shapes": shapes}
    exec(example("development.md", "async def test_"), names)
    await names["test_a_stream_survives_a_cut"](net)

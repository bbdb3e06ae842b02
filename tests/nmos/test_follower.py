"""The follower, against a registry on loopback that works, fails and misbehaves."""

import asyncio

import pytest
from aiohttp import web

from mcastd.daemon import guarded_http, nmos_query
from mcastd.lab.processes import until
from mcastd.model.addresses import parse_address, parse_mac
from mcastd.model.channels import Feed
from mcastd.nmos import replica
from tests.support.registry import Registry, SdpServer, device, id_of, node, receiver, sdp, sender

RED, BLUE = "02:00:00:00:00:01", "02:00:00:00:00:02"


async def announce(registry, files, name, number):
    await registry.put("senders", sender(name, files.serve(name, sdp(f"239.1.0.{number}"))))


async def hang(request):
    await asyncio.Event().wait()


def answering(**keys):
    async def answer(request):
        return web.Response(**keys)

    return answer


async def endless(request):
    response = web.StreamResponse()
    await response.prepare(request)
    for _ in range(1000):
        await response.write(b" " * 4096)
    await hang(request)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(guarded_http, "_TIMEOUT", 1.0)
    monkeypatch.setattr(replica, "GRACE", 1.5)


async def test_a_sender_appears_changes_and_goes(nmos, registry, files):
    assert nmos.status is None
    nmos.configure(registry.url)
    await nmos.connects(registry.url)
    await registry.put("nodes", node("camera", eth0=RED, eth1=BLUE))
    await registry.put("devices", device("camera"))
    await registry.put("receivers", receiver("Return", "camera", ["eth1", "eth0"]))
    href = files.serve("a", sdp("239.1.0.1", "239.2.0.1"))
    await registry.put("senders", sender("Mic", href, interfaces=["eth0", "eth1"]))
    await nmos.has({"Mic": 1})
    (channel,) = nmos.follower.registered.channels
    source = parse_address("10.0.0.1")
    assert channel.legs == (
        Feed(parse_address("239.1.0.1"), source, mac=parse_mac(RED)),
        Feed(parse_address("239.2.0.1"), source, mac=parse_mac(BLUE)),
    )
    assert (channel.profile, channel.place) == ({"bandwidth": 2_736_000}, f"NMOS sender {id_of('Mic')}")
    assert nmos.follower.registered.receivers == {(parse_mac(BLUE), parse_mac(RED))}
    assert nmos.status.items() >= {"connected": True, "error": None, "senders": 1, "problems": []}.items()

    await registry.put("senders", sender("Mic", files.serve("a", sdp("239.1.0.2")), label="Host"))
    await nmos.has({"Host": 2})
    await registry.put("senders", sender("Mic", href, active=False))
    await nmos.has({})
    await registry.put("senders", sender("Mic", href))
    await nmos.has({"Mic": 2})
    await registry.remove("senders", "Mic")
    await nmos.has({})
    assert (files.requests["a"], nmos.published[-1]) == (3, nmos.follower.registered)


async def test_a_registry_that_restarts_empty_changes_nothing_that_registers_again(nmos, registry, files, impatient):
    await announce(registry, files, "stays", 1)
    await announce(registry, files, "goes", 2)
    nmos.configure(registry.url)
    await nmos.has({"stays": 1, "goes": 2})
    nmos.published.clear()
    await registry.stop()
    await nmos.has_error("Connection refused")
    assert (nmos.status["connected"], nmos.status["registry"], nmos.published) == (False, None, [])

    registry.resources["senders"].clear()
    await registry.start()
    await nmos.connects(registry.url)
    await registry.put("senders", sender("stays", files.serve("stays", hang)))
    await nmos.has({"stays": 1})
    assert [[channel.name for channel in each.channels] for each in nmos.published] == [["stays"]]


async def test_a_registry_that_stays_empty_ends_with_no_channels(nmos, registry, files, impatient):
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    async with Registry() as empty:
        nmos.configure(empty.url)
        await nmos.has({})
        assert (nmos.status["registry"], len(empty.subscriptions)) == (empty.url, 4)


async def test_a_registry_whose_websocket_is_stuck_removes_nothing(nmos, registry, files, impatient, logs):
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    async with Registry() as stuck:
        stuck.resources = registry.resources
        stuck.sends_state = False
        nmos.configure(stuck.url)
        await until(lambda: len(stuck.subscriptions) > 8, "it has been given up twice", 15)
    assert nmos.groups == {"a": 1}
    assert [line["reason"] for line in logs if "reason" in line] == ["it has senders, but its websocket has sent none"]


async def test_a_silent_registry_that_fails_to_list_stays_connected_and_removes_nothing(
    nmos, registry, files, impatient
):
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    async with Registry() as silent:
        silent.has_lists = False
        nmos.configure(silent.url)
        await until(lambda: silent.lists_asked >= 8, "each list has failed twice", 15)
        assert (nmos.groups, len(silent.subscriptions)) == ({"a": 1}, 4)


async def test_a_registry_that_answers_no_ping_is_given_up(nmos, registry, monkeypatch, logs):
    monkeypatch.setattr(nmos_query, "_PING_INTERVAL", 1.0)
    async with Registry() as frozen:
        frozen.answers_pings = False
        nmos.configure(frozen.url, registry.url)
        await nmos.connects(registry.url)
    assert "no answer to a ping" in next(line["reason"] for line in logs if "reason" in line)


async def test_the_next_registry_takes_over_with_no_change_and_no_fetch(nmos, registry, files):
    for number in range(1, 30):
        await announce(registry, files, f"s{number}", number)
    async with Registry() as second:
        second.resources = registry.resources
        second.events_a_message = 2
        nmos.configure(registry.url, second.url)
        await nmos.has({f"s{number}": number for number in range(1, 30)})
        nmos.published.clear()
        await registry.stop()
        await nmos.connects(second.url)
        await announce(second, files, "new", 99)
        await until(lambda: "new" in nmos.groups, "the new sender is a channel", 15)
    assert [len(each.channels) for each in nmos.published] == [30]
    assert set(files.requests.values()) == {1}


async def test_an_older_registry_without_downgrade_is_followed(nmos, files):
    older = Registry()
    older.version = "v1.2"
    older.has_downgrade = False
    async with older:
        await announce(older, files, "a", 1)
        nmos.configure(f"{older.url}/x-nmos/query/v1.3/")
        await nmos.has({"a": 1})


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (answering(text="<html>"), "not JSON"),
        (answering(text='{"ws_href": 7}'), "has no ws_href"),
        (answering(text='{"ws_href": "file:///none"}'), "must start with ws:// or wss://"),
        (answering(text='{"ws_href": "ws://[\\u001b"}'), "ws://[\\x1b"),
        (answering(status=501), "HTTP status 501"),
        (answering(status=401), "needs authorization"),
        (answering(status=404), "there is no Query API"),
        (endless, "more than 65,536 bytes"),
        (hang, "no answer in time"),
    ],
)
async def test_a_wrong_answer_to_a_subscription_is_named_and_then_outlived(
    nmos, registry, files, impatient, answer, words
):
    await announce(registry, files, "a", 1)
    registry.answer_subscription = answer
    nmos.configure(registry.url)
    await nmos.has_error(words)
    registry.answer_subscription = None
    await nmos.has({"a": 1})
    assert nmos.status["error"] is None


@pytest.mark.parametrize(
    ("message", "words"),
    [("{", "not JSON"), ('{"grain": 1}', "not an IS-04 grain"), (" " * (2 << 20), "more than 1 MiB")],
    ids=["syntax", "shape", "size"],
)
async def test_a_wrong_message_costs_only_a_new_connection(nmos, registry, files, monkeypatch, logs, message, words):
    monkeypatch.setattr(nmos_query, "MAX_MESSAGE_SIZE", 1 << 20)
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    nmos.published.clear()
    await registry.send("senders", message)
    await announce(registry, files, "b", 2)
    await nmos.has({"a": 1, "b": 2})
    (warning,) = [line for line in logs if line["log_level"] == "warning"]
    assert (words in warning["reason"], len(nmos.published)) == (True, 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "HTTP status 404"),
        ("<html>", "not an SDP file"),
        (endless, "more than 65,536 bytes"),
        (hang, "no answer in time"),
        (answering(status=302, headers={"Location": "/a"}), "too many redirects"),
        (answering(status=302, headers={"Location": "file:///none"}), "not HTTP"),
    ],
)
async def test_a_bad_sdp_keeps_the_channel_and_is_tried_again(nmos, registry, files, impatient, content, words):
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    await registry.put("senders", sender("a", files.serve("a", content)))
    await nmos.has_problem(words)
    assert nmos.groups == {"a": 1}
    files.serve("a", "\ufeff" + sdp("239.1.0.2"))
    await nmos.has({"a": 2})
    assert nmos.status["problems"] == []


@pytest.mark.parametrize("href", ["file:///none", "ws://127.0.0.1/", "http://", "http://[", "http://127.0.0.1:99999/"])
async def test_a_url_that_is_not_http_is_a_problem(nmos, registry, href):
    await registry.put("senders", sender("a", href))
    nmos.configure(registry.url)
    await nmos.has_problem("the URL ")
    assert nmos.status["connected"]


@pytest.mark.parametrize("way", ["direct", "redirect", "mapped"])
async def test_an_sdp_is_fetched_from_another_address_only_once_that_is_allowed(nmos, registry, files, way):
    async with SdpServer("127.0.0.2") as elsewhere:
        href = elsewhere.serve("a", sdp("239.1.0.1"))
        hrefs = {
            "direct": href,
            "redirect": files.serve("a", answering(status=302, headers={"Location": href})),
            "mapped": f"http://[::ffff:127.0.0.2]:{elsewhere.port}/a",
        }
        await registry.put("senders", sender("a", hrefs[way]))
        nmos.configure(registry.url)
        await nmos.has_problem("is not allowed; add its network to nmos.allowed_networks")
        assert not elsewhere.requests
        nmos.configure(registry.url, allowed_networks=["127.0.0.0/30"])
        await nmos.has({"a": 1})


async def test_a_name_is_judged_by_its_address_and_no_proxy_is_used(nmos, files, monkeypatch):
    async with Registry("127.0.0.2") as registry, SdpServer("127.0.0.2") as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        files.serve("a", sdp("239.1.0.1"))
        await registry.put("senders", sender("a", f"http://localhost:{files.port}/a"))
        nmos.configure(registry.url)
        await nmos.has_problem("nmos.allowed_networks")
        assert not files.requests
        nmos.configure(registry.url, allowed_networks=["127.0.0.1"])
        await nmos.has({"a": 1})
        assert not proxy.requests


async def test_a_websocket_elsewhere_is_held_to_the_same_rule(nmos, registry, files):
    async with Registry("127.0.0.2") as elsewhere:
        await announce(elsewhere, files, "a", 1)
        registry.ws_base = f"ws://127.0.0.2:{elsewhere.port}"
        nmos.configure(registry.url)
        await nmos.has_error("127.0.0.2 is not allowed; add its network to nmos.allowed_networks")
        nmos.configure(registry.url, allowed_networks=["127.0.0.0/30"])
        await nmos.has({"a": 1})


async def test_a_node_that_hangs_holds_up_no_other(nmos, registry, files, monkeypatch):
    monkeypatch.setattr(guarded_http, "_TIMEOUT", 100)
    async with SdpServer() as hanging:
        await registry.put("senders", *(sender(f"h{n}", hanging.serve(f"h{n}", hang)) for n in range(100)))
        await announce(registry, files, "a", 1)
        nmos.configure(registry.url)
        await nmos.has({"a": 1})
        assert hanging.requests.total() == 4


async def test_a_flood_of_changes_is_coalesced(nmos, registry, files):
    nmos.configure(registry.url)
    await nmos.connects(registry.url)
    href = files.serve("a", sdp("239.1.0.1"))
    for number in range(1000):
        await registry.put("senders", sender("a", href, label=f"take {number}"))
    await nmos.has({"take 999": 1})
    assert len(nmos.published) < 100
    assert files.requests["a"] < 100


async def test_an_equal_config_changes_nothing_and_an_empty_one_stops(nmos, registry, files):
    await announce(registry, files, "a", 1)
    nmos.configure(registry.url)
    await nmos.has({"a": 1})
    nmos.configure(registry.url + "/")
    await announce(registry, files, "b", 2)
    await nmos.has({"a": 1, "b": 2})
    assert len(registry.subscriptions) == 4
    nmos.configure()
    assert (nmos.status, nmos.groups, len(nmos.published[-1].channels)) == (None, {}, 0)
    await registry.remove("senders", "a")
    nmos.published.clear()
    nmos.configure(registry.url)
    await nmos.has({"b": 2})
    assert len(nmos.published) == 1

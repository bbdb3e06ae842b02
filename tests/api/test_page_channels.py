"""Channels on the live map."""

import re

import pytest
from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import FIRST, showing, text_in_view
from tests.api.serving import routes_of, serving
from tests.support.bandwidth import build, group
from tests.support.bookings import book, channel
from tests.support.browser import open_page

HOSTILE = '<img src=x onerror="alert(1)">&amp;' + "W" * 150 + "\u202eevil"


def isolated(name):
    return f"\u2068{name}\u2069"


async def test_a_booking_is_shown_by_name_and_can_be_asked_about(tmp_path):
    world = build("")
    book(world, channel("Camera 1", group(1), 1, [4], source=None) + channel("Late film", group(2), on_air=False))
    async with serving(routes_of(world)) as server, open_page(tmp_path) as page:
        await page.goto(server.url)
        await expect(page.locator(".stream .name")).to_have_text("Camera 1")
        await expect(page.locator(".stream .origin")).to_have_text("239.1.0.1 · unknown · s1")
        await expect(page.locator('#events [data-kind="channels-added"]')).to_contain_text("2 channels added")
        await page.locator(".stream").click()
        await expect(page.locator("#details h3 b")).to_have_text("Camera 1")
        await expect(page.locator("#facts dl")).to_contain_text("Group239.1.0.1Sourceunknown")
        await page.locator(".viewer button").click()
        await expect(page.locator("#answer .subject")).to_have_text(f"{isolated('Camera 1')} (239.1.0.1)")

        await page.fill("#search", "FILM")
        await page.locator(".channel").press("Enter")
        await expect(page.locator("#answer")).to_contain_text("No port has joined 239.1.0.2")
        await page.fill("#why-group", "camera 1")
        await page.keyboard.press("Enter")
        await expect(page.locator("#answer .subject")).to_contain_text("Camera 1")
        assert page.errors == []


async def test_names_are_searched(tmp_path):
    daemon = canned.Canned(canned.ring(), 5)
    for row, name in zip(daemon.streams, ["Camera 1", "Camera 2", "Studio 4, left", "Télé", None], strict=True):
        row["name"] = name
    daemon.answers["channels"] = [canned.channel("Camera 1", "239.1.0.1"), canned.channel("Camera 9", "239.9.0.1")]
    found = {
        "camera": ["Camera 1", "Camera 2", "Camera 9"],
        "CAMERA  1": ["Camera 1"],
        "camera 9": ["Camera 9"],
        "studio 4, left": ["Studio 4, left"],
        "te\u0301le\u0301": ["Télé"],
        "camera 239.1.0.2": ["Camera 2"],
        "* > 239.9.0.1": ["Camera 9"],
        "no stream": ["Camera 9"],
    }
    async with showing(daemon, tmp_path) as page:
        for query, names in found.items():
            await page.fill("#search", query)
            await expect(page.locator(".stream b, .channel b")).to_have_text(names)


async def test_channels_are_read_only_for_a_search_and_after_a_change(tmp_path):
    daemon = canned.Canned(canned.ring())
    channels = [canned.channel(f"Radio {n}", f"239.2.{n >> 8}.{n & 255}") for n in range(16_384)]
    async with showing(daemon, tmp_path) as page:

        def readings():
            return sum(url.endswith("/v1/channels") for url in page.urls)

        assert readings() == 0
        daemon.fail("channels")
        await page.fill("#search", "radio")
        await expect(page.locator("#no-channels")).to_contain_text("could not be read")
        daemon.answers["channels"] = channels
        await expect(page.locator("#channel-count")).to_have_text("16,384")
        await expect(page.locator("#channels .hint")).to_contain_text("And 16,334 more")
        await expect(page.locator("#no-channels")).to_be_hidden()
        before = readings()
        await page.fill("#search", "radio 16383")
        for _ in range(3):
            await page.wait_for_event("response", lambda response: response.url.endswith("streams/brief"))
        assert (readings(), await page.locator(".channel").count()) == (before, 1)
        daemon.answers["channels"] = channels[:1]
        daemon.emit("channels-removed", origin="booked", count=16_383, channels=["Radio 1"])
        await expect(page.locator("#channel-panel")).to_be_hidden()


async def test_events_and_alarms_are_in_words_with_their_channels(tmp_path):
    daemon = canned.Canned(canned.ring())
    news = {"name": "News", "source": "10.0.0.1", "group": "239.1.0.1", "vlan": None}
    daemon.answers["alarms"] = [
        canned.alarm("not-held", "warning", '"News" is not held.', **news),
        canned.alarm("unbooked", "warning", "Book it."),
        canned.alarm("link-lossy", "critical", "It loses.", streams=[news, news | {"name": "Sport"}], count=2),
    ]
    daemon.emit("channels-changed", origin="nmos", count=200, channels=list("ABCD"))
    daemon.emit("channels-removed", origin="config", count=1, channels=["A"])
    daemon.emit("changeover", name="News", to="standby")
    daemon.emit("refused", streams=[news], switch="s2", reason="full")
    daemon.emit("alarm-cleared", alarm="not-held", **news)
    a, b, c, name, sport = map(isolated, ["A", "B", "C", "News", "Sport"])
    events = [
        f"Cleared: Channel not held{name} (239.1.0.1)",
        f"Viewer refused{name} (239.1.0.1) on s2full",
        f"Changeover{name} is now on air from its standby source",
        f"1 channel removed{a}In the config",
        f"200 channels changed{a}, {b}, {c}, and 197 moreIn the NMOS registry",
    ]
    alarms = ['Channel not held warning"News" is not held.', "Stream not booked warningBook it."]
    async with showing(daemon, tmp_path) as page:
        await expect(page.locator("#events li")).to_contain_text(events)
        await expect(page.locator(".alarm")).to_contain_text([*alarms, f"It loses.{name}, {sport}"])
        await expect(page.locator(".alarm").first).to_have_text(re.compile(r"is not held\.$"))


@pytest.mark.parametrize("phone", [False, True])
async def test_a_hostile_name_stays_text_and_within_its_panel(tmp_path, phone):
    daemon = canned.Canned(canned.ring())
    row = daemon.streams[0]
    row |= {"name": HOSTILE, "health": "not-held"}
    daemon.streams[1]["name"] = "Camera 2 (wide)"
    daemon.answers["channels"] = [canned.channel(HOSTILE + "2", "239.2.0.1", "10.0.0.9")]
    daemon.answers["alarms"] = [canned.alarm("link-lossy", "critical", "It loses.", streams=[row], count=1)]
    one = {
        "receiving": True,
        "cause": "receiving",
        "reason": "Yes.",
        "name": HOSTILE,
        "group": "239.2.0.1",
        "port": "a:b",
    }
    daemon.answers["why"] = one | {"hops": [], "answers": [one, one]}
    daemon.emit("changeover", name=HOSTILE, to="main")
    async with showing(daemon, tmp_path, FIRST, phone=phone) as page:
        await page.fill("#search", "w")
        await page.locator(".channel").click()
        for part in (".stream", ".channel", ".alarm", "#details h3", "#answer .subject", "#answer li", "#events li"):
            await expect(page.locator(part).first).to_contain_text(HOSTILE)
            assert await page.locator(part).first.evaluate("(box) => box.scrollWidth <= box.clientWidth"), part
        assert daemon.questions == [{"group": HOSTILE + "2"}]
        assert await page.locator("img").count() == 1  # the logo
        assert "8 Mb/s239.1.0.1 · 10.0.0.1 · s1not held" in await text_in_view(page.locator(".stream").first)
        assert await page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

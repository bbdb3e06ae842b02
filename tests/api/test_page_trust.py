"""The live map never shows old or missing data as if it were good."""

import re

import pytest
from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import FIRST, GREEN, showing

OLD = re.compile(r"\bold\b")
BOXES = {"links": "#map", "streams/brief": "#streams", "alarms": "#alarms", "streams": "#facts"}


async def claims_nothing(page):
    """Check that the page gives no all-clear."""
    await expect(page.locator("#role")).not_to_have_css("color", GREEN)
    text = await page.locator("body").inner_text()
    assert not re.search(r"No host is sending|No alarms|No switch has connected|\b0 (streams|links)|not there", text)


@pytest.mark.parametrize("fault", ["hang", "fail"])
async def test_lists_that_never_come_are_not_shown_as_empty(tmp_path, fault):
    daemon = canned.Canned(canned.ring())
    for name in BOXES:
        getattr(daemon, fault)(name)
    async with showing(daemon, tmp_path, FIRST, loads=False) as page:
        await expect(page.locator("#role")).to_contain_text("active")
        await claims_nothing(page)
        for what in ("alarms", "switches and links", "streams", "chosen stream"):
            await expect(page.locator("#banner")).to_contain_text(f"The {what} could not be read")
        await expect(page.locator("#role")).to_have_text("active · out of date")
        await expect(page.locator("#counts li")).to_have_text(["? switches", "? links", "? streams"])
        await claims_nothing(page)


async def test_each_list_that_stops_coming_goes_grey_until_it_is_back(tmp_path):
    daemon = canned.Canned(canned.ring())
    async with showing(daemon, tmp_path, FIRST) as page:
        for name in ("links", "alarms", "streams", "streams/brief"):
            good = daemon.answers[name]
            daemon.fail(name)
            await expect(page.locator(BOXES[name])).to_have_class(OLD)
            await expect(page.locator("#banner")).to_contain_text(re.compile(r"is \d+ s old: the daemon failed"))
            await expect(page.locator("#role")).not_to_have_css("color", GREEN)
            daemon.answers[name] = good
            await expect(page.locator("#role")).to_have_text("active")
            await expect(page.locator(".old")).to_have_count(0)
        daemon.hang("links")
        await expect(page.locator("#banner")).to_contain_text("the daemon is slow to answer")
        await expect(page.locator("#map")).to_have_css("filter", "grayscale(1)")
        await expect(page.locator("#streams")).not_to_have_class(OLD)


async def test_half_an_answer_and_lost_events_are_noticed(tmp_path):
    async with showing(canned.Canned(canned.ring()), tmp_path) as page:
        await page.route("**/v1/alarms", lambda route: route.fulfill(body='[{"kind": '))
        await page.route("**/v1/streams/brief", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
        await page.route("**/v1/events/stream*", lambda route: route.abort())
        await page.reload()
        for words in ("the answer was not complete", "the answer was HTTP 502", "Events are not arriving"):
            await expect(page.locator("#banner")).to_contain_text(words)
        await expect(page.locator("#no-alarms")).to_contain_text("Not known")


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"recovering": True}, "recovering"),
        ({"role": "standby"}, "standby"),
        ({"role": "standby", "cluster": {"name": "b", "leader": "a"}}, "The leader is a"),
    ],
)
async def test_a_daemon_that_does_not_serve_yet_is_not_said_to_have_no_streams(tmp_path, status, words):
    daemon = canned.Canned(canned.ring(), streams=0)
    serving = daemon.answers["status"]
    daemon.answers["status"] = serving | status
    async with showing(daemon, tmp_path, FIRST, loads=False) as page:
        await expect(page.locator("#banner")).to_contain_text(words)
        await expect(page.locator("#map .switch")).to_have_count(5)
        await expect(page.locator("#no-streams")).to_contain_text("Not known")
        await claims_nothing(page)

        daemon.answers["status"] = serving | {"switches": 0}
        await expect(page.locator("#no-streams")).to_have_text("No switch is connected.")
        await expect(page.locator("#counts li").last).to_have_text("? streams")
        daemon.answers["status"] = serving
        await expect(page.locator("#no-streams")).to_have_text("No host is sending.")
        await expect(page.locator("#role")).to_have_css("color", GREEN)

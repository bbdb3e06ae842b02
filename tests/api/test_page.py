"""The drawing of the fabric, up to its largest, in real Chromium."""

import pytest
from playwright.async_api import expect

from mcastd.lab.processes import until
from tests.api import canned
from tests.api.pages import FIRST, names_in_view, showing, text_in_view
from tests.api.serving import serving
from tests.support.browser import open_page

CIRCLES = """() => [...document.querySelectorAll(".switch circle")].map((circle) => {
    const { x, y, width } = circle.getBoundingClientRect();
    return [x + width / 2, y + width / 2, width / 2];
})"""
# The least contrast, as WCAG defines it, between the ground and a link that is up.
FAINTEST_LINK = """() => {
    const parts = (colour) => colour.match(/[\\d.]+/g).map(Number);
    const linear = (part) => ((part / 255 + 0.055) / 1.055) ** 2.4;
    const light = ([red, green, blue]) => 0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue) + 0.05;
    const ground = parts(getComputedStyle(document.body).backgroundColor);
    return Math.min(...[...document.querySelectorAll(".link.up")].map((link) => {
        const { stroke, strokeOpacity, strokeWidth } = getComputedStyle(link);
        const share = strokeOpacity * Math.min(1, parseFloat(strokeWidth));
        return light(parts(stroke).map((part, index) => share * part + (1 - share) * ground[index])) / light(ground);
    }));
}"""


async def test_200_switches_stay_apart_and_10000_streams_can_be_searched(tmp_path):
    async with open_page(tmp_path) as page:
        for graph in (canned.leaf_spine(), canned.sparse()):
            async with serving(canned.Canned(graph, 10_000).routes()) as server:
                await page.goto(server.url)
                await expect(page.locator("#matches")).to_have_text("10,000")
                await expect(page.locator(".link")).to_have_count(len(graph.edges))
                assert await page.locator(".stream").count() < 50
                box, circles = await page.locator("#map").bounding_box(), await page.evaluate(CIRCLES)
                assert len(circles) == 200
                for index, (x, y, radius) in enumerate(circles):
                    assert 0 < x - box["x"] < box["width"]
                    assert 0 < y - box["y"] < box["height"]
                    assert all(abs(complex(x - a, y - b)) > radius + r for a, b, r in circles[:index])
                assert len(await names_in_view(page)) >= 60
                assert await page.evaluate(FAINTEST_LINK) >= 1.7
                if "spine1" in graph:
                    await page.fill("#search", "239.1.39.250")
                    await expect(page.locator("#matches")).to_have_text("1 of 10,000")
                    await page.keyboard.press("Enter")
                    await expect(page.locator(".tree")).to_have_count(2)
                    assert "leaf1" in await names_in_view(page)
                else:
                    await zoom_and_pan(page)
                await page.goto("about:blank")
        assert page.errors == []


async def zoom_and_pan(page):
    async def two():
        return [complex(x, y) for x, y, _ in (await page.evaluate(CIRCLES))[:2]]

    async def become(test, what):
        async def holds():
            return test(*await two())

        await until(holds, what)
        return await two()

    a, b = await two()
    await page.mouse.move(700, 400)
    await page.mouse.wheel(0, -400)
    zoomed, _ = await become(lambda p, q: abs(p - q) > 2 * abs(a - b), "it has zoomed")
    await page.mouse.down()
    await page.mouse.move(800, 400)
    await page.mouse.up()
    await become(lambda p, q: abs(p - zoomed - 100) < 1, "it has panned")
    await page.click("#fit")
    await become(lambda p, q: abs(p - a) < 1, "it fits again")


async def test_each_part_that_a_stream_enters_has_a_row_that_opens(tmp_path):
    async with showing(canned.Canned(canned.ring(), 1, parts=["hv1", "hv 2,b"]), tmp_path) as page:
        for index in (1, 0):
            await page.locator(".stream").nth(index).click()
            await expect(page.locator("#details")).to_contain_text(f"entry{index}")
            await expect(page.locator('.stream[aria-selected="true"]')).to_have_count(1)
        assert page.errors == []


async def test_an_event_shows_on_the_map_without_waiting_for_the_lists(tmp_path):
    daemon = canned.Canned(canned.ring())
    link = canned.ends(daemon.answers["links"][0])
    async with showing(daemon, tmp_path) as page:
        daemon.hang("links")
        daemon.emit("link-down", a=link["b"], a_port=link["b_port"], b=link["a"], b_port=link["a_port"], cause="cut")
        daemon.emit("switch-disconnected", switch="s3", cause="[Errno 32] Broken pipe")
        await expect(page.locator(".link.down")).to_have_attribute("data-b", link["b"])
        await expect(page.locator(".switch.disconnected")).to_have_attribute("data-name", "s3")
        await expect(page.locator("#events")).to_contain_text("s3, the connection broke")
        daemon.emit("link-up", **link, held_s=0)
        daemon.emit("something-new", switch="s4")
        await expect(page.locator(".link.up")).to_have_count(5)
        await expect(page.locator("#events li").first).to_contain_text("Something new")


async def test_a_list_that_was_begun_before_an_event_does_not_undo_it(tmp_path):
    daemon = canned.Canned(canned.ring())
    async with showing(daemon, tmp_path) as page:
        held = []
        await page.route("**/v1/links", lambda route: held.append(route))
        await until(lambda: held, "the links are asked for")
        daemon.emit("link-down", **canned.ends(daemon.answers["links"][0]), cause="cut")
        await expect(page.locator(".link.down")).to_have_count(1)
        daemon.answers["links"][1]["drained"] = True
        await held[0].continue_()
        await expect(page.locator(".link.drained")).to_have_count(1)
        assert await page.locator(".link.down").count() == 1


async def test_long_names_keep_what_tells_them_apart(tmp_path):
    names = [f"frankfurt-datacentre-hall-2-leaf-{number}" for number in (11, 12, 13)]
    names += [f"amsterdam-{hall}-datacentre-west-spine-1" for hall in "ab"]
    daemon = canned.Canned(canned.ring(names))
    async with showing(daemon, tmp_path) as page:
        shown = await names_in_view(page)
        assert sorted(shown) == [*names[3:], *(f"frankf…all-2-leaf-{number}" for number in (11, 12, 13))]
        assert "leaf-11" in await text_in_view(page.locator(".stream").first)


@pytest.mark.parametrize("fault", [{"connected": False}, {"drained": True}])
async def test_a_root_whose_circle_is_dark_keeps_a_light_name(tmp_path, fault):
    daemon = canned.Canned(canned.ring())
    daemon.answers["switches"][0] |= fault
    async with showing(daemon, tmp_path, FIRST) as page:
        await expect(page.locator(".switch.root text.inside")).to_have_css("fill", "rgb(255, 255, 255)")
        await expect(page.locator(".switch.root circle")).not_to_have_css("fill", "rgb(255, 255, 255)")


async def test_finding_a_switch_says_what_it_found(tmp_path):
    async with showing(canned.Canned(canned.ring(["leaf1", "leaf2", "spine1"])), tmp_path) as page:
        await page.fill("#find", "core")
        await expect(page.locator("#found")).to_have_text("No switch matches.")
        await page.fill("#find", "LEAF")
        await expect(page.locator("#found")).to_contain_text("2 switches match")
        await expect(page.locator(".switch.found")).to_have_count(2)
        for number in (1, 2, 1):
            await page.keyboard.press("Enter")
            await expect(page.locator("#found")).to_have_text(f"{number} of 2: leaf{number}")
            await expect(page.locator("#tip b")).to_have_text(f"leaf{number}")
        await page.fill("#find", "sp")
        await expect(page.locator("#found")).to_have_text("Found spine1.")
        await page.fill("#find", "")
        await expect(page.locator("#found")).to_be_hidden()

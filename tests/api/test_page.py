"""The live map at its largest, in real Chromium."""

from playwright.async_api import expect

from mcastd.lab.processes import until
from tests.api import canned
from tests.api.serving import serving
from tests.support.browser import open_page

CIRCLES = """() => [...document.querySelectorAll(".switch circle")].map((circle) => {
    const { x, y, width } = circle.getBoundingClientRect();
    return [x + width / 2, y + width / 2, width / 2];
})"""


async def test_200_switches_stay_apart_and_10000_streams_can_be_searched(tmp_path):
    async with open_page(tmp_path) as page:
        for graph in (canned.leaf_spine(), canned.sparse()):
            async with serving(canned.routes(graph, 10_000)) as server:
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
                if "spine1" in graph:
                    await page.fill("#search", "239.1.39.250")
                    await expect(page.locator("#matches")).to_have_text("1 of 10,000")
                    await page.keyboard.press("Enter")
                    await expect(page.locator(".tree")).to_have_count(2)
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
    graph = canned.leaf_spine()
    async with open_page(tmp_path) as page, serving(canned.routes(graph, 1, parts=["hv1", "hv 2,b"])) as server:
        await page.goto(server.url)
        for index in (1, 0):
            await page.locator(".stream").nth(index).click()
            await expect(page.locator("#details")).to_contain_text(f"entry{index}")
            await expect(page.locator('.stream[aria-selected="true"]')).to_have_count(1)
        assert page.errors == []

"""The live map of a fabric with a switch that only an earlier run has seen."""

from playwright.async_api import expect

from tests.api.serving import routes_of, serving
from tests.support.browser import open_page


async def test_what_is_only_remembered_is_drawn_until_it_is_forgotten(world, tmp_path):
    world.disconnect(2)
    world.cut(world.cable(1, 2))
    world.cut(world.cable(2, 3))
    world.run(1)
    world.restart(switches=[1, 3, 4, 5])
    async with open_page(tmp_path) as page, serving(routes_of(world)) as server:
        await page.goto(server.url)
        await expect(page.locator(".switch.disconnected")).to_have_attribute("data-name", "s2")
        await expect(page.locator("#map .link.down")).to_have_count(2)
        await page.fill("#search", "239.1.1.1")
        await expect(page.locator(".stream")).to_have_count(1)
        await page.keyboard.press("Enter")
        await expect(page.locator(".switch.unreached")).to_have_attribute("data-name", "s2")
        await page.locator(".switch.disconnected circle").hover(force=True)
        await expect(page.locator("#tip")).to_contain_text("2 links, 2 down")

        down = next(link for link, record in world.queries.links().items() if not record.up)
        world.controller.forget_link(down, world.now)
        world.controller.forget_switch(2)
        world.settle()
        await expect(page.locator('[data-kind="link-forgotten"]')).to_contain_text("Link forgotten")
        await expect(page.locator('[data-kind="switch-forgotten"]')).to_contain_text("Switch forgotten")
        await expect(page.locator("#map .switch")).to_have_count(4)
        await expect(page.locator("#map .link")).to_have_count(3)
        assert page.errors == []
        await page.goto("about:blank")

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


async def test_a_stream_whose_viewers_are_all_cut_off_is_said_to_reach_nobody(world, tmp_path):
    world.hosts["h3"].join("239.4.1.1")
    world.run(1)
    world.cut(world.cable(1, 2))
    world.cut(world.cable(2, 3))
    world.run(1)
    async with open_page(tmp_path) as page, serving(routes_of(world)) as server:
        await page.goto(server.url)
        await expect(page.locator(".stream", has_text="239.1.1.1")).to_contain_text("reaches nobody")
        await expect(page.locator(".stream", has_text="239.4.1.1")).not_to_contain_text("reaches nobody")
        await page.locator(".stream", has_text="239.1.1.1").click()
        await expect(page.locator("#details h3 .pill.bad")).to_have_text("reaches nobody")
        await page.goto("about:blank")


async def test_a_daemon_that_is_reading_its_switches_is_not_said_to_have_no_streams(world, tmp_path):
    world.restart(settle=False)
    world.channels[1].stalled = True  # the streams' root
    world.drain()
    async with open_page(tmp_path) as page, serving(routes_of(world)) as server:
        await page.goto(server.url)
        await expect(page.locator("#banner")).to_contain_text("The daemon is recovering")
        await expect(page.locator("#no-streams")).to_contain_text("Not known yet")
        world.run(1)
        await expect(page.locator("#banner")).to_contain_text("Switches behind 2 fabric ports have yet to connect")
        await expect(page.locator("#no-streams")).to_have_text("No stream enters at a switch that is connected.")
        world.channels[1].stalled = False
        world.run(3)
        world.settle()
        await expect(page.locator(".stream")).to_have_count(5)
        await expect(page.locator("#banner")).to_be_hidden()
        await page.goto("about:blank")

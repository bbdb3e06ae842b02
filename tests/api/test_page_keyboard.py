"""The live map with the keyboard alone."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import FIRST, showing


async def tab_to(page, selector):
    """Press Tab until such an element has the focus, which must then show."""
    for _ in range(30):
        await page.keyboard.press("Tab")
        if await page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
            await expect(page.locator(":focus")).to_have_css("outline-style", "solid")
            return
    raise AssertionError(f"Tab never reaches {selector}")


async def test_alarms_streams_figures_and_why_can_all_be_reached(tmp_path):
    daemon = canned.Canned(canned.ring())
    daemon.answers["alarms"] = [canned.alarm("link-lossy", "warning", "Check it.", switch="s1", port="to-s2")]
    async with showing(daemon, tmp_path) as page:
        title, press = page.locator("#tip b"), page.keyboard.press
        await tab_to(page, ".alarm")
        await press("Enter")
        await expect(title).to_have_text("s1:to-s2 \N{EN DASH} s2:to-s1")
        await tab_to(page, "#streams")
        for _ in range(2):
            await press("ArrowDown")
        await expect(page.locator("#details h3 b")).to_have_text("239.1.0.2")

        await tab_to(page, "#map")
        await press("Tab")
        await expect(page.locator(".link:focus")).to_have_css("stroke-width", "7px")
        await press("Enter")
        await expect(page.locator(".switch:focus")).to_have_attribute("data-name", "s2")
        await expect(page.locator(".switch:focus")).to_have_css("outline-style", "solid")
        seen = set()
        for key in ["ArrowRight", "ArrowDown", "ArrowDown"] * 5:
            await press(key)
            seen.add(await title.inner_text())
            assert (await page.locator(":focus").get_attribute("aria-label")).startswith(await title.inner_text())
        assert len(seen) == 5 + 5
        await press("Escape")
        await expect(page.locator("#tip")).to_be_hidden()

        await tab_to(page, ".viewer button")
        await press("Enter")
        await expect(page.locator("#answer")).to_contain_text("10.0.1.1 misses packets of 239.1.0.2")
        await press("Escape")
        await expect(page.locator("#details")).to_contain_text("Choose a stream")


async def test_a_failover_leaves_the_focus_where_it_was(tmp_path):
    daemon = canned.Canned(canned.ring())
    active, backup = daemon.details["trees"]
    link = daemon.answers["links"][0]
    async with showing(daemon, tmp_path, FIRST) as page:

        async def change_trees(*trees):
            daemon.details["trees"] = list(trees)
            await expect(page.locator(".tree-switch")).to_contain_text([f"cost {tree['cost']}" for tree in trees])
            await expect(page.locator(".tree-switch")).to_have_count(len(trees))

        await tab_to(page, ".switch")
        await page.keyboard.press("ArrowDown")
        link["up"] = False
        daemon.emit("failover", **canned.ends(link), cause="carrier lost", outcomes={"backup": 3})
        await expect(page.locator(".link.down")).to_be_focused()
        await expect(page.locator("#tip")).to_contain_text("Down")

        await tab_to(page, '[data-name="active"]')
        await change_trees(active | {"cost": 11}, backup)
        await expect(page.locator('[data-name="active"]')).to_be_focused()
        await page.keyboard.press("Tab")
        await change_trees(active | {"cost": 12})
        await expect(page.locator("#facts")).to_be_focused()
        await change_trees(active, backup | {"cost": 13})
        await expect(page.locator('[data-name="backup 1"]')).to_be_focused()

        await tab_to(page, ".viewer button")
        daemon.details["egresses"].insert(0, canned.egress("s2", {"eth9": []}))
        await expect(page.locator(".viewer")).to_have_count(3)
        await expect(page.locator('[data-host="10.0.1.1"]')).to_be_focused()

"""Planes and ports' descriptions on the live map."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import FIRST, showing


async def test_planes_are_tinted_and_a_description_stays_text(tmp_path):
    daemon = canned.Canned(canned.ring())
    daemon.answers["switches"][1]["plane"] = "red"
    for link in daemon.answers["links"]:
        link["plane"] = "red" if "s2" in (link["a"], link["b"]) else None
    daemon.details["egresses"][0]["viewers"][0]["description"] = "<img src=x> Room 101"
    async with showing(daemon, tmp_path, FIRST) as page:
        await expect(page.locator("#planes .red circle")).to_have_count(1)
        assert (await page.locator("#planes .red path").get_attribute("d")).count("M") == 2
        await expect(page.locator("#planes .blue")).to_have_count(0)
        await expect(page.locator("#red-plane")).to_be_visible()
        await expect(page.locator("#blue-plane")).to_be_hidden()
        await page.locator('.switch[data-name="s2"] circle').hover(force=True)
        await expect(page.locator("#tip")).to_contain_text("In the red plane")
        await expect(page.locator(".viewer").first).to_contain_text("<img src=x> Room 101")
        await expect(page.locator(".viewer img")).to_have_count(0)

"""Detours on the live map."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import showing


async def test_a_chosen_link_shows_its_detours_and_an_event_names_the_outcome(tmp_path):
    daemon = canned.Canned(canned.ring())
    link = daemon.answers["links"][0]
    link["detours"] = [["s1", "s5", "s4", "s3", "s2"], None]
    link["detour_ports"] = [["to-s5", "to-s4", "to-s3", "to-s2"], None]
    link["detour_has_room"] = [False, None]
    daemon.answers["alarms"] = [canned.alarm("link-lossy", "warning", "Check it.", switch="s1", port="to-s2")]
    async with showing(daemon, tmp_path) as page:
        await page.locator(".alarm").click()
        await expect(page.locator("#tip")).to_contain_text("Detour: s1 → s5 → s4 → s3 → s2 (lacks bandwidth)")
        await expect(page.locator("#tip")).to_contain_text("No detour from s2")
        drawn = await page.locator("#detours").get_attribute("d")
        for each in await page.locator(".link").all():
            is_chosen = "picked" in await each.get_attribute("class")
            assert (await each.get_attribute("d") in drawn) != is_chosen

        ends = {key: link[key] for key in ("a", "a_port", "b", "b_port")}
        daemon.emit("failover", **ends, cause="carrier lost", outcomes={"detour": 2})
        await expect(page.locator("#events")).to_contain_text("2 streams carried by a detour")

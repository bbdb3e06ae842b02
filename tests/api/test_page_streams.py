"""Searching for a stream on the live map, choosing it, and sharing its URL."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import FIRST, showing


async def test_a_shared_url_scrolls_to_its_stream_however_it_is_spelt(tmp_path):
    daemon = canned.Canned(canned.ring(), 500)
    daemon.streams[300] |= {"source": "2001:db8::a", "group": "ff3e::beef", "vlan": 7}
    spellings = {
        "10.0.0.1%2C239.1.0.100%2cuntagged": "239.1.0.100",
        "2001:DB8::A,FF3E::BEEF,7": "ff3e::beef",
        "10.0.0.1,239.1.0.9": "239.1.0.9",
        "2001%3Adb8%3A0%3A0%3A0%3A0%3A0%3A000a,ff3e:0::beef,07": "ff3e::beef",
    }
    async with showing(daemon, tmp_path, "#10.0.0.1,239.1.1.200,untagged") as page:
        row = page.locator('.stream[aria-selected="true"]')
        await expect(row).to_be_in_viewport(ratio=0.9)
        for fragment, group in spellings.items():
            await page.evaluate("(fragment) => location.replace(`#${fragment}`)", fragment)
            await expect(page.locator("#details h3 b")).to_have_text(group)
            await expect(row).to_contain_text(group)
            await expect(row).to_be_in_viewport(ratio=0.9)


async def test_a_wrong_url_does_not_keep_the_last_stream(tmp_path):
    wrong = {
        "10.0.0.1,239.9.9.9,untagged": "not there now",
        "10.0.0.999,239.1.0.1,untagged": "names no stream",
        "10.0.0.1,239.1.0.1,5000": "names no stream",
        "%E0%A4%A": "names no stream",
    }
    async with showing(canned.Canned(canned.ring()), tmp_path) as page:
        for fragment, words in wrong.items():
            await page.locator(".stream").first.click()
            await expect(page.locator(".tree")).to_have_count(2)
            await page.evaluate("(fragment) => location.replace(`#${fragment}`)", fragment)
            await expect(page.locator("#details")).to_contain_text(words)
            assert await page.locator('.tree, #details h3, .stream[aria-selected="true"]').count() == 0


async def test_a_tree_that_was_hidden_is_shown_for_the_next_stream(tmp_path):
    async with showing(canned.Canned(canned.ring()), tmp_path, FIRST) as page:
        await page.locator('.tree-switch[data-name="active"]').click()
        await expect(page.locator(".tree.active")).to_have_count(0)
        await page.locator(".stream").nth(1).click()
        await expect(page.locator("#details h3 b")).to_have_text("239.1.0.2")
        await expect(page.locator(".tree.active")).to_have_count(1)


async def test_searches_find_what_they_say(tmp_path):
    daemon = canned.Canned(canned.ring(), 7)
    changes = [
        {"group": "239.1.1.1"},
        {"group": "239.1.1.10", "unprotected": True, "health": "unprotected"},
        {"group": "239.1.1.1", "source": "10.0.0.11", "protection": "none"},
        {"group": "239.1.1.1", "vlan": 10, "health": "stream-silent"},
        {"group": "239.2.1.1", "vlan": 100, "state": "idle"},
        {"group": "ff3e::beef", "source": "2001:db8::a"},
        {"group": "239.3.1.1", "protection": "dual", "health": "leg-down"},
    ]
    for row, change in zip(daemon.streams, changes, strict=True):
        row |= change
    found = {
        "protected": [0, 5],
        "unprotected": [1],
        "silent": [3],
        "10.0.0.1 > 239.1.1.1": [0, 3],
        "10.0.0.1>239.1.1.1 on VLAN 10": [3],
        "(10.0.0.11, 239.1.1.1)": [2],
        "* > 239.1.1.1": [0, 2, 3],
        "10.0.0.1 > 239.2": [4],
        "239.1.1.1 > 10.0.0.1": [],
        "vlan 10": [3],
        "FF3E:0::BEEF": [5],
        "2001:DB8::A > ff3e::beef": [5],
        "s1 idle": [4],
    }
    keys = [f"{row['source']},{row['group']},{row['vlan'] or 'untagged'}" for row in daemon.streams]
    async with showing(daemon, tmp_path) as page:
        for query, indexes in found.items():
            await page.fill("#search", query)
            shown = await page.locator(".stream").evaluate_all("(rows) => rows.map((row) => row.dataset.key)")
            assert shown == [keys[index] for index in indexes], query

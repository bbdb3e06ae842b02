"""The live map on a touch screen that is 390 pixels wide."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import names_in_view, showing, text_in_view

# The words of titles that are on more than one line.
BROKEN_WORDS = """() => [...document.querySelectorAll("h1, h2, h3, dt, .entry b, .pill, button")].flatMap((title) => {
    const walker = document.createTreeWalker(title, NodeFilter.SHOW_TEXT);
    const broken = [];
    for (let node = walker.nextNode(); node; node = walker.nextNode()) {
        for (const word of node.data.matchAll(/[\\w.]+/g)) {
            const range = new Range();
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            if (range.getClientRects().length > 1) broken.push(word[0]);
        }
    }
    return broken;
})"""


async def test_everything_can_be_read_and_the_banner_stays_in_view(tmp_path):
    daemon = canned.Canned(canned.ring(), 6)
    groups = [f"239.255.100.10{number}" for number in range(5)]
    for row, group in zip(daemon.streams, [*groups, "ff3e:30:2001:db8:1234:5678:9abc:def1"], strict=True):
        row |= {"group": group, "source": "192.168.100.200", "vlan": 4000, "unprotected": True, "rate_bps": 123e6}
    daemon.answers["alarms"] = [canned.alarm("stream-policed", "critical", "It sends too much.", switch="s1")]
    daemon.emit("switch-disconnected", switch="s3", cause="closed by the peer")
    async with showing(daemon, tmp_path, phone=True) as page:
        for index, text in enumerate([*groups, "bc:def1"]):
            assert text in await text_in_view(page.locator(".stream").nth(index))
        for index in (0, 5):
            await page.locator(".stream").nth(index).tap()
            await expect(page.locator("#details h3 b")).to_have_text(daemon.streams[index]["group"])
            assert await page.evaluate(BROKEN_WORDS) == []
        await page.locator(".viewer button").first.tap()
        await expect(page.locator("#answer li").last).to_be_in_viewport()
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
        assert len(await names_in_view(page)) == 5

        daemon.fail("status")
        await expect(page.locator("#banner")).to_contain_text("does not answer")
        await page.evaluate("scrollTo(0, document.body.scrollHeight)")
        assert await page.evaluate("scrollY") > 300
        await expect(page.locator("#banner")).to_be_in_viewport(ratio=1)


async def test_a_tap_shows_the_figures_of_a_switch_or_a_link(tmp_path):
    async with showing(canned.Canned(canned.ring()), tmp_path, phone=True) as page:

        async def centre(selector):
            box = await page.locator(selector).bounding_box()
            return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

        tip = page.locator("#tip")
        for name in ("s1", "s2", "s3", "s4", "s5"):
            await page.touchscreen.tap(*await centre(f'.switch[data-name="{name}"] circle'))
            await expect(tip).to_contain_text(f"{name}0x1")
            await expect(tip).to_be_in_viewport(ratio=1)
        x, y = await centre('.link[data-a="s1"][data-b="s2"]')
        await page.touchscreen.tap(x + 7, y + 7)  # a finger is not exact
        await expect(tip).to_contain_text("s1 → s2")
        await page.touchscreen.tap(*await centre("#map"))
        await expect(tip).to_be_hidden()

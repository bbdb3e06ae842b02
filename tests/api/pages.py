"""Opening the live map on a canned daemon, and reading it as a person would."""

from contextlib import asynccontextmanager
from itertools import combinations

from playwright.async_api import expect

from tests.api.serving import serving
from tests.support.browser import open_page

FIRST = "#10.0.0.1,239.1.0.1,untagged"  # chooses a canned daemon's first stream
GREEN, AMBER, RED = "rgb(61, 220, 151)", "rgb(245, 185, 66)", "rgb(255, 92, 122)"

# Each name that is shown, with points along the middle of its letters. A name may be turned.
_NAMES = """() => [...document.querySelectorAll(".switch text:not([display=none])")].map((text) => {
    const { x, y, width, height } = text.getBBox();
    const points = Array.from({ length: Math.ceil(width / 3) }, (_, step) => {
        const point = new DOMPoint(x + 3 * step, y + height / 2).matrixTransform(text.getScreenCTM());
        return [point.x, point.y];
    });
    return [text.textContent, parseFloat(getComputedStyle(text).fontSize), points];
})"""
# The letters that no ancestor cuts off.
_TEXT_IN_VIEW = """(element) => {
    const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
    const range = new Range();
    let seen = "";
    for (let node = walker.nextNode(); node; node = walker.nextNode()) {
        let right = innerWidth;
        for (let box = node.parentElement; box; box = box.parentElement) {
            const clips = getComputedStyle(box).overflowX !== "visible";
            if (clips) right = Math.min(right, box.getBoundingClientRect().right);
        }
        for (let index = 0; index < node.length; index++) {
            range.setStart(node, index);
            range.setEnd(node, index + 1);
            if (range.getBoundingClientRect().right <= right + 1) seen += node.data[index];
        }
    }
    return seen;
}"""


@asynccontextmanager
async def showing(daemon, directory, fragment="", phone=False, loads=True):
    """Give a page on a canned daemon. Unless `loads` is false, everything on it has been read."""
    async with serving(daemon.routes()) as server, open_page(directory, phone=phone) as page:
        await page.goto(f"{server.url}/{fragment}")
        if loads:
            await expect(page.locator("#role")).to_have_text("active")
        yield page
        assert [error for error in page.errors if not error.startswith("Failed to load resource")] == []


async def names_in_view(page):
    """Return the switches' names on the map, of which none may be tiny, or be printed over another."""
    names = await page.evaluate(_NAMES)
    for (one, font, points), (other, _, others) in combinations(names, 2):
        assert font >= 10
        if abs(complex(*points[0]) - complex(*others[0])) < 3 * (len(points) + len(others)) + font:
            gap = min(abs(complex(*a) - complex(*b)) for a in points for b in others)
            assert gap >= 0.9 * font, f"{one} is printed over {other}"
    return [name for name, _, _ in names]


async def text_in_view(locator):
    return await locator.evaluate(_TEXT_IN_VIEW)

"""How soon the live map loads, and follows a failure, in real Chromium over a large simulated fabric."""

import asyncio
import gc
import shutil
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from random import Random
from statistics import median
from time import monotonic
from typing import TYPE_CHECKING

import click

from mcastd.model.addresses import format_address
from tools.benchmarks.simulated.daemon import Daemon, free_port, running_daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.workload import EGRESSES, LEAVES, SPINES, load_streams

if TYPE_CHECKING:
    from playwright.async_api import Page

_MOST_SECONDS = 2.0  # from a port's report until the map shows it
_PATIENCE_MS = 120_000
_CPU_WINDOW = 10
_COUNT_IS = "([selector, count]) => document.querySelectorAll(selector).length === count"
_PAINTED = "() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))"


@click.command("map")
@click.option("--streams", default=1000, show_default=True)
@click.option("--leaves", default=LEAVES, show_default=True)
@click.option("--spines", default=SPINES, show_default=True)
@click.option("--cuts", default=10, show_default=True, type=click.IntRange(min=1))
@click.option("--screenshot", type=click.Path(path_type=Path), help="Save the page here after the last cut.")
def map(streams: int, leaves: int, spines: int, cuts: int, screenshot: Path | None) -> None:
    """Exits with 1 if the map takes over 2 s to show a cut link, the stream's new tree, or the alarm."""
    gc.disable()  # a collection would stall every switch at once
    slowest = asyncio.run(_measure(Fabric.leaf_spine(leaves, spines), streams, cuts, screenshot))
    click.echo("every bound is met" if slowest <= _MOST_SECONDS else "missed: the map is too slow")
    sys.exit(0 if slowest <= _MOST_SECONDS else 1)


async def _measure(fabric: Fabric, count: int, cuts: int, screenshot: Path | None) -> float:
    """Print the figures, and return the longest that the page took to follow a cut."""
    streams = fabric.plan_streams(count, min(EGRESSES, len(fabric.hosts) - 1))
    address = f"127.0.0.1:{free_port()}"
    click.echo(f"{len(fabric.switches)} switches, {fabric.links:,} links, {count:,} streams, default timers")
    with running_daemon(f'listen = "{address}"\n') as daemon:
        async with _browser() as page, fabric.connected(daemon.port):
            await daemon.settles(switches=len(fabric.switches), links=fabric.links)
            await load_streams(fabric, streams)
            await daemon.settles(streams=count)
            alone = await _cpu_share(daemon)
            await _load(page, f"http://{address}/", fabric)
            click.echo(f"  the daemon's CPU: {alone:.0%} without the page, {await _cpu_share(daemon):.0%} with it")
            with_own_roots = list({stream.sender.switch: stream for stream in streams}.values())[:cuts]
            times = [await _cut(page, fabric, stream, before) for before, stream in enumerate(with_own_roots)]
            if screenshot:
                await page.screenshot(path=screenshot)
    for what, seconds in zip(("the link", "the new tree", "the alarm"), zip(*times, strict=True), strict=True):
        click.echo(f"  from a cut until {what} shows: median {median(seconds):.2f} s, most {max(seconds):.2f} s")
    return max(max(seconds) for seconds in times)


@asynccontextmanager
async def _browser() -> AsyncIterator["Page"]:
    from playwright.async_api import async_playwright  # the other benchmarks run without it

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise click.ClickException("this needs Chromium: apt-get install chromium")
    async with async_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        async with await playwright.chromium.launch(executable_path=chromium, args=flags) as browser:
            page = await browser.new_page(viewport={"width": 1440, "height": 860})
            page.set_default_timeout(_PATIENCE_MS)
            yield page


async def _cpu_share(daemon: Daemon) -> float:
    before = daemon.cpu_seconds()
    await asyncio.sleep(_CPU_WINDOW)
    return (daemon.cpu_seconds() - before) / _CPU_WINDOW


async def _load(page: "Page", url: str, fabric: Fabric) -> None:
    started = monotonic()
    await page.goto(url)
    drawn, whole = await asyncio.gather(_shown(page, ".link.up", fabric.links), _shown(page, "#role.good", 1))
    click.echo(f"  loading: the fabric after {drawn - started:.2f} s, everything after {whole - started:.2f} s")


async def _cut(page: "Page", fabric: Fabric, stream: Stream, cuts_before: int) -> list[float]:
    """Choose a stream and cut its first link. Return the seconds until the link, the new tree and the alarm show."""
    group = format_address(stream.group)
    key = f"{format_address(stream.sender.address)},{group},untagged"
    await page.evaluate("(key) => location.replace(`#${key}`)", key)
    await page.locator("#details h3").get_by_text(group, exact=True).wait_for()
    old_tree = await page.locator(".tree.active").get_attribute("data-links")
    await asyncio.sleep(Random(cuts_before).uniform(1, 3))  # so that cuts fall anywhere between the page's requests
    started = monotonic()
    fabric.cut(stream.sender.switch, stream.root_ports()[0])
    moments = await asyncio.gather(
        _shown(page, ".link.down", cuts_before + 1),
        _shown(page, f'.tree.active:not([data-links="{old_tree}"])', 1),
        _shown(page, '.alarm[data-kind="link-down"]', cuts_before + 1),
    )
    return [moment - started for moment in moments]


async def _shown(page: "Page", selector: str, count: int) -> float:
    """Wait until the page has so many such elements, and has painted them. Return the time."""
    await page.wait_for_function(_COUNT_IS, arg=[selector, count], polling=20)
    await page.evaluate(_PAINTED)
    return monotonic()

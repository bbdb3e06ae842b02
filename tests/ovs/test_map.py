"""The live map in real Chromium, over real OVS."""

import asyncio
import re
import signal

import pytest
from playwright.async_api import expect
from prometheus_client.parser import text_string_to_metric_families

from mcastd.api.client import post
from mcastd.lab import shapes
from mcastd.lab.network import Cable
from tests.support.browser import open_page

pytestmark = pytest.mark.ovs

URL = "http://127.0.0.1:8653/"  # on the lab's own loopback
LISTEN = 'listen = "127.0.0.1:8653"\n'
CONFIG = LISTEN + '[[profile]]\ngroups = ["239.2.0.0/16"]\nprotection = "dual"\n'
GROUP, DUAL = "239.1.1.1", "239.2.1.1"
HOSTILE = '<img>"\\n{&}'


async def test_the_page_follows_a_cut_a_drain_and_a_restart(net):
    await net.start(shapes.ring(4), {"h1": 1, "h2": 2}, CONFIG)
    await net.ip("link add plain type veth peer name other", "link set plain up", "link set other up")
    await net.namespace.run("ip", "link", "set", "plain", "down", "name", HOSTILE, "up")
    await net.ovs.vsctl("add-port", "s3", HOSTILE, "--", "add-port", "s1", "other")
    viewer, _ = [await net.hosts["h2"].join(group) for group in (GROUP, DUAL)]
    async with (
        open_page(net.directory, net.namespace.enter) as page,
        net.hosts["h1"].sending(GROUP, 50) as stream,
        net.hosts["h1"].sending(DUAL, 50),
    ):
        await net.daemon.settles(links=5, streams=2)
        await page.goto(URL)
        await expect(page.locator(".link.up")).to_have_count(5)
        await page.locator(".stream", has_text=DUAL).click()
        await expect(page.locator(".tree.red, .tree.blue")).to_have_count(2)
        await page.locator(".stream", has_text=GROUP).click()
        await expect(page.locator(".tree.active")).to_have_attribute("data-links", "s1>s2")
        await expect(page.locator(".tree.backup")).to_have_attribute("data-links", "s1>s3 s3>s2")

        await net.cut(Cable("s1", "s1-s2", "s2", "s2-s1"))
        await expect(page.locator('.link.down[data-a="s1"][data-b="s2"]')).to_have_count(1)
        await expect(page.locator('#events [data-kind="failover"]')).to_contain_text("moved to a backup")
        await expect(page.locator(".tree.active")).to_have_attribute("data-links", "s1>s3 s3>s2")
        await viewer.receives(stream, 5)

        await asyncio.to_thread(post, net.daemon.socket, "drain", {"a": "s4"})
        await expect(page.locator(".link.drained")).to_have_count(2)

        await expect(page.locator("#events")).to_contain_text(f"s3:{HOSTILE}")
        assert await page.locator("img").count() == 1  # the logo
        text = await page.evaluate("fetch('metrics').then((response) => response.text())")
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        assert {"switch": "s3", "port": HOSTILE, "peer": "s1"} in [sample.labels for sample in samples]
        assert [sample.value for sample in samples if sample.name == "mcastd_failovers_total"] == [1]
        assert page.errors == []

        await net.daemon.stop()
        await expect(page.locator("#banner")).to_contain_text("does not answer")
        await net.daemon.start(CONFIG)
        await expect(page.locator("#banner")).to_be_hidden()
        await expect(page.locator('#events [data-kind="failover"]')).to_have_count(0)
        await net.ovs.reconnect()
        await expect(page.locator('#events [data-kind="switch-connected"]').first).to_be_visible()
        await expect(page.locator(".tree.active")).to_have_attribute("data-links", "s1>s3 s3>s2")

        await net.daemon.stop()
        await net.daemon.start(LISTEN + '[cluster]\netcd = ["http://127.0.0.1:2379"]\nname = "b"\n')
        await expect(page.locator("#banner")).to_contain_text("This daemon is a standby")
        await expect(page.locator("#role")).to_have_text("b · standby")
    assert len(page.loads) == 1
    assert all(url.startswith(URL) for url in page.urls)
    assert [error for error in page.errors if not re.search(r"Failed to load resource: net::ERR_", error)] == []


async def test_the_page_shows_a_dead_sender_and_notices_a_frozen_daemon(net):
    await net.start(shapes.ring(4), {"h1": 1, "h2": 3}, LISTEN)
    viewer = await net.hosts["h2"].join(GROUP)
    async with open_page(net.directory, net.namespace.enter) as page:
        alarm, state = page.locator('.alarm[data-kind="stream-silent"]'), page.locator("#details h3 .pill")
        answer = page.locator("#answer .pill")
        await page.goto(URL)
        async with net.hosts["h1"].sending(GROUP, 200) as stream:
            await page.locator(".stream", has_text=GROUP).click()
            await expect(page.locator(".viewer")).to_contain_text("10.0.0.2")
            await page.locator(".viewer button").click()
            await expect(answer).to_have_text("receiving")
            await page.fill("#why-host", "")
            await page.keyboard.press("Enter")
            await expect(answer).to_have_text("receiving")
            await viewer.receives(stream, 2000)  # long enough for its rate to count as steady
            await expect(page.locator("#no-alarms")).to_have_text("No alarms.")
            await page.keyboard.press("Escape")
            await expect(state).to_have_count(0)

        await alarm.click()
        await expect(state).to_have_text("silent")
        await expect(page.locator(".stream .note")).to_have_text("silent")
        raised = page.locator('#events [data-kind="alarm-raised"]', has_text="Alarm: Stream silent")
        await expect(raised).to_contain_text(GROUP)
        await page.locator(".viewer button").click()
        await expect(answer).to_have_text("no source")
        async with net.hosts["h1"].sending(GROUP, 200):
            await expect(alarm).to_have_count(0)
            await expect(state).to_have_text("forwarding")

            net.daemon.process.send_signal(signal.SIGSTOP)
            try:
                await expect(page.locator("#banner")).to_contain_text("does not answer", timeout=5000)
                await expect(page.locator("#role")).to_have_text("no answer")
                await expect(page.locator("#map")).to_have_css("filter", "grayscale(1)")
                await expect(page.locator("#no-alarms")).to_contain_text("Not known")
            finally:
                net.daemon.process.send_signal(signal.SIGCONT)
            await expect(page.locator("#banner")).to_be_hidden()
            await expect(page.locator("#map.old, #streams.old, #facts.old")).to_have_count(0)
        assert page.errors == []

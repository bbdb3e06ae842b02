"""The live map in real Chromium."""

import os
import shlex
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_DESK = {"viewport": {"width": 1440, "height": 860}}
_PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}

expect.set_options(timeout=30_000)


@asynccontextmanager
async def open_page(directory, enter=(), phone=False):
    """`enter` runs the browser in a lab's namespace. The page's `errors` are all that its console complains of."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this needs Chromium: apt-get install chromium")
    launcher = directory / "chromium"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join([*enter, chromium])} "$@"\n')
    launcher.chmod(0o700)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=launcher, args=_FLAGS)
        page = await browser.new_page(**(_PHONE if phone else _DESK))
        page.errors, page.urls, page.loads = [], [], []
        page.on("console", lambda line: line.type in ("error", "warning") and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.urls.append(request.url))
        page.on("load", lambda _: page.loads.append(page.url))
        try:
            yield page
        finally:
            await browser.close()

import asyncio
from contextlib import suppress

import pytest

from mcastd.config.nmos import NmosSection
from mcastd.daemon.nmos import NmosFollower
from mcastd.lab.processes import until
from tests.support.registry import Registry, SdpServer


class Following:
    """A follower that is running, and all that it has published."""

    def __init__(self):
        self.published = []
        self.follower = NmosFollower(NmosSection(), self.published.append)

    def configure(self, *query, **keys):
        self.follower.configure(NmosSection(query=list(query), **keys))

    @property
    def status(self):
        return self.follower.status()

    @property
    def groups(self):
        """The last byte of each channel's first group, by name."""
        return {channel.name: channel.legs[0].group[-1] for channel in self.follower.registered.channels}

    async def has(self, groups):
        await until(lambda: self.groups == groups, f"the channels are {groups}", 15)

    async def has_problem(self, words):
        await until(lambda: any(words in text for text in self.status["problems"]), f"a problem says {words}", 15)

    async def has_error(self, words):
        await until(lambda: words in (self.status["error"] or ""), f"the error says {words}", 15)

    async def connects(self, url):
        await until(lambda: self.status["registry"] == url, f"{url} is connected", 15)


@pytest.fixture
async def registry():
    async with Registry() as running:
        yield running


@pytest.fixture
async def files():
    async with SdpServer() as running:
        yield running


@pytest.fixture
async def nmos():
    following = Following()
    task = asyncio.create_task(following.follower.run())
    yield following
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task

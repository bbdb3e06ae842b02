"""What befalls the scene. Each choice depends only on the seed and on the choices before it, and never on a time."""

import shutil
from collections import Counter
from random import Random

from tools.soaking.scene import GROUPS, Pair, Scene

_VIEWERS, _SENDERS, _MOST_CUTS = 24, 10, 3
_STEPS_BETWEEN_KILLS, _MOST_STEPS_DEAD = 120, 15


class Upsets:
    def __init__(self, scene: Scene, seed: int) -> None:
        self.counts: Counter[str] = Counter()
        self._scene = scene
        self._chance = Random(seed)
        self._pairs = [Pair(host, group) for host in scene.net.hosts for group in GROUPS]
        self._until_kill = self._chance.randrange(10, 30)
        self._until_start: int | None = None

    async def populate(self) -> None:
        for pair in self._chance.sample(self._pairs, _SENDERS):
            await self._scene.send(pair)
        for pair in self._chance.sample(self._pairs, _VIEWERS):
            await self._scene.join(pair)

    async def step(self, may_kill: bool) -> None:
        """The other upsets go on while the daemon is dead, and while it recovers."""
        if self._until_start == 0:
            await self.revive()
        elif self._until_start is not None:
            self._until_start -= 1
        elif may_kill:
            self._until_kill -= 1
            if self._until_kill <= 0:
                await self._kill()
        kinds = self._change_viewer, self._change_sender, self._change_link, self._restart_switch
        await self._chance.choices(kinds, weights=(84, 7, 7, 2))[0]()

    async def revive(self) -> None:
        if self._until_start is not None:
            self._until_start = None
            await self._scene.start_daemon()

    async def _kill(self) -> None:
        await self._scene.kill_daemon()
        self.counts["daemon kills"] += 1
        if self._chance.random() < 0.3:
            shutil.rmtree(self._scene.net.daemon.state)
        self._until_start = self._chance.randrange(_MOST_STEPS_DEAD)
        self._until_kill = self._chance.randrange(2 * _STEPS_BETWEEN_KILLS)

    async def _change_viewer(self) -> None:
        pair = self._choose(list(self._scene.viewers), _VIEWERS)
        if pair in self._scene.viewers:
            self._scene.leave(pair)
            self.counts["leaves"] += 1
        else:
            await self._scene.join(pair)
            self.counts["joins"] += 1

    async def _change_sender(self) -> None:
        pair = self._choose(list(self._scene.senders), _SENDERS)
        if pair in self._scene.senders:
            await self._scene.stop_sending(pair)
        else:
            await self._scene.send(pair)
            self.counts["new streams"] += 1

    async def _change_link(self) -> None:
        """Three cuts may split the fabric."""
        cuts = self._scene.cuts
        if self._chance.randrange(_MOST_CUTS) < len(cuts):
            await self._scene.mend(self._chance.choice(cuts))
        else:
            await self._scene.cut(self._chance.choice([cable for cable in self._scene.net.cables if cable not in cuts]))
            self.counts["cuts"] += 1

    async def _restart_switch(self) -> None:
        await self._scene.restart_switch(self._chance.choice(self._scene.net.switches))
        self.counts["switch restarts"] += 1

    def _choose(self, present: list[Pair], usual: int) -> Pair:
        """One to remove or to add, such that their number stays near the usual."""
        if self._chance.randrange(usual // 2, usual * 3 // 2) < len(present):
            return self._chance.choice(present)
        return self._chance.choice([pair for pair in self._pairs if pair not in present])

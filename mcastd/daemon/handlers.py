"""What each route of the API does."""

import time
from collections.abc import Iterable
from typing import Any

from mcastd.api.server import Command
from mcastd.daemon.runtime import Runtime
from mcastd.daemon.views import VIEWS


def view(runtime: Runtime, name: str) -> Iterable[Any]:
    value: Iterable[Any] = VIEWS[name](runtime.controller, time.monotonic())
    if isinstance(value, dict):
        cluster = runtime.cluster
        value["cluster"] = cluster and {"name": cluster.name, "leader": cluster.leader, "etcd_error": cluster.problem}
    return value


def commands(runtime: Runtime) -> dict[str, Command]:
    async def join(body: object) -> dict[str, object]:
        return {"changed": await runtime.change(lambda active, stored: active.static_joins.with_join(stored, body))}

    async def leave(body: object) -> dict[str, object]:
        return {"changed": await runtime.change(lambda active, stored: active.static_joins.without_join(stored, body))}

    return {"join": join, "leave": leave}

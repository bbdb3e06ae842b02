"""A small IS-04 registry, and a node's server of SDP files. Both listen on loopback.

Run as a module, it is a registry that follows a JSON file, for tests in which it must be a process of its own.
"""

import asyncio
import json
import sys
import uuid
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path

from aiohttp import web

KINDS = "nodes", "devices", "senders", "receivers"
MULTICAST = "urn:x-nmos:transport:rtp.mcast"

_ticks = count(1)


def id_of(name):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


def _resource(name, **attributes):
    version = f"1700000000:{next(_ticks)}"
    return {"id": id_of(name), "version": version, "label": name, "description": "", "tags": {}, **attributes}


def node(name, **macs):
    """A node with an interface for each keyword."""
    hyphenated = {interface: mac.replace(":", "-") for interface, mac in macs.items()}
    interfaces = [{"name": interface, "chassis_id": None, "port_id": mac} for interface, mac in hyphenated.items()]
    api = {"versions": ["v1.3"], "endpoints": []}
    rest = {"hostname": name, "href": "http://127.0.0.1/", "api": api, "caps": {}, "services": [], "clocks": []}
    return _resource(name, interfaces=interfaces, **rest)


def device(node_name):
    rest = {"type": "urn:x-nmos:device:generic", "senders": [], "receivers": [], "controls": []}
    return _resource(f"device of {node_name}", node_id=id_of(node_name), **rest)


def _bound(name, on, interfaces):
    return _resource(
        name, device_id=id_of(f"device of {on}"), transport=MULTICAST, interface_bindings=list(interfaces), caps={}
    )


def sender(name, href, on="camera", interfaces=("eth0",), active=True, **changes):
    own = {"manifest_href": href, "flow_id": None, "subscription": {"receiver_id": None, "active": active}}
    return _bound(name, on, interfaces) | own | changes


def receiver(name, on, interfaces, **changes):
    own = {"format": "urn:x-nmos:format:audio", "subscription": {"sender_id": None, "active": False}}
    return _bound(name, on, interfaces) | own | changes


def sdp(*groups, source="10.0.0.1", name="From the SDP"):
    """Two channels of L24 at 1 ms, which is 2.736 Mb/s. With two groups it is a red and a blue leg."""
    lines = ["v=0", f"o=- 1 1 IN IP4 {source}", f"s={name}", "t=0 0"]
    if len(groups) == 2:
        lines.append("a=group:DUP leg0 leg1")
    for number, group in enumerate(groups):
        lines += ["m=audio 5004 RTP/AVP 97", f"c=IN IP4 {group}/32", f"a=source-filter: incl IN IP4 {group} {source}"]
        lines += ["a=rtpmap:97 L24/48000/2", "a=ptime:1", f"a=mid:leg{number}"]
    return "\r\n".join(lines) + "\r\n"


def grain(kind, events):
    """A websocket's message. Each event is a resource's states before and after, of which one may be None."""
    data = []
    for pre, post in events:
        states = {key: state for key, state in (("pre", pre), ("post", post)) if state}
        data.append({"path": (post or pre)["id"], **states})
    times = dict.fromkeys(("origin_timestamp", "sync_timestamp", "creation_timestamp"), "1700000000:0")
    rates = {key: {"numerator": 0, "denominator": 1} for key in ("rate", "duration")}
    payload = {"type": "urn:x-nmos:format:data.event", "topic": f"/{kind}/", "data": data}
    ids = {"source_id": id_of("registry"), "flow_id": id_of(kind)}
    return json.dumps({"grain_type": "event", **ids, **times, **rates, "grain": payload})


class _Server:
    """An HTTP server that can stop, and start again on the same port."""

    def __init__(self, host="127.0.0.1", port=0):
        self.host = host
        self.port = port
        self._runner = None

    @property
    def url(self):
        return f"http://{self.host}:{self.port}"

    async def start(self):
        app = web.Application()
        app.add_routes(self.routes())
        self._runner = web.AppRunner(app, shutdown_timeout=0.01, handler_cancellation=True, access_log=None)
        await self._runner.setup()
        await web.TCPSite(self._runner, self.host, self.port).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self):
        if self._runner:
            await self._runner.cleanup()
            self._runner = None

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()


class SdpServer(_Server):
    """Serves `files`, whose values are texts or aiohttp handlers, and counts the requests for each."""

    def __init__(self, host="127.0.0.1", port=0):
        super().__init__(host, port)
        self.files = {}
        self.requests = Counter()

    def routes(self):
        return [web.get("/{name}", self._get)]

    def serve(self, name, content):
        """Return the URL at which the content now is."""
        self.files[name] = content
        return f"{self.url}/{name}"

    async def _get(self, request):
        name = request.match_info["name"]
        self.requests[name] += 1
        content = self.files.get(name)
        if content is None:
            raise web.HTTPNotFound
        if callable(content):
            return await content(request)
        return web.Response(text=content, content_type="application/sdp")


class Registry(_Server):
    """The Query API's subscriptions and lists. As real ones do, it sends nothing about a kind of which it has none."""

    def __init__(self, host="127.0.0.1", port=0):
        super().__init__(host, port)
        self.resources = {kind: {} for kind in KINDS}
        self.version = "v1.3"
        self.events_a_message = 100_000
        self.has_downgrade = True
        self.sends_state = True
        self.answers_pings = True
        self.has_lists = True
        self.lists_asked = 0
        self.ws_base = None  # in place of its own address
        self.answer_subscription = None  # a handler, in place of its own
        self.subscriptions = []
        self._websockets = {kind: set() for kind in KINDS}

    def routes(self):
        return [
            web.post(f"/x-nmos/query/{self.version}/subscriptions", self._subscribe),
            web.get(f"/x-nmos/query/{self.version}/{{kind}}", self._list),
            web.get("/ws/{kind}", self._follow),
        ]

    async def put(self, kind, *resources):
        events = [(self.resources[kind].get(resource["id"]), resource) for resource in resources]
        self.resources[kind].update((resource["id"], resource) for resource in resources)
        await self.send(kind, grain(kind, events))

    async def remove(self, kind, name):
        await self.send(kind, grain(kind, [(self.resources[kind].pop(id_of(name)), None)]))

    async def send(self, kind, text):
        for websocket in list(self._websockets[kind]):
            with suppress(ConnectionError):
                await websocket.send_str(text)

    async def _subscribe(self, request):
        if self.answer_subscription:
            return await self.answer_subscription(request)
        asked = await request.json()
        if not {"max_update_rate_ms", "persist", "resource_path", "params"} <= set(asked):
            raise web.HTTPBadRequest
        if "query.downgrade" in asked["params"] and not self.has_downgrade:
            raise web.HTTPNotImplemented
        self.subscriptions.append(asked)
        href = f"{self.ws_base or f'ws://{self.host}:{self.port}'}/ws{asked['resource_path']}"
        own = {"id": id_of(asked["resource_path"]), "ws_href": href, "authorization": False}
        return web.json_response({"secure": False, **asked, **own}, status=201)

    async def _list(self, request):
        self.lists_asked += 1
        if not self.has_lists:
            raise web.HTTPInternalServerError
        return web.json_response(list(self.resources[request.match_info["kind"]].values()))

    async def _follow(self, request):
        kind = request.match_info["kind"]
        websocket = web.WebSocketResponse(autoping=self.answers_pings)
        await websocket.prepare(request)
        self._websockets[kind].add(websocket)
        try:
            state = [(resource, resource) for resource in self.resources[kind].values() if self.sends_state]
            for first in range(0, len(state), self.events_a_message):
                await websocket.send_str(grain(kind, state[first : first + self.events_a_message]))
            async for _ in websocket:
                pass
        finally:
            self._websockets[kind].discard(websocket)
        return websocket


async def _follow_file(path, port):
    """Serve a file's {"files": {NAME: SDP}, KIND: [resources]}, with the SDP files on the next port."""
    async with Registry(port=port) as registry, SdpServer(port=port + 1) as files:
        while True:
            wanted = json.loads(path.read_text())
            files.files = wanted.get("files", {})
            for kind, held in registry.resources.items():
                listed = {resource["id"]: resource for resource in wanted.get(kind, ())}
                events = [(held.get(key), listed.get(key)) for key in held | listed if held.get(key) != listed.get(key)]
                registry.resources[kind] = listed
                if events:
                    await registry.send(kind, grain(kind, events))
            await asyncio.sleep(0.05)


if __name__ == "__main__":
    asyncio.run(_follow_file(Path(sys.argv[1]), int(sys.argv[2])))

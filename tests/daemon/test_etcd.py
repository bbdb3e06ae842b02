"""The errors of etcd's JSON gateway, in the forms that its versions give them. tests/ovs has a real etcd."""

import asyncio
from base64 import b64encode
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from mcastd.config.sections import ClusterSection
from mcastd.controller.stored import Stored
from mcastd.daemon.cluster import Cluster
from mcastd.daemon.etcd import EtcdClient, EtcdError, EtcdRefusedError
from mcastd.fabric.inventory import Inventory
from mcastd.southbound.roles import Term

TOO_LARGE = '{"code":3,"message":"etcdserver: request is too large"}'


@asynccontextmanager
async def client_of(handler):
    async with RawTestServer(handler, host="127.0.0.1") as server, aiohttp.ClientSession() as session:
        yield EtcdClient(session, [f"http://127.0.0.1:{server.port}"])


@pytest.mark.parametrize(
    ("status", "body", "kind", "words"),
    [
        (400, '{"error":"etcdserver: request is too large","code":3}', EtcdRefusedError, "request is too large"),
        (400, TOO_LARGE, EtcdRefusedError, "request is too large"),
        (429, '{"code":8,"message":"etcdserver: mvcc: database space exceeded"}', EtcdRefusedError, "space exceeded"),
        (413, "<html>", EtcdRefusedError, "too large"),
        (503, '{"code":14,"message":"etcdserver: no leader"}', EtcdError, ": etcdserver: no leader$"),
        (503, '{"error":{"grpc_code":14,"message":"etcdserver: no leader"}}', EtcdError, ": etcdserver: no leader$"),
        (404, '{"code":5,"message":"etcdserver: requested lease not found"}', EtcdError, "lease not found$"),
        (404, "404 page not found\n", EtcdError, "enable-grpc-gateway: true"),
        (400, "Client sent an HTTP request to an HTTPS server.\n", EtcdError, "to an HTTPS server.$"),
        (200, "<html>", EtcdError, "does not answer like etcd"),
        (200, '{"result": 7}', EtcdError, "does not answer like etcd"),
    ],
)
async def test_an_error_is_understood(status, body, kind, words):
    async def answer(request):
        return web.Response(status=status, text=body)

    async with client_of(answer) as client:
        with pytest.raises(EtcdError, match=words) as raised:
            await client.read("/key")
    assert raised.type is kind


@pytest.mark.parametrize(
    ("status", "body"), [(400, TOO_LARGE), (504, '{"code":4,"message":"context deadline exceeded"}')]
)
async def test_a_leader_serves_although_etcd_does_not_take_its_state(status, body, logs):
    leader = {"create_revision": "5", "mod_revision": "5", "lease": "7"}

    async def answer(request):
        question = await request.json()
        if request.path == "/v3/kv/txn":
            return web.Response(status=status, text=body)
        is_leader_key = question.get("key") == b64encode(b"/mcastd/leader").decode()
        result = {"header": {}, "ID": "7", "TTL": "2", "kvs": [leader] if is_leader_key else []}
        return web.json_response({"result": result} if request.path.endswith("keepalive") else result)

    roles = asyncio.Queue()
    async with client_of(answer) as client:
        cluster = Cluster(
            ClusterSection(etcd=["http://127.0.0.1"]),
            client,
            Stored(),
            Inventory(),
            on_role=lambda role, inventory: roles.put_nowait(role),
            on_stored=lambda state: None,
            on_leading=lambda: None,
        )
        running = asyncio.create_task(cluster.run())
        try:
            assert isinstance(await asyncio.wait_for(roles.get(), 30), Term)
        finally:
            running.cancel()
            await asyncio.wait([running])
    assert "the stored joins and drains are not shared with the standbys" in [line["event"] for line in logs]

"""The specification's examples: mcastd reads them, and the tests' registry has their shape.

The addresses in them are never contacted.
"""

import json

import aiohttp
import pytest

from mcastd.model.addresses import format_mac
from mcastd.nmos.messages import read_grain, read_ws_href, subscription_request
from mcastd.nmos.resources import Kind
from tests.support.registry import device, grain, node, receiver, sdp, sender

OURS = {
    "nodes": node("camera", eth0="02:00:00:00:00:01"),
    "devices": device("camera"),
    "senders": sender("a", "http://127.0.0.1/a"),
    "receivers": receiver("r", "camera", ["eth0"]),
}


@pytest.fixture
def example(shared):
    return lambda name: json.loads((shared / "media" / "nmos" / f"is04-queryapi-{name}.json").read_text())


def assert_same_shape(ours, theirs):
    """The same keys with the same types, at every depth at which both have content. Null fits any type."""
    if ours is None or theirs is None:
        return
    assert type(ours) is type(theirs)
    if isinstance(ours, dict) and ours and theirs:
        assert set(ours) == set(theirs)
        for key in ours:
            assert_same_shape(ours[key], theirs[key])
    elif isinstance(ours, list) and ours and theirs:
        assert_same_shape(ours[0], theirs[0])


@pytest.mark.parametrize("kind", OURS)
async def test_the_registry_lists_resources_like_the_examples(example, registry, kind):
    await registry.put(kind, OURS[kind])
    async with aiohttp.ClientSession() as session, session.get(f"{registry.url}/x-nmos/query/v1.3/{kind}") as response:
        (ours,) = await response.json()
    for theirs in example(f"{kind}-get-200"):
        assert_same_shape(ours, theirs)


async def test_a_subscription_is_asked_for_and_answered_like_the_examples(example, registry):
    request, answer = example("subscriptions-post-request"), example("subscriptions-post-200")
    assert_same_shape(subscription_request(Kind.NODES, is_secure=False, wants_older=False), request)
    assert read_ws_href(json.dumps(answer).encode()) == answer["ws_href"]
    url = f"{registry.url}/x-nmos/query/v1.3/subscriptions"
    async with aiohttp.ClientSession() as session, session.post(url, json=request) as response:
        assert_same_shape(await response.json(), answer)


@pytest.mark.parametrize("kind", Kind)
def test_every_example_resource_is_read(example, kind):
    resources = example(f"{kind}-get-200")
    changes = read_grain(kind, grain(kind, zip(resources, resources, strict=True)))
    assert [change.id for change in changes if change.resource] == [resource["id"] for resource in resources]


async def test_the_example_senders_become_channels(example, nmos, registry, files):
    """The examples' devices name other nodes than the examples' own, so Camera 2's is moved to host2."""
    nodes, devices, senders = (example(f"{kind}-get-200") for kind in ("nodes", "devices", "senders"))
    devices[0]["node_id"] = nodes[1]["id"]
    for number, resource in enumerate(senders, start=1):
        resource["manifest_href"] = files.serve(resource["id"], sdp(f"239.1.0.{number}"))
    for kind, resources in ("nodes", nodes), ("devices", devices), ("senders", senders):
        await registry.put(kind, *resources)
    nmos.configure(registry.url)
    await nmos.has({"Camera 1": 1, "Camera 2": 2, "Camera 2 Audio": 3})
    assert format_mac(nmos.follower.registered.channels.get("Camera 2").legs[0].mac) == "a4:26:84:db:58:31"

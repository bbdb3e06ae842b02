"""Rows in OVSDB's notation, and a server that sends them."""

import asyncio
import json
from contextlib import suppress

from mcastd.ovsdb.columns import OPTIONAL, REQUIRED
from mcastd.ovsdb.framing import Framer

EMPTY = ["set", []]


def schema(without=(), extra=()):
    names = [f"{table}.{column}" for table in OPTIONAL for column in (*REQUIRED.get(table, ()), *OPTIONAL[table])]
    tables = {}
    for name in {*names, *extra} - set(without):
        table, column = name.split(".")
        tables.setdefault(table, {"columns": {}})["columns"][column] = {"type": "string"}
    return {"name": "Open_vSwitch", "version": "8.3.1", "tables": tables}


def references(*uuids):
    return ["set", [["uuid", uuid] for uuid in uuids]]


def pairs(mapping):
    return ["map", [list(pair) for pair in mapping.items()]]


def port(name, /, *members, **columns):
    row = {"name": name, "interfaces": references(*(f"i-{m}" for m in members or [name])), "tag": EMPTY}
    return {f"p-{name}": {"new": row | {"trunks": EMPTY} | columns}}


def interface(name, number, **columns):
    return {f"i-{name}": {"new": {"name": name, "ofport": number} | columns}}


def bridge(dpid, ports, uuid="b", **columns):
    row = {"name": "br0", "datapath_id": f"{dpid:016x}", "ports": references(*(f"p-{name}" for name in ports))}
    return {uuid: {"new": row | columns}}


def tables(dpid=1, **ports):
    """One bridge. Each keyword is a port with its columns, and they are numbered from 1."""
    updates = {"Bridge": bridge(dpid, ports), "Port": {}, "Interface": {}}
    for number, (name, columns) in enumerate(ports.items(), start=1):
        updates["Port"] |= port(name, **columns)
        updates["Interface"] |= interface(name, number)
    return updates


def reply(request, result):
    return json.dumps({"id": request, "result": result, "error": None}, ensure_ascii=False).encode()


def update(updates):
    return json.dumps({"id": None, "method": "update", "params": ["mcastd", updates]}).encode()


class Server:
    """Answers each request with the bytes in `answers`, and ignores a request that has none."""

    def __init__(self, updates):
        self.answers = {
            "get_schema": reply("get_schema", schema()),
            "monitor": reply("monitor", updates),
            "echo": reply("echo", []),
        }
        self.requests = []
        self.writers = []

    async def serve(self, reader, writer):
        self.writers.append(writer)
        framer = Framer()
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(65536):
                for request in framer.feed(data):
                    self.requests.append(request.get("method"))
                    writer.write(self.answers.get(request.get("method"), b""))
        writer.close()

"""`mcastctl events --follow`."""

import json
import os
import select
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import click

from mcastd.api.client import ApiError, BadRequestError, stream
from mcastd.cli.calls import calling
from mcastd.cli.options import Options, warn
from mcastd.cli.render import render

_RETRY = 0.25
_JITTER = timedelta(milliseconds=100)  # the daemon works out an event's time anew whenever it is asked


def follow_events(options: Options, query: Mapping[str, object]) -> None:
    reader = select.poll()
    reader.register(sys.stdout, 0)  # only an error or a hang-up, so that `| head` ends it without another event
    with calling(), suppress(KeyboardInterrupt):
        try:
            for event in _events(options.daemon, query):
                if reader.poll(0):
                    break
                if event and options.json:
                    click.echo(json.dumps(event))
                elif event:
                    render("event", event)
        except (BrokenPipeError, SystemExit):  # rich turns the one into the other
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it once more at exit


def _events(path: Path, query: Mapping[str, object]) -> Iterator[Any]:
    """Each event once, with a None for each pause. Only a daemon that was never there is an error."""
    last, was_there, is_there = None, False, False
    while True:
        shown = last
        try:
            for event in stream(path, "events/stream", {**query, "after": 0}):
                if was_there and not is_there:
                    warn("the daemon is back")
                was_there = is_there = True
                if event is None or not _is_old(event, shown):
                    last = event or last
                    yield event
        except ApiError as error:
            if not was_there or isinstance(error, BadRequestError):
                raise
        if is_there:
            warn("the daemon has gone; waiting for it")
            is_there = False
        time.sleep(_RETRY)
        yield None


def _is_old(event: Any, last: Any) -> bool:
    """Return whether an event has been shown. IDs start again with the daemon, so an ID alone can't tell."""
    if last is None or event["id"] > last["id"]:
        return False
    return datetime.fromisoformat(event["time"]) <= datetime.fromisoformat(last["time"]) + _JITTER

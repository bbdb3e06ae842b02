"""Booking shows in a `World`, by the steps that the daemon takes."""

import json
import tomllib

from mcastd.diagnostics.bookings import answer, shows


def channel(name, group, sender=None, to=(), **keys):
    """Return a `[[channel]]` entry from host number `sender` to those in `to`, each on the switch of its number."""
    return "[[channel]]\n" + "".join(f"{line}\n" for line in _lines({"name": name, **leg(group, sender, to), **keys}))


def leg(group, sender=None, to=()):
    keys = {"group": group, "to": [f"s{number}:s{number}-h{number}" for number in to]}
    return keys | {"source": f"10.0.0.{sender}", "from": f"s{sender}:s{sender}-h{sender}"} if sender else keys


def _lines(keys):
    return [f"{key} = {_value(value)}" for key, value in keys.items() if value not in (None, [])]


def _value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_lines(value)) + " }"
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else json.dumps(value)


def read(text):
    return shows.read_booking(tomllib.loads(text)).channels


def store(world, show):
    world.store(world.stored._replace(channels=shows.with_show(world.stored.channels, show)))


def book(world, text, dry_run=False, settle=True):
    show = read(text)
    decision = world.carry_out(answer.decide(world.queries, show))
    if not (decision.refused or dry_run):
        store(world, show)
    row = world.carry_out(answer.answer(world.queries, decision, lambda: False))
    if settle:
        world.settle()
    return row


def unbook(world, *names):
    world.store(world.stored._replace(channels=shows.without(world.stored.channels, set(names))))
    world.settle()

"""The steps of `forget`: check that a switch or link is missing, and wait until it is gone."""

from http import HTTPStatus
from typing import NoReturn

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.targets import Target
from mcastd.model.ports import SwitchId
from mcastd.model.words import some
from mcastd.views.values import Row

_TIMEOUT = 60.0


def check(queries: Queries, target: Target) -> Row:
    """Return what forgetting a target will remove. Raise RequestError if any of it is in use."""
    _check_missing(queries, target)
    return {
        "target": target.name,
        "switch": None if target.switch is None else target.name,
        "links": [queries.link_name(link) for link in target.links],
        "configured": _is_configured(queries, target.switch),
    }


def gone(queries: Queries, target: Target) -> Procedure[None]:
    """Wait until the target is forgotten. Links go at once, and a switch in turn with the set-ups of others."""
    if target.switch is not None:
        yield from _wait_until_gone(queries, target, target.switch)


def _check_missing(queries: Queries, target: Target) -> None:
    records = queries.links()
    up = [queries.link_name(link) for link in target.links if records[link].up]
    if target.switch is not None:
        _check_switch(queries, target, target.switch, up)
    elif not target.links:
        _refuse(target, "no link is listed there, only a drain; undrain removes that")
    elif len(up) == len(target.links):
        _refuse(target, "it is up" if len(up) == 1 else "they are up")
    elif up:
        _refuse(target, f"{some(up)} {'is' if len(up) == 1 else 'are'} up; name a link that is down as SWITCH:PORT")


def _check_switch(queries: Queries, target: Target, switch: SwitchId, links_up: list[str]) -> None:
    if queries.is_connected(switch):
        _refuse(target, "it is connected")
    if links_up:
        _refuse(target, f"it is not connected, but it still forwards on {some(links_up)}; unplug it or turn it off")
    if switch in queries.known_switches():
        return
    if _is_configured(queries, switch):
        _refuse(target, "it is listed only because the config names it; remove its [[switch]], and reload")
    _refuse(target, "nothing is left of it but a drain; undrain removes that")


def _wait_until_gone(queries: Queries, target: Target, switch: SwitchId) -> Procedure[None]:
    def is_decided() -> bool:
        return queries.is_connected(switch) or switch not in queries.known_switches()

    if not (yield from until(is_decided, _TIMEOUT)):
        advice = "it will be forgotten when the switches that are connecting have been set up"
        raise RequestError(HTTPStatus.CONFLICT, f"{target.name} is still listed after {_TIMEOUT:g} s; {advice}")
    if queries.is_connected(switch):
        _refuse(target, "it has connected meanwhile")


def _is_configured(queries: Queries, switch: SwitchId | None) -> bool:
    return any(section.dpid == switch for section in queries.config.switch)


def _refuse(target: Target, reason: str) -> NoReturn:
    raise RequestError(HTTPStatus.CONFLICT, f"cannot forget {target.name}: {reason}")

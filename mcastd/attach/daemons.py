"""Which daemons a bridge will call: the one whose API answers on this machine, others, or both.

The package starts a daemon on every machine. What that one says of its set-up holds only if the bridge will call it.
"""

from typing import Any

from mcastd.attach import machine
from mcastd.config.ovsdb import OVSDB_PORT
from mcastd.ovsdb.targets import OvsTarget, controller_target, manager_target


def other_controllers(controllers: list[OvsTarget], setup: Any) -> list[OvsTarget]:
    """Return the controllers that are not the local daemon. `setup` is its answer, or None."""
    listeners = map(controller_target, setup["controllers"] if setup else ())
    return _not_among(controllers, list(filter(None, listeners)))


def other_managers(managers: list[OvsTarget], setup: Any) -> list[OvsTarget]:
    """Return the managers that are not the local daemon."""
    listeners = map(manager_target, setup["managers"] if setup else ())
    return _not_among(managers, list(filter(None, listeners)))


def may_read_database(controller: OvsTarget, present_managers: list[str]) -> bool:
    """Return whether one of the database's managers may lead to the daemon at this controller's address."""
    host = controller.endpoint.host
    for text in present_managers:
        called = manager_target(text)
        if called and called.endpoint.host == host:
            return True
        port = _listening_port(text)
        callers = machine.callers_of(port) if port else []
        if any(machine.is_own_address(caller) == machine.is_own_address(host) for caller in callers):
            return True
    return False


def _not_among(targets: list[OvsTarget], listeners: list[OvsTarget]) -> list[OvsTarget]:
    def is_local(target: OvsTarget) -> bool:
        is_answered = any(listener.answers(target) for listener in listeners)
        return is_answered and machine.is_own_address(target.endpoint.host)

    return [target for target in targets if not is_local(target)]


def _listening_port(manager: str) -> int | None:
    """Return the port of a manager such as ptcp:6640:10.0.0.1, or None for any other kind."""
    kind, _, rest = manager.partition(":")
    port = rest.partition(":")[0] or str(OVSDB_PORT)
    return int(port) if kind in ("ptcp", "pssl") and port.isdecimal() else None

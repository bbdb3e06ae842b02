"""An entry in one line for a log, in the notation of `ovs-ofctl dump-flows`."""

from mcastd.forwarding.entries import CONTROLLER, Action, Entry, Masked, Meter, Output, SetSource
from mcastd.model.addresses import format_address, format_mac


def describe(entry: Entry) -> str:
    if isinstance(entry, Meter):
        return f"meter={entry.id},rate={entry.rate},burst_size={entry.burst}"
    fields = [f"{name}={_value(name, value)}" for name, value in entry.match._asdict().items() if value or value == 0]
    actions = [f"meter:{entry.meter}"] if entry.meter else []
    actions += map(_action, entry.actions)
    actions += [f"goto_table:{entry.goto:d}"] if entry.goto else []
    head = ",".join([f"table={entry.table:d}", f"priority={entry.priority:d}", *fields])
    return f"{head} actions={','.join(actions) or 'drop'}"


def _value(name: str, value: int | bytes | Masked) -> str:
    if isinstance(value, Masked):
        return "/".join(_value(name, part) for part in value)
    if isinstance(value, int):
        return f"{value:#06x}" if name in ("eth_type", "vlan_vid") else str(value)
    return format_address(value) if name.startswith("ip") else format_mac(value)


def _action(action: Action) -> str:
    if isinstance(action, Output):
        return "controller" if action.port == CONTROLLER else f"output:{action.port}"
    return f"set_field:{format_mac(action.mac)}->eth_src" if isinstance(action, SetSource) else "unknown"

"""An entry in one line for a log, in the notation of `ovs-ofctl dump-flows`."""

from mcastd.forwarding.entries import (
    CONTROLLER,
    NORMAL,
    Action,
    DecrementTtl,
    EnterLag,
    Entry,
    Group,
    Masked,
    Meter,
    Output,
    PopVlan,
    PushVlan,
    SetDestination,
    SetDscp,
    SetInPort,
    SetQueue,
    SetSource,
    SetVlan,
    ToGroup,
    vlan_vid,
)
from mcastd.model.addresses import format_address, format_mac
from mcastd.model.ports import FIRST_LAG


def describe(entry: Entry, first_table: int = 0) -> str:
    """Describe an entry as a switch shows it, with mcastd's tables starting at `first_table`."""
    if isinstance(entry, Meter):
        return f"meter={entry.id},{'kbps' if entry.kilobits else 'pktps'},rate={entry.rate},burst_size={entry.burst}"
    if isinstance(entry, Group):
        buckets = (
            f"bucket=watch_port:{port},actions={','.join(map(_action, actions))}" for port, actions in entry.buckets
        )
        return ",".join([f"group_id={entry.id},type=ff", *buckets])
    entry = entry.shifted(first_table)
    fields = [f"{name}={_value(name, value)}" for name, value in entry.match._asdict().items() if value or value == 0]
    if (entry.match.in_port or 0) >= FIRST_LAG:
        fields[0] = f"metadata={entry.match.in_port:#x}"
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
    match action:
        case Output(port):
            return {CONTROLLER: "controller", NORMAL: "normal"}.get(port, f"output:{port}")
        case SetSource(mac) | SetDestination(mac):
            return f"set_field:{format_mac(mac)}->eth_{'src' if isinstance(action, SetSource) else 'dst'}"
        case ToGroup(group):
            return f"group:{group}"
        case SetInPort(port):
            return f"set_field:{port}->in_port"
        case SetVlan(vlan):
            return f"set_field:{vlan_vid(vlan)}->vlan_vid"
        case SetDscp(dscp):
            return f"set_field:{dscp}->ip_dscp"
        case SetQueue(queue):
            return f"set_queue:{queue}"
        case EnterLag(number):
            return f"write_metadata:{number:#x}"
        case DecrementTtl():
            return "dec_ttl"
        case PushVlan():
            return "push_vlan:0x8100"
    return "pop_vlan" if isinstance(action, PopVlan) else "unknown"

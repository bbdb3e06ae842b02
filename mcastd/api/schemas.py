"""The JSON Schema of each request and answer. docs/cli.md says what the fields mean."""

from typing import Any, TypeAlias

from mcastd.api.lists import ALARM_KINDS, CHOICES

Schema: TypeAlias = dict[str, Any]

TEXT: Schema = {"type": "string"}
_FLAG: Schema = {"type": "boolean"}
_WHOLE: Schema = {"type": "integer"}
_NUMBER: Schema = {"type": "number"}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def many(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _two(item: Schema) -> Schema:
    return many(item) | {"minItems": 2, "maxItems": 2}


def _maybe(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _one_of(words: str) -> Schema:
    return TEXT | {"enum": words.split()}


def _object(optional: dict[str, Schema] | None = None, /, **required: Schema) -> Schema:
    return {"type": "object", "properties": required | (optional or {}), "required": list(required)}


_TEXTS = many(TEXT)
_COUNTS: Schema = {"type": "object", "additionalProperties": _WHOLE}
_VLAN = _maybe(_WHOLE)
_RATE = _maybe(_WHOLE)
_TIME = _maybe(_NUMBER)
_STATE = _one_of("forwarding partial refused idle")
_PROTECTION = _one_of("backup detour none dual")
_ROLE = _one_of("active backup red blue")
_PLANE = _one_of("red blue")
_NAME = _maybe(TEXT)  # of a channel
_STREAM = {"name": _NAME, "source": TEXT, "group": TEXT, "vlan": _VLAN}
_PLACE = {"switch": TEXT, "port": TEXT}
_ENDS = {"a": TEXT, "a_port": TEXT, "b": TEXT, "b_port": TEXT}
_RISK = {"kind": _one_of("link switch shared"), "name": TEXT}
_SPEAKER = {"vlan": _VLAN, "protocol": _one_of("IGMP MLD"), "address": TEXT}
_LOSS_CAUSE = _one_of("switch-down no-path drained disconnected no-bandwidth max-delay no-detour")
_LOSSES = {"reason": _maybe(TEXT), "losses": many(_object(cause=_LOSS_CAUSE, reason=TEXT, receivers=_TEXTS))}
_DETOURS = many(_object(link=TEXT, switches=_TEXTS))
_REFUSAL = {"cause": TEXT, "full": _maybe(TEXT), "reason": TEXT}
_DATE = TEXT | {"format": "date-time"}
_MODE = _one_of("include exclude")
_VIEWER = {
    "port": TEXT,
    "description": _maybe(TEXT),
    "vlans": many(_VLAN),
    "refused_vlans": many(_VLAN),
    "via": many(_one_of("report static pim router provisional")),
    "booked_by": _maybe(TEXT),
    "since": _maybe(_DATE),
    "hosts": many(_object(address=TEXT, mac=TEXT, mode=_MODE, sources=_TEXTS, since=_DATE)),
    "hidden_by": _maybe(_one_of("old-version no-address switch peer border router static too-many not-yet-known")),
    "last_reporter": _maybe(TEXT),
}
_ALARM_KIND = TEXT | {"examples": list(ALARM_KINDS)}  # not an enum, since later releases may add kinds
_SEVERITY = _one_of("critical warning")
_HEALTH = TEXT | {"examples": ["ok", *ALARM_KINDS]}
_TRAFFIC = {"name": _NAME, "source": _maybe(TEXT), "group": TEXT, "vlan": _VLAN}
_BORDER = {
    "state": _one_of("up unattended silent unheard down"),
    "uplink": _maybe(_WHOLE),
    "daemon": _maybe(TEXT),
    "far_port": _maybe(TEXT),
    "far_end_forwards": _maybe(_FLAG),
}
_VERDICT = {
    "receiving": _FLAG,
    "cause": _one_of("receiving no-join no-source filtered policy limit no-bandwidth no-path stopped lossy policed"),
    "reason": TEXT,
    "advice": _maybe(TEXT),
    "port": _maybe(TEXT),
    "name": _NAME,
    "group": _maybe(TEXT),
    "member": _maybe(ref("Member")),
    "source": _maybe(_object(**_STREAM, port=TEXT, mac=TEXT, rate_bps=_RATE)),
    "hops": many(ref("Hop")),
    "detours": _DETOURS,
    "alarms": _TEXTS,
    "borders": many(_object(port=TEXT, **_BORDER)),
}
_ORIGIN = _one_of("config booked nmos")
_SENDER_KEYS = {"source": TEXT, "from": TEXT, "mac": TEXT}
_LEG_KEYS = {**_SENDER_KEYS, "group": TEXT, "vlan": _WHOLE, "to": _TEXTS}

SCHEMAS: dict[str, Schema] = {
    "Error": _object(error=TEXT),
    "Status": _object(
        version=TEXT,
        role=_one_of("active standby"),
        stands_aside=_FLAG,
        cluster=_maybe(_object(name=TEXT, leader=_maybe(TEXT), etcd_error=_maybe(TEXT))),
        **dict.fromkeys(("switches", "links", "streams", "searches", "swaps", "audits", "provisional"), _WHOLE),
        channels=_object(config=_WHOLE, booked=_WHOLE, nmos=_WHOLE),
        nmos=_maybe(
            _object(
                registry=_maybe(TEXT),
                connected=_FLAG,
                error=_maybe(TEXT),
                **dict.fromkeys(("senders", "channels", "problem_count"), _WHOLE),
                problems=_TEXTS,
                notes=_TEXTS,
            )
        ),
        settled=_FLAG,
        recovering=_FLAG,
        alarms=_object(critical=_WHOLE, warning=_WHOLE),
        rivals=many(_object(name=TEXT, serves=_FLAG, switches=_TEXTS, message=TEXT)),
        awaited=_TEXTS,
        drains=_TEXTS,
        transit_drains=_TEXTS,
        avoided=_TEXTS,
        unmatched=_TEXTS,
        ignored=_COUNTS,
    ),
    "Switch": _object(
        name=TEXT,
        dpid=TEXT,
        plane=_maybe(_PLANE),
        connected=_FLAG,
        peer=_maybe(TEXT),
        drained=_FLAG,
        transit_only=_FLAG,
        full=_FLAG,
        takes_detours=_FLAG,
        detour_problem=_maybe(TEXT),
        database=_maybe(_one_of("connected disconnected")),
    ),
    "Link": _object(
        **_ENDS,
        descriptions=_two(_maybe(TEXT)),
        plane=_maybe(_one_of("red blue cross")),
        up=_FLAG,
        in_use=_FLAG,
        held_s=_NUMBER,
        drained=_FLAG,
        mtu=_maybe(_WHOLE),
        mtu_needed=_WHOLE,
        too_small=_FLAG,
        loss=_two(_maybe(_NUMBER)),
        lossy=_FLAG,
        avoided=_FLAG,
        avoided_s=_TIME,
        weight=_NUMBER,
        risks=_TEXTS,
        detours=_two(_maybe(_TEXTS)),
        detour_ports=_two(_maybe(_TEXTS)),
        detour_has_room=_two(_maybe(_FLAG)),
        capacity_bps=_RATE,
        reserved_bps=_two(_WHOLE),
        load_bps=_two(_RATE),
        delay_ms=_TIME,
        high_delay_ms=_two(_TIME),
    ),
    "Port": _object(
        **_PLACE,
        **dict.fromkeys(("up", "connected", "floods", "fast_leave", "router"), _FLAG),
        **dict.fromkeys(("number", "groups", "streams", "hosts"), _WHOLE),
        kind=_one_of("edge trunk member new looped border standby"),
        border=_maybe(_object(**_BORDER)),
        native=_maybe(_one_of("tagged untagged")),
        description=_maybe(TEXT),
        awaits_row=_FLAG,
        external_ids={"type": "object", "additionalProperties": TEXT},
        lag=_maybe(TEXT),
        members=many(_object(port=TEXT, active=_FLAG)),
        peers=_TEXTS,
        loops_to=_maybe(TEXT),
        access=_VLAN,
        vlans=_maybe(many(_VLAN)),
        routers=many(_object(**_SPEAKER)),
        pim=many(
            _object(
                vlan=_VLAN,
                address=TEXT,
                **dict.fromkeys(("rp", "dr", "upstream"), _maybe(TEXT)),
                would_win=_FLAG,
                joined_groups=_WHOLE,
                neighbours=many(
                    _object(
                        address=TEXT, dr_priority=_maybe(_WHOLE), uptime_s=_NUMBER, expires_s=_TIME, asserts_won=_WHOLE
                    )
                ),
            )
        ),
        queriers=many(_object(**_SPEAKER, ours=_FLAG)),
        capacity_bps=_RATE,
        reserved_bps=_two(_WHOLE),
        load_bps=_two(_RATE),
        dropped=_two(_maybe(_WHOLE)),
        errors=_two(_maybe(_WHOLE)),
        counters=_COUNTS,
        ignored=_COUNTS,
    ),
    "Host": _object(**_PLACE, vlan=_VLAN, mac=TEXT, locator=TEXT, uptime_s=_NUMBER),
    "Member": _object(
        **_PLACE,
        vlan=_VLAN,
        name=_NAME,
        group=TEXT,
        mode=_MODE,
        sources=_TEXTS,
        static=_FLAG,
        pim=_FLAG,
        version=_maybe(_WHOLE),
        uptime_s=_TIME,
        expires_s=_TIME,
    ),
    "Feed": _object(
        group=TEXT,
        vlan=_VLAN,
        **dict.fromkeys(("source", "from", "mac", "switch", "port"), _maybe(TEXT)),
        to=_TEXTS,
        held=_FLAG,
        sending=_FLAG,
    ),
    "Channel": _object(
        name=TEXT,
        origin=_ORIGIN,
        bandwidth_bps=_RATE,
        priority=_WHOLE,
        legs=many(ref("Feed")),
        standby=_maybe(ref("Feed")),
        on_standby=_FLAG,
        on_air=_FLAG,
        health=_HEALTH,
        viewers=_WHOLE,
        problems=_TEXTS,
    ),
    "Tree": _object({"lower_bound": _NUMBER}, role=_ROLE, cost=_NUMBER, links=many(_two(TEXT)), ports=_TEXTS, tag=TEXT),
    "Coverage": _object(covered=_WHOLE, survivable=_WHOLE, total=_WHOLE),
    "Paths": _object(
        red=TEXT,
        blue=TEXT,
        delay_ms=_two(_TIME),
        skewed=_FLAG,
        shared=many(_object(_ENDS, **_RISK, avoidable=_maybe(_FLAG))),
        protected=_FLAG,
    ),
    "Egress": _object(
        switch=TEXT,
        ports=_TEXTS,
        reached=_FLAG,
        delay_ms=_TIME,
        late=_FLAG,
        protected=_maybe(_FLAG),
        paths=many(ref("Paths")),
        refused=many(_object(port=TEXT, **_REFUSAL)),
        viewers=many(_object(**_VIEWER)),
    ),
    "Viewer": _object(**_STREAM, switch=TEXT, **_VIEWER, state=_one_of("served refused cut-off")),
    "Stream": _object(
        **_STREAM,
        **dict.fromkeys(("part", "root", "port", "mac", "routing"), TEXT),
        pinned=_FLAG,
        protection=_PROTECTION,
        bandwidth_bps=_RATE,
        priority=_WHOLE,
        max_delay_ms=_TIME,
        policed=_FLAG,
        policed_packets=_maybe(_WHOLE),
        health=_HEALTH,
        rate_bps=_RATE,
        coverage=_object(**dict.fromkeys(("links", "shared", "switches"), ref("Coverage"))),
        state=_STATE,
        reaches_nobody=_FLAG,
        detours=_DETOURS,
        refused_by=_TEXTS,
        disconnected=_TEXTS,
        small_links=many(_object(**_ENDS, mtu=_WHOLE)),
        paired_with=_maybe(_object(**_STREAM)),
        egresses=many(ref("Egress")),
        trees=many(ref("Tree")),
    ),
    "BriefStream": _object(
        **_STREAM,
        part=TEXT,
        root=TEXT,
        state=_STATE,
        rate_bps=_RATE,
        reaches_nobody=_FLAG,
        protection=_PROTECTION,
        viewers=_WHOLE,
        unprotected=_FLAG,
        health=_HEALTH,
    ),
    "Risk": _object(
        _ENDS,
        **_RISK,
        single_point=_FLAG,
        no_daemon=_FLAG,
        streams=many(_object({"paths": many(ref("Paths"))}, **_STREAM, receivers=_TEXTS, **_LOSSES)),
    ),
    "Alarm": _object(
        kind=_ALARM_KIND,
        severity=_SEVERITY,
        since=_DATE,
        message=TEXT,
        **dict.fromkeys(("switch", "port", "name", "source", "group"), _maybe(TEXT)),
        vlan=_VLAN,
        count=_WHOLE,
        streams=many(_object(**_TRAFFIC)),
    ),
    "Event": _object(
        {
            **_ENDS,
            **_REFUSAL,
            "switch": _maybe(TEXT),
            "alarm": _ALARM_KIND,
            "severity": _SEVERITY,
            "message": TEXT,
            "source": _maybe(TEXT),
            "port": _maybe(TEXT),
            "sent_ms": _TIME,
            "confirmed_ms": _TIME,
            "held_s": _NUMBER,
            "transit": _FLAG,
            "mtu": _WHOLE,
            "mtu_needed": _WHOLE,
            "entries": _WHOLE,
            "first": TEXT,
            "adopted": _WHOLE,
            "name": _NAME,
            "origin": _ORIGIN,
            "count": _WHOLE,
            "channels": _TEXTS,
            "to": _one_of("main standby"),
            "outcomes": _COUNTS,
            "host": _maybe(TEXT),
            "mac": _maybe(TEXT),
            "group": TEXT,
            "vlan": _VLAN,
            "mode": _maybe(_MODE),
            "sources": _TEXTS,
        },
        id=_WHOLE,
        time=_DATE,
        kind=TEXT | {"examples": list(CHOICES["events", "kind"])},  # not an enum, since later releases may add kinds
        streams=many(_object(**_STREAM, outcome=TEXT)),
    ),
    "Hop": _object(
        role=_ROLE,
        switch=TEXT,
        table=TEXT,
        in_port=_maybe(TEXT),
        out_port=_maybe(TEXT),
        entry=_one_of("ok altered missing unread"),
        loss=_maybe(_NUMBER),
        rate_pps=_maybe(_NUMBER),
        rate_bps=_RATE,
    ),
    "Why": _object({"answers": many(_object(**_VERDICT)), "omitted": _WHOLE}, **_VERDICT),
    "Verify": _object(
        ok=_FLAG,
        problems=many(_object(kind=TEXT, switch=TEXT, stream=_maybe(_object(**_STREAM)), message=TEXT)),
        **dict.fromkeys(("found", "switches", "entries", "streams"), _WHOLE),
    ),
    "WhatIf": _object(
        target=TEXT,
        harmless=_FLAG,
        streams=many(
            _object(
                **_STREAM,
                outcome=_one_of("backup detour repair twin partial lost"),
                detours=_DETOURS,
                cut_off=_TEXTS,
                changeover=_maybe(
                    _object(
                        to=_one_of("standby main"), source=TEXT, receivers=_TEXTS, cut_off=_TEXTS, needs_admission=_FLAG
                    )
                ),
                **_LOSSES,
                links=many(_two(TEXT)),
            )
        ),
        links=many(
            _object(
                **_ENDS,
                capacity_bps=_RATE,
                load_bps=_two(_RATE),
                after_bps=_two(_RATE),
                reserved_bps=_two(_WHOLE),
                reserved_after_bps=_two(_WHOLE),
                overloaded=_FLAG,
            )
        ),
    ),
    "Doctor": _object(
        ok=_FLAG,
        findings=many(
            _object(check=TEXT, severity=_one_of("error warning"), switch=_maybe(TEXT), message=TEXT, fix=TEXT)
        ),
    ),
    "Setup": _object(controllers=_TEXTS, managers=_TEXTS, allowed_dpids=_TEXTS, bridges=_TEXTS),
    "StaticJoin": _object(
        {"source": TEXT, "vlan": _WHOLE}, switch=TEXT, port={"type": ["string", "integer"]}, group=TEXT
    ),
    "ChannelKeys": _object(
        {
            **_LEG_KEYS,
            "legs": many(_object(_LEG_KEYS)),
            "standby": _object(_SENDER_KEYS),
            "on_air": _FLAG,
            "bandwidth": TEXT,
            "priority": _WHOLE,
        },
        name=TEXT,
    )
    | {"description": "The keys of a [[channel]], which include those of a profile"},
    "Booking": _object({"dry_run": _FLAG}, channels=many(ref("ChannelKeys"))),
    "Booked": _object(
        **dict.fromkeys(("ok", "changed", "installed"), _FLAG),
        refused=many(_object(channel=TEXT, reason=TEXT)),
        at_risk=many(_object(failure=TEXT, kind=_one_of("link switch shared source"), channels=_TEXTS)),
        unchecked=_WHOLE,
        displaced=many(_object(**_STREAM, moves=_FLAG)),
        notes=_TEXTS,
    ),
    "Unbooking": _object({"exact": _FLAG}, names=_TEXTS),
    "Unbooked": _object(
        changed=_FLAG, unbooked=_TEXTS, unknown=_TEXTS, near={"type": "object", "additionalProperties": _TEXTS}
    ),
    "Target": _object({"b": _maybe(TEXT)}, a=TEXT),
    "DrainTarget": _object({"a": TEXT, "b": _maybe(TEXT), "plane": _PLANE, "transit": _FLAG}),
    "UndrainTarget": _object({"a": TEXT, "b": _maybe(TEXT), "plane": _PLANE}),
    "Changed": _object(changed=_FLAG),
    "Drained": _object(
        changed=_FLAG, target=TEXT, moved=_WHOLE, ended=_WHOLE, kept=_TEXTS, transit=_FLAG, plane=_maybe(_PLANE)
    ),
    "Undrained": _object(changed=_FLAG, target=TEXT),
    "Forgotten": _object(target=TEXT, switch=_maybe(TEXT), links=_TEXTS, configured=_FLAG),
    "Reloaded": _object(changed=_FLAG, needs_restart=_TEXTS),
}

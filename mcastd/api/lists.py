"""The lists that the daemon serves, each with its filters. This imports nothing, so that `mcastctl` starts quickly."""

FILTERS = {
    "switches": ("switch", "state", "plane"),
    "links": ("switch", "port", "state", "plane"),
    "ports": ("switch", "port", "vlan", "kind", "state"),
    "hosts": ("switch", "port", "vlan", "mac"),
    "members": ("switch", "port", "vlan", "group", "source", "name"),
    "channels": ("switch", "port", "vlan", "group", "source", "name", "origin", "health"),
    "streams": ("switch", "port", "vlan", "group", "source", "name", "state"),
    "viewers": ("switch", "port", "vlan", "group", "source", "name", "host", "state"),
    "risks": ("switch", "port", "vlan", "group", "source", "name", "kind"),
    "alarms": ("switch", "port", "vlan", "group", "source", "name", "kind", "severity"),
    "events": ("switch", "port", "vlan", "group", "source", "name", "host", "kind"),
}

MAX_SHOW_BYTES = 4 << 20  # in the body of a booking

ALARM_KINDS = (
    *("link-down", "link-lossy", "link-mtu", "switch-down", "port-blocked", "rival-controller"),
    *("stream-silent", "stream-policed", "no-source", "rival-source", "leg-down"),
    *("viewer-refused", "viewer-cut-off", "unprotected", "not-held", "unbooked", "neighbour-down"),
)
VIEWER_KINDS = "viewer-joined", "viewer-changed", "viewer-left"  # the events that are listed only on request

# The words that a list's `state`, `kind` or `plane` can be.
CHOICES = {
    ("switches", "state"): ("connected", "disconnected", "drained"),
    ("switches", "plane"): ("red", "blue"),
    ("links", "plane"): ("red", "blue", "cross"),
    ("links", "state"): ("up", "down", "drained"),
    ("ports", "state"): ("up", "down"),
    ("ports", "kind"): ("edge", "trunk", "member", "new", "looped", "border", "standby"),
    ("channels", "origin"): ("config", "booked", "nmos"),
    ("channels", "health"): ("ok", *ALARM_KINDS),
    ("streams", "state"): ("forwarding", "partial", "refused", "idle"),
    ("viewers", "state"): ("served", "refused", "cut-off"),
    ("risks", "kind"): ("link", "switch", "shared"),
    ("alarms", "kind"): ALARM_KINDS,
    ("alarms", "severity"): ("critical", "warning"),
    ("events", "kind"): (
        *("failover", "link-down", "link-up", "switch-connected", "switch-disconnected"),
        *("refused", "displaced", "admitted", "repaired", "recovered", "reloaded", "table-full"),
        *("drained", "undrained", "switch-forgotten", "link-forgotten"),
        *("link-too-small", "link-large-enough", "alarm-raised", "alarm-changed", "alarm-cleared"),
        *("channels-added", "channels-changed", "channels-removed", "changeover"),
        *VIEWER_KINDS,
    ),
}

"""The lists that the daemon serves, each with its filters. This imports nothing, so that `mcastctl` starts quickly."""

FILTERS = {
    "switches": ("switch", "state"),
    "links": ("switch", "port", "state"),
    "ports": ("switch", "port", "vlan", "kind", "state"),
    "hosts": ("switch", "port", "vlan", "mac"),
    "members": ("switch", "port", "vlan", "group", "source"),
    "streams": ("switch", "port", "vlan", "group", "source", "state"),
    "risks": ("switch", "port", "vlan", "group", "source", "kind"),
    "events": ("switch", "port", "vlan", "group", "source", "kind"),
}

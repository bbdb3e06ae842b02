"""The reasons for which a join is refused. The log, the counts of ignored packets and `why` all show these words."""

DENIED_BY_RULE = "a rule denies the join"
NEEDS_SOURCE = "any-source join in the SSM range"
OTHER_RP = "PIM join for another RP"

TOO_MANY_GROUPS_ON_PORT = "too many groups on one port"
TOO_MANY_GROUPS = "too many groups in all"
TOO_MANY_SOURCES_IN_FILTER = "too many sources in one filter"
TOO_MANY_SOURCES_ON_PORT = "too many sources in a port's filters"
TOO_MANY_SOURCES = "too many sources in all filters"

"""Naming the `[[rule]]` that denies a join or a stream. It is looked up only when `why` is asked."""

from mcastd.controller.queries import Queries
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port
from mcastd.model.words import some


def name_denying(queries: Queries, port: Port, direction: str, vlan: Vlan, host: Address | None, group: Address) -> str:
    """Return the words for the rule that denies something on a port, with its index as a config error gives it."""
    rule = next((rule for rule in queries.policy(port).rules if rule.matches(direction, vlan, host, group)), None)
    if rule is None or rule.allow:
        return "the [[rule]] that denies it"
    names = [
        f"rule[{index}]"
        for index, section in enumerate(queries.config.rule)
        if section.vlans == rule.vlans and section.rule() == rule
    ]
    if len(names) > 1:  # they differ only in their ports
        return f"the first of {some(names, most=8)} that applies to {queries.describe(port)}"
    return names[0] if names else "the [[rule]] that denies it"

"""Laying relays over a finished history. They are drawn apart, so a seed keeps all else that it has drawn."""

import random

from tests.histories.config import VLANS, changed, is_valid
from tests.histories.hosts import number_of
from tests.histories.policy import UNTAGGED, Policy, Stream

_SHARE_OF_SEEDS = 0.3
_ALL_GROUPS = ["232.0.0.0/8", "239.0.0.0/8", "ff05::/16"]
_TAGS = *VLANS, 30
_RELAYS = "relay/1", "relay/2"
_JOINS_AND_LEAVES = "join", "leave", "store_join", "store_leave"  # each first takes a host, a group and a VLAN


def has_relays(seed):
    return random.Random(f"has relays {seed}").random() < _SHARE_OF_SEEDS


def with_relays(history, groups):
    """Return the history with relays, with viewers on the VLANs that they lead to, and with changes in its reloads."""
    overlay = _Overlay(history, groups)
    config = overlay.choose_config()
    operations = [each for operation in history.operations for each in overlay.vary(*operation)]
    return history._replace(config=config, operations=operations)


class _Overlay:
    """Makes the random choices about one history's relays. It follows the config, so that its joins meet streams."""

    def __init__(self, history, groups):
        self._random = random.Random(f"relays {history.seed}")
        self._hosts = history.hosts
        self._groups = groups
        self._config = history.config  # as it is after the operations so far

    def choose_config(self):
        """Some viewers get an access VLAN, which moves their static joins, routers and channels there too."""
        for path in _RELAYS:
            self._try({path: self._relay()})
        for host in list(self._hosts)[2:]:
            path = f"port/*-h{number_of(host)}/access"
            if path not in self._config and self._random.random() < 0.5:
                self._try({path: self._random.choice(_TAGS)})
        return self._config

    def vary(self, name, *arguments):
        """Return the operations that take the place of one."""
        if name in ("reload", "reload_at_rest"):
            return [(name, self._with_relay_change(*arguments))]
        operations = [(name, *arguments)]
        if name == "send":
            operations += self._joins_through_relay(*arguments)
        elif name in _JOINS_AND_LEAVES and self._random.random() < 0.5:
            host, group, _, *others = arguments
            operations.append((name, host, group, self._random.choice(_TAGS), *others))
        return operations

    def _relay(self):
        """Most lead from a VLAN that the senders' untagged frames are on."""
        senders = [self._port(host).access or "untagged" for host in list(self._hosts)[:2]]
        from_vlan = self._random.choice([*senders * 4, "untagged", *VLANS])
        others = [vlan for vlan in ("untagged", *_TAGS) if vlan != from_vlan]
        some_groups = self._random.sample(self._groups, self._random.randint(1, 2))
        return {
            "groups": self._random.choice([_ALL_GROUPS, _ALL_GROUPS, some_groups]),
            "from_vlan": from_vlan,
            "to_vlans": self._random.sample(others, self._random.choice([1, 2, 3, 3])),
            "routed": self._random.random() < 0.35,
        }

    def _with_relay_change(self, changes):
        """A reload that changes nothing stays so."""
        self._try(changes)
        if not changes or self._random.random() < 0.4:
            return changes
        relay = self._relay() if self._random.random() < 0.8 else None
        change = {self._random.choice(_RELAYS): relay}
        return changes | change if self._try(change) else changes

    def _joins_through_relay(self, sender, group, tag):
        """Up to two joins of what a host has begun to send, on VLANs to which that is relayed."""
        stream = Stream(tag or self._port(sender).access or UNTAGGED, None, group)
        vlans = Policy(self._config).viewer_vlans(stream)[1:]
        ports = {host: self._port(host) for host in self._hosts if host != sender}
        joins = [
            ("join", host, group, port.tag_of(v)) for host, port in ports.items() for v in vlans if port.carries(v)
        ]
        return self._random.sample(joins, min(len(joins), self._random.randint(0, 2)))

    def _port(self, host):
        """The policy of the port that a host has at the start."""
        switch = self._hosts[host]
        return Policy(self._config).port(switch, f"s{switch}-h{number_of(host)}")

    def _try(self, change):
        config = changed(self._config, change)
        if not is_valid(config):
            return False
        self._config = config
        return True

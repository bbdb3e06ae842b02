"""Making a history from a seed. Each seed has a random subset of the features, which is called swarm testing.

A history with every feature would seldom get far into any one, and few of the stronger checks would apply to it.
"""

import random
import re

from tests.histories import channels, experiments, health, hypervisors, operations  # noqa: F401, since importing them fills the registry
from tests.histories import config as configs
from tests.histories.config import BLUE, ON_TWO_VLANS, RED, SETTINGS, SOURCE_SPECIFIC, VLANS
from tests.histories.detours import has_outages, with_outages
from tests.histories.history import History, switches_of
from tests.histories.hosts import address_of, number_of
from tests.histories.registry import OPERATIONS
from tests.histories.relays import has_relays, with_relays

# The share of seeds that have each feature. Operations and settings name the feature that they belong to.
FEATURES = {
    "always": 1,
    "cuts": 0.8,
    "reloads": 0.5,
    "restarts": 0.4,
    "trees": 0.6,
    "backups": 0.5,
    "ipv6": 0.5,
    "filters": 0.5,
    "unicast": 0.5,
    "bandwidth": 0.4,
    "vlans": 0.35,
    "lost switches": 0.35,
    "ports": 0.3,
    "migration": 0.3,
    "dual": 0.3,
    "pairs": 0.25,
    "drains": 0.25,
    "wiped switches": 0.25,
    "full tables": 0.2,
    "moving senders": 0.2,
    "delays": 0.2,
    "routers": 0.2,
    "rules": 0.2,
    "static joins": 0.2,
    "limits": 0.2,
    "ssm": 0.2,
    "names": 0.2,
    "bfd": 0.2,
    "pauses": 0.2,
    "recabling": 0.15,
    "silence": 0.15,
    "floods": 0.15,
    "timers": 0.15,
    "search": 0.15,
    "moving delays": 0.1,
    "mtus": 0.15,
    "database": 0.2,
    "bonds": 0.15,
    "outside": 0.15,
    "alarms": 0.25,
    "planes": 0.2,
    "takeovers": 0.2,
    "channels": 0.3,
    "standbys": 0.4,
    "registry": 0.3,
    "unbooked": 0.3,
}
_ONLY_WITH_CHANNELS = {"standbys", "registry", "unbooked"}
# The checks know too little to judge bonds beside these features, and uplinks beside any but those.
_NOT_WITH_BONDS = {"migration", "bandwidth", "ports", "recabling"}
_WITH_OUTSIDE = {"always", "cuts", "restarts", "trees", "backups", "ipv6", "filters", "unicast", "vlans", "drains"}
_WITH_OUTSIDE |= {"search", "database", "bonds", "outside", "reloads", "lost switches", "migration", "ports"}
_EXPERIMENTS_WITH_OUTSIDE = "rest", "verify", "restart_at_rest"
_NEED_QUICK_PROBES = {"silence", "recabling", "moving delays", "mtus"}


class Draw:
    """Makes the random choices for one history. It knows the set-up and the operations so far, but plays nothing."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        self.features = [name for name, share in FEATURES.items() if self._random.random() < share]
        if self.has("bonds"):
            self.features = [name for name in self.features if name not in _NOT_WITH_BONDS]
        if self.has("outside"):
            self.features = [name for name in self.features if name in _WITH_OUTSIDE]
        if not self.has("channels"):
            self.features = [name for name in self.features if name not in _ONLY_WITH_CHANNELS]
        if self.has("planes"):
            self.features += ["dual", "pairs"]
        if self.has("moving delays"):
            self.features.append("delays")
        if has_relays(seed):
            self.features.append("relays")
        if has_outages(seed):
            self.features.append("outages")
        self.switches = list(range(1, self.one_of(2, 3, 3, 4, 4, 4, 5, 5, 6, 8) + 1))
        self.cables = []
        for switch in self.switches[1:]:
            self.cables.append(f"{self._random.randint(1, switch - 1)}-{switch}")
        for _ in range(self._random.randint(0, len(self.switches))):
            self.cables.append(self.new_cable())
        self.hosts = {}
        for number in range(1, self._random.randint(3, 6) + 1):
            is_old = self.has("ssm") and self._random.random() < 0.4
            self.hosts[f"old{number}" if is_old else f"h{number}"] = self.switch()
        self.groups = self._choose_groups()
        self.config = {}  # as it is after the operations so far
        self.operations = []

    def has(self, feature):
        return feature in self.features

    def one_of(self, *choices):
        return self._random.choice(choices)

    def some_of(self, choices, least, most):
        return self._random.sample(choices, min(len(choices), self._random.randint(least, most)))

    def digit(self):
        return self._random.randint(1, 6)

    def switch(self):
        return self.one_of(*self.switches)

    def absent_switches(self):
        return self.one_of([], sorted(self.some_of(self.switches, 1, 2)))

    def cable(self):
        return self.one_of(*self.cables)

    def new_cable(self):
        first, second = sorted(self._random.sample(self.switches, 2))
        names = [f"{first}-{second}{suffix}" for suffix in ("", *"bcdefgh")]
        return next((name for name in names if name not in self.cables), names[-1])

    def link(self):
        first, second = switches_of(self.cable())
        return f"{first}-{second}"

    def host(self):
        return self.one_of(*self.hosts)

    def sender(self):
        return self.one_of(*list(self.hosts)[:2])

    def address(self, group):
        return address_of(self.sender(), group)

    def address_of(self, host, group):
        return address_of(host, group)

    def mac_of(self, host):
        return f"02:00:00:00:00:{number_of(host):02x}"

    def first_port_of(self, host):
        """The port that a host has at the start, as a channel names it."""
        switch = self.hosts[host]
        return f"{configs.switch_name(self.config, switch)}:s{switch}-h{number_of(host)}"

    def channel(self):
        return self.one_of("One", "Two")

    def port(self):
        """A pattern for the name of one host's port."""
        return f"*-h{number_of(self.host())}"

    def any_port(self):
        return self.one_of(self.host(), (self.cable(), self.one_of(0, 1)))

    def group(self):
        return self.one_of(*self.groups)

    def profile_groups(self):
        return self.one_of("239.1.0.0/24", *self.groups)

    def tag(self):
        return self.one_of(None, None, None, 10, *VLANS) if self.has("vlans") else None

    def earlier(self, name):
        """The arguments of an earlier operation, so that another can undo it. Without one, they are made up."""
        found = [arguments for kind, *arguments in self.operations if kind == name]
        if found:
            return tuple(self.one_of(*found))
        return self.arguments_for(name) if name not in ("stall", "drain", "drain_transit") else (self.switch(),)

    def arguments_for(self, name):
        return OPERATIONS[name].arguments(self)

    def config_changes(self):
        """A few changes that leave the config valid, or none."""
        changes = {}
        for _ in range(self.one_of(0, 1, 1, 2, 3, 6)):
            if self.config and self._random.random() < 0.3:
                change = {self.one_of(*self.config): None}
            else:
                change = self._setting(self.one_of(*self._settings()))
            if self._try(change):
                changes |= change
        return changes

    def choose_config(self):
        if any(self.has(feature) for feature in _NEED_QUICK_PROBES):
            self.config["protection/probe_interval"] = "1s"
        if self.has("registry"):
            self.config["nmos/query"] = ["http://127.0.0.1"]  # a World has no sockets, so nothing is asked there
        if self.has("standbys") and self.one_of(False, True, True):
            self.config["health/silent_after"] = "3s"
        for setting in self._settings():
            for _ in range(self._random.randint(0, setting.count)):
                self._try(self._setting(setting))
        if "load" in self.config.values():
            self.config.setdefault("measure/interval", "1s")
        return dict(self.config)

    def add(self, name):
        self.operations.append((name, *self.arguments_for(name)))

    def add_one(self, is_experiment):
        weights = {
            name: operation.weight
            for name, operation in OPERATIONS.items()
            if self.has(operation.feature) and operation.is_experiment == is_experiment
        }
        names = sorted(weights)
        if is_experiment and self.has("outside"):
            names = [name for name in names if name in _EXPERIMENTS_WITH_OUTSIDE]
        (name,) = self._random.choices(names, [weights[name] for name in names])
        self.add(name)

    def add_time(self):
        if messages := self.one_of(0, 0, 1, 3, 10, 40):
            self.operations.append(("step", messages))
        if self._random.random() < 0.25:
            self.operations.append(("run", self.one_of(0.01, 0.12, 0.7)))

    def _choose_groups(self):
        groups = ["239.1.0.1", "239.129.0.1"]  # these share a MAC
        if self.has("ipv6"):
            groups.append("ff05::1:1")
        if self.has("pairs"):
            groups += [RED, BLUE]
        if self.has("bandwidth") or (self.has("pairs") and self.has("vlans")):
            groups.append(ON_TWO_VLANS)
        if self.has("ssm"):
            groups.append(SOURCE_SPECIFIC)
        return groups

    def _settings(self):
        return [setting for setting in SETTINGS if self.has(setting.feature)] or SETTINGS[:1]

    def _setting(self, setting):
        def fill(match):
            return str(self.profile_groups() if match[1] == "groups" else getattr(self, match[1])())

        path = re.sub(r"\{(\w+)\}", fill, setting.path)
        value = setting.values(self) if callable(setting.values) else self.one_of(*setting.values)
        return {path: value}

    def _try(self, change):
        config = configs.changed(self.config, change)
        if not configs.is_valid(config):
            return False
        self.config = config
        return True


def generate(seed):
    draw = Draw(seed)
    config = draw.choose_config()
    for _ in range(4):
        draw.add("join")
        draw.add("send")
    for _ in range(2):
        for _ in range(draw.one_of(8, 16, 24)):
            draw.add_one(is_experiment=False)
            draw.add_time()
        for _ in range(draw.one_of(1, 2)):
            draw.add_one(is_experiment=True)
    if draw.has("reloads") and not draw.has("outside"):
        draw.add("reload_at_rest")
    draw.add("verify" if draw.has("outside") else draw.one_of("verify", "verify", "wind_down"))
    history = History(draw.cables, draw.hosts, config, draw.operations, seed)
    if draw.has("relays"):
        history = with_relays(history, draw.groups)
    return with_outages(history, draw) if draw.has("outages") else history


def parse_seeds(text):
    """Read a count, such as 2000 for seeds 0 to 1999, or a range with both of its ends, such as 500-999."""
    first, dash, last = text.partition("-")
    return range(int(first), int(last) + 1) if dash else range(int(first))

"""Large configs. These tests count lines run and bytes held, so a busy machine can't fail them."""

import sys
import tracemalloc
from contextlib import suppress
from ipaddress import IPv4Address

import pytest

from mcastd.config.file import ConfigError, load_config
from mcastd.model.pairings import PairedRanges, Pairings
from mcastd.model.policy import PortPolicy
from mcastd.model.streams import Stream


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "mcastd.toml"
        path.write_text(text)
        return load_config(path)

    return load


def lines_run(function):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(previous)
    return count


def addresses(first, count):
    """Every second address, so that no two merge into one prefix."""
    return [str(IPv4Address(first) + 2 * index) for index in range(count)]


def entries(section, bodies):
    return "".join(f"[[{section}]]\n{body}\n" for body in bodies)


def pairs(count):
    legs = zip(addresses("239.1.0.0", count), addresses("239.2.0.0", count), strict=True)
    return entries("profile", (f"groups = ['{red}']\npair = ['{blue}']\nmax_skew = '1ms'" for red, blue in legs))


def pairs_in_one_entry(count):
    return entries("profile", [f"groups = {addresses('239.1.0.0', count)}\npair = {addresses('239.2.0.0', count)}"])


def vlan_pairs_on_one_range(count):
    body = "groups = ['239.1.0.0/16']\npair_vlans = [{}, {}]\npriority = 1"
    return entries("profile", (body.format(2 * index + 1, 2 * index + 2) for index in range(count)))


def profiles(count, keys="routing = 'l2bm'\nthreshold = '5%'"):
    return entries("profile", (f"groups = ['{group}']\n{keys}" for group in addresses("239.1.0.0", count)))


def profiles_within_vlan_pairs(count):
    return vlan_pairs_on_one_range(count) + profiles(count, "dscp = 1")


def flooded(count):
    return f"membership.flooded_groups = {addresses('239.9.0.0', count)}\n"


def ports(count):
    body = "vlans = ['1-4094']\nstatic = [{{group = '{}', vlan = 7}}]"
    return flooded(count) + entries("port", map(body.format, addresses("239.1.0.0", count)))


def rules(count):
    body = "action = 'deny'\ngroups = ['{}']"
    return flooded(count) + entries("rule", map(body.format, addresses("239.1.0.0", count)))


def ssm_map(count):
    return entries("ssm_map", [f"groups = {addresses('232.1.0.0', count)}\nsources = {addresses('10.0.0.1', count)}"])


@pytest.mark.parametrize(
    "shape",
    [pairs, pairs_in_one_entry, vlan_pairs_on_one_range, profiles, profiles_within_vlan_pairs, ports, rules, ssm_map],
)
def test_the_work_of_checking_a_config_is_linear(load, shape):
    small = lines_run(lambda: load(shape(50)))
    large = lines_run(lambda: load(shape(200)))
    assert large < 4.2 * small


def test_the_search_for_conflicts_ends_when_each_entry_conflicts_with_each_other(load, monkeypatch):
    monkeypatch.setattr("mcastd.config.file._MAX_CONFLICTS", 100)

    def text(count):
        return vlan_pairs_on_one_range(count) + profiles(count, "protection = 'dual'")

    def refuse(count):
        with suppress(ConfigError):
            load(text(count))

    assert lines_run(lambda: refuse(200)) < 4.2 * lines_run(lambda: refuse(50))
    with pytest.raises(ConfigError, match=r"and at least 50 more problems$"):
        load(text(11))
    with pytest.raises(ConfigError, match=r"and 31 more problems$"):
        load(text(9))


def test_a_lookup_costs_the_same_however_many_vlan_pairs_share_the_range(load):
    def cost(count):
        config = load(vlan_pairs_on_one_range(count))
        ranges = PairedRanges(config.pairs())
        by_group = config.profiles()
        stream = Stream(2 * count, IPv4Address("10.0.0.1").packed, IPv4Address("239.1.0.1").packed)
        assert ranges.side_of(stream).colour == 1
        return lines_run(lambda: (Pairings().add(stream, ranges.side_of(stream)), by_group.of(stream.group)))

    assert cost(200) == cost(1)


@pytest.mark.parametrize("section", ["[[port]]", "[[rule]]\naction = 'deny'"])
def test_wide_ranges_of_vlans_take_little_memory(load, section):
    text = "".join(f"{section}\nvlans = ['{first}-4094']\n" for first in range(1, 501))
    tracemalloc.start()
    try:
        load(text)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 5 * 1024 * 1024 + 500 * 4096  # the buffer that the file is read into, and 4 KiB an entry


@pytest.mark.parametrize(
    ("old", "new"), [("239.1.0.0/16", "239.2.0.0/16"), ("/16", "/17"), ("10.0.0.1", "10.0.0.2"), ("1-9", "1-8")]
)
def test_policies_are_equal_only_if_their_rules_are(load, old, new):
    def policy(text):
        return PortPolicy(False, 3, 2, 1, 1, 1, 1, rules=tuple(section.rule() for section in load(text).rule))

    text = "[[rule]]\naction = 'deny'\ngroups = ['239.1.0.0/16', 'ff05::1']\nhosts = ['10.0.0.1']\nvlans = ['1-9']"
    assert policy(text) == policy(text)
    assert hash(policy(text)) == hash(policy(text))
    assert policy(text) != policy(text.replace(old, new))

"""The `[[relay]]` entries that are taken, and what is said of those that are not."""

import pytest

from mcastd.config.file import ConfigError, load_config

WIDE, NARROW, APART = "239.1.0.0/16", "239.1.2.0/24", "239.2.0.0/16"


def relay(groups=WIDE, source=10, to="[20]"):
    return f'[[relay]]\ngroups = ["{groups}"]\nfrom_vlan = {source}\nto_vlans = {to}\n'


def load(tmp_path, text):
    (tmp_path / "mcastd.toml").write_text(text)
    return load_config(tmp_path / "mcastd.toml")


@pytest.mark.parametrize(
    "second",
    [
        relay(to="[30]") + "routed = true\n",
        relay(APART, 20, "[10]"),
        relay(APART, 11),
        relay(source='"untagged"', to="[21]"),
    ],
)
def test_relays_that_differ_in_their_groups_or_their_viewers_are_taken(tmp_path, second):
    assert len(load(tmp_path, relay() + second).relay) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (relay(to='["5-15"]'), "relay[0].to_vlans: VLAN 10 is the from_vlan"),
        (relay() + relay(NARROW, 11, '["15-25"]'), f"relay[1]: for {NARROW}, relay[0] already leads to VLAN 20"),
        (relay(NARROW) + relay(), f"relay[1]: for {NARROW}, relay[0] already leads to VLAN 20"),
        (relay() + relay(source=20, to="[30]"), "relay[0] leads to its from_vlan, VLAN 20; relays don't chain"),
        (relay() + relay(source=5, to="[10]"), "it leads to VLAN 10, the from_vlan of relay[0]"),
        (relay(source='"ten"'), 'relay[0].from_vlan: expected a VLAN from 1 to 4094, or "untagged"'),
        (relay(to="2.5"), "relay[0].to_vlans: expected a list of VLANs"),
        (relay("10.0.0.0/8"), "relay[0].groups"),
        (f'[[relay]]\ngroups = ["{WIDE}"]\nto_vlans = [20]\n', "relay[0].from_vlan"),
    ],
)
def test_a_relay_that_is_wrong_or_contradicts_another_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(ConfigError) as error:
        load(tmp_path, text)
    assert message in str(error.value)

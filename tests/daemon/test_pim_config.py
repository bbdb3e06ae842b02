"""The `pim` tables that are taken, and what is said of those that are not."""

from ipaddress import ip_network

import pytest

from mcastd.config.file import ConfigError, load_config
from mcastd.model.pim import PimPolicy, PimSettings
from tests.support.packets import packed

ADDRESS = 'address = "10.9.0.2"'


def load(tmp_path, value, other=""):
    (tmp_path / "mcastd.toml").write_text(f'[[port]]\nname = "exchange"\npim = {value}\n{other}')
    return load_config(tmp_path / "mcastd.toml")


def test_each_ip_version_has_its_own_settings(tmp_path):
    keys = 'address = "10.9.0.2/16", address6 = "fd09::5:2", rp6 = "fd99::9", vlan = 7, upstream = ["10.9.0.1"]'
    four = PimSettings(packed("10.9.0.2"), ip_network("10.9.0.0/16"), upstream=(packed("10.9.0.1"),))
    six = PimSettings(packed("fe80::5:2"), ip_network("fd09::/64"), (packed("fd09::5:2"),), packed("fd99::9"))
    assert load(tmp_path, f"{{ {keys} }}").port[0].pim.policy() == PimPolicy(7, (four, six))


def test_an_upstream_may_be_link_local_or_on_the_subnet_of_another_port_that_lists_it(tmp_path):
    upstream = 'address6 = "fd09::2/64", upstream = ["10.9.0.1", "10.9.0.5", "fe80::1"]'
    other = f'[[port]]\nname = "spare"\npim = {{ address = "10.9.0.6/30", {upstream} }}'
    config = load(tmp_path, f'{{ address = "10.9.0.0/31", {upstream} }}', other)
    assert [len(port.pim.upstream) for port in config.port] == [3, 3]


@pytest.mark.parametrize(
    ("value", "other", "message"),
    [
        ("true", "", 'port[0].pim: expected a table, like { address = "10.9.0.2"'),
        ('{ rp = "10.9.9.9" }', "", "port[0].pim.address: PIM needs an unused address"),
        ('{ adress = "10.9.0.2" }', "", 'port[0].pim.adress: unknown key; did you mean "address"?'),
        ('{ address = "fe80::2" }', "", "pim.address: expected an IPv4 address; one of IPv6 goes in address6"),
        ('{ address = "0.0.0.0" }', "", "pim.address: 0.0.0.0 is no host's address"),
        ('{ address = "10.9.0.2/33" }', "", "pim.address: expected a prefix length of at most 32"),
        ('{ address = "10.9.0.2/32" }', "", "pim.address: a /32 has no room for a router"),
        ('{ address6 = "fd09::2/128" }', "", "pim.address6: a /128 has no room for a router"),
        ('{ address = "10.9.0.0/24" }', "", "pim.address: that is the network or broadcast address of 10.9.0.0/24"),
        ('{ address = "10.9.0.2/30", upstream = ["10.9.0.5"] }', "", "upstream[0]: 10.9.0.5 is outside 10.9.0.0/30"),
        (f'{{ {ADDRESS}, rp = "239.1.1.1" }}', "", "pim.rp: 239.1.1.1 is a group"),
        (f'{{ {ADDRESS}, rp = "10.9.0.2" }}', "", "pim.rp: 10.9.0.2 is mcastd's own address, and it is never an RP"),
        (f'{{ {ADDRESS}, rp6 = "fd99::9" }}', "", "pim.rp6: fd99::9 is of IPv6, so set address6 too"),
        ('{ address6 = "fe80::2", rp6 = "fe80::9" }', "", "pim.rp6: an RP can't be link-local"),
        (f"{{ {ADDRESS}, upstream = {{}} }}", "", "pim.upstream: expected a list"),
        (f'{{ {ADDRESS}, upstream = ["10.9.0.2"] }}', "", "pim.upstream[0]: 10.9.0.2 is mcastd's own address"),
        (f'{{ {ADDRESS}, upstream = ["10.9.0.1", "10.9.0.1"] }}', "", "pim.upstream[1]: the same as"),
        (f"{{ {ADDRESS}, vlan = 5 }}", "vlans = [6]", "pim.vlan: the port's vlans don't have VLAN 5"),
        (f"{{ {ADDRESS} }}", "vlans = [6]", "pim.vlan: the port's vlans don't have"),
        (f"{{ {ADDRESS} }}", 'kind = "trunk"', "port[0].pim: a trunk has no hosts"),
        (f"{{ {ADDRESS} }}", 'kind = "border"', "port[0].pim: a border speaks IGMP and MLD"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, value, other, message):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, value, other)
    assert message in str(caught.value)

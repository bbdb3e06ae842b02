"""The [nmos] section, and the addresses that it allows. Nothing here opens a socket."""

import pytest
from pydantic import ValidationError

from mcastd.config.nmos import NmosSection
from mcastd.nmos.networks import AllowedNetworks


@pytest.mark.parametrize(
    ("typed", "base"),
    [
        ("http://10.0.0.5:8080/", "http://10.0.0.5:8080"),
        (" HTTP://registry/x-nmos/query/v1.3/ ", "http://registry"),
        ("https://[fd00::5]:443/plant/x-nmos/query", "https://[fd00::5]:443/plant"),
    ],
)
def test_a_url_is_taken_as_people_type_it(typed, base):
    assert NmosSection(query=[typed]).query == [base]


@pytest.mark.parametrize("typed", ["10.0.0.5:80", "ws://a", "http://a:0", "http://a/x-nmos/registration/v1.3", 7])
def test_any_other_url_is_refused_with_an_example(typed):
    with pytest.raises(ValidationError, match="expected the URL of a Query API, like"):
        NmosSection(query=[typed])


@pytest.mark.parametrize(
    ("listed", "address", "for_sdp", "for_websocket"),
    [
        (None, "10.0.0.5", True, True),
        (None, "::ffff:10.0.0.5", True, True),
        (None, "10.0.0.6", False, False),
        (None, "169.254.0.5", False, True),
        ([], "10.0.0.5", False, True),
        (["10.1.0.0/16"], "10.1.2.3", True, True),
        (["10.1.0.0/16"], "10.0.0.5", False, True),
        (["::/0"], "::ffff:10.1.2.3", False, False),
        (["::/0"], "fe80::1%eth0", False, False),
        (["fd00::/8"], "fd00:ec2::254", False, False),
        (["0.0.0.0/0"], "192.0.2.1", True, True),
        (["0.0.0.0/0"], "127.0.0.1", False, False),
        (["0.0.0.0/0"], "0.0.0.0", False, False),
        (["0.0.0.0/0"], "169.254.169.254", False, False),
        (["169.254.7.0/24"], "169.254.7.1", True, True),
        (["169.254.0.0/16"], "169.254.169.254", False, False),
        (["127.0.0.0/8"], "127.0.0.1", True, True),
    ],
)
def test_which_addresses_are_allowed(listed, address, for_sdp, for_websocket):
    allowed = AllowedNetworks(NmosSection(allowed_networks=listed).allowed_networks, ["10.0.0.5", "169.254.0.5"])
    assert (allowed.allows_manifest(address), allowed.allows_registry(address)) == (for_sdp, for_websocket)

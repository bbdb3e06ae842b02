import operator
import pickle
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.model.policy import PortPolicy
from mcastd.model.vlans import VlanSet

VLANS = st.frozensets(st.none() | st.integers(1, 9) | st.integers(4090, 4094))
COMBINATIONS = operator.or_, operator.and_, operator.sub, operator.xor
COMPARISONS = operator.eq, operator.ne, operator.le, operator.lt, operator.ge, operator.gt


@given(VLANS)
def test_a_vlan_set_holds_what_a_frozenset_does_in_order(plain):
    vlans = VlanSet(plain)
    assert list(vlans) == sorted(plain, key=lambda vlan: vlan or 0)
    assert (len(vlans), bool(vlans), hash(vlans)) == (len(plain), bool(plain), hash(plain))
    for vlan in (None, -1, 0, 1, 5, 4094, 4095, 10**6, "1"):
        assert (vlan in vlans) is (vlan in plain)
    assert pickle.loads(pickle.dumps(vlans)) == vlans


@given(VLANS, VLANS)
def test_its_operators_agree_with_a_frozensets_on_either_side(left, right):
    for operands in ((VlanSet(left), VlanSet(right)), (VlanSet(left), right), (left, VlanSet(right))):
        for combine in COMBINATIONS:
            assert isinstance(combine(*operands), VlanSet)
            assert set(combine(*operands)) == combine(left, right)
        for compare in COMPARISONS:
            assert compare(*operands) == compare(left, right)


def test_wide_sets_are_combined_without_listing_their_vlans(monkeypatch):
    low = VlanSet.from_range(1, 3000)
    high = VlanSet.from_range(2001, 4094)
    monkeypatch.setattr(VlanSet, "__iter__", None)
    assert [len(combine(low, high)) for combine in COMBINATIONS] == [4094, 1000, 2000, 3094]
    assert low != high
    assert repr(low ^ high | {None, 2500}) == "VlanSet(untagged, 1-2000, 2500, 3001-4094)"
    assert sys.getsizeof(high) + sys.getsizeof(high._bits) < 700


@pytest.mark.parametrize("vlan", [-1, 0, 4095])
def test_only_vlans_can_be_members(vlan):
    with pytest.raises(ValueError, match="not a VLAN"):
        VlanSet([vlan])
    with pytest.raises(ValueError, match="not a range"):
        VlanSet.from_range(vlan, vlan)


@pytest.mark.parametrize(
    ("access", "vlans", "carried", "admitted"),
    [
        (None, None, None, {None, 0, 5, 7}),
        (7, None, {7}, {None, 0}),
        (None, VlanSet([None, 5]), {None, 5}, {None, 5}),
        (7, VlanSet([None, 5]), {5, 7}, {None, 0, 5}),
    ],
)
def test_a_port_carries_its_access_vlan_and_its_list(access, vlans, carried, admitted):
    policy = PortPolicy(False, 3, 2, 1, 1, 1, 1, access=access, vlans=vlans)
    assert policy.limited_to == carried
    assert policy.limited_to is policy.limited_to
    assert {vlan for vlan in (None, 5, 7) if policy.carries(vlan)} == (carried or {None, 5, 7})
    assert {vlan for vlan in (None, 0, 5, 7, 4095) if policy.admits(vlan)} == admitted

from mcastd.southbound.roles import Term

UNSET = 2**64 - 1  # what OVS says before any controller has taken a role


def test_a_leader_uses_its_revision_unless_a_switch_has_seen_as_much():
    term = Term(10, lambda: True)
    assert [term.claim(1, UNSET), term.claim(2, 9), term.claim(2, 10), term.claim(3, 10), term.claim(4, 50)] == [
        10,
        10,
        10,
        11,
        51,
    ]


def test_a_leader_whose_lease_is_in_doubt_keeps_its_switches_but_yields_to_a_newer_one():
    term = Term(10, lambda: False)
    assert [term.claim(1, 9), term.claim(1, 10), term.claim(2, 11)] == [10, 10, None]

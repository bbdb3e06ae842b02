import pytest

from mcastd.forwarding.entries import Flow, Match, Meter, Table
from mcastd.forwarding.schema import KNOWN, MISS, SCHEMA, violation

INGRESS = Flow(Table.INGRESS, KNOWN, Match(in_port=1, vlan_vid=0), goto=Table.DELIVER)


@pytest.mark.parametrize("entry", [INGRESS, Meter(1, 1000, 100), Flow(Table.LEARN, MISS, Match(), goto=40)])
def test_an_entry_that_keeps_to_the_schema_passes(entry):
    assert violation(entry) is None


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        (INGRESS._replace(match=Match(ip_proto=17)), "INGRESS does not match on ip_proto"),
        (INGRESS._replace(match=Match(other=b"\x80\x00")), "INGRESS does not match on other"),
        (Flow(Table.REPORTS, MISS, Match(vlan_vid=0)), "REPORTS does not match on vlan_vid"),  # 0 is no wildcard
        (INGRESS._replace(priority=99), "INGRESS has no priority 99"),
        (INGRESS._replace(goto=8), "INGRESS does not lead to table 8"),
        (INGRESS._replace(goto=0), "INGRESS does not lead to table 0"),
        (Flow(Table.LEARN, KNOWN, Match(), goto=40), "LEARN does not lead to table 40"),
    ],
)
def test_an_entry_that_breaks_the_schema_is_told_how(entry, reason):
    assert violation(entry) == reason


@pytest.mark.parametrize("table", Table)
def test_each_table_matches_on_real_fields_and_leads_only_forward(table):
    assert SCHEMA[table].fields <= set(Match._fields)
    assert all(later > table for later in SCHEMA[table].next_tables)

"""What the metrics say, how many there can be, and that the alerts, the dashboard and the manual use real ones."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from mcastd.controller.history import Notice
from mcastd.views import metrics as metric_views
from tests.api.serving import routes_of

ROOT = Path(__file__).resolve().parents[2]
MOST_OTHER_SERIES = 200  # all but those of each link, as docs/monitoring.md says


async def scrape(routes):
    text = "".join(await routes["/metrics"].handle({}))
    assert len(headers := re.findall(r"^# TYPE (\S+)", text, re.MULTILINE)) == len(set(headers))
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(s.name.removeprefix("mcastd_"), *(s.labels[key] for key in sorted(s.labels))): s.value for s in samples}
    assert len(values) == len(samples)
    assert all(sample.name.startswith("mcastd_") for sample in samples)
    return values


async def test_they_follow_a_failover_and_last_through_a_reload(world):
    routes = routes_of(world)
    values = await scrape(routes)
    assert [values["streams", state] for state in ("forwarding", "partial", "refused", "idle")] == [3, 0, 1, 1]
    assert (values["role", "active"], values["switches", "connected"], values["links", "up"]) == (1, 5, 5)
    assert (values["members", "joined"], values["streams_unprotected",], values["failovers_total",]) == (4, 0, 0)

    world.cut(world.cable(1, 2))
    world.hosts["h3"].join("239.3.1.1")
    world.settle()
    world.queries.history.add(Notice("repaired", world.now, {"entries": 3}))
    before = await scrape(routes)
    assert (before["links", "down"], before["link_up", "s2", "s1-s2", "s1"]) == (1, 0)
    assert (before["streams_unprotected",], before["audit_repairs_total",]) == (2, 3)
    for name in ("failovers_total", "failover_sent_seconds_count", "failover_confirmed_seconds_count"):
        assert before[name,] == 1
    assert before["refusals_total",] >= 1

    world.reload()
    world.settle()
    after = await scrape(routes)
    assert after["failovers_total",] == 1
    assert after["searches_total",] >= before["searches_total",] > 0


async def test_the_number_of_series_is_bounded(world, monkeypatch):
    monkeypatch.setattr(metric_views, "MAX_LINKS", 2)
    world.queries.ignored.update(f"reason {number}" for number in range(1000))
    values = await scrape(routes_of(world))
    of_links = [key for key in values if len(key) == 4]
    assert (len(of_links), values["links_omitted",]) == (6 * 2, 3)
    assert len(values) - len(of_links) <= MOST_OTHER_SERIES
    ignored = [value for key, value in values.items() if key[0] == "ignored_packets_total"]
    assert (len(ignored), sum(ignored)) == (metric_views.MAX_REASONS + 1, world.queries.ignored.total())


async def test_the_alerts_the_dashboard_and_the_manual_use_metrics_that_exist(world):
    names = {f"mcastd_{key[0]}" for key in await scrape(routes_of(world))}
    status = world.view("status") | {"cluster": {"etcd_error": None}, "nmos": {"connected": True}}
    names |= {f.name for f in metric_views.gauges(world.queries, status, world.now) if f and f.type == "gauge"}
    rules = yaml.safe_load((ROOT / "conf/alerts.yml").read_text())["groups"][0]["rules"]
    panels = json.loads((ROOT / "conf/grafana.json").read_text())["panels"]
    for query in (*rules, *(target for panel in panels for target in panel["targets"])):
        used = set(re.findall(r"mcastd_\w+", query["expr"]))
        assert used <= names
        assert used or query["expr"].startswith("up{")
    documented = set(re.findall(r"`(mcastd_\w+)`", (ROOT / "docs/monitoring.md").read_text()))
    families = {re.sub(r"_(bucket|count|sum)$", "", name) for name in names}
    assert {name for name in families if "_process_" not in name} <= documented <= families


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is in Debian's package prometheus")
async def test_promtool_accepts_the_rules_and_the_metrics(world):
    subprocess.run(["promtool", "check", "rules", ROOT / "conf/alerts.yml"], check=True)
    text = "".join(await routes_of(world)["/metrics"].handle({}))
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)

"""The tutorial and the guides, typed as they are printed, on real OVS with the configs in conf/.

Each page proves its own job: `receive` prints what a host's socket got, and the page shows those lines.
"""

import re

import pytest

from tests.manual.pages import ROOT, blocks, steps

GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))
PAGES = [ROOT / "docs" / "tutorial.md", *GUIDES]
# What else differs from run to run on a page. A quick failover may lose no packet at all.
VARYING = {
    "tutorial": [r"(?<=received, )\d{1,2}(?= lost)"],
    "iptv": [r"(?<= )[1-9]\d?(?= +a rule denies)"],  # of the 200 sent, those that came before the drop entry
    "market-data": [r"(?<=received, )\d{1,2}(?= lost, 0 duplicates\n239\.2\.0\.1)"],
    "picture-breaks-up": [r"(?<=loses )[\d.]+%"],
}


@pytest.mark.ovs
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_does_what_it_says(checkout, page):
    last_printed = {}
    for step in steps(page):
        printed = checkout.check(step, VARYING.get(page.stem, ()))
        # A log's totals would read the same if its stream had stopped, so each look must find more packets.
        if logs := re.findall(r"\w+\.log", step.command.partition("tail ")[2]):
            for log, count in zip(logs, re.findall(r"(\d+) received", printed), strict=True):
                assert int(count) > last_printed.get(log, 0) + 50, step.command
                last_printed[log] = int(count)
    assert checkout.run("ls tools") == (0, "demo\n"), "the page does not leave the practice shell"


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide_runs_and_quotes_its_own_config(page):
    config = f"conf/{page.stem}.toml"
    assert steps(page)[0].command.endswith(f" --config {config}")
    for quoted in blocks(page, "toml"):
        assert quoted in (ROOT / config).read_text()

"""systemd's own opinion of the units, with the commands where the manual puts them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

UNITS = Path(__file__).parents[2] / "systemd"

pytestmark = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") or os.environ.get("CI")), reason="systemd-analyze is not installed"
)


def analyze(*words):
    return subprocess.run(["systemd-analyze", *map(str, words)], capture_output=True, text=True, timeout=60)


def test_the_units_are_valid(tmp_path):
    for unit in UNITS.iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/usr/local/bin", str(Path(sys.executable).parent)))
    done = analyze("verify", *tmp_path.iterdir())
    assert (done.returncode, [line for line in done.stderr.splitlines() if "mcastd" in line]) == (0, [])


@pytest.mark.parametrize("name", ["mcastd.service", "mcastd.socket", "mcastd-ovsdb.service", "mcastd-handover.service"])
def test_no_unit_waits_for_the_network_or_for_what_may_need_it(name):
    """A machine may get its own address through a bridge. tools/guest boots such a one."""
    text = (UNITS / name).read_text()
    assert "DefaultDependencies=no" in text
    assert not re.search(r"(?m)^(After|Wants|Requires)=.*(network|basic|sysinit)", text)


def test_the_service_is_well_confined():
    report = analyze("security", "--offline=true", UNITS / "mcastd.service").stdout
    assert float(re.search(r"exposure level for mcastd.service: ([0-9.]+)", report)[1]) <= 2.5

"""mcastd in the guest, as its operator sees it: the package, the unit, the journal and the API."""

import json

from tests.guest.machine import until

CONFIG_FILE = "/etc/mcastd/mcastd.toml"
UNDERLAY = "192.168.77.254"  # where hypervisors find the daemon; it exists only while a test has some
CONFIG = f"""
[openflow]
listen = ["127.0.0.1:6653", "{UNDERLAY}:6653"]
[ovsdb]
connect = ["unix:/run/openvswitch/db.sock"]
listen = ["{UNDERLAY}:6640"]
[membership]
querier_address = "10.0.0.254"
"""


class Service:
    def __init__(self, machine):
        self._machine = machine

    def ensure_installed(self):
        """Bring the guest to where most tests start: the package runs, with CONFIG and no drop-ins."""
        machine = self._machine
        if not machine.succeeds("test -e /usr/bin/mcastd"):
            machine.write(CONFIG_FILE, CONFIG)
            machine.run("dpkg --install /mnt/mcastd.deb")
        elif machine.attempt(f"cat {CONFIG_FILE}")[1] != CONFIG.strip():
            machine.write(CONFIG_FILE, CONFIG)
            machine.run("systemctl restart mcastd")
        machine.run("systemctl start mcastd")

    def remove(self):
        """Bring the guest back to a machine that never had mcastd."""
        if not self._machine.succeeds(
            "test -e /etc/mcastd || test -e /usr/local/bin/mcastd || test -e /usr/bin/mcastd"
        ):
            return
        self._machine.run("""
            for unit in mcastd.socket mcastd.service mcastd-ovsdb.service; do
                systemctl disable --quiet --no-reload --now $unit 2>/dev/null || true
            done
            rm -rf /etc/systemd/system/mcastd* /usr/local/bin/mcast*
            dpkg --purge mcastd
            userdel mcastd 2>/dev/null || true
            rm -rf /etc/mcastd /var/lib/mcastd /var/lib/private/mcastd
            systemctl daemon-reload
        """)

    def edit(self, unit, text):
        """Do what `systemctl edit` does."""
        self._machine.write(f"/etc/systemd/system/{unit}.d/override.conf", text)
        self._machine.run("systemctl daemon-reload")

    def show(self, name):
        """One of the unit's properties."""
        return self._machine.run(f"systemctl show --value --property {name} mcastd")

    def get(self, name):
        """One of the API's lists. Under emulation, curl is many times quicker than mcastctl."""
        return json.loads(self._machine.run(f"curl -sS --unix-socket /run/mcastd/api.sock http://localhost/v1/{name}"))

    def journal(self, options=""):
        """What the present run of the daemon has logged."""
        run = self.show("InvocationID")
        return self._machine.run(f"journalctl --quiet --output cat {options} _SYSTEMD_INVOCATION_ID={run}")

    def logs(self, words, options=""):
        until(lambda: words in self.journal(options), f"the journal says {words}")

    def finds_links(self, count, between):
        """Wait until this many links are up between these switches."""

        def found():
            links = [link for link in self.get("links") if link["a"] in between]
            return sum(link["up"] for link in links) == count

        until(found, f"mcastd has {count} links")

    def sees_tag(self, port, tag):
        """Tag a port, and wait until the daemon has read that from the database."""
        self._machine.run(f"ovs-vsctl --retry set port {port} tag={tag}")
        until(
            lambda: tag in [row["access"] for row in self.get("ports") if row["port"] == port],
            f"the daemon has read the tag {tag}",
        )

    def is_replaced(self, process):
        """Wait until another daemon than this process is ready."""
        until(lambda: self.show("MainPID") not in ("0", process), "systemd has started another daemon")
        until(lambda: self.show("ActiveState") == "active", "the new daemon is ready")

    def has_recovered(self):
        self.logs('"recovered"')

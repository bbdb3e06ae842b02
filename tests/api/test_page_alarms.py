"""Alarms, silent streams, lossy links and `why` on the live map."""

from playwright.async_api import expect

from tests.api import canned
from tests.api.pages import AMBER, FIRST, GREEN, RED, showing

SILENT = {"source": "10.0.0.1", "group": "239.1.0.2"}


async def test_each_alarm_leads_to_its_stream_or_its_place_and_goes_when_it_clears(tmp_path):
    daemon = canned.Canned(canned.ring())
    async with showing(daemon, tmp_path) as page:
        await expect(page.locator("#no-alarms")).to_have_text("No alarms.")
        daemon.streams[1] |= {"health": "stream-silent", "rate_bps": 0}
        daemon.answers["links"][0] |= {"lossy": True, "avoided": True, "loss": [None, 0.04]}
        daemon.answers["alarms"] = [
            canned.alarm("stream-silent", "critical", "It has <b>stopped</b>.", **SILENT, switch="s1", port="entry0"),
            canned.alarm("link-lossy", "warning", "Check the cable.", switch="s2", port="to-s1"),
            canned.alarm("switch-down", "warning", "Check the switch.", switch="s4"),
            canned.alarm("no-source", "warning", "Nobody sends.", group="239.9.9.9"),
            canned.alarm("unprotected", "warning", "2 streams lack protection.", streams=daemon.streams[::2]),
        ]
        daemon.emit("alarm-raised", alarm="stream-silent", severity="critical", message="It has stopped.")
        alarms = page.locator(".alarm")
        await expect(alarms).to_contain_text(["It has <b>stopped</b>.", "the cable", "the switch", "Nobody sends"])
        await expect(page.locator("#events")).to_contain_text("Alarm: Stream silent")
        await expect(page.locator("#counts .pill")).to_have_text(["5 alarms", "1 lossy", "1 silent"])
        await expect(page).to_have_title("5 alarms · mcastd")
        await expect(page.locator(".stream .note", has_text="silent")).to_have_css("color", RED)
        await expect(page.locator("#map .loss")).to_have_text("4%")

        await page.fill("#search", "239.1.0.3")
        await alarms.nth(0).click()
        await expect(page.locator('.stream[aria-selected="true"]')).to_contain_text("239.1.0.2")
        await expect(page.locator("#details h3 .pill")).to_have_text("silent")
        await expect(page.locator(".tree.active")).not_to_have_css("stroke", GREEN)
        await alarms.nth(1).click()
        await expect(page.locator(".link.lossy.picked")).to_have_attribute("data-b", "s2")
        await expect(page.locator("#tip")).to_contain_text("s2 → s1: 0 b/s (0%), loses 4%")
        await expect(page.locator("#tip")).to_contain_text("kept out of use")
        await alarms.nth(2).click()
        await expect(page.locator(".switch.picked")).to_have_attribute("data-name", "s4")
        await alarms.nth(3).click()
        await expect(page.locator("#why-group")).to_have_value("239.9.9.9")
        for shared_by in ("239.1.0.1", "239.1.0.3", "239.1.0.1"):
            await alarms.nth(4).click()
            await expect(page.locator("#details h3 b")).to_have_text(shared_by)
        await alarms.nth(0).click()

        daemon.streams[1]["health"] = "ok"
        daemon.answers["links"][0]["lossy"] = False
        daemon.answers["alarms"] = []
        daemon.emit("alarm-cleared", alarm="stream-silent", severity="critical", **SILENT)
        await expect(page.locator("#events li").first).to_contain_text("Cleared: Stream silent239.1.0.2")
        await expect(page.locator(".alarm, #map .loss, #counts .pill")).to_have_count(0)
        await expect(page.locator(".tree.active")).to_have_css("stroke", GREEN)


async def test_a_stream_that_reaches_nobody_is_red_and_one_that_reaches_some_is_amber(tmp_path):
    daemon = canned.Canned(canned.ring())
    daemon.streams[0] |= {"state": "partial", "reaches_nobody": True}
    daemon.streams[1] |= {"state": "partial"}
    async with showing(daemon, tmp_path, FIRST) as page:
        await expect(page.locator(".stream .note")).to_have_text(["reaches nobody", "partial", ""])
        await expect(page.locator(".stream .note").nth(0)).to_have_css("color", RED)
        await expect(page.locator(".stream .note").nth(1)).to_have_css("color", AMBER)
        await expect(page.locator("#details h3 .pill")).to_have_css("color", RED)


async def test_why_is_answered_for_each_viewer_and_for_a_typed_host(tmp_path):
    daemon = canned.Canned(canned.ring())
    daemon.streams[0]["vlan"] = 7
    daemon.details["egresses"][0] = canned.egress("s3", {"eth1": ["10.0.3.1", "10.0.3.2"], "eth2": [], "eth3": []})
    stream = {"source": "10.0.0.1", "group": "239.1.0.1", "vlan": "7"}
    async with showing(daemon, tmp_path, "#10.0.0.1,239.1.0.1,7") as page:
        viewers, answer = page.locator(".viewer"), page.locator("#answer")
        await expect(viewers).to_have_count(1)
        await page.get_by_role("button", name="3 ports").click()
        await expect(viewers).to_contain_text(["10.0.3.1eth1 · since", "10.0.3.2", "eth2", "eth3", "10.0.1.2"])

        await viewers.nth(1).get_by_role("button").click()
        await expect(answer).to_contain_text("10.0.3.2 misses packets of 239.1.0.1")
        await expect(answer).to_contain_text("Check that cable.")
        await expect(answer.locator("li")).to_contain_text(["s1:to-s2503 packets/s", "388", "388"])
        await expect(answer.locator("li.warn")).to_have_text(["s2:to-s3388 packets/s, 23% lost"])
        await expect(answer.locator(".pill")).to_have_css("color", RED)
        await viewers.nth(3).get_by_role("button").click()
        await expect(answer).to_contain_text("s3:eth3 misses")
        await page.fill("#why-host", " 10.9.9.9 ")
        await page.fill("#why-group", "239.5.5.5")
        await page.keyboard.press("Enter")
        await expect(answer).to_contain_text("10.9.9.9 misses")
        assert daemon.questions == [
            {"host": "10.0.3.2", **stream},
            {"host": "s3:eth3", **stream},
            {"host": "10.9.9.9", "group": "239.5.5.5"},
        ]

        daemon.fail("why")
        await page.keyboard.press("Enter")
        await expect(answer).to_have_text("No answer: the daemon failed to answer; see its log")
        await page.locator(".stream").nth(1).click()
        await expect(answer).to_be_empty()


async def test_only_the_silent_leg_of_a_pair_loses_its_colour(tmp_path):
    daemon = canned.Canned(canned.ring())
    red, blue = (row | daemon.details | {"port": "eth0"} for row in daemon.streams[:2])
    active, backup = daemon.details["trees"]
    red |= {"paired_with": SILENT | {"vlan": None}, "trees": [active | {"role": "red"}], "health": "leg-down"}
    blue |= {"trees": [backup | {"role": "blue"}], "health": "stream-silent"}
    daemon.answers["streams"] = lambda query: [leg for leg in (red, blue) if leg["group"] == query["group"]]
    async with showing(daemon, tmp_path, FIRST) as page:
        await expect(page.locator("#details h3 .pill")).to_have_text("leg down")
        await expect(page.locator(".tree.red")).to_have_css("stroke", "rgb(255, 107, 87)")
        await expect(page.locator(".tree.blue")).to_have_css("stroke", "rgb(143, 157, 182)")


async def test_a_switch_that_is_drained_of_transit_is_not_said_to_be_empty(tmp_path):
    daemon = canned.Canned(canned.ring())
    daemon.answers["switches"][1] |= {"drained": True, "transit_only": True}
    name = daemon.answers["switches"][1]["name"]
    daemon.emit("drained", switch=name, port=None, transit=True)
    async with showing(daemon, tmp_path) as page:
        await expect(page.locator("#events b")).to_have_text(["Drained of transit"])
        await page.locator(f'.switch[data-name="{name}"]').click()
        await expect(page.locator("#tip")).to_contain_text("its own viewers and senders still use it")

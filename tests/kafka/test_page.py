"""From an alarm to a decision: the page in Chromium and the commands, with two workers on Apache Kafka."""

import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from app.kafka.producer import EventProducer
from app.records import Alarm
from app.settings import write_model
from detectors import simulate
from harness.broker import free_ports
from harness.fleet import CUSUM, RULE, checkpointed, read_all, write_settings
from harness.page import Ui
from harness.workers import PATIENCE, Worker, wait_for
from tests.app.worker.test_actions import POST, PRE
from tests.browsing import browser, watched  # noqa: F401
from tests.support import hawkeswatch

TOKEN = "a-token-of-enough-length"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
SEEN, MUTED, NORMAL, FALSE = NAMES = ["net-seen", "net-muted", "net-<b>normal</b>", "net-false"]

expect.set_options(timeout=1000 * PATIENCE / 4)


class Traffic:
    def __init__(self, folder, kafka):
        write_model(POST, post := folder / "post.json")
        cusum = CUSUM | {"post": str(post), "threshold": 10.0, "resolve_after": 40.0}
        self.config = write_settings(folder, kafka, RULE | {"detectors": [cusum]})
        self.kafka, self.now = kafka, 0.0

    def send(self, span, model=PRE):
        times, nodes = simulate(model, self.now + span, seed=int(self.now), start=self.now)
        self.now += span
        with EventProducer(self.kafka) as producer:
            for name in NAMES:
                producer.send(name, times, nodes, names=model.nodes, watermark=self.now)

    def settle(self):
        def is_done():
            statuses = checkpointed(self.config).values()
            is_fitting = any(status.phase == "relearning" and status.warm_up == 1 for status in statuses)
            return not is_fitting and [status.watermark for status in statuses] == [self.now] * len(NAMES)

        wait_for(is_done, "a checkpoint")

    def alarms(self, name):
        every = dict.fromkeys(read_all(self.kafka, self.kafka.alarms_topic, Alarm))
        return [alarm for alarm in every if alarm.network == name]

    def told(self, name):
        return [alarm.closed_by or alarm.status for alarm in self.alarms(name)]


def test_each_action_on_the_page_has_its_effect_and_outlives_a_kill(kafka, tmp_path, browser, monkeypatch):  # noqa: F811
    traffic, (port,) = Traffic(tmp_path, kafka), free_ports(1)
    for name, value in {"UI_URL": f"http://127.0.0.1:{port}", "UI_TOKEN_ENV": "PAGE_TOKEN"}.items():
        monkeypatch.setenv(f"HAWKESWATCH_{name}", value)
    first, second = (Worker(traffic.config, tmp_path / name) for name in ("first", "second"))
    ui = Ui(traffic.config, tmp_path / "ui", port=port, environment={"PAGE_TOKEN": TOKEN})
    with first, second, ui, watched(browser) as page:
        first.wait_for(lambda: first.partitions == second.partitions == 2, "both workers")
        page.goto(ui.url)
        page.get_by_label("Your name").fill("Ada")
        page.get_by_label("token").fill(TOKEN)
        page.keyboard.press("Enter")
        traffic.send(200)
        expect(page.locator("#nearest .row")).to_have_count(4)
        traffic.send(100, POST)
        expect(page.locator("#open .row")).to_have_count(4)
        alarms = {name: traffic.alarms(name)[0] for name in NAMES}
        assert {each["id"] for each in ui.call("incidents", None, BEARER)[1]} == {each.id for each in alarms.values()}
        assert ui.call("actions", {"action": "normal", "network": SEEN, "by": "nobody"})[0] == 401

        for name, button, status in [
            (SEEN, "Acknowledge", "Acknowledged"),
            (MUTED, "Mute…", "Closed by a mute"),
            (NORMAL, "This is normal now…", "Normal now"),
            (FALSE, "False alarm…", "False alarm"),
        ]:
            page.goto(alarms[name].link)
            expect(page.locator("h1")).to_have_text(name)
            expect(page.locator(".causes .subject").first).to_contain_text(alarms[name].explanation[0].node)
            expect(page.locator(".plot canvas")).to_have_count(3)
            page.get_by_role("button", name=button).click()
            if button.endswith("…"):
                page.locator("dialog .primary").click()
            expect(page.locator(".title .status")).to_have_text(status)
            expect(page.locator(".record li").first).to_contain_text("by Ada")

        # Whether or not a checkpoint holds the actions yet.
        for process in (first, second, ui):
            process.kill()
        first.wipe()
        first.start()
        ui.start()
        traffic.send(1500, POST)
        traffic.settle()
        assert traffic.told(MUTED) == ["firing", "mute"]
        assert traffic.told(NORMAL) == ["firing", "normal"]
        assert checkpointed(traffic.config)[NORMAL].model not in (None, PRE.fingerprint)
        page.goto(f"{ui.wait_ready().url}{urlsplit(alarms[SEEN].link).path[1:]}")
        expect(page.locator(".title")).to_contain_text("Acknowledgedby Ada")
        expect(page.locator(".plot canvas")).to_have_count(3)

        traffic.send(200)
        traffic.send(100, POST)
        traffic.settle()
        assert traffic.told(SEEN) == ["firing", "resolved", "firing"]
        assert traffic.told(MUTED) == ["firing", "mute"]
        assert traffic.told(FALSE) == ["firing", "false_alarm"]
        page.goto(f"{ui.url}?q={FALSE}")
        expect(page.locator("#open .status")).to_have_text("Like a false alarm")
        assert ui.stop() == 0
        assert "Traceback" not in ui.log + first.log


def test_the_commands_act_and_say_what_became_of_it(kafka, tmp_path, monkeypatch):
    traffic = Traffic(tmp_path, kafka)
    monkeypatch.setenv("HAWKESWATCH_CONFIG", str(traffic.config))
    monkeypatch.setenv("LOGNAME", "grace")
    with Worker(traffic.config, tmp_path / "worker") as worker, Ui(traffic.config, tmp_path / "ui") as ui:
        worker.wait_ready()
        traffic.send(100, POST)
        worker.wait_for(lambda: ui.call("fleet")[1]["networks"] == 4, "the views")
        seen, false = (traffic.alarms(name)[0].id for name in (SEEN, FALSE))
        hawkeswatch("acknowledge", f"https://example.com/incidents/{seen}", "--note", "on it")
        hawkeswatch("mute", "net-m*", "--for", "1h30m", "--by", "Ada")
        hawkeswatch("normal", NORMAL)
        hawkeswatch("false-alarm", false)
        traffic.settle()
        wait_for(lambda: ui.call("fleet")[1]["closed"]["total"] == 3, "the actions")
        assert [traffic.told(name)[1:] for name in NAMES] == [[], ["mute"], ["normal"], ["false_alarm"]]
        taken = ui.call(f"incidents/{seen}")[1]["acknowledged"]
        assert (taken["by"], taken["note"], taken["at"]) == ("grace", "on it", pytest.approx(time.time(), abs=PATIENCE))
        (muted,) = wait_for(lambda: ui.call(f"network?name={MUTED}")[1]["actions"], "the mute")
        assert (muted["by"], muted["until"] - muted["at"]) == ("Ada", pytest.approx(5400))

        assert "no worker is watching" in hawkeswatch("mute", "net-typo", "--for", "1h", status=2).stderr
        assert "no incident" in hawkeswatch("acknowledge", "0" * 24, status=2).stderr
        assert "not a length of time" in hawkeswatch("mute", MUTED, "--for", "soon", status=2).stderr
        hawkeswatch("false-alarm", false, "--undo")
        # Its end is up to the worker's clock.
        hawkeswatch("unmute", MUTED)
        hawkeswatch("mute", SEEN, "--for", "2s")
        for name in (MUTED, SEEN):
            wait_for(lambda name=name: traffic.told(name) == ["firing", "mute", "firing"], "the end of the mute")
        wait_for(lambda: not ui.call(f"network?name={FALSE}")[1]["state"]["false_alarms"], "the undoing")

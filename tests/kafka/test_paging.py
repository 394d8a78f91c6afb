"""Real workers page a real Alertmanager, a webhook and a chat server."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import yaml
from msgspec.structs import replace

from app import EventProducer
from app.kafka.cluster import ensure_topics
from app.paging import destinations, pager
from app.paging.destinations import Webhook
from app.paging.shift import Shift
from app.settings import Settings
from app.settings.paging import DestinationSettings, PagingSettings
from harness.chaos import grow_topic
from harness.endpoint import Endpoint
from harness.fleet import CUSUM, RULE, write_settings
from harness.workers import Worker, wait_for
from tests.app.paging import driving
from tests.kafka.topics import alarm, write
from tests.operations.alertmanager import Alertmanager
from tests.support import network

OUTAGE = 60.0
ODD = 'net-<b>"é"</b> {{ .Labels }} \\'
MANY = [f"net-{number}-eu" for number in range(200)]
ON_SHIFT = "this worker now pages"


def test_each_incident_pages_once_across_a_kill_and_a_minute_of_outage_and_200_at_once_are_one(kafka, tmp_path):
    def change(names, start):
        """A burst on every node."""
        nodes = network("small-pre").nodes
        times = start + np.linspace(0, 2, 30 * len(nodes), endpoint=False)
        for name in names:
            producer.send(name, times, np.resize(nodes, len(times)), watermark=start + 3)
        producer.flush()

    def heard():
        """By each destination: the status of each notice, and its network unless it is for a group."""
        return [
            Counter((each["status"], each["commonLabels"].get("network")) for each in receiver.documents),
            Counter((each["status"], each["labels"].get("network")) for each in hook.documents),
            Counter((kinds[each["type"]], ODD if "<" in each["message"] else None) for each in chat.documents),
        ]

    kinds = {"failure": "firing", "success": "resolved"}
    with ExitStack() as stack:
        receiver, hook, chat = (stack.enter_context(Endpoint()) for _ in range(3))
        alertmanager = stack.enter_context(Alertmanager(tmp_path, receiver.url))
        urls = {"alertmanager": alertmanager.url, "webhook": hook.url, "chat": chat.url.replace("http", "json")}
        paging = {"to": [{"kind": kind, "url": url} for kind, url in urls.items()], "group_wait": 3}
        config = write_settings(tmp_path, kafka, RULE | {"detectors": [CUSUM | {"resolve_after": 20.0}]})
        config.write_text(config.read_text() + yaml.safe_dump({"paging": paging, "ui": {"url": "https://watch.test"}}))
        workers = [stack.enter_context(Worker(config, tmp_path / name)) for name in "ab"]
        producer = stack.enter_context(EventProducer(kafka))
        wait_for(lambda: [worker.partitions for worker in workers] == [2, 2], "both workers")

        change([ODD], 0.0)
        wait_for(lambda: all(heard()), "the first page")
        alertmanager.stop()
        back_at, hook.answer = time.monotonic() + OUTAGE, lambda _: (503, None)
        # Far enough on that this is another change.
        producer.advance(ODD, 100.0)
        for name in MANY:
            producer.advance(name, 100.0)
        producer.flush()
        wait_for(lambda: len(chat.accepted) == 2, "the chat to hear of the end")
        change(MANY, 100.0)
        wait_for(lambda: len(chat.accepted) == 3, "the chat to hear of the group")
        first = max(workers, key=lambda worker: worker.log.rpartition(ON_SHIFT)[0].rpartition("\n")[2])
        first.wait_for(lambda: first.log.count("told chat") == 3, "its note of that")
        failing = first.metric("paging_failing_seconds", destination="webhook")
        first.wait_for(lambda: first.metric("paging_failing_seconds", destination="webhook") > failing + 1, "a retry")
        first.kill()

        time.sleep(max(back_at - time.monotonic(), 0))
        alertmanager.start()
        hook.answer = lambda _: (200, None)
        expected = [Counter([("firing", ODD), ("resolved", ODD), ("firing", None)])] * 3
        wait_for(lambda: all(each.total() >= 3 for each in heard()), "every notice")
        (survivor,) = (worker for worker in workers if worker.running)
        survivor.wait_for(lambda: not survivor.metric("paging_failing_seconds"), "the gauge to fall")
        assert survivor.stop() == 0
    assert heard() == expected

    single, group = (next(each for each in hook.documents if each["networks"] == count) for count in (1, 200))
    assert single["link"] == f"https://watch.test/incidents/{single['alarms'][0]['id']}"
    assert "all are named net-*-eu" in group["summary"]
    passed_on = {each["alerts"][0]["labels"]["incident"]: each["alerts"] for each in reversed(receiver.documents)}
    for notice in (single, group):
        (alert,) = passed_on[notice["id"]]
        assert (alert["labels"], alert["generatorURL"]) == (notice["labels"], notice["link"])
        assert alert["annotations"]["summary"] == notice["summary"]


def test_odd_and_long_names_reach_alertmanagers_receiver_as_they_are(tmp_path):
    names = [ODD, "<script>'\n" + "é" * 1000]
    with Endpoint() as receiver, Alertmanager(tmp_path, receiver.url) as alertmanager:
        desk = driving.Desk()
        desk.now = time.time() - 60
        desk.take(*(driving.alarm(name, id=str(number), nodes=[name]) for number, name in enumerate(names)))
        desk.wait(15)
        desk.take(*(driving.alarm(f"{names[1]}-{n}", id=f"group-{n}", nodes=[ODD]) for n in range(5))).wait(15)
        # The first is as with no `ui.url`.
        for notice in (replace(desk.sent[0], link=None), *desk.sent[1:]):
            destinations.Alertmanager(alertmanager.url).send(notice)
        wait_for(lambda: len(receiver.accepted) == 3, "the alerts")
    alerts = [alert for document in receiver.documents for alert in document["alerts"]]
    assert {each["labels"].get("network") for each in alerts} == {*names, None}
    assert {each["annotations"]["summary"] for each in alerts} == {notice.summary for notice in desk.sent}


def test_an_unforeseen_error_shows_in_the_gauge_and_is_tried_again(kafka, monkeypatch, caplog):
    monkeypatch.setattr(pager, "RETRY_INTERVAL", 0.1)
    write(kafka, kafka.alarms_topic, [(b"a", alarm("open"))])
    with Endpoint() as hook, ThreadPoolExecutor() as pool:
        paging = PagingSettings(to=(DestinationSettings(kind="webhook", url=hook.url),), group_wait=0)
        it = pager.Pager(Settings(version=1, kafka=kafka, paging=paging))
        try:
            with monkeypatch.context() as fault:
                fault.setattr(Webhook, "send", lambda *_: 1 / 0)
                pool.submit(it.run)
                wait_for(lambda: it.failing_for()["webhook"], "the gauge to rise")
            wait_for(lambda: hook.accepted and not it.failing_for()["webhook"], "the page")
        finally:
            it.stop()
    assert "ZeroDivisionError" in caplog.text


def test_the_first_shift_passes_over_what_is_past_and_later_ones_miss_nothing(kafka):
    def publish(*alarms):
        write(kafka, kafka.alarms_topic, [(each.network.encode(), each) for each in alarms])

    def work_until(count):
        with closing(Shift(settings, {"hook": Webhook(hook.url)}, since=time.time())) as shift:
            wait_for(lambda: shift.step() or len(hook.accepted) >= count, "the notices")
            shift.end()
        return sorted((each["id"], each["status"]) for each in hook.documents)

    settings = Settings(version=1, kafka=kafka, paging=PagingSettings(group_wait=0))
    ensure_topics(kafka, kafka.paging_topic)
    publish(alarm("past"), alarm("past", "resolved"), alarm("open"))
    with Endpoint() as hook:
        assert work_until(1) == [("open", "firing")]
        grow_topic(kafka, kafka.alarms_topic, 12)
        publish(alarm("between", network="b"), alarm("between", "resolved", network="b"))
        assert work_until(3) == [("between", "firing"), ("between", "resolved"), ("open", "firing")]

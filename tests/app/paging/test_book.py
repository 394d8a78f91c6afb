import json
import random

import pytest

from app.paging import book
from app.paging.destinations import Undelivered
from tests.app.paging.driving import NOON, Desk, alarm
from tests.support import DATA

FIRING, RESOLVED = ("firing", 1), ("resolved", 1)


def many(numbers, status="firing", **fields):
    return [alarm(f"shop-{number}", status, **fields) for number in numbers]


def test_an_incident_gives_two_notices_whatever_workers_repeat():
    desk = Desk().take(alarm("a"), alarm("a"))
    assert (desk.wait(9), desk.wait(1)) == ([], [FIRING])
    assert desk.take(alarm("a")).wait(60) == []
    assert desk.take(alarm("a", "resolved")).wait(1) == [RESOLVED]
    desk.wait(1)
    desk.restart()
    assert desk.take(alarm("a"), alarm("a", "resolved"), alarm("unknown", "resolved")).wait(60) == []


def test_a_few_networks_page_one_by_one_however_many_detectors_fire():
    assert Desk().take(*many(range(4)), alarm("shop-0", id="other")).wait(20) == [FIRING] * 5


@pytest.mark.parametrize("spread", [0, 20, 120])
def test_200_networks_give_one_page_which_resolves_with_the_last(spread):
    desk, chance, began = Desk(), random.Random(spread), 1000.0
    for number, delay in enumerate(sorted(chance.uniform(0, spread) for _ in range(200))):
        desk.wait(began + delay - desk.now)
        desk.take(*many([number], time=NOON + 30 + delay, change_time=NOON + chance.gauss(0, 10)))
    desk.take(*many(range(1, 200), "resolved")).wait(60)
    assert [notice.status for notice in desk.sent] == ["firing"]
    assert desk.take(*many([0], "resolved")).wait(60) == [("resolved", 200)]


def test_a_group_hides_no_change_that_is_not_its_own():
    desk = Desk().take(*many(range(5)))
    assert desk.wait(20) == [("firing", 5)]
    later, earlier = {"change_time": NOON + 901, "time": NOON + 950}, {"change_time": 5.0, "time": 9.0}
    assert desk.take(alarm("later", **later), alarm("earlier", **earlier), alarm("slow")).wait(600) == [FIRING] * 2
    assert desk.take(alarm("too slow")).wait(20) == [FIRING]


def test_alarms_that_never_stop_coming_are_still_paged():
    desk = Desk()
    assert [desk.take(*many([number])).wait(5) for number in range(6)] == [[]] * 5 + [[("firing", 6)]]


def test_an_incident_that_passes_during_an_outage_is_told_in_order():
    desk = Desk().take(alarm("a"), alarm("a", "resolved"))
    desk.go_down()
    assert desk.wait(300) == []
    assert desk.courier.failing_since == 1010.0
    desk.restart()
    desk.come_back()
    assert desk.wait(15) == [FIRING, RESOLVED]
    assert (desk.courier.failing_since, desk.book.pages) == (None, {})


@pytest.mark.parametrize("forgets", [False, True])
def test_a_notice_that_is_always_refused_holds_up_no_other_and_is_given_up_in_the_end(forgets, monkeypatch, caplog):
    monkeypatch.setattr(book, "GIVE_UP_AFTER", 200.0)
    desk = Desk(forgets=forgets).take(*(alarm(name, status) for name in "ab" for status in ("firing", "resolved")))
    desk.fails = lambda notice: notice.id == "id-a" and Undelivered("it answered 400", is_outage=False)
    assert desk.wait(100)[-1] == RESOLVED
    assert [*desk.book.pages] == ["id-a"]
    desk.wait(110)
    assert (desk.book.pages, desk.courier.failing_since) == ({}, None)
    assert "gave up telling it of page id-a" in caplog.text


def test_alertmanager_is_reminded_and_holds_an_alert_long_enough_to_pass_it_on():
    desk = Desk(forgets=True).take(alarm("a"), alarm("a", "resolved"))
    assert (desk.wait(49), desk.wait(1)) == ([FIRING] * 2, [RESOLVED])
    assert desk.take(alarm("b")).wait(100) == [FIRING] * 4
    desk.go_down()
    desk.take(alarm("b", "resolved")).wait(60)
    desk.come_back()
    assert desk.wait(20) == [FIRING, RESOLVED]


def test_a_kill_after_any_write_loses_no_page():
    alarms = [*many(range(6)), *many(range(6), "resolved")]
    whole = Desk().take(*alarms[:6])
    whole.wait(20)
    whole.take(*alarms[6:]).wait(5)
    assert [value for key, value in whole.log if key == b"page/id-shop-0"][-1] is None
    for length in range(len(whole.log)):
        stored = dict(whole.log[:length]).get(b"page/id-shop-0") or b"{}"
        told = json.loads(stored).get("told", {}).get("it")
        # The position is written last, so these are read again.
        desk = Desk(log=whole.log[:length]).take(*alarms)
        due = [("firing", 6), ("resolved", 6)][[None, "firing", "resolved"].index(told) :]
        assert desk.wait(30) == due
        assert desk.book.pages == {}


def test_memory_of_closed_incidents_is_bounded(monkeypatch):
    monkeypatch.setattr(book, "REMEMBERED", 3)
    desk = Desk().take(*many(range(8)), *many(range(8), "resolved"))
    desk.wait(20)
    assert [key for key, value in dict(desk.log).items() if value] == [b"incident/id-shop-%d" % n for n in (5, 6, 7)]


def test_a_book_of_version_1_opens_and_a_foreign_record_in_it_is_skipped():
    lines = (DATA / "formats" / "paging-1.jsonl").read_bytes().splitlines()
    desk = Desk(log=[(b"%d" % number, line) for number, line in enumerate([*lines, b"\xff"])])
    assert desk.book.offsets == {0: 7}
    desk.take(alarm("closed"), alarm("told", "resolved")).wait(60)
    assert [(notice.id, notice.status) for notice in desk.sent] == [("id-told", "resolved"), ("id-waiting", "firing")]

"""From the workers' views to what the page is told."""

import random
import time

import msgspec
import numpy as np
import pytest

from app.records.views import NetworkView
from app.settings import Settings
from app.ui import fleet as fleet_module
from app.ui.bins import END, LENGTH, OBSERVED, PEAK, START, Bins, stitched
from app.ui.detail import incident_page, network_page
from app.ui.fleet import Fleet
from app.ui.listing import ROWS_AT_FIRST, Search, fleet_page
from tests.app.ui.serving import Reporting, fleet_of, renamed, two_incidents
from tests.app.worker.test_actions import NAME, POST
from tests.app.worker.test_silence import STOP, Live
from tests.support import DATA

SETTINGS = Settings(version=1)


@pytest.fixture(scope="module")
def duty(tmp_path_factory):
    return two_incidents(tmp_path_factory.mktemp("duty"))


def sections(fleet, search="", now=None):
    page = fleet_page(fleet, SETTINGS, Search(search), ROWS_AT_FIRST, now or time.time())
    return {name: [row["network"] for row in page[name]["rows"]] for name in ROWS_AT_FIRST if page[name]["total"]}


def test_a_network_is_drawn_further_back_than_its_tape_with_every_event_counted_once(duty):
    page = network_page(fleet_of(duty.sent), SETTINGS, NAME, time.time())
    timeline, (first, ended, second) = page["timeline"], duty.alarms
    assert timeline.extent == timeline.focus == (0.0, 1200.0)
    bins = [(run.end - run.start) / run.bins / run.length for run in timeline.activity.runs for _ in range(run.bins)]
    assert np.dot(bins, timeline.activity.observed) == pytest.approx(page["state"]["events"], abs=20)
    assert [(span.alarm, span.end) for span in timeline.spans] == [(second.time, None), (first.time, ended.time)]


def test_an_incident_is_the_same_in_any_order_of_records_and_after_compaction(duty):
    def described(views):
        fleet = fleet_of(views)
        page = incident_page(fleet, SETTINGS, fleet.incidents[duty.alarms[0].id], 0.0)
        return msgspec.json.encode([page[name] for name in ("status", "time", "end_time", "graph", "findings")])

    expected, views = described(duty.sent), [*dict(duty.sent).items()]
    for seed in range(5):
        assert described(random.Random(seed).sample(views, len(views))) == expected


def test_the_alarm_topic_alone_gives_incidents_and_what_cannot_be_read_is_counted(duty):
    fleet = Fleet()
    for alarm in reversed(duty.alarms * 2):
        fleet.take_alarm(msgspec.json.encode(alarm), 1.0)
    fleet.take_alarm(b"[", 1.0)
    fleet.take_view("network/x", b"\x82\xa4type\xa7network\xa7version\x02")
    assert (sections(fleet), fleet.unreadable.total()) == ({"open": [NAME], "closed": [NAME]}, 2)
    assert incident_page(fleet, SETTINGS, *fleet.open.values(), 0.0)["timeline"] is None


def test_the_fleet_is_in_order_of_urgency_and_can_be_searched():
    def view(name, **fields):
        fields = {"at": 1.0, "network": name, "phase": "monitoring", "silent_at": 100.0} | fields
        return f"network/{name}", msgspec.msgpack.encode(NetworkView(**fields))

    fleet = fleet_of(
        [
            view("Calm EU", closeness=0.1),
            view("untested"),
            view("near eu", closeness=0.9),
            view("new", phase="warming_up", warm_up=0.2),
            view("almost", phase="warming_up", warm_up=0.8),
            view("stopped", closeness=1.0, silent_at=5.0),
            view("expired"),
            ("network/expired", None),
        ]
    )
    nearest = ["near eu", "Calm EU", "untested"]
    assert sections(fleet, now=10.0) == {"nearest": nearest, "learning": ["almost", "new"], "silent": ["stopped"]}
    assert sections(fleet, " eu  CAL", now=10.0) == {"nearest": ["Calm EU"]}


def test_a_silence_is_drawn_as_no_events_up_to_now(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch).run(STOP).run(STOP + 60, names=())
    live.networks.views.flush(time.time())
    fleet = fleet_of(live.views.items())
    timeline = incident_page(fleet, SETTINGS, *fleet.open.values(), time.time())["timeline"]
    assert timeline.focus[1] == pytest.approx(time.time(), abs=live.services.settings.networks[0].grid)
    assert not any(timeline.activity.observed[-20:]) and all(timeline.activity.expected[-20:])


def test_memory_is_bounded_and_open_incidents_are_forgotten_last(duty, monkeypatch):
    monkeypatch.setattr(fleet_module, "MOST_INCIDENTS", 40)
    monkeypatch.setattr(fleet_module, "PICTURE_BYTES", 50_000)
    closed = [view for view in duty.sent if duty.alarms[0].id in view[0]]
    fleet = fleet_of([*duty.sent, *(view for n in range(100) for view in renamed(closed, {duty.alarms[0].id: f"{n}"}))])
    assert (len(fleet.incidents) <= 40, [*fleet.open], "99" in fleet.incidents) == (True, [duty.alarms[2].id], True)
    assert 25_000 < sum(len(kept) for each in fleet.incidents.values() for _, kept in each.records.values()) <= 50_000


def test_coarser_bins_lose_no_event_and_no_peak_and_bridge_no_gap(duty):
    bins = Bins.of(fleet_of(duty.sent).networks[NAME].view.pictures[0])
    bins = bins.where(abs(np.arange(len(bins.table)) - 31) > 10)
    coarse = bins.coarsened(30)
    assert len(coarse.table) <= 30
    assert coarse.table[:, OBSERVED].sum() == coarse.counts.sum() == bins.counts.sum()
    assert coarse.table[:, PEAK].max() == bins.table[:, PEAK].max()
    assert coarse.table[:, END] - coarse.table[:, START] == pytest.approx(coarse.table[:, LENGTH])


def test_pictures_of_models_with_other_nodes_are_matched_by_name(duty):
    new = Bins.of(fleet_of(duty.sent).networks[NAME].view.pictures[0])
    old = new._replace(table=new.table - np.array([1000, 1000, *[0] * 7]), rows=["gone", *new.rows[:-1]])
    whole = stitched([new, old])
    assert whole.rows == [*new.rows, "gone"]
    assert whole.counts[: len(old.table), [8, 0]].tolist() == old.counts[:, [0, 1]].tolist()


def test_a_reset_leaves_no_history_from_the_future(tmp_path):
    duty = Reporting(tmp_path).watch(900, POST)
    duty.feed(NAME, [{"reset": True}])
    duty.clock(0).now = 0.0
    timeline = network_page(fleet_of(duty.watch(200).sent), SETTINGS, NAME, time.time())["timeline"]
    assert timeline.focus == (0.0, 200.0)


def test_views_and_actions_of_version_1_are_still_read():
    """An action's view holds the action as the events topic had it."""
    fleet = fleet_of(msgspec.msgpack.decode((DATA / "formats" / "views-1.bin").read_bytes()))
    page = incident_page(fleet, SETTINGS, *fleet.open.values(), 0.0)
    assert (fleet.unreadable.total(), page["acknowledged"].by, page["state"]["events"] > 2000) == (0, "ada", True)
    assert (page["timeline"].activity.rows, len(page["graph"].edges)) == ([*"12345678"], 8)

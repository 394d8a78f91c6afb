import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.records.times import parse_time
from app.report import charts, write_report
from app.report.timespan import Timespan
from tests.app.report.cases import bare, made_up, scenes


@pytest.fixture
def html(tmp_path):
    def write(*reports):
        write_report(path := tmp_path / "report.html", reports)
        return path.read_text("utf-8")

    return write


def test_the_raster_counts_every_event_in_its_place(monkeypatch):
    monkeypatch.setattr(charts, "EVENTS_PER_PASS", 300)
    report = made_up(names="abcdef")
    events, span = report.recording, Timespan.of(report)
    expected, *_ = np.histogram2d(events.nodes, events.times, (3, 17), ((0, 6), (span.start, span.end)))
    assert np.array_equal(charts.count_events(events, span, 3, 17), expected)
    assert expected.sum() == len(events.times)


def test_the_page_stays_light(html):
    assert len(html(made_up(names=map(str, range(1000)), events=2_000_000, alarms=500))) < 600_000
    assert len(html(*(made_up(f"well {index}", alarms=index % 2) for index in range(150)))) < 3_000_000


def test_unix_times_are_dates_but_sample_counts_are_not(html):
    page = html(made_up(start=parse_time("2020-01-01"), length=100 * 86400.0))
    assert "Alarm at 2020-03-01 00:14 UTC" in page
    assert "the delay was 5 d" in page
    page = html(made_up(length=1.6e9))
    assert (" UTC" in page.rpartition("<script>")[0], scenes(page, "timeline")[0]["timezone"]) == (False, None)


def test_a_wild_time_does_not_squash_the_picture(html):
    report = made_up()
    report.recording.times[-1] = 1e18
    assert "from 0 to 100, but for 1 far outside" in html(report)


@pytest.mark.parametrize(
    ("reports", "verdict"),
    [
        ([made_up(alarms=0)], "No change was detected in 2,000 events."),
        ([made_up(alarms=0), bare([1.0])], "No change was detected in 2,001 events from 2 networks. 1 was not tested."),
        ([made_up(events=0)], "1 alarm in 0 events."),
        ([bare([])], "there can be no alarm"),
        ([bare([5.0, 5.0])], "there can be no alarm"),
        ([], "there can be no alarm"),
    ],
)
def test_the_verdict_tells_quiet_from_untested(html, reports, verdict):
    assert verdict in html(*reports)


@given(
    start=st.sampled_from([0.0, -50.0, 1e-9, 1.6e9, -2e9, 1.6e12, 1.6e18]),
    length=st.floats(-9, 12).map(lambda power: 10.0**power),
    value=st.floats(),
)
def test_any_times_and_statistics_can_be_drawn(tmp_path_factory, start, length, value):
    report = made_up(start=start, length=length, events=50)
    report.traces["scan"].statistic[:5000] = value
    write_report(path := tmp_path_factory.getbasetemp() / "any.html", [report])
    page = path.read_text("utf-8")
    assert not re.search(r"\b(nan|inf)\b", re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL))
    (timeline,) = scenes(page, "timeline")
    assert timeline["extent"][0] < timeline["extent"][1]
    assert sum(timeline["activity"]["observed"]) == 50

import json
import re

import pytest

from app.report import write_report
from tests.app.report.cases import HOSTILE, bare, made_up
from tests.browsing import browser, inked, watched  # noqa: F401
from tests.support import NETWORKS, hawkeswatch

ALARM, STATISTIC, DOWN = (194, 24, 63), (15, 118, 110), (25, 103, 210)


@pytest.fixture
def visit(browser):  # noqa: F811
    with watched(browser, offline=True) as page:

        def go(path):
            page.goto(path.as_uri())
            page.locator(".plot canvas").first.wait_for()
            return page

        yield go


def test_detect_reports_a_simulated_change(tmp_path, visit):
    pre, post, events = NETWORKS / "small-pre.json", NETWORKS / "small-post.json", tmp_path / "events.csv"
    detector = {"name": "known", "kind": "cusum", "post": str(post), "threshold": 9}
    rule = {"match": "*", "model": str(pre), "grid": 5, "detectors": [detector]}
    (settings := tmp_path / "settings.yaml").write_text(json.dumps({"version": 1, "networks": [rule]}))
    change = ("--post", post, "--change-at", 300)
    hawkeswatch("simulate", "--model", pre, *change, "--until", 500, "--seed", 1, "--output", events)
    result = hawkeswatch("detect", events, "--config", settings, "--until", 500, "--report", tmp_path / "report.html")
    alarm = json.loads(result.stdout.splitlines()[0])

    page = visit(tmp_path / "report.html")
    assert f"Alarm at {alarm['time']:g}" in page.locator(".card h3").first.inner_text()
    rate, _, activity = page.locator(".plot").all()
    assert inked(activity, DOWN) is None
    assert inked(rate, ALARM)["left"] == pytest.approx(alarm["time"] / 500, abs=0.004)
    marked = {text.partition(":")[0] for text in page.locator(".edge.up title").all_text_contents()}
    assert marked and marked <= {"2 → 1", "1 → 3"}


def test_a_crossing_of_one_step_in_ten_thousand_is_drawn_above_the_threshold(tmp_path, visit):
    for alarms in (0, 1):
        write_report(path := tmp_path / f"{alarms}.html", [made_up(alarms=alarms)])
        statistic = visit(path).locator(".plot").nth(1)
        assert (inked(statistic, STATISTIC)["top"] < 1 - 10 / 13) == bool(alarms)


@pytest.mark.parametrize(("start", "length"), [(1.6e9, 1e-3), (1.6e9, 3e8), (1.6e18, 1e3), (-50.0, 1e-9), (0.0, 1e12)])
def test_any_times_get_an_axis_that_can_be_zoomed(tmp_path, visit, start, length):
    write_report(path := tmp_path / "report.html", [made_up(start=start, length=length), bare([]), bare([5.0, 5.0])])
    page = visit(path)
    for _ in range(8):
        page.get_by_role("button", name="Zoom in").first.click()
    assert not re.search("NaN|Infinity|undefined|null", page.locator("body").inner_text())


def test_only_the_leading_causes_are_marked_each_in_its_colour(tmp_path, visit):
    write_report(path := tmp_path / "report.html", [made_up()])
    page = visit(path)
    assert inked(page.locator(".plot").last, DOWN)["top"] > 0.6
    assert page.locator(".graph :is(.up, .down) title").all_text_contents() == ["a → b: weight up", "c"]
    fills = page.locator(".node circle").evaluate_all("circles => circles.map(circle => getComputedStyle(circle).fill)")
    assert fills == ["rgb(255, 255, 255)", "rgb(255, 255, 255)", "rgb(25, 103, 210)"]


@pytest.mark.parametrize("width", [390, 1200])
def test_users_text_stays_text_and_inside_the_window(tmp_path, visit, width):
    report = made_up(HOSTILE, names=[HOSTILE, "b", "c" * 300], detector=HOSTILE, alarms=6)
    write_report(path := tmp_path / "report.html", [report, made_up()], title=HOSTILE)
    page = visit(path)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.locator("body > script").count() == page.locator("img, script:not([type])").count() == 1
    visible = HOSTILE.encode("unicode_escape").decode()
    assert page.locator("h1").inner_text() == page.locator("h2").first.inner_text() == visible
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_among_many_networks_the_changed_come_first_and_a_link_unfolds_the_rest(tmp_path, visit):
    reports = [made_up(f"well {index}", alarms=int(index == 7)) for index in range(12)]
    write_report(path := tmp_path / "report.html", reports)
    page = visit(path)
    assert page.locator("details[open] h2").all_inner_texts() == ["well 7"]
    page.get_by_role("link", name="well 11").click()
    page.get_by_role("group", name="statistics of well 11").wait_for(state="visible", timeout=5000)

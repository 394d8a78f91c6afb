import csv
import json

import numpy as np
import pytest

from detectors import simulate
from tests.app.monitor.driving import KNOWN, POST, PRE, Run, packed, plans_for, record, write_settings
from tests.app.report.cases import scenes
from tests.support import DATA, hawkeswatch

CASES = [json.loads(line) for line in (DATA / "reference" / "cusum.jsonl").read_text().splitlines()]
TIMES, NODES = simulate(PRE, 400.0, seed=1, post=POST, change_at=200.0)
ROWS = [(time, PRE.nodes[node]) for time, node in zip(TIMES.tolist(), NODES, strict=True)]


def detect(folder, rows, *flags, header=("time", "node"), status=0, **rule):
    with (folder / "events.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    arguments = ("--config", write_settings(folder, **rule), "--statistics", folder / "out.csv", *flags)
    return hawkeswatch("detect", folder / "events.csv", *arguments, status=status)


def statistics(folder):
    with (folder / "out.csv").open() as file:
        return list(csv.DictReader(file))


def alarms(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(tmp_path, case):
    for name in ("pre", "post"):
        (tmp_path / f"{name}.json").write_text(json.dumps(case[name]))
    detector = {"kind": "cusum", "post": "post.json", "history": case["history"], "drift": case["drift"]}
    rule = {"model": "pre.json", "grid": case["grid"], "start": case["start"], "detectors": [detector]}
    detect(tmp_path, zip(case["times"], case["nodes"], strict=True), "--until", case["expected"][-1]["time"], **rule)
    for row, expected in zip(statistics(tmp_path), case["expected"], strict=True):
        for column, value in expected.items():
            assert value is None or float(row[column]) == pytest.approx(value, abs=1e-8, rel=0)


def test_window_reference(tmp_path):
    case = json.loads((DATA / "reference" / "windows.json").read_text())
    for name in ("pre", "fisher"):
        (tmp_path / f"{name}.json").write_text(json.dumps(case[name]))
    kinds = {"score": {"fisher": "fisher.json"}, "glr": {"tolerance": 1e-10}, "shewhart": {}}
    bank = [{"kind": kind, "window": case["window"], **options} for kind, options in kinds.items()]
    rule = {"model": "pre.json", "grid": case["grid"], "start": case["start"], "detectors": bank}
    detect(tmp_path, zip(case["times"], case["nodes"], strict=True), "--until", case["expected"][-1]["time"], **rule)
    found = {(row["detector"], float(row["time"])): float(row["statistic"]) for row in statistics(tmp_path)}
    for expected in case["expected"]:
        for kind, tolerance in {"score": 1e-8, "glr": 1e-3, "shewhart": 0}.items():
            assert found[kind, expected["time"]] == pytest.approx(expected[kind], abs=tolerance, rel=0)


def test_a_file_gives_what_a_stream_of_records_gives(tmp_path):
    rows = [(*row, "net") for row in reversed(ROWS)]
    result = detect(tmp_path, rows, "--until", 400, header=("time", "node", "network"))
    run = Run(plans_for(tmp_path)).feed(*packed(TIMES, NODES, 3), record(watermark=400.0))
    [alarm] = alarms(result)
    assert (alarm["id"], alarm["statistic"]) == (run.alarms[0].id, run.alarms[0].statistic)
    assert [float(row["statistic"]) for row in statistics(tmp_path)] == [row[1] for row in run.steps["known"]]


def test_the_part_before_from_is_not_a_silence(tmp_path):
    result = detect(tmp_path, ROWS, "--from", 101, "--until", 200, start=0.0, detectors=[{"threshold": 20.0}])
    assert alarms(result) == []
    assert [float(row["time"]) for row in statistics(tmp_path)] == np.arange(105.0, 201.0, 5.0).tolist()


def test_until_closes_a_step_that_rounding_puts_just_after_it(tmp_path):
    detect(tmp_path, [(0.05, "1")], "--until", 0.3, grid=0.1)
    assert len(statistics(tmp_path)) == 3


def test_a_pause_in_a_file_is_real(tmp_path):
    result = detect(tmp_path, [(1.0, "1"), (6000.0, "1"), (20000.0, "2")], detectors=[KNOWN])
    assert result.stderr == ""
    assert len(statistics(tmp_path)) == 4000


def test_what_is_left_out_is_reported(tmp_path):
    rows = [(*row, "net") for row in [*ROWS, (3.0, "[red]x")]] + [(1.0, "1", "other")]
    result = detect(tmp_path, rows, header=("time", "node", "network"), match="net")
    assert len(alarms(result)) == 1
    assert "left out 'other'" in result.stderr
    assert "left out 1 event: the model has no node '[red]x'" in result.stderr


def test_an_until_too_large_for_the_grid_is_reported(tmp_path):
    (events := tmp_path / "events.csv").write_text("time,node\n1,1\n")
    result = hawkeswatch("detect", events, "--config", write_settings(tmp_path), "--until", 1e30)
    assert "ignored --until" in result.stderr


@pytest.mark.parametrize(
    ("rows", "rule", "words"),
    [
        (ROWS, {"match": "cortex-*"}, "matches the file's network 'default'"),
        ([(1.0, "x")], {}, "none of the events"),
        ([(1.0, "1"), (1e12, "1")], {}, "--from or --until"),
        ([*ROWS[:1200], (1e12, "1")], {"learn": {"events": 1000}}, "--from or --until"),
    ],
)
def test_bad_input_exits_with_a_message_and_keeps_the_earlier_output(tmp_path, rows, rule, words):
    (tmp_path / "out.csv").write_text("earlier")
    assert words in detect(tmp_path, rows, status=2, **rule).stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"events.csv", "settings.yaml", "out.csv"}


@pytest.mark.parametrize(
    ("report", "words"),
    [
        ("events.csv", "would overwrite the file of events"),
        ("out.csv", "would overwrite that of --statistics"),
        ("missing/report.html", "there is no folder"),
    ],
)
def test_a_bad_output_is_refused_before_the_run(tmp_path, report, words):
    result = detect(tmp_path, ROWS, "--report", tmp_path / report, status=2)
    assert (words in result.stderr, result.stdout) == (True, "")
    assert (tmp_path / "events.csv").read_text().startswith("time,node")


def test_the_report_draws_a_lower_limit(tmp_path):
    count = {"kind": "shewhart", "window": 20, "lower": 50}
    detect(tmp_path, ROWS, "--report", (report := tmp_path / "report.html"), detectors=[count])
    assert "No change was detected" in report.read_text("utf-8")
    detect(tmp_path, ROWS, "--until", 450, "--report", report, detectors=[count])
    (timeline,) = scenes(report.read_text("utf-8"), "timeline")
    assert [level[:2] for level in timeline["curves"][0]["levels"] if level[0] == "lower limit"] == [
        ["lower limit", 50]
    ]
    assert "<noscript><ul><li><bdi>shewhart</bdi>: lower limit 50</li>" in report.read_text("utf-8")
    assert "against a lower limit of 50" in report.read_text("utf-8")


def test_the_report_shows_an_alarm_with_the_model_and_threshold_of_its_time(tmp_path):
    newcomer = [(time, "new") for time in np.arange(200.0, 400.0, 0.05).tolist()]
    faster = [(time + 1e-3, node) for time, node in ROWS if time > 190]
    result = detect(tmp_path, [*ROWS, *newcomer, *faster], "--report", tmp_path / "report.html", learn={"events": 1000})
    page = (tmp_path / "report.html").read_text("utf-8")
    assert result.stderr.count("learned model") > 1
    assert scenes(page, "graph")[0][1]["caption"].startswith("8 nodes")
    assert scenes(page, "timeline")[0]["curves"][0]["levels"][0][1] == alarms(result)[0]["threshold"]

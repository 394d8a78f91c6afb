import re

import numpy as np
import pytest

from app.files import read_events
from app.settings import read_model, write_model
from detectors import Exponential, HawkesModel, simulate
from detectors.cusum import Cusum
from tests.detectors.model_forms import FORMS
from tests.support import hawkeswatch


@pytest.fixture
def events(tmp_path):
    """Nodes a, b and c from 0 to 500, and one event of `late` at the end."""
    times, nodes = simulate(FORMS["exponential"], 500, seed=1)
    rows = [f"{time},{'abc'[node]}\n" for time, node in zip(times, nodes, strict=True)]
    (path := tmp_path / "events.csv").write_text("time,node\n" + "".join(rows) + "500,late\n")
    return path


@pytest.fixture
def fitted(tmp_path):
    def run(*arguments):
        remarks = hawkeswatch("fit", *arguments, "--output", tmp_path / "model.json").stderr
        return read_model(tmp_path / "model.json"), remarks

    return run


def test_two_spans_of_a_file_share_their_nodes_and_decay(events, fitted):
    (pre, _), (post, _) = fitted(events, "--until", 250), fitted(events, "--from", 250)
    assert pre.nodes == post.nodes == ("a", "b", "c", "late")
    assert pre.kernel == post.kernel != fitted(events, "--until", 250, "--own-decay")[0].kernel


def test_options_reach_the_fit(events, fitted):
    assert fitted(events, "--decay", 2, "--width", "inf")[0].kernel == Exponential(2.0)
    assert fitted(events, "--kernel", "power_law", "--width", 3)[0].kernel.width == 3
    assert fitted(events, "--kernel", "piecewise", "--ends", "0.5,2")[0].kernel.ends == (0.5, 2)
    assert fitted(events, "--period", 100, "--slots", 2)[0].schedule.starts == (0, 50)
    assert np.array_equal(fitted(events, "--penalty", 3)[0].sources, FORMS["exponential"].sources)


def test_a_mask_is_a_model_or_a_table(events, fitted, tmp_path):
    one_edge = HawkesModel(["b", "a"], [1, 1], Exponential(1.0), sources=[1], targets=[0], weights=[0.0])
    write_model(one_edge, tmp_path / "mask.json")
    (tmp_path / "mask.csv").write_text("\ufeffTarget, Source\nb, a\nb,absent\n", encoding="utf-8")
    for name in ("mask.json", "mask.csv"):
        model, remarks = fitted(events, "--mask", tmp_path / name)
        assert [(edge["source"], edge["target"]) for edge in model.to_dict()["edges"]] == [("a", "b")]
        assert ("'absent'" in remarks) == (name == "mask.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"a,b\n", "source and target"), (b"source,target\nx,y\n", "no edge joins"), (b"\xff\xfe", "UTF-8")],
)
def test_a_bad_mask_is_named(events, tmp_path, content, message):
    (mask := tmp_path / "mask.csv").write_bytes(content)
    assert message in hawkeswatch("fit", events, "--mask", mask, "--output", tmp_path / "m.json", status=2).stderr


def test_one_of_several_networks_must_be_chosen(fitted, tmp_path):
    (path := tmp_path / "two.csv").write_text("time,node,network\n1,a,x\n2,a,x\n1,b,y\n5,b,y\n")
    for choice in ([], ["--network", "z"]):
        assert "'x', 'y'" in hawkeswatch("fit", path, *choice, "--output", tmp_path / "m.json", status=2).stderr
    assert fitted(path, "--network", "y")[0].nodes == ("b",)


@pytest.mark.parametrize(("decay", "step"), [(0.2, 0.001), (2.0, 0.0), (60.0, 0.0)])
def test_ticks_are_named_with_their_offsets_and_when_too_coarse(events, fitted, decay, step):
    assert "clock" not in fitted(events)[1]
    truth = HawkesModel(["a"], [1.0], Exponential(decay), sources=[0], targets=[0], weights=[0.5])
    times = np.floor(simulate(truth, 5000, seed=50)[0])
    times += step * (np.arange(len(times)) - times.searchsorted(times))
    events.write_text("time,node\n" + "".join(f"{time:.3f},a\n" for time in times))
    model, remarks = fitted(events)
    assert model.spectral_radius() == pytest.approx(0.5, abs=0.1)
    assert "ticks of 1" in remarks
    assert ("tie-breaking" in remarks, "too coarse" in remarks) == (step > 0, decay > 10)
    distance, level = map(float, re.findall(r"0\.\d{4}", remarks.partition("distance")[2]))
    assert distance < level


def test_a_long_silence_gets_a_remark(events, fitted):
    assert "fitted as silence" in fitted(events, "--until", 2000)[1]
    assert "fitted as silence" not in fitted(events, "--until", 501)[1]
    events.write_text(events.read_text() + "-1e9,a\n")
    assert "no events between -1000000000 and" in fitted(events)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--from", 600, "--until", 700], "no events to fit"), (["--ends", "1;2"], "list of numbers")],
)
def test_bad_input_is_named_and_writes_nothing(events, tmp_path, arguments, message):
    assert message in hawkeswatch("fit", events, *arguments, "--output", tmp_path / "m.json", status=2).stderr
    assert not (tmp_path / "m.json").exists()


def test_default_fits_of_running_and_rest_catch_the_rat_resting(recordings, fitted):
    path = recordings / "ca1-linear-track.csv.gz"
    pre, post = (fitted(path, "--from", since, "--until", until)[0] for since, until in [(4423, 5000), (5800, 6300)])
    watched = read_events(path)["default"].between(5000)
    trace = Cusum(pre, post, grid=1.0, start=5000.0, threshold=35.0).update(watched.times, watched.nodes)
    assert 0 < trace.times[trace.crossed][0] - 5382.25 < 60

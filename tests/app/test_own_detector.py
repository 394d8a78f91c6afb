"""The example package, installed as its user would, and named in the settings."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import yaml

from app.monitor import Plans
from app.settings import load_settings
from detectors import check_detector, simulate
from tests.support import NETWORKS, ROOT, hawkeswatch, network

MODEL = network("small-pre")
NODE = MODEL.nodes[2]


@pytest.fixture(scope="module", autouse=True)
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", *install, ROOT / "examples" / "node-surge"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield


def settings_in(folder, **changes):
    detector = {"kind": "custom", "use": "node-surge", "threshold": 25, "options": {"node": NODE, "factor": 8}}
    rule = {"match": "*", "model": str(NETWORKS / "small-pre.json"), "grid": 1, "detectors": [detector | changes]}
    (folder / "settings.yaml").write_text(yaml.safe_dump({"version": 1, "networks": [rule]}))
    return folder / "settings.yaml"


def test_the_example_passes_the_check():
    from node_surge import NodeSurge

    check_detector(NodeSurge(MODEL, node=NODE, grid=1.0, threshold=5.0))


def test_it_alarms_and_names_the_node(tmp_path):
    times, nodes = simulate(MODEL, 300.0, seed=1)
    extra = np.arange(200.0, 300.0, 1 / (10 * MODEL.mean_rates()[2]))
    rows = sorted([*zip(times, np.array(MODEL.nodes)[nodes], strict=True), *((time, NODE) for time in extra)])
    (tmp_path / "events.csv").write_text("time,node\n" + "".join(f"{time},{node}\n" for time, node in rows))
    output = hawkeswatch("detect", tmp_path / "events.csv", "--config", settings_in(tmp_path)).stdout
    (alarm,) = [each for each in map(json.loads, output.splitlines()) if each["status"] == "firing"]
    assert (alarm["kind"], alarm["explanation"][0]["node"]) == ("custom", NODE)
    assert 200 < alarm["time"] < 215 and math.isclose(alarm["change_time"], 200, abs_tol=5)


def test_its_state_is_stored_with_the_network(tmp_path):
    plans = Plans(load_settings(settings_in(tmp_path)))
    monitor = plans.monitor("net")
    for time in (0.1, 0.2, 0.3, 0.4, 0.5, 1.5):
        monitor.take(json.dumps({"node": NODE, "time": time}).encode())
    list(monitor.advance())
    assert monitor.status().detectors[0].statistic > 0
    assert plans.monitor("net", monitor.snapshot()).snapshot() == monitor.snapshot()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"use": "node-serge"}, "they have node-surge"), ({"options": {"node": NODE, "factr": 2}}, "'factr'")],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, changes, message):
    assert message in hawkeswatch("check", "--config", settings_in(tmp_path, **changes), status=2).output

"""What can be checked of the image and compose.yaml without a container engine."""

import shutil
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from app.settings import load_settings
from tests.operations.prometheus import promtool
from tests.support import ROOT

SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def on_host(service, path):
    """The file of the checkout that a container sees at `path`."""
    mounts = [volume.split(":")[:2] for volume in SERVICES[service]["volumes"]]
    (found,) = (ROOT / source / Path(path).relative_to(at) for source, at in mounts if Path(path).is_relative_to(at))
    assert found.exists()
    return found


def test_the_worker_and_the_feed_find_their_files_and_the_broker():
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    path = on_host("worker", SERVICES["worker"]["command"][-1])
    assert on_host("feed", SERVICES["feed"]["entrypoint"][-1]).parent == path.parent
    assert (
        f"CONTAINERS://{load_settings(path, SERVICES['worker']['environment']).kafka.bootstrap_servers}" in advertised
    )
    assert f"HOST://{load_settings(path, {}).kafka.bootstrap_servers}" in advertised


def test_the_page_is_published_where_alarms_link_to_and_has_a_token():
    worker, ui = (
        load_settings(on_host(name, SERVICES[name]["command"][-1]), SERVICES[name]["environment"])
        for name in ("worker", "ui")
    )
    assert SERVICES["ui"]["ports"] == [f"127.0.0.1:{urlsplit(worker.ui.url).port}:{ui.ui.port}"]
    assert (ui.kafka, ui.ui.host) == (worker.kafka, "0.0.0.0")
    token = SERVICES["ui"]["environment"][ui.ui.token_env].removeprefix("${UI_TOKEN:-").removesuffix("}")
    assert len(token) >= 16
    assert f"`{token}`" in (ROOT / "docs" / "deploy.md").read_text()


def test_prometheus_accepts_its_files_and_scrapes_the_worker(tmp_path):
    for name in ("prometheus.yml", "alerts.yaml"):
        shutil.copy(on_host("prometheus", f"/etc/prometheus/{name}"), tmp_path / name)
    assert "1 rule files found" in promtool("check", "config", tmp_path / "prometheus.yml")
    port = load_settings(on_host("worker", SERVICES["worker"]["command"][-1]), {}).worker.port
    assert f"worker:{port}" in (tmp_path / "prometheus.yml").read_text()


def test_grafana_is_given_the_charts_dashboards():
    provisioning = on_host("grafana", "/etc/grafana/provisioning/dashboards/hawkeswatch.yaml")
    folder = on_host("grafana", yaml.safe_load(provisioning.read_text())["providers"][0]["options"]["path"])
    home = on_host("grafana", SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert folder == home.parent == ROOT / "helm" / "hawkeswatch" / "dashboards"


def test_ports_are_published_on_loopback_only():
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {"127.0.0.1"}


def test_the_build_context_holds_all_that_the_wheel_is_made_from():
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    manifest = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, wheel = manifest["project"], manifest["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [project["readme"], *project.get("license-files", []), *wheel["packages"], *wheel.get("force-include", [])]
    assert {Path(path).parts[0] for path in needed} <= allowed

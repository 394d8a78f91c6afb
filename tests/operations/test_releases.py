"""Installs, upgrades and rollbacks, by a real Helm on a real control plane."""

import json
import re
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from harness.control_plane import PROGRAMS, ControlPlane
from tests.operations.chart import require
from tests.operations.release import Release
from tests.support import ROOT, missing

FIRST_CHART_COMMIT = "f36af59"
CUSTOM_KINDS = {
    "ScaledObject": ("keda.sh", "v1alpha1"),
    "ServiceMonitor": ("monitoring.coreos.com", "v1"),
    "PrometheusRule": ("monitoring.coreos.com", "v1"),
}

PACK = {"pack": {"enabled": True}}
NEW_SETTINGS = {"settings": {"kafka": {"topic_prefix": "second"}}}
AUTOSCALED = {"autoscaling": {"enabled": True, "prometheusAddress": "http://prometheus"}, "prometheusJob": "mine"}


def stand_in_definition(kind, group, version):
    """It accepts any object of the kind."""
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
        },
    }


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    require("helm", *PROGRAMS)
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")) as plane:
        definitions = "".join(json.dumps(stand_in_definition(kind, *api)) for kind, api in CUSTOM_KINDS.items())
        plane.kubectl("create", "--filename=-", text=definitions).check_returncode()
        # The dashboards of one scenario go there.
        plane.kubectl("create", "namespace", "monitoring").check_returncode()
        yield plane


@pytest.fixture
def release(plane):
    return Release(plane, "watch")


@pytest.fixture(scope="module")
def first_chart(tmp_path_factory):
    require("git")
    archive = tmp_path_factory.mktemp("first") / "chart.tgz"
    export = ["git", "archive", "--prefix=hawkeswatch/", "--output", archive, f"{FIRST_CHART_COMMIT}:helm/hawkeswatch"]
    if subprocess.run(export, cwd=ROOT, capture_output=True).returncode:
        missing(f"this checkout's history lacks {FIRST_CHART_COMMIT}")
    return archive


def start_rollout(release, values, before):
    """Upgrade two workers, and return the settings of the one that is replaced and never becomes ready."""
    release.deploy(values)
    mounted = release.wait_for(
        lambda: len(found := release.mounted_settings()) == 2 and found[1] != before and found, "a new pod"
    )
    assert mounted[0] == before
    return mounted[1]


def test_the_first_chart_upgrades_to_this_one_and_rolls_back(release, first_chart):
    release.deploy(PACK, chart=first_chart)
    release.finish_rollout()
    before, _ = release.mounted_settings()
    claims = release.get("persistentvolumeclaims")

    after = start_rollout(release, PACK | NEW_SETTINGS, before)
    assert "second" in after
    release.finish_rollout()
    assert release.mounted_settings() == [after, after]

    release.helm("rollback")
    release.finish_rollout()
    assert release.mounted_settings() == [before, before]
    assert release.get("persistentvolumeclaims") == claims

    release.helm("uninstall")
    assert release.versions() == {}


@pytest.mark.parametrize("scenario", ["existing", "models", "monitored", "secured"])
def test_the_first_charts_examples_upgrade_with_their_values(release, first_chart, scenario):
    example = f"{FIRST_CHART_COMMIT}:helm/hawkeswatch/ci/{scenario}-values.yaml"
    release.deploy(yaml.safe_load(subprocess.check_output(["git", "show", example], cwd=ROOT)), chart=first_chart)
    assert "hawkeswatch-0.1.0" in json.dumps(release.get("statefulsets"))
    release.deploy(None, "--reuse-values")
    assert "hawkeswatch-0.1.0" not in json.dumps(release.get("statefulsets"))


def test_the_page_is_added_to_the_first_chart_and_keeps_its_token_through_upgrades(release, first_chart):
    release.deploy({"replicas": 0}, chart=first_chart)
    tokens = []
    for values in ({"ui": {"enabled": True}}, NEW_SETTINGS):
        notes = release.deploy(values, "--reuse-values")
        release.finish_rollout()
        (command,) = (shlex.split(line) for line in notes.splitlines() if "get secret" in line)
        tokens.append(release.kubectl(*command[1:]))
    assert release.sizes() == [0, 1]
    assert re.fullmatch(r"(\w{32}) \1", " ".join(tokens))
    release.helm("uninstall")
    assert release.get("secrets,services") == []


def test_the_namespace_refuses_a_pod_that_is_not_restricted(release):
    release.deploy(PACK | {"securityContext": {"allowPrivilegeEscalation": True}})
    release.wait_for(lambda: "violates PodSecurity" in json.dumps(release.get("deployments")), "the refusal")
    assert release.get("pods") == []


@pytest.mark.parametrize("server_side", ["true", "false"])
def test_autoscaling_takes_over_at_the_present_size(release, server_side):
    def size_after(values):
        release.deploy({"replicas": 6} | values, f"--server-side={server_side}")
        return release.sizes()

    assert size_after({}) == size_after(AUTOSCALED) == size_after(AUTOSCALED) == [6]
    # An autoscaler uses the same subresource.
    release.kubectl("scale", "statefulset/watch-hawkeswatch", "--replicas=9")
    assert size_after(AUTOSCALED) == size_after({}) == [9]


def test_a_rollback_leaves_the_size_to_an_autoscaler_that_has_acted(release):
    release.deploy(AUTOSCALED)
    for size in ("--replicas=3", "--replicas=4"):
        release.kubectl("scale", "statefulset/watch-hawkeswatch", size)
        release.deploy(AUTOSCALED)
    release.helm("rollback")
    assert release.sizes() == [4]


def test_a_size_set_by_hand_stands_until_the_values_ask_for_another(release, first_chart):
    release.deploy(PACK, chart=first_chart)
    for size in (4, 0, 3):
        release.kubectl("scale", "statefulset,deployment", "--all", f"--replicas={size}")
        notes = release.deploy(PACK)
        assert release.sizes() == [size, size]
        assert f"scaled to {size}" in notes
    notes = release.deploy(PACK | {"replicas": 1}, "--force-conflicts")
    assert release.sizes() == [1, 3]
    assert "scaled to" not in notes
    release.deploy(PACK | {"replicas": 5})
    assert release.sizes() == [5, 3]


@pytest.fixture(scope="module")
def installed(plane):
    release = Release(plane, "watch")
    release.deploy(PACK)
    release.finish_rollout()
    return release


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"settings": {"worker": {"idle_timout": 5}}}, "idle_timout"),
        ({"persistence": {"size": "10Gi"}}, "delete it and its claims"),
        ({"persistence": {"storageClass": "fast"}}, "of class fast"),
        ({"persistence": {"enabled": False}}, "to none"),
        # 1.1 MB together, in half as many characters.
        ({"models": {"pre.json": "é" * 275_000, "post.json": "é" * 275_000}}, "extraVolumes"),
        ({"models": {"..pre.json": "1"}}, "..pre.json"),
        ({"fullnameOverride": "Watch_1"}, "cannot name a Service"),
    ],
)
def test_an_upgrade_that_would_fail_is_refused_before_it_changes_anything(installed, mistake, cause):
    before = installed.versions()
    refusal = installed.deploy(PACK | NEW_SETTINGS | mistake, fails=True)
    assert installed.versions() == before
    assert cause in refusal


def test_a_full_config_map_and_a_size_that_the_api_rewrites_are_not_refused(release):
    values = {"persistence": {"size": "1.5Gi"}}
    release.deploy(values)
    release.deploy(values | {"models": {"pre.json": "1" * 1_048_000}})
    assert "1536Mi" in json.dumps(release.get("statefulsets"))


def test_running_workers_keep_their_settings_through_upgrades_that_fail_or_stall(release):
    release.create("ConfigMap", {"name": "mine"}, data={"settings.yaml": "mine"})
    release.deploy()
    release.finish_rollout()
    before, _ = release.mounted_settings()

    refused = NEW_SETTINGS | {"resources": {"requests": {"memory": "3Gi"}}}
    assert "must be less than or equal to memory limit" in release.deploy(refused, fails=True)
    assert release.mounted_settings() == [before, before]

    # Only a worker can tell that the model is missing.
    stalled = {"settings": {"networks": [{"match": "*", "model": "absent.json", "grid": 1}]}}
    assert "absent.json" in start_rollout(release, stalled, before)
    release.deploy({"existingConfigMap": "mine"})
    release.wait_for(lambda: release.mounted_settings() == [before, "mine"], "the stalled pod to be replaced")

    release.finish_rollout()
    release.deploy({"existingConfigMap": "mine"})
    assert before not in [each["data"]["settings.yaml"] for each in release.get("configmaps")]


def test_an_upgrade_rolls_the_pods_only_if_an_existing_config_map_was_edited(release):
    release.create("ConfigMap", {"name": "watch-hawkeswatch"}, data={"settings.yaml": "first"})

    def template_after_upgrade():
        release.deploy({"existingConfigMap": "watch-hawkeswatch"})
        return release.get("statefulsets")[0]["spec"]["template"]

    first = template_after_upgrade()
    assert template_after_upgrade() == first
    release.kubectl("patch", "configmap/watch-hawkeswatch", '--patch={"data": {"settings.yaml": "second"}}')
    assert template_after_upgrade() != first


def test_a_long_release_name_that_starts_with_a_digit_installs(plane):
    release = Release(plane, "1st." + "x" * 49)
    release.deploy(PACK | {"replicas": 1})
    release.wait_for(lambda: len(release.get("pods")) == 2, "both pods")


@pytest.mark.parametrize("phase", ["Succeeded", "Failed"])
def test_the_chart_test_leaves_no_pod(release, phase):
    release.deploy({"replicas": 0})
    release.wait_for(lambda: release.get("serviceaccounts"), "the default account")
    with ThreadPoolExecutor() as pool:
        test = pool.submit(release.helm, "test", "--timeout=60s", "--logs", fails=phase == "Failed")
        (pod,) = release.wait_for(lambda: release.get("pods"), "the test's pod")
        release.set_status(pod["metadata"]["name"], phase=phase)
        test.result()
    release.helm("uninstall")
    assert release.get("pods") == []

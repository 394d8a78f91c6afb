import json
from collections import defaultdict
from importlib.metadata import version

import kubernetes_validate
import pytest
import yaml

from app.monitor import Plans
from app.settings import load_settings, read_model
from tests.operations.chart import CHART, SCENARIOS, helm, only, pod_of, render
from tests.operations.pod import environment, volume_files
from tests.operations.prometheus import RULES, promtool

# Kubernetes has no schema for these.
CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}
ANY_SECRET = defaultdict(lambda: defaultdict(lambda: "text"))

every_scenario = pytest.mark.parametrize("scenario", [None, *SCENARIOS])


def selects(selector, labels):
    expressions = all(labels[each["key"]] in each["values"] for each in selector.get("matchExpressions", []))
    return expressions and selector["matchLabels"].items() <= labels.items()


def settings_in(manifests, folder):
    """As a worker would read them."""
    for name, text in only(manifests, "ConfigMap")["data"].items():
        (folder / name).write_text(text)
    return load_settings(folder / "settings.yaml", environment(pod_of(manifests, "StatefulSet"), ANY_SECRET))


@every_scenario
def test_strict_lint_passes(scenario):
    result = helm("lint", "--strict", CHART, scenario=scenario)
    assert result.returncode == 0, result.stdout


@every_scenario
def test_manifests_fit_the_oldest_and_newest_kubernetes(scenario):
    for manifest in render(scenario):
        if manifest["kind"] not in CUSTOM_KINDS:
            for release in ("1.27", "1.37"):
                assert kubernetes_validate.validate(manifest, release, strict=True) == release


def test_the_validator_notices_a_misplaced_key():
    manifest = only(render(), "StatefulSet")
    manifest["spec"]["template"]["spec"]["containers"][0]["terminationGracePeriodSeconds"] = 1
    with pytest.raises(kubernetes_validate.utils.ValidationError):
        kubernetes_validate.validate(manifest, "1.37", strict=True)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"replicaCount": 3}, "replicaCount"),
        ({"settings": {"kafka_servers": "a"}}, "kafka_servers"),
        ({"settings": {"kafka": {"security": {"protcol": "SSL"}}}}, "protcol"),
        ({"settings": {"networks": [{"match": "*", "model": "m", "detectors": [{"treshold": 1}]}]}}, "treshold"),
        ({"settings": {"kafka": {"connect_timeout": "10m"}}}, "connect_timeout"),
        ({"settings": {"kafka": {"partitions": 0}}}, "partitions"),
        ({"settings": {"worker": {"port": 1}}}, "port"),
        ({"settings": {"ui": {"token_env": "MINE"}}}, "token_env"),
        ({"ui": {"token": "written-out-here"}}, "token"),
        ({"settings": {"networks": []}}, "networks"),
        ({"models": {"models/pre.json": {}}}, "models/pre.json"),
        ({"persistence": {"size": "5 GB"}}, "size"),
        ({"autoscaling": {"enabled": True}, "prometheusJob": "mine"}, "prometheusAddress"),
        ({"autoscaling": {"enabled": True, "prometheusAddress": "http://a"}}, "serviceMonitor"),
        ({"autoscaling": {"enabled": True, "minReplicas": 20}}, "maxReplicas"),
        ({"prometheusRule": {"enabled": True}}, "serviceMonitor"),
        ({"prometheusRule": {"enabled": True, "disabled": ["Nothing"]}, "prometheusJob": "mine"}, "no alert Nothing"),
    ],
)
def test_bad_values_are_refused_by_name(values, cause):
    result = helm("template", "watch", CHART, values=values)
    assert result.returncode != 0
    assert cause in result.stderr


def test_the_chart_is_for_this_version():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version("hawkeswatch")


def test_the_default_settings_learn_every_network(tmp_path):
    settings = settings_in(render(), tmp_path)
    assert Plans(settings).monitor("anything").status().phase == "warming_up"
    assert (settings.worker.host, settings.worker.log_format) == ("0.0.0.0", "json")


def test_models_and_numbers_survive_helm(tmp_path):
    settings = settings_in(render("models"), tmp_path)
    (rule,) = settings.networks
    assert (rule.start, rule.detectors[1].tolerance) == (1_700_000_000, 1e-7)
    assert json.loads(rule.model.read_text())["nodes"] == ["1", "no"]
    assert Plans(settings).monitor("cortex-1").status().model == read_model(rule.model).fingerprint


@pytest.mark.parametrize("kind", ["StatefulSet", "Deployment"])
def test_every_credential_is_a_file_from_its_secret(kind, tmp_path):
    manifests = render("secured")
    pod, security = pod_of(manifests, kind), settings_in(manifests, tmp_path).kafka.security
    secrets = {
        "kafka-login": {"password": "password"},
        "kafka-authority": {"ca.crt": "ca"},
        "kafka-client": {"tls.crt": "certificate", "tls.key": "key", "passphrase": "key_password"},
    }
    volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
    (mount,) = (each for each in pod["spec"]["containers"][0]["volumeMounts"] if each["name"] == "credentials")
    files = volume_files(volumes["credentials"], manifests, secrets)
    assert len(files) == 5
    for name, purpose in files.items():
        assert str(getattr(security, f"{purpose}_file")) == f"{mount['mountPath']}/{name}"


def test_settings_may_have_every_form_that_a_worker_reads(tmp_path):
    networks = [{"match": "a", "learn": None}, {"match": "b", "learn": {"relearn": "false"}, "lateness": "1e-3"}]
    settings = settings_in(render(values={"settings": {"kafka": {"partitions": "6"}, "networks": networks}}), tmp_path)
    first, second = settings.networks
    assert (settings.kafka.partitions, first.learn.relearn, second.learn.relearn) == (6, True, False)
    assert second.lateness == 1e-3


def test_the_config_maps_name_follows_settings_and_models_only():
    def name(values):
        return only(render("models", values), "ConfigMap")["metadata"]["name"]

    changes = [{}, {"settings": {"worker": {"idle_timeout": 5}}}, {"models": {"pre.json": {"baseline": [1, 1]}}}]
    assert len({name(values) for values in changes}) == 3
    assert name({"replicas": 5}) == name({})


def test_an_existing_config_map_replaces_the_charts():
    manifests = render("existing")
    assert "ConfigMap" not in {manifest["kind"] for manifest in manifests}
    for kind in ("StatefulSet", "Deployment"):
        assert {"name": "settings", "configMap": {"name": "my-settings"}} in pod_of(manifests, kind)["spec"]["volumes"]


def pods_in(manifests):
    pods = [pod_of(manifests, kind) for kind in ("StatefulSet", "Pod")]
    pods += [pod_of(manifests, "Deployment", ending) for ending in ("-pack", "-ui")]
    return {pod["spec"]["containers"][0]["name"]: pod for pod in pods}


def test_each_selector_picks_the_pods_it_is_for():
    manifests = render("paged", {"serviceMonitor": {"enabled": True}, "podLabels": {"app.kubernetes.io/name": "x"}})
    labels = {name: pod["metadata"]["labels"] for name, pod in pods_in(manifests).items()}
    policy, monitor = (only(manifests, kind)["spec"] for kind in ("NetworkPolicy", "ServiceMonitor"))
    endings = {"worker": "hawkeswatch", "pack": "-pack", "ui": "-ui"}
    services = {name: only(manifests, "Service", ending) for name, ending in endings.items()}
    for selector, names in [
        (only(manifests, "StatefulSet")["spec"]["selector"], {"worker"}),
        *((only(manifests, "Deployment", name)["spec"]["selector"], {name}) for name in ("pack", "ui")),
        (only(manifests, "PodDisruptionBudget")["spec"]["selector"], {"worker"}),
        *(({"matchLabels": service["spec"]["selector"]}, {name}) for name, service in services.items()),
        (policy["podSelector"], {"worker", "pack", "ui"}),
        (policy["ingress"][0]["from"][0]["podSelector"], {"test"}),
    ]:
        assert {name for name in labels if selects(selector, labels[name])} == names
    assert all(selects(monitor["selector"], service["metadata"]["labels"]) for service in services.values())
    scraped = monitor["endpoints"][0]["port"]
    assert [name for name, each in services.items() if each["spec"]["ports"][0]["name"] == scraped] == [
        "worker",
        "pack",
    ]
    for name, service in services.items():
        (port,) = pods_in(manifests)[name]["spec"]["containers"][0]["ports"]
        assert service["spec"]["ports"][0]["targetPort"] == port["name"]
        assert {"protocol": "TCP", "port": port["containerPort"]} in policy["ingress"][name == "ui"]["ports"]


def test_every_pod_has_a_read_only_root_and_gets_no_service_links():
    for pod in pods_in(render("paged")).values():
        assert pod["spec"]["containers"][0]["securityContext"]["readOnlyRootFilesystem"] is True
        assert pod["spec"]["enableServiceLinks"] is False


@pytest.mark.parametrize("is_apart", [False, True])
def test_workers_read_the_sources_unless_pack_does(is_apart):
    (worker,) = pod_of(render("paged", {"pack": {"enabled": is_apart}}), "StatefulSet")["spec"]["containers"]
    assert ("--no-sources" in worker["command"]) == is_apart


def test_only_the_page_gets_the_token_which_may_be_in_a_secret_of_the_users():
    manifests = render("paged", {"ui": {"token": {"secret": "mine", "key": "ui"}}})
    assert "Secret" not in {manifest["kind"] for manifest in manifests}
    pods = pods_in(manifests)
    assert [name for name, pod in pods.items() if "mine" in json.dumps(pod)] == ["ui"]
    assert volume_files(pods["ui"]["spec"]["volumes"][0], manifests, {"mine": {"ui": "text"}}) == {"token": "text"}


def test_the_page_has_its_defaults_also_where_helm_gives_it_none():
    """As with --reuse-values from the first chart."""
    unset = {"ui": dict.fromkeys(["replicas", "port", "token", "resources"])}
    assert only(render("paged", unset), "Deployment", "-ui") == only(render("paged"), "Deployment", "-ui")


def test_rules_and_the_autoscaler_select_the_job_that_is_scraped(tmp_path):
    manifests = render("monitored")
    assert (
        only(manifests, "ServiceMonitor")["spec"]["endpoints"][0]["relabelings"][0]["replacement"]
        == "lab/watch-hawkeswatch"
    )
    assert 'job="lab/watch-hawkeswatch"' in only(manifests, "ScaledObject")["spec"]["triggers"][0]["metadata"]["query"]
    assert "replicas" not in only(manifests, "StatefulSet")["spec"]

    rendered = only(manifests, "PrometheusRule")["spec"]
    expected = yaml.safe_load(RULES.read_text().replace('job=~".*hawkeswatch.*"', 'job="lab/watch-hawkeswatch"'))
    rules = rendered["groups"][0]["rules"]
    assert {rule["labels"].pop("namespace") for rule in rules} == {"lab"}
    assert rules == [rule for rule in expected["groups"][0]["rules"] if rule["alert"] != "HawkeswatchNoEvents"]
    assert all('job="lab/watch-hawkeswatch"' in rule["expr"] for rule in rules)
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rendered))
    promtool("check", "rules", tmp_path / "rules.yaml")


def test_dashboard_config_maps_hold_the_files_unchanged():
    labelled = [each for each in render("monitored") if each["metadata"]["labels"].get("grafana_dashboard") == "1"]
    files = {name: text for manifest in labelled for name, text in manifest["data"].items()}
    assert files == {f"hawkeswatch-{path.name}": path.read_text() for path in (CHART / "dashboards").iterdir()}
    assert len(files) == 3


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (None, "hawkeswatch.events"),
        ("secured", "spikes"),
        ("existing", "my-settings"),
        ("paged", "hawkeswatch-ui 8067"),
    ],
)
def test_the_notes_fit_the_values(scenario, words):
    result = helm("install", "watch", CHART, "--dry-run=client", scenario=scenario)
    assert words in result.stdout.partition("NOTES:")[2], result.stderr

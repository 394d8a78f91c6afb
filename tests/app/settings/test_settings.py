import shutil

import pytest

from app.settings import load_settings, read_model, save_settings, write_model
from detectors import InputError
from tests.support import NETWORKS, hawkeswatch, network

RULE = "{match: 'a*', model: small-pre.json, grid: 5, %s}"


@pytest.fixture
def write(tmp_path):
    shutil.copytree(NETWORKS, tmp_path, dirs_exist_ok=True)

    def write(text="", rule=RULE % ""):
        path = tmp_path / "settings.yaml"
        path.write_text(f"version: 1\nnetworks: [{rule}]\n{text}")
        return path

    return write


def test_paths_are_relative_to_the_file(write, tmp_path):
    assert load_settings(write(), {}).networks[0].model == tmp_path / "small-pre.json"


def test_the_first_matching_rule_wins(write):
    settings = load_settings(write(rule="{match: 'w[1]', learn: }, {match: 'w*', learn: {}}"), {})
    assert [settings.rule_for(name) for name in ("w[1]", "w2", "W2")] == [*settings.networks, None]


def test_the_default_detector_is_a_scan(write):
    [rule] = load_settings(write(rule=RULE % "detectors: [{threshold: 1e1}, {kind: glr, window: 8}]"), {}).networks
    assert [(each.name, each.kind, each.threshold) for each in rule.detectors] == [
        ("scan", "scan", 10),
        ("glr", "glr", None),
    ]


def test_variables_override_the_file(write):
    environment = {
        "HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS": "b:1",
        "HAWKESWATCH_WORKER__PORT": "9",
        "HAWKESWATCH_WORKER_STATISTICS_INTERVAL": "null",
        "HAWKESWATCH_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
        "HAWKESWATCH_KAFKA_SECURITY_USERNAME": "123",
        "HAWKESWATCH_KAFKA_SECURITY_PASSWORD_ENV": "HAWKESWATCH_KAFKA_PASSWORD",
        "HAWKESWATCH_KAFKA_PASSWORD": "named by the setting above",
        "HAWKESWATCH_KAFKA_SERVICE_HOST": "added by Kubernetes",
    }
    settings = load_settings(write("kafka: {bootstrap_servers: 'a:1', partitions: 7}"), environment)
    assert (settings.kafka.bootstrap_servers, settings.kafka.partitions) == ("b:1", 7)
    assert (settings.worker.port, settings.worker.statistics_interval) == (9, None)
    assert settings.kafka.security.username == "123"


@pytest.mark.parametrize("variable", ["HAWKESWATCH_WORKER_PROT", "HAWKESWATCH_WORKER_PORT"])
def test_a_bad_variable_is_named(write, variable):
    with pytest.raises(InputError, match=variable):
        load_settings(write(), {variable: "many"})


def test_settings_saved_elsewhere_mean_the_same(write, tmp_path):
    settings = load_settings(write(rule=RULE % "detectors: [{kind: cusum, post: small-post.json, drift: 1e-7}]"), {})
    (tmp_path / "inner").mkdir()
    save_settings(settings, tmp_path / "inner" / "saved.yaml")
    [detector] = load_settings(tmp_path / "inner" / "saved.yaml", {}).networks[0].detectors
    assert (detector.post.resolve(), detector.drift) == (tmp_path / "small-post.json", 1e-7)


def test_a_path_in_another_tree_is_saved_as_it_is(write):
    path = write("worker: {data_dir: /srv/hawkeswatch}")
    save_settings(load_settings(path, {}), path)
    assert "data_dir: /srv/hawkeswatch\n" in path.read_text()


def test_settings_saved_through_a_link_keep_their_paths(write, tmp_path):
    (tmp_path / "inner").mkdir()
    (link := tmp_path / "link.yaml").symlink_to(tmp_path / "inner" / "saved.yaml")
    save_settings(load_settings(write(), {}), link)
    assert load_settings(link, {}).networks[0].model == tmp_path / "small-pre.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file_round_trips(tmp_path, encoding):
    model, path = network("small-post").replace(nodes=[*"abcdef", "é", '"']), tmp_path / "model.json"
    write_model(model, path)
    path.write_text(path.read_text("utf-8"), encoding)
    assert read_model(path).to_dict() == model.to_dict()


@pytest.mark.parametrize(
    ("text", "rule", "words"),
    [
        ("kafak: {}", RULE % "", ["unknown field `kafak`"]),
        ("version: 1", RULE % "", ["line 3", "`version` is repeated"]),
        ("worker: [", RULE % "", ["not valid YAML", "line 3"]),
        ("", RULE % "lateness: -1", ["networks[0].lateness", ">= 0"]),
        ("", RULE % "start: .nan", ["networks[0].start"]),
        ("", RULE % "detectors: [{kind: cusum}]", ["networks[0].detectors[0]", "`post`"]),
        ("", RULE % "detectors: [{kind: kusum}]", ["detectors[0].kind", "kusum", "scan, cusum, score"]),
        ("", RULE % "detectors: [{}, {}]", ["two detectors", "'scan'"]),
        ("", RULE % "detectors: [{kind: cusum, post: large-post.json}]", ["networks[0]", "'cusum'", "node"]),
        ("", RULE % "detectors: [{kind: cusum, post: none.json}]", ["none.json", "No such file"]),
        ("", RULE % "detectors: [{kind: score, window: 9, fisher: small-pre.json}]", ["not a list of Fisher blocks"]),
        ("", "{match: a, model: settings.yaml, grid: 1}", ["not valid JSON"]),
        ("", "{match: a, model: ~draft.json, grid: 1}", ["~draft.json", "No such file"]),
        ("", "{match: a, model: small-pre.json}", ["needs a `grid`"]),
        ("", "{match: a}", ["either `model` or `learn`"]),
        ("", "", ["nothing to watch"]),
    ],
)
def test_check_names_the_key_and_the_cause(write, text, rule, words):
    message = hawkeswatch("check", "--config", write(text, rule), status=2).stderr
    assert len(message.splitlines()) == 1
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize("detectors", ["", "detectors: [{kind: shewhart, window: 9, lower: 0}]"])
def test_check_describes_sound_settings_and_warns_of_a_detector_that_cannot_alarm(write, detectors):
    result = hawkeswatch("check", "--config", write(rule=RULE % detectors))
    assert "8 nodes and 8 edges" in result.stdout
    assert "never alarm" in result.stderr


@pytest.mark.parametrize(("encoding", "line"), [("cp1252", 2), ("utf-16-le", 1), ("utf-16", None), ("utf-8-sig", None)])
def test_settings_in_another_encoding_are_read_or_refused_by_line(write, encoding, line):
    path = write()
    path.write_text("# Settings\n# café\n" + path.read_text(), encoding)
    if line is None:
        assert load_settings(path, {}).networks
    else:
        with pytest.raises(InputError, match=f"line {line} is not UTF-8 text: save the file as UTF-8"):
            load_settings(path, {})

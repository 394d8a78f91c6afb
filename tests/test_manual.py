"""The docs, schemas and example settings stay true to the code."""

import json
import re

import jsonschema
import msgspec
import pytest
import yaml

import app
import detectors
from app.cli import COMMANDS
from app.records import Alarm, Reason, Statistic
from config.schemas import generate
from tests.support import NETWORKS, ROOT, hawkeswatch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def test_every_setting_is_documented():
    definitions = generate.schema("settings")["$defs"]
    text = page("settings") + page("kafka") + page("learning") + " `version`"
    keys = {key for definition in definitions.values() for key in definition["properties"]}
    assert {key for key in keys if not re.search(rf"`([\w.]+\.)?{key}`", text)} == set()


def test_every_reason_command_and_public_name_is_documented():
    assert [reason for reason in Reason if f"`{reason}`" not in page("records")] == []
    assert [command for command in COMMANDS if f"`{command}" not in page("commands")] == []
    names = [*detectors.__all__, *(f"app.{name}" for name in app.__all__)]
    assert [name for name in names if f"`{name}`" not in page("library")] == []


def test_the_example_records_decode():
    alarm, statistic = blocks("records", "json")
    assert msgspec.to_builtins(msgspec.json.decode(alarm, type=Alarm)).keys() == json.loads(alarm).keys()
    assert msgspec.to_builtins(msgspec.json.decode(statistic, type=Statistic)) == json.loads(statistic)


def test_the_library_example_finds_its_change(capsys):
    exec(blocks("library", "python")[0], {})
    alarm_time, change_time = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert 150 < change_time < alarm_time
    assert 200 < alarm_time < 350


@pytest.mark.parametrize("name", generate.TYPES)
def test_schemas_are_up_to_date(name):
    assert json.loads((generate.FOLDER / f"{name}.json").read_text()) == generate.schema(name), "run `make schemas`"


def test_the_examples_fit_the_schemas():
    settings = generate.schema("settings")
    for text in (blocks("settings", "yaml")[0], (ROOT / "config" / "settings.yaml").read_text()):
        jsonschema.validate(yaml.safe_load(text), settings)
    jsonschema.validate({"version": 1, "networks": [{"match": "*", "model": "m", "detectors": [{}]}]}, settings)
    jsonschema.validate(json.loads((NETWORKS / "small-post.json").read_text()), generate.schema("model"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"version": 1, "kafak": {}}, settings)


def test_the_example_settings_pass_check():
    assert hawkeswatch("check", "--config", ROOT / "config" / "settings.yaml").stderr == ""

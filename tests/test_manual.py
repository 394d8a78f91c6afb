"""The manual, the schemas and the example settings stay true to the code. Its guides are run with the servers."""

import json
import re
import shlex
import subprocess
import sys

import click
import jsonschema
import pytest
import yaml

from app.cli import main
from config.schemas import generate
from detectors import HawkesModel
from docs.generate import generated_files
from docs.generate.prose import UNDOCUMENTED
from tests.manual import DOCS, PAGES, WRITTEN, blocks
from tests.support import NETWORKS, ROOT, hawkeswatch

MOST_WORDS = 16_000
# Two screens, of which the picture takes a part.
MOST_README_LINES = 70

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def leads_somewhere(path, anchor):
    if not (path.exists() and anchor):
        return path.exists()
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def flags_of(name):
    command = main.get_command(click.Context(main), name)
    assert command, f"there is no command {name}"
    return {"--help", *(flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts))}


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in WRITTEN) <= MOST_WORDS
    assert len((ROOT / "README.md").read_text().splitlines()) <= MOST_README_LINES


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page))
    assert [(to, anchor) for to, anchor in links if not leads_somewhere(page.parent / (to or page.name), anchor)] == []


@each_page
def test_the_files_that_a_page_names_exist(page):
    names = re.findall(r"`((?:app|benchmarks|config|detectors|harness|helm|study|tests)/[\w./-]*)`", prose_of(page))
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_the_code_points_to_real_pages():
    folders = ("app", "benchmarks", "config", "detectors", "harness", "helm", "study", "tests")
    suffixes = (".py", ".yaml", ".txt", ".tpl", ".js", ".html")
    files = (path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in suffixes)
    pointers = {
        (str(path.relative_to(ROOT)), *pointer)
        for path in files
        for pointer in re.findall(r"\bdocs/([\w/-]+\.md)(?:#([\w-]+))?", path.read_text(errors="replace"))
    }
    assert pointers
    assert {(path, name) for path, name, anchor in pointers if not leads_somewhere(DOCS / name, anchor)} == set()


@each_page
def test_commands_that_are_only_shown_exist(page):
    lines = [line for block in blocks(page) for line in block.commands] + re.findall(r"`([^`]+)`", prose_of(page))
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in lines:
        if line.startswith("hawkeswatch "):
            _, name, *arguments = shlex.split(line, comments=True)
            assert {each.partition("=")[0] for each in arguments if each.startswith("--")} <= flags_of(name), line
        elif line.startswith("make "):
            assert line.split()[1] in targets


def test_the_reference_is_up_to_date_and_whole():
    files = generated_files()
    assert [line for text in files.values() for line in text.splitlines() if UNDOCUMENTED in line] == []
    assert [path.name for path, text in files.items() if path.read_text() != text] == [], "run `make docs`"


def test_the_site_builds_with_no_warning_and_indexes_every_page(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path], cwd=ROOT, check=True)
    index = json.loads((tmp_path / "search" / "search_index.json").read_text())
    assert len({entry["location"].partition("#")[0] for entry in index["docs"]}) == len(PAGES)


@pytest.mark.parametrize("name", generate.TYPES)
def test_schemas_are_up_to_date(name):
    assert json.loads((generate.FOLDER / f"{name}.json").read_text()) == generate.schema(name), "run `make schemas`"


def test_the_examples_fit_the_schemas():
    settings = generate.schema("settings")
    shown = [yaml.safe_load(block.text) for page in WRITTEN for block in blocks(page) if block.language == "yaml"]
    sections = settings["$defs"]["Settings"]["properties"].keys()
    examples = [example for example in shown if isinstance(example, dict) and example.keys() & sections]
    assert examples
    for example in (*examples, yaml.safe_load((ROOT / "config" / "settings.yaml").read_text())):
        jsonschema.validate({"version": 1} | example, settings)
    jsonschema.validate({"version": 1, "networks": [{"match": "*", "model": "m", "detectors": [{}]}]}, settings)
    (model,) = (block.text for block in blocks(DOCS / "known-change.md") if block.language == "json")
    for text in (model, (NETWORKS / "small-post.json").read_text()):
        jsonschema.validate(json.loads(text), generate.schema("model"))
        HawkesModel.from_dict(json.loads(text))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"version": 1, "kafak": {}}, settings)


def test_the_example_settings_pass_check():
    assert hawkeswatch("check", "--config", ROOT / "config" / "settings.yaml").stderr == ""

"""Writes the JSON Schemas, here and in the chart, from the types that read and write the formats: `make schemas`."""

import json
from pathlib import Path
from typing import Any

import msgspec

from app.records import Alarm, DeadLetter, Statistic
from app.settings import Settings
from detectors.model import StoredModel

FOLDER = Path(__file__).parent
VALUES_SCHEMA = FOLDER.parent.parent / "helm" / "hawkeswatch" / "values.schema.json"
TYPES = {"settings": Settings, "model": StoredModel, "alarm": Alarm, "statistic": Statistic, "dead-letter": DeadLetter}


def schema(name: str) -> dict[str, Any]:
    document = msgspec.json.schema(TYPES[name], schema_hook=lambda _path: {"type": "string"})
    for definition in document["$defs"].values():
        for field in definition["properties"].values():
            # A default that is a struct or a path has no JSON form.
            if not isinstance(field.get("default"), str | int | float | None):
                del field["default"]
    if name == "settings":
        _allow_shorthand(document["$defs"])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **document}


def _allow_shorthand(definitions: dict[str, Any]) -> None:
    definitions["ScanSettings"]["required"].remove("kind")
    for definition in definitions.values():
        if {"kind", "name"} <= definition["properties"].keys():
            definition["required"].remove("name")


def values_schema() -> dict[str, Any]:
    """The chart's schema, with the settings' definitions as they are now."""
    definitions = json.loads(json.dumps(schema("settings")["$defs"]), object_hook=_as_loaded)
    return {**json.loads(VALUES_SCHEMA.read_text()), "$defs": definitions}


def _as_loaded(node: dict[str, Any]) -> dict[str, Any]:
    """The chart must accept all that a worker does, and that reads numbers and booleans from text."""
    if node.get("type") in ("integer", "number"):
        return node | {"type": [node["type"], "string"], "pattern": "^([-+.0-9eE]+|null)$"}
    if node.get("type") == "boolean":
        return node | {"type": ["boolean", "integer", "string"]}
    return node


def _write(path: Path, document: dict[str, Any]) -> None:
    path.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    for name in TYPES:
        _write(FOLDER / f"{name}.json", schema(name))
    _write(VALUES_SCHEMA, values_schema())

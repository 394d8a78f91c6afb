"""Writes the JSON Schemas beside this file, from the types that read and write the formats: `make schemas`."""

import json
from pathlib import Path
from typing import Any

import msgspec

from app.records import Alarm, DeadLetter, Statistic
from app.settings import Settings
from detectors.model import StoredModel

FOLDER = Path(__file__).parent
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
        if "kind" in definition["properties"]:
            definition["required"].remove("name")


if __name__ == "__main__":
    for name in TYPES:
        (FOLDER / f"{name}.json").write_text(json.dumps(schema(name), indent=2, ensure_ascii=False) + "\n")

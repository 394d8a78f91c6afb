"""The JSON files that settings refer to: models and Fisher blocks."""

import json
from pathlib import Path
from typing import Any

import msgspec

from app.files.replacing import replace_text
from detectors import HawkesModel, InputError
from detectors.parts import Floats


def read_model(path: Path) -> HawkesModel:
    document = _read_json(path)
    try:
        return HawkesModel.from_dict(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_model(model: HawkesModel, path: Path) -> None:
    """Write one key to a line and one edge to a line, which keeps the file readable and its diffs small."""
    lines = []
    for key, value in model.to_dict().items():
        text = json.dumps(value, ensure_ascii=False)
        if key == "edges" and value:
            text = "[\n" + ",\n".join(f"    {json.dumps(edge, ensure_ascii=False)}" for edge in value) + "\n  ]"
        lines.append(f'  "{key}": {text}')
    replace_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_fisher(path: Path) -> list[list[list[float]]]:
    try:
        return msgspec.convert(_read_json(path), list[list[list[float]]])
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: not a list of Fisher blocks: {error}") from None


def write_fisher(blocks: Floats, path: Path) -> None:
    replace_text(path, json.dumps(blocks.tolist()) + "\n")


def _read_json(path: Path) -> Any:
    try:
        # Given bytes, the parser recognises UTF-16 and byte-order marks.
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None

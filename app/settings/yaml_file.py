"""Reading and writing settings files. Paths inside one are relative to the file."""

import codecs
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, get_args

import msgspec
import yaml

from app.files.replacing import replace_text
from app.settings.detectors import DetectorSettings
from app.settings.environment import apply_overrides
from app.settings.schema import Settings
from detectors import InputError


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, where PyYAML would keep the last one silently."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: the key `{key.value}` is repeated")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# A date stays text, to be read in its rule's time zone.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: loader.construct_scalar(node))


def load_settings(path: Path | str, environment: Mapping[str, str] = os.environ) -> Settings:
    """Read and check a settings file. Its paths come back absolute."""
    folder = Path(path).absolute().parent

    def resolve(_: type, text: Any) -> Path:
        if not isinstance(text, str):
            raise TypeError(f"Expected a path, got `{type(text).__name__}`")
        try:
            return folder / Path(text).expanduser()
        except RuntimeError:
            # No user has that name, so it is a file's, such as ~draft.json.
            return folder / text

    overrides: list[str] = []
    try:
        document = yaml.load(_text(Path(path).read_bytes()), _Loader)
        if not isinstance(document, dict):
            raise InputError("expected a mapping that starts with `version: 1`")
        if document.get("version", 1) not in (1, "1"):
            raise InputError(f"it has version {document['version']!r}; this release reads 1")
        _expand_shorthand(document)
        overrides = apply_overrides(document, environment)
        # Not strict, because variables are text, and so is 1e-4 in YAML.
        return msgspec.convert(document, Settings, strict=False, dec_hook=resolve)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None
    except (ValueError, msgspec.ValidationError) as error:
        source = f"{path} with {', '.join(sorted(overrides))}" if overrides else path
        problem = str(error).replace("`$.", "`")
        if re.search(r"detectors\[\d+\]\.kind`$", problem):
            problem += f"; the kinds are {', '.join(each.__struct_config__.tag for each in get_args(DetectorSettings))}"
        raise InputError(f"{source}: {problem}") from None


def save_settings(settings: Settings, path: Path) -> None:
    """Write the keys that differ from their defaults."""
    folder = path.parent.resolve()
    document = msgspec.to_builtins(
        settings,
        enc_hook=lambda value: _as_written(value, folder) if isinstance(value, Path) else value.item(),
    )
    replace_text(path, yaml.safe_dump(document, sort_keys=False, allow_unicode=True))


def _text(content: bytes) -> str:
    encoding = "UTF-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "UTF-8"
    text = content.decode(encoding, "replace")
    # Zero bytes are what UTF-16 without its mark looks like.
    if (bad := re.search("[\ufffd\0]", text)) and (bad[0] == "\0" or text.encode() != content):
        line = text.count("\n", 0, bad.start()) + 1
        raise InputError(f"line {line} is not {encoding} text: save the file as UTF-8")
    return text


def _as_written(path: Path, folder: Path) -> str:
    """Relative, so that the files can move together, unless it is in another tree, as /run/secrets is."""
    real = path.parent.resolve() / path.name
    if real.is_relative_to(folder) or real.parts[:2] == folder.parts[:2]:
        return os.path.relpath(real, folder)
    return str(path.absolute())


def _expand_shorthand(document: dict[str, Any]) -> None:
    """A bare `learn:` means its defaults. A detector is a scan unless it has a kind, and is named after its kind."""
    for rule in _mappings(document.get("networks")):
        if "learn" in rule and rule["learn"] is None:
            rule["learn"] = {}
        if "model" in rule:
            rule.setdefault("detectors", [{}])
        for detector in _mappings(rule.get("detectors")):
            detector.setdefault("name", detector.setdefault("kind", "scan"))


def _mappings(value: Any) -> list[dict[str, Any]]:
    return [entry for entry in value if isinstance(entry, dict)] if isinstance(value, list) else []

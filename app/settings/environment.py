"""Settings from the environment: `HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS` overrides `kafka.bootstrap_servers`.

Any key of a section can be set in this way, except for those in lists. Two underscores between levels also work. An
empty value or `null` unsets an optional key, and an unknown key in a known section is an error. `HAWKESWATCH_CONFIG`
stands in for `--config`.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import msgspec

from app.settings.schema import Settings
from detectors import InputError

PREFIX = "HAWKESWATCH_"


def apply_overrides(document: dict[str, Any], environment: Mapping[str, str]) -> list[str]:
    """Write the overrides into a parsed settings file, and return the names of the variables used."""
    fields = {PREFIX + "_".join(keys).upper(): (keys, kind) for keys, kind in _leaves(Settings, ()) if len(keys) > 1}
    sections = tuple({f"{PREFIX}{keys[0].upper()}_" for keys, _ in fields.values()})
    used = []
    for variable, text in environment.items():
        # Two underscores between levels are a common habit.
        name = variable.replace("__", "_")
        if name in fields:
            (*parents, key), kind = fields[name]
            section = document
            for parent in parents:
                if section.get(parent) is None:
                    section[parent] = {}
                if not isinstance(section := section[parent], dict):
                    raise InputError(f"`{parent}` must be a mapping")
            section[key] = _value(text, kind)
            used.append(variable)
        elif name.startswith(sections) and not _is_foreign(variable, document, environment):
            raise InputError(f"the variable {variable} names no setting")
    return used


def _leaves(struct: type[msgspec.Struct], parents: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for field in msgspec.structs.fields(struct):
        if isinstance(field.default, msgspec.Struct):
            yield from _leaves(type(field.default), (*parents, field.name))
        else:
            yield (*parents, field.name), field.type


def _value(text: str, kind: Any) -> str | None:
    if text in ("", "null") and type(None) in get_args(kind):
        return None
    return str(Path(text).absolute()) if Path in (kind, *get_args(kind)) else text


def _is_foreign(variable: str, document: dict[str, Any], environment: Mapping[str, str]) -> bool:
    """Whether the variable holds a secret that a setting names, or is one that Kubernetes adds for a Service."""
    is_secret = variable in environment.values() or repr(variable) in repr(document)
    return is_secret or "_SERVICE_" in variable or "_PORT_" in variable or environment[variable].startswith("tcp://")

"""Decodes values that name their schema in a registry. Each is read with its writer's own, so schemas may evolve."""

import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from app.mapping import Record, Unmappable
from app.settings.secrets import read_secret
from app.settings.sources import RegistrySettings
from app.sources.avro import avro_decoder
from app.sources.decoding import Decode, Unavailable, json_records
from app.sources.protobuf import protobuf_decoder
from detectors import InputError

# A zero, and the schema's id.
_FRAME = struct.Struct(">Bi")
_TIMEOUT = 3.0
# The registry's codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = (40401, 40402, 40403)
# Seconds until it is asked again about a schema that could not be used.
_REFUSAL_LIFETIME = 10.0
# Seconds for which it is left alone after a failure, or each partition in turn would wait for it.
_OUTAGE_LIFETIME = 1.0


class _Refused(NamedTuple):
    problem: str
    until: float


class Registry:
    def __init__(self, settings: RegistrySettings) -> None:
        config: dict[str, Any] = {"url": settings.url, "timeout": _TIMEOUT, "max.retries": 0}
        if settings.username:
            password = read_secret("registry.password", settings.password_file, settings.password_env)
            config["basic.auth.user.info"] = f"{settings.username}:{password}"
        if settings.ca_file:
            config["ssl.ca.location"] = str(settings.ca_file)
        try:
            self._client = SchemaRegistryClient(config)
        except (OSError, ValueError) as error:
            raise InputError(f"the registry's url or ca_file cannot be used: {error}") from None
        self._url = settings.url
        self._decoders: dict[int, Decode] = {}
        self._refused: dict[int, _Refused] = {}
        self._outage = _Refused("", 0.0)

    def decode(self, value: bytes) -> list[Record]:
        number = _schema_id(value)
        return (self._decoders.get(number) or self._decoder(number))(value[_FRAME.size :])

    def kind_of(self, value: bytes) -> str:
        """avro, protobuf or json."""
        with self._asking(number := _schema_id(value)):
            return _kind(self._client.get_schema(number))

    def _decoder(self, number: int) -> Decode:
        now = time.monotonic()
        if (refused := self._refused.get(number)) and now < refused.until:
            raise Unmappable(refused.problem)
        try:
            with self._asking(number):
                schema = self._client.get_schema(number)
                imports = self._imports(schema, {})
            self._decoders[number] = decoder = _compiled(schema, imports)
        except Unmappable as error:
            self._refused = {each: refused for each, refused in self._refused.items() if now < refused.until}
            self._refused[number] = _Refused(str(error), now + _REFUSAL_LIFETIME)
            raise
        return decoder

    def _imports(self, schema: Schema, found: dict[str, str]) -> dict[str, str]:
        """The text of every schema that this one refers to, by name, each after those that it needs."""
        for reference in schema.references or ():
            name = reference.name or ""
            if name not in found and not name.startswith("google/protobuf/"):
                imported = self._client.get_version(reference.subject or "", reference.version or 1, True).schema
                self._imports(imported, found)[name] = imported.schema_str or ""
        return found

    @contextmanager
    def _asking(self, number: int) -> Iterator[None]:
        if time.monotonic() < self._outage.until:
            raise Unavailable(self._outage.problem)
        try:
            yield
        # The client passes on whatever its HTTP library raises, and which library that is depends on its version.
        except Exception as error:
            if isinstance(error, SchemaRegistryError) and error.error_code in _NOT_FOUND:
                raise Unmappable(f"the registry does not have the schema {number}, or one that it needs") from None
            problem = f"the registry at {self._url} does not give schema {number} ({error!s:.200})"
            self._outage = _Refused(problem, time.monotonic() + _OUTAGE_LIFETIME)
            raise Unavailable(problem) from None


def _schema_id(value: bytes) -> int:
    if len(value) < _FRAME.size or value[0]:
        raise Unmappable("the record does not begin with a zero and the id of its schema")
    return int(_FRAME.unpack_from(value)[1])


def _kind(schema: Schema) -> str:
    return (schema.schema_type or "avro").lower()


def _compiled(schema: Schema, imports: dict[str, str]) -> Decode:
    if _kind(schema) == "json":
        return json_records
    return (protobuf_decoder if _kind(schema) == "protobuf" else avro_decoder)(schema.schema_str or "", imports)

"""Reads Avro as the records that JSON would give: timestamps are ISO dates, and bytes are in base64."""

import json
from io import BytesIO
from typing import Any

import fastavro
import msgspec

from app.mapping import Record, Unmappable
from app.sources.decoding import Decode

# fastavro recurses in C with no limit, and each level takes at least a byte.
MAX_RECURSIVE_BYTES = 4096


def avro_decoder(text: str, imports: dict[str, str]) -> Decode:
    named: dict[str, Any] = {}
    try:
        for each in (*imports.values(), text):
            schema: Any = fastavro.parse_schema(json.loads(each), named)
        is_recursive = _is_recursive(schema, named, ())
    # What it raises for a bad schema, and below for a bad record, is not documented.
    except Exception as error:
        raise Unmappable(f"the record's Avro schema cannot be used ({error!s:.200})") from None

    def decode(value: bytes) -> list[Record]:
        if is_recursive and len(value) > MAX_RECURSIVE_BYTES:
            limit = f"the limit is {MAX_RECURSIVE_BYTES:,} where a schema contains itself"
            raise Unmappable(f"the record has {len(value):,} bytes; {limit}")
        try:
            record = msgspec.to_builtins(fastavro.schemaless_reader(BytesIO(value), schema, None))
        except Exception as error:
            raise Unmappable(f"the record does not fit its Avro schema ({error!r:.200})") from None
        return [record if type(record) is dict else {"value": record}]

    return decode


def _is_recursive(schema: Any, named: dict[str, Any], within: tuple[str, ...]) -> bool:
    if type(schema) is str:
        return schema in within or (schema in named and _is_recursive(named[schema], named, within))
    if type(schema) is list:
        return any(_is_recursive(branch, named, within) for branch in schema)
    if "items" in schema and _takes_no_bytes(schema["items"], named):
        raise ValueError("a few bytes could make billions of the items of its array")
    parts = [field["type"] for field in schema.get("fields", ())] or [schema.get("items") or schema.get("values") or []]
    return any(_is_recursive(part, named, (*within, schema.get("name"))) for part in parts)


def _takes_no_bytes(schema: Any, named: dict[str, Any]) -> bool:
    if type(schema) is not dict:
        return schema == "null" or (type(schema) is str and schema in named and _takes_no_bytes(named[schema], named))
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"], named) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)

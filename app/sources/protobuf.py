"""Reads Protobuf as the records of its JSON mapping, with no generated code."""

import base64
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import grpc_tools
from google.protobuf import json_format, message, message_factory
from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool

from app.mapping import Record, Unmappable
from app.sources.decoding import Decode

_MAIN = "hawkeswatch-schema.proto"
# Registries let a schema import these without naming them as references. Options have no effect on reading.
_CONFLUENT = {
    "confluent/meta.proto": """
        syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
    "confluent/type/decimal.proto": """
        syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
}


def protobuf_decoder(text: str, imports: dict[str, str]) -> Decode:
    """A value begins with the path to its message type among the schema's."""
    pool = DescriptorPool()
    for each in _compiled(imports | {_MAIN: text}).file:
        pool.Add(each)
    file = pool.FindFileByName(_MAIN)
    class_at = cache(lambda path: _class_at(file, path))

    def decode(value: bytes) -> list[Record]:
        try:
            path, start = _message_path(value)
            record = json_format.MessageToDict(
                class_at(path).FromString(value[start:]),
                always_print_fields_with_no_presence=True,
                preserving_proto_field_name=True,
                descriptor_pool=pool,
            )
        except (message.DecodeError, json_format.Error, IndexError, TypeError, ValueError, RecursionError) as error:
            raise Unmappable(f"the record does not fit its Protobuf schema ({error!r:.200})") from None
        return [record]

    return decode


def _compiled(schemas: dict[str, str]) -> FileDescriptorSet:
    """Java's clients register a schema as text, and others as its descriptor in base64. protoc takes both."""
    with tempfile.TemporaryDirectory() as folder:
        described = FileDescriptorSet()
        for name, text in (_CONFLUENT | schemas).items():
            if (path := PurePosixPath(name)).is_absolute() or ".." in path.parts or not path.parts:
                raise Unmappable(f"the record's Protobuf schema imports {name!r:.200}, which is no relative path")
            if descriptor := _descriptor_in(text):
                descriptor.name = name
                described.file.append(descriptor)
            else:
                Path(folder, "text", name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, "text", name).write_text(text, "utf-8")
        Path(folder, "in").write_bytes(described.SerializeToString())
        Path(folder, "out").touch()
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--descriptor_set_in=in", "--include_imports"]
        # googleapis-common-protos has its .proto files beside its modules.
        searched = os.pathsep.join(["text", str(Path(grpc_tools.__file__).parent.parent)])
        result = subprocess.run([*command, "-I", searched, "-o", "out", _MAIN], cwd=folder, capture_output=True)
        if result.returncode:
            raise Unmappable(f"the record's Protobuf schema cannot be used ({result.stderr.decode().strip():.200})")
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes())


def _descriptor_in(text: str) -> FileDescriptorProto | None:
    with suppress(ValueError, message.DecodeError):
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    return None


def _message_path(value: bytes) -> tuple[tuple[int, ...], int]:
    """A count and that many indices, and where they end. A count of zero stands for the first type."""
    count, at = _zigzag(value, 0)
    path = []
    for _ in range(count):
        index, at = _zigzag(value, at)
        path.append(index)
    return tuple(path) or (0,), at


def _zigzag(value: bytes, at: int) -> tuple[int, int]:
    number = 0
    for shift in range(0, 35, 7):
        number, at = number | (value[at] & 0x7F) << shift, at + 1
        if value[at - 1] < 0x80 and not number & 1:
            return number >> 1, at
    raise ValueError("no path to a message type")


def _class_at(file: FileDescriptor, path: tuple[int, ...]) -> type[message.Message]:
    descriptor = list(file.message_types_by_name.values())[path[0]]
    for index in path[1:]:
        descriptor = descriptor.nested_types[index]
    kind: type[message.Message] = message_factory.GetMessageClass(descriptor)
    return kind

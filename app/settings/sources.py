"""The `sources` section of the settings: topics that belong to someone else, and where the events are in them."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from app.files.options import seconds_in
from detectors import InputError

Encoding = Literal["json", "avro", "protobuf", "otlp-logs", "otlp-spans", "text", "events"]
Field = Annotated[str, Meta(min_length=1, max_length=1000)]

# Fields that every record has beside its own. A header's name follows the last.
KEY, TIMESTAMP, HEADERS = "kafka.key", "kafka.timestamp", "kafka.headers."


class RegistrySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A schema registry with Confluent's API, at `url`. The password is named by its file or its variable."""

    url: str
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        address = urlsplit(self.url)
        if address.scheme not in ("http", "https") or not address.hostname or "@" in address.netloc:
            raise InputError("a registry's url is http://HOST:PORT or https://HOST:PORT, with no login in it")
        if bool(self.password_file) + bool(self.password_env) != bool(self.username):
            raise InputError("a registry's login needs a username, and one of password_file and password_env")


class SourceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A `topic` that is only read. `hawkeswatch init` writes this block.

    `time`, `node`, `network` and `count` are fields of a record, and `where` is a condition on it, as in the flags that
    read a file. `kafka.key`, `kafka.timestamp` and `kafka.headers.NAME` are fields too. `time_unit` and `date_order`
    say how times are written. The `encoding` avro or protobuf needs a `registry`; text takes a `pattern`, unless it is
    an access log or syslog; and events is hawkeswatch's own format, keyed by network, which needs no other key.

    An event waits `lateness` seconds for earlier ones. A first run begins at the topic's `start`. One process at a time
    reads all the sources of a `lane`, so sources that share no network can have lanes of their own.
    """

    topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
    encoding: Encoding = "json"
    registry: RegistrySettings | None = None
    pattern: Field | None = None
    time: Field = TIMESTAMP
    time_unit: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    node: Field | None = None
    network: Field | None = None
    count: Field | None = None
    where: Field | None = None
    lateness: Annotated[float, Meta(ge=0, le=3600)] = 5.0
    start: Literal["earliest", "latest"] = "earliest"
    lane: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,64}$")] = "main"

    def __post_init__(self) -> None:
        if self.encoding in ("avro", "protobuf") and not self.registry:
            raise InputError(f"the encoding {self.encoding} needs a `registry`")
        if self.pattern and self.encoding != "text":
            raise InputError("a `pattern` needs the encoding text")
        if self.time_unit is not None:
            seconds_in(self.time_unit)
        if not self.is_mapped and any(
            getattr(self, key) != default
            for key, default in zip(self.__struct_fields__[1:], self.__struct_defaults__, strict=True)
            if key != "encoding"
        ):
            raise InputError("a source with the encoding events takes only a `topic`")

    @property
    def is_mapped(self) -> bool:
        return self.encoding != "events"

"""The `sources` section of the settings: topics that belong to someone else, and where the events are in them."""

from pathlib import Path
from typing import Annotated, Literal, get_args
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from app.files.options import seconds_in
from detectors import InputError

Encoding = Literal["json", "avro", "protobuf", "otlp-logs", "otlp-spans", "text", "events"]
MAPPED_ENCODINGS = [name for name in get_args(Encoding) if name != "events"]
Field = Annotated[str, Meta(min_length=1, max_length=1000)]

# Fields that every record has beside its own. A header's name follows the last.
KEY, TIMESTAMP, HEADERS = "kafka.key", "kafka.timestamp", "kafka.headers."


class RegistrySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A schema registry with Confluent's API."""

    url: str
    """Its address, with no login in it."""
    username: str | None = None
    """For HTTP basic authentication. It needs one of the next two."""
    password_file: Path | None = None
    """The file that holds the password."""
    password_env: str | None = None
    """The variable that holds the password."""
    ca_file: Path | None = None
    """The authority that signed the registry's certificate, if it is a private one."""

    def __post_init__(self) -> None:
        address = urlsplit(self.url)
        if address.scheme not in ("http", "https") or not address.hostname or "@" in address.netloc:
            raise InputError("a registry's url is http://HOST:PORT or https://HOST:PORT, with no login in it")
        if bool(self.password_file) + bool(self.password_env) != bool(self.username):
            raise InputError("a registry's login needs a username, and one of password_file and password_env")


class SourceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A topic that is only read, and where the events are in its records. `hawkeswatch init` writes this block."""

    topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
    """Its name."""
    encoding: Encoding = "json"
    """How its records are written. With `events` they are hawkeswatch's own, keyed by network, and no other key of this
    block applies."""
    registry: RegistrySettings | None = None
    """Where `avro` and `protobuf` find their schemas."""
    pattern: Field | None = None
    """For `text`, a regular expression whose named groups are the fields. Access logs and syslog need none."""
    time: Field = TIMESTAMP
    """The field of times, or a date and a time of day joined with `+`."""
    time_unit: str | None = None
    """The unit of times that are neither dates nor Unix times, such as `ms`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read dates like 01/02/2024."""
    node: Field | None = None
    """The field of nodes, or several joined with `+`. Without it, each network has one node."""
    network: Field | None = None
    """The field of networks, or several joined with `+`. Without it, the network is `default`."""
    count: Field | None = None
    """The field that says how many events a record is."""
    where: Field | None = None
    """Only the records that meet this JMESPath condition are kept."""
    lateness: Annotated[float, Meta(ge=0, le=3600)] = 5.0
    """How many seconds an event waits for earlier ones. It delays every alarm by as much."""
    start: Literal["earliest", "latest"] = "earliest"
    """Where a first run begins: with the topic's history, or at its end."""
    lane: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,64}$")] = "main"
    """One process at a time reads all the sources of a lane. Sources that share a network must share a lane."""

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

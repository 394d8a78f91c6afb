"""The `kafka` section of the settings: where the cluster is, what the topics are called, and how to log in."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from detectors import InputError

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_TOPIC_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")
_DEFAULT_PORT = 9092


class SecuritySettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """TLS and SASL. Each secret is named by its file or its variable, so settings are safe to print and to save."""

    protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None
    key_password_file: Path | None = None
    key_password_env: str | None = None
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None

    def __post_init__(self) -> None:
        # Ignoring any of these would connect with less protection than their author believes.
        if not self.uses_tls and (self.ca_file or self.certificate_file or self.key_file):
            raise InputError(
                f"ca_file, certificate_file and key_file need protocol SSL or SASL_SSL, not {self.protocol}"
            )
        if not self.uses_sasl and (self.username or self.password_file or self.password_env):
            raise InputError(f"a username and password need protocol SASL_SSL or SASL_PLAINTEXT, not {self.protocol}")
        if self.uses_sasl and not (self.username and bool(self.password_file) != bool(self.password_env)):
            raise InputError(f"protocol {self.protocol} needs a username, and one of password_file and password_env")
        if bool(self.certificate_file) != bool(self.key_file):
            raise InputError("mutual TLS needs both certificate_file and key_file")
        if self.key_password_file and self.key_password_env:
            raise InputError("give only one of key_password_file and key_password_env")

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")


class KafkaSettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The cluster. `partitions` and `replication` apply to the topics that hawkeswatch has to create."""

    bootstrap_servers: str = "localhost:9092"
    topic_prefix: str = "hawkeswatch"
    partitions: Annotated[int, Meta(ge=1, le=10_000)] = 4
    replication: Annotated[int, Meta(ge=1, le=100)] | None = None
    connect_timeout: Annotated[float, Meta(gt=0, le=3600)] = 5.0
    security: SecuritySettings = SecuritySettings()

    def __post_init__(self) -> None:
        if not _TOPIC_PREFIX.fullmatch(self.topic_prefix):
            raise InputError(
                f"topic_prefix must be up to 200 letters, digits, '.', '_' and '-', not {self.topic_prefix!r}"
            )
        _addresses(self.bootstrap_servers)

    @property
    def servers(self) -> list[str]:
        """Each bootstrap server as host:port."""
        return _addresses(self.bootstrap_servers)

    @property
    def events_topic(self) -> str:
        return f"{self.topic_prefix}.events"

    @property
    def alarms_topic(self) -> str:
        return f"{self.topic_prefix}.alarms"

    @property
    def statistics_topic(self) -> str:
        return f"{self.topic_prefix}.statistics"

    @property
    def dead_letters_topic(self) -> str:
        return f"{self.topic_prefix}.dead-letters"

    @property
    def state_topic(self) -> str:
        """The changelog of the workers' table."""
        return f"{self.topic_prefix}.state"

    @property
    def unpacked_topic(self) -> str:
        """What `hawkeswatch pack` reads."""
        return f"{self.topic_prefix}.unpacked"

    @property
    def pack_group(self) -> str:
        return f"{self.topic_prefix}.pack"

    @property
    def resent_topic(self) -> str:
        """The dead letters that `hawkeswatch resend` has dealt with."""
        return f"{self.topic_prefix}.resent"


def _addresses(servers: str) -> list[str]:
    addresses = []
    for server in servers.split(","):
        match = _ADDRESS.fullmatch(server.strip())
        if not match or not 0 < (port := int(match[2] or _DEFAULT_PORT)) < 65536:
            raise InputError("bootstrap_servers must be host:port pairs separated by commas, with no scheme or login")
        addresses.append(f"{match[1]}:{port}")
    return addresses

"""The `kafka` section of the settings: where the cluster is, what the topics are called, and how to log in."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from detectors import InputError

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_TOPIC_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")
_TOKEN_URL = re.compile(r"https?://[^\s/@]+(/\S*)?")
_EXTENSION = re.compile(r" *([A-Za-z]+)=([!-+\--~]+) *")
_MSK_BROKER = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
_DEFAULT_PORT = 9092


class SecuritySettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """TLS and SASL. Each secret is named by its file or its variable, so settings are safe to print and to save."""

    protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """What the brokers' listener speaks."""
    ca_file: Path | None = None
    """The authorities to trust, in PEM form. By default, the system's. A broker's name is always verified."""
    certificate_file: Path | None = None
    """This client's certificate, in PEM form, for mutual TLS."""
    key_file: Path | None = None
    """The certificate's key, in PEM form."""
    key_password_file: Path | None = None
    """The file that holds the key's password, if it has one."""
    key_password_env: str | None = None
    """The variable that holds the key's password."""
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] = "PLAIN"
    """How to log in with SASL."""
    username: str | None = None
    """The SASL user, or the OAuth client's id."""
    password_file: Path | None = None
    """The file that holds the password, or the OAuth client's secret. A line ending at its end is ignored."""
    password_env: str | None = None
    """The variable that holds it."""
    token_url: str | None = None
    """For OAUTHBEARER, the identity provider's token endpoint."""
    scope: str | None = None
    """For OAUTHBEARER, the scopes to ask for, separated by spaces."""
    extensions: str | None = None
    """For OAUTHBEARER, `name=value` pairs for the brokers, separated by commas."""
    region: str | None = None
    """For AWS_MSK_IAM, the cluster's region. By default, the one in the brokers' names."""

    def __post_init__(self) -> None:
        # Ignoring any of these would connect with less protection than their author believes.
        if not self.uses_tls and (self.ca_file or self.certificate_file or self.key_file):
            raise InputError(
                f"ca_file, certificate_file and key_file need protocol SSL or SASL_SSL, not {self.protocol}"
            )
        if not self.uses_sasl and (self.username or self.password_file or self.password_env):
            raise InputError(f"a username and password need protocol SASL_SSL or SASL_PLAINTEXT, not {self.protocol}")
        if self.mechanism == "AWS_MSK_IAM":
            if self.protocol != "SASL_SSL" or self.username or self.password_file or self.password_env:
                raise InputError("mechanism AWS_MSK_IAM needs protocol SASL_SSL, and takes no username or password")
        elif self.region:
            raise InputError("region needs mechanism AWS_MSK_IAM")
        elif self.uses_sasl and not (self.username and bool(self.password_file) != bool(self.password_env)):
            raise InputError(f"protocol {self.protocol} needs a username, and one of password_file and password_env")
        if bool(self.certificate_file) != bool(self.key_file):
            raise InputError("mutual TLS needs both certificate_file and key_file")
        if self.key_password_file and self.key_password_env:
            raise InputError("give only one of key_password_file and key_password_env")
        if self.mechanism == "OAUTHBEARER":
            self._check_oauth()
        elif self.token_url or self.scope or self.extensions:
            raise InputError(f"token_url, scope and extensions need mechanism OAUTHBEARER, not {self.mechanism}")

    def _check_oauth(self) -> None:
        if not self.uses_sasl:
            raise InputError(f"mechanism OAUTHBEARER needs protocol SASL_SSL or SASL_PLAINTEXT, not {self.protocol}")
        if not _TOKEN_URL.fullmatch(self.token_url or ""):
            raise InputError(
                "mechanism OAUTHBEARER needs a token_url that starts with https:// or http://, with no login"
            )
        if self.extensions and not all(_EXTENSION.fullmatch(pair) for pair in self.extensions.split(",")):
            raise InputError("extensions must be name=value pairs separated by commas, with only letters in a name")

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")

    @property
    def uses_tokens(self) -> bool:
        return self.mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")

    @property
    def extension_values(self) -> dict[str, str]:
        return dict(_EXTENSION.findall(self.extensions or ""))


class KafkaSettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The cluster."""

    bootstrap_servers: str = "localhost:9092"
    """`host:port` pairs, separated by commas."""
    topic_prefix: str = "hawkeswatch"
    """Starts the name of every topic, consumer group and transactional id."""
    partitions: Annotated[int, Meta(ge=1, le=10_000)] = 4
    """For topics that hawkeswatch creates. It is the greatest number of workers that can share the load."""
    replication: Annotated[int, Meta(ge=1, le=100)] | None = None
    """For topics that hawkeswatch creates. By default, the cluster's."""
    connect_timeout: Annotated[float, Meta(gt=0, le=3600)] = 5.0
    """Seconds that a command or a starting worker waits for a first answer."""
    security: SecuritySettings = SecuritySettings()
    """How to log in."""

    def __post_init__(self) -> None:
        if not _TOPIC_PREFIX.fullmatch(self.topic_prefix):
            raise InputError(
                f"topic_prefix must be up to 200 letters, digits, '.', '_' and '-', not {self.topic_prefix!r}"
            )
        _addresses(self.bootstrap_servers)
        if self.security.mechanism == "AWS_MSK_IAM" and not self.aws_region:
            raise InputError("set security.region: the names in bootstrap_servers do not say which region it is")

    @property
    def aws_region(self) -> str | None:
        named = _MSK_BROKER.search(self.bootstrap_servers)
        return self.security.region or (named[1] if named else None)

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
    def views_topic(self) -> str:
        """What the workers tell the live page."""
        return f"{self.topic_prefix}.views"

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

    @property
    def paging_topic(self) -> str:
        """What has been paged, and to whom. The group of this name chooses the worker that pages."""
        return f"{self.topic_prefix}.paging"


def _addresses(servers: str) -> list[str]:
    addresses = []
    for server in servers.split(","):
        match = _ADDRESS.fullmatch(server.strip())
        if not match or not 0 < (port := int(match[2] or _DEFAULT_PORT)) < 65536:
            raise InputError("bootstrap_servers must be host:port pairs separated by commas, with no scheme or login")
        addresses.append(f"{match[1]}:{port}")
    return addresses

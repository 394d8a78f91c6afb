"""One settings block, in the terms of each of the two Kafka clients."""

import os
import ssl
from typing import TYPE_CHECKING, Any

from app.settings.kafka import KafkaSettings, SecuritySettings
from app.settings.secrets import read_secret
from detectors import InputError

if TYPE_CHECKING:
    from app.kafka.tokens import Tokens


def client_config(kafka: KafkaSettings) -> dict[str, Any]:
    """What every confluent-kafka client needs. It holds secrets: never log it."""
    security = kafka.security
    config = {
        "bootstrap.servers": ",".join(kafka.servers),
        "client.id": "hawkeswatch",
        "security.protocol": security.protocol,
        # librdkafka would print every retry; what matters reaches us as an error.
        "log_level": 0,
        "allow.auto.create.topics": False,
        "reconnect.backoff.max.ms": 1000,
        "socket.keepalive.enable": True,
    }
    if security.uses_tls:
        # Python's messages for a bad file are clearer than librdkafka's.
        _tls_context(security)
        config |= {
            "ssl.ca.location": str(security.ca_file or os.environ.get("SSL_CERT_FILE") or "probe"),
            "ssl.certificate.location": security.certificate_file and str(security.certificate_file),
            "ssl.key.location": security.key_file and str(security.key_file),
            "ssl.key.password": _key_password(security),
        }
    if security.uses_tokens:
        config |= {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": _tokens(kafka).for_librdkafka}
    elif security.uses_sasl:
        config |= {
            "sasl.mechanism": security.mechanism,
            "sasl.username": security.username,
            "sasl.password": _password(security),
        }
    return {key: value for key, value in config.items() if value is not None}


def faust_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The keywords of `faust.App` that say where the cluster is and how to log in."""
    from faust.auth import OAuthCredentials, SASLCredentials, SSLCredentials

    security = kafka.security
    context = _tls_context(security) if security.uses_tls else None
    options: dict[str, Any] = {"broker": [f"kafka://{server}" for server in kafka.servers]}
    if security.uses_tokens:
        options["broker_credentials"] = OAuthCredentials(oauth_cb=_tokens(kafka), ssl_context=context)
    elif security.uses_sasl:
        options["broker_credentials"] = SASLCredentials(
            username=security.username, password=_password(security), mechanism=security.mechanism, ssl_context=context
        )
    elif context:
        options["broker_credentials"] = SSLCredentials(context)
    return options


def _tokens(kafka: KafkaSettings) -> "Tokens":
    from app.kafka.tokens import tokens_for

    tokens = tokens_for(kafka)
    # A client that gets no token waits for ten seconds, and then does not say why.
    tokens.current()
    return tokens


def _tls_context(security: SecuritySettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=security.ca_file)
    except OSError as error:
        raise InputError(f"kafka.security.ca_file: cannot load {security.ca_file}: {_cause(error)}") from None
    if security.certificate_file:
        try:
            # Given no password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(security.certificate_file, security.key_file, _key_password(security) or "")
        except OSError as error:
            files = f"{security.certificate_file} with {security.key_file}"
            raise InputError(f"kafka.security.certificate_file: cannot load {files}: {_cause(error)}") from None
    return context


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return "certificates must be in PEM form, and a key must match its certificate and its password"
    return str(error.strerror)


def _password(security: SecuritySettings) -> str | None:
    return read_secret("kafka.security.password", security.password_file, security.password_env)


def _key_password(security: SecuritySettings) -> str | None:
    return read_secret("kafka.security.key_password", security.key_password_file, security.key_password_env)

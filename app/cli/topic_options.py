"""The flags that name a topic to look at, for `inspect` and `init`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click
import msgspec
from msgspec.structs import replace

from app.cli.file_options import Command
from app.files.options import NO_COLUMN
from app.settings import Settings, load_settings
from app.settings.environment import apply_overrides
from detectors import InputError

if TYPE_CHECKING:
    from app.sources.guessing import Guess
    from app.sources.history import History

_FLAGS = (
    click.option("--brokers", metavar="HOST:PORT", help="The Kafka cluster, unless --config names it."),
    click.option("--topic", metavar="NAME", help="The topic to read. Nothing is written to it."),
    click.option("--registry", metavar="URL", help="The schema registry, for Avro and Protobuf."),
    click.option(
        "--config",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="FILE",
        help="Settings to start from: the cluster, its login, and the topic's source if they have one.",
    ),
)


class Topic(NamedTuple):
    settings: Settings
    history: "History"
    guess: "Guess"


def topic_flags(command: Command) -> Command:
    """Pass the command `brokers`, `topic`, `registry` and `config`."""
    for flag in reversed(_FLAGS):
        flag(command)
    return command


def open_topic(
    brokers: str | None, topic: str | None, registry: str | None, config: Path | None, **flags: str | None
) -> Topic:
    """`flags` are keys of the source's settings."""
    from app.sources.guessing import ROLES, SAMPLE_RECORDS, guess
    from app.sources.history import History

    if not topic or not (brokers or config):
        raise click.UsageError("name the topic with --topic, and its cluster with --brokers or --config")
    try:
        settings = load_settings(config) if config else _from_environment()
        if brokers:
            settings = replace(settings, kafka=replace(settings.kafka, bootstrap_servers=brokers))
        stored = next((_keys(source) for source in settings.sources if source.topic == topic), {})
        # In the settings, a field that is not named is not wanted.
        stored |= {role: NO_COLUMN for role in ROLES if stored and stored[role] is None}
        given: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
        if registry:
            given["registry"] = _keys(stored.get("registry")) | {"url": registry}
        history = History(settings.kafka, topic)
        sample = [message for batch in history.batches(SAMPLE_RECORDS) for message in batch]
        found = guess(topic, sample, stored | given)
        found.reasons.update({role: "the settings" for role in found.reasons if stored and role not in given})
        return Topic(settings, history, found)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from None


def _from_environment() -> Settings:
    document: dict[str, Any] = {"version": 1}
    apply_overrides(document, os.environ)
    return msgspec.convert(document, Settings, strict=False, dec_hook=lambda _, text: Path(text))


def _keys(struct: msgspec.Struct | None) -> dict[str, Any]:
    return {} if struct is None else msgspec.structs.asdict(struct)

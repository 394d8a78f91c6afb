"""`hawkeswatch state`: what the workers last stored about a network."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from app.cli.config_option import config_option
from app.cli.output_file import OutputFile
from app.cli.terminal import console
from app.records import Reason, Refusal, Reset
from app.settings import Settings, write_model
from detectors import InputError

if TYPE_CHECKING:
    from app.monitor import Monitor
    from app.sharding.monitors import Monitors
    from app.worker.stored import StoredNetwork


@click.command("state")
@click.argument("network", required=False)
@config_option
@click.option(
    "--export-model",
    type=OutputFile(),
    metavar="OUT.json",
    help="Write the model in use, whether configured, published or learned.",
)
@click.option("--reset", is_flag=True, help="Make the workers forget it, and start again from its next event.")
def command(network: str | None, settings: Settings, export_model: Path | None, reset: bool) -> None:
    """Print a network's state at its last checkpoint, as JSON.

    With no NETWORK it prints one line for each. No worker needs to be running, and it trails one that is by up to
    `worker.checkpoint_interval`.

    A reset resolves the network's alarms, and drops its evidence and any published or learned model.
    """
    from app.kafka.cluster import connect, require_topic
    from app.kafka.control import send_control
    from app.monitor import Plans
    from app.sharding import network_of
    from app.sharding.monitors import Monitors
    from app.worker.changelog import stored_networks

    if network is None and (export_model or reset):
        raise click.UsageError("--export-model and --reset need a NETWORK")
    monitors, kafka = Monitors(Plans(settings), settings.kafka.partitions), settings.kafka
    require_topic(connect(kafka), kafka.state_topic)
    found = sorted(stored_networks(kafka, network), key=lambda entry: (entry[1], -entry[2].seen_at))
    # A network's shards have keys of their own, but its statistics are all under its name.
    found = [(partition, key, stored) for partition, key, stored in found if network_of(key) == key]
    if network is not None and not found:
        raise InputError(f"no state is stored for the network {network!r}; `hawkeswatch state` alone lists them all")
    for partition, name, stored in found:
        line = msgspec.json.encode(_description(monitors, partition, name, stored))
        click.echo(line if network is None else msgspec.json.format(line))
    if network is not None and export_model:
        if (model := _monitor(monitors, network, found[0][2]).model) is None:
            raise InputError(f"{network!r} has no model yet: it is still warming up")
        write_model(model, export_model)
        console.print(f"Wrote model {model.fingerprint} to {export_model}")
    if network is not None and reset:
        send_control(kafka, [network], Reset())
        console.print(f"Sent a reset to {network!r}. It takes effect after the events that are already in the topic.")


def _description(monitors: "Monitors", partition: int, network: str, stored: "StoredNetwork") -> dict[str, Any]:
    try:
        status = msgspec.structs.asdict(_monitor(monitors, network, stored).status())
    except Refusal as refusal:
        status = {"network": network, "error": refusal.detail}
    return status | {
        "silent": stored.silence is not None,
        "last_heard": datetime.fromtimestamp(round(stored.seen_at), UTC),
        "partition": partition,
        "offset": stored.offset,
        "state_bytes": len(stored.snapshot or b""),
    }


def _monitor(monitors: "Monitors", network: str, stored: "StoredNetwork") -> "Monitor":
    if stored.snapshot is None:
        raise Refusal(Reason.OVER_LIMIT, "its state was above worker.max_snapshot_bytes, so none is stored")
    return monitors.monitor(network, stored.snapshot)

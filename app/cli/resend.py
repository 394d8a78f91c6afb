"""`hawkeswatch resend`: dead letters back onto the events topic."""

from fnmatch import fnmatchcase

import click
import msgspec

from app.cli.config_option import config_option
from app.cli.terminal import console
from app.records import DeadLetter, Reason
from app.settings import Settings


@click.command("resend")
@config_option
@click.option("--network", metavar="GLOB", help="Only the networks with this name or pattern.")
@click.option(
    "--reason",
    "reasons",
    type=click.Choice([reason.value for reason in Reason]),
    multiple=True,
    metavar="REASON",
    help="Only the letters with this reason, such as unknown_network. Repeat it for several.",
)
@click.option("--dry-run", is_flag=True, help="Print the waiting letters as JSON Lines, and send nothing.")
def command(settings: Settings, network: str | None, reasons: tuple[str, ...], dry_run: bool) -> None:
    """Send dead letters to the workers again, after a fix.

    Only the refused events of a record are sent, and no letter counts twice, however often this runs. An interrupted
    run is finished by the next, whatever that one's flags select. A letter that is refused again becomes a new letter.
    Unreadable records, records with no key, models and resets are counted and left.

    Fix the cause first, because a network that is still refused as a whole has no state by which to drop a second copy.
    Closed steps never reopen, so resend before the source sends newer events, or within `lateness`.
    """
    from app.kafka.resending import resend, waiting_letters

    def wanted(letter: DeadLetter) -> bool:
        name = letter.network or ""
        return (network in (None, name) or fnmatchcase(name, network or "")) and (
            not reasons or letter.reason in reasons
        )

    if dry_run:
        for _, letter in waiting_letters(settings.kafka, wanted):
            click.echo(msgspec.json.encode(letter))
        return
    sent, left = resend(settings.kafka, wanted)
    by_reason = ", ".join(f"{count:,} {reason}" for reason, count in sent.most_common())
    console.print(f"Sent again: {by_reason or 'nothing'}")
    for obstacle, count in left.most_common():
        console.print(f"Left {count:,}: {obstacle}")

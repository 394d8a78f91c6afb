"""`hawkeswatch fit`: a model from events."""

from pathlib import Path
from typing import Any, get_args

import click
import numpy as np

from app.cli.file_options import event_file, time_span
from app.cli.mask import mask_option, read_mask
from app.cli.output_file import OutputFile
from app.cli.terminal import console, listed, progress
from app.files import Recording
from app.settings import write_model
from detectors import HawkesModel, InputError, fit, goodness_of_fit
from detectors.parts import LARGEST_RADIUS, Family, distance_on_ticks, find_ticks, hides_radius

EVENTS_PER_EDGE = 100


def _numbers(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 1,2,5") from None


@click.command("fit")
@event_file
@time_span
@click.option("--network", metavar="NAME", help="The network to fit, if the file holds several.")
@click.option(
    "--kernel", type=click.Choice(get_args(Family)), default="exponential", show_default=True, help="The kernel family."
)
@click.option("--decay", type=float, help="The exponential's decay. By default it is chosen by held-out likelihood.")
@click.option(
    "--own-decay",
    is_flag=True,
    help="Choose the decay from the span alone, even where the whole file's suits it nearly as well.",
)
@click.option(
    "--width",
    type=float,
    help="How long an event matters; inf leaves an exponential whole. By default it cuts off 0.1% of the kernel, but "
    "for other kernels it holds at most 200 events, or 10 for each node if that is more, and a quarter of the span.",
)
@click.option("--ends", callback=_numbers, metavar="A,B,...", help="Where the pieces of a piecewise kernel end.")
@click.option("--period", type=float, help="Let baselines follow a cycle of this length, such as 86400 for a day.")
@click.option(
    "--slots", type=int, help="The cycle's equal parts, up to 336. The span must hold two cycles.  [default: 24]"
)
@click.option(
    "--penalty",
    type=float,
    default=0.0,
    help="Keep only edges this many standard errors above chance, and fit those again unshrunk. 3 leaves few "
    "false ones, or 4 for a thousand nodes. A node needs the square of this many events to get an edge.",
)
@mask_option
@click.option("--output", type=OutputFile(), required=True, help="The model to write.")
def command(
    recordings: dict[str, Recording],
    since: float | None,
    until: float | None,
    network: str | None,
    own_decay: bool,
    mask: Path | None,
    output: Path,
    **form: Any,
) -> None:
    """Fit a model to events by maximum likelihood.

    The result is deterministic, and another unit of time only rescales it. Any part of the span without events counts
    as observed silence.

    Fits on two spans of one file can serve as the models before and after a change. Both list every node, silent in the
    span or not, and they share a decay where the events allow. If they still differ in it, give both the same --decay.

    It prints the time-rescaling distance, which is the Kolmogorov–Smirnov distance of the gaps between events from
    those that the model predicts. The further that is above the printed level, the less a threshold from `calibrate`
    can be trusted. Times that were rounded to a clock's ticks are recognised and allowed for, and it warns if the ticks
    are too coarse to show the edges.
    """
    whole = _chosen(recordings, network)
    allowed = read_mask(mask, whole.names) if mask else None
    form["common_decay"] = not own_decay
    with progress("Fitting") as advance:
        model = fit(
            whole.times, whole.nodes, whole.names, start=since, until=until, mask=allowed, progress=advance, **form
        )
    write_model(model, output)
    used = whole.between(since, until)
    _describe(model, used, since, until)
    if not form["penalty"] and len(used.times) < EVENTS_PER_EDGE * len(model.weights):
        console.print("With so few events for each edge, many edges are chance. --penalty 3 keeps only the clear ones.")
    console.print(f"Wrote {output}")


def _chosen(recordings: dict[str, Recording], network: str | None) -> Recording:
    if network is None and len(recordings) == 1:
        return next(iter(recordings.values()))
    if network is None or network not in recordings:
        fault = "several networks" if network is None else f"no network {network!r}"
        raise InputError(f"the file has {fault}; choose one with --network: {listed(recordings)}")
    return recordings[network]


def _describe(model: HawkesModel, used: Recording, since: float | None, until: float | None) -> None:
    kernel, radius = model.to_dict()["kernel"], model.spectral_radius()
    shape = [f"{key} {value:.4g}" for key, value in kernel.items() if isinstance(value, float)]
    shape = shape or [f"{len(kernel['ends'])} pieces", f"width {kernel['ends'][-1]:.4g}"]
    length, offsets = find_ticks(used.times)
    if length:
        distance, chance = distance_on_ticks(model, used.times, used.nodes, length)
    else:
        distance = goodness_of_fit(model, used.times, used.nodes, start=since, until=until).distance
        chance = 1.36 / len(used.times) ** 0.5
    console.print(f"Fitted {len(used.times):,} events: {len(model.nodes):,} nodes, {len(model.weights):,} edges")
    console.print(f"Kernel: {kernel['kind']}, {', '.join(shape)}. Spectral radius: {radius:.3f}")
    console.print(f"Time-rescaling distance: {distance:.4f} (a true model stays under about {chance:.4f})")
    if length:
        ties = ", with tie-breaking offsets, which were ignored" if offsets else ""
        console.print(
            f"The times are on a clock's ticks of {length:.4g}{ties}. Each stands for a time within its tick."
        )
        if hides_radius(model, used.times, length):
            console.print(
                "The ticks are too coarse for these events: the spectral radius, the kernel and the direction of the "
                "edges cannot be known from them. Use finer times, or a longer span."
            )

    marks = np.concatenate([[] if since is None else [since], used.times, [] if until is None else [until]])
    begin, end = marks[np.diff(marks).argmax() :][:2]
    if end - begin > 0.25 * (marks[-1] - marks[0]):
        console.print(
            f"There are no events between {begin:.15g} and {end:.15g}, which was fitted as silence. "
            "If nothing was recorded then, leave it out with --from or --until."
        )
    if radius > LARGEST_RADIUS - 1e-6:
        console.print("Feedback was weakened to keep the model stable. The span may hold a change or a trend.")

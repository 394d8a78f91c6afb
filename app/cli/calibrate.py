"""`hawkeswatch calibrate`: thresholds for a stated mean time between false alarms."""

from pathlib import Path

import click
import msgspec

from app.cli.calibrate_rule import Request, RuleCalibration
from app.cli.config_option import config_path_option
from app.cli.file_options import time_span
from app.cli.output_file import OutputFile, refuse_overwriting
from app.cli.terminal import console, listed
from app.files import DEFAULT_NETWORK, Recording, read_events
from app.settings import NetworkRule, Settings, load_settings, read_model, save_settings
from detectors import InputError
from detectors.parts import FEWEST_RUNS, require_positive

existing = click.Path(exists=True, path_type=Path)


@click.command("calibrate")
@config_path_option
@click.option("--arl", type=float, required=True, help="The mean time between one detector's false alarms.")
@click.option("--output", type=OutputFile(), required=True, help="The settings file to write. It may be the same one.")
@click.option("--detector", "names", multiple=True, metavar="NAME", help="Calibrate only this one. May be repeated.")
@click.option("--post", type=existing, help="The change to measure delays on.  [default: the rule's first CUSUM's]")
@click.option("--choose-windows", is_flag=True, help="Also choose the windows that detect that change soonest.")
@click.option(
    "--normal",
    type=existing,
    help="A file of normal events, on which to check each CUSUM's slope. It is read with no flags, and each rule uses "
    "the first network in it that the rule matches.",
)
@time_span
@click.option("--estimate-fisher", is_flag=True, help="Take the score's Fisher blocks from those events.")
@click.option(
    "--runs", type=click.IntRange(FEWEST_RUNS), default=1000, show_default=True, help="More runs narrow the intervals."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seeds the simulations.")
def command(
    config: Path,
    arl: float,
    output: Path,
    names: tuple[str, ...],
    post: Path | None,
    choose_windows: bool,
    normal: Path | None,
    since: float | None,
    until: float | None,
    estimate_fisher: bool,
    runs: int,
    seed: int,
) -> None:
    """Set each detector's threshold by simulating its model.

    The ARL is a time in the model's unit, and holds for each detector on each network separately. It counts every
    crossing, though crossings within `resolve_after` make one alarm. It holds on real data only as far as the model
    does; `hawkeswatch learn` calibrates on the data itself, and rules that learn are left alone here.

    Each threshold and its ARL are printed with a 95% interval. The expected delay is the mean time from a change to its
    alarm, ± one standard error. For a CUSUM, the KL rate is how fast the evidence grows after the change, and the slope
    is how fast it moves before. The delay bound is the threshold over the KL rate less the drift. The threshold bound
    is the logarithm of twice the events in one ARL, and is used if the statistic never moves.

    The result depends on the seed, and not on the number of cores. The output has none of the input's comments.
    """
    if normal is None and (estimate_fisher or since is not None or until is not None):
        raise click.UsageError("--from, --until and --estimate-fisher need --normal")
    if normal:
        refuse_overwriting(normal)
    # Without the environment, so that its overrides are not written into the file.
    settings = load_settings(config, environment={})
    _check_names(settings, names)
    change = read_model(post) if post else None
    request = Request(require_positive("--arl", arl), runs, seed, names, choose_windows, change)
    recordings = read_events(normal, remark=console.print) if normal else None

    # Everything is read and built first, so that a fault shows before minutes of simulation.
    jobs = {}
    for place, rule in enumerate(settings.networks):
        if rule.learn:
            console.print(f"Rule {rule.match!r} learns its own threshold, so it is left as it is.")
        elif any(request.covers(entry) for entry in rule.detectors):
            data = None if recordings is None else _normal_data(rule, recordings)
            fisher = output.absolute().with_name(f"{output.stem}-fisher-{place + 1}.json") if estimate_fisher else None
            jobs[place] = RuleCalibration(rule, request, data and data.between(since, until), fisher)
    rules = tuple(jobs[place].run() if place in jobs else rule for place, rule in enumerate(settings.networks))
    for job in jobs.values():
        job.save_fisher()
    save_settings(msgspec.structs.replace(settings, networks=rules), output)
    console.print(f"Wrote {output}")


def _check_names(settings: Settings, names: tuple[str, ...]) -> None:
    known = sorted({entry.name for rule in settings.networks for entry in rule.detectors})
    if not known:
        raise InputError("there is nothing to calibrate: no rule in the settings has a `model` and `detectors`")
    for name in names:
        if name not in known:
            raise InputError(f"no detector is named {name!r}; the settings have {listed(known)}")


def _normal_data(rule: NetworkRule, recordings: dict[str, Recording]) -> Recording | None:
    """The first network that the rule matches. A file without a network column serves every rule."""
    for network, recording in recordings.items():
        if rule.matches(network) or list(recordings) == [DEFAULT_NETWORK]:
            return recording
    console.print(f"Warning: no network of --normal matches the rule {rule.match!r}, so that rule does without.")
    return None

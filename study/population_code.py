"""Neurons that are no Hawkes process: a stimulus moves from one subset of them to another. Times are in ms."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from app.files import Recording
from app.files.writing import events_file
from app.settings import write_model
from benchmarks.figures import cpu_seconds
from detectors import Cusum, Detector, Glr, HawkesModel, Score, fisher_from_events, fit
from detectors.calibration.theory import slope_on
from detectors.compiled import Floats
from study import cache, page
from study.networks import draw_network
from study.neurons import spike_train
from study.setting import with_weights

EXAMPLE = Path(__file__).parent.parent / "config" / "examples" / "neurons"

# The paper takes 0.2 from each step of 5 ms.
DRIFTS = {14: 0.0, 80: 0.04}
PAPER_SECONDS = {"CUSUM": 0.44, "Score": 4.63, "GLR": 32.48}
GRID, WINDOW, RIDGE, PENALTY = 5.0, 1000.0, 1.0, 3.0
CHANGE_AT, SHOWN_UNTIL = 20_000.0, 30_000.0
TRIALS, TRIAL_BEFORE, TRIAL_AFTER = 20, 2500.0, 2000.0
STRETCH = 60_000.0
# The paper's fits have no penalty, and its pre-change one has the first of these lengths.
PLAIN_STRETCHES = (20_000.0, 5000.0)
FALSE_ALARMS = 2  # in one stretch

# One simulation holds the run that is shown, a stretch to fit each model on, one to set thresholds on, and the trials.
PHASES = [(0, CHANGE_AT), (1, SHOWN_UNTIL - CHANGE_AT), (1, STRETCH), (0, STRETCH), (0, STRETCH)]
PHASES += [(0, TRIAL_BEFORE), (1, TRIAL_AFTER)] * TRIALS
POST_FROM, PRE_FROM, NORMAL_FROM, TRIALS_FROM = (SHOWN_UNTIL + part * STRETCH for part in range(4))


@cache.cached
def spikes(size: int) -> list[list[float]]:
    return [column.tolist() for column in spike_train(size, PHASES, seed=1)]


def run() -> dict[str, Any]:
    return {str(size): _experiment(size) for size in DRIFTS}


def _experiment(size: int) -> dict[str, Any]:
    times, nodes = spikes(size)
    recording = Recording([str(neuron) for neuron in range(size)], np.array(times), np.array(nodes, np.int32))
    events, normal = (recording.times, recording.nodes, recording.names), recording.between(NORMAL_FROM, TRIALS_FROM)
    pre = fit(*events, start=PRE_FROM, until=PRE_FROM + STRETCH, penalty=PENALTY)
    post = fit(*events, start=POST_FROM, until=POST_FROM + STRETCH, penalty=PENALTY, kernel=pre.kernel)
    fisher = fisher_from_events(pre, recording.times, recording.nodes, start=PRE_FROM, until=PRE_FROM + STRETCH)
    detectors: dict[str, Detector] = {
        "CUSUM": Cusum(pre, post, grid=GRID, drift=DRIFTS[size]),
        "Score": Score(pre, WINDOW, ridge=RIDGE, fisher=fisher, grid=GRID),
        "GLR": Glr(pre, WINDOW, grid=GRID),
    }
    for label, wrong in _misspecified(pre, post).items():
        detectors[f"CUSUM, {label}"] = Cusum(pre, wrong, grid=GRID, drift=DRIFTS[size])
    shown = recording.between(0, SHOWN_UNTIL)
    slope = partial(slope_on, times=normal.times, nodes=normal.nodes, start=NORMAL_FROM, until=TRIALS_FROM)
    plain_fit = partial(fit, *events, penalty=0.0, kernel=pre.kernel)
    plain_pres = [plain_fit(start=PRE_FROM, until=PRE_FROM + length) for length in PLAIN_STRETCHES]
    plain_post = plain_fit(start=POST_FROM, until=POST_FROM + STRETCH)
    return {
        "models": {"pre": pre.to_dict(), "post": post.to_dict()},
        "spikes": [shown.times.tolist(), shown.nodes.tolist()],
        "slopes": [slope(pre, post), *(slope(plain_pre, plain_post) for plain_pre in plain_pres)],
        "detectors": {label: _measure(detector, recording) for label, detector in detectors.items()},
    }


def _misspecified(pre: HawkesModel, post: HawkesModel) -> dict[str, HawkesModel]:
    """Wrong post-change models. The neuron that two of them get wrong is the one that speeds up most."""
    neuron = int(np.argmax(post.mean_rates() - pre.mean_rates()))
    spurious = post.matrix().toarray()
    spurious[neuron, np.flatnonzero(spurious[neuron] == 0)[:5]] = 0.2
    return {
        "weights at 200%": post.replace(weights=2 * post.weights, allow_unstable=True),
        "spurious inputs": with_weights(post, spurious),
        "inputs missing": post.replace(weights=post.weights * (post.targets != neuron)),
    }


def _measure(detector: Detector, recording: Recording) -> dict[str, Any]:
    def statistic(start: float, length: float) -> Floats:
        part = recording.between(start, start + length)
        return detector.fresh(start).update(part.times, part.nodes, until=start + length).statistic

    shown, filled = statistic(0.0, SHOWN_UNTIL), round(WINDOW / GRID)
    threshold = _threshold(statistic(NORMAL_FROM, STRETCH)[filled:], 2 * filled)
    delays = []
    for trial in range(TRIALS):
        # Start one window before the change, when the last trial's stimulus has long faded.
        change = TRIALS_FROM + trial * (TRIAL_BEFORE + TRIAL_AFTER) + TRIAL_BEFORE
        is_above = statistic(change - WINDOW, WINDOW + TRIAL_AFTER)[filled - 1 :] > threshold
        if not is_above[0]:
            delays.append(GRID * int(is_above.argmax()) if is_above.any() else math.inf)
    (seconds,) = cpu_seconds(partial(statistic, 0.0, SHOWN_UNTIL), repeats=1)
    return {"statistic": shown.tolist(), "threshold": threshold, "delays": delays, "seconds": seconds}


def _threshold(statistic: Floats, apart: int) -> float:
    """The lowest level that the statistic exceeds in only a few episodes: its maximum is too noisy."""
    for _ in range(FALSE_ALARMS):
        peak = int(statistic.argmax())
        statistic[max(peak - apart, 0) : peak + apart] = 0.0
    return float(statistic.max())


def present(results: dict[str, Any]) -> dict[str, str]:
    _draw(results)
    _write_example(results["14"])
    few, many = (result["detectors"] for result in results.values())
    rows = [
        (
            label,
            _delay_cell(few[label]),
            _delay_cell(many[label]),
            f"{many[label]['seconds'] / many['CUSUM']['seconds']:.0f}",
            f"{seconds / PAPER_SECONDS['CUSUM']:.0f}",
        )
        for label, seconds in PAPER_SECONDS.items()
    ]
    header = ["Detector", "14 neurons", "80 neurons", "Relative time at 80", "The paper's"]
    fitted, plain, short = (f"{GRID * slope:+.2f}".replace("-", "−") for slope in results["80"]["slopes"])
    return {
        "population": page.table(header, rows),
        "slopes": f"{fitted} with our fits, {plain} with no penalty and the paper's 20 s, and {short} with only 5 s",
    }


def _delay_cell(found: dict[str, Any]) -> str:
    median, caught = np.median(found["delays"]), np.isfinite(found["delays"])
    delay = f"{median:,.0f}" if math.isfinite(median) else f"over {TRIAL_AFTER:,.0f}"
    return f"{delay} ({caught.sum()}/{len(caught)})"


def _draw(results: dict[str, Any]) -> None:
    seconds = np.arange(GRID, SHOWN_UNTIL + GRID, GRID) / 1000
    with page.figure("study-population-code", 4, 2, height=7, sharex=True) as panels:
        for (raster, *column), (size, result) in zip(panels.T, results.items(), strict=True):
            times, neurons = result["spikes"]
            raster.plot(np.divide(times, 1000), neurons, "|", color="black", markersize=70 / int(size), mew=0.5)
            raster.set(title=f"{size} neurons", ylabel="Neuron")
            for axes, colour, (label, found) in zip(column, page.COLOURS, result["detectors"].items(), strict=False):
                axes.plot(seconds, found["statistic"], color=colour, linewidth=0.8)
                axes.axhline(found["threshold"], color="black", linestyle="--", linewidth=0.8)
                axes.set(ylabel=label, xlim=(WINDOW / 1000, SHOWN_UNTIL / 1000))
            column[0].set_yscale("symlog", linthresh=10)
            column[0].set_ylim(bottom=0)
            column[-1].set_xlabel("Time (s)")
            for axes in (raster, *column):
                axes.axvspan(CHANGE_AT / 1000, SHOWN_UNTIL / 1000, color="0.92", zorder=0)
        panels[0, 0].figure.align_ylabels()

    pre, post = map(HawkesModel.from_dict, results["14"]["models"].values())
    with page.figure("study-population-models", 2, 2, height=5.4) as ((left, middle), (below, right)):
        draw_network(left, pre)
        draw_network(middle, post)
        draw_network(below, _misspecified(pre, post)["spurious inputs"], before=post)
        for axes, title in ((left, "Before the change"), (middle, "After it"), (below, "With spurious inputs")):
            axes.set_title(title)
        for label, found in results["14"]["detectors"].items():
            if label.startswith("CUSUM"):
                right.plot(
                    seconds, found["statistic"], label=label.removeprefix("CUSUM, ").replace("CUSUM", "as fitted")
                )
        right.axvspan(CHANGE_AT / 1000, SHOWN_UNTIL / 1000, color="0.92", zorder=0)
        right.set(title="CUSUM", xlabel="Time (s)", xlim=(0, SHOWN_UNTIL / 1000))
        right.legend()


def _write_example(result: dict[str, Any]) -> None:
    EXAMPLE.mkdir(exist_ok=True)
    for name, model in result["models"].items():
        write_model(HawkesModel.from_dict(model), EXAMPLE / f"{name}.json")
    with events_file(EXAMPLE / "spikes.csv.gz", result["models"]["pre"]["nodes"]) as write:
        write(*map(np.array, result["spikes"]))

"""The part of `hawkeswatch calibrate` that works through one rule's detectors and reports on each."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import click
import msgspec
import numpy as np

from app.cli.terminal import console, progress
from app.files import Recording
from app.settings import NetworkRule, read_model
from app.settings.detectors import DetectorSettings, ScoreSettings
from app.settings.stored import write_fisher
from detectors import (
    Calibration,
    Cusum,
    Detector,
    HawkesModel,
    InputError,
    Shewhart,
    calibrate,
    choose_window,
    expected_delay,
    fisher_from_events,
)
from detectors.parts import (
    FEWEST_RUNS,
    FlatStatistic,
    Floats,
    Indices,
    WindowDetector,
    aligned,
    information,
    require_arl,
    slope_on,
)


class Request(NamedTuple):
    arl: float
    runs: int
    seed: int
    names: tuple[str, ...]
    choose_windows: bool
    post: HawkesModel | None

    def covers(self, entry: DetectorSettings) -> bool:
        return not self.names or entry.name in self.names


class RuleCalibration:
    """Building one checks the rule's files and detectors; `run` then simulates."""

    def __init__(self, rule: NetworkRule, request: Request, normal: Recording | None, fisher_path: Path | None) -> None:
        assert rule.model
        self._rule, self._request, self._fisher_path = rule, request, fisher_path
        self._model = read_model(rule.model)
        self._normal = normal and _in_model_order(normal, self._model)
        self._fisher: Floats | None = None
        self._detectors = {entry.name: self._build(entry) for entry in rule.detectors if request.covers(entry)}
        posts = [read_model(entry.post) for entry in rule.detectors if hasattr(entry, "post")]
        post = request.post or next(iter(posts), None)
        self._post = post and aligned(post, self._model)
        has_windows = any(isinstance(detector, WindowDetector) for detector in self._detectors.values())
        if request.choose_windows and has_windows and not self._post:
            raise InputError(
                f"rule {rule.match!r} has no CUSUM, so --choose-windows needs --post: the change to detect"
            )

    def run(self) -> NetworkRule:
        entries = [self._calibrate(entry) if self._request.covers(entry) else entry for entry in self._rule.detectors]
        return msgspec.structs.replace(self._rule, detectors=tuple(entries))

    def save_fisher(self) -> None:
        if self._fisher_path and self._fisher is not None:
            write_fisher(self._fisher, self._fisher_path)
            console.print(f"Wrote {self._fisher_path}")

    def _title(self, entry: DetectorSettings) -> str:
        return f"{self._rule.match!r}, {entry.kind} {entry.name!r}"

    def _build(self, entry: DetectorSettings) -> Detector:
        assert self._rule.grid
        try:
            require_arl(self._request.arl, self._rule.grid)
            recipe = entry.recipe()
            if isinstance(entry, ScoreSettings) and self._fisher_path and self._normal:
                self._fisher = fisher_from_events(self._model, *self._normal)
                recipe = recipe._replace(arguments={**recipe.arguments, "fisher": self._fisher})
            return recipe.build(self._model, self._rule.grid).fresh(self._rule.start or 0.0)
        except InputError as error:
            raise InputError(f"{self._title(entry)}: {error}") from None

    def _calibrate(self, entry: DetectorSettings) -> DetectorSettings:
        request, detector, title = self._request, self._detectors[entry.name], self._title(entry)
        changes: dict[str, Any] = {}
        click.echo(title)
        if request.choose_windows and isinstance(detector, WindowDetector) and self._post:
            runs = max(request.runs // 5, FEWEST_RUNS)
            with progress("Trying windows") as show:
                window = choose_window(detector, self._post, request.arl, runs=runs, seed=request.seed, progress=show)
            detector, changes["window"] = detector.with_window(window), window
            _report("window", f"{window:.15g}")

        found = self._find_threshold(detector, title)
        detector = found.applied_to(detector)
        self._report_delay(detector)
        if isinstance(detector, Cusum):
            self._report_theory(detector, found.threshold, title)

        if isinstance(detector, Shewhart):
            changes |= {"upper": found.threshold, "lower": found.lower}
        else:
            changes["threshold"] = found.threshold
        if isinstance(entry, ScoreSettings) and self._fisher is not None:
            changes["fisher"] = self._fisher_path
        return msgspec.structs.replace(entry, **changes)

    def _find_threshold(self, detector: Detector, title: str) -> Calibration:
        arl = self._request.arl
        try:
            with progress("Simulating false alarms") as show:
                found = calibrate(detector, arl, runs=self._request.runs, seed=self._request.seed, progress=show)
        except FlatStatistic as error:
            if not isinstance(detector, Cusum):
                raise InputError(f"{title}: {error}") from None
            bound = round(information(detector.model, detector.post).threshold_bound(arl), 3)
            console.print(f"Warning: {title}: {error}; it gets the threshold that theory says is enough.")
            _report("threshold", f"{bound:g}, from theory")
            return Calibration(bound, (0.0, bound), math.inf, (arl, math.inf), extrapolated=True)

        low, high = found.interval
        name = "upper" if isinstance(detector, Shewhart) else "threshold"
        _report(name, f"{found.threshold:.15g} (95% interval {_rounded(low, 4)} to {_rounded(high, 4)})")
        if found.lower is not None:
            _report("lower", f"{found.lower:.15g}" if found.lower else "0: even an empty window is too common")
        low, high = found.arl_interval
        method = "extrapolated" if found.extrapolated else "simulated"
        _report("ARL", f"{_rounded(found.arl)} (95% interval {_rounded(low)} to {_rounded(high)}), {method}")
        if not 0.8 < found.arl / arl < 1.25:
            console.print(f"Warning: {title}: no threshold gives an ARL nearer to {_rounded(arl)} than this one.")
        return found

    def _report_delay(self, detector: Detector) -> None:
        post = detector.post if isinstance(detector, Cusum) else self._post
        if post is None:
            _report("expected delay", "unknown: give a change with --post")
            return
        runs, seed = max(self._request.runs * 2 // 5, FEWEST_RUNS), self._request.seed
        with progress("Simulating the change") as show:
            delay = expected_delay(detector, post, runs=runs, seed=seed, progress=show)
        if math.isinf(delay.mean):
            _report("expected delay", "unknown: too few runs had their first alarm after the change")
        else:
            _report("expected delay", f"{_rounded(delay.mean)} ± {_rounded(delay.error, 2)}")

    def _report_theory(self, cusum: Cusum, threshold: float, title: str) -> None:
        rates = information(cusum.model, cusum.post, seed=self._request.seed)
        delay = rates.delay_bound(threshold, cusum.drift)
        _report("KL rate", f"{rates.kl_rate:.3g} (mean field {rates.mean_field:.3g})")
        _report(
            "delay bound",
            f"about {_rounded(delay)} (b / KL)" if math.isfinite(delay) else "none: KL is not above the drift",
        )
        _report("threshold bound", f"{rates.threshold_bound(self._request.arl):.3g} is enough in theory")
        slopes = {"simulated data": rates.slope}
        if self._normal:
            times, nodes = self._normal
            slopes["the normal events"] = slope_on(
                cusum.model, cusum.post, times, nodes, start=times[0], until=times[-1]
            )
        for data, slope in slopes.items():
            _report("slope", f"{slope - cusum.drift:.3g} on {data}")
            if slope >= cusum.drift:
                remedy = (
                    f"set drift between {slope:.3g} and the KL rate, {rates.kl_rate:.3g}"
                    if slope < rates.kl_rate
                    else "check that `model` describes normal data, and that `post` differs from it"
                )
                console.print(
                    f"Warning: {title}: the pre-change slope is not negative on {data}, "
                    f"so nothing pulls the statistic back to zero; {remedy}."
                )


def _in_model_order(recording: Recording, model: HawkesModel) -> tuple[Floats, Indices]:
    if not len(recording.times) or recording.times[0] == recording.times[-1]:
        raise InputError("--normal needs events that span some time; check --from and --until")
    nodes = np.array([model.node_index.get(name, -1) for name in recording.names], np.int32)[recording.nodes]
    if nodes.min() < 0:
        unknown = recording.names[recording.nodes[nodes.argmin()]]
        raise InputError(f"--normal has events of the node {unknown!r}, which is not in the model")
    return recording.times, nodes


def _report(name: str, value: str) -> None:
    click.echo(f"  {name:<16} {value}")


def _rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"

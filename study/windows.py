"""The EDD of the window detectors at other windows than the paper's."""

from typing import Any

from detectors.windows.window import WindowDetector
from study import page
from study.cache import cached
from study.setting import ARL, LABELS, PAPER_WINDOWS, add_legend, build, models, operating_points

SHARES = (0.25, 0.5, 0.75, 1.0, 1.5)


def run() -> dict[str, Any]:
    return {name: {kind: _points(name, kind) for kind in windows} for name, windows in PAPER_WINDOWS.items()}


@cached
def _points(name: str, kind: str) -> list[dict[str, Any]]:
    detector = build(name, kind)
    assert isinstance(detector, WindowDetector)
    return [
        operating_points(detector.with_window(window), models(name), [ARL], runs=60, delay_runs=500)[0]
        | {"window": window}
        for window in (share * detector.window for share in SHARES)
    ]


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-windows", 1, 2, height=2.8) as panels:
        for axes, (name, rows) in zip(panels, results.items(), strict=True):
            for colour, (kind, row) in zip(page.COLOURS[1:], rows.items(), strict=False):
                windows, delays, errors = ([point[key] for point in row] for key in ("window", "delay", "delay_error"))
                axes.errorbar(windows, delays, errors, marker="o", elinewidth=0.8, color=colour, label=LABELS[kind])
                paper = SHARES.index(1.0)
                axes.plot(windows[paper], delays[paper], "o", markersize=10, color=colour, fillstyle="none")
            axes.set(title=name, xlabel="Window", ylabel="EDD", xlim=(0, None), ylim=(0, None))
            axes.grid(alpha=0.25)
        add_legend(panels[0])
    return {}

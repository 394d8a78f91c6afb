"""Thins statistics to one record for each detector in each `worker.statistics_interval`."""

import math
from collections.abc import Callable

from app.monitor.outputs import Steps
from app.records import Statistic


class Statistics:
    """An interval of 0 sends every step at once, and None sends nothing. Otherwise, call `flush` that often."""

    def __init__(self, interval: float | None, send: Callable[[Statistic], None]) -> None:
        self._interval, self._send = interval, send
        self._latest: dict[tuple[str, str], Statistic] = {}

    def add(self, network: str, steps: Steps, peak: float) -> None:
        if self._interval is None or not len(steps.trace.times):
            return
        detector, threshold, (times, values, change_times, _) = steps

        def statistic(time: float, value: float, change_time: float, peak: float) -> Statistic:
            return Statistic(
                network=network,
                detector=detector,
                time=time,
                statistic=value,
                peak=peak,
                change_time=change_time,
                threshold=threshold,
            )

        if self._interval == 0:
            for time, value, change_time in zip(times.tolist(), values.tolist(), change_times.tolist(), strict=True):
                self._send(statistic(time, value, change_time, value))
            return
        earlier = self._latest.get((network, detector))
        if earlier and not (peak > earlier.peak or math.isnan(earlier.peak)):
            peak = earlier.peak
        self._latest[network, detector] = statistic(times.item(-1), values.item(-1), change_times.item(-1), peak)

    def flush(self) -> None:
        latest, self._latest = self._latest, {}
        for statistic in latest.values():
            self._send(statistic)

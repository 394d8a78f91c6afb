import math
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from app.kafka.backlog import Backlog
from app.metrics import Metric, Metrics
from app.metrics.pack import PackMetrics
from app.monitor import Steps
from app.monitor.status import DetectorStatus, NetworkStatus
from app.monitor.tape import Tapes
from app.records import Alarm, Cause, Reason
from app.settings.metrics import MetricsSettings
from app.sharding import shard_key
from detectors import Exponential, HawkesModel, Scan
from detectors.detector import Trace

HOLD = 60.0


class Worker:
    """Metrics on a clock that the test moves."""

    def __init__(self, **settings):
        self.now = 1000.0
        self.metrics = Metrics(MetricsSettings(hold=HOLD, **settings), clock=lambda: self.now)

    def track(self, name, partition=0, **fields):
        return self.metrics.track(partition, name, status(name, **fields))

    def samples(self):
        families = text_string_to_metric_families(self.metrics.render().decode())
        return [sample for family in families for sample in family.samples]

    def value(self, metric, **labels):
        (value,) = (s.value for s in self.samples() if s.name == str(metric) and labels.items() <= s.labels.items())
        return value

    def shown(self):
        return {sample.labels["network"] for sample in self.samples() if "network" in sample.labels}


def status(name, statistic=0.0, threshold=10.0, alarm=None, events=0, watermark=5.0, phase="monitoring"):
    detector = DetectorStatus("any", "scan", 5.0, statistic, threshold, alarm)
    return NetworkStatus(name, phase, 0.25, None, watermark, watermark, events, 0, 0, (detector,))


def alarm(name, state="firing", causes=()):
    numbers = {"time": 5.0, "change_time": 1.0, "statistic": 11.0, "threshold": 10.0}
    return Alarm(id="1", status=state, network=name, detector="any", kind="scan", explanation=causes, **numbers)


def cause(node, source=None, score=1.0):
    return Cause(node=node, source=source, direction="up", change=0.5, score=score)


def peak(*statistic):
    zeros = np.zeros(len(statistic))
    return Steps("any", None, Trace(zeros, np.array(statistic, float), zeros, zeros.astype(bool))).peak


def taped(rate, until):
    """Of a model that expects two events a second."""
    tapes, times = Tapes(4), np.arange(0.0, until, 1 / rate)
    detector = Scan(HawkesModel(["x"], [2.0], Exponential(1.0)), grid=1.0, start=0.0)
    tapes.of("any", detector, None).note(SimpleNamespace(times=times, nodes=np.zeros(len(times), np.int32)), 0, until)
    return tapes


@pytest.mark.parametrize(("rate", "until"), [(2.0, 3.0), (50.0, 1234.0)])
def test_recent_rates_are_those_of_the_events_and_of_the_model(rate, until):
    worker = Worker()
    worker.track("a").tapes = taped(rate, until)
    assert (worker.value(Metric.OBSERVED_RATE), worker.value(Metric.EXPECTED_RATE)) == pytest.approx((rate, 2.0))


def test_a_scrape_can_hold_every_metric_of_the_catalogue_with_its_labels():
    worker = Worker()
    worker.track("a", phase="relearning").saw_alarm(alarm("a", causes=(cause("x"),)))
    worker.track("b").clock_offsets = {"node x": 3600.0}
    worker.track("c", alarm=alarm("c")).tapes = taped(10.0, 50.0)
    worker.metrics.paging_failures = lambda: {"chat": 0.0}
    worker.metrics.set_lag(0, 3)
    worker.metrics.set_backlogs([Backlog("events", 0, 5, first=0, stable=6, end=8)])
    samples = [*worker.samples(), *(sample for family in PackMetrics().collect() for sample in family.samples)]
    found = {(sample.name.removesuffix("_count"), frozenset(sample.labels)) for sample in samples}
    assert {(str(metric), frozenset(metric.labels)) for metric in Metric} <= found


@given(st.lists(st.tuples(st.floats(0, 3 * HOLD), st.floats(0, 100), st.booleans()), min_size=1, max_size=12))
def test_the_peak_covers_the_hold_and_forgets_twice_that_whoever_scrapes(history):
    worker, seen = Worker(), []
    network = worker.track("a")
    for pause, value, scraped in history:
        network.saw_steps("any", peak(0.0, value, 0.0))
        seen.append((worker.now, value))
        worker.now += pause
        if scraped:
            least, most = (max([0] + [v for t, v in seen if worker.now - t < age]) for age in (HOLD, 2 * HOLD + 1e-6))
            first_server, second_server = worker.value(Metric.STATISTIC_PEAK), worker.value(Metric.STATISTIC_PEAK)
            assert least <= first_server == second_server <= most


def test_an_alarm_that_resolves_between_scrapes_is_seen_firing():
    worker = Worker()
    network = worker.track("a")
    network.saw_alarm(alarm("a", causes=(cause("x", "y", 7.0),)))
    network.saw_alarm(alarm("a", "resolved"))
    worker.now += HOLD - 1
    assert worker.value(Metric.FIRING) == worker.value(Metric.NETWORKS_FIRING) == 1
    worker.now += 2
    assert worker.value(Metric.FIRING) == worker.value(Metric.NETWORKS_FIRING) == 0
    assert worker.value(Metric.EVIDENCE, target="x", source="y") == 7
    assert (
        worker.value(Metric.ALARMS_TOTAL, status="firing") == worker.value(Metric.ALARMS_TOTAL, status="resolved") == 1
    )


def test_a_restored_network_still_fires_and_its_old_events_are_not_counted_again():
    worker = Worker()
    network = worker.track("a", alarm=alarm("a", causes=(cause("x", score=4.0),)), events=500)
    network.update(status("a", alarm=network.status.detectors[0].alarm, events=520))
    assert (worker.value(Metric.FIRING), worker.value(Metric.EVIDENCE)) == (1, 4)
    assert (worker.value(Metric.EVENTS_TOTAL), worker.value(Metric.NETWORK_EVENTS_TOTAL)) == (20, 520)
    network.update(status("a", events=0))
    assert worker.value(Metric.EVENTS_TOTAL) == 20


def test_revoked_and_expired_series_disappear_and_totals_stay():
    worker = Worker()
    for partition, name in [(0, "kept"), (0, "expired"), (1, "moved")]:
        worker.track(name, partition).update(status(name, events=10))
        worker.metrics.set_lag(partition, 7)
    worker.metrics.revoke([1, 2])
    worker.metrics.forget(0, "expired")
    assert worker.shown() == {"kept"}
    assert [sample.labels for sample in worker.samples() if "partition" in sample.labels] == [{"partition": "0"}]
    assert (worker.value(Metric.NETWORKS), worker.value(Metric.EVENTS_TOTAL)) == (1, 30)


def test_of_ten_thousand_networks_the_cap_keeps_the_firing_some_silent_and_the_nearest():
    worker = Worker()
    cap, random = MetricsSettings().max_networks, np.random.default_rng(1)
    shares, thresholds = random.random(10_000), random.uniform(1, 100, 10_000)
    shares[:90] = 0
    networks = [worker.track(str(n), n % 4, threshold=thresholds[n]) for n in range(10_000)]
    for network, spike in zip(networks, shares * thresholds, strict=True):
        network.saw_steps("any", peak(spike, 0.0))
    for number in range(30):
        networks[number].saw_alarm(alarm(str(number), causes=tuple(cause(str(node)) for node in range(50))))
    for network in networks[30:90]:
        network.silent = True

    shown = set(map(int, worker.shown()))
    assert len(shown) == cap
    assert shown >= {*range(30), *np.argsort(shares)[-(cap - 50) :]}
    assert len(shown & set(range(30, 90))) == 20
    assert sum("network" in sample.labels for sample in worker.samples()) <= 10 * cap + 30 * 10
    assert (worker.value(Metric.NETWORKS_OMITTED), worker.value(Metric.NETWORKS_SILENT)) == (10_000 - cap, 60)


@pytest.mark.parametrize("cap", [0, 1, 2])
def test_when_more_fire_than_fit_the_oldest_keep_their_places(cap):
    worker = Worker(max_networks=cap)
    networks = {name: worker.track(name) for name in "abc"}
    for name in "cba":
        networks[name].saw_alarm(alarm(name))
        worker.now += 1
    assert worker.shown() == set("cba"[:cap])
    assert worker.value(Metric.NETWORKS_FIRING) == 3


def test_a_shard_is_not_a_network_but_its_state_counts():
    worker = Worker()
    worker.track("a").state_bytes = 100
    worker.track(shard_key("a", 0, 2), partition=1).state_bytes = 20
    assert worker.shown() == {"a"}
    assert (worker.value(Metric.NETWORKS), worker.value(Metric.NETWORKS_OMITTED)) == (1, 0)
    assert worker.value(Metric.STATE_BYTES) == 120


def test_a_silence_does_not_fire_a_detector_of_the_same_name():
    worker = Worker()
    worker.track("a").saw_alarm(msgspec.structs.replace(alarm("a"), kind="silence"))
    assert (worker.value(Metric.FIRING), worker.value(Metric.ALARMS_TOTAL, status="firing")) == (0, 1)


def test_no_series_appears_twice():
    worker = Worker()
    worker.track("a", 0, statistic=1.0).silent = True
    worker.track("a", 1, alarm=alarm("a", causes=(cause("x", score=3.0), cause("x", score=1.0))))
    series = [(sample.name, *sample.labels.items()) for sample in worker.samples()]
    assert len(series) == len(set(series))
    assert (worker.value(Metric.FIRING), worker.value(Metric.EVIDENCE)) == (1, 3)


@pytest.mark.parametrize("name", ['a"b', "back\\slash", "two\nlines", "皮質 {x=1}"])
def test_names_stay_text(name):
    worker = Worker()
    worker.track(name)
    assert worker.shown() == {name}


def test_a_detector_with_no_threshold_or_no_value_is_ranked_last():
    worker = Worker(max_networks=1)
    worker.track("no threshold", statistic=1e6, threshold=None)
    worker.track("no value", statistic=math.nan).saw_steps("any", peak(math.nan))
    worker.track("plain", statistic=0.1)
    assert worker.shown() == {"plain"}


def test_the_watermark_ages_only_while_it_stands_still():
    worker = Worker()
    network = worker.track("a")
    for watermark, age in [(5.0, 10), (6.0, 0), (6.0, 10)]:
        worker.now += 10
        network.update(status("a", watermark=watermark))
        assert worker.value(Metric.WATERMARK_AGE_SECONDS) == age


def test_recovery_is_timed_from_its_first_beginning():
    worker = Worker()
    worker.now += 3
    worker.metrics.begin_recovery()
    assert (worker.value(Metric.RECOVERING), worker.value(Metric.RECOVERY_DURATION_SECONDS)) == (1, 3)
    for _ in range(2):
        worker.now += 4
        worker.metrics.end_recovery()
    assert (worker.value(Metric.RECOVERING), worker.value(Metric.RECOVERY_DURATION_SECONDS)) == (0, 7)


def test_batches_and_dead_letters_are_counted():
    worker = Worker()
    for seconds in (0.01, 0.2, 100.0):
        worker.metrics.count_batch(5, seconds)
    worker.metrics.count_dead_letter(Reason.LATE)
    buckets = [
        worker.value(f"{Metric.BATCH_DURATION_SECONDS}_bucket", le=le) for le in ("0.005", "0.01", "30.0", "+Inf")
    ]
    assert buckets == [0, 1, 2, 3]
    assert worker.value(f"{Metric.BATCH_DURATION_SECONDS}_sum") == pytest.approx(100.21)
    assert worker.value(Metric.RECORDS_TOTAL) == 15
    assert [worker.value(Metric.DEAD_LETTERS_TOTAL, reason=reason) for reason in ("late", "undecodable")] == [1, 0]

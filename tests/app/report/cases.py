"""Reports that are made up directly, so that they can be as odd as need be."""

import json
import re

import numpy as np

from app.files import Recording
from app.records import Alarm, Cause
from app.report import Limits, NetworkReport
from detectors import Exponential, HawkesModel, Trace

HOSTILE = '</title></style><img src=x onerror="alert(1)"><script>alert(2)</script>&amp;\u202e\x1b'


def made_up(network="n", *, names=("a", "b", "c"), events=2000, start=0.0, length=100.0, alarms=1, detector="scan"):
    """Random events and edges. The statistic has one narrow peak for each alarm, in the second half."""
    random, names = np.random.default_rng(1), list(names)
    times = start + np.sort(random.uniform(0, length, events))
    recording = Recording(names, times, random.integers(0, len(names), events, np.int32))
    nodes = np.arange(len(names))
    edges = {"sources": np.tile(nodes, 2), "targets": np.append(nodes, (nodes + 1) % len(names))}
    model = HawkesModel(
        names, np.ones(len(names)), Exponential(1.0), **edges, weights=random.uniform(0, 0.4, 2 * len(names))
    )

    steps = start + np.linspace(0, length, 10_001)[1:]
    statistic, crossings = random.exponential(0.5, len(steps)), np.linspace(6000, 9000, alarms).astype(int)
    statistic[crossings] = 12.0
    causes = (
        Cause(node=names[1], source=names[0], direction="up", change=0.4, score=6.0),
        Cause(node=names[-1], direction="down", change=-1.0, score=4.0),
        Cause(node=names[0], direction="up", change=0.1, score=0.1),
    )
    shared = {"status": "firing", "network": network, "detector": detector, "kind": "scan", "explanation": causes}
    records = [
        Alarm(id=str(step), time=steps[step], change_time=steps[step - 500], statistic=12.0, threshold=10.0, **shared)
        for step in crossings
    ]
    trace = Trace(steps, statistic, steps, statistic > 10)
    limits, models = {detector: [Limits(start, 10.0)]}, {record.id: model for record in records}
    return NetworkReport(network, recording, model, {detector: trace}, limits, records, models)


def scenes(page, kind):
    """What the report's charts of one kind are told to draw."""
    return [json.loads(text) for text in re.findall(rf'data-chart="{kind}"><script[^>]*>(.*?)</script>', page)]


def bare(times):
    """A network with no model and no statistic."""
    recording = Recording(["a"] * bool(times), np.array(times, float), np.zeros(len(times), np.int32))
    return NetworkReport("bare", recording, None, {}, {}, [], {})

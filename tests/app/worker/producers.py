"""Four producers of one network, in each of the ways that they may write."""

import msgspec
import numpy as np

from app.records import encode_events
from detectors import simulate
from tests.support import NETWORKS, network

PRE, POST = network("small-pre"), network("small-post")
START = 1.8e9
HOUR, WEEK, LIFETIME = 3600.0, 7 * 86_400.0, 70 * 365 * 86_400.0
KNOWN = {"name": "known", "kind": "cusum", "post": str(NETWORKS / "small-post.json"), "threshold": 10.0}
SCAN = {"name": "scan", "threshold": 25.0}
RULE = {"match": "*", "model": str(NETWORKS / "small-pre.json"), "grid": 5.0, "detectors": [KNOWN, SCAN]}


def events(length, change_at=None, start=START, seed=1):
    change = {} if change_at is None else {"post": POST, "change_at": start + change_at}
    times, nodes = simulate(PRE, start + length, start=start, seed=seed, **change)
    return np.floor(times * 2**16) / 2**16, nodes


def singles(times, nodes, sent, _):
    return [
        msgspec.json.encode({"node": PRE.nodes[node], "time": time})
        for time, node in zip(sent.tolist(), nodes, strict=True)
    ]


def merged(times, nodes, sent, _):
    """As `pack` leaves them."""
    return [encode_events(PRE.nodes, nodes[part], sent[part]) for part in _seconds(times)]


def batches(times, nodes, sent, producers, named=False):
    """Each producer sends once a second, in any order."""
    random, payloads = np.random.default_rng(0), []
    for second in _seconds(times):
        for producer in random.permutation(4):
            if len(part := second[producers[second] == producer]):
                name = {"source": f"rig-{producer}", "sequence": int(times[part[0]])} if named else {}
                payloads.append(encode_events(PRE.nodes, nodes[part], sent[part], **name))
    return payloads


def named(*arguments):
    return batches(*arguments, named=True)


def _seconds(times):
    return np.split(np.arange(len(times)), np.flatnonzero(np.diff(np.floor(times))) + 1)

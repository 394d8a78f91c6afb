"""Stretches of time, as rows of (begin, end) that are in order and do not overlap."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Floats, uncounted
from detectors.errors import InputError

Spans = Iterable[tuple[float, float]]


def merged_spans(spans: Spans) -> Floats:
    rows: list[list[float]] = []
    for begin, end in sorted((float(begin), float(end)) for begin, end in spans):
        if not begin < end:
            raise InputError(f"a span to leave out must end after it begins, not run from {begin:.15g} to {end:.15g}")
        if rows and begin <= rows[-1][1]:
            rows[-1][1] = max(rows[-1][1], end)
        else:
            rows.append([begin, end])
    return np.array(rows).reshape(-1, 2)


def without(spans: Floats, gaps: Floats) -> Floats:
    """The parts of `spans` that are in none of the `gaps`."""
    between = np.concatenate([[-np.inf], gaps.ravel(), [np.inf]]).reshape(-1, 2)
    begins, ends = np.maximum.outer(spans[:, 0], between[:, 0]), np.minimum.outer(spans[:, 1], between[:, 1])
    return np.column_stack([begins[begins < ends], ends[begins < ends]])


def is_within(times: Floats, spans: Floats) -> NDArray[np.bool_]:
    return np.asarray(spans.ravel().searchsorted(times, side="right") % 2 == 1)


@uncounted
def overlaps(spans: Floats, begin: float, end: float) -> bool:
    after = np.searchsorted(spans[:, 1], begin, side="right") if len(spans) else 0
    return bool(after < len(spans) and spans[after, 0] < end)

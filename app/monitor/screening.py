"""Sorts a record's events into those that can be used and those that cannot, and words the rejection."""

import math
from collections.abc import Sequence

import numpy as np

from app.monitor.buffer import Batch, merged
from app.monitor.nodes import UNKNOWN, NodeTable
from app.monitor.outputs import Rejection
from app.monitor.timeline import Refused
from app.records import Events, Reason, encode_events
from app.records.packed import decode_packed
from detectors.parts import Counts, Floats, Indices, brief

_NAMES_QUOTED = 5


def in_a_row(
    names: tuple[str, ...], nodes: Indices, times: Floats, sizes: list[int], table: NodeTable
) -> tuple[Batch, list[list[float]]]:
    """The events of records of these `sizes`; and each record's first time, last time and widest gap.

    That gap is infinite unless the record has events, and they are in order and on known nodes.
    """
    translated, spans = np.empty(len(nodes), np.int32), np.empty((len(sizes), 3))
    _measure(times, nodes, np.array(sizes), table.translation(names), translated, spans)
    return Batch(times, translated), spans.tolist()


@brief
def _measure(times: Floats, names: Indices, sizes: Counts, translation: Indices, nodes: Indices, spans: Floats) -> None:
    end = np.uint64(0)
    for record in range(len(sizes)):
        begin, end = end, end + np.uint64(sizes[record])
        first = latest = times[begin] if begin < end else math.nan
        widest, is_sound = 0.0, begin < end
        for event in range(begin, end):
            name, gap, latest = np.uint32(names[event]), times[event] - latest, times[event]
            nodes[event] = node = translation[name] if name < len(translation) else UNKNOWN
            widest, is_sound = max(widest, gap), is_sound & (gap >= 0.0) & (node != UNKNOWN)
        spans[record, 0], spans[record, 1], spans[record, 2] = first, latest, widest if is_sound else math.inf


def screen(record: Events, table: NodeTable, greatest_time: float) -> tuple[Batch, list[Rejection]]:
    """The usable events, in order, and a rejection for each kind of fault among the others."""
    events = Batch(record.times, table.translate(record))
    is_sound = (np.abs(events.times) <= greatest_time) & (events.nodes != UNKNOWN)
    if is_sound.all():
        return merged(events), []

    is_invalid = ~np.isfinite(events.times)
    is_unknown = (events.nodes == UNKNOWN) & ~is_invalid
    unknown = ", ".join(repr(record.names[node]) for node in np.unique(record.nodes[is_unknown])[:_NAMES_QUOTED])
    faults = [
        (is_invalid, Reason.INVALID_EVENT, "an event needs a name or whole number as node, and a finite or ISO time"),
        (is_unknown, Reason.OVER_LIMIT, f"a network can learn {table.capacity:,} nodes: no room for {unknown}")
        if table.capacity
        else (is_unknown, Reason.UNKNOWN_NODE, f"the model has no node {unknown}"),
        (~(is_sound | is_invalid | is_unknown), Reason.WILD_TIME, f"a time is beyond ±{greatest_time:.3g}"),
    ]
    rejections = [
        Rejection(reason, detail, int(bad.sum()), encode_events(record.names, record.nodes[bad], record.times[bad]))
        for bad, reason, detail in faults
        if bad.any()
    ]
    return merged(events.where(is_sound)), rejections


def rejection_of(refused: Refused, table: NodeTable) -> Rejection:
    events = refused.events
    return Rejection(
        refused.reason, refused.detail, events.size, encode_events(table.names, events.nodes, events.times)
    )


def combined(rejections: Sequence[Rejection]) -> Rejection | None:
    """One dead letter for one record. It has the first reason, and names them all."""
    if len(rejections) <= 1:
        return rejections[0] if rejections else None
    names: list[str] = []
    nodes, times = [np.empty(0, np.int32)], [np.empty(0)]
    for part in (decode_packed(rejection.remainder) for rejection in rejections if rejection.remainder):
        nodes.append(part.nodes + len(names))
        times.append(part.times)
        names += part.names
    return Rejection(
        rejections[0].reason,
        "; ".join(rejection.detail for rejection in rejections),
        sum(rejection.events for rejection in rejections),
        encode_events(names, np.concatenate(nodes), np.concatenate(times)),
    )

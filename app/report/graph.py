"""The network as a ring of nodes, with the parts that an alarm blames in colour."""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from app.records import Cause
from app.report.markup import Content, Markup, counted, figure, picture, shortened, tag
from detectors import HawkesModel

SIZE = 360
CENTRE = complex(SIZE / 2, SIZE / 2)
# A network of up to MOST_NODES is drawn whole. Of a larger one, an excerpt is easier to read.
MOST_NODES, EXCERPT_NODES, MOST_EDGES = 48, 24, 70

# A source, a target and a weight.
Edge = tuple[str, str, float]


def graph(network: str, model: HawkesModel | None, causes: Sequence[Cause]) -> Markup:
    if model is None:
        return Markup()
    names, edges, caption = _visible_part(model, causes)
    longest = max(map(len, names))
    labels_inside = longest <= 3 and len(names) <= 24
    ring = SIZE / 2 - (24 if labels_inside else 16 + 6.4 * min(longest, 13))
    radius = min(15.0 if labels_inside else 7.0, 0.36 * math.tau * ring / len(names))
    places = {
        name: CENTRE + cmath.rect(ring, math.tau * (index / len(names) - 0.25)) for index, name in enumerate(names)
    }

    strongest = max((weight for _, _, weight in edges), default=1.0)
    parts: list[Content] = []
    for source, target, weight in edges:
        hint = tag("title", f"{source} → {target}: weight {figure(weight)}")
        arrow = _arrow(places[source], places[target], radius, 0.5 + 1.5 * weight / strongest)
        parts.append(tag("g.edge", hint, arrow, opacity=0.25 + 0.55 * weight / strongest))
    for cause in reversed(causes):
        if cause.source is not None:
            arrow = _arrow(places[cause.source], places[cause.node], radius, 2.6)
            hint = tag("title", f"{cause.source} → {cause.node}: weight {cause.direction}")
            parts.append(tag(f"g.edge.{cause.direction}", hint, arrow))
    directions = {cause.node: cause.direction for cause in reversed(causes) if cause.source is None}
    for name, place in places.items():
        kind = f"g.node.{directions[name]}" if name in directions else "g.node"
        circle = tag("circle", cx=place.real, cy=place.imag, r=radius)
        label = tag("text.middle.inside", name, x=place.real, y=place.imag + 4) if labels_inside else None
        parts.append(tag(kind, tag("title", name), circle, label or _outer_label(name, place, radius)))
    drawing = picture("graph", SIZE, SIZE, f"The nodes and edges of {network}", parts)
    return tag("figure", drawing, tag("figcaption", caption))


def _visible_part(model: HawkesModel, causes: Sequence[Cause]) -> tuple[list[str], list[Edge], str]:
    """The blamed nodes, then their closest neighbours; with none blamed, those with the strongest edges."""
    blamed = [name for cause in causes for name in (cause.node, cause.source) if name is not None]
    names, is_edge = model.nodes, model.weights > 0
    sources, targets, weights = model.sources[is_edge], model.targets[is_edge], model.weights[is_edge]

    is_blamed = np.isin(np.arange(len(names)), [model.node_index[name] for name in blamed])
    closeness, strength = np.zeros(len(names)), np.zeros(len(names))
    for here, there in ((sources, targets), (targets, sources)):
        np.maximum.at(closeness, here, weights * is_blamed[there])
        np.maximum.at(strength, here, weights * (here != there))
    count = len(names)
    if count > MOST_NODES:
        nearby = int((is_blamed | (closeness > 0)).sum()) or EXCERPT_NODES
        count = max(min(nearby, EXCERPT_NODES), int(is_blamed.sum()))
    shown = np.sort(np.lexsort((-strength, -closeness, ~is_blamed))[:count])
    among = np.flatnonzero(np.isin(sources, shown) & np.isin(targets, shown))
    drawn = among[np.argsort(weights[among], kind="stable")][-MOST_EDGES:]

    if len(shown) < len(names):
        excerpt = "The changed nodes and their neighbours" if causes else "The best connected nodes"
        caption = f"{excerpt}: {len(shown)} of {len(names):,}"
    elif len(drawn) < len(weights):
        caption = f"The {len(drawn)} strongest of the model's {len(weights):,} edges"
    else:
        caption = f"{counted(len(names), 'node')} and {counted(len(weights), 'edge')} in the model"
    edges = [(names[sources[edge]], names[targets[edge]], float(weights[edge])) for edge in drawn]
    return [names[node] for node in shown], edges, caption


def _arrow(source: complex, target: complex, radius: float, width: float) -> Iterator[Content]:
    head = 4 + 2 * width
    if source == target:
        inward, reach = _unit(CENTRE - source), radius + 22
        start, tip = (source + radius * inward * cmath.rect(1, turn) for turn in (-0.6, 0.6))
        bends = [source + reach * inward * cmath.rect(1, turn) for turn in (-0.5, 0.5)]
    else:
        # Bending to one side keeps a → b apart from b → a.
        bends = [0.3 * (source + target) + 0.4 * CENTRE + 0.09j * (target - source)]
        start = source + radius * _unit(bends[0] - source)
        tip = target + (radius + 1.5) * _unit(bends[0] - target)
    back = _unit(bends[-1] - tip)
    neck = tip + head * back
    yield tag("path", d=f"M{_points(start)}{'QC'[len(bends) - 1]}{_points(*bends, neck)}", stroke_width=width)
    yield tag("polygon", points=_points(tip, neck + 0.42j * head * back, neck - 0.42j * head * back))


def _outer_label(name: str, place: complex, radius: float) -> Markup:
    outward = _unit(place - CENTRE)
    is_left, anchor = outward.real < -1e-9, place + (radius + 4) * outward
    turn = math.degrees(cmath.phase(-outward if is_left else outward))
    transform = f"translate({_points(anchor)}) rotate({turn:.0f})"
    return tag("text.end" if is_left else "text", shortened(name, 13), y=3.5, transform=transform)


def _unit(vector: complex) -> complex:
    return vector / abs(vector)


def _points(*points: complex) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)

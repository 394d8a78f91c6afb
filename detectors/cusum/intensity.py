"""What excitation adds to the terms, through log(λ1/μ1) − log(λ0/μ0) at each new event.

With restarted history, an event's λ1 is its baseline while τ is after all its parents, and steps up as τ moves back
past each of them, so each step of log λ1 goes to the term of the parent that causes it. Everything else goes to the
event's own term. An event with no parent within reach adds nothing.
"""

from typing import NamedTuple

import numpy as np

from detectors import elementary
from detectors.baseline import piece_at
from detectors.compiled import Floats, compiled, uncounted
from detectors.cusum.block import Events, Steps
from detectors.cusum.change import SHEAF, SPARE_TARGETS, Change, Positions, Sheaves, Side, Wiring
from detectors.fading import Fading, faded, fading_of
from detectors.kernels import kernel_value

# A cell multiplies its factors together while the product stays below this, and then takes a single logarithm.
_SAFE = 1e300


class Inboxes(NamedTuple):
    """Each event is posted to its children, so that a node finds its parents' events newest first, with no search.

    `readers` are the new events that have a parent within reach. Event k's inbox is the list of links from `newest[k]`
    through `older` to link 0. Links are posted a sheaf at a time: those of sheaf s carry `events[s]`, along the edges
    from `edges[s]` on.
    """

    readers: Positions
    newest: Positions
    events: Positions
    edges: Positions
    older: Positions


def log_ratios(change: Change, events: Events, steps: Steps, restarts: bool) -> Floats:
    """The revisions from the edges of `change`."""
    pre, post = (pace and fading_of(pace, events.times, steps.clock) for pace in change.paces)
    add_log_ratios(change.wiring, events, steps, pre, post, restarts, revisions := np.zeros(steps.cells))
    return revisions


@compiled
def add_log_ratios(
    wiring: Wiring,
    events: Events,
    steps: Steps,
    pre: Fading | None,
    post: Fading | None,
    restarts: bool,
    revisions: Floats,
) -> None:
    inboxes = _post(events, steps.seen[0], wiring.sheaves, max(wiring.pre.reach, wiring.post.reach))
    _read(events, steps, inboxes, wiring.pre, wiring.post, pre, post, restarts, np.empty(steps.cells), revisions)


@compiled
def _post(events: Events, first_new: int, sheaves: Sheaves, reach: float) -> Inboxes:
    (times, nodes, _), (first, first_edges, targets) = events, sheaves
    size = 1
    for event in range(len(nodes)):
        size += first[nodes[event] + 1] - first[nodes[event]]
    readers, newest = np.empty(len(nodes), np.uint32), np.empty(len(nodes), np.uint32)
    senders, edges, older = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size * SHEAF, np.uint32)
    by_node = np.empty(len(first) + SPARE_TARGETS, np.uint32)
    for node in range(len(by_node)):
        by_node[node] = 0
    senders[0], sent, width = 0, np.uint64(1), np.uint64(SHEAF)
    for event in range(len(nodes)):
        node = nodes[event]
        newest[event], sheaf, end = by_node[node], np.uint64(first[node]), np.uint64(first[node + 1])
        while True:
            senders[sent], edges[sent] = event, first_edges[sheaf]
            for place in range(width):
                target, link = targets[sheaf * width + place], sent * width + place
                older[link], by_node[target] = by_node[target], link
            sheaf, sent = sheaf + np.uint64(1), sent + np.uint64(1)
            if sheaf == end:
                break
    reading = np.uint64(0)
    for event in range(np.uint64(first_new), np.uint64(len(nodes))):
        # Written in any case and kept or not, because a branch here could not be predicted.
        readers[reading], link = event, newest[event]
        reading += np.uint64((link > 0) & (times[event] - times[senders[link // width]] <= reach))
    return Inboxes(readers[:reading], newest, senders, edges, older)


@uncounted
def _read(
    events: Events,
    steps: Steps,
    inboxes: Inboxes,
    pre: Side,
    post: Side,
    pre_fading: Fading | None,
    post_fading: Fading | None,
    restarts: bool,
    products: Floats,
    revisions: Floats,
) -> None:
    """With no `post_fading`, any kernels; with that alone, one kernel for both. Each case compiles by itself."""
    times, nodes, counts = events
    for cell in range(len(products)):
        products[cell] = 1.0
    reach, step = max(pre.reach, post.reach), 0
    for reader in range(len(inboxes.readers)):
        event = inboxes.readers[reader]
        link = inboxes.newest[event]
        while event >= steps.seen[step + 1]:
            step += 1
        time, count, origin = times[event], counts[event], np.uint64(steps.origin[step])
        before = pre_baseline = pre.baseline.rates[piece_at(pre.baseline, time), nodes[event]]
        after = post_baseline = post.baseline.rates[piece_at(post.baseline, time), nodes[event]]
        safe = _SAFE if count == 1.0 else 0.0
        if post_fading is not None:
            post_scale = 1.0 / post_fading.events[event]
        if pre_fading is not None:
            pre_scale = 1.0 / pre_fading.events[event]
        while link:
            sheaf, place = link // np.uint64(SHEAF), link % np.uint64(SHEAF)
            parent, edge, link = inboxes.events[sheaf], np.uint64(inboxes.edges[sheaf]) + place, inboxes.older[link]
            lag = time - times[parent]
            if lag > reach:
                break
            if lag <= 0.0:
                continue
            if post_fading is None:
                pre_kernel = kernel_value(pre.kernel, pre.decays[edge], lag) if pre.weights[edge] else 0.0
                post_kernel = kernel_value(post.kernel, post.decays[edge], lag) if post.weights[edge] else 0.0
            else:
                post_kernel = post_fading.decay * faded(post_fading.events[parent] * post_scale, post_fading.wrap)
                pre_kernel = post_kernel
            if pre_fading is not None:
                pre_kernel = pre_fading.decay * faded(pre_fading.events[parent] * pre_scale, pre_fading.wrap)
                pre_kernel, post_kernel = pre_kernel * (lag <= pre.reach), post_kernel * (lag <= post.reach)
            before += pre.weights[edge] * (counts[parent] * pre_kernel)
            lower, after = after, after + post.weights[edge] * (counts[parent] * post_kernel)
            if restarts:
                product = products[origin + parent] * (after / lower)
                if product < safe:
                    products[origin + parent] = product
                else:
                    revisions[origin + parent] += count * elementary.log(after / lower)
        # No child has come yet, so the event's own cell is still empty.
        ratio = pre_baseline / before if restarts else pre_baseline / before * (after / post_baseline)
        if 1 / _SAFE < ratio < safe:
            products[origin + event] = ratio
        else:
            revisions[origin + event] += count * elementary.log(ratio)
    for cell in range(len(products)):
        revisions[cell] += elementary.log(products[cell])

"""One statistic from all the channels: the log of their likelihood ratios, averaged over what might have changed.

A node that changes does so in one way, so its channels are averaged. Nodes change independently, so their ratios
multiply. A change of the whole network's rate is the alternative to all that, so its ratio is added.

With W the evidence of a channel, and the weights of `channels` in its prior:

    S = log( Π_nodes [1 + Σ prior·(e^W − 1)]  +  Σ_total prior·(e^W − 1) )
"""

import math

from detectors import elementary
from detectors.compiled import Floats, uncounted
from detectors.scan.channels import EVIDENCE, ONSET, Channels

# Below this, e^evidence is far from overflowing.
SAFE_EVIDENCE = 600.0


@uncounted
def mix(channels: Channels, tally: Floats, now: float, parts: Floats, scores: Floats) -> tuple[float, float]:
    """Return the statistic and the change time.

    Each channel's entry in `parts` becomes prior·(e^evidence − 1), scaled down in a group where that would overflow.
    Each group's entry in `scores` becomes the logarithm of one plus its channels' sum.
    """
    evidence, onset, prior = tally[EVIDENCE], tally[ONSET], channels.prior
    is_large = False
    for channel in range(len(parts)):
        parts[channel] = prior[channel] * (elementary.exp(min(evidence[channel], SAFE_EVIDENCE)) - 1.0)
        is_large |= evidence[channel] > SAFE_EVIDENCE

    network = len(scores) - 1
    total = weights = weighted_age = age = 0.0
    for group in range(network + 1):
        members = slice(channels.first[group], channels.first[group + 1])
        own_parts, own_onsets = parts[members], onset[members]
        shift = _rescale(evidence[members], prior[members], own_parts) if is_large else 0.0
        excess = age = 0.0
        for place in range(len(own_parts)):
            excess += own_parts[place]
            age += own_parts[place] * (now - own_onsets[place])
        age = age / excess if excess > 0.0 else 0.0
        scores[group] = shift + math.log(excess if shift else 1.0 + excess)
        if group < network:
            total += scores[group]
            # Squaring keeps the many nodes that hold only noise from outvoting the few that changed.
            weights += scores[group] ** 2
            weighted_age += scores[group] ** 2 * age

    high, low = max(total, scores[network]), min(total, scores[network])
    if total > scores[network]:
        age = weighted_age / weights
    return high + math.log1p(math.exp(low - high) - math.exp(-high)), now - age


@uncounted
def _rescale(evidence: Floats, prior: Floats, parts: Floats) -> float:
    """If a group's `parts` would overflow, divide them by its greatest ratio, and return that ratio's logarithm."""
    top = 0.0
    for value in evidence:
        top = max(top, value)
    if top <= SAFE_EVIDENCE:
        return 0.0
    for place in range(len(parts)):
        parts[place] = prior[place] * math.exp(evidence[place] - top)
    return top

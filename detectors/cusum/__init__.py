"""The CUSUM for a known change.

Read as a function of τ, the log-likelihood ratio ℓ(t, τ) is a sum from τ to t of a *term* for each event and a *gap*
for the time between each two. A step adds to the terms of recent events only, so the terms are a difference array,
and one running sum gives ℓ for every τ. The modules follow a block of steps through that computation:

    change       the two models, side by side on one set of edges
    block        the events and steps that are worked on together
    closing      the order of the next four
    baselines    what the baselines and the drift put in the terms and gaps
    intensity    what excitation adds through the logarithms of the intensities; `crowd` does that for bursts
    compensator  what it adds through their integrals
    recursion    the maximum over τ
    evidence     the nodes and edges behind it
    shards       the logarithms for some target nodes, so that several workers can share them
"""

from detectors.cusum.detector import Cusum

__all__ = ["Cusum"]

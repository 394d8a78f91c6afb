"""A population of adaptive exponential integrate-and-fire neurons, simulated by NEURON through PyNN.

Every neuron gets its own noise current. One of two random subsets also gets a steady drive, which stands for the
stimulus that the population encodes. The wiring never changes. Times are in milliseconds.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.events import in_order

EXCITATORY_SHARE = 0.8
DRIVEN_SHARE = 0.3
SYNAPSES_PER_NEURON = 4
CONDUCTANCES = {"excitatory": 0.006, "inhibitory": 0.02}  # µS
SYNAPTIC_DELAY = 1.0
NOISE_MEAN, NOISE_DEVIATION, DRIVE = 0.42, 0.5, 0.15  # nA
TIME_STEP = 0.1
# At this time step NEURON's implicit update is singular at −41.3 mV, below PyNN's default cut-off of −40. A neuron that
# lands near there is thrown to thousands of mV, and then fires as fast as it can for up to a second.
SPIKE_CUT_OFF = -45.0  # mV


def spike_train(size: int, phases: Sequence[tuple[int, float]], seed: int) -> tuple[Floats, Indices]:
    """Sorted spike times and neurons. Each phase names the driven subset, 0 or 1, and how long it lasts."""
    pynn, random = _simulator(), np.random.default_rng([seed, size])
    pynn.setup(timestep=TIME_STEP, min_delay=SYNAPTIC_DELAY)
    cells = pynn.Population(size, pynn.EIF_cond_exp_isfa_ista(tau_refrac=2.0, v_spike=SPIKE_CUT_OFF))

    wired = random.random((size, size)) < SYNAPSES_PER_NEURON / (size - 1)
    np.fill_diagonal(wired, False)
    excites = np.arange(size) < round(EXCITATORY_SHARE * size)
    for (receptor, conductance), sources in zip(CONDUCTANCES.items(), (excites, ~excites), strict=True):
        synapses = [(*pair, conductance, SYNAPTIC_DELAY) for pair in np.argwhere(wired & sources[:, None]).tolist()]
        pynn.Projection(cells, cells, pynn.FromListConnector(synapses), pynn.StaticSynapse(), receptor_type=receptor)

    subsets = np.array([random.permutation(size) < round(DRIVEN_SHARE * size) for _ in range(2)])
    order, lengths = np.array([subset for subset, _ in phases]), np.array([length for _, length in phases], float)
    switches = np.cumsum(lengths) - lengths
    np.random.seed(random.integers(2**32))  # noqa: NPY002 - PyNN draws its noise from the global generator
    for cell, driven in zip(cells, subsets.T, strict=True):
        cell.inject(pynn.NoisyCurrentSource(mean=NOISE_MEAN, stdev=NOISE_DEVIATION, dt=1.0, stop=lengths.sum()))
        cell.inject(pynn.StepCurrentSource(times=switches.copy(), amplitudes=DRIVE * driven[order]))

    cells.record("spikes")
    pynn.run(lengths.sum())
    trains = [train.magnitude for train in cells.get_data().segments[0].spiketrains]
    pynn.end()
    times = np.concatenate(trains).round(1)
    neurons = np.repeat(np.arange(size, dtype=np.int32), [len(train) for train in trains])
    return in_order(times, neurons)


def _simulator() -> Any:
    # On first use PyNN compiles its mechanisms with nrnivmodl, which it looks for on the PATH.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "mpi4py not available")
        import pyNN.neuron

    return pyNN.neuron

"""Parallel tempering (Hukushima and Nemoto), as many independent runs side by side."""

from itertools import pairwise

import numpy as np

from regiongraph.arrays import FloatArray, IntArray
from regiongraph.runtime.jit import kernel
from regiongraph.sampling.heat_bath import random_spins, sweep
from regiongraph.sampling.network import Network, Spins

RUNS = 32
MOST_RUNGS = 48  # that a ladder adds to the temperatures asked for
_SPACING = 1.6  # Δβ × the spread of the energy; about a quarter of the exchanges then succeed
_PILOT_RUNGS, _PILOT_RUNS, _PILOT_SWEEPS = 16, 8, 12
_FORGOTTEN = 0.1


class Tempering:
    """RUNS chains at each of the ascending `betas`; replica rung × RUNS + run is one of them."""

    def __init__(self, network: Network, betas: FloatArray, rng: np.random.Generator) -> None:
        self.network, self.betas, self.rng = network, betas, rng
        self.replicas = random_spins(network.size, len(betas) * RUNS, rng)
        self.energies = np.zeros((len(betas), RUNS))
        self._replica_betas = np.repeat(betas, RUNS)[None]
        self._parity = 0

    def step(self) -> None:
        """Exchange the states of every other pair of neighbouring rungs, then sweep."""
        self._parity ^= 1
        hot = np.arange(self._parity, len(self.betas) - 1, 2)
        if len(hot):
            gaps = (self.betas[hot + 1] - self.betas[hot])[:, None]
            log_ratios = gaps * (self.energies[hot + 1] - self.energies[hot])
            accepted = np.zeros((len(self.betas) - 1, RUNS), np.int8)
            accepted[hot] = self.rng.standard_exponential(log_ratios.shape) > -log_ratios
            _exchange(self.replicas, accepted.ravel(), np.empty(accepted.size, np.int8))
        sweep(self.network, self.replicas, self._replica_betas, self.rng)
        self.energies = self.network.energies(self.replicas).reshape(-1, RUNS)


def ladder(network: Network, wanted: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The ascending `wanted` betas, and enough others to join them to one that mixes quickly."""
    if not len(network.couplings):
        return wanted
    # The largest coupling is 1, so at `hottest` no spin's field can hold it.
    hottest = 1 / np.bincount(network.neighbours, np.abs(network.couplings)).max()
    if wanted[-1] <= hottest:
        return wanted
    grid = np.geomspace(hottest, wanted[-1], _PILOT_RUNGS)
    spread, memory = _pilot(network, grid, rng)
    # Averages over sites hide a single strong link, which stays locked beyond β = 2.
    slow = np.flatnonzero((memory > _FORGOTTEN) | (grid > 2))
    if not len(slow):
        return wanted
    length = np.append(0, np.cumsum(np.diff(grid) * (spread[1:] + spread[:-1]) / 2))
    mixing = grid[max(slow[0] - 1, 0)]
    posts = np.append(mixing, wanted[wanted > mixing])
    marks = np.interp(posts, grid, length)
    spacing = max(_SPACING, (marks[-1] - marks[0]) / MOST_RUNGS)
    between = [
        np.linspace(first, last, int((last - first) / spacing) + 2)[1:-1]
        for first, last in pairwise(marks)
    ]
    return np.unique(np.hstack([wanted, mixing, *(np.interp(b, length, grid) for b in between)]))


def _pilot(
    network: Network, betas: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """At each β, the spread of the energy, and how much of a state outlasts a few sweeps."""
    replicas = random_spins(network.size, len(betas) * _PILOT_RUNS, rng)
    row = np.repeat(betas, _PILOT_RUNS)[None]
    sweep(network, replicas, np.linspace(0, 1, _PILOT_SWEEPS)[:, None] * row, rng)
    before, energies = replicas.copy(), []
    for _ in range(_PILOT_SWEEPS):
        sweep(network, replicas, row, rng)
        energies.append(network.energies(replicas))
    variances = np.var(energies, axis=0).reshape(len(betas), -1).mean(axis=1)
    # Spins are taken relative to the last site, which stands for the fields if there are any.
    before *= before[-1].copy()
    replicas *= replicas[-1].copy()
    own = (before * replicas).reshape(network.size, len(betas), -1).mean(axis=(0, 2))
    others = np.roll(before.reshape(network.size, len(betas), -1), 1, axis=2)
    strangers = (others * replicas.reshape(others.shape)).mean(axis=(0, 2))
    return np.sqrt(variances), own - strangers


@kernel
def _exchange(replicas: Spins, accepted: Spins, differ: Spins) -> None:
    """Swap replica r with r + RUNS wherever accepted[r] is 1."""
    for site in range(len(replicas)):
        for r in range(len(accepted)):
            differ[r] = (replicas[site, r] ^ replicas[site, r + RUNS]) & -accepted[r]
        for r in range(len(accepted)):
            replicas[site, r] ^= differ[r]
        for r in range(len(accepted)):
            replicas[site, r + RUNS] ^= differ[r]


@kernel
def add_products(replicas: Spins, rungs: IntArray, pairs: IntArray, sums: IntArray) -> None:
    """Add s_i s_j to sums (pairs, rungs, RUNS)."""
    for k in range(len(pairs)):
        first, second = replicas[pairs[k, 0]], replicas[pairs[k, 1]]
        for place in range(len(rungs)):
            start = np.uint64(rungs[place] * RUNS)
            for run in range(np.uint64(sums.shape[2])):
                sums[k, place, run] += first[start + run] * second[start + run]

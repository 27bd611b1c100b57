"""Heat-bath sweeps of many replicas at once.

Replicas are the columns of a (sites, replicas) array, so every inner loop runs along a row, has no
branch and calls no library function. The compiler turns such loops into vector instructions.
"""

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from regiongraph.arrays import FloatArray, IntArray
from regiongraph.runtime.jit import kernel
from regiongraph.sampling.network import Network, Spins

_COLDEST = 1e30  # as good as infinite, and still a single-precision number


def random_spins(sites: int, replicas: int, rng: np.random.Generator) -> Spins:
    return 2 * rng.integers(0, 2, (sites, replicas), np.int8) - np.int8(1)


def sweep(network: Network, replicas: Spins, betas: FloatArray, rng: np.random.Generator) -> None:
    """Redraw every spin given its neighbours, once for each row of betas (sweeps, replicas)."""
    slopes = np.ascontiguousarray(-2 * np.minimum(betas, _COLDEST), float32)
    fields = np.zeros(replicas.shape[1], float32)
    _sweep(*network, replicas, slopes, fields, rng.bit_generator.random_raw() >> 1)


@kernel(fastmath={"contract", "nnan"})
def _sweep(
    starts: IntArray,
    neighbours: IntArray,
    couplings: FloatArray,
    replicas: Spins,
    slopes: NDArray[float32],
    fields: NDArray[float32],
    counter: int,
) -> None:
    width = len(fields)
    for step in range(len(slopes)):
        for site in range(len(replicas)):
            for k in range(starts[site], starts[site + 1]):
                other, J = neighbours[k], float32(couplings[k])
                for r in range(width):
                    fields[r] += J * float32(replicas[other, r])
            for r in range(width):
                odds_down = _exp(slopes[step, r] * fields[r])
                is_up = _uniform(counter + r) * (float32(1) + odds_down) <= float32(1)
                replicas[site, r] = 1 if is_up else -1
                fields[r] = 0
            counter += width


@kernel(inline="always")
def _uniform(counter: int) -> float32:
    """The number in (0, 1] at this place of the SplitMix64 sequence (Steele, Lea and Flood)."""
    z = uint64(counter) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return (float32(np.int32(z >> uint64(33))) + float32(0.5)) * float32(2.0**-31)


@kernel(inline="always")
def _exp(x: float32) -> float32:
    """exp(x / 32) by its series, to the power 32. Odds beyond e^±24 are certainty anyway."""
    x = float32(-24) if x < float32(-24) else x
    x = (float32(24) if x > float32(24) else x) * float32(1 / 32)
    y = float32(1 / 24) + x * (float32(1 / 120) + x * float32(1 / 720))
    y = float32(1) + x * (float32(1) + x * (float32(1 / 2) + x * (float32(1 / 6) + x * y)))
    for _ in range(5):
        y *= y
    return y

"""An Ising model as the adjacency lists that spin-flipping kernels walk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from regiongraph.arrays import FloatArray, IntArray
from regiongraph.models import IsingModel
from regiongraph.runtime.jit import kernel

Spins = NDArray[np.int8]


class Network(NamedTuple):
    """H = −Σ J s s with no fields. Site i's links are starts[i]…starts[i + 1] − 1."""

    starts: IntArray
    neighbours: IntArray
    couplings: FloatArray

    @classmethod
    def of(cls, model: IsingModel) -> tuple[Network, float]:
        """The model's network, whose largest |J| is 1, and the unit of its energies."""
        model = model.without_fields()
        present = model.link_couplings != 0
        links, couplings = model.skeleton.links[present], model.link_couplings[present]
        unit = float(np.abs(couplings).max()) if len(couplings) else 1.0
        return cls.from_links(model.n_variables, links, couplings / unit), unit

    @classmethod
    def from_links(cls, size: int, links: IntArray, couplings: FloatArray) -> Network:
        ends = 2 * len(links)
        network = cls(np.zeros(size + 1, np.int64), np.empty(ends, np.int64), np.empty(ends))
        _list_neighbours(links, couplings, *network)
        return network

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def energies(self, replicas: Spins) -> FloatArray:
        """H of each column of (sites, replicas)."""
        energies = np.zeros(replicas.shape[1])
        _add_energies(*self, replicas, energies)
        return energies


@kernel
def _list_neighbours(
    links: IntArray, J: FloatArray, starts: IntArray, neighbours: IntArray, couplings: FloatArray
) -> None:
    for k in range(len(links)):
        starts[links[k, 0]] += 1
        starts[links[k, 1]] += 1
    for site in range(1, len(starts)):
        starts[site] += starts[site - 1]
    for k in range(len(links)):
        for end in range(2):
            site = links[k, end]
            starts[site] -= 1
            neighbours[starts[site]] = links[k, 1 - end]
            couplings[starts[site]] = J[k]


@kernel
def _add_energies(
    starts: IntArray,
    neighbours: IntArray,
    couplings: FloatArray,
    replicas: Spins,
    energies: FloatArray,
) -> None:
    for site in range(len(replicas)):
        for k in range(starts[site], starts[site + 1]):
            other, J = neighbours[k], couplings[k]
            if other < site:
                for r in range(len(energies)):
                    energies[r] += -J if replicas[site, r] == replicas[other, r] else J

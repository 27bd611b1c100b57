"""The default search against dwave-samplers' annealing in equal time, and PyMatching's bound."""

import time

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler
from harness import report
from pymatching import Matching
from scipy.sparse import csr_matrix

import regiongraph as rg


def annealed(model, seconds):
    """The better of one long anneal and ten short ones, each choice given the whole time."""
    links = (*model.edges.T, -model.couplings)
    bqm = dimod.BQM.from_numpy_vectors(-model.fields, links, 0, "SPIN")

    def anneal(sweeps, reads=1):
        began = time.perf_counter()
        found = SimulatedAnnealingSampler().sample(bqm, num_sweeps=sweeps, num_reads=reads, seed=1)
        return found.first.energy, time.perf_counter() - began

    sweeps = int(2000 * seconds / (anneal(2100)[1] - anneal(100)[1]))
    return min(anneal(sweeps)[0], anneal(sweeps // 10, 10)[0])


def matching_bound(model):
    """The least energy with no plaquette's parity broken. On a torus it is a lower bound."""
    cycles = rg.region_graph(model, "plaquettes").cycles
    checks = csr_matrix((np.ones(len(cycles.values), np.uint8), cycles.values, cycles.starts))
    strengths = np.abs(model.couplings)
    broken = Matching(checks, weights=strengths).decode(checks @ (model.couplings < 0) % 2)
    return 2 * strengths @ broken - strengths.sum()


if __name__ == "__main__":
    rg.ground_state(rg.edwards_anderson((40, 40), seed=1), time_limit=2)
    for shape in (32, 32), (128, 128), (8, 8, 8), (20, 20, 20):
        for couplings in "gaussian", "bimodal":
            model = rg.edwards_anderson(shape, couplings, seed=1)
            ours = rg.ground_state(model, seed=1, time_limit=3).energy
            gain = round(100 * (ours / annealed(model, 3) - 1), 9)
            report(f"below annealing in 3 s, {shape}, {couplings}", gain, "%", ">=", 0)
    for couplings in "gaussian", "bimodal":
        model = rg.edwards_anderson((256, 256), couplings, seed=1)
        gap = 1 - rg.ground_state(model, seed=1, time_limit=10).energy / matching_bound(model)
        report(f"above PyMatching's bound in 10 s, 256², {couplings}", 100 * gap, "%", "<=", 1)

"""All marginals of pgmpy's models, against pgmpy."""

import gzip
from pathlib import Path

import numpy as np
import pgmpy
from harness import best_time, report
from pgmpy.inference import VariableElimination
from pgmpy.readwrite import BIFReader

import regiongraph as rg
from regiongraph_pgmpy import RegionGraphInference, to_pgmpy


def all_marginals(network):
    return RegionGraphInference(network).query(list(network.nodes), joint=False)


def andes():
    stored = next(Path(pgmpy.__file__).parent.rglob("andes.bif.gz"))
    network = BIFReader(string=gzip.decompress(stored.read_bytes()).decode()).get_model()

    def peer():
        # One query for each variable is pgmpy's fastest way, since each prunes the network.
        infer = VariableElimination(network)
        return [infer.query([name], show_progress=False) for name in network.nodes]

    ours = best_time(lambda: all_marginals(network))
    report("all marginals of andes, conversion included", ours, "s")
    report("the same against VariableElimination", best_time(peer, 2) / ours, "×", ">=", 50)


def grid():
    glass = rg.edwards_anderson((100, 100), periodic=False, seed=1)
    fields = np.random.default_rng(1).normal(0, 0.5, 100**2)
    for beta in 0.5, 1:
        network = to_pgmpy(rg.IsingModel(glass.edges, glass.couplings, fields), beta)
        seconds = best_time(lambda network=network: all_marginals(network), 1)
        report(f"all marginals of a 100² Markov network, β = {beta}", seconds, "s", "<=", 5)


if __name__ == "__main__":
    andes()
    grid()

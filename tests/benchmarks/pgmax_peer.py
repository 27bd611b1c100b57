"""Print PGMax's seconds per iteration of BP on a torus. It runs in PGMax's own environment."""

import sys

import jax
import numpy as np
from harness import best_time

jax.config.update("jax_enable_x64", True)
from pgmax import fgraph, fgroup, infer, vgroup  # noqa: E402

ITERATIONS = 50

side, rng = int(sys.argv[1]), np.random.default_rng(1)
spins = vgroup.NDVarArray(num_states=2, shape=(side, side))
pairs = [
    [spins[i, j], other]
    for i, j in np.ndindex(side, side)
    for other in (spins[(i + 1) % side, j], spins[i, (j + 1) % side])
]
tables = 0.5 * rng.normal(size=(len(pairs), 1, 1)) * np.array([[1, -1], [-1, 1]])
graph = fgraph.FactorGraph(variable_groups=spins)
graph.add_factors(fgroup.PairwiseFactorGroup(pairs, log_potential_matrix=tables))
bp = infer.build_inferer(graph.bp_state, backend="bp")
start = bp.init(evidence_updates={spins: 0.1 * rng.normal(size=(side, side, 2))})
run = jax.jit(lambda arrays: bp.run(arrays, num_iters=ITERATIONS, damping=0.0, temperature=1.0))
print(best_time(lambda: run(start).ftov_msgs.block_until_ready(), 3) / ITERATIONS)

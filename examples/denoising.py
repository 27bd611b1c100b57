"""Denoise a picture with a Markov network that is far too wide for pgmpy's own inference.

It needs the pgmpy and plot extras, and writes denoising.png.
"""

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from pgmpy.factors.discrete import DiscreteFactor
from pgmpy.models import DiscreteMarkovNetwork

from regiongraph_pgmpy import RegionGraphInference

SIDE, NOISE, ALIKE = 64, 0.15, 4.0

y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
radius = np.hypot(x, y)
clean = (abs(radius - 0.72) < 0.13) | (abs(x) + abs(y) < 0.4)
noisy = clean ^ (np.random.default_rng(1).random(clean.shape) < NOISE)

grid = nx.grid_2d_graph(SIDE, SIDE)
network = DiscreteMarkovNetwork(grid.edges)
smooth = [DiscreteFactor(pair, [2, 2], [ALIKE, 1, 1, ALIKE]) for pair in grid.edges]
seen = [DiscreteFactor([p], [2], np.roll([1 - NOISE, NOISE], int(noisy[p]))) for p in grid]
network.factors += smooth + seen  # add_factors takes quadratic time

infer = RegionGraphInference(network)
marginals = infer.query(list(grid), joint=False)
ink = np.reshape([marginals[pixel].values[1] for pixel in grid], clean.shape)
print(
    f"Wrong pixels: {np.mean(noisy != clean):.1%} before, {np.mean((ink > 0.5) != clean):.1%} after"
)
print(f"{infer.result.scheme}; exact: {infer.exact}; converged: {infer.converged}")

figure = Figure(figsize=(9, 3.5), layout="constrained")
pictures = {"original": clean, "noisy": noisy, "P(pixel is ink)": ink}
for ax, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
    ax.imshow(picture, cmap="Greys", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("denoising.png", dpi=80)

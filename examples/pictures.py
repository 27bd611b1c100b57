"""Draw the pictures of the README and of docs/comparing.md. It needs the plot extra."""

from matplotlib.figure import Figure

import regiongraph as rg

figure = Figure(figsize=(8, 4), layout="constrained")
model = rg.edwards_anderson((24, 24), periodic=False, seed=1)
schemes = ["mean-field", "tree-reweighted", "bethe", "join-graph", "plaquettes", "blocks:size=3"]
table = rg.compare(model, [*schemes, "junction-tree"], beta=1.0, reference="exact")
rg.plots.error_against_time(table, ax=figure.add_subplot())
figure.savefig("compare.png", dpi=90)

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
rg.plots.lattice(rg.infer(model, "plaquettes"), ax=left)
small = rg.edwards_anderson((3, 3), periodic=False, seed=1)
rg.plots.region_graph(rg.region_graph(small, "plaquettes"), ax=right)
figure.savefig("plots.png", dpi=90)

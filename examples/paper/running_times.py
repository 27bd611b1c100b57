"""The Dual algorithm against the double loop, which minimises the same free energy."""

import numpy as np

import regiongraph as rg


def against_double_loop(figure, quick):
    flat, sizes, cubic = figure.subplots(1, 3)
    samples = 1 if quick else 10

    models = [rg.edwards_anderson((4 if quick else 8,) * 2, seed=k) for k in range(samples)]
    betas = [0.3, 0.5] if quick else [0.1, 0.25, 0.5, 0.75, 1.0, 1.5]
    yield "2D: " + panel(flat, betas, [(models, beta) for beta in betas], [1e-5, 1e-10, 1e-15])
    flat.set(xlabel="β", ylabel="seconds", title=f"{models[0].skeleton.lattice}, Gaussian")

    sides = [4, 6] if quick else [8, 16, 32, 64, 128]
    cases = [([rg.edwards_anderson((side, side), seed=1)], 0.5) for side in sides]
    yield "2D, by size: " + panel(sizes, sides, cases, [1e-10])
    sizes.set(xlabel="L", xscale="log", title="L × L, β = 0.5")

    models = [rg.edwards_anderson((4 if quick else 8,) * 3, "bimodal", seed=1)]
    betas = [0.1, 0.2] if quick else [0.1, 0.15, 0.2, 0.25, 0.3, 0.35]
    yield "3D: " + panel(cubic, betas, [(models, beta) for beta in betas], [1e-10])
    cubic.set(xlabel="β", title=f"{models[0].skeleton.lattice}, bimodal")
    for ax in flat, sizes, cubic:
        ax.title.set_size("medium")


def panel(ax, xs, cases, tolerances):
    slow, answers = measure(cases, "double-loop", 1e-9)
    ax.semilogy(xs, slow, "ks-", label="double loop, 1e-09")
    for tol in tolerances:
        fast, found = measure(cases, "dual", tol)
        ax.semilogy(xs, fast, "o-", label=f"Dual, {tol:g}")
        if tol == 1e-10:
            ratios, gap = slow / fast, np.abs(answers - found).max()
    ax.legend(frameon=False, fontsize="small")
    listed = ", ".join(f"{ratio:.0f}× at {x:g}" for x, ratio in zip(xs, ratios, strict=True))
    return f"Dual is faster by {listed}; correlations differ by at most {gap:.0e}"


def measure(cases, solver, tol):
    """The mean seconds of each case, and all correlations."""
    rg.infer(cases[0][0][0], "plaquettes", solver, beta=cases[0][1])  # It loads the kernels.
    runs = [
        [rg.infer(model, "plaquettes", solver, beta=beta, tol=tol, threads=1) for model in models]
        for models, beta in cases
    ]
    seconds = np.array([np.mean([run.seconds for run in case]) for case in runs])
    return seconds, np.concatenate([run.correlations for case in runs for run in case])

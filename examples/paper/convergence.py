"""Where message passing converges."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import regiongraph as rg

# From random messages, as in the paper. A symmetric start would hide the instability.
RANDOM = {"start": "random", "damping": 0.5}
METHODS = {
    "BP": {"scheme": "bethe", "max_iter": 4000, **RANDOM},
    "GBP": {"scheme": "plaquettes", "solver": "parent-to-child", "max_iter": 500, **RANDOM},
    "Dual": {"scheme": "plaquettes", "solver": "dual"},
}


def probability_in_2d(figure, quick):
    betas = [0.3, 1.2] if quick else [0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9, 1.0, 1.2]
    sizes = {6: 2, 8: 1} if quick else {32: 100, 128: 10}
    for ax, (side, samples) in zip(figure.subplots(1, 2), sizes.items(), strict=True):
        models = [rg.edwards_anderson((side, side), "bimodal", seed=k) for k in range(samples)]
        for name, options in METHODS.items():
            shares = []
            for beta in betas:
                shares.append(share_converging(models, beta, options))
                if not shares[-1]:  # The rest is not run, and not drawn.
                    break
            ax.plot(betas[: len(shares)], shares, "o-", label=name)
            yield f"{name}, {side}²: half converge {halfway(betas, shares)}"
        ax.axvline(np.arctanh(3**-0.5), color="grey", ls=":", label="Bethe's transition")
        ax.set(xlabel="β", ylabel="share that converges", title=f"{side}², {samples} samples")
        ax.legend(frameon=False)


def divergence_in_3d(figure, quick):
    side, samples = (4, 2) if quick else (8, 20)
    grids = {
        "keep": np.linspace(0.34, 0.48, 3 if quick else 15),
        "drop-xy": np.linspace(0.6, 1.6, 2 if quick else 11),
    }
    for ax, (redundant, betas) in zip(figure.subplots(1, 2), grids.items(), strict=True):
        scheme = f"plaquettes:redundant={redundant}"
        for couplings in "bimodal", "gaussian":
            table = rg.sweep(
                (side,) * 3, betas, scheme, samples=samples, seed=1, couplings=couplings
            )
            shares = table.groupby("beta").converged.mean().to_numpy()
            ax.plot(betas, shares, "o-", label=couplings)
            yield f"{redundant}, {couplings}: half converge {halfway(betas, shares)}"
        ax.set(xlabel="β", ylabel="share that converges", title=f"{side}³, {scheme}")
        ax.legend(frameon=False)


def share_converging(models, beta, options):
    def converges(model):
        limits = {"tol": 1e-5, "threads": 1, "seed": 1}
        return rg.infer(model, beta=beta, **limits, **options).converged

    with ThreadPoolExecutor() as pool:
        return float(np.mean(list(pool.map(converges, models))))


def halfway(betas, shares):
    """Where the share first falls below a half, by linear interpolation."""
    below = np.flatnonzero(np.less(shares, 0.5))
    if not len(below):
        return f"beyond β = {betas[-1]:.2f} (the least share is {min(shares):.2f})"
    k = below[0]
    if k == 0:
        return f"only below β = {betas[0]:.2f}"
    return f"up to β = {np.interp(0.5, [shares[k], shares[k - 1]], [betas[k], betas[k - 1]]):.3f}"

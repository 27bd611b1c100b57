"""Accuracy within a time limit on public instances, from the folder REGIONGRAPH_TEST_DATA names.

They are UAI 2014 competition models, Biq Mac and Gset max-cut graphs, and Chimera spin glasses.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report

import regiongraph as rg
from regiongraph.formats.maxcut import cut

sys.path.append(str(Path(__file__).parents[1]))
from oracles import DATA, ising_reference

warnings.simplefilter("ignore", rg.ConvergenceWarning)


def listing(name, header=None):
    return pd.read_csv(DATA / "public" / name, sep="\t", index_col=0, header=header)


def competition():
    """The error is the mean over unobserved variables of the largest error of their marginal."""
    errors, seconds = [], []
    for name, bp in listing("uai/baseline.tsv", header=0).bp_error.items():
        path = DATA / f"public/uai/{name}.uai"
        model, evidence = rg.read(path), rg.read_evidence(f"{path}.evid")
        result = rg.infer(model, evidence=evidence, time_limit=20)
        words = iter(Path(f"{path}.MAR").read_text().split()[2:])
        exact = [[float(next(words)) for _ in range(int(size))] for size in words]
        worst = [np.abs(a - b).max() for a, b in zip(result.marginals, exact, strict=True)]
        errors.append(np.delete(worst, list(evidence)).mean())
        seconds.append(result.seconds)
        how = f"{name}: {result.scheme}, {result.status}, {result.seconds:.1f} s"
        report(how, errors[-1], "", "<=", bp + 1e-4)
    report("models with an error of at most 0.001", np.less_equal(errors, 1e-3).sum(), "", ">=", 12)
    report("longest run with time_limit=20", max(seconds), "s", "<=", 22)


def correlations():
    def error(model, scheme, run):
        found = rg.infer(model, scheme, beta=run["beta"]).correlations
        return np.sqrt(np.mean((found - run["correlations"]) ** 2))

    cases = {
        "exact/square_24x24_open": ["bethe", "plaquettes", "blocks:size=3"],
        "exact/delaunay": ["bethe", "cycles"],
        "monte_carlo/cubic_8x8x8_bimodal": ["bethe", "auto"],
    }
    for name, schemes in cases.items():
        model, runs = ising_reference(name)
        for run in runs:
            errors = ", ".join(f"{scheme} {error(model, scheme, run):.2g}" for scheme in schemes)
            print(f"rms error, {name}, β = {run['beta']}: {errors}")


def tori():
    stored = json.loads((DATA / "reference/ground_states/torus_16x16.json").read_text())
    for kind in "gaussian", "bimodal":
        models = [rg.IsingModel(stored["edges"], sample["couplings"]) for sample in stored[kind]]
        exact = np.array([sample["energy"] for sample in stored[kind]])
        frozen = [rg.ground_state(model, "freeze", seed=1).energy for model in models]
        found = [rg.ground_state(model, seed=1, time_limit=0.5).energy for model in models]
        error, share = np.mean(1 - frozen / exact), np.isclose(found, exact, rtol=1e-9).mean()
        report(f"freeze, 16², {kind}: mean relative error", error, "", "<=", 0.0025)
        report(f"default in 0.5 s, {len(exact)} samples: exact", 100 * share, "%", ">=", 98)


def optimisation():
    for name, best in listing("maxcut/best_cuts.tsv").iloc[:, 0].items():
        model = rg.read(next((DATA / "public/maxcut").glob(f"{name}*")), "maxcut")
        found = cut(model, rg.ground_state(model, seed=1, time_limit=10).energy)
        report(f"{name}: below the best known cut in 10 s", 100 * (1 - found / best), "%")
    for name, best in listing("chimera/ground_energies.tsv").iloc[:, 0].items():
        model = rg.read(next((DATA / "public/chimera").glob(f"{name}*")), "coo")
        found = rg.ground_state(model, seed=1, time_limit=10).energy
        gap = 1 - round(found / best, 6)  # The listed energies are rounded.
        report(f"{name}: above the ground energy in 10 s", 100 * gap, "%")


if __name__ == "__main__":
    if (DATA / "public").exists():
        correlations()
        competition()
        tori()
        optimisation()
    else:
        print("skipped: there is no data folder")

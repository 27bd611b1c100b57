"""Dual + freezing against ground states that integer programming proves."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

import regiongraph as rg

SECONDS_FOR_A_PROOF = 20


def against_exact(figure, quick):
    side, samples = (5, 2) if quick else (16, 100)
    for ax, couplings in zip(figure.subplots(1, 2), ["gaussian", "bimodal"], strict=True):
        with ProcessPoolExecutor() as pool:
            found = pool.map(sample, [side] * samples, [couplings] * samples, range(samples))
            exact, frozen, overlap = np.array([row for row in found if row]).T
        ax.axline((exact[0] / side**2,) * 2, slope=1, color="grey", lw=0.8)
        ax.plot(exact / side**2, frozen / side**2, "o", ms=4)
        ax.set(
            xlabel="exact energy per spin", ylabel="Dual + freezing", title=f"{side}², {couplings}"
        )
        yield (
            f"{couplings}, {len(exact)} of {samples} proved: "
            f"relative error {np.mean(1 - frozen / exact):.5f}, "
            f"exact in {np.mean(np.isclose(frozen, exact, rtol=1e-9)):.0%}, "
            f"links that agree {overlap.mean():.1%}"
        )


def sample(side, couplings, seed):
    """The exact energy, that of freezing, and the share of links that agree; None if unproved."""
    model = rg.edwards_anderson((side, side), couplings, seed=seed)
    if (links := exact_links(model, side)) is None:
        return None
    found = rg.ground_state(model, "freeze", seed=seed)
    return (
        -model.couplings @ links,
        found.energy,
        np.mean(links == found.spins[model.edges].prod(1)),
    )


def exact_links(model, side):
    """s_i s_j in a ground state of a torus.

    With x = 1 on links between unlike spins, every plaquette and both ways round the torus must
    hold an even number of them. For a plaquette, eight inequalities each cut off one odd choice.
    """
    m = len(model.edges)
    down, right = np.arange(m).reshape(side, side, 2).transpose(2, 0, 1)
    plaquettes = np.stack([down, np.roll(right, -1, 0), np.roll(down, -1, 1), right], -1)
    odd = [np.array(x) for x in itertools.product([0, 1], repeat=4) if sum(x) % 2]
    pairs = list(itertools.product(plaquettes.reshape(-1, 4), odd))
    cuts, windings = lil_array((len(pairs), m + 2)), np.zeros((2, m + 2))
    for row, (links, x) in enumerate(pairs):
        cuts[[row] * 4, links] = 2 * x - 1
    for k, loop in enumerate([down[:, 0], right[0]]):
        windings[k, loop], windings[k, m + k] = 1, -2
    solution = milp(
        np.append(model.couplings, [0, 0]),
        constraints=[
            LinearConstraint(cuts.tocsr(), ub=[x.sum() - 1 for _, x in pairs]),
            LinearConstraint(windings, 0, 0),
        ],
        integrality=1,
        bounds=Bounds(0, [1] * m + [side // 2] * 2),
        options={"time_limit": SECONDS_FOR_A_PROOF, "mip_rel_gap": 0},
    )
    return 1 - 2 * solution.x[:m].round() if solution.success else None

import numpy as np
import pytest

import regiongraph as rg
from oracles import enumerate_ising, ising_reference


def error(model, scheme, run):
    found = rg.infer(model, scheme, beta=run["beta"]).correlations
    return np.sqrt(np.mean((found - run["correlations"]) ** 2))


@pytest.mark.parametrize(("shape", "size"), [((3, 5), 3), ((2, 2, 4), 2), ((4, 4), 4)])
@pytest.mark.parametrize("field", [0, 0.3])
def test_a_row_of_blocks_is_exact(shape, size, field):
    lattice = rg.edwards_anderson(shape, periodic=False, seed=1)
    model = rg.IsingModel(lattice.edges, lattice.couplings, np.full(lattice.n_variables, field))
    result, exact = rg.infer(model, f"blocks:size={size}"), enumerate_ising(model)
    assert result.log_z == pytest.approx(exact.log_z)
    np.testing.assert_allclose(result.correlations, exact.correlations, atol=1e-8)
    np.testing.assert_allclose(result.magnetizations, exact.magnetizations, atol=1e-8)


def test_blocks_of_two_are_plaquettes_in_two_dimensions():
    model = rg.edwards_anderson((6, 7), seed=1)
    blocks = rg.infer(model, "blocks:size=2", "single-loop")
    np.testing.assert_allclose(
        blocks.correlations, rg.infer(model, "plaquettes").correlations, atol=1e-8
    )


def test_blocks_of_three_approach_the_kac_ward_solution():
    model, runs = ising_reference("exact/square_24x24_open")
    runs = {run["beta"]: run for run in runs}
    assert error(model, "blocks:size=3", runs[0.5]) < 1e-4
    assert error(model, "blocks:size=3", runs[1.0]) < 4e-3


def test_cubes_approach_monte_carlo():
    model, runs = ising_reference("monte_carlo/cubic_8x8x8_bimodal")
    assert error(model, "blocks:size=2", next(r for r in runs if r["beta"] == 0.5)) < 0.025


def test_blocks_need_a_lattice():
    with pytest.raises(rg.InputError, match="lattice"):
        rg.infer(rg.IsingModel([(0, 1), (1, 2), (2, 0), (2, 3)], 1.0), "blocks")

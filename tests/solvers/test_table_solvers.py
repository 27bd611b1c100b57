"""The solvers that take any region graph, against libDAI, enumeration and each other."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regiongraph as rg
from oracles import data_path, enumerate_factors, ising_reference

SOLVERS = ["parent-to-child", "double-loop", "single-loop"]
MODELS = ["ising_6x6_fields", "potts3_5x5", "random_mixed", "triangular_5x5_fields"]


def table_reference(name):
    answers = json.loads(data_path(f"reference/factor_graphs/{name}.json").read_text())
    return rg.read(data_path(f"reference/factor_graphs/{name}.uai")), answers


def assert_matches(result, answer):
    assert result.log_z == pytest.approx(answer["log_z"], abs=1e-7)
    expected = np.concatenate(answer["marginals"])
    np.testing.assert_allclose(np.concatenate(result.marginals), expected, atol=1e-7)


def random_factors(rng, scopes, n):
    sizes = rng.integers(1, 4, n).tolist()
    tables = [rng.random([sizes[v] for v in scope]) ** 2 for scope in scopes]
    for table in tables:
        table[rng.random(table.shape) < 0.1] = 0
        table.flat[0] = 0.5  # One state stays possible.
    return sizes, list(zip(scopes, tables, strict=True))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_kikuchi_matches_libdai(name, solver):
    model, answers = table_reference(name)
    answer = answers["kikuchi"]
    result = rg.infer(model, f"kikuchi:loops={answer['loops']}", solver)
    assert_matches(result, answer)
    regions = result.region_graph.regions
    counted = Counter((r.variables, r.counting_number) for r in regions if r.counting_number)
    assert counted == Counter((tuple(sorted(group)), c) for group, c in answer["regions"])


@pytest.mark.parametrize("name", MODELS)
def test_the_other_schemes_match_libdai(name):
    model, answers = table_reference(name)
    assert_matches(rg.infer(model, "junction-tree"), answers["exact"])
    assert_matches(rg.infer(model, "mean-field"), answers["mean_field"])
    for solver in "auto", *SOLVERS:
        assert_matches(rg.infer(model, "bethe", solver), answers["bethe"])


@pytest.mark.parametrize(
    "name", ["square_6x6_open", "square_8x8_bimodal", "square_8x8_gaussian", "cubic_5x5x5_bimodal"]
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_plaquettes_match_libdais_double_loop(name, solver):
    model, runs = ising_reference(f"double_loop/{name}")
    for run in runs:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rg.ConvergenceWarning)
            result = rg.infer(model, "plaquettes", solver, beta=run["beta"])
        assert result.converged or (solver == "parent-to-child" and run["beta"] > 0.5)
        if result.converged:
            np.testing.assert_allclose(result.correlations, run["correlations"], atol=1e-7)
            assert result.log_z == pytest.approx(run["log_z"], abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("scheme", ["bethe", "junction-tree"])
@given(seed=st.integers(0, 2**32))
def test_trees_and_junction_trees_are_exact(solver, scheme, seed):
    rng = np.random.default_rng(seed)
    scopes = [[int(rng.integers(k)), k] for k in range(1, 5)] + [[6, int(rng.integers(5)), 5], [2]]
    if scheme == "junction-tree":
        scopes += [rng.permutation(7)[:3].tolist() for _ in range(3)]
    sizes, factors = random_factors(rng, scopes, 7)
    result = rg.infer(rg.FactorGraph(sizes, factors), scheme, solver, beta=0.8)
    exact = enumerate_factors(sizes, factors, 0.8)
    assert result.exact
    assert_matches(result, vars(exact))
    assert result.energy == pytest.approx(exact.energy, abs=1e-7)


@given(st.integers(0, 2**32))
def test_the_double_loops_free_energy_never_rises(seed):
    rng = np.random.default_rng(seed)
    lattice = rg.edwards_anderson((3, 4), seed=rng)
    model = rg.IsingModel(lattice.edges, lattice.couplings, rng.normal(0, 0.3, 12))
    graph = rg.region_graph(model, ["bethe", "plaquettes"][seed % 2])
    with pytest.warns(rg.ConvergenceWarning):
        runs = [rg.infer(model, graph, "double-loop", tol=0, max_iter=k) for k in range(1, 9)]
    assert np.diff([run.free_energy for run in runs]).max() < 1e-8


@pytest.mark.parametrize("solver", ["auto", "parent-to-child", "double-loop"])
@pytest.mark.parametrize(("scheme", "critical"), [("bethe", 2.885), ("plaquettes", 2.4257)])
def test_the_ferromagnet_magnetises_below_its_critical_temperature(solver, scheme, critical):
    model = rg.edwards_anderson((6, 6), "ferromagnetic")
    below, above = (
        rg.infer(model, scheme, solver, beta=1 / (critical * k), start="random", seed=1)
        for k in (0.98, 1.02)
    )
    assert abs(below.magnetizations.mean()) > 0.2
    assert np.abs(above.magnetizations).max() < 1e-6


@pytest.mark.parametrize("damping", [0.5, 0.9])
def test_more_damping_does_not_unsettle_parent_to_child(damping):
    model = rg.edwards_anderson((16, 16), "bimodal", seed=0)
    options = {"beta": 0.62, "start": "random", "seed": 1, "damping": damping}
    found = rg.infer(model, "plaquettes", "parent-to-child", **options).correlations
    expected = rg.infer(model, "plaquettes", "dual", beta=0.62).correlations
    np.testing.assert_allclose(found, expected, atol=1e-7)

"""Mean field bounds ln Z from below, and tree-reweighted from above."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import regiongraph as rg
from oracles import enumerate_factors


def random_factors(seed, zeros=0.0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1 + seed % 2, 3 + seed % 3 // 2, 6).tolist()
    scopes = [rng.permutation(6)[: rng.integers(1, 3 + seed % 5 // 2)] for _ in range(12)]
    shapes = [[sizes[v] for v in scope] for scope in scopes]
    tables = [np.exp(rng.standard_normal(s)) * (rng.random(s) >= zeros) for s in shapes]
    return sizes, list(zip(scopes, tables, strict=True))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.5, 1.5]), st.sampled_from([0.0, 0.08]))
@pytest.mark.filterwarnings("ignore::regiongraph.ConvergenceWarning")
def test_the_bounds_hold(seed, beta, zeros):
    sizes, factors = random_factors(seed, zeros)
    exact = enumerate_factors(sizes, factors, beta)
    assume(exact is not None)
    model = rg.FactorGraph(sizes, factors)
    lower, upper = (rg.infer(model, s, beta=beta) for s in ("mean-field", "tree-reweighted"))
    assert lower.converged and lower.log_z <= exact.log_z + 1e-9
    assert upper.converged or zeros
    assert upper.log_z >= exact.log_z - 1e-7 or not upper.converged


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("solver", ["single-loop", "double-loop"])
def test_the_table_solvers_find_the_same_upper_bound(seed, solver):
    model = rg.FactorGraph(*random_factors(seed))
    ours, general = (rg.infer(model, "tree-reweighted", s, beta=0.5) for s in ("auto", solver))
    assert ours.log_z == pytest.approx(general.log_z, abs=1e-7)
    assert np.hstack(ours.marginals) == pytest.approx(np.hstack(general.marginals), abs=1e-7)


@pytest.mark.parametrize(
    "graph", [nx.complete_graph(7), nx.lollipop_graph(4, 3), nx.wheel_graph(7)]
)
def test_counting_numbers_lie_in_the_spanning_tree_polytope(graph):
    model = rg.IsingModel.from_networkx(graph)
    shares = rg.region_graph(model, "tree-reweighted:forests=2").counting_numbers[: graph.size()]
    assert shares.min() > 0 and shares.sum() == pytest.approx(6)
    for inside in map(np.array, itertools.product([False, True], repeat=7)):
        assert shares[inside[model.edges].all(axis=1)].sum() <= max(inside.sum() - 1, 0) + 1e-12


def test_the_mean_field_ferromagnet_solves_the_curie_weiss_equation():
    model = rg.edwards_anderson((6, 6), "ferromagnetic")
    assert rg.infer(model, "mean-field", beta=0.5).log_z == pytest.approx(36 * math.log(2))
    hot, cold = (rg.infer(model, "mean-field", beta=b, start="random", seed=2) for b in (0.24, 0.5))
    assert hot.magnetizations == pytest.approx(0, abs=1e-7)
    assert np.abs(cold.magnetizations) == pytest.approx(0.957504024)  # m = tanh 2m
    assert cold.correlations == pytest.approx(0.957504024**2)
    assert rg.infer(model, "mean-field", beta=0.5, start=cold).iterations == 1


@pytest.mark.filterwarnings("ignore::regiongraph.ConvergenceWarning")
def test_the_mean_field_bound_rises_with_every_sweep():
    model = rg.FactorGraph(*random_factors(7))
    bounds = [rg.infer(model, "mean-field", tol=0, max_iter=k).log_z for k in range(1, 8)]
    assert np.diff(bounds).min() > -1e-12 and bounds[-1] > bounds[0]


def test_mean_field_finds_a_product_that_avoids_the_zeros():
    edges = nx.petersen_graph().edges
    result = rg.infer(rg.FactorGraph([3] * 10, [(e, 1 - np.eye(3)) for e in edges]), "mean-field")
    assert all(result.marginals[i] @ result.marginals[j] == 0 for i, j in edges)
    result = rg.infer(rg.FactorGraph([2, 2], [((0, 1), 3 * np.eye(2))]), "mean-field")
    assert result.log_z == pytest.approx(math.log(3)) and "symmetry" in result.message


def test_mean_field_says_so_when_no_product_avoids_the_zeros():
    odd_ring = rg.FactorGraph([2] * 3, [((k, (k + 1) % 3), 1 - np.eye(2)) for k in range(3)])
    with pytest.warns(rg.ConvergenceWarning, match="avoids the zeros"):
        result = rg.infer(odd_ring, "mean-field")
    assert result.status == "diverged" and math.isfinite(result.log_z)

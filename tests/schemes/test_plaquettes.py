import itertools
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regiongraph as rg
from oracles import enumerate_ising, greedy_independent, ising_reference
from regiongraph.errors import LimitError


def plaquettes(model, redundant="keep"):
    return rg.region_graph(model, f"plaquettes:redundant={redundant}")


def node_sets(graph):
    return sorted(region.variables for region in graph.regions[: graph.n_cycles])


@pytest.mark.parametrize("D", [2, 3, 4])
@pytest.mark.parametrize("side", [3, 4, 5])
def test_counting_numbers_are_the_papers(D, side):
    graph = plaquettes(rg.edwards_anderson((side,) * D, seed=1))
    papers = {4: 1, 2: -(2 * D - 3), 1: 2 * D**2 - 4 * D + 1}
    assert graph.counting_numbers.tolist() == [papers[size] for size in graph.variables.sizes]
    regions = [(region.variables, region.factors) for region in graph.regions]
    by_rule = rg.RegionGraph(graph.model, regions, graph.arcs)
    assert by_rule.counting_numbers.tolist() == graph.counting_numbers.tolist()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "shape", [s for D in (1, 2, 3) for s in itertools.product([1, 2, 3], repeat=D)], ids=str
)
def test_small_sides(shape, periodic):
    model = rg.edwards_anderson(shape, periodic=periodic, seed=1)
    squares = [c for c in nx.chordless_cycles(model.to_networkx(), 4) if len(c) == 4]
    kept, pruned, weighted = (plaquettes(model, r) for r in ("keep", "prune", "weight"))
    assert node_sets(kept) == sorted(tuple(sorted(square)) for square in squares)
    rank = sum(greedy_independent(kept.cycles))
    assert kept.rank == pruned.rank == weighted.rank == pruned.n_cycles == rank
    assert weighted.counting_numbers[: kept.n_cycles].sum() == pytest.approx(rank)
    for graph in kept, pruned, weighted:
        graph.validate()
        result = rg.infer(model, graph, beta=0.1)
        if model.n_variables <= 12:
            error = abs(result.log_z - enumerate_ising(model, 0.1).log_z)
            assert error < (1e-9 if result.exact else 0.05)


@pytest.mark.parametrize("edges", [[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])
def test_a_lone_square_is_exact_however_it_is_numbered(edges):
    model = rg.IsingModel(np.column_stack([edges, np.roll(edges, 1)]), [1.0, -0.5, 2.0, 0.7])
    result = rg.infer(model, "plaquettes")
    assert result.exact
    assert result.correlations == pytest.approx(enumerate_ising(model).correlations)


@given(st.integers(0, 10**6), st.integers(0, 40))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_off_a_lattice_they_are_the_chordless_squares(seed, n_links):
    graph = nx.gnm_random_graph(12, n_links, seed=seed)
    squares = [tuple(sorted(c)) for c in nx.chordless_cycles(graph, 4) if len(c) == 4]
    assert node_sets(plaquettes(rg.IsingModel.from_networkx(graph))) == sorted(squares)


def test_no_plaquettes_is_said_and_too_many_are_refused():
    petersen = rg.IsingModel.from_networkx(nx.petersen_graph())
    assert "no plaquettes" in rg.infer(petersen, "plaquettes").message
    with pytest.raises(LimitError, match='scheme="cycles"'):
        plaquettes(rg.IsingModel.from_networkx(nx.complete_bipartite_graph(3, 5000)))


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((5, 4), True), ((4, 5), (True, False)), ((3, 4, 5), (False, True, False)), ((3,) * 4, True)],
)
def test_lattice_weights_are_those_of_elimination(shape, periodic):
    model = rg.edwards_anderson(shape, periodic=periodic, seed=1)
    graph, links = plaquettes(model, "weight"), model.edges
    walks = [nx.cycle_basis(nx.Graph(links[face].tolist()))[0] for face in graph.cycles]
    general = rg.region_graph(model, rg.schemes.Cycles(walks, "weight"))
    assert graph.counting_numbers == pytest.approx(general.counting_numbers)


def test_pruning_drops_the_weakest_face():
    model = rg.edwards_anderson((5, 5), seed=1)
    faces = plaquettes(model).cycles
    weakest = np.argmin([np.abs(np.tanh(model.couplings[face])).prod() for face in faces])
    assert plaquettes(model, "prune").cycles.same_as(faces.take(np.delete(np.arange(25), weakest)))


def test_drop_xy_drops_the_faces_of_the_first_two_axes():
    shape = (3, 4, 5)
    graph = plaquettes(rg.edwards_anderson(shape, seed=1), "drop-xy")
    assert graph.n_cycles == 2 * 60
    assert all(len(set(np.unravel_index(sites, shape)[2])) == 2 for sites in node_sets(graph))
    for model in rg.edwards_anderson((4, 4)), rg.IsingModel.from_networkx(nx.petersen_graph()):
        with pytest.raises(rg.InputError, match="three or more dimensions"):
            plaquettes(model, "drop-xy")


@pytest.mark.parametrize("redundant", ["keep", "weight", "drop-xy"])
def test_a_lattice_graph_lists_nothing_until_asked(redundant):
    model, scheme = rg.edwards_anderson((40, 40, 40), seed=1), rg.schemes.Plaquettes(redundant)
    tracemalloc.start()
    scheme.build(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000


def test_bad_options_and_wide_factors_are_refused():
    with pytest.raises(rg.InputError, match="keep, prune, weight, drop-xy"):
        rg.schemes.Plaquettes("all")
    with pytest.raises(rg.InputError, match="pairwise"):
        plaquettes(rg.FactorGraph([2] * 3, [((0, 1, 2), np.ones((2, 2, 2)))]))


@pytest.mark.filterwarnings("ignore::regiongraph.ConvergenceWarning")
@pytest.mark.parametrize(
    ("redundant", "beta", "status"),
    [
        ("keep", 0.35, "converged"),
        ("keep", 0.5, "diverged"),
        ("drop-xy", 0.9, "converged"),
        ("drop-xy", 1.1, "diverged"),
        ("weight", 1.4, "converged"),
    ],
)
def test_where_each_treatment_converges_in_three_dimensions(redundant, beta, status):
    model, _ = ising_reference("monte_carlo/cubic_8x8x8_bimodal")
    assert rg.infer(model, plaquettes(model, redundant), beta=beta).status == status

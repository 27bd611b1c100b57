import networkx as nx
import numpy as np
import pytest

import regiongraph as rg
from regiongraph.regions.cycle_recognition import recognise_cycles


def by_hand(graph, seed=0):
    """The same regions as a plain RegionGraph, in another order."""
    order = np.random.default_rng(seed).permutation(len(graph))
    regions = [(graph.regions[k].variables, graph.regions[k].factors) for k in order]
    arcs = np.argsort(order)[graph.arcs]
    return rg.RegionGraph(graph.model, regions, arcs, graph.counting_numbers[order]), order


def petersen():
    model = rg.IsingModel.from_networkx(nx.petersen_graph())
    return model.with_couplings(np.random.default_rng(1).normal(size=15))


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (petersen(), "cycles"),
        (rg.edwards_anderson((2, 5), seed=1), "plaquettes"),
        (rg.edwards_anderson((3, 3, 3), seed=1), "plaquettes:redundant=weight"),
    ],
)
def test_dual_takes_a_hand_made_graph_and_keeps_its_numbering(model, scheme):
    expected = rg.infer(model, scheme, beta=0.4)
    graph, order = by_hand(expected.region_graph)
    result = rg.infer(model, graph, beta=0.4)
    assert result.solver == "dual"
    assert result.region_graph is graph
    assert result.log_z == pytest.approx(expected.log_z, abs=1e-9)
    for region, original in enumerate(order):
        assert result.belief(region) == pytest.approx(expected.belief(original), abs=1e-8)
    for (parent, child), message in result.messages.items():
        assert message == pytest.approx(expected.messages[order[parent], order[child]], abs=1e-8)
    assert rg.infer(model, graph, beta=0.4, start=result).iterations == 1


@pytest.mark.parametrize("periodic", [False, True])
def test_kikuchi_squares_are_plaquettes(periodic):
    model = rg.edwards_anderson((5, 6), periodic=periodic, seed=2)
    dual, generic = (rg.infer(model, "kikuchi", s, beta=0.5) for s in ("dual", "parent-to-child"))
    assert dual.log_z == pytest.approx(generic.log_z, abs=1e-8)
    assert dual.correlations == pytest.approx(generic.correlations, abs=1e-8)
    for arc, message in dual.messages.items():
        assert message == pytest.approx(generic.messages[arc], abs=1e-7)


def test_other_graphs_are_not_taken():
    lattice = rg.edwards_anderson((5, 5), seed=1)
    triangles = rg.IsingModel([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)], 1.0)
    doubled = rg.IsingModel([(0, 1), (1, 2), (2, 0), (0, 1)], 1.0)
    tailed = rg.IsingModel([(0, 1), (1, 2), (2, 0), (2, 3)], 1.0)
    apart = [([0, 1, 2], [0, 1, 2]), ([0, 1], [3]), ([0], []), ([1], [])]
    graphs = [
        rg.region_graph(lattice, "blocks:size=3"),
        by_hand(rg.region_graph(lattice, "bethe"))[0],
        rg.region_graph(petersen(), "kikuchi:loops=5"),
        rg.RegionGraph(triangles, [(range(6), range(6))], []),
        rg.RegionGraph(tailed, [(range(4), range(4))], []),
        rg.RegionGraph(doubled, apart, [(0, 2), (0, 3), (1, 2), (1, 3)]),
    ]
    for graph in graphs:
        assert recognise_cycles(graph) is None
        with pytest.raises(rg.InputError, match="cycles → links → sites"):
            rg.infer(graph.model, graph, "dual")

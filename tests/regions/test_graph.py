import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import regiongraph as rg
from oracles import enumerate_ising

CHAIN = rg.IsingModel([(0, 1), (1, 2)], [1.0, -0.5])
REGIONS = [([0, 1], [0]), ([1, 2], [1]), ([1], [])]
ARCS = [(0, 2), (1, 2)]


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7))), st.permutations(range(8)))
def test_counting_numbers_follow_ancestors_in_any_numbering(pairs, order):
    arcs = [(order[a], order[b]) for a, b in pairs if a < b]
    graph = rg.RegionGraph(CHAIN, [([0], [])] * 8, arcs).to_networkx()
    numbers = dict(graph.nodes(data="counting_number"))
    assert sorted(graph.edges) == sorted(arcs)
    for region in graph:
        assert numbers[region] == 1 - sum(numbers[a] for a in nx.ancestors(graph, region))


def test_a_graph_made_by_hand_is_solved():
    graph = rg.RegionGraph(CHAIN, REGIONS, ARCS)
    result = rg.infer(CHAIN, graph)
    assert result.exact
    assert_allclose(result.correlations, enumerate_ising(CHAIN).correlations)
    site = graph.regions[2]
    assert (site.variables, site.counting_number, site.children) == ((1,), -1, ())
    assert [parent.factors for parent in site.parents] == [(0,), (1,)]


@pytest.mark.parametrize(
    ("regions", "arcs", "numbers", "cause"),
    [
        (REGIONS[:2], [], None, "variable 1 is counted 2 times"),
        ([([0, 1], [0]), ([1, 2], []), ([1], [])], ARCS, None, "factor 1 is counted 0 times"),
        (REGIONS, [(0, 2)], [1, 1, -1], "not connected"),
        (REGIONS, ARCS, [1, 1], "3 counting numbers"),
        (REGIONS, [(2, 0)], None, "cannot be a parent"),
        (REGIONS, [(0, 3)], None, "regions 0 to 2"),
        (REGIONS, [*ARCS, (0, 2)], None, "twice"),
        (REGIONS, [(0, 0)], None, "loop"),
        ([([0], [0])], [], None, "not its variable 1"),
        ([([3], [])], [], None, "names variable 3"),
        ([([-1], [])], [], None, "at least 0"),
        ([[0, 1]], [], None, "pair"),
    ],
)
def test_invalid_graphs_are_refused(regions, arcs, numbers, cause):
    with pytest.raises(rg.InputError, match=cause):
        rg.infer(CHAIN, rg.RegionGraph(CHAIN, regions, arcs, numbers))

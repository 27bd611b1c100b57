import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regiongraph as rg
from oracles import enumerate_factors


def random_factors(seed, zeros, n=9):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 4, n).tolist()
    factors = []
    for _ in range(random.integers(0, 2 * n)):
        scope = random.permutation(n)[: random.integers(0, 4)].tolist()
        table = np.exp(random.normal(size=[sizes[v] for v in scope]))
        factors.append((scope, table * (random.random(table.shape) >= zeros)))
    evidence = {v: int(random.integers(sizes[v])) for v in range(n) if random.random() < 0.15}
    return sizes, factors, evidence


def summed(joint, variables):
    return np.einsum(joint, range(joint.ndim), list(variables))


@given(st.integers(0, 10**6), st.sampled_from([0, 0.08]), st.sampled_from([0, 1, 60, 1000]))
def test_every_part_of_the_result_equals_enumeration(seed, zeros, beta):
    sizes, factors, evidence = random_factors(seed, zeros)
    model, truth = rg.FactorGraph(sizes, factors), enumerate_factors(sizes, factors, beta, evidence)
    if truth is None:
        with pytest.raises(rg.InputError, match="impossible"):
            rg.infer(model, "junction-tree", beta=beta, evidence=evidence)
        return
    result = rg.infer(model, "junction-tree", beta=beta, evidence=evidence)
    assert (result.exact, result.solver, result.iterations) == (True, "two-pass", 1)
    assert result.log_z == pytest.approx(truth.log_z, abs=1e-9)
    assert result.energy == pytest.approx(truth.energy, abs=1e-9)
    for found, expected in zip(result.marginals, truth.marginals, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    for found, (scope, _) in zip(result.factor_marginals, factors, strict=True):
        np.testing.assert_allclose(found, summed(truth.joint, scope), atol=1e-10)
    result.region_graph.validate()
    for region in result.region_graph.regions:
        expected = summed(truth.joint, region.variables)
        np.testing.assert_allclose(result.belief(region), expected, atol=1e-10)
        if region.parents and beta <= 1:
            product = np.prod([result.messages[parent, region] for parent in region.parents], 0)
            np.testing.assert_allclose(product / product.sum(), expected, atol=1e-10)


@pytest.mark.parametrize("solver", ["parent-to-child", "double-loop", "single-loop"])
@pytest.mark.parametrize("scheme", ["junction-tree", "join-graph:size=4"])
@pytest.mark.parametrize("seed", range(6))
def test_the_generic_solvers_agree(seed, scheme, solver):
    sizes, factors, evidence = random_factors(seed, 0, n=12)
    model = rg.FactorGraph(sizes, factors)
    ours, theirs = (
        rg.infer(model, scheme, s, beta=0.6, evidence=evidence) for s in ("two-pass", solver)
    )
    ours.region_graph.validate()
    assert ours.exact == theirs.exact
    assert ours.log_z == pytest.approx(theirs.log_z, abs=1e-7)
    for region in ours.region_graph.regions:
        np.testing.assert_allclose(ours.belief(region), theirs.belief(region), atol=1e-7)

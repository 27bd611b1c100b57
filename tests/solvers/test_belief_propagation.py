import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regiongraph as rg
from oracles import data_path, enumerate_factors, enumerate_ising

REFERENCES = ["ising_6x6_fields", "potts3_5x5", "random_mixed", "triangular_5x5_fields"]
seeds = st.integers(0, 10**6)


def glass(shape, field, seed=0):
    model = rg.edwards_anderson(shape, seed=seed)
    fields = field * np.random.default_rng(seed).standard_normal(model.n_variables)
    return model.with_couplings(model.couplings, fields)


def random_forest(seed, scale=1.0):
    """Factors of any order with shuffled and repeated scopes, zeros and one-state variables."""
    rng = np.random.default_rng(seed)
    sizes, scopes = rng.integers(1, 4, 7).tolist(), [()]
    order, placed = rng.permutation(7).tolist(), 1
    while placed < 7:
        new = order[placed : placed + rng.integers(1, 3)]
        scope = new + [order[rng.integers(placed)]] * (rng.random() < 0.85)
        scopes += [tuple(rng.permutation(scope).tolist()) for _ in range(rng.integers(1, 3))]
        placed += len(new)
    scopes += [(v,) for v in range(7) if rng.random() < 0.4]
    shapes = [[sizes[v] for v in scope] for scope in scopes]
    tables = [np.exp(scale * rng.uniform(-1, 1, s)) * (rng.random(s) > 0.08) for s in shapes]
    return sizes, list(zip(scopes, tables, strict=True))


def as_tables(model):
    """The same spins, with a third state that is ruled out, so that no fast path applies."""
    factors = [(s, np.pad(t, (0, 1))) for s, t in model.as_factor_graph().factors]
    return rg.FactorGraph([3] * model.n_variables, factors)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("scheme", ["bethe", "mean-field"])
def test_libdai_is_matched(name, scheme):
    path = data_path(f"reference/factor_graphs/{name}.json")
    wanted = json.loads(path.read_text())[scheme.replace("-", "_")]
    result = rg.infer(rg.read(path.with_suffix(".uai")), scheme)
    assert result.log_z == pytest.approx(wanted["log_z"], abs=1e-8)
    for found, marginal in zip(result.marginals, wanted["marginals"], strict=True):
        assert found == pytest.approx(marginal, abs=1e-8)


@given(seeds, st.sampled_from([0.0, 0.7, 5.0]), st.sampled_from([1.0, 690.0]), st.booleans())
@pytest.mark.parametrize("scheme", ["bethe", "tree-reweighted"])
def test_forests_are_exact_after_one_sweep(scheme, seed, beta, scale, observe):
    sizes, factors = random_forest(seed, scale)
    evidence = {seed % 7: 0} if observe else None
    exact = enumerate_factors(sizes, factors, beta, evidence)
    model = rg.FactorGraph(sizes, factors)
    if exact is None:
        with pytest.raises(rg.InputError, match="impossible"):
            rg.infer(model, scheme, beta=beta, evidence=evidence)
        return
    result = rg.infer(model, scheme, beta=beta, evidence=evidence)
    assert result.exact and result.iterations <= 2 and result.solver == "belief-propagation"
    assert result.log_z == pytest.approx(exact.log_z, abs=1e-8)
    assert result.energy == pytest.approx(exact.energy, abs=1e-7)
    for found, marginal in zip(result.marginals, exact.marginals, strict=True):
        assert found == pytest.approx(marginal, abs=1e-9)


@given(seeds, st.sampled_from([0.0, 1.0, 40.0, 1000.0]), st.booleans(), st.booleans())
def test_trees_of_spins_are_exact_at_any_temperature(seed, beta, fields, observe):
    rng = np.random.default_rng(seed)
    edges = [rng.permutation([k, rng.integers(k)]) for k in range(1, 8)]
    edges.append(edges[0][::-1])
    model = rg.IsingModel(edges, rng.standard_normal(8), fields * rng.standard_normal(9), offset=1)
    evidence = {2: -1, 5: 1} if observe else None
    exact = enumerate_ising(model, beta, evidence)
    result = rg.infer(model, "bethe", beta=beta, evidence=evidence)
    assert result.exact
    for name in "log_z", "energy", "correlations", "magnetizations":
        assert getattr(result, name) == pytest.approx(getattr(exact, name), abs=1e-8)


def test_evidence_that_cuts_the_only_loop_makes_it_exact():
    ring = glass(7, 0.5)
    assert not rg.infer(ring, "bethe").exact
    result = rg.infer(ring, "bethe", evidence={3: 1})
    assert result.exact and result.iterations == 2
    assert result.log_z == pytest.approx(enumerate_ising(ring, 1, {3: 1}).log_z)


def test_a_long_shuffled_chain_carries_a_field_from_end_to_end():
    n = 100_000
    sites = np.random.default_rng(0).permutation(n)
    fields = np.zeros(n)
    fields[sites[0]] = 1.0
    result = rg.infer(rg.IsingModel(np.column_stack([sites[:-1], sites[1:]]), 7.0, fields), "bethe")
    assert result.exact and result.iterations == 2
    assert result.magnetizations[sites] == pytest.approx(np.tanh(1) * np.tanh(7) ** np.arange(n))


def test_a_hub_with_a_huge_total_field_converges():
    n = 200_000
    star = rg.IsingModel(np.column_stack([np.zeros(n - 1, int), np.arange(1, n)]), 30.0, 20.0)
    result = rg.infer(star, "bethe")
    assert result.iterations <= 3 and result.log_z == pytest.approx(50 * n - 30, abs=1e-6)


@pytest.mark.parametrize("scheme", ["bethe", "tree-reweighted"])
@pytest.mark.parametrize("evidence", [None, {0: 1, 7: 0}])
@pytest.mark.parametrize("damping", [None, 0.4])
def test_the_spin_kernels_agree_with_the_general_one(scheme, evidence, damping):
    model, options = glass((4, 4), 0.8), {"beta": 0.5, "evidence": evidence, "damping": damping}
    fast, general = (rg.infer(m, scheme, **options) for m in (model, as_tables(model)))
    assert fast.log_z == pytest.approx(general.log_z, abs=1e-8)
    assert fast.marginals == pytest.approx(general.marginals[:, :2], abs=1e-8)
    for arc, message in fast.messages.items():
        assert message == pytest.approx(general.messages[arc][:2], abs=1e-8)


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize("evidence", [None, {1: 1}])
def test_messages_are_those_of_parent_to_child_and_either_continues_the_other(states, evidence):
    rng = np.random.default_rng(1)
    scopes = [(1, 0), (1, 2), (2, 0), (3, 2), (0, 3), (2,)]
    factors = [(scope, rng.uniform(0.3, 2, [states] * len(scope))) for scope in scopes]
    model = rg.FactorGraph([states] * 4, factors)
    solvers = ["belief-propagation", "parent-to-child"]
    ours, general = (rg.infer(model, "bethe", s, evidence=evidence, tol=1e-12) for s in solvers)
    for arc, message in ours.messages.items():
        assert message == pytest.approx(general.messages[arc], abs=1e-9)
    for solver, start in itertools.product(solvers, [ours, general]):
        assert rg.infer(model, "bethe", solver, evidence=evidence, start=start).iterations == 1


@pytest.mark.parametrize("temperature", [2.87, 2.90])
def test_the_ferromagnet_orders_below_bethes_temperature(temperature):
    model, t = rg.edwards_anderson((8, 8), "ferromagnetic"), math.tanh(1 / temperature)
    assert not rg.infer(model, "bethe", beta=1 / temperature).magnetizations.any()
    u = 1.0
    for _ in range(20_000):
        u = math.atanh(t * math.tanh(3 * u))
    assert (u > 0.01) == (temperature < 2 / math.log(2))
    result = rg.infer(model, "bethe", beta=1 / temperature, start="random", seed=3)
    assert np.abs(result.magnetizations) == pytest.approx(math.tanh(4 * u), abs=1e-6)


def test_an_ordered_state_survives_a_change_of_solver():
    model = rg.edwards_anderson((4, 4), "ferromagnetic")
    start = rg.infer(model, "bethe", "double-loop", beta=0.5, start="random", seed=1)
    result = rg.infer(model, "bethe", beta=0.5, start=start)
    assert abs(result.magnetizations[0]) > 0.9
    assert result.magnetizations == pytest.approx(start.magnetizations, abs=1e-6)


@pytest.mark.filterwarnings("ignore::regiongraph.ConvergenceWarning")
@pytest.mark.parametrize("form", [lambda model: model, as_tables])
def test_damping_is_the_weight_of_the_old_message(form):
    model = form(rg.IsingModel([(0, 1)], 1.0, [0.0, 0.6]))
    result = rg.infer(model, "bethe", damping=0.75, tol=0, max_iter=3)
    down, up = result.marginals[0][:2]
    field = math.atanh(math.tanh(1) * math.tanh(0.6))
    assert result.iterations == 3 and result.status == "max_iter"
    assert math.log(up / down) / 2 == pytest.approx(field * (1 - 0.75**3))
    assert result.history[2] / result.history[1] == pytest.approx(0.75)


def test_the_default_converges_where_plain_sweeps_oscillate():
    fields = 0.3 * np.random.default_rng(0).standard_normal(30)
    model = rg.IsingModel(list(itertools.combinations(range(30), 2)), -0.5, fields)
    with pytest.warns(rg.ConvergenceWarning):
        assert rg.infer(model, "bethe", damping=0, max_iter=2000).status == "max_iter"
    result = rg.infer(model, "bethe")
    assert rg.infer(model, "bethe", damping=0, start=result, tol=1e-8).iterations == 1


def test_a_cold_glass_gives_finite_numbers_and_an_honest_status():
    with pytest.warns(rg.ConvergenceWarning):
        result = rg.infer(glass((6, 6), 0.1), "bethe", beta=1000, max_iter=3)
    assert not result.converged and np.isfinite([result.log_z, result.energy]).all()


def test_zeros_in_loops_that_drive_a_message_to_zero_are_divergence():
    equal = [(pair, np.eye(2)) for pair in itertools.combinations(range(4), 2)]
    with pytest.warns(rg.ConvergenceWarning, match="zeros in a loop"):
        result = rg.infer(rg.FactorGraph([2] * 4, [*equal, ((0,), [1, 2])]), "bethe")
    assert result.status == "diverged"
    assert result.marginals == pytest.approx(np.tile([0, 1], (4, 1)))


def test_colourings_of_a_ring_have_bethes_closed_form():
    model = rg.FactorGraph([3] * 5, [((k, (k + 1) % 5), 1 - np.eye(3)) for k in range(5)])
    assert rg.infer(model, "bethe", start="random", seed=0).log_z == pytest.approx(5 * math.log(2))


def test_fields_that_cancel_between_factors_leave_symmetric_beliefs():
    bond, tilt = np.array([[3.0, 1], [1, 3]]), np.array([1.0, 7])
    factors = [(edge, bond * tilt) for edge in itertools.combinations(range(5), 2)]
    factors += [((v,), tilt**-v) for v in range(5)]
    result = rg.infer(rg.FactorGraph([2] * 5, factors), "bethe")
    assert result.symmetric and not result.magnetizations.any()
    assert result.correlations == pytest.approx(0.5)

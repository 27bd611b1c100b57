import itertools
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import regiongraph as rg
from oracles import enumerate_factors, enumerate_ising

EDGES, J, H = [[0, 1], [2, 1], [2, 3]], [1, 2, 3], [1, 0, 2, 0]


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


FORMS = {
    "tuple": tuple,
    "iterator": iter,
    "read-only": read_only,
    "strided": lambda values: np.repeat(values, 2, axis=0)[::2],
    "reversed": lambda values: np.array(values[::-1])[::-1],
    "fortran": np.asfortranarray,
    "masked": np.ma.array,
    "pandas": lambda values: (pd.DataFrame if np.ndim(values) == 2 else pd.Series)(values),
    "nullable": lambda values: pd.DataFrame(values, dtype="Int64").squeeze(),
    **{
        dtype: lambda values, dtype=dtype: np.array(values, dtype)
        for dtype in ["i1", "u1", "i4", "u8", ">i8", "f2", "f4", ">f8", "longdouble", "O"]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_any_container_and_dtype_gives_the_same_model(form):
    model = rg.IsingModel(*(FORMS[form](values) for values in (EDGES, J, H)))
    assert model.edges.tolist() == EDGES
    assert model.couplings.tolist() == J
    assert model.fields.tolist() == H
    assert (model.edges.dtype, model.couplings.dtype) == (np.int64, np.float64)
    assert model.edges.flags.c_contiguous
    assert model.energy([1, 1, -1, 1]) == -(1 - 2 - 3) - (1 - 2)


def test_views_fractions_and_sparse_rows_are_taken():
    model = rg.IsingModel(nx.path_graph(3).edges, {"a": Fraction(1, 2), "b": 2}.values())
    assert model.edges.tolist() == [[0, 1], [1, 2]]
    assert model.couplings.tolist() == [0.5, 2]
    assert rg.IsingModel(sparse.csr_matrix(EDGES), 1).edges.tolist() == EDGES


def test_the_callers_arrays_are_neither_changed_nor_shared():
    arrays = np.array(EDGES), np.array(J, float), np.array(H, float)
    model = rg.IsingModel(*arrays)
    rg.infer(model, "bethe")
    assert [array.tolist() for array in arrays] == [EDGES, J, H]
    for array in arrays:
        array[:] = 0
    assert model.edges.tolist() == EDGES
    assert model.couplings.tolist() == J
    for array in model.edges, model.couplings, model.fields:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"edges": [(0, -1)]}, r"edges\[0, 1\] is -1"),
        ({"edges": [(0, 1.5)]}, "whole number"),
        ({"edges": [(0, np.inf)]}, "below"),
        ({"edges": np.array([(0, 2**63)], "u8")}, "below"),
        ({"edges": [(0, 10**30)]}, "below"),
        ({"edges": [(0, 10**12)]}, "memory"),
        ({"edges": [(0, 1, 2)]}, r"shape \(m, 2\)"),
        ({"edges": [(0, 1), (2,)]}, "regular array"),
        ({"edges": [("a", "b")]}, "real numbers"),
        ({"edges": {(0, 1)}}, "in order"),
        ({"edges": [(1, 1)]}, "to itself"),
        ({"edges": sparse.coo_matrix((10**7, 10**7))}, "memory"),
        ({"couplings": [np.nan]}, "finite"),
        ({"couplings": [None]}, "finite"),
        ({"couplings": [1j]}, "real numbers"),
        ({"couplings": [1, 2]}, "one per edge"),
        ({"couplings": {(0, 1): 1}}, "not a dict"),
        ({"couplings": np.ma.array([1], mask=True)}, "masked"),
        ({"couplings": np.broadcast_to(1.0, 10**13)}, "memory"),
        ({"fields": [1]}, "site 1"),
        ({"fields": pd.Series([1, 2], index=[1, 0])}, "another order"),
        ({"labels": "aa"}, "'a' repeats"),
        ({"labels": [[0], [1]]}, "hashable"),
        ({"offset": np.inf}, "finite"),
        ({"offset": 10**400}, "finite"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(rg.InputError, match=cause):
        rg.IsingModel(**{"edges": [(0, 1)], "couplings": 1.0, **arguments})


def test_the_number_of_spins_comes_from_fields_or_labels():
    assert rg.IsingModel([], []).n_variables == 0
    assert rg.IsingModel([], [], [0.5]).energy([1]) == -0.5
    assert rg.IsingModel([(0, 1)], 1, labels="abc").fields.tolist() == [0, 0, 0]
    assert rg.IsingModel([(0, 1)], 1, 0.5).fields.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("spins", [[1], [1, 0], [[1, 1, 1]]])
def test_energy_takes_only_spins(spins):
    with pytest.raises(rg.InputError, match="each −1 or"):
        rg.IsingModel([(0, 1)], 1).energy(spins)


@given(st.integers(0, 10**6))
def test_tables_graphs_and_pickles_hold_the_same_distribution(seed):
    rng = np.random.default_rng(seed)
    edges = [rng.choice(5, 2, replace=False) for _ in range(7)]
    model = rg.IsingModel(edges, rng.normal(size=7), rng.normal(size=5), labels="vwxyz", offset=0.3)
    tables = rg.FactorGraph([2] * 5, model.as_factor_graph().factors)
    assert enumerate_factors([2] * 5, tables.factors).log_z == pytest.approx(
        enumerate_ising(model).log_z
    )
    spins = list(itertools.product([-1, 1], repeat=5))
    by_graph = rg.IsingModel.from_networkx(model.to_networkx())
    assert by_graph.labels == model.labels
    for same in tables.as_ising(), by_graph, pickle.loads(pickle.dumps(model)):
        np.testing.assert_allclose(same.energy(spins), model.energy(spins), atol=1e-12)

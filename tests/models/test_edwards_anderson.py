import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regiongraph as rg


def links_by_definition(shape, periodic):
    site = {point: k for k, point in enumerate(itertools.product(*map(range, shape)))}
    for point, k in site.items():
        for axis, side in enumerate(shape):
            if periodic or point[axis] + 1 < side:
                yield k, site[(*point[:axis], (point[axis] + 1) % side, *point[axis + 1 :])]


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.booleans())
def test_links_go_by_site_and_then_by_axis_even_where_they_fold(shape, periodic):
    links = list(links_by_definition(shape, periodic))
    rng = np.random.default_rng(0)
    J, spins = rng.normal(size=len(links)), rng.choice([-1, 1], np.prod(shape))
    model = rg.edwards_anderson(shape, J, periodic)
    assert model.edges.tolist() == [[i, j] for i, j in links if i != j]
    energy = -sum(c * spins[i] * spins[j] for c, (i, j) in zip(J, links, strict=True))
    assert model.energy(spins) == pytest.approx(energy)


def test_couplings_follow_their_distribution_and_their_seed():
    def draw(kind, seed=1):
        return rg.edwards_anderson((100, 100), kind, seed=seed).couplings

    assert (draw("gaussian").mean(), draw("gaussian").std()) == pytest.approx((0, 1), abs=0.03)
    assert set(draw("bimodal")) == {-1, 1}
    assert abs(draw("bimodal").mean()) < 0.03
    assert set(draw("ferromagnetic")) == {1}
    assert (draw("gaussian") == draw("gaussian")).all()
    assert (draw("gaussian") != draw("gaussian", 2)).all()


def test_the_callers_couplings_stay_their_own():
    J = np.arange(18.0)
    model = rg.edwards_anderson(np.array([3, 3], "u1"), J)
    J[:] = 0
    assert model.couplings.tolist() == list(range(18))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shape": (4, 0)}, "at least 1"),
        ({"shape": (4, 2.5)}, "whole number"),
        ({"shape": "4x4"}, "whole number"),
        ({"shape": ()}, "1 to 30 sides"),
        ({"shape": (10**6, 10**6)}, "memory"),
        ({"shape": (10**18,) * 30}, "memory"),
        ({"couplings": "normal"}, "gaussian, bimodal"),
        ({"couplings": [1, 2]}, "one per link"),
        ({"periodic": "no"}, "True, False"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(rg.InputError, match=cause):
        rg.edwards_anderson(**{"shape": (4, 4), **arguments})


def test_couplings_given_axis_first_are_refused_and_axis_last_are_taken():
    down, across = np.ones((3, 4)), np.full((3, 4), 2.0)
    model = rg.edwards_anderson((3, 4), np.stack([down, across], axis=-1))
    same_row = model.edges[:, 0] // 4 == model.edges[:, 1] // 4
    assert (model.couplings == 1 + same_row).all()
    with pytest.raises(rg.RegionGraphError, match=r"shape \(2, 3, 4\).*shape \(3, 4, 2\)"):
        rg.edwards_anderson((3, 4), [down, across])

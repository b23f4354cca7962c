"""Fronts and hypervolumes, against pygmo's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.models import fronts

pygmo = pytest.importorskip("pygmo")


def tables(most_columns):
    return some.integers(2, most_columns).flatmap(
        lambda width: some.lists(
            some.lists(some.integers(0, 9), min_size=width, max_size=width), min_size=2, max_size=25
        )
    )


@given(tables(6))
def test_layers(rows):
    costs, layers = np.array(rows, dtype=float), pygmo.fast_non_dominated_sorting(rows)[3]
    assert (
        fronts.layers(costs).tolist() == layers.tolist() and fronts.unbeaten(costs).tolist() == (layers == 0).tolist()
    )


@given(tables(6))
def test_hypervolumes(rows):
    costs = np.array(rows) / 10
    exact, before = (
        pygmo.hypervolume(np.unique(own, axis=0)).compute([1.0] * costs.shape[1]) for own in (costs, costs[1:])
    )
    assert fronts.hypervolume(costs, 1.0) == pytest.approx(exact, abs=1e-12 if costs.shape[1] <= 3 else 0.04)
    if costs.shape[1] <= 3:
        assert fronts.added_volume(costs[1:], costs[0], 1.0) == pytest.approx(exact - before, abs=1e-12)


@given(tables(4), some.sampled_from(["auto", "smpso"]), some.booleans())
def test_a_runs_front(rows, algo, keeps):
    direction = ["minimize", "maximize", "minimize", "maximize"][: len(rows[0])]
    signs = np.array([1, -1, 1, -1][: len(rows[0])])
    points = np.linspace(0, 1, len(rows))[:, None]
    opt = st.optimizer(algo, [(0, 1)], budget=9, direction=direction, evaluated=(points, rows), keep_evaluations=keeps)
    expected = pygmo.fast_non_dominated_sorting(signs * rows)[0][0]
    assert sorted(opt.result.front["x0"]) == sorted(points[expected, 0])


def test_thinning_keeps_the_ends_and_leaves_no_hole():
    x = np.sort(np.random.default_rng(1).random(1000) ** 3)
    kept = x[fronts.thinned(np.column_stack([x, 1 - x]), 50)]
    assert len(kept) == 50 and (kept[0], kept[-1]) == (x[0], x[-1]) and np.diff(kept).max() < 0.05


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2", "dtlz7"])
def test_the_test_functions(name):
    ours = st.problem(name, 8)
    theirs = pygmo.problem(pygmo.zdt(int(name[-1]), 8) if name[0] == "z" else pygmo.dtlz(int(name[-1]), 8, 3))
    points = np.random.default_rng(1).uniform(*ours.bounds.T, (5, 8))
    np.testing.assert_allclose(ours(points), [theirs.fitness(x) for x in points])

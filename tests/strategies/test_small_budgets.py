"""`auto` with a few dozen experiments: choices, idle variables, batches and noise."""

import numpy as np
import pytest

import swarmtune as st


def run(space, f, **options):
    opt = st.optimizer("auto", space, **{"seed": 1} | options)
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, [f(p) for p in batch.params])
    return opt


@pytest.mark.parametrize("parallel", [1, 8])
def test_the_opening_tries_every_choice(parallel):
    space = {"base": st.Choice(list("abcdefghijkl")), "solvent": st.Choice(list("wxyz")), "t": st.Float(0, 1)}
    first = run(space, lambda p: p["t"], budget=40, parallel=parallel).evaluations[:12]
    assert (first["base"].nunique(), first["solvent"].nunique()) == (12, 4)


def test_two_variables_are_found_among_twelve():
    space = {f"x{d}": st.Float(0, 1) for d in range(12)}
    runs = [run(space, lambda p: (p["x3"] - 0.8) ** 2 + abs(p["x9"] - 0.3), budget=36, seed=seed) for seed in range(3)]
    assert np.median([opt.result.fun for opt in runs]) < 0.01


def test_the_points_of_a_batch_differ():
    opt = st.optimizer("auto", [(0, 1)] * 3, budget=48, seed=1, parallel=8)
    batch = opt.ask()
    opt.tell(batch.ids, ((batch.x - 0.3) ** 2).sum(axis=1))
    x = opt.ask().x
    assert (np.linalg.norm(x[:, None] - x, axis=2) + np.eye(8)).min() > 0.03


def test_it_keeps_away_from_failures():
    opt = run(
        {"x": st.Float(0, 1), "y": st.Float(0, 1)}, lambda p: None if p["x"] > 0.6 else p["y"] - p["x"], budget=40
    )
    assert opt.result.fun < -0.55 and opt.result.nfail < 20


@pytest.mark.parametrize("rounding", [3, 0])
def test_points_that_are_run_a_little_off_are_confirmed(rounding):
    noise, opt = np.random.default_rng(1), st.optimizer("auto", [(0, 9)] * 2, budget=30, seed=1, noisy=True, parallel=2)
    while not opt.done:
        x = (batch := opt.ask()).x.round(rounding)
        opt.tell(batch.ids, ((x - 3) ** 2).sum(axis=1) + noise.normal(0, 0.2, len(x)), as_run=x)
    result = opt.result
    assert result.confirmations == 2 and (result.x == result.x.round(rounding)).all() and result.fun < 1


def finished_but_for_its_confirmation():
    opt, noise = (
        st.optimizer("auto", [(0, 9)], budget=30, seed=1, noisy=True, constraints="c <= 1"),
        np.random.default_rng(1),
    )
    for _ in range(28):
        batch = opt.ask()
        opt.tell(batch.ids, (batch.x[:, 0] - 3) ** 2 + noise.normal(0, 0.1), outputs={"c": [0]})
    return opt, opt.ask(2)


def test_a_winner_that_turns_out_infeasible_is_not_recommended():
    opt, batch = finished_but_for_its_confirmation()
    opt.tell(batch.ids, [0, 0], outputs={"c": [5, 5]})
    assert opt.result.feasible and opt.result.x != batch.x[0] and "broke a limit" in opt.result.message


def test_a_winner_that_replicates_refute_is_not_recommended():
    opt, batch = finished_but_for_its_confirmation()
    opt.tell(batch.ids, [50, 50.1], outputs={"c": [0, 0]})
    assert opt.result.fun < 1 and opt.result.x != batch.x[0] and "clearly worse" in opt.result.message


def test_a_confirmation_that_was_run_elsewhere_does_not_count_for_the_winner():
    opt, batch = finished_but_for_its_confirmation()
    opt.tell(batch.ids, [36, 0.05], outputs={"c": [0, 0]}, as_run=[[9], batch.x[1]])
    assert (opt.result.fun, opt.result.confirmations) == (0.05, 1)

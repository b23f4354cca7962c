"""`unique` and `noisy`, which every algorithm has."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.algorithms import find_algorithm
from swarmtune.core.search import StrategySearch
from swarmtune.strategies.progress import Stops, history_of
from swarmtune.strategies.protocol import Start
from swarmtune.strategies.swarm.strategy import SwarmStrategy
from tests.helpers import bowl, drive

BOX = [(-5.0, 5.0)] * 3
CUBE = {name: st.Int(1, 8) for name in "abc"}
BRANCHES = {
    "kind": st.Choice(["a", "b", None]),
    "n": st.Int(1, 9, log=True, when={"kind": "a"}),
    "width": st.Float(0.1, 0.4, step=0.1, when={"n": [2, 3]}),
    "fixed": st.Float(2, 2),
}
BRANCH_POINTS = 2 + 7 + 2 * 4
every_algorithm = pytest.mark.parametrize("algo", st.algorithms())


@pytest.mark.parametrize("algo", st.algorithms()[:-1])
def test_a_swarm_behind_the_protocol_runs_as_the_compiled_one_does(algo):
    opt, algorithm, box = st.optimizer(algo, BOX, budget=500, seed=3), find_algorithm(algo), np.array(BOX)
    start = Start(box, 3, box)
    strategy = SwarmStrategy(algorithm, algorithm.params(**opt.parameters), start, 500, asynchronous=False)
    search, asked = StrategySearch(lambda: strategy, start, Stops(500), confirms=False, signs=np.ones(1)), []
    while not search.has_ended:
        ids, points = search.hand_out(None)
        search.take(ids, bowl(points), np.empty((len(ids), 0)))
        asked.append(points)
    assert np.array_equal(np.vstack(asked), drive(opt))
    assert np.array_equal(history_of(search.standing()[0]), opt.result.history)


@every_algorithm
def test_no_point_is_evaluated_twice(algo):
    opt = st.optimizer(algo, CUBE, budget=200, seed=1, unique=True)
    asked = drive(opt, lambda x: bowl(x - 2.7))
    assert len(asked) == len(np.unique(asked, axis=0)) == opt.result.nfev == 200
    assert opt.result.params == {"a": 3, "b": 3, "c": 3}


@every_algorithm
def test_a_finite_space_ends_when_it_is_exhausted(algo):
    seen = []
    result = st.minimize(lambda p: seen.append(p) or p.get("n", 5), BRANCHES, algo=algo, budget=99, seed=1, unique=True)
    assert len(seen) == len({repr(params) for params in seen}) == result.nfev == BRANCH_POINTS
    assert result.success and "exhausted" in result.message and result.fun == 1


@settings(max_examples=25)
@given(
    algo=some.sampled_from(["auto", "clpso", "alpso2", "apso"]),
    counts=some.lists(some.integers(1, 4), min_size=1, max_size=3),
    budget=some.integers(1, 70),
    seed=some.integers(0, 99),
)
def test_any_order_of_results_and_reopening_visit_each_point_once(algo, counts, budget, seed):
    space = {f"n{d}": st.Int(1, count) for d, count in enumerate(counts)}
    opt, generator = (
        st.optimizer(algo, space, budget=budget, seed=seed, unique=True, parallel=5),
        np.random.default_rng(seed),
    )
    asked = []
    while not opt.done:
        asked += map(tuple, opt.ask(int(generator.integers(1, 6))).x.tolist())
        pending = opt.pending
        assert 0 < len(pending) <= 5
        rows = generator.permutation(len(pending))[: generator.integers(1, 4)]
        opt.tell(pending.ids[rows], [None if x.sum() == 3 else bowl(x) for x in pending.x[rows]])
        opt = copy.deepcopy(opt) if generator.random() < 0.1 else opt
    everything = set(itertools.product(*(range(1, count + 1) for count in counts)))
    assert len(asked) == len(set(asked)) == min(budget, len(everything)) and set(asked) <= everything


@pytest.mark.parametrize("algo", ["auto", "pso"])
def test_earlier_results_and_repeated_guesses_are_known_points(algo):
    earlier = ([{"n": 1}, {"n": 2}, {"n": 3}], [5.0, None, 4.0])
    guesses = [{"n": 3}, {"n": 4}, {"n": 4}]
    opt = st.optimizer(algo, {"n": st.Int(1, 6)}, budget=20, seed=1, unique=True, evaluated=earlier, guesses=guesses)
    asked = drive(opt)[:, 0].tolist()
    assert asked[0] == 4 and sorted(asked) == [4, 5, 6] and opt.result.found_by == "earlier results"


def test_a_corner_of_a_continuous_space_is_evaluated_once():
    def slope(x):
        return x.sum(axis=1)

    options = {"budget": 400, "seed": 1, "boundary": "clip"}
    assert len(np.unique(drive(st.optimizer("spso", BOX, **options), slope), axis=0)) < 300
    assert len(np.unique(drive(st.optimizer("spso", BOX, unique=True, **options), slope), axis=0)) == 400


def test_unique_is_the_default_for_auto_alone():
    def count(algo, **options):
        return st.minimize(lambda p: p["n"], {"n": st.Int(1, 4)}, algo=algo, budget=30, seed=1, **options).nfev

    assert [count("auto"), count("auto", unique=False), count("auto", noisy=True), count("pso")] == [4, 30, 30, 30]


@pytest.mark.parametrize("option", ["unique", "noisy"])
def test_text_is_not_taken_for_true(option):
    with pytest.raises(st.SwarmtuneError, match=f"{option} must be True or False"):
        st.optimizer("pso", BOX, budget=9, **{option: "no"})


def noisy_bowl(seed, sign=1):
    generator, calls = np.random.default_rng(seed), []

    def f(x):
        calls.append((x.tolist(), sign * (bowl(x) + generator.normal())))
        return calls[-1][1]

    return f, calls


@every_algorithm
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_value_is_the_mean_of_the_last_evaluations(algo, direction, sign):
    f, calls = noisy_bowl(1, sign)
    result = st.minimize(f, BOX, algo=algo, budget=300, seed=1, noisy=True, direction=direction)
    points, values = zip(*calls[-result.confirmations :], strict=True)
    assert len(calls) == result.nfev == 300 and result.spent["confirmation"] == 30 and result.confirmations >= 12
    assert all(point == result.x.tolist() for point in points)
    assert result.fun == pytest.approx(np.mean(values))
    assert result.standard_error == pytest.approx(np.std(values, ddof=1) / len(values) ** 0.5)


@pytest.mark.parametrize("algo", ["auto", "spso"])
def test_the_mean_is_unbiased_where_the_luckiest_value_is_not(algo):
    def runs(**options):
        return [st.minimize(noisy_bowl(s)[0], BOX, algo=algo, budget=200, seed=s, **options) for s in range(20)]

    confirmed, lucky = runs(noisy=True), runs()
    errors = [result.fun - bowl(result.x) for result in confirmed]
    assert abs(np.mean(errors)) < 3 * np.std(errors) / 20**0.5
    assert np.mean([result.fun - bowl(result.x) for result in lucky]) < -1.5
    assert np.mean([bowl(result.x) for result in confirmed]) < np.mean([bowl(result.x) for result in lucky])


@pytest.mark.parametrize("algo", ["auto", "clpso"])
@pytest.mark.parametrize("budget", [1, 2, 5, 17, 103])
@pytest.mark.parametrize("f", [bowl, lambda x: np.full(len(x), np.nan)])
def test_the_budget_is_exact_with_confirmation(algo, budget, f):
    opt = st.optimizer(algo, BOX, budget=budget, seed=1, noisy=True, parallel=4)
    assert len(drive(opt, f)) == opt.result.nfev == budget


@pytest.mark.parametrize("algo", ["auto", "pso"])
def test_a_lucky_value_at_the_target_is_confirmed_and_an_early_result_says_that_it_is_not(algo):
    f, _ = noisy_bowl(2)
    messages = []
    result = st.minimize(
        f, BOX, algo=algo, budget=2000, seed=1, noisy=True, target=0.0, callback=lambda r: messages.append(r.message)
    )
    assert "not confirmed" in messages[0] and "one noisy value reached the target" in result.message
    assert result.nfev < 2000 and result.confirmations >= 80 and abs(result.fun - bowl(result.x)) < 0.4


@pytest.mark.parametrize("algo", ["auto", "clpso"])
def test_a_checkpoint_at_every_step_changes_nothing(algo):
    def run(reopen):
        f, calls = noisy_bowl(3)
        opt = st.optimizer(algo, CUBE, budget=120, seed=1, noisy=True, unique=True, parallel=3)
        while not opt.done:
            opt.ask()
            opt = reopen(opt)
            opt.tell(opt.pending.ids[-1], f(opt.pending.x[-1]))
        return calls, reopen(opt).result.fun

    assert run(copy.deepcopy) == run(lambda opt: opt)

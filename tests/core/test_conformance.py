"""What every registered algorithm must do."""

import collections
import copy
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.algorithms import find_algorithm
from swarmtune.core.optimizer import search_of
from tests.helpers import ROOT, bowl, drive

BOX = [(-5.0, 5.0)] * 4


@pytest.fixture(params=st.algorithms(), scope="module")
def algo(request):
    return request.param


def make(algo, bounds=BOX, budget=600, seed=1, **options):
    """auto works in rounds here, as a swarm does; tests/strategies has its other modes."""
    own = {"pclpso": {"swarms": 3}, "auto": {"parallel": 10, "asynchronous": False, "unique": False}}.get(algo, {})
    return st.optimizer(algo, bounds, budget=budget, seed=seed, **own | options)


def enough(algo, budget):
    """auto has to meet the same demands with a tenth of a swarm's budget."""
    return budget // 10 if algo == "auto" else budget


def test_it_finds_the_bottom_of_a_bowl(algo):
    opt = make(algo, budget=enough(algo, 10_000))
    asked = drive(opt)
    assert opt.result.fun == bowl(asked).min() == bowl(opt.result.x) < 1e-3
    assert opt.result.success


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_ask_tell_and_the_compiled_loop_agree(algo, noise):
    def problem():
        return st.problem("rastrigin", 11, shift=True, rotate=True, noise=noise, seed=3)

    opt = st.optimizer(algo, problem().bounds, budget=enough(algo, 3000), seed=7)
    drive(opt, problem())
    compiled = st.minimize(problem(), algo=algo, budget=enough(algo, 3000), seed=7)
    assert compiled.fun == opt.result.fun
    assert np.array_equal(compiled.x, opt.result.x)
    assert np.array_equal(compiled.history, opt.result.history)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_first_generation_of_failures(algo, bad):
    opt = make(algo)
    first = opt.ask()
    opt.tell(first.ids, np.full(len(first), bad))
    assert opt.result.x is None and not opt.done
    batch = opt.ask(1)
    opt.tell(batch.ids, [1e6])
    assert opt.result.fun == 1e6 and np.array_equal(opt.result.x, batch.x[0])


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_failures_never_win_and_poison_nothing(algo, direction, sign):
    failures = [None, np.nan, np.inf, -np.inf]
    opt = make(algo, budget=enough(algo, 6000), direction=direction)
    asked = drive(opt, lambda x: [failures[k % 4] if p[0] > 1 else sign * bowl(p) for k, p in enumerate(x)])
    assert opt.result.nfail == (asked[:, 0] > 1).sum() > 0
    assert 0 <= sign * opt.result.fun < 0.05
    state = search_of(opt).state()
    assert not any(np.isnan(array).any() for name, array in state.items() if name.startswith("state"))


def test_divergent_parameters_stay_in_the_box_and_spend_the_budget(algo):
    wild = {"w": 1.2, "w_start": 1.2, "w_end": 1.2, "chi": 1.2, "c": 4, "c1": 4, "c2": 4, "phi": 8, "v_max": 10}
    opt = make(algo, [(-5, 5)] * 30, **{k: v for k, v in wild.items() if k in make(algo).parameters})
    asked = drive(opt)
    assert len(asked) == opt.result.nfev == 600
    assert (np.abs(asked) <= 5).all()


@settings(max_examples=10)
@given(
    boxes=some.lists(some.tuples(some.floats(-1e100, 1e100), some.floats(0, 1e100)), min_size=1, max_size=9),
    values=some.lists(some.floats(), min_size=1, max_size=7),
    budget=some.integers(1, 150),
)
def test_any_box_and_any_values_give_points_in_the_box(algo, boxes, values, budget):
    bounds = np.array([(low, low + width) for low, width in boxes])
    asked = drive(make(algo, bounds, budget), lambda x: np.resize(values, len(x)))
    assert len(asked) == budget
    assert ((bounds[:, 0] <= asked) & (asked <= bounds[:, 1])).all()


def test_a_variable_with_equal_bounds_is_a_constant(algo):
    assert (drive(make(algo, [(-1, 1), (0.1, 0.1), (0, 1)]))[:, 1] == 0.1).all()


def test_one_variable(algo):
    opt = make(algo, [(-5, 5)], enough(algo, 1500))
    drive(opt)
    assert opt.result.x == pytest.approx([0.3], abs=0.02)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [([(0, 1), (2, 1)], "'x1'.*above"), ([(np.nan, 1)], "'x0'"), ([(0, np.inf)], "'x0'"), ([], "no variables")],
)
def test_bad_bounds_name_the_variable(algo, bounds, words):
    with pytest.raises(ValueError, match=words):
        make(algo, bounds)


def test_integers_are_whole_and_their_ends_as_likely(algo):
    opt = make(algo, {f"n{d}": st.Int(1, 4) for d in range(400)})
    if algo == "auto":  # it draws at random only once its opening has shown no difference between points
        drive(opt, lambda x: np.zeros(len(x)), rounds=41)
    counts = collections.Counter(value for params in opt.ask().params for value in params.values())
    assert sorted(counts) == [1, 2, 3, 4] and all(type(value) is int for value in counts)
    assert max(counts.values()) < 1.2 * min(counts.values())
    assert set(drive(make(algo, {"n": st.Int(1, 4), "r": st.Float(0, 1)}))[:, 0]) == {1, 2, 3, 4}


@pytest.mark.parametrize(("scale", "violation_scale"), [(1, 1), (1e306, 1e-300), (1e-300, 1e300)])
def test_feasible_beats_infeasible_at_any_scale(algo, scale, violation_scale):
    opt = make(algo, budget=enough(algo, 5000))
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, scale * bowl(batch.x), violation_scale * (2 - batch.x[:, 0]))
    assert opt.result.feasible and opt.result.x[0] >= 2
    assert opt.result.fun / scale < 1.7**2 + 0.5


def test_an_infeasible_result_says_so(algo):
    opt, least = make(algo), np.inf
    while not opt.done:
        batch = opt.ask()
        least = min(least, (1 + bowl(batch.x)).min())
        opt.tell(batch.ids, -bowl(batch.x), 1 + bowl(batch.x))
    assert not opt.result.feasible and not opt.result.success and "infeasible" in opt.result.message
    assert opt.result.violation == pytest.approx(least)


def test_a_bad_tell_says_what_was_expected_and_changes_nothing(algo):
    opt = make(algo)
    batch = opt.ask(4)
    opt.tell(batch.ids[:1], bowl(batch.x[:1]))
    ids, values = batch.ids[1:], bowl(batch.x[1:])
    for bad_ids, bad_values, words in [
        (ids, values[:2], "expected 3 values"),
        (ids, np.zeros((3, 2)), "shape"),
        (ids, ["1", "2", "3"], "real numbers"),
        (ids, values + 1j, "real numbers"),
        ([1, 2, 4], values, "id 4 is unknown"),
        ([1, -1], [0, 0], "id -1 is unknown"),
        ([1, 1], [0, 0], "repeated"),
        ([1, 0], [0, 0], "id 0 has already been told"),
        ([1.5], [0], "whole numbers"),
    ]:
        with pytest.raises(ValueError, match=words):
            opt.tell(bad_ids, bad_values)
    opt.tell(ids, values)
    assert np.array_equal(np.vstack([batch.x, drive(opt)]), drive(make(algo)))


def test_bad_parameters_are_refused_at_construction(algo):
    with pytest.raises(ValueError, match="Did you mean 'swarm_size'"):
        make(algo, swarmsize=10)
    with pytest.raises(ValueError, match="v_max must be a finite number from"):
        make(algo, v_max=-1)
    with pytest.raises(ValueError, match="swarm_size must be a whole number"):
        make(algo, swarm_size=7.5)


def test_seeds_are_independent_of_each_other_and_of_numpy(algo):
    before = copy.deepcopy(np.random.get_bit_generator().state)
    first, second, asked = make(algo, seed=0), make(algo, seed=1), []
    while not first.done:
        asked.append(drive(first, rounds=1))
        drive(second, rounds=1)
    assert np.array_equal(np.vstack(asked), drive(make(algo, seed=0)))
    assert not np.array_equal(first.result.history, second.result.history)
    np.testing.assert_equal(np.random.get_bit_generator().state, before)


def test_a_checkpoint_goes_on_in_a_new_process_with_points_pending(algo, tmp_path):
    script = """
import json, sys, swarmtune as st
from tests.helpers import bowl, drive
opt = st.load(sys.argv[1])
opt.tell(opt.pending.ids, bowl(opt.pending.x))
print(json.dumps(drive(opt, rounds=5).tolist()))
opt.ask(1)
opt.save(sys.argv[1])
"""
    opt, path = make(algo), tmp_path / "run.npz"
    asked = [drive(opt, rounds=3)]
    batch = opt.ask(3)
    opt.tell(batch.ids[1:2], bowl(batch.x[1:2]))
    opt.save(path)
    elsewhere = subprocess.run([sys.executable, "-c", script, path], cwd=ROOT, capture_output=True, check=True)
    opt = st.load(path)
    pending = opt.pending
    opt.tell(pending.ids, bowl(pending.x))
    asked += [batch.x, json.loads(elsewhere.stdout), pending.x, drive(opt)]
    assert np.array_equal(np.vstack(asked), drive(make(algo)))


def test_results_in_any_order_give_the_same_run(algo):
    opt, whole, generator, asked = make(algo), make(algo), np.random.default_rng(0), []
    while not opt.done:
        batch = opt.ask(int(generator.integers(1, 9)))
        asked.append(batch.x)
        for row in generator.permutation(len(batch)):
            opt.tell(batch.ids[row], bowl(batch.x[row]))
    assert np.array_equal(np.vstack(asked), drive(whole))
    assert np.array_equal(opt.result.history, whole.result.history)


def test_asking_for_too_much_gives_fewer_and_a_point_can_be_given_up(algo):
    opt = make(algo)
    batch = opt.ask(10_000)
    assert 0 < len(batch) <= 60 and opt.ask().x.shape == (0, 4)
    opt.tell(batch.ids[1:], bowl(batch.x[1:]))
    assert len(opt.ask()) == 0 and opt.pending.ids.tolist() == [batch.ids[0]]
    opt.give_up(batch.ids[0])
    drive(opt)
    assert (opt.result.nfev, opt.result.nfail) == (600, 1)


@pytest.mark.parametrize("count", [2, 200])
def test_a_warm_start_uses_guesses_and_earlier_results(algo, count):
    earlier = 0.3 + np.random.default_rng(0).uniform(-0.01, 0.01, (count, 4))
    opt = make(algo, guesses=[[1, 2, 3, 4]], evaluated=(earlier, bowl(earlier)))
    assert (opt.result.fun, opt.result.nfev) == (bowl(earlier).min(), 0)
    assert algo == "auto" or np.array_equal(search_of(opt).swarm.pbest[1:3], earlier[bowl(earlier).argsort()[:2]])
    assert not np.isin(copy.deepcopy(opt).ask().x, earlier).all(axis=1).any()  # they are not evaluated again
    asked = drive(opt)
    assert asked[0].tolist() == [1, 2, 3, 4] and len(asked) == 600
    assert len(drive(make(algo, evaluated=(earlier, bowl(earlier))))) == 600


@pytest.mark.parametrize("budget", [1, 7, 103])
def test_the_budget_is_exact(algo, budget):
    assert len(drive(make(algo, budget=budget, swarm_size=20))) == budget
    assert st.minimize(st.problem("sphere", 3), algo=algo, budget=budget, swarm_size=20).nfev == budget


@pytest.mark.parametrize("f", [lambda x: bowl(x) - 1e3, lambda x: np.zeros(len(x)), lambda x: np.full(len(x), -2.0)])
def test_negative_zero_and_constant_values_run_to_the_end(algo, f):
    opt = make(algo)
    asked = drive(opt, f)
    assert len(asked) == 600 and opt.result.fun == f(asked).min() and "budget" in opt.result.message


def test_stops_are_opt_in_and_give_their_reason(algo):
    reaching, stalling, late = make(algo, budget=9000, target=1.0), make(algo, stall=100), make(algo, max_seconds=1e-9)
    asked = drive(reaching)
    assert "target" in reaching.result.message and reaching.result.reached_at == (bowl(asked) <= 1).argmax() + 1
    assert 101 <= len(drive(stalling, lambda x: np.ones(len(x)))) <= 160 and "stalled" in stalling.result.message
    assert late.done and len(late.ask()) == 0 and "time limit" in late.result.message


def test_every_tuned_parameter_changes_the_trajectory(algo):
    problem = st.problem("rastrigin", 8, shift=algo == "auto")
    own = st.optimizer(algo, problem.bounds, budget=6000).parameters
    usual = st.minimize(problem, algo=algo, budget=enough(algo, 6000), seed=1)
    ranges = find_algorithm(algo).params(**own).tuning_ranges(8, 6000)
    assert ranges
    for name, variable in ranges.items():
        changed = st.minimize(
            problem, algo=algo, budget=enough(algo, 6000), seed=1, **{name: variable.value(variable.low)}
        )
        assert not np.array_equal(changed.history, usual.history), name


def test_editing_a_batch_does_no_harm(algo):
    def vandal(x):
        values = bowl(x)
        x[:] = np.nan
        return values

    assert np.array_equal(drive(make(algo), vandal), drive(make(algo)))


def test_asynchronous_mode_moves_on_past_a_slow_point_or_is_refused(algo):
    if algo in ("apso", "cpso-h"):
        with pytest.raises(ValueError, match="no asynchronous mode"):
            make(algo, asynchronous=True)
        return
    budget = enough(algo, 8000)
    opt = make(algo, budget=budget, asynchronous=True, **({"restart": "random", "nit": 60} if algo == "pclpso" else {}))
    slow, generator, out = opt.ask(1), np.random.default_rng(0), []
    while True:
        batch = opt.ask()
        out += zip(batch.ids, batch.x, strict=True)
        assert len(out) >= 9 or len(batch) == 0
        if not out:
            break
        id_, x = out.pop(generator.integers(len(out)))
        assert (np.abs(x) <= 5).all()
        opt.tell(id_, bowl(x))
    assert opt.result.nfev == budget - 1 and not opt.done
    assert np.array_equal(opt.pending.x, slow.x)
    opt.tell(slow.ids, bowl(slow.x))
    assert opt.done and opt.result.fun < 1e-2


def test_it_has_a_class_and_can_be_copied(algo):
    opt = getattr(st, algo.upper().replace("-", ""))(BOX, budget=enough(algo, 900), seed=1)
    drive(opt, rounds=2)
    assert np.array_equal(drive(copy.deepcopy(opt)), drive(opt))


def test_it_tunes_with_no_further_settings(algo):
    study = st.tune(
        algo, runs=60, budget=30 if algo == "auto" else 600, seed=1, validation_runs=2, workers=1, method="random"
    )
    assert study.finished and 40 <= len(study.runs) <= 60 and study.runs["cost"].notna().all()
    assert {"alpso2": "q", "pclpso": "nit"}.get(algo, "swarm_size") in study.best

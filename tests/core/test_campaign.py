"""A run that changes its mind, in Python and in a folder."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as some
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

import swarmtune as st
from studies.folders import report, start_folder
from swarmtune.simulators.folder import OptimizerFolder
from tests.helpers import bowl, drive

BOX = [(-5, 5)] * 2
BOTH = pytest.mark.parametrize("algo", ["pso", "auto"])
OUTCOMES = some.tuples(some.sampled_from([math.nan, *range(-9, 9)]), some.sampled_from([0.0, 0.0, 0.0, 2.0]))


def space_up_to(high):
    return st.Space({"r": st.Float(0.1, high, log=True), "n": st.Int(0, 40)})


class InPython:
    def __init__(self, algo, folder):
        self.path, self.opt = folder / "run.npz", st.optimizer(algo, space_up_to(5), budget=8, seed=1, parallel=3)
        self.tell, self.add = self._on("tell"), self._on("add")

    def _on(self, name):
        return lambda *arguments, **options: getattr(self.opt, name)(*arguments, **options)

    def ask(self):
        return self.opt.ask(2)

    def extend(self, budget, high):
        self.opt.extend(budget, space_up_to(high))

    def reopen(self):
        self.opt.save(self.path)
        self.opt = st.load(self.path)

    def seen(self):
        return self.opt.evaluations, self.opt


class InAFolder:
    def __init__(self, algo, folder):
        self.path, self.algo = folder, algo
        self.folder = start_folder(folder, algo, space_up_to(5), budget=8, seed=1, parallel=3)

    def ask(self):
        return self.folder.ask(2)

    def tell(self, id_, value, violation, as_run=None, replace=False):
        self.folder.tell([report(id_, value, [violation], params=as_run)], as_run=bool(as_run), replace=replace)

    def add(self, params, value, violation):
        self.folder.add([report(0, value, [violation], params=params)])

    def extend(self, budget, high):
        self.folder.store.close()
        self.folder = start_folder(self.path, self.algo, space_up_to(high), extend=True, budget=budget, seed=1)

    def reopen(self):
        self.folder.store.close()
        self.folder = OptimizerFolder.open(self.path)

    def seen(self):
        return st.load(self.path).history.query("status != 'pending'"), self.folder.peek()


class Campaign(RuleBasedStateMachine):
    def __init__(self, kind, algo):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.run, self.budget, self.high = kind(algo, Path(self.folder.name)), 8, 5
        self.pending, self.told = {}, {}

    def teardown(self):
        self.folder.cleanup()

    @rule()
    def ask(self):
        batch = self.run.ask()
        assert not {*batch.ids} & {*self.pending, *self.told} and all(p["r"] <= self.high for p in batch.params)
        self.pending |= zip(batch.ids.tolist(), batch.params, strict=True)

    @precondition(lambda self: self.pending)
    @rule(place=some.integers(0, 9), outcome=OUTCOMES, moved=some.sampled_from([1, 1, 1.01, 3]))
    def tell(self, place, outcome, moved):
        id_ = sorted(self.pending)[place % len(self.pending)]
        params = self.pending.pop(id_)
        params = params | {"r": params["r"] * moved}
        self.run.tell(id_, *outcome, as_run=params if moved != 1 else None)
        self.told[id_] = params, *outcome

    @precondition(lambda self: self.told)
    @rule(place=some.integers(0, 99), outcome=OUTCOMES)
    def replace(self, place, outcome):
        id_ = sorted(self.told)[place % len(self.told)]
        self.run.tell(id_, *outcome, replace=True)
        self.told[id_] = self.told[id_][0], *outcome

    @rule(r=some.floats(0.1, 9), outcome=OUTCOMES)
    def add(self, r, outcome):
        id_ = min([0, *self.told]) - 1
        self.told[id_] = {"r": r + 1e-6 * -id_, "n": 3}, *outcome
        self.run.add(self.told[id_][0], *outcome)

    @rule(more=some.sampled_from([0, 1, 6]), high=some.sampled_from([1, 5, 8]))
    def extend(self, more, high):
        self.budget, self.high = self.budget + more, high
        self.run.extend(self.budget, high)

    @rule()
    def reopen(self):
        self.run.reopen()

    @invariant()
    def nothing_is_lost_and_the_best_is_the_best(self):
        history, opt = self.run.seen()
        stored = {row.id: ({"r": row.r, "n": row.n}, row.value, row.violation) for row in history.itertuples()}
        expected = {id_: own if own[1] == own[1] else (own[0], math.nan, math.nan) for id_, own in self.told.items()}
        np.testing.assert_equal(stored, expected)
        assert dict(zip(opt.pending.ids.tolist(), opt.pending.params, strict=True)) == self.pending
        result, asked = opt.result, [id_ for id_ in self.told if id_ >= 0]
        assert result.nfev == len(asked) <= self.budget - len(self.pending) and opt.done == (len(asked) == self.budget)
        feasible = [own for own in expected.values() if own[2] == 0 and own[0]["r"] <= self.high]
        assert result.feasible == bool(feasible)
        if feasible:
            assert result.fun == min(own[1] for own in feasible) and (result.params, result.fun, 0) in feasible


@BOTH
@pytest.mark.parametrize("kind", [InPython, InAFolder])
def test_any_mix_of_changes(kind, algo):
    run_state_machine_as_test(lambda: Campaign(kind, algo), settings=settings(max_examples=20, stateful_step_count=30))


@pytest.mark.parametrize("algo", st.algorithms())
@pytest.mark.parametrize("keep", [True, False])
def test_more_budget_goes_on_from_the_results(tmp_path, algo, keep):
    calls, options = [], {"algo": algo, "seed": 1, "checkpoint": tmp_path / "run.npz", "keep_evaluations": keep}

    def f(x):
        calls.append(bowl(x))
        return calls[-1]

    first = st.minimize(f, BOX, budget=60, **options)
    with pytest.raises(st.SwarmtuneError, match=r"budget was 60 and is now 150.*extend"):
        st.minimize(f, BOX, budget=150, **options)
    longer = st.minimize(f, BOX, budget=150, extend=True, **options)
    assert longer.nfev == len(calls) == 150 and longer.fun == min(calls) <= first.fun and longer.success
    assert longer.history[-1].tolist() == [150, longer.fun] and (np.diff(longer.history[:, 1]) <= 0).all()
    assert not keep or longer.evaluations["value"].tolist() == calls


@BOTH
@pytest.mark.parametrize("f", [bowl, st.problem("sphere", 2)])
def test_wider_bounds_are_explored_and_narrower_ones_respected(tmp_path, algo, f):
    options = {"algo": algo, "seed": 1, "checkpoint": tmp_path / "run.npz", "extend": True}
    first = st.minimize(f, [(2, 5)] * 2, budget=100, **options)
    wider = st.minimize(f, BOX, budget=500, **options)
    narrower = st.minimize(f, [(1, 5)] * 2, budget=600, **options)
    assert wider.fun < 0.01 < narrower.fun < first.fun and narrower.x.min() >= 1 and narrower.nfev == 600


def test_only_budget_bounds_and_stops_can_be_extended(tmp_path):
    options = {"budget": 30, "algo": "pso", "seed": 1, "checkpoint": tmp_path / "run.npz", "extend": True}
    st.minimize(bowl, BOX, **options)
    for bounds, change, words in [
        (BOX, {"seed": 2}, "seed was"),
        (BOX * 2, {}, "variables was"),
        (BOX, {"budget": 9}, "new total"),
    ]:
        with pytest.raises(st.SwarmtuneError, match=words):
            st.minimize(bowl, bounds, **options | change)


@BOTH
def test_a_corrected_value_no_longer_leads_the_search(algo):
    opt = st.optimizer(algo, BOX, budget=400, seed=1)
    drive(opt, rounds=1)
    batch = opt.ask()
    opt.tell(batch.ids, np.append(-1e6, bowl(batch.x[1:])))
    drive(opt, rounds=3)
    opt.tell(batch.ids[0], bowl(batch.x[0]), replace=True)
    drive(opt)
    assert 0 <= opt.result.fun < 0.01 and opt.result.history[:, 1].min() >= 0
    assert opt.evaluations["replaced"].dropna().tolist() == [-1e6]


@BOTH
def test_a_warm_start_may_have_results_outside_the_bounds(algo, caplog):
    opt = st.optimizer(algo, BOX, budget=20, seed=1, evaluated=([[9, 9], [1, 1]], [-5, -1]))
    drive(opt)
    assert opt.result.fun == -1 and opt.evaluations["value"].min() == -5 and "1 of 2 results lie outside" in caplog.text


def test_a_time_limit_belongs_to_one_call(tmp_path):
    def slow(x):
        time.sleep(0.01)
        return bowl(x)

    options = {"algo": "pso", "budget": 100, "seed": 1, "checkpoint": tmp_path / "run.npz"}
    counts = [st.minimize(slow, BOX, max_seconds=limit, **options).nfev for limit in (1e-9, 0.05, None)]
    assert counts[0] == 0 and counts[1] < counts[2] == 100


def test_a_stored_result_and_an_edited_objective_are_pointed_out(tmp_path, caplog):
    options = {"bounds": BOX, "algo": "pso", "budget": 20, "seed": 1, "checkpoint": tmp_path / "run.npz"}
    st.minimize(lambda x: x[0] - 1, **options)
    assert not caplog.text
    st.minimize(lambda x: x[0] - 1, **options)
    assert "Nothing was evaluated" in caplog.text and "edited" not in caplog.text
    st.minimize(lambda x: x[0] - 2, **options)
    assert "edited" in caplog.text

"""Any mix of changes to a campaign, in Python and on the command line, against a list that the test keeps itself."""

import contextlib
import io
import json
import math
import os
import signal
import statistics
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import typer
from hypothesis import settings
from hypothesis import strategies as some
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

import swarmtune as st
from swarmtune.cli import app
from swarmtune.storage.store import Store

RESULTS = some.tuples(some.sampled_from([math.nan, *range(-9, 9)]), some.integers(0, 6))
PICKS = some.integers(0, 99)
CHANGES = {
    "high": [2, 5, 9],
    "kinds": ["ab", "ba", "abc", "cb"],
    "limit": [None, 2, 4],
    "most": [None, 8, 12],
    "direction": ["minimize", "maximize"],
    "objective": ["value", "mass"],
    "t": [None, (0, 2), (1, 1)],
}
FIRST = {"high": 5, "kinds": "ab", "limit": 4, "most": None, "direction": "minimize", "objective": "value", "t": None}


def tables(goal):
    space = {
        "r": {"low": 0.1, "high": goal["high"], "log": True},
        "kind": {"choices": list(goal["kinds"])},
        "n": {"type": "int", "low": 0, "high": 10, "when": {"kind": "b"}},
    }
    space |= {"t": {"low": goal["t"][0], "high": goal["t"][1], "default": 1.0}} if goal["t"] else {}
    return space | ({"requires": [f"r + n <= {goal['most']}"]} if goal["most"] else {})


def is_allowed(goal, params):
    is_inside = params["r"] <= goal["high"] and params["kind"] in goal["kinds"]
    is_inside = is_inside and (not goal["t"] or goal["t"][0] <= params["t"] <= goal["t"][1])
    return is_inside and not (goal["most"] and "n" in params and params["r"] + params["n"] > goal["most"])


def limits(goal):
    return [f"mass <= {goal['limit']}"] if goal["limit"] else []


class InPython:
    def __init__(self, folder, options, goal):
        self.folder = folder
        self.opt = st.optimizer(bounds=self._space(goal), budget=8, constraints=limits(goal), **options)

    def _space(self, goal):
        (self.folder / "space.json").write_text(json.dumps(tables(goal)))
        return st.read_space(self.folder / "space.json")

    def ask(self):
        batch = self.opt.ask(2)
        return dict(zip(batch.ids.tolist(), batch.params, strict=True))

    def tell(self, id_, result, as_run=None, **how):
        self.opt.tell(id_, [result[0]], outputs={"mass": [result[1]]}, as_run=as_run, **how)

    def add(self, params, result):
        self.opt.add(params, result[0], outputs=[{"mass": result[1]}])

    def retry(self):
        self.opt.retry_failed()

    def extend(self, budget, goal):
        direction, fill = {goal["objective"]: goal["direction"]}, {"t": 1.0} if goal["t"] else None
        self.opt.extend(budget, self._space(goal), constraints=limits(goal), direction=direction, fill=fill)

    def killed_in(self, step, _):
        """All that a kill leaves is the last checkpoint."""
        self.opt.save(self.folder / "run.npz")
        step()
        self.opt = st.load(self.folder / "run.npz")

    def seen(self):
        result, pending = self.opt.result, self.opt.pending
        pending = dict(zip(pending.ids.tolist(), pending.params, strict=True))
        best = result.x is not None and (result.params, result.fun, result.feasible)
        return self.opt.evaluations, pending, best, result.confirmations, result.nfev


class OnTheCommandLine:
    command = typer.main.get_command(app)

    def __init__(self, folder, options, goal):
        self.folder, self.lab = folder, folder / "lab"
        self.flags = ["--algo", options["algo"], "--seed", 1, "--parallel", 3, *["--noisy"] * options["noisy"]]
        self._init(8, goal)

    def _run(self, *words):
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
            self.command.main([*map(str, words), "--json"], standalone_mode=False)
        return json.loads(printed.getvalue())

    def _init(self, budget, goal, *flags):
        (self.folder / "space.json").write_text(json.dumps(tables(goal)))
        flags += (
            "--objective",
            f"{goal['objective']}:{goal['direction']}",
            *(f"--constraint={t}" for t in limits(goal)),
        )
        self._run("init", self.lab, "--space", self.folder / "space.json", "--budget", budget, *self.flags, *flags)

    def _tell(self, row, result, *flags):
        row = {"n": ""} | row | {"value": result[0], "mass": result[1]}
        (self.folder / "told.csv").write_text(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
        self._run("tell", self.lab, self.folder / "told.csv", *flags)

    def ask(self):
        return {point.pop("id"): point for point in self._run("ask", self.lab, "-n", 2)["points"]}

    def tell(self, id_, result, as_run=None, **how):
        self._tell({"id": id_} | (as_run or {}), result, *(f"--{flag}" for flag in how), *["--as-run"] * bool(as_run))

    def add(self, params, result):
        self._tell(params, result, "--add")

    def retry(self):
        self._run("tell", self.lab, "--retry-failed")

    def extend(self, budget, goal):
        self._init(budget, goal, "--extend")

    def killed_in(self, step, statements):
        """A copy of this process dies after so many statements that write, or else before its first commit."""
        if (child := os.fork()) == 0:
            left, rows = [statements], Store.rows

            def counted(store, statement, *values):
                found = rows(store, statement, *values)
                left[0] -= 1
                if left[0] < 0 or statement.startswith("UPDATE state"):
                    os.kill(os.getpid(), signal.SIGKILL)
                return found

            Store.rows = counted
            try:
                step()
            finally:
                os._exit(0)
        os.waitpid(child, 0)

    def seen(self):
        status, history = self._run("status", self.lab), st.load(self.lab).history
        pending = {point.pop("id"): point for point in status["pending_points"]}
        best = status["best"] is not None and (status["best"], status["best_value"], status["feasible"])
        return history[history["status"] != "pending"], pending, best, status["confirmations"], status["told"]


class Campaign(RuleBasedStateMachine):
    def __init__(self, kind, algo, noisy):
        super().__init__()
        self.scratch, self.goal, self.budget = tempfile.TemporaryDirectory(), dict(FIRST), 8
        self.is_unique, self.is_noisy = algo == "auto" and not noisy, noisy
        self.run = kind(Path(self.scratch.name), {"algo": algo, "seed": 1, "parallel": 3, "noisy": noisy}, self.goal)
        self.points, self.results = {}, {}  # by id; a pending point has no results

    def teardown(self):
        self.scratch.cleanup()

    def pending(self):
        return [id_ for id_ in self.points if id_ not in self.results]

    def present(self, id_):
        return {name: value for name, value in self.points[id_].items() if name != "t" or self.goal["t"]}

    def mean(self, id_):
        worked = [result for result in self.results[id_] if not math.isnan(result[0])]
        return dict(zip(("value", "mass"), map(statistics.fmean, zip(*worked, strict=True)), strict=False))

    def values_at(self, params):
        results = [result for id_, own in self.results.items() if self.present(id_) == params for result in own]
        return [result[self.goal["objective"] == "mass"] for result in results if not math.isnan(result[0])]

    @rule()
    def ask(self):
        for id_, params in self.run.ask().items():
            assert id_ not in self.points and 0 <= id_ < self.budget and is_allowed(self.goal, params)
            assert not self.is_unique or params not in map(self.present, self.points)
            self.points[id_] = params

    @precondition(pending)
    @rule(pick=PICKS, result=RESULTS, run_at=some.sampled_from([None, None, None, 0.7, 7.0]))
    def tell(self, pick, result, run_at):
        id_ = self.pending()[pick % len(self.pending())]
        if run_at and abs(math.log(run_at / self.points[id_]["r"])) > 0.2:
            self.points[id_] = self.points[id_] | {"r": run_at}
            self.run.tell(id_, result, as_run=self.present(id_))
        else:
            self.run.tell(id_, result)
        self.results[id_] = [result]

    @precondition(pending)
    @rule(result=RESULTS)
    def tell_all_and_ask(self, result):
        while self.pending():
            self.tell(0, (result[0] + len(self.results) % 3, result[1]), None)
        self.ask()

    @precondition(lambda self: self.results)
    @rule(pick=PICKS, result=RESULTS, how=some.sampled_from(["replace", "replicate"]))
    def tell_again(self, pick, result, how):
        id_ = list(self.results)[pick % len(self.results)]
        is_same = self.mean(id_) == ({} if math.isnan(result[0]) else {"value": result[0], "mass": result[1]})
        self.run.tell(id_, result, **{how: True})
        if how == "replicate" or not is_same:
            self.results[id_] = [*(self.results[id_] if how == "replicate" else ()), result]

    @rule(kind=some.sampled_from("abc"), r=some.sampled_from([0.5, 4.0, 8.0]), result=RESULTS)
    def add(self, kind, r, result):
        id_ = min([0, *self.points]) - 1
        params = {"r": r - id_ / 64, "kind": kind} | ({"n": 6} if kind == "b" else {})
        self.points[id_], self.results[id_] = params | ({"t": 1.0} if self.goal["t"] else {}), [result]
        self.run.add(self.points[id_], result)

    @rule()
    def retry(self):
        before = self.run.seen()[1]
        self.run.retry()
        for id_, params in self.run.seen()[1].items():
            if id_ not in before:
                assert id_ >= 0 and not self.mean(id_) and is_allowed(self.goal, params)
                # One that was run elsewhere goes back to the point that was asked for.
                self.points[id_] = self.points[id_] | params
                del self.results[id_]
        for id_ in self.results:
            was_moved = self.points[id_]["r"] in (0.7, 7.0)
            assert id_ < 0 or self.mean(id_) or was_moved or not is_allowed(self.goal, self.points[id_])

    @rule(more=some.integers(0, 9), change=some.sampled_from([(k, v) for k, own in CHANGES.items() for v in own]))
    def extend(self, more, change):
        self.budget, self.goal = self.budget + more, self.goal | dict([change])
        self.run.extend(self.budget, self.goal)
        if self.goal["t"]:
            self.points = {id_: params | {"t": params.get("t", 1.0)} for id_, params in self.points.items()}

    @rule(statements=some.integers(0, 30), step=some.sampled_from(["ask", "add", "extend"]))
    def kill(self, statements, step):
        point = {"r": 0.3, "kind": "a"} | ({"t": 1.0} if self.goal["t"] else {})
        steps = {
            "ask": self.run.ask,
            "add": lambda: self.run.add(point, (-99, 0)),
            "extend": lambda: self.run.extend(self.budget + 5, self.goal | {"high": 1, "limit": 1}),
        }
        self.run.killed_in(steps[step], statements)

    @invariant()
    def all_is_as_worked_out_from_the_list(self):
        table, pending, best, confirmations, told = self.run.seen()
        assert pending == {id_: self.present(id_) for id_ in self.pending()}
        assert sorted(table["id"]) == sorted(self.results) and told == sum(id_ >= 0 for id_ in self.results)
        goal, ranks = self.goal, {}
        for row in table.to_dict("records"):
            mean, params = self.mean(row["id"]), self.points[row["id"]]
            assert {name: row[name] for name in params} == params
            assert isinstance(row.get("left_out"), str) != is_allowed(goal, params)
            if not mean:
                assert pd.isna(row["violation"])
                continue
            excess = max(0, mean["mass"] - (goal["limit"] or math.inf))
            assert (row["value"], row["mass"], row["violation"]) == pytest.approx((*mean.values(), excess))
            if is_allowed(goal, params):
                sign = 1 if goal["direction"] == "minimize" else -1
                ranks[row["id"]] = (excess, 0 if excess else sign * mean[goal["objective"]])
        assert bool(best) == bool(ranks)
        if confirmations:  # the winner of a noisy run need not have the best single result
            assert any(self.present(id_) == best[0] for id_ in ranks)
        elif self.is_noisy and any(len(self.values_at(self.present(id_))) > 1 for id_ in ranks):
            # Nor need it once a point was measured twice: they are pooled, and few measurements count for less.
            assert any(self.present(id_) == best[0] for id_ in ranks)
            assert not best[2] or best[1] == pytest.approx(statistics.fmean(self.values_at(best[0])))
        elif ranks:
            tied = [id_ for id_, rank in ranks.items() if rank == pytest.approx(min(ranks.values()))]
            expected = [(self.present(id_), pytest.approx(self.mean(id_)[goal["objective"]])) for id_ in tied]
            assert best[:2] in expected and best[2] == (min(ranks.values())[0] == 0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("algo", "noisy"), [("pso", False), ("auto", False), ("auto", True), ("clpso", True)])
@pytest.mark.parametrize(("kind", "examples"), [(InPython, 25), (OnTheCommandLine, 6)])
def test_any_mix_of_changes(kind, examples, algo, noisy):
    run_state_machine_as_test(
        lambda: Campaign(kind, algo, noisy), settings=settings(max_examples=examples, stateful_step_count=35)
    )

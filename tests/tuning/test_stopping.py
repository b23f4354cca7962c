"""Caps on run times, runs that report their steps, and studies of few runs."""

import heapq
import math
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swarmtune as st
from swarmtune.execution.oversight import PrintedTimeCap, ProcessorCap
from swarmtune.tuning.stopping.stopper import PLAIN, Detail
from swarmtune.tuning.stopping.time_caps import TimeCaps

LINE = {"x": st.Float(0, 1)}


def seconds(run):
    return run.instance * math.exp(9 * (run.params["x"] - 0.3) ** 2) * np.random.default_rng(run.seed).lognormal(0, 0.3)


def timed(workers, stop_after=math.inf, **options):
    tuner = st.Tuner(
        LINE, instances=[1, 2, 3], defaults={"x": 0.9}, runtime=True, timeout=40, runs=120, seed=1, **options
    )
    now, spent, running = 0.0, [], []
    with tuner:
        while not tuner.done and len(spent) < stop_after:
            for run in tuner.ask(workers - len(running)):
                heapq.heappush(running, (now + min(run.cap, seconds(run)), run.id, run))
            now, _, run = heapq.heappop(running)
            spent.append(min(run.cap, seconds(run)))
            tuner.tell(run.id, spent[-1])
    return tuner.result, sum(spent)


def test_caps_save_time_and_neither_workers_nor_a_kill_change_the_study(tmp_path):
    (study, spent), (whole, whole_spent) = timed(1), timed(1, capping=False)
    timed(16, 50, out=tmp_path)
    pd.testing.assert_frame_equal(timed(16, out=tmp_path)[0].runs, study.runs)
    assert spent < whole_spent and study.runs["cut_short"].any() and not whole.runs["cut_short"].any()
    assert (
        abs(study.recommended["x"] - 0.3) < 0.15 and study.runs["cost"].notna().all() and "times faster" in str(study)
    )
    costs = study.validation_runs["cost"]
    assert set(costs[costs >= 40]) == {400} and "Capping" in st.report(tmp_path).read_text()


def test_a_capped_time_is_estimated_from_a_truncated_normal():
    caps = TimeCaps(1000, 10)
    caps.add(0, 2.0, PLAIN)
    centre = math.log(2) + 1.2 * stats.norm.ppf(0.75)
    expected = stats.truncnorm.mean((math.log(5) - centre) / 1.2, np.inf, centre, 1.2)
    assert caps.limit("search", 0, 0) == 3 and caps.limit("validation", 0, 0) == 1000
    assert caps.estimate(0, 5.0, Detail(is_cut_short=True)) == pytest.approx(math.exp(expected))


def test_a_new_instance_is_capped_by_the_others_until_it_shows_itself_to_be_harder():
    caps, given = TimeCaps(10_000, 10), []
    assert caps.limit("search", 0, 0) == 10_000
    caps.add(0, 20.0, PLAIN)
    while (cap := caps.limit("search", 1, 0)) < 5000:
        given.append(cap)
        caps.add(1, cap, Detail(is_cut_short=True))
    assert given[:2] == [60, 120] and sum(given) < 2 * 5000


def test_a_function_is_timed_and_ended_at_its_cap():
    def solve(params, instance, seed, cap):
        time.sleep(0.002 if params["x"] < 0.5 else 600)
        return {"given": cap}

    study = st.tune(solve, LINE, runtime=True, timeout=0.2, runs=12, seed=1)
    assert study.best["x"] < 0.5 and study.runs["cost"].notna().all() and study.runs["given"].max() <= 0.2


def test_a_programs_processor_time_is_capped_and_its_exit_code_accepted(cli):
    (cli.folder / "s.toml").write_text("[loops]\nchoices = [1000, 100000000000]\n")
    program = ["awk", "BEGIN { for (k = 0; k < {loops}; k++); print {cap}; exit 10 }"]
    cli(
        "tune",
        "--space",
        "s.toml",
        "--runtime",
        "--timeout",
        0.3,
        "--exit-code",
        10,
        "--runs",
        10,
        "--out",
        "o",
        "--",
        *program,
    )
    runs = st.load(cli.folder / "o").runs
    slow = runs[runs["loops"] > 1000]
    assert runs["cost"].notna().all() and (slow["cut_short"] | (slow["cost"] == 3)).all() and len(slow)
    assert st.load(cli.folder / "o").best == {"loops": 1000}


def train(params, instance, seed):
    for step in range(1, 21):
        yield (params["x"] - 0.6) ** 2 + 0.5**step


def test_hopeless_runs_stop_early_within_the_steps_of_the_runs(tmp_path):
    study = st.tune(train, LINE, steps=20, runs=15, seed=1, defaults={"x": 0.0}, out=tmp_path, workers=2)
    runs = study.runs
    assert runs["steps"].sum() <= 300 and len(runs) > 15 and (runs["cut_short"] == (runs["steps"] < 20)).all()
    assert runs["cost"].tolist() == pytest.approx((runs["x"] - 0.6) ** 2 + 0.5 ** runs["steps"])
    assert study.validation_runs["cost"].max() == pytest.approx(0.36 + 0.5**20) and study.improved
    assert len(study.optuna.best_trial.intermediate_values) == 20

    tuner = st.Tuner(LINE, steps=20, runs=15, seed=1, defaults={"x": 0.0})
    while not tuner.done:
        for run in tuner.ask():
            for cost in train(*run[1:]):
                if tuner.report(run.id, cost):
                    break
            tuner.tell(run.id, cost)
    pd.testing.assert_frame_equal(tuner.result.runs, runs)


def test_slow_starters_that_end_best_are_not_stopped():
    def slow(params, instance, seed):
        return (params["x"] + (1 - params["x"]) * 3 * (1 - step / 10) for step in range(1, 11))

    assert st.tune(slow, LINE, steps=10, runs=20, seed=1).best["x"] < 0.05


def test_a_program_is_stopped_by_the_steps_that_it_prints(cli):
    (cli.folder / "s.toml").write_text("[x]\nlow = 0\nhigh = 1\n")
    program = ["awk", 'BEGIN { for (k = 1; k <= 20; k++) print "loss", ({x} - 0.6) ^ 2 + 0.5 ^ k }']
    cli("tune", "--space", "s.toml", "--steps", 20, "--regex", "loss (.*)", "--runs", 15, "--out", "o", "--", *program)
    runs = st.load(cli.folder / "o").runs
    assert runs["cut_short"].any() and runs["steps"].sum() <= 300
    assert runs["cost"].tolist() == pytest.approx((runs["x"] - 0.6) ** 2 + 0.5 ** runs["steps"], rel=1e-5)


def test_a_swarm_in_steps_ends_as_it_does_whole():
    options = {"problems": ["sphere"], "dim": 3, "budget": 600, "runs": 12, "seed": 1, "validation_runs": 0}
    whole, stepped = st.tune("pso", **options).runs, st.tune("pso", steps=6, **options).runs
    assert stepped["cost"][:3].tolist() == whole["cost"][:3].tolist() and stepped["steps"].max() == 6


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (lambda *_: 1.0, {"runtime": True}, "needs timeout"),
        (lambda *_: 1.0, {"steps": 3}, "yields its cost"),
        (train, {"steps": 3}, "more than the 3 steps"),
        (lambda *_: {"loss": sys.maxsize}, {}, 'key "cost"'),
    ],
)
def test_mistakes_are_named(target, options, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        st.tune(target, LINE, runs=10, **options)


def test_ten_runs_with_lists_tuples_and_further_outputs(tmp_path):
    def target(params, instance, seed):
        return {"cost": params["x"] + 1 / sum(params["layers"]), "weights": math.prod(params["layers"])}

    study = st.tune(target, {"layers": [(1,), (8, 8)], **LINE}, runs=10, seed=1, out=tmp_path)
    runs = st.load(tmp_path).runs
    assert len(runs) == 10 and st.load(tmp_path).best == study.best and study.best["layers"] == (8, 8)
    assert runs["weights"].tolist() == [math.prod(layers) for layers in runs["layers"]]


@pytest.mark.parametrize("max_time", [500, 600, 800, 2000])
def test_slow_defaults_neither_race_alone_nor_break_the_cap_on_time(max_time):
    options = {"instances": [1, 2, 3], "defaults": {"x": 0.8}, "runtime": True, "timeout": 60, "seed": 1}
    tuner, spent = st.Tuner(LINE, max_time=max_time, **options), []
    while not tuner.done:
        batch = tuner.ask()
        spent += [min(run.cap, seconds(run)) for run in batch]
        tuner.tell(batch.ids, spent[-len(batch) :])
    assert abs(tuner.result.best["x"] - 0.3) < 0.25 and sum(spent) < max_time + 60


def test_a_study_in_which_everything_times_out_advises_a_longer_timeout():
    tuner = st.Tuner(LINE, defaults={"x": 0.8}, runtime=True, timeout=1, runs=20, seed=1)
    while not tuner.done:
        batch = tuner.ask()
        tuner.tell(batch.ids, [run.cap for run in batch])
    assert "a longer one" in " ".join(str(tuner.result).split())


def test_a_program_that_gives_up_by_the_clock_is_capped(monkeypatch):
    def ending(overseer_for, after, problem=None):
        monkeypatch.setattr(time, "monotonic", lambda: 0.0)
        overseer = overseer_for()
        overseer.processor_seconds = 1.0
        monkeypatch.setattr(time, "monotonic", lambda: after)
        return overseer.result(problem, None)

    told, printing = (lambda: ProcessorCap(10, 60, [10])), (lambda: PrintedTimeCap(10, 0.5))
    assert [ending(told, after).is_cut_short for after in (5, 10.05, 20)] == [False, True, False]
    assert ending(lambda: ProcessorCap(10, 60), 10.05).value == 1
    assert ending(printing, 10.05, "exited with 124").is_cut_short
    with pytest.raises(st.SwarmtuneError, match="124"):
        ending(printing, 2, "exited with 124")


def test_rewritten_lines_are_steps_and_a_winner_that_quits_early_is_pointed_out(cli):
    (cli.folder / "s.toml").write_text("[x]\nlow = 0\nhigh = 1\n")
    program = ["awk", r'BEGIN { for (k = 1; k <= ({x} > 0.6 ? 2 : 5); k++) printf "\rloss 9 loss %g ", k + {x} }']
    options = ["--steps", 5, "--regex", r"loss (\S+)", "--runs", 12, "--seed", 1, "--out", "o"]
    cli("tune", "--space", "s.toml", *options, "--", *program)
    study = st.load(cli.folder / "o")
    assert study.runs["cost"].tolist() == pytest.approx(study.runs["x"] + study.runs["steps"], rel=1e-5)
    assert study.runs["steps"].max() == 5 and "Check that the winner works" in str(study)

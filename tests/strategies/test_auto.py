"""What `auto` does beyond the contract that all algorithms keep."""

import copy
import logging
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from scipy import optimize

import swarmtune as st
from swarmtune.core.optimizer import to_bytes
from swarmtune.strategies.auto import local_surrogate
from swarmtune.strategies.auto.local import LocalSearch
from swarmtune.strategies.auto.shares import Shares
from tests.helpers import PLANE_TOML, bowl, drive, wait_until, write_program

BOX = [(-5.0, 5.0)] * 4
PARTS = {"opening", "local search", "CMA-ES", "mutation", "swarm"}


def auto(f, bounds=BOX, budget=200, seed=1, **options):
    return st.minimize(f, bounds, algo="auto", budget=budget, seed=seed, **options)


def test_it_solves_a_stretched_and_turned_bowl_in_few_evaluations():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * np.logspace(0, 3, 4)
    assert auto(lambda x: (((x - 1.3) @ turn) ** 2).sum(), budget=100).fun < 1e-8


def test_it_follows_a_curved_valley():
    assert auto(lambda x: optimize.rosen(x + 2), budget=400).fun < 1e-6


def test_the_result_accounts_for_the_budget():
    problem = st.problem("rastrigin", 4, shift=True, seed=1)
    result = auto(problem, problem.bounds, budget=300)
    assert set(result.spent) >= PARTS and sum(result.spent.values()) == 300 and result.found_by in PARTS
    assert result.found_by in repr(result) and "Spent on" in result._repr_html_()


@pytest.mark.parametrize(
    ("gains", "expected"), [([0, 0], 0.1), ([0, 1], 0.1 + 0.55 * 0.9), ([3, 1], 0.1 + 0.55 * 0.15)]
)
def test_a_share_grows_with_the_gain_per_evaluation(gains, expected):
    shares, turns = Shares((0.9, 0.1), dim=300), []
    for _ in range(3000):
        turns.append(part := shares.turns()[0])
        shares.charge(part)
        shares.note(part, gains[part])
    assert np.mean(turns[1000:]) == pytest.approx(expected, abs=0.005)


def test_local_search_earns_its_share_on_a_smooth_function_and_not_on_a_rough_one():
    smooth = auto(lambda x: optimize.rosen(x + 2), [(-5, 5)] * 6, budget=300).spent
    stairs = auto(lambda x: (np.floor(7 * x) * 37 % 11).sum(), [(-5, 5)] * 6, budget=300).spent
    assert smooth["local search"] > 1.5 * stairs["local search"]


def test_a_power_of_two_on_the_values_changes_nothing():
    def asked(scale):
        return drive(st.optimizer("auto", BOX, budget=120, seed=1), lambda x: scale * optimize.rosen(x.T))

    assert np.array_equal(asked(1.0), asked(2.0**-300)) and np.array_equal(asked(1.0), asked(2.0**300))


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e6), (1e-3, -1e4)])
def test_scale_and_offset_do_not_matter(scale, offset):
    assert bowl(auto(lambda x: scale * np.log1p(bowl(x)) + offset).x) < 1e-6


@pytest.mark.parametrize("bad", [None, 1e30, 1e308])
def test_it_learns_to_avoid_a_region_that_fails_or_is_penalised(bad):
    def f(x):  # two thirds of the box fail, the centre too, and the optimum is near their edge
        calls.append(x[0] + x[1] < 1.8)
        return bad if calls[-1] else bowl(x - 1)

    calls = []
    assert auto(f, budget=150).fun < 1e-6 and np.mean(calls[30:]) < 0.33


@pytest.mark.parametrize("reported", [lambda g: g, lambda g: np.maximum(g, 0)], ids=["signed", "zero if met"])
def test_an_optimum_on_two_constraints(reported):
    result = auto(np.sum, constraints=lambda x: reported(np.array([x @ x - 4, -0.5 - x[0]])), budget=250)
    assert result.feasible and result.fun == pytest.approx(-0.5 - 3 * 1.25**0.5, abs=0.02)


def test_log_whole_categorical_and_conditional_variables():
    space = {
        "r": st.Float(1e2, 1e6, log=True),
        "kind": st.Choice(["a", "b", "c", "d"]),
        "n": st.Int(1, 200, log=True, when={"kind": "a"}),
        "width": st.Float(0, 5, step=0.25),
    }

    def f(p):
        own = np.log(p["n"] / 23) ** 2 if "n" in p else 2
        return (np.log10(p["r"]) - 2.7) ** 2 + own + abs(p["width"] - 3.75)

    result = auto(f, space)
    assert result.params == {"r": pytest.approx(10**2.7, rel=0.01), "kind": "a", "n": 23, "width": 3.75}


def test_the_order_of_choices_need_not_mean_anything():
    prices = np.random.default_rng(0).permuted(np.tile(np.arange(7.0), (5, 1)), axis=1)
    space = {f"part{d}": st.Choice(range(7)) for d in range(5)} | {"x": st.Float(-5, 5)}
    result = auto(lambda p: sum(prices[d, p[f"part{d}"]] for d in range(5)) + (p["x"] - 1) ** 2, space)
    assert result.x[:5].tolist() == prices.argmin(axis=1).tolist() and result.fun < 0.01


def test_earlier_results_save_evaluations():
    earlier = np.random.default_rng(0).uniform(-5, 5, (30, 4))
    result = auto(bowl, budget=6, evaluated=(earlier, bowl(earlier)))
    assert result.fun < 1e-3 * bowl(earlier).min() and "opening" not in result.spent


def test_two_hundred_variables():
    result = auto(lambda x: bowl(x - 1), [(-5, 5)] * 200, budget=260)
    assert result.fun < 0.5 * bowl(np.full(200, -1.0))


def test_one_point_is_under_way_unless_more_are_asked_for():
    opt = st.optimizer("auto", BOX, budget=99, seed=1)
    assert [len(opt.ask()), len(opt.ask()), len(opt.ask(1)), len(opt.ask(3)), len(opt.ask(500))] == [1, 0, 0, 2, 29]


@pytest.mark.parametrize("algo", ["auto", "pso"])
def test_parallel_is_a_limit_that_can_be_changed(algo):
    opt = st.optimizer(algo, BOX, budget=99, seed=1, parallel=4)
    assert [len(opt.ask(9)), len(opt.ask())] == [4, 0]
    opt.parallel = 6
    assert len(copy.deepcopy(opt).ask()) == 2
    with pytest.raises(st.SwarmtuneError, match="parallel must be a whole number"):
        opt.parallel = 0


@pytest.mark.parametrize("parallel", [8, 40])
def test_distinct_useful_points_are_under_way_at_all_times(parallel):
    opt, generator = st.optimizer("auto", BOX, budget=400, seed=1, parallel=parallel), np.random.default_rng(0)
    while not opt.done:
        opt.ask()
        pending = opt.pending
        assert len(np.unique(pending.x, axis=0)) == min(parallel, 400 - opt.result.nfev)
        row = generator.integers(len(pending))
        opt.tell(pending.ids[row], np.log1p(bowl(pending.x[row])))
    assert opt.result.fun < 1e-3


def test_the_order_within_a_batch_changes_nothing():
    opt, asked = st.optimizer("auto", BOX, budget=100, seed=1, parallel=5), []
    whole = drive(copy.deepcopy(opt))
    while not opt.done:
        asked.append(batch := opt.ask())
        for row in reversed(range(5)):
            opt.tell(batch.ids[row], bowl(batch.x[row]))
    assert np.array_equal(np.vstack([batch.x for batch in asked]), whole)


def test_minimize_keeps_all_its_workers_busy_and_resumes_with_others(tmp_path):
    meeting = threading.Barrier(4, timeout=60)  # it breaks unless four evaluations are under way together
    entered = []

    def f(x):
        entered.append(x)
        if len(entered) <= 12:
            meeting.wait()
        return bowl(x)

    with ThreadPoolExecutor(4) as pool:
        first = auto(
            f, budget=40, workers=pool, checkpoint=tmp_path / "run.npz", callback=lambda so_far: so_far.nfev >= 12
        )
    calls = []
    again = auto(lambda x: calls.append(x) or bowl(x), budget=40, checkpoint=tmp_path / "run.npz")
    assert 12 <= first.nfev < 40 == again.nfev and 0 < len(calls) <= 40 - first.nfev and again.fun < first.fun


def test_a_checkpoint_at_every_step_changes_nothing():
    def run(reopen):
        space = {"x": st.Float(-5, 5), "y": st.Float(-5, 5), "n": st.Int(-9, 9)}
        opt, asked = st.optimizer("auto", space, budget=300, seed=2, parallel=3, guesses=[[1, 2, 3]] * 5), []
        while not opt.done:
            asked += opt.ask().x.tolist()
            opt = reopen(opt)
            id_, x = opt.pending.ids[-1 + len(asked) % 2], opt.pending.x[-1 + len(asked) % 2]
            opt.tell(id_, None if x[0] > 2 else (x * x - 9 * np.cos(x - 1)).sum(), [x[1] - 0.5])
        assert set(opt.result.spent) >= PARTS
        return asked

    assert run(copy.deepcopy) == run(lambda opt: opt)


def test_a_checkpoint_stops_growing(monkeypatch):
    monkeypatch.setattr("swarmtune.strategies.unique._MOST_REMEMBERED", 500)
    opt, sizes = st.optimizer("auto", [(-5, 5)] * 2, budget=10**6, seed=1, parallel=50), []
    for rounds in (20, 80):
        drive(opt, lambda x: np.sin(50 * x).sum(axis=1), rounds)
        sizes.append(len(to_bytes(opt)))
    assert sizes[1] < 1.5 * sizes[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_an_ask_loses_nothing(monkeypatch, number):
    def interrupted(self, ticket):
        monkeypatch.undo()
        os.kill(os.getpid(), number)
        return self.propose(ticket)

    opt, before = st.optimizer("auto", BOX, budget=90, seed=1), signal.signal(number, signal.default_int_handler)
    unbroken = drive(copy.deepcopy(opt))
    monkeypatch.setattr(LocalSearch, "propose", interrupted)
    try:
        with pytest.raises(KeyboardInterrupt):
            drive(opt)
    finally:
        signal.signal(number, before)
    opt = copy.deepcopy(opt)
    opt.tell(opt.pending.ids, bowl(opt.pending.x))
    rest = drive(opt)
    assert len(rest) > 30 and np.array_equal(rest, unbroken[-len(rest) :])


@pytest.mark.parametrize("broken", [(local_surrogate, "LocalModel"), (np.linalg, "eigh")], ids=lambda pair: pair[1])
def test_it_goes_on_when_the_arithmetic_breaks_down(monkeypatch, broken):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(*broken, fail)
    result = auto(bowl, budget=600)
    assert result.nfev == 600 and result.fun < 1e-2


def test_it_works_inside_optuna_and_scipy():
    study = optuna.create_study(sampler=st.SwarmSampler("auto", budget=60, seed=1))
    study.optimize(lambda trial: bowl([trial.suggest_float(name, -5, 5) for name in "xyz"]), n_trials=60, n_jobs=2)
    assert study.best_value < 1e-6
    ring = optimize.NonlinearConstraint(lambda x: x @ x, 1, 4)
    options = {"algo": "auto", "budget": 150, "seed": 1}
    found = optimize.minimize(np.sum, [1, 1], method=st.scipy_method, bounds=BOX[:2], constraints=ring, options=options)
    assert found.fun == pytest.approx(-(8**0.5), abs=1e-4)


def test_compare_takes_it_and_warns_of_an_optimum_in_the_centre(caplog):
    options = {"dim": 3, "budget": 60, "repeats": 2, "seed": 1, "workers": 1}
    errors = st.compare("auto,clpso", "sphere", shift=True, **options).runs.groupby("algorithm")["error"].max()
    assert errors["auto"] < 1e-8 < errors["clpso"] and not caplog.records
    st.compare("auto,clpso", "sphere", **options)
    assert "--shift" in caplog.text


@pytest.mark.parametrize(
    ("options", "lines"), [({"budget": 300}, 1), ({"budget": 300, "algo": "clpso"}, 0), ({"budget": 5000}, 0)]
)
def test_a_small_budget_with_no_algorithm_named_gets_one_line(caplog, options, lines):
    with caplog.at_level(logging.INFO, "swarmtune"):
        assert st.minimize(bowl, BOX, seed=1, **options).algorithm == "clpso"
    assert ['algo="auto"' in record.getMessage() for record in caplog.records] == [True] * lines


def test_a_folder_takes_the_same_path_as_python(cli, tmp_path):
    (tmp_path / "space.toml").write_text(PLANE_TOML)
    assert "--algo auto" in cli.run("init", "plain", "--space", "space.toml", "--budget", 12).stderr
    cli("init", "lab", "--space", "space.toml", "--budget", 12, "--algo", "auto", "--parallel", 4)
    opt = st.optimizer("auto", st.read_space(tmp_path / "space.toml"), budget=12, seed=1, parallel=4)
    while not opt.done:
        points, batch = cli.json("ask", "lab")["points"], opt.ask()
        assert [[point["x"], point["y"]] for point in points] == batch.x.tolist()
        opt.tell(batch.ids, bowl(batch.x))
        rows = "".join(f"{id_},{value}\n" for id_, value in zip(batch.ids, bowl(batch.x), strict=True))
        printed = cli("tell", "lab", "-", input=f"id,value\n{rows}")
    assert f"Best found by: {opt.result.found_by}." in printed


@pytest.mark.parametrize("mode", ["--asynchronous", "--synchronous"])
def test_optimize_gets_past_a_centre_that_fails_and_resumes_with_other_workers(cli, tmp_path, mode):
    (tmp_path / "space.toml").write_text(PLANE_TOML)
    body = "x, y = map(float, sys.argv[1:])\nprint('nan' if x == y == 0 else (x - 1) ** 2 + y * y)"
    # The fifth call outlasts the first process.
    body += "\nimport os, time\nopen('calls', 'a').write('.')\nif os.path.getsize('calls') == 5: time.sleep(20)"
    program = write_program(tmp_path / "sim", body)
    search = ["--space", "space.toml", "--budget", 30, "--algo", "auto", mode]
    call = ["--out", "run", "--", program, "{x}", "{y}"]
    with cli.start("optimize", *search, "--workers", 1, *call) as first:
        wait_until(lambda: (tmp_path / "calls").exists() and (tmp_path / "calls").stat().st_size == 5)
        first.kill()
    assert cli.json("status", "run")["told"] < 30
    again = cli.json("optimize", *search, "--workers", 3, *call)
    assert again["told"] >= 25 and again["failed"] == 1 and again["best_value"] < 1e-6


def test_the_flags_for_unique_and_noisy(cli, tmp_path):
    (tmp_path / "space.toml").write_text('[n]\ntype = "int"\nlow = 1\nhigh = 5\n')
    search = ["--space", "space.toml", "--budget", 40, "--algo", "pso"]
    assert cli.json("optimize", *search, "--unique", "--", "echo", "{n}")["told"] == 5
    assert "standard error is 0" in cli("optimize", *search, "--noisy", "--", "echo", "{n}")
    ran = cli.json("run", "--algo", "auto", "--problem", "noisy-sphere", "--dim", 2, "--budget", 60, "--noisy")
    assert ran["spent"]["confirmation"] == 3

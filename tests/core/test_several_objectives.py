"""The whole contract, with several objectives."""

import math

import numpy as np
import optuna
import pandas as pd
import pytest

import swarmtune as st
from tests.helpers import write_program

SPACE = {"x": st.Float(0, 2), "kind": st.Choice(["a", "b"]), "n": st.Int(0, 5, when={"kind": "b"})}
AIMS = {"mass": "minimize", "gain": "maximize"}
every_algorithm = pytest.mark.parametrize("algo", st.algorithms(objectives=2))


def measured(p):
    return {"mass": p["x"] + p.get("n", 0), "gain": math.sqrt(p["x"]) + p.get("n", -1), "heat": p["x"]}


def front_by_hand(rows):
    rows = {(row["mass"], row["gain"]) for row in rows if row["violation"] == 0}
    return sorted(a for a in rows if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in rows))


def agrees(opt):
    found = sorted(set(opt.result.front[["mass", "gain"]].itertuples(index=False, name=None)))
    return found == front_by_hand(opt.evaluations.to_dict("records")) and tuple(opt.result.fun) in found


def rounds(opt, count=math.inf, path=None):
    while not opt.done and (count := count - 1) >= 0:
        batch = opt.ask()
        for id_, params in reversed(list(zip(batch.ids, batch.params, strict=True))):
            opt.tell(id_, [None if 1.4 < params["x"] < 1.5 else measured(params)])
        if path:
            opt.save(path)
            opt = st.load(path)
    return opt


@every_algorithm
@pytest.mark.parametrize(
    "options", [{}, {"constraints": "heat <= 1", "requires": "x + n <= 5"}, {"asynchronous": True}]
)
def test_the_front_is_right_and_a_checkpoint_changes_nothing(algo, options, tmp_path):
    runs = [
        rounds(
            st.optimizer(algo, SPACE, budget=110, seed=1, direction=AIMS, swarm_size=10, parallel=10, **options),
            path=path,
        )
        for path in (None, tmp_path / "run.npz")
    ]
    assert agrees(runs[0]) and runs[0].evaluations.equals(runs[1].evaluations) and runs[0].result.nfev == 110
    history = runs[1].result.history
    assert history[-1, 0] == 110 and history[-1, 1] > history[0, 1] and (np.diff(history[:, 1]) >= 0).all()


@every_algorithm
def test_corrections_and_a_change_of_objectives(algo):
    opt = rounds(st.optimizer(algo, SPACE, budget=20, seed=1, direction={"mass": "minimize"}, swarm_size=5))
    opt.extend(40, direction=AIMS)
    assert agrees(rounds(opt))
    opt.add({"x": 1, "kind": "a"}, [-1, 99])
    assert opt.result.front["id"].tolist() == [-1]
    opt.tell(-1, [50, 0], replace=True)
    opt.extend(50, constraints="mass <= 3")
    assert agrees(rounds(opt)) and opt.result.front["mass"].max() <= 3
    opt.extend(60, direction={"gain": "maximize"}, constraints=[])
    assert rounds(opt).result.fun == opt.evaluations["gain"].max() and "front" not in opt.result


def test_a_swarm_for_one_objective_says_which_can_take_several():
    opt = rounds(st.optimizer("pso", SPACE, budget=20, seed=1, direction={"mass": "minimize"}))
    with pytest.raises(st.SwarmtuneError, match=r"pso takes one objective\. For several, use auto, moclpso, smpso"):
        opt.extend(30, direction=AIMS)
    opt.extend(30, direction=AIMS, algo="auto")
    assert agrees(rounds(opt))


@pytest.mark.parametrize("values", [[1.0, 2.0], [[1, 2, 3], [1, 2, 3]], [{"mass": 1}, {"mass": 2}]])
def test_a_result_without_every_objective_is_refused(values):
    opt = st.optimizer("auto", SPACE, budget=9, direction=AIMS)
    with pytest.raises(st.SwarmtuneError, match="needs"):
        opt.tell(opt.ask(2).ids, values)
    assert len(opt.pending) == 2


def test_auto_spreads_over_a_front_whatever_the_scales():
    result = st.minimize(
        lambda x: [1e9 * x[0], 1e-9 * (1 - x[0] ** 2 + (x[1:] - 0.3) @ (x[1:] - 0.3))],
        [(0, 1)] * 4,
        budget=50,
        seed=1,
        direction=["minimize"] * 2,
    )
    front = result.front
    assert result.algorithm == "auto" and np.diff([0, *front["x0"], 1]).max() < 0.2
    assert (front[["x1", "x2", "x3"]] - 0.3).abs().median().max() < 0.06  # at random it is 0.25
    assert sorted(filter(None, front["on_front"])) == ["balanced", "best value0", "best value1"]


@every_algorithm
def test_under_noise_points_of_the_front_are_measured_again(algo):
    noise = np.random.default_rng(1)
    options = {"algo": algo, "budget": 40, "seed": 1, "noisy": True, "swarm_size": 6, "keep_evaluations": True}
    result = st.minimize(
        lambda x: noise.normal([x[0], 1 - x[0] + x[1]], 0.02),
        [(0, 1)] * 2,
        direction=["minimize"] * 2,
        **options,
    )
    means = result.evaluations.groupby(["x0", "x1"])[["value0", "value1"]].mean()
    np.testing.assert_allclose(
        result.front[["value0", "value1"]], means.loc[list(zip(result.front["x0"], result.front["x1"], strict=True))]
    )
    assert result.spent["confirmation"] >= 2


def test_six_objectives_and_a_long_run_keep_a_bounded_front(tmp_path):
    def f(x):
        return (x[:, :6] + 0.01) / np.linalg.norm(x[:, :6] + 0.01, axis=1, keepdims=True) * (1 + x[:, 6:])

    result = st.minimize(
        f, [(0, 1)] * 7, algo="smpso", budget=20_000, seed=1, vectorized=True, direction=["minimize"] * 6
    )
    assert 100 < len(result.front) <= 1000 and len(st.plots.front(result).lines) > 50


def test_the_command_line(cli):
    (cli.folder / "space.toml").write_text("x = {low = 0, high = 1}\n")
    write_program(cli.folder / "sim", "x = float(sys.argv[1])\nprint(x, x ** 0.5)")
    aims = ["--space", "space.toml", "--budget", 12, "--objective", "mass", "--objective", "gain:max"]
    status = cli.json("optimize", *aims, "--out", "run", "--workers", 1, "--", "./sim", "{x}")
    assert (
        status["algo"] == "auto"
        and len(status["front"]) == 12
        and "Along the front" in (cli.folder / "run/report.html").read_text()
    )
    assert all(role in cli("status", "run") for role in ("balanced", "best mass", "best gain"))
    cli("status", "run", "--export", "all.csv")
    assert len(cli.json("init", "lab", *aims, "--start", "all.csv", "--parallel", 2)["front"]) == 12
    cli("ask", "lab")
    assert "needs the output 'gain'" in cli.error("tell", "lab", "-", input="id,mass\n0,1\n")
    assert cli.json("tell", "lab", "-", input="id,Gain,mass\n0,9,-1\n1,failed,\n")["best_value"] == [-1, 9]


def test_a_programs_row_keeps_its_names_when_the_objectives_change(cli):
    (cli.folder / "space.toml").write_text("x = {low = 0, high = 1}\n")
    write_program(cli.folder / "sim", "x = float(sys.argv[1])\nprint(x, 5 + x)")
    mass, gain, program = ["--objective", "mass"], ["--objective", "gain:max"], ["--", "./sim", "{x}"]
    start = ["optimize", "--space", "space.toml", "--workers", 1, "--out", "run", "--budget"]
    cli(*start, 3, *mass, *gain, *program)
    for extend in ([], ["--extend"]):
        assert "stored order (mass, gain)" in cli.error(*start, 3, *gain, *mass, *extend, *program)
    for budget in (5, 7):
        assert cli.json(*start, budget, *gain, "--extend", *program)["algo"] == "auto"
    cli("status", "run", "--export", "all.csv")
    rows = pd.read_csv(cli.folder / "all.csv")
    assert len(rows) == 7 and np.allclose(rows["mass"], rows["x"]) and np.allclose(rows["gain"], 5 + rows["x"])


def test_an_extended_checkpoint_keeps_its_order_and_its_algorithm(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "run.npz"}
    st.minimize(measured, SPACE, budget=4, direction=AIMS, **options)
    with pytest.raises(st.SwarmtuneError, match="stored order"):
        st.minimize(measured, SPACE, budget=6, direction=dict(reversed(AIMS.items())), extend=True, **options)
    result = st.minimize(measured, SPACE, budget=6, direction={"mass": "minimize"}, extend=True, **options)
    assert result.algorithm == "auto"


@pytest.mark.parametrize(
    "rows_of",
    [lambda t: [row for _, row in t.iterrows()], lambda t: list(t.itertuples(index=False)), pd.DataFrame.itertuples],
)
def test_series_and_named_tuples_are_read_by_name(rows_of):
    table = pd.DataFrame({"gain": [10.0, 20.0], "mass": [1.0, 2.0]})
    opt = st.optimizer("auto", SPACE, budget=9, direction=AIMS)
    opt.tell(opt.ask(2).ids, rows_of(table))
    first = next(iter(rows_of(table)))
    opt.tell(opt.ask(1).ids, first)
    assert opt.evaluations["mass"].tolist() == [1, 2, 1]
    assert st.minimize(lambda _: first, SPACE, budget=2, direction=AIMS).fun.tolist() == [1, 10]


def test_two_values_without_directions_are_explained():
    with pytest.raises(st.SwarmtuneError, match=r"direction=\["):
        st.minimize(lambda x: [x[0], x[1]], [(0, 1)] * 2, algo="moclpso", budget=100)


def test_tune_and_compare_score_by_hypervolume():
    comparison = st.compare("moclpso,smpso", budget=600, repeats=2, seed=1)
    assert comparison.problems[0] == "zdt1" and (comparison.runs["error"] > 0).all()
    assert st.tune("moclpso", runs=40, budget=200, seed=1, validation_runs=2, ablation=False).best.keys() >= {"pm", "c"}
    with pytest.raises(st.SwarmtuneError, match="clpso takes one"):
        st.compare("smpso,clpso")


def test_the_optuna_sampler():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return x, x - (y - 0.7) ** 2

    study = optuna.create_study(directions=["minimize", "maximize"], sampler=st.SwarmSampler(budget=30, seed=1))
    study.optimize(objective, n_trials=30)
    assert np.median([abs(trial.params["y"] - 0.7) for trial in study.trials[15:]]) < 0.05

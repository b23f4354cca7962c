"""Anybody's optimizer, in `compare`, `tune` and a paper."""

import inspect
import shutil
import subprocess

import cma
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize

import swarmtune as st
from tests.helpers import bowl

MODULE = """
import numpy as np

def climb(f, bounds, budget, seed, step=0.001, tries=1):
    generator, x = np.random.default_rng(seed), bounds.mean(axis=1)
    best = f(x)
    while True:
        if (value := f(trial := x + generator.normal(0, step, len(x)))) < best:
            x, best = trial, value
"""


def de(f, bounds, budget, seed, mutation=1.4):
    optimize.differential_evolution(f, bounds, mutation=mutation, popsize=5, seed=seed, tol=0, polish=False)


class Cma(cma.CMAEvolutionStrategy):
    def __init__(self, bounds, budget, seed):
        options = {"bounds": bounds.T.tolist(), "seed": 1 + seed % 2**31, "verbose": -9}
        super().__init__(bounds.mean(axis=1), 0.3 * np.ptp(bounds), options)


class Line:
    """Walks along the diagonal, out of the box."""

    def __init__(self, bounds, budget, seed):
        self.dim = len(bounds)

    def propose(self, ticket):
        return st.Proposal(np.full(self.dim, 1 - ticket / 10))

    def absorb(self, ticket, point, outcome):
        assert outcome.value == point.sum()


def test_evaluations_are_counted_and_cut_off_whatever_the_optimizer_does():
    calls = []

    def greedy(f, bounds, budget, seed):
        while True:
            try:
                f([1 / (1 + len(calls))])
            except Exception:
                continue

    def f(x):
        calls.append(x[0])
        return x[0]

    comparison = st.compare([st.CustomAlgorithm(greedy)], [(f, [(0, 1)])], budget=40, repeats=1, seed=1)
    marks, (curve,) = comparison.histories("greedy", "f")
    assert len(calls) == 40 and curve.tolist() == (1 / marks).tolist()


def test_a_strategy_gets_no_credit_for_points_outside_the_box():
    runs = st.compare(st.CustomAlgorithm(Line), [(np.sum, [(0, 1)] * 2)], budget=30, repeats=1, seed=1).runs
    assert runs["error"].tolist() == [0]


def test_scipy_and_pycma_in_workers_and_in_a_report(tmp_path):
    algorithms, options = (
        [st.CustomAlgorithm(de), st.CustomAlgorithm(Cma), "pso"],
        {"dim": 3, "budget": 500, "repeats": 3, "seed": 1},
    )
    alone = st.compare(algorithms, ["sphere"], shift=True, **options)
    shared = st.compare(algorithms, ["sphere"], shift=True, workers=2, out=tmp_path, **options)
    assert alone.runs["error"].equals(shared.runs["error"]) and alone.ranks.index[0] == "Cma"
    st.report(tmp_path, figures=tmp_path / "figures")
    assert (tmp_path / "figures" / "01-targets.pdf").read_bytes().startswith(b"%PDF")


def test_tuning_it_and_comparing_the_winner():
    mine = st.CustomAlgorithm(de, space=st.Space({"mutation": st.Float(0.1, 1.5)}))
    study = st.tune(mine, problems=["sphere"], dim=3, budget=200, runs=60, seed=1, validation_runs=8)
    assert study.defaults == {"mutation": 1.4} and study.recommended["mutation"] < 1 and "params = " in str(study)
    assert st.compare([mine, study], ["sphere"], dim=3, budget=200, repeats=5, seed=1).ranks.index[0] == "de (tuned)"


def test_on_the_command_line(cli):
    (cli.folder / "mine.py").write_text(MODULE)
    flags = ["--problem", "sphere", "--dim", 2, "--budget", 100]
    ranges = ["--param", "step=0.001:30:log", "--param", "tries=1:3", "--runs", 60, "--validation-runs", 6]
    tuned = cli.json("tune", "--algo", "mine:climb", *flags, *ranges, "--workers", 1, "--out", "study")
    assert tuned["recommended"]["step"] > 0.3 and type(tuned["best"]["tries"]) is int
    ranks = cli.json("compare", "--algo", "mine:climb,mine:climb:step=0.1", "--study", "study", *flags, "--shift")[
        "ranks"
    ]
    assert list(ranks) == ["climb (tuned)", "climb step=0.1", "climb"]
    assert cli.json("run", "--algo", "mine:climb", *flags)["nfev"] == 100


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: st.CustomAlgorithm(bowl), r"must take \(f, bounds, budget, seed\)"),
        (lambda: st.CustomAlgorithm(de, {"mutaton": st.Float(0, 1)}), "Did you mean 'mutation'"),
        (lambda: st.CustomAlgorithm(dict), "propose and absorb"),
        (lambda: st.tune(st.CustomAlgorithm(de)), "no ranges to tune"),
        (lambda: st.tune(de, problems=["sphere"]), "see CustomAlgorithm"),
        (lambda: st.compare(st.CustomAlgorithm(lambda f, b, n, s: f(b)), "sphere", budget=5), "takes one point"),
    ],
)
def test_mistakes_name_the_cause(make, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        make()


def test_the_share_of_targets_by_hand():
    def falling(f, bounds, budget, seed):
        for value in (50.0, 0.9, 0.0):
            f([value, 0])

    def first(x):
        return x[0]

    first.optimum = 0
    comparison = st.compare(st.CustomAlgorithm(falling), [(first, [(0, 99)] * 2)], budget=4, repeats=1)
    across, shares = st.plots.targets(comparison, ax=Figure().subplots()).lines[0].get_data()
    assert across.tolist() == [0.5, 1, 1.5, 2] and (51 * shares).round().tolist() == [2, 11, 51, 51]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed (Debian: texlive-latex-base)")
def test_the_table_compiles_whatever_the_names(tmp_path):
    names = {"*a_b & 50% [x] \\input{x}": "pso", "(µ, λ)-ES é 日本": "clpso"}
    table = st.compare(names, ["sphere", "ackley"], dim=2, budget=50, repeats=3, seed=1).to_latex()
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and table.count(r"\textbf") == 2, done.stdout[-600:]


@pytest.mark.parametrize("function", [st.tune, st.compare, st.Tuner, st.minimize, st.optimizer, st.CLPSO])
def test_help_shows_the_real_keywords(function):
    parameters = inspect.signature(function).parameters
    assert "seed" in parameters and "options" not in parameters

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swarmtune as st
from swarmtune.models.multiple_tests import holm
from tests.helpers import bowl

OPTIONS = {"problems": ["sphere", "rastrigin", "ackley"], "dim": 4, "budget": 3000, "repeats": 12, "seed": 1}


@pytest.fixture(scope="module")
def comparison():
    return st.compare(["clpso", "spso", {"algo": "clpso", "m": 6}], tolerance=0, **OPTIONS)


def test_holm_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_the_table_agrees_with_scipy(comparison):
    errors = {key: runs["error"].to_numpy() for key, runs in comparison.runs.groupby(["problem", "algorithm"])}
    rivals = comparison.summary.query("algorithm != 'clpso'")
    raw = [
        stats.mannwhitneyu(errors[r.problem, r.algorithm], errors[r.problem, "clpso"]).pvalue
        for r in rivals.itertuples()
    ]
    assert rivals["p_holm"].tolist() == pytest.approx(holm(np.array(raw)))
    for row in rivals.itertuples():
        own, reference = errors[row.problem, row.algorithm], errors[row.problem, "clpso"]
        assert (row.mean, row.median, row.std) == pytest.approx((own.mean(), np.median(own), own.std(ddof=1)))
        assert row.t == pytest.approx(stats.ttest_ind(reference, own).statistic)
        assert row.success_rate == np.mean(own <= 1e-8)
    assert rivals["mark"].tolist()[:2] == ["+", "≈"]
    means = comparison.summary.pivot(index="problem", columns="algorithm", values="mean")
    assert comparison.ranks.to_dict() == pytest.approx(means.rank(axis=1).mean().to_dict())
    assert comparison.friedman_p == pytest.approx(stats.friedmanchisquare(*means.T.to_numpy()).pvalue)


def test_a_run_can_be_repeated_alone_from_its_seed(comparison):
    run = comparison.runs.query("algorithm == 'spso' and problem == 'sphere'").iloc[0]
    alone = {"algo": "spso", "budget": 3000, "seed": int(run["seed"])}
    assert (
        st.minimize(st.problem("sphere", 4), **alone).fun
        == run["error"]
        == comparison.histories("spso", "sphere")[1][0, -1]
    )
    assert st.minimize(st.problem("sphere", 4), target=1e-8, **alone).reached_at == run["reached_at"]


def test_names_stay_text_in_every_format():
    comparison = st.compare({"=a|b_1 & <c>": "pso", "other": "pso"}, [(bowl, [(0, 1)])], budget=20, repeats=2, seed=1)
    assert list(csv.reader(io.StringIO(comparison.to_csv())))[1][1] == "'=a|b_1 & <c>"
    assert r"=a\|b\_1 \& \<c\>" in comparison.to_markdown()
    assert r"=a\textbar{}b\_1 \& \textless{}c\textgreater{}" in comparison.to_latex()
    assert comparison.summary["success_rate"].isna().all() and comparison.summary["mark"][1] == "≈"


def test_an_interrupted_comparison_resumes(tmp_path):
    calls = []

    def objective(x):
        calls.append(1)
        if len(calls) == 250:
            raise KeyboardInterrupt
        return bowl(x)

    options = {"problems": [objective], "bounds": (-1, 1), "dim": 2, "budget": 40, "repeats": 5, "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        st.compare("pso,clpso", out=tmp_path, **options)
    partial = st.load(tmp_path)
    assert 0 < len(partial.runs) <= 6 and "unfinished" in str(partial)
    resumed = st.compare("pso,clpso", out=tmp_path, **options)
    assert len(calls) == 250 + 40 * (10 - len(partial.runs))
    pd.testing.assert_frame_equal(resumed.summary, st.compare("pso,clpso", workers=2, **options).summary)
    with pytest.raises(st.SwarmtuneError, match="budget was 40"):
        st.compare("pso,clpso", out=tmp_path, **options | {"budget": 50})


def test_the_command_takes_study_folders_and_parameters(cli):
    best = cli.json("tune", "--algo", "pso", "--runs", 60, "--budget", 300, "--out", "study")["best"]
    result = cli.json(
        "compare",
        "--algo",
        "pso,alpso2:Q=3",
        "--study",
        "study",
        "--suite",
        "report",
        "--problem",
        "cigar",
        "--budget",
        300,
        "--runs",
        3,
    )
    folder = cli.folder / result["out"]
    assert st.load(folder).settings["algorithms"] == {
        "pso": {"algo": "pso", "swarm_size": 10},
        "alpso2 q=3": {"algo": "alpso2", "q": 3, "swarm_size": 10},
        "pso (tuned)": {"algo": "pso", **best},
    }
    assert result["runs"] == 9 and (folder / "summary.tex").read_text().startswith(r"\begin{tabular}{lrrr}")

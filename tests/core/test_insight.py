"""`predict` and `importance`, and the report that is drawn from them."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import swarmtune as st

SPACE = {"a": st.Float(0, 1), "b": st.Float(0, 1), "idle": st.Float(1, 100, log=True), "kind": st.Choice(["x", "y"])}


def measured(p, noise):
    value = 3 * p["a"] + p["b"] + (p["kind"] == "y") * 0.5 + noise.normal(0, 0.05)
    return {"value": value, "stress": 2 - p["a"], "luck": noise.normal()}


@pytest.fixture(scope="module", params=["auto", "pso"])
def opt(request):
    opt, noise = (
        st.optimizer(request.param, SPACE, budget=40, seed=1, constraints="stress <= 1.5"),
        np.random.default_rng(1),
    )
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, [measured(p, noise) for p in batch.params])
    return opt


def test_predictions_hold_the_truth_and_claim_nothing_of_noise(opt, caplog):
    noise = np.random.default_rng(2)
    points = [{"a": a, "b": b, "idle": 10, "kind": "xy"[k % 2]} for k, (a, b) in enumerate(noise.random((200, 2)))]
    predicted, truth = opt.predict(points), pd.DataFrame([measured(p, noise) for p in points])
    assert list(predicted) == [name + end for name in truth for end in ("", "_low", "_high")]
    for name in ("value", "luck"):
        assert truth[name].between(predicted[f"{name}_low"], predicted[f"{name}_high"]).mean() >= 0.85
    assert (predicted["value_high"] - predicted["value_low"]).median() < 0.8 and predicted["luck"].nunique() == 1
    assert (
        predicted.attrs["r2"]["value"] > 0.9 and "luck predicts results that it has not seen no better" in caplog.text
    )


def test_importance_is_the_share_of_the_variance(opt):
    variances, shares = np.array([9 / 12, 1 / 12, 0, 0.25 / 4]), opt.importance()
    np.testing.assert_allclose(shares["value"], variances / variances.sum(), atol=0.05)
    assert shares.loc["a", "stress"] > 0.98 and shares["luck"].isna().all()


def test_pure_noise_is_hardly_ever_taken_for_an_effect():
    def claims(seed):
        noise = np.random.default_rng(seed)
        opt = st.optimizer("pso", [(0, 1)] * 4, budget=9, evaluated=(noise.random((20, 4)), noise.normal(size=20)))
        return opt.importance()["value"].notna().any()

    assert sum(map(claims, range(40))) <= 1


def test_points_that_it_cannot_speak_of_are_refused(opt):
    with pytest.raises(st.SwarmtuneError, match="nothing is known of kind = 'brass'"):
        opt.predict({"a": 0, "b": 0, "idle": 1, "kind": "brass"})
    with pytest.raises(st.SwarmtuneError, match="nothing to learn from yet"):
        st.optimizer("auto", SPACE, budget=9).importance()


def test_the_report_has_margins_effects_and_sensitivity(opt, tmp_path):
    page = st.report(opt.result, tmp_path / "page.html").read_text()
    for words in ("stress &lt;= 1.5", "The effect of a", "two variables that matter most", "expected to break"):
        assert words in page
    assert ("binds" in page) == (opt.result.params["a"] < 0.52)
    (line, *_), best = st.plots.effect(opt, "a").lines, opt.result.params
    np.testing.assert_allclose(
        line.get_ydata(), 3 * line.get_xdata() + best["b"] + (best["kind"] == "y") / 2, atol=0.15
    )
    with pytest.raises(st.SwarmtuneError, match="has not kept its evaluations"):
        st.report(pickle.loads(pickle.dumps(opt.result)), tmp_path / "page.html")


def test_a_long_list_has_labels_that_can_be_read():
    values = [round(1000 * 1.21**k) for k in range(25)]
    opt = st.optimizer("auto", {"R": st.Choice(values)}, budget=3, evaluated=([{"R": r} for r in values], values))
    ax = st.plots.evaluations(opt, "R")
    ax.figure.canvas.draw()
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(t.get_window_extent() for t in ax.get_xticklabels()))


def test_a_folder_predicts(cli):
    (cli.folder / "space.toml").write_text("x = {low = 0, high = 10}\nz = {low = 0, high = 1}")
    rows = "x,z,value\n" + "".join(f"{x},{x * 7 % 10 / 10},{2 * x}\n" for x in range(11))
    cli("init", "lab", "--algo", "auto", "--space", "space.toml", "--budget", 5, "--start", "-", input=rows)
    done = cli.run("predict", "lab", "-", input="z;x\n0,5;2,5\n")
    assert pd.read_csv(io.StringIO(done.stdout))["value"][0] == pytest.approx(5, abs=0.05) and "explains" in done.stderr
    assert cli.json("importance", "lab")["importance"]["value"]["x"] > 0.99


def with_results(space, points, values, **options):
    return st.optimizer("auto", space, budget=5, evaluated=(points, values), **options)


def test_penalties_and_outputs_named_like_an_interval(caplog):
    x = np.random.default_rng(1).random((30, 2))
    values = [{"value": 1e30 if b > 0.7 else a, "t": a, "t_low": 100 + a} for a, b in x]
    predicted = with_results([(0, 1)] * 2, x, values).predict([0.5, 0.2]).iloc[0]
    assert predicted[["value", "t_low", "t_low (interval)"]].tolist() == pytest.approx([0.5, 100.5, 0.5], abs=0.02)
    assert "look like penalties" in caplog.text


def test_a_mixture_with_few_ingredients_is_read_within_its_rules(tmp_path, caplog):
    x = 100 * np.random.default_rng(1).dirichlet(np.ones(3), 30)
    x[:10] = np.column_stack([np.linspace(5, 95, 10), np.linspace(95, 5, 10), np.zeros(10)])
    rules = ["x0 + x1 + x2 == 100", "nonzero(x0, x1, x2) <= 2", "x1 >= 4"]
    opt = with_results([(0, 100)] * 3, x, x @ [1, 2, 5], requires=rules)
    assert not (st.plots.effect(opt, "x2").lines[0].get_ydata()[1:] < 110).any()  # a third one is not drawn as harmless
    page = st.report(opt, tmp_path / "page.html").read_text().partition("expected to break")[2]
    assert "x1 &gt;= 4" in page and "nonzero" in page
    opt.predict([0.5, 0.5, 0])
    assert "Little is known where 1 of the points lie: the point breaks 'x0 + x1 + x2 == 100'" in caplog.text

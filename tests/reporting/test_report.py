import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import swarmtune as st
from swarmtune.reporting.run_plots import nemenyi_difference
from tests.helpers import PLANE, bowl, noisy_target

HOSTILE = '<script>alert(1)</script> "$\\frac$ &'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def checked(folder):
    page = Page((folder / "report.html").read_text())
    assert "script" not in page.tags and f"swarmtune {st.__version__}" in page.text
    for source in page.sources:
        picture = ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))
        assert not any(node.tag.endswith("script") for node in picture.iter())
    return page


def new_axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def study():
    return st.tune("clpso", runs=300, budget=1000, seed=1, validation_runs=6)


@pytest.mark.parametrize("name", ["race", "progress", "landscape", "importance", "ablation", "validation"])
def test_a_plot_draws_on_the_axes_given_and_returns_them(study, name):
    ax = new_axes()
    assert getattr(st.plots, name)(study, ax=ax) is ax and ax.has_data() and ax.get_xlabel()


def test_the_landscape_marks_the_defaults_and_the_winner(study):
    marks = [line.get_xydata().tolist() for line in st.plots.landscape(study, ax=new_axes()).lines[1:]]
    assert marks == [[[0.9, 1.49445]], [[study.best["w_start"], study.best["c"]]]]


def test_the_race_shows_each_finalist_until_it_was_dropped(study):
    rounds = study.runs.query("phase == 'final'").groupby("candidate")["round"].nunique()
    shown = np.array([len(line.get_xdata()) for line in st.plots.race(study, -1, ax=new_axes()).lines])
    # The next round may already be under way when a test drops a candidate.
    was_dropped = (study.candidates.set_index("candidate")["status"][rounds.index] == "dropped").to_numpy()
    assert (shown == rounds)[~was_dropped].all() and set((rounds - shown)[was_dropped]) <= {0, 1}


def test_a_sweep_recovers_a_known_curve():
    study = st.tune(noisy_target, PLANE, runs=600, seed=1, score="mean", method="random")
    x, loss = st.plots.sweep(study, "x", ax=new_axes()).lines[0].get_data()
    assert np.abs(loss - (x - 1) ** 2)[x > -1].max() < 0.3


def test_zero_errors_stay_on_a_log_axis():
    result = st.minimize(st.problem("step", 5), budget=5000, seed=1)
    ax = st.plots.convergence(result, ax=new_axes())
    assert (
        result.fun == 0
        and ax.get_yscale() == "symlog"
        and ax.get_ylim()[0] < 0 < result.history[0, 1] <= ax.get_ylim()[1]
    )


def test_the_critical_difference_of_demsars_example():
    assert nemenyi_difference(4, 14) == pytest.approx(1.25, abs=0.005)


def test_a_studys_report_escapes_names_and_puts_the_verdict_first(tmp_path):
    space = {HOSTILE: st.Float(0, 1), "cost": st.Int(1, 9), "kind": st.Choice([HOSTILE, "日本"])}
    defaults = {HOSTILE: 1, "cost": 9, "kind": HOSTILE}
    study = st.tune(
        lambda p, instance, seed: p[HOSTILE] + p["cost"],
        space,
        instances=[HOSTILE, 2],
        defaults=defaults,
        runs=200,
        seed=1,
        out=tmp_path,
    )
    page = checked(tmp_path)
    assert (
        HOSTILE in page.text
        and len(page.sources) == 10
        and page.text.index("Use the winner") < page.text.index("Plots")
    )
    assert "script" not in Page(study._repr_html_()).tags


@pytest.mark.parametrize("told", [0, 3, 90])
def test_an_unfinished_study_has_a_report(tmp_path, told):
    with st.Tuner(PLANE, runs=200, seed=1, out=tmp_path) as tuner:
        for _ in range(told):
            (run,) = tuner.ask(1)
            tuner.tell(run.id, noisy_target(*run[1:]))
    st.report(tmp_path)
    page = checked(tmp_path)
    assert f"unfinished, after {told} runs" in page.text and bool(page.sources) == (told > 0)


def test_a_comparisons_report(tmp_path):
    st.compare({HOSTILE: "pso", "_b": "clpso"}, ["step", (bowl, [(0, 1)])], budget=300, repeats=3, seed=1, out=tmp_path)
    page = checked(tmp_path)
    assert HOSTILE in page.text and len(page.sources) == 4


def test_an_optimizations_report_from_the_command_line(cli):
    (cli.folder / "space.toml").write_text("['<b>']\nlow = 0\nhigh = 1\n")
    cli("init", "run", "--space", "space.toml", "--budget", 20)
    assert (
        cli.json("report", "run") == {"report": "run/report.html"}
        and "No result yet" in checked(cli.folder / "run").text
    )
    cli("ask", "run")
    cli("tell", "run", "--id", 2, "--value", -4)
    cli("report", "run")
    page = checked(cli.folder / "run")
    assert "b" not in page.tags and re.search("Best value -4.*Pending points.*swarmtune init run", page.text, re.DOTALL)

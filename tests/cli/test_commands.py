import subprocess
import sys

import pytest

import swarmtune as st
from tests.helpers import PLANE_TOML, bowl

COMMANDS = ["tune", "run", "compare", "optimize", "init", "ask", "tell", "status", "report", "list"]


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["tune", "--help"]])
def test_help_imports_no_numerical_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "swarmtune", *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & {"numba", "optuna", "pandas", "scipy", "matplotlib", "numpy"}


def test_version_and_the_list_of_commands(cli):
    assert cli("--version") == f"swarmtune {st.__version__}\n"
    assert all(f"\n  {command} " in cli_help for cli_help in [cli()] for command in COMMANDS)


def test_the_quick_overview_is_the_whole_programs_help(cli):
    whole = cli("--help", "tune")
    assert cli("--help") == whole and "optimize" in whole


def test_tune_ends_with_python_that_uses_the_winner(cli):
    ranges = [
        "--param",
        "C=1.4:2.0:0.1",
        "--param",
        "m=3,5,7",
        "--param",
        "swarm_size=5:60:log",
        "--param",
        "w_end=0.3",
    ]
    done = cli.run("tune", "--algo", "CLPSO", "--runs", 200, "--budget", 1000, *ranges, "--progress")
    assert "95% CI" in done.stdout and "Racing saved" in done.stdout and "best" in done.stderr
    (folder,) = (cli.folder / "swarmtune-studies").iterdir()
    tried = st.load(folder).candidates.query("candidate > 0")
    assert set(tried["c"]) <= {1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0} and set(tried["m"]) == {3, 5, 7}
    assert set(tried["w_end"]) == {0.3} and tried["swarm_size"].between(5, 60).all()
    script = f"import swarmtune\nf, bounds = sum, [(0, 1)]\nprint({done.stdout.splitlines()[-1]}.nfev)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1000\n"
    cli("tune", "--algo", "clpso", "--runs", 50, "--budget", 100)
    assert len(list(folder.parent.iterdir())) == 2 and cli.json("status", folder)["best"] == st.load(folder).best


def test_run_equals_minimize(cli):
    result = cli.json(
        "run",
        "--algo",
        "pso",
        "--problem",
        "shifted-ackley",
        "--dim",
        3,
        "--budget",
        500,
        "--seed",
        0,
        "--param",
        "C=1.5",
    )
    expected = st.minimize(st.problem("ackley", 3, shift=True), algo="pso", budget=500, seed=0, c=1.5)
    assert (result["fun"], result["x"]) == (expected.fun, expected.x.tolist())
    assert len(cli.json("run", "--suite", "report", "--budget", 50)["results"]) == 10


def test_own_problems_from_a_module_keep_stdout_clean(cli):
    (cli.folder / "mine.py").write_text(
        "print('loading')\ndef f(x):\n    return ((x - 0.3) ** 2).sum()\nf.bounds = [(-1, 1)] * 2\n"
    )
    assert (
        cli.json("run", "--problem", "mine:f", "--budget", 99)["fun"]
        == st.minimize(bowl, [(-1, 1)] * 2, budget=99, seed=1).fun
    )
    tuned = cli.json(
        "tune",
        "--algo",
        "pso",
        "--problem",
        "mine.py:f",
        "--budget",
        40,
        "--runs",
        50,
        "--validation-runs",
        5,
        "--workers",
        2,
    )
    assert tuned["score"] == "rank" and tuned["failed_runs"] == 0


def test_list(cli):
    assert list(cli.json("list")["algorithms"]) == st.algorithms()
    assert cli.json("list", "pclpso")["parameters"]["nit"]["tuned"] == "5:166:log"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tune", "say what to tune"),
        ("run", "say what to run on"),
        ("compare", "say what to compare"),
        ("optimize", "--space"),
        ("init", "DIR"),
        ("ask", "DIR"),
        ("tell", "DIR"),
        ("status", "DIR"),
        ("report", "DIR"),
        ("tunee", "No such command"),
        ("list clspo", "Did you mean 'clpso'"),
        ("tune --algo clpso --runs many", "--runs"),
        ("tune --algo clpso --param c=2:1", "above high"),
        ("tune --algo clpso --param c", "NAME=VALUE"),
        ("tune --algo clpso --param c=1:2:x", "LOW:HIGH:STEP"),
        ("tune --algo clpso --workers 0", "workers must be"),
        ("tune --algo clpso --out space.toml", "cannot use space.toml as a folder"),
        ("tune --algo clpso --problem nowhere:f", "cannot import nowhere"),
        ("tune --scenario missing.txt", "cannot read missing.txt"),
        ("tune --scenario missing.txt --dim 3", "--dim goes with --algo"),
        ("run --problem sphere --param seed=3", "unknown parameter 'seed'"),
        ("compare --algo pso --study empty", "holds no swarmtune work"),
        ("optimize --space space.toml --budget 9", "give the program after --"),
        ("optimize --space space.toml --budget 9 -- ./missing", "no such program"),
        ("init run --space missing.toml --budget 9", "cannot read missing.toml"),
        ("init run --space space.toml --budget 0", "budget must be"),
        ("ask nowhere", "there is no folder nowhere: give a folder made by init or optimize"),
        ("status empty", "holds no swarmtune work"),
        ("report space.toml", "is not a folder"),
        ("tell empty", "give a file"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing_behind(cli, arguments, words):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    (cli.folder / "empty").mkdir()
    message = cli.error(*arguments.split())
    assert words in message and message.count("\n") == 1
    assert sorted(path.name for path in cli.folder.rglob("*")) == ["empty", "space.toml"]


def test_a_folder_of_the_wrong_kind(cli):
    st.Tuner({"x": st.Float(0, 1)}, out=cli.folder / "study").close()
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    for arguments, advice in [
        ("ask study", "give a folder made by init or optimize"),
        ("init study --space space.toml --budget 9", "give another path"),
        ("compare --algo pso --out study", "give another path"),
    ]:
        assert f"of the kind 'study': {advice}" in cli.error(*arguments.split())

"""A campaign on the command line: corrections, outputs, constraints and extensions."""

import shutil

import pytest

import swarmtune as st
from swarmtune.core.reports import is_rounded
from tests.helpers import FIXTURES, PLANE, PLANE_TOML, write_program

SIM = "x, y = map(float, sys.argv[1:3])\nprint('mass', x)\nprint('g', -y)\nprint('h', y - 1)\nprint((x - 3) ** 2 + y)"


@pytest.fixture
def lab(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    cli("init", "lab", "--algo", "pso", "--space", "space.toml", "--budget", 10, "--constraint", "mass <= 3")
    return cli.json("ask", "lab", "-n", 3)["points"]


def test_corrections_outputs_and_other_points(cli, lab):
    x = lab[0]["x"]
    assert "needs the output 'mass'" in cli.error("tell", "lab", "--id", 0, "--value", 1)
    table = f"id,x,cost,mass,note\n0,{x:.4f},-100,2,typo\n1,,-200,4,\n"
    first, again = (cli.run("tell", "lab", "-", input=table) for _ in range(2))
    assert (
        "'note' is kept as a note" in first.stderr
        and "'cost' is read as the value" in first.stderr
        and not again.stderr
    )
    assert "Best value -100.0" in first.stdout and "mass=2.0" in first.stdout
    assert "--replace" in cli.error("tell", "lab", "--id", 0, "--value", 7)
    assert cli.json("tell", "lab", "--id", 0, "--value", 7, "--replace")["best_value"] == 7
    moved = "id,x,value,mass\n2,1.75,5,1\n"
    assert "--as-run" in cli.error("tell", "lab", "-", input=moved)
    assert cli.json("tell", "lab", "-", "--as-run", input=moved)["best"] == {"x": 1.75, "y": lab[2]["y"]}
    added = "x,y,value,mass\n0.5,0.5,4,3\n9,9,-9,0\n"
    assert [cli.json("tell", "lab", "-", "--add", input=added)["new"] for _ in range(2)] == [2, 0]
    stored = st.load(cli.folder / "lab")
    assert stored.result.fun == 4 and stored.corrections[0][0]["value"] == -100
    assert stored.history.set_index("id").loc[[-1, 0, 1], ["mass", "violation"]].to_numpy().tolist() == [
        [3, 0],
        [2, 0],
        [4, 1],
    ]
    assert cli.json("tell", "lab", "-", input=stored.to_csv())["new"] == 0
    assert "report.html" in cli.run("status", "lab", "--report").stderr


@pytest.mark.parametrize(
    ("asked", "written", "is_same"),
    [
        (1.23456, 1.23, True),
        (1.23456, 1.2346, True),
        (0.0004, 0.0, True),
        (1.23456, 1.2, False),
        (1.23456, 1.2355, False),
        (0.3, 0.0, False),
    ],
)
def test_what_counts_as_rounding(asked, written, is_same):
    assert is_rounded(written, asked, PLANE["x"]) == is_same


def test_optimize_is_checked_extended_and_says_when_it_only_repeats(cli):
    def command(budget, *flags):
        reading = ["--output", r"mass=mass (\S+)", "--violation", r"g (\S+)", "--violation", r"h (\S+)"]
        search = ["--algo", "auto", "--space", "space.toml", "--budget", budget, "--workers", 1]
        return ["optimize", *search, *reading, "--constraint", "mass <= 2.5", *flags, "--", "./sim", "{x}", "{y}"]

    (cli.folder / "space.toml").write_text('requires = "x > y"\n' + PLANE_TOML)
    write_program(cli.folder / "sim", SIM)
    assert "mass" in cli.json(*command(40, "--check"))["outputs"] and not (cli.folder / "swarmtune-studies").exists()
    assert "time limit" in cli.json(*command(40, "--max-seconds", 1e-9))["message"]
    first = cli.json(*command(40))
    assert first["best_value"] == pytest.approx(1, abs=0.1) and first["at_bounds"] == ["x"]
    write_program(cli.folder / "sim", SIM + "\n# edited")
    assert all(words in cli.run(*command(40)).stderr for words in ("Nothing was run", "sim changed"))
    (cli.folder / "space.toml").write_text('requires = "x > y"\n' + PLANE_TOML.replace("high = 2", "high = 4", 1))
    longer = cli.json(*command(90, "--extend"))
    history = st.load(cli.folder / first["out"]).history
    assert longer["out"] == first["out"] and longer["best_value"] == pytest.approx(0.25, abs=0.05)
    assert len(history) == 90 and (history["x"] > history["y"]).all() and history["mass"].equals(history["x"])
    assert (history["violation"] > 0).equals(~history["y"].between(0, 1) | (history["x"] > 2.5))
    assert "The value against mass" in (cli.folder / first["out"] / "report.html").read_text()


def test_a_folder_of_format_1_is_extended_and_corrected(cli):
    folder = shutil.copytree(FIXTURES / "format-1" / "optimization", cli.folder / "old")
    before = st.load(folder).history
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    cli("init", "old", "--algo", "pso", "--space", "space.toml", "--budget", 30, "--param", "swarm_size=4", "--extend")
    assert st.load(folder).history.equals(before)
    status = cli.json("tell", "old", "--id", 1, "--value", -3, "--replace")
    assert (status["budget"], status["best_value"], status["failed"], status["pending"]) == (30, -3, 0, 1)


@pytest.mark.parametrize("name", ["race", "landscape", "critical_difference", "convergence"])
def test_a_plot_of_the_wrong_kind_of_result_says_what_it_takes(name):
    with pytest.raises(st.SwarmtuneError, match=f"the plot {name} takes .* It was given dict"):
        getattr(st.plots, name)({})

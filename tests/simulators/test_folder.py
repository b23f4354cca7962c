import contextlib
import csv
import io
import resource
import signal
import sqlite3

import pytest

import swarmtune as st
from studies import durability, kills
from studies.record import in_new_process
from tests.helpers import PLANE, PLANE_TOML, bowl, drive


@pytest.fixture
def run(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    cli("init", "run", "--algo", "pso", "--space", "space.toml", "--budget", 10, "--seed", 3, "--param", "SWARM_SIZE=4")
    return cli.folder / "run"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_ask_and_tell_follow_the_python_optimizer(cli, run):
    asked = []
    while batch := rows(cli("ask", run)):
        points = [[float(row["x"]), float(row["y"])] for row in batch]
        cli(
            "tell",
            run,
            "-",
            input="id,value\n" + "".join(f"{row['id']},{bowl(x)}\n" for row, x in zip(batch, points, strict=True)),
        )
        asked += points
    opt = st.optimizer("pso", PLANE, budget=10, seed=3, swarm_size=4)
    assert asked == drive(opt).tolist() == st.load(run).history[["x", "y"]].to_numpy().tolist()
    status = cli.json("status", run)
    assert (status["told"], status["pending"], status["best_value"], status["done"]) == (10, 0, opt.result.fun, True)


def test_a_tell_is_all_or_nothing_and_can_be_repeated(cli, run):
    first = cli("ask", run, "-n", 3)
    assert cli("ask", run, "--pending") == first
    assert "line 3: id 3 was never asked" in cli.error("tell", run, "-", input="id,value\n0,1\n3,1\n")
    assert "conflicts" in cli.error("tell", run, "-", input="id,value\n0,1\n0,2\n")
    results = "id,value,violation\n0,0.30000000000000004,0\n1,,\n2,-5,0.5\n"
    assert cli.json("tell", run, "-", input=results)["new"] == 2
    assert cli.json("tell", run, "-", input=results.replace("0.30000000000000004", "0.3"))["new"] == 0
    assert "line 3: id 0 has already been told" in cli.error("tell", run, "-", input="id,value\n1,1\n0,failed\n")
    status = cli.json("status", run)
    assert (status["told"], status["best_value"], [point["id"] for point in status["pending_points"]]) == (
        2,
        0.1 + 0.2,
        [1],
    )
    assert cli.json("tell", run, "--give-up", 1)["failed"] == 1


def test_an_export_holds_no_formula_and_can_be_told_back(cli):
    (cli.folder / "space.toml").write_text('["@k"]\nchoices = ["=1+1", "-x"]\n[v]\nlow = -2\nhigh = -1\n')
    cli("init", "run", "--space", "space.toml", "--budget", 9)
    asked = cli("ask", "run")
    cli("tell", "run", "--id", 0, "--value", "-1,5")
    cli("status", "run", "--export", "history.csv")
    exported = (cli.folder / "history.csv").read_text(encoding="utf-8-sig")
    for table in (rows(asked), rows(exported)):
        assert {row["'@k"] for row in table} == {"'=1+1", "'-x"} and all(float(row["v"]) < 0 for row in table)
    assert cli.json("tell", "run", "history.csv")["repeated"] == 1
    assert "exists" in cli.error("status", "run", "--export", "history.csv")


def test_a_full_disk_is_a_clear_error_and_loses_nothing(cli, run):
    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    cli("ask", run)
    before = (run / "swarmtune.sqlite").read_bytes()
    assert "disk full" in cli.error("tell", run, "--id", 0, "--value", 1, preexec_fn=no_room)
    assert cli.json("status", run)["told"] == 0 and (run / "swarmtune.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 99", "newer swarmtune"),
        ("UPDATE state SET checkpoint = x'00'", "damaged"),
        (None, "damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused_and_left_alone(cli, run, statement, words):
    database = run / "swarmtune.sqlite"
    if statement is None:
        database.write_bytes(database.read_bytes()[:5000])
    else:
        with contextlib.closing(sqlite3.connect(database, isolation_level=None)) as connection:
            connection.execute(statement)
    before = database.read_bytes()
    assert words in cli.error("ask", run) and database.read_bytes() == before


@pytest.mark.parametrize("algo", ["pso", "auto"])
def test_kills_lose_no_acknowledged_result(tmp_path, algo):
    outcome = durability.kills(tmp_path, 9, algo)
    assert outcome["kills"] == 9 and outcome["acknowledged results"] > 0
    assert outcome["lost results"] == outcome["unreadable folders"] == 0


def test_eight_processes_at_once_get_no_id_twice(tmp_path):
    outcome = durability.crowd(tmp_path, 160)
    assert outcome == {"processes": 8, "ids handed out": 160, "ids handed out twice": 0, "results stored": 160}


@pytest.mark.parametrize("kind", ["optimization", "unfinished-study"])
def test_kills_during_extensions_and_migrations_lose_nothing(tmp_path, kind):
    outcome = in_new_process(kills.kills, tmp_path, kind, 12)
    assert outcome["kills"] == 12 and outcome["acknowledged steps"] > 0 == outcome["lost or changed results"]

"""A laboratory's sheets go out, come back, and keep their meaning."""

import openpyxl
import pytest

import swarmtune as st
from tests.helpers import write_program

INIT = ("--algo", "auto", "--space", "space.toml", "--budget", 12)


@pytest.fixture
def lab(cli):
    (cli.folder / "space.toml").write_text("temp = {low = 20, high = 80}\n")
    cli("init", "lab", *INIT, "--parallel", 4, "--direction", "maximize")
    return cli


def history(cli, folder="lab"):
    return st.load(cli.folder / folder).history.set_index("id")


def test_a_workbook_goes_out_and_comes_back_with_its_notes(lab):
    lab("ask", "lab", "--out", "monday.xlsx")
    assert "exists" in lab.error("ask", "lab", "--out", "monday.xlsx")
    book = openpyxl.load_workbook(lab.folder / "monday.xlsx")
    assert [cell.value for cell in book.active[1]] == ["id", "temp", "value", "notes"]
    book.active["C2"], book.active["D2"], book.active["C3"], book.active["D4"] = 50, "cloudy", "PENDING", "Friday"
    book.save(lab.folder / "monday.xlsx")
    assert lab.json("tell", "lab", "monday.xlsx")["pending"] == 3
    lab("status", "lab", "--export", "all.xlsx")
    assert lab.json("tell", "lab", "all.xlsx")["new"] == 0
    assert history(lab)["notes"].fillna("").tolist() == ["cloudy", "", "Friday", ""]
    book.active["C3"] = "=2+3"
    book.save(lab.folder / "monday.xlsx")
    assert "row 3, column 'value': it is a formula" in lab.error("tell", "lab", "monday.xlsx")


def test_the_value_column_is_remembered_and_can_be_limited_by_its_name(lab):
    lab("ask", "lab")
    lab("tell", "lab", "-", input="id,yield\n0,50\n")
    assert "no column named yield" in lab.error("tell", "lab", "-", input="id,vial\n1,101\n")
    assert "line 2, column 'Yield'" in lab.error("tell", "lab", "-", input="id,Yield,vial\n1,55 mg,101\n")
    lab("tell", "lab", "-", input="id,cost,yield\n0,3,50\n1,2,40\n2,1,10\n")
    status = lab.json("init", "lab", *INIT, "--extend", "--objective", "cost", "--constraint", "yield >= 40")
    assert (status["best_id"], status["best_value"]) == (1, 2)
    assert "objective needs the output 'cost'" in lab.error("tell", "lab", "-", input="id,yield\n3,70\n")


def test_a_status_column_is_heeded(lab):
    lab("ask", "lab")
    assert "line 3, column 'Status'" in lab.error("tell", "lab", "-", input="id,value,Status\n0,1,ok\n1,9,hmm\n")
    told = lab.run("tell", "lab", "-", input="id,value,status\n0,1,ok\n1,9,FAIL\n2,8,running\n3,,crashed\n")
    assert history(lab)["status"].tolist() == ["ok", "failed", "pending", "failed"] and "not used" in told.stderr
    assert [point["id"] for point in lab.json("ask", "lab", "--retry-failed")["points"]] == [1, 3]


def test_a_file_of_replicates_counts_once(lab):
    lab("ask", "lab")
    rows = "id,value\n0,1\n0,2\n0,6\n"
    assert "--replicate" in lab.error("tell", "lab", "-", input=rows)
    assert [lab.json("tell", "lab", "-", "--replicate", input=rows)["new"] for _ in range(2)] == [3, 0]
    assert history(lab).loc[0, ["value", "replicates"]].tolist() == [3, 3]
    assert lab.json("tell", "lab", "-", "--replicate", input=rows + "0,7\n1,4\n")["new"] == 2
    assert lab.json("tell", "lab", "-", "--replace", input="id,value\n0,1\n1,5\n")["new"] == 1
    assert history(lab).loc[[0, 1], "value"].tolist() == [4, 5]
    assert "direction was 'maximize' and is now 'minimize'" in lab.run("init", "lab", *INIT, "--extend").stderr


def test_an_export_starts_a_campaign_with_other_limits_and_keeps_stated_violations(lab):
    rows = "temp,value,gain,violation\n30,1,24,5\n40,2,24,0\n50,3,27,0\n"
    lab("init", "strict", *INIT, "--constraint", "gain >= 26", "--start", "-", input=rows)
    lab("status", "strict", "--export", "all.csv")
    assert lab.json("init", "free", *INIT, "--start", "all.csv")["best_value"] == 2


def test_a_table_from_optuna_starts_a_campaign(lab):
    rows = "number,value,params_temp,state\n0,5,30,COMPLETE\n1,1,40,PRUNED\n2,,50,FAIL\n3,,60,RUNNING\n"
    assert lab.json("init", "new", *INIT, "--start", "-", input=rows)["best_value"] == 5
    assert lab.json("ask", "new")["points"] == [{"id": 0, "temp": 60}]


@pytest.mark.parametrize("workers", [1, 3])
def test_an_outage_spends_nothing(lab, workers):
    command = ["optimize", *INIT[:-1], 40, "--out", "run", "--workers", workers, "--", "./sim", "{id}", "{temp}"]
    write_program(
        lab.folder / "sim", "import os\nassert int(sys.argv[1]) < 5 or os.path.exists('up')\nprint(sys.argv[2])"
    )
    assert "stopped in an outage" in lab.error(*command)
    status = lab.json("status", "run")
    assert (status["told"], status["failed"]) == (5, 0) and 8 <= status["pending"] <= 10
    (lab.folder / "up").touch()
    assert (status := lab.json(*command))["told"] == 40 and status["failed"] == 0


def test_a_bad_region_is_no_outage(lab):
    write_program(lab.folder / "sim", "assert float(sys.argv[1]) == 50\nprint(1)")
    status = lab.json("optimize", *INIT[:-1], 20, "--out", "run", "--workers", 1, "--", "./sim", "{temp}")
    assert (status["told"], status["failed"]) == (20, 19)


def test_optimize_gains_a_variable_and_another_objective(lab):
    write_program(
        lab.folder / "sim", 'x = sum(map(float, sys.argv[1:]))\nprint(\'{"drag": %r, "mass": %r}\' % (x, -x))'
    )
    first = lab.json("optimize", *INIT, "--workers", 1, "--key", "drag", "--", "./sim", "{temp}")
    (lab.folder / "space.toml").write_text("temp = {low = 20, high = 80}\nt = {low = 0, high = 5, default = 0}\n")
    goal = ["--extend", "--objective", "mass", "--constraint", "drag <= 60"]
    later = lab.json("optimize", *INIT[:-1], 40, "--workers", 1, "--key", "drag", *goal, "--", "./sim", "{temp}", "{t}")
    assert later["out"] == first["out"] and later["best_value"] == pytest.approx(-60, abs=0.5)
    assert (history(lab, first["out"])["t"][:12] == 0).all()

"""Text tables as other programs write them."""

import json
import shutil
import subprocess

import numpy as np
import optuna
import pytest

import swarmtune as st
from swarmtune.reading.tables import read_table
from swarmtune.reading.text import MOST_ROWS


def table(tmp_path, content, required=("id",), optional=("value",), decimal=None):
    (tmp_path / "file").write_text(content, encoding="utf-8")
    return read_table(tmp_path / "file", required, optional, decimal)


def numbers(found, column="value"):
    return [found.numbers.read(cells[column]) for _, cells in found.rows]


@pytest.mark.parametrize(
    "content",
    [
        "id value\n0 1.5\n1 -2\n",
        "  id      value\n   0        1.5\n\n   1 \t -2\n",
        "id value\n0 1,5\n1 -2\n",
        "Results by id\n# id and value of each run\n# id value\n# in metres\n0 1.5\n# id value\n1 -2\n",
        "%id value\n0 1.5\n1 -2\n",
        "% id value\n0 1.5\n1 -2\n",
        'note id value\n"a \\"b\\", c" 0 1.5\n"" 1 -2\n',
        "id\t\tvalue\n0\t1.5\n1\t\t\t-2\n",
        "id\tvalue\n0\t\t1.5\n1\t\t-2\n",
        '"id" "value"\n"7" 0 1.5\n"9" 1 -2\n',
        '"id"\t"value"\n"7"\t0\t1.5\n"9"\t1\t-2\n',
        '"id";"value"\n"0";1,5;\n"1";-2;\n',
        "id\tvalue\tnote\n0\t1.5\ta,id,b\n1\t-2\t\n",
    ],
)
def test_columns_between_spaces_and_tabs(tmp_path, content):
    found = table(tmp_path, content)
    assert (numbers(found, "id"), numbers(found)) == ([0, 1], [1.5, -2])


def test_an_empty_cell_between_tabs_stays_empty(tmp_path):
    found = table(tmp_path, "id\tvalue\tmass\n0\t\t3\n1\t2\n")
    assert [list(cells.values()) for _, cells in found.rows] == [["0", "", "3"], ["1", "2", ""]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id x value\n0 1 2\n1 3\n", "line 3: split at spaces, it has 2 cells"),
        ("id value\n1 1 234\n2 2 345\n", "line 2: split at spaces, it has 3 cells"),
        ("id number\n1 234\n12 345,5\n", "line 2: '1 234' is ambiguous"),
        ("id (new)\n1 234\n", "no header"),
        ("id number,value\n0, 1.5\n", "no header"),
        ("plate id\tvalue\tnote\n3\t1\t2 drops\n", "no header"),
        ("id,value\n0,1\n1 2.5\n", "line 3: it does not use the header's separator"),
        ("id\n1,5\n", "line 2: it has more cells"),
        ("%eval_id interface x value\n1 NO_ID 2 3\n", "eval_id .* not the ids that ask gave.*--add"),
    ],
)
def test_what_spaces_leave_open_is_refused(tmp_path, content, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        table(tmp_path, content)


def test_one_column_keeps_its_spaces_and_commas(tmp_path):
    assert numbers(table(tmp_path, "x\n1 234\n5\n", ["x"]), "x") == [1234, 5]
    assert numbers(table(tmp_path, "x\n1,5\n1 234,5\n", ["x"], decimal=","), "x") == [1.5, 1234.5]


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_numpy_savetxt(tmp_path, delimiter):
    data = np.random.default_rng(0).normal(size=(4, 3))
    np.savetxt(tmp_path / "out", data, delimiter=delimiter, header=delimiter.join(["a", "b", "value"]))
    found = read_table(tmp_path / "out", ["a", "b"], ["value"])
    assert [numbers(found, name) for name in found.columns] == data.T.tolist()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_write_table(tmp_path):
    options = ["", ", sep='\\t'", ", row.names=FALSE", ", dec=','", ", col.names=NA", ", sep=';', dec=','"]
    script = "d <- data.frame(id=c(4,2), note=c('a b', ''), value=c(1.5,-2))\n"
    script += "".join(f"write.table(d, '{k}'{option})\n" for k, option in enumerate(options))
    (tmp_path / "write.R").write_text(script)
    subprocess.run(["Rscript", "write.R"], cwd=tmp_path, check=True)
    for k in range(len(options)):
        found = read_table(tmp_path / str(k), ["id"], ["value"])
        assert (numbers(found, "id"), numbers(found), found.rows[0][1]["note"]) == ([4, 2], [1.5, -2], "a b")


def test_dakotas_bookkeeping_is_no_result(tmp_path):
    content = "%eval_id interface     x1     x2   obj_fn \n1        0     0.9    1.125   0.0002 \n"
    found = table(tmp_path, content, ["x1", "x2"], ["id", "value"])
    assert found.rows == [(2, {"x1": "0.9", "x2": "1.125", "obj_fn": "0.0002"})]
    assert numbers(found, "x2") == [1.125]


def test_optunas_trials(tmp_path):
    def objective(trial):
        trial.set_user_attr("mass", 3.5)
        trial.suggest_categorical("state", ["solid", "liquid"])
        return trial.suggest_float("x", 0, 1) + trial.suggest_float("duration", 1, 2)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=3)
    study.trials_dataframe().to_csv(tmp_path / "trials.csv")
    found = read_table(tmp_path / "trials.csv", ["x", "duration", "state"], ["id", "value", "status", "mass"])
    assert numbers(found, "duration") == [trial.params["duration"] for trial in study.trials]
    assert [cells["state"] for _, cells in found.rows] == [trial.params["state"] for trial in study.trials]
    assert {(cells["status"], cells["mass"]) for _, cells in found.rows} == {("COMPLETE", "3.5")}
    assert found.further == []
    assert found.place(2, "x").endswith("trials.csv, line 2, column 'params_x'")


@pytest.mark.parametrize(
    ("content", "further"),
    [("x,state\n1,Ohio\n", ["state"]), ("x,state,status\n1,FAIL,ok\n", ["state"]), ("params_x,x\n2,1\n", ["params_x"])],
)
def test_a_columns_own_name_comes_first(tmp_path, content, further):
    found = table(tmp_path, content, ["x"], ["status"])
    assert (numbers(found, "x"), found.further) == ([1], further)


@pytest.mark.parametrize(("decimal", "typed"), [(",", [1234, 1.234]), (".", [1.234, 1234])])
def test_the_stated_mark_holds_for_strings_in_json_and_not_for_its_numbers(tmp_path, decimal, typed):
    content = "".join(json.dumps({"id": 0, "value": value}) + "\n" for value in ["1.234", "1,234", 1.234])
    found = table(tmp_path, content, decimal=decimal)
    assert numbers(found) == [*typed, 1.234]
    assert found.rows[2][1]["value"] == "1.234"


def test_an_error_names_the_line_and_the_heading(tmp_path):
    found = table(tmp_path, "title\nID,Value\n0,abc\n")
    with pytest.raises(st.SwarmtuneError, match="file, line 3, column 'Value': 'abc' is not"), found.at(3, "value"):
        numbers(found)


@pytest.mark.parametrize(("header", "row"), [("id,value\n", "0,1\n"), ("id value\n", "0 1\n"), ("", '{"id": 0}\n')])
def test_the_limit_of_rows(tmp_path, header, row):
    assert len(table(tmp_path, header + row * MOST_ROWS + "\n").rows) == MOST_ROWS
    # What follows is never reached, or it would be the error.
    with pytest.raises(st.SwarmtuneError, match="limit of 100,000 rows"):
        table(tmp_path, header + row * (MOST_ROWS + 1) + '"{ broken\n')

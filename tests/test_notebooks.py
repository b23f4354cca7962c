import nbclient
import nbformat
import pytest

from tests.helpers import ROOT

ON_THE_SIZE = ("(--validation-runs)", "(--no-ablation)", "more will check that", "The grid has")


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_was_committed_with_its_pictures(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    committed = nbformat.read(path, 4)
    executed = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=300)
    assert pictures(executed) == pictures(committed) > 0
    outputs = [output for cell in executed.cells for output in cell.get("outputs", ())]
    notices = [line for output in outputs if output.get("name") == "stderr" for line in output["text"].splitlines()]
    assert [line for line in notices if not any(words in line for words in ON_THE_SIZE)] == []


def test_a_study_in_jupyter_shows_a_bar_and_its_verdict(tmp_path):
    source = "import swarmtune as st\nst.tune('pso', runs=40, budget=100, seed=1)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    *bar, shown = nbclient.execute(notebook, cwd=tmp_path, timeout=300).cells[0].outputs
    assert "runs/s" in str(bar) and "<th>winner</th>" in shown["data"]["text/html"]

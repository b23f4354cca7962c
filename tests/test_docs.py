"""The manual's examples run, in order, in an empty folder per page.

A block of `python` or `sh` is run. A block after `<!-- file: NAME -->` is saved under that name. Blocks of `console`
need a checkout, a cluster or a viewer: .ci/run carries the README's test command, and test_cluster.py starts Dask.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import swarmtune as st
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- (file: \S+|not run: .*?) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)


def script_of(page):
    steps = []
    for note, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            steps.append(f"_path = _Path({note[6:]!r}); _path.write_text({code!r}); _path.chmod(0o755)")
        elif language == "python":
            steps.append(f"def _not_run():\n{re.sub('(?m)^', '    ', code)}" if note else code)
        elif language == "sh":
            steps.append(f"_run(['bash', '-ec', {code!r}], check=True)")
    return (
        "\n".join(["from pathlib import Path as _Path", "from subprocess import run as _run", *steps])
        if steps
        else None
    )


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path):
    if "-- ngspice" in script_of(page) and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed (Debian: ngspice)")
    shutil.copytree(ROOT / "studies" / "circuit", tmp_path / "studies" / "circuit")
    (tmp_path / "examples.py").write_text(script_of(page), encoding="utf-8")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text()


def test_the_algorithms_page_names_every_parameter():
    page = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    for algo in {*st.algorithms(), *st.algorithms(objectives=2)}:
        (row,) = re.findall(
            rf"^\| `{algo}` \|.*$", page.partition("## Parameters")[2].partition("\n## ")[0], re.MULTILINE
        )
        own = set(st.optimizer(algo, [(0, 1)], budget=9).parameters) - {"swarm_size", "v_max", "boundary"}
        assert own == set(re.findall(r"`([\w-]+)`", row)[1:]), algo


def test_public_names_have_docstrings():
    public = [getattr(st, name) for name in st.__all__ if name != "__version__"]
    assert all(thing.__doc__ for thing in [*public, *(getattr(st.plots, name) for name in st.plots.__all__)])

"""The manual's examples run, in order, in an empty folder per page, and print what the page shows.

manual.py has the rules. Of the blocks that are not run, .ci/run carries the README's test command, and test_cluster.py
starts Dask.
"""

import re
import shutil

import pytest

import swarmtune as st
from tests.helpers import ROOT
from tests.manual import BLOCK, blocks_of, run, wrong_outputs

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = {page.stem: blocks_of(page.read_text(encoding="utf-8")) for page in PAGES}


@pytest.mark.parametrize("page", [page for page in BLOCKS if any(b.is_example or b.is_output for b in BLOCKS[page])])
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    if any("-- ngspice" in block.text for block in BLOCKS[page]) and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed (Debian: ngspice)")
    shutil.copytree(ROOT / "studies" / "circuit", tmp_path / "studies" / "circuit")
    if wrong := list(wrong_outputs(BLOCKS[page], run(BLOCKS[page], tmp_path))):
        pytest.fail("\n".join([*wrong, "tests/manual.py says how to mark what varies."]), pytrace=False)


def is_accepted(comment, shown, printed):
    mark = f"<!-- {comment} -->\n" if comment else ""
    blocks = blocks_of(f"```python\n```\n\n{mark}```text\n{shown}\n```\n")
    return not list(wrong_outputs(blocks, [(printed, ""), ("", "")]))


@pytest.mark.parametrize(
    ("comment", "shown", "right", "wrong"),
    [
        ("", "best 1.5\nof  20", "best 1.5 of\n20", ["best 1.6 of 20", "best 1.5 of 2 0", "best 1.5 of 20 runs", ""]),
        ("", "a\n...\nc\n...", "a\nb\nb\nc", ["c\na", "b\na\nc", "ab\nc"]),
        ("numbers vary: why", "R1=[1. 2.] in 3.", "R1=[-1e-05 1,200] in 0.5.", ["R2=[1. 2.] in 3.", "R1=[1.] in 3."]),
        ("numbers vary: why", "2.4x better", "7e+06x better", ["2.4x worse", "nan better"]),
        ('varies: "0.2" is a time', "5 in 0.2 s", "5 in 31 s", ["6 in 0.2 s", "5 in 0.2 ms"]),
        ('numbers vary: and\n"by ... search"', "1 by local search.", "2 at once.", ["none by local search."]),
        ("not checked: why", "this", "that", []),
    ],
)
def test_a_shown_output_is_compared(comment, shown, right, wrong):
    assert is_accepted(comment, shown, right)
    assert [printed for printed in wrong if is_accepted(comment, shown, printed)] == []


def test_a_comment_cannot_quote_what_is_not_shown():
    with pytest.raises(AssertionError, match="not in its block"):
        is_accepted('varies: "gone"', "here", "here")


def test_an_output_belongs_to_the_example_before_it(tmp_path):
    page = [("python", "print('one')"), ("text", "one"), ("sh", "echo two >&2"), ("text", "two"), ("text", "one")]
    blocks = blocks_of("".join(f"```{language}\n{text}\n```\n" for language, text in page))
    assert list(wrong_outputs(blocks, run(blocks, tmp_path))) == ["The page shows:\none\n\nThe example printed:\ntwo\n"]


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

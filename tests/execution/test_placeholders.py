import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.execution.command import build_command
from swarmtune.execution.output import ResultRule
from swarmtune.execution.placeholders import Placeholders
from tests.helpers import ROOT

SPACE = {
    "x": st.Float(-2, 2),
    "width": st.Int(1, 9),
    "kind": st.Choice(["a", "b"]),
    "gap": st.Float(1e-9, 1, log=True, when={"kind": "b"}),
}
POINT = {"x": 1.25, "width": 3, "kind": "a"}


@pytest.fixture
def fill(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def filled(text, *arguments):
        Path("in.template").write_text(text)
        options = {"templates": [Path("in.template")], "stdin": True, "rule": ResultRule()}
        argv, files, _ = build_command(["true", *arguments], SPACE, ["id"], **options).filled(POINT | {"id": 7})
        return argv[1:] if arguments else files["in"].decode()

    return filled


@given(
    some.floats(-1e9, 1e9, allow_subnormal=False), some.sampled_from([".3f", "10.4e", "+.2E", "g", "012.5f", " .1f"])
)
def test_formats_agree_with_printf(value, spec):
    printed = subprocess.run(["awk", f'BEGIN {{ printf "%{spec}", {value!r} }}'], capture_output=True, text=True).stdout
    assert Placeholders(["x"], []).fill(f"{{x:{spec}}}", {"x": value}) == printed


def test_formats_work_in_files_and_arguments(fill, caplog):
    assert fill("{x:.3f}|{width:03d}|{kind:>3}|{id:04d}|{gap:.3e}|{width:.2}") == "1.250|003|  a|0007||3.0"
    assert fill("", "--x={x:.3e}", "--gap={gap:.3e}") == ["--x=1.250e+00"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("inlet { type fixedValue; value uniform ({x} 0 0); }", "inlet { type fixedValue; value uniform (1.25 0 0); }"),
        ("x {x};\nvalue ${x};", "x 1.25;\nvalue ${x};"),
        ('{"x": {x}, "b": {"x":{x}}}', '{"x": 1.25, "b": {"x":1.25}}'),
        (".param x={x}\nR1 a b {2*x}\nR2 a b { X }", ".param x=1.25\nR1 a b {2*x}\nR2 a b { X }"),
        ("x={x}; echo ${x} ${x:-3} ${X} ${HOME}", "x=1.25; echo ${x} ${x:-3} ${X} ${HOME}"),
        ("for id in 1 2; do echo ${id}; done", None),
        ('x = {x}\nx *= 2\nprint(f"{x:.3f}")', 'x = 1.25\nx *= 2\nprint(f"{x:.3f}")'),
        ("awk '{ s += x } {x++} { print x } {print(x)} END { x = 1 }'", None),
        ("{x: 1} {x: kind} {x, width} {other} {}", None),
    ],
)
def test_the_programs_own_braces_stay_and_raise_no_warning(fill, caplog, text, expected):
    assert fill(text) == (expected or text)
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    "{{x}}|{{ x }}|${x}|{2*x}|{sqrt(x)/2}|{ x }|{X}|{X:.3f}|{x:.3q}|{x:%.3f}|{x:}|{x.3f}|{x:10}|{widht}".split("|"),  # noqa: SIM905
)
def test_what_looks_like_a_placeholder_is_reported(fill, caplog, text):
    fill(f"first {{x}}\n{text}")
    assert len(caplog.records) == 1 and "in.template" in caplog.text and text.strip("{}") in caplog.text
    fill("", f"a {text}")
    assert len(caplog.records) == 2 and "In the command" in caplog.text


def test_doubled_braces_and_dollars_are_filled_as_they_always_were(fill):
    assert fill("{{x}} ${width}") == "{1.25} $3"


@pytest.mark.parametrize(("text", "words"), [("{x:d}", r"\{x:d\}.*\{x:\.0f\}"), ("{kind:.2f}", "the value 'a'")])
def test_a_format_must_suit_its_variable(fill, text, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        fill(text)


@pytest.mark.parametrize(
    ("text", "is_coarse"),
    [("{x:.1f}", True), ("{gap:.6f}", True), ("{x:.2f}", False), ("{gap:.2e}", False), ("{x:.0f} {x}", False)],
)
def test_a_format_that_hides_differences_is_reported(fill, caplog, text, is_coarse):
    fill(text)
    assert ("look the same" in caplog.text) == is_coarse


def test_a_flag_that_would_lose_its_value_is_reported(fill, caplog):
    fill("", "--gap", "{gap}", "--x", "{x}")
    assert len(caplog.records) == 1 and "Write --gap={gap}" in caplog.text


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_works_out_its_own_expressions(tmp_path, caplog):
    deck = "divider\n.param r={r:.3f}\nV1 a 0 1\nR1 a b {2*r}\nR2 b 0 1\n.control\nop\nprint v(b)\n.endc\n.end\n"
    (tmp_path / "deck.cir.template").write_text(deck)
    options = {"templates": [tmp_path], "rule": ResultRule(r"v\(b\) = (\S+)"), "exit_codes": [1]}
    command = build_command(["ngspice", "-b", "deck.cir"], ["r"], [], **options)
    assert command("1", {"r": 1.5}).value == pytest.approx(1 / (2 * 1.5 + 1))
    circuit = ROOT / "studies" / "circuit" / "filter.cir.template"
    build_command(["ngspice"], ["R1", "R2", "C1", "C2"], ["id"], templates=[circuit], rule=ResultRule())
    assert not caplog.text

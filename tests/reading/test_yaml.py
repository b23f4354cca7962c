"""The core schema of YAML 1.2."""

import math

import pytest
import yaml

import swarmtune as st
from swarmtune.reading.documents import read_json, read_yaml
from swarmtune.reading.numbers import plain_number
from swarmtune.reading.text import Text


def read(content):
    return read_yaml(Text(content, "s.yaml", False))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[0, 0o7, 0x3A, -19, 010]", [0, 7, 58, -19, 10]),
        ("[0., -0.0, .5, +12e03, -2E+05]", [0.0, -0.0, 0.5, 12000.0, -200000.0]),
        ("[.inf, -.Inf, +.INF, .NAN]", [math.inf, -math.inf, math.inf, math.nan]),
        ("[true, FALSE, null, ~, '']", [True, False, None, None, ""]),
        ("[!!str 1, ! 2, !!int '0x10', !!float 3, !!bool 'true', !!null '']", ["1", "2", 16, 3.0, True, None]),
        ("!!seq [!<tag:yaml.org,2002:str> 5]", ["5"]),
        ("-\u00a0'1\u00a0kg'", ["1\u00a0kg"]),
    ],
)
def test_scalars(written, meant):
    assert repr(read(written)) == repr(meant)


@pytest.mark.parametrize("text", ["no", "on", "1:30", "1_000", "0b1", "-0x1", "1.5-100", "inf", "tRue", "2024-01-02"])
def test_what_stays_text(text):
    assert read(f"a: {text}") == {"a": text}


def test_merges_agree_with_pyyaml():
    content = "a: &a {low: 0, high: 1}\nb: &b {high: 2, log: true}\nc: {low: 5, <<: [*a, *b]}\nd: {'<<': *a}"
    assert read(content) == yaml.safe_load(content)


@pytest.mark.parametrize(
    "content",
    ["!!int 1.5", "!!bool yes", "!!binary aGk=", "!mine 1", "!!set {x}", "!!str [1]", "{<<: 1}", "{[1]: 2}", "*none"],
)
def test_what_cannot_be_read_names_its_line(content):
    with pytest.raises(st.SwarmtuneError, match=r"s\.yaml, line 2"):
        read(f"a: 1\nb: {content}")


def test_json_keeps_a_no_break_space_in_a_string():
    assert read_json(Text('{"a":\u00a0"1\u00a0kg"}', "s.json", False)) == {"a": "1\u00a0kg"}


def test_a_typed_range_is_no_fortran_number(tmp_path):
    assert plain_number("12.5-100") is None
    (tmp_path / "s.yaml").write_text("a: {low: 1.5-100, high: 200}")
    with pytest.raises(st.SwarmtuneError, match="low takes one number"):
        st.read_space(tmp_path / "s.yaml")
